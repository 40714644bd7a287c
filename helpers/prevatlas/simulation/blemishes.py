"""What makes real answers awkward: levels that are rare or keep to a few places, and gaps."""

import numpy as np
import pandas as pd

LABELS = {
    "v130": {1: "Catholic", 2: "Protestant", 3: "Muslim", 4: "no religion", 5: "traditional", 6: "Hindu", 96: "other"},
    "v131": {1: "group A", 2: "group B", 3: "group C", 4: "group D", 5: "group E", 6: "group F"},
}
"""The value labels of religion and ethnicity."""
_DOES_NOT_KNOW = 98
_MISSING = 9


def add_blemishes(
    answers: dict[str, np.ndarray], people: pd.DataFrame, area: np.ndarray, phase: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Give the answers with the flaws of a real file. ``area`` numbers each person's area. None of this affects HIV."""
    result = {name: values.astype(float) for name, values in answers.items()}

    def at_random(share: float) -> np.ndarray:
        return rng.random(len(people)) < share

    def in_two_clusters() -> np.ndarray:
        chosen = rng.choice(people.cluster.max() + 1, 2, replace=False)
        return np.isin(people.cluster, chosen)

    is_local = at_random(0.7)  # most people are of their area's main ethnic group
    main_group = rng.integers(1, 5, area.max() + 1)
    result["v131"][is_local] = main_group[area[is_local]]
    for name in LABELS:  # one level is half of two villages, and another is two households
        result[name][in_two_clusters() & at_random(0.5)] = 5
        result[name][in_two_clusters() & (people.household == 1)] = 6
    active_men = people.active & ~people.female
    result["v836"][active_men & at_random(0.03)] = _DOES_NOT_KNOW  # partners in a lifetime
    result["v714"][at_random(0.003)] = _MISSING  # working
    if phase >= 7:  # two of the three questions on stigma gave way to a new one
        result["v857a"] = result.pop("v779")
        del result["v778"]
    return result
