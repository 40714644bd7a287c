"""Hot and cold spots: places that, with their nearest neighbours, stand out from the typical place.

The mean of a place and its four nearest is tested against the means of five places drawn at random. It must differ
both from the overall mean and from the median of such local means. The overall mean is not enough: one raised patch
lifts it, and would by that alone make the flat rest of the map look cold.
"""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from prevatlas.methods.disclosure import pooled_places
from prevatlas.methods.lag.moran import p_and_q_values
from prevatlas.methods.terms.model_data import ModelData

NEIGHBOURHOOD = 5
FEWEST_PLACES = 15
_DRAWS = 400_000
_TIE = 1e-12  # means that are closer than this count as equal


def hot_spots(data: ModelData, false_discovery_rate: float = 0.05, seed: int = 1) -> pd.DataFrame:
    """Test each pooled place of 25 people or more. With under 15 places, nothing is tested.

    Returns:
        One row for each place, with its ``kind`` and the ``area`` of most of its people. ``local`` is the mean of the
        place and its four nearest, and ``q_value`` is Benjamini and Hochberg's.
    """
    places = pooled_places(data.survey, data.y)
    if len(places) < FEWEST_PLACES:
        return places.assign(local=np.nan, q_value=np.nan, kind="not tested")
    means = places["mean"].to_numpy()
    points = places[["x", "y"]].to_numpy()
    _, nearest = KDTree(points).query(points, NEIGHBOURHOOD)
    local = means[nearest].mean(axis=1)

    by_chance = _chance_departures(means, np.random.default_rng(seed))
    low, high = sorted([means.mean(), np.median(local)])
    as_high = _DRAWS - np.searchsorted(by_chance, local - high - _TIE)
    as_low = np.searchsorted(by_chance, local - low + _TIE, side="right")
    _, q_value = p_and_q_values(as_high, as_low, _DRAWS)

    # The place itself must lie on the same side as its neighbourhood.
    clear = q_value <= false_discovery_rate
    hot = clear & (np.minimum(local, means) > high)
    cold = clear & (np.maximum(local, means) < low)
    return places.assign(
        local=local, q_value=q_value, kind=np.select([hot, cold], ["hot spot", "cold spot"], "neither")
    )


def _chance_departures(means: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Give, in rising order, how far the means of many random neighbourhoods lie from the overall mean."""
    drawn = rng.choice(np.sort(means) - means.mean(), (_DRAWS, NEIGHBOURHOOD))
    as_if_without_replacement = np.sqrt((len(means) - NEIGHBOURHOOD) / (len(means) - 1))
    return np.sort(drawn.mean(axis=1)) * as_if_without_replacement
