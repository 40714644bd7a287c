"""On how many indicators each area lags, when none of them is known for certain.

Each indicator's model gives an area's chance of lagging on it. The expected number is the sum of those chances, however
the indicators are related. Its interval needs their joint distribution, which separate models do not give. So it takes
them as independent: the number then has a Poisson binomial distribution, which is built up one indicator at a time.
"""

import numpy as np
import pandas as pd

from prevatlas.methods.claims import LIKELY


def number_lagging(chances: pd.DataFrame) -> pd.DataFrame:
    """Count the indicators on which each area lags.

    Args:
        chances: area × indicator, the probability of lagging.

    Returns:
        By area, the expected number as ``estimate``, with its ``std_error`` and 95% limits; and as ``very_likely``,
        the number of indicators on which the area very likely lags. The highest of those come first.
    """
    distribution = np.ones((len(chances), 1))  # area × number
    for chance in chances.to_numpy().T:
        stays = np.pad(distribution * (1 - chance[:, None]), [(0, 0), (0, 1)])
        rises = np.pad(distribution * chance[:, None], [(0, 0), (1, 0)])
        distribution = stays + rises
    cumulative = distribution.cumsum(axis=1)
    columns = {
        "estimate": chances.sum(axis=1),
        "std_error": np.sqrt((chances * (1 - chances)).sum(axis=1)),
        "lower": (cumulative < 0.025).sum(axis=1),
        "upper": (cumulative < 0.975).sum(axis=1),
        "very_likely": (chances >= LIKELY).sum(axis=1),
    }
    return pd.DataFrame(columns).sort_values(["very_likely", "estimate"], ascending=False, kind="stable")
