"""What makes real answers awkward: levels that are rare or keep to a few places, and gaps."""

import numpy as np
import pandas as pd

LABELS = {
    "v130": {1: "Catholic", 2: "Protestant", 3: "Muslim", 4: "no religion", 5: "traditional", 6: "Hindu", 96: "other"},
    "v131": {1: "group A", 2: "group B", 3: "group C", 4: "group D", 5: "group E", 6: "group F"},
}


def add_blemishes(
    answers: dict[str, np.ndarray], people: pd.DataFrame, area: np.ndarray, phase: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """The answers as a real file has them. ``area`` numbers each person's area. None of this affects HIV."""
    cluster, n = people.cluster.to_numpy(), len(people)
    result = {name: values.astype(float) for name, values in answers.items()}

    def share(part: float) -> np.ndarray:
        return rng.random(n) < part

    def in_clusters(number: int) -> np.ndarray:
        return np.isin(cluster, rng.choice(cluster.max() + 1, number, replace=False))

    local = share(0.7)
    result["v131"][local] = rng.integers(1, 5, area.max() + 1)[area[local]]
    for name in LABELS:  # one level is half of two villages, and another is two households
        result[name][in_clusters(2) & share(0.5)] = 5
        result[name][in_clusters(2) & (people.household == 1).to_numpy()] = 6
    result["v836"][people.active.to_numpy() & ~people.female.to_numpy() & share(0.03)] = 98
    result["v714"][share(0.003)] = 9
    if phase >= 7:  # two of the three questions on stigma gave way to a new one
        result["v857a"] = result.pop("v779")
        del result["v778"]
    return result
