"""Hot and cold spots: places that, with their nearest neighbours, stand out from the typical place."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from prevatlas.methods.disclosure import pooled_places
from prevatlas.methods.terms.model_data import ModelData

NEIGHBOURHOOD = 5
FEWEST_PLACES = 15
_DRAWS = 400_000


def hot_spots(data: ModelData, false_discovery_rate: float = 0.05, seed: int = 1) -> pd.DataFrame:
    """One row per pooled place of 25 people or more, with its ``kind`` and the ``area`` of most of them.

    ``local`` is the mean of a place and its four nearest. It is tested against the means of five places drawn at
    random, and must differ both from the overall mean and from the median of ``local``: one raised patch lifts the
    mean, and would by that alone make the flat rest of the map look cold. ``q_value`` is Benjamini and Hochberg's.
    With under 15 places nothing is tested.
    """
    from statsmodels.stats.multitest import multipletests

    places = pooled_places(data.survey, data.y)
    if len(places) < FEWEST_PLACES:
        return places.assign(local=np.nan, q_value=np.nan, kind="not tested")
    means, points = places["mean"].to_numpy(), places[["x", "y"]].to_numpy()
    local = means[KDTree(points).query(points, NEIGHBOURHOOD)[1]].mean(axis=1)
    drawn = np.random.default_rng(seed).choice(np.sort(means) - means.mean(), (_DRAWS, NEIGHBOURHOOD)).mean(axis=1)
    drawn = np.sort(drawn) * np.sqrt((len(means) - NEIGHBOURHOOD) / (len(means) - 1))  # as if without replacement
    low, high = sorted([means.mean(), np.median(local)])
    above = _DRAWS - np.searchsorted(drawn, local - high - 1e-12)
    below = np.searchsorted(drawn, local - low + 1e-12, side="right")
    p_value = np.minimum(1, 2 * (np.minimum(above, below) + 1) / (_DRAWS + 1))
    q_value = multipletests(p_value, method="fdr_bh")[1]
    clear = q_value <= false_discovery_rate
    kinds = [clear & (np.minimum(local, means) > high), clear & (np.maximum(local, means) < low)]
    return places.assign(local=local, q_value=q_value, kind=np.select(kinds, ["hot spot", "cold spot"], "neither"))
