"""Moran's I for all respondents, and its local version for locations.

Moran's I is much like a correlation between people's outcomes and those of their neighbours. To see how large it gets
by chance, the clusters are dealt to the locations at random many times, and I is computed for each such map.
"""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field

import numpy as np
import pandas as pd
from scipy.special import ndtr

from prevatlas.data.survey import Survey
from prevatlas.errors import InputError, count, require_choice
from prevatlas.methods.lag.weights import MAX_DENSE, Kernel, WeightOptions, Weights
from prevatlas.methods.results import Result
from prevatlas.methods.terms.formula import Formula
from prevatlas.methods.terms.model_data import ModelData, model_data

_CHUNK_CELLS = 8_000_000  # permutations × locations that are held at once
_TIE = 1e-10  # values that are closer than this, for their scale, count as equal


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Moran(Result):
    """Moran's I, and two tests of it.

    Attributes:
        statistic: Moran's I.
        expectation: its mean if there is no spatial pattern and respondents are independent.
        variance: its variance on the same assumptions.
        p_value: the p-value from permuting whole clusters.
        analytic_p_value: the paper's, from ``expectation`` and ``variance``. It rejects far too often.
        n: the number of people.
        locations: the number of locations.
        permuted: I after each permutation.
    """

    statistic: float
    expectation: float
    variance: float
    p_value: float
    analytic_p_value: float
    n: int
    locations: int
    permuted: np.ndarray = field(repr=False)


def moran_statistic(y: np.ndarray, lag: np.ndarray, weights: Weights) -> tuple[np.ndarray, np.ndarray]:
    """Compute I = (n / S0) z'Wz / z'z, and its variance under randomisation (Cliff and Ord).

    ``y`` and its spatial ``lag`` are sample × person, and z is y less its mean.
    """
    n = float(weights.n)
    s0 = weights.total
    s1, s2 = weights.moments
    mean = y.mean(axis=1)
    z = y - mean[:, None]
    squares = z * z
    sum_of_squares = squares.sum(axis=1)
    row_sums = weights.spread(weights.scale * weights.sums)
    with np.errstate(divide="ignore", invalid="ignore"):
        cross_product = np.vecdot(z, lag) - mean * (z @ row_sums)  # z'Wz, from Wy
        statistic = n / s0 * cross_product / sum_of_squares
        kurtosis = n * np.vecdot(squares, squares) / sum_of_squares**2

    plain_part = n * ((n * n - 3 * n + 3) * s1 - n * s2 + 3 * s0**2)
    kurtosis_part = kurtosis * ((n * n - n) * s1 - 2 * n * s2 + 6 * s0**2)
    mean_square = (plain_part - kurtosis_part) / ((n - 1) * (n - 2) * (n - 3) * s0**2)
    return statistic, mean_square - 1 / (n - 1) ** 2


def moran_of_all(data: ModelData, weights: Weights) -> tuple[float, float]:
    """Compute I and its variance for all respondents."""
    y = data.y[None]  # a stack of one sample
    statistic, variance = moran_statistic(y, weights.lag(y), weights)
    return statistic.item(), variance.item()


def weight_warnings(data: ModelData, weights: Weights) -> list[str]:
    """List the data's warnings, with any about locations that have no neighbour or that split a cluster."""
    warnings = list(data.warnings)
    alone = (weights.sums == 0).sum()
    if alone:
        warnings.append(
            f"{count(alone, 'location has', 'locations have')} no neighbour within the cut-off, and a spatial lag of"
            " zero."
        )
    if data.survey.design.drop_duplicates().cluster.duplicated().any():
        warnings.append(
            "Some clusters span several locations, so likeness within a cluster counts as a spatial pattern. "
            "To avoid that, give each cluster one position."
        )
    return warnings


def moran(
    survey: Survey,
    outcome: str,
    *,
    alpha: float = 1.0,
    distance: str = "euclidean",
    row_normalise: bool = True,
    cutoff: float | None = None,
    permutations: int = 999,
    alternative: str = "greater",
    seed: int = 1,
) -> Moran:
    """Test whether people who live near each other are alike, by Moran's I.

    I = (n / S0) z'Wz / z'z over all respondents, unweighted, with W = 1/d^α between locations. The permutation test
    moves each location's respondents together, so that likeness within a cluster is not mistaken for likeness between
    neighbours.

    Args:
        survey: people with positions.
        outcome: a yes-or-no variable, or any numbers.
        alpha: the power of distance in the weights 1/d^α.
        distance: ``euclidean``, ``great_circle`` or ``degrees``.
        row_normalise: whether to make each person's weights add up to 1.
        cutoff: the distance beyond which the weight is zero.
        permutations: the number of permutations in the test, at least 19.
        alternative: ``greater``, ``less`` or ``two-sided``.
        seed: the seed of the permutations.

    Returns:
        Moran's I as ``statistic``, with its ``p_value``.

    Examples:
        >>> import prevatlas as pa
        >>> table = pa.read_table("sample:simulated_villages")
        >>> counts = {"tested": "tested", "positive": "positive"}
        >>> villages = pa.Survey(table, x="longitude", y="latitude", crs=4326, counts=counts)
        >>> pa.moran(villages, "positive").p_value < 0.05
        True
    """
    require_choice("alternative", alternative, ["greater", "less", "two-sided"])
    if permutations < 19:
        raise InputError("A test at the 5% level needs at least 19 permutations.")
    options = WeightOptions(alpha, distance, row_normalise, cutoff)
    data = model_data(survey, Formula(outcome, ()), spatial=True, binary=False)
    weights = Weights(Kernel(data.survey, options))

    statistic, variance = moran_of_all(data, weights)
    expectation = -1 / (weights.n - 1)
    z_score = (statistic - expectation) / np.sqrt(variance)

    # The observed map counts as one of the permutations.
    permuted = _permuted(data.y - data.y.mean(), weights, permutations, seed)
    slack = _TIE * permuted.std()
    share_as_high = ((permuted >= statistic - slack).sum() + 1) / (permutations + 1)
    share_as_low = ((permuted <= statistic + slack).sum() + 1) / (permutations + 1)
    return Moran(
        simulated=survey.simulated,
        statistic=statistic,
        expectation=expectation,
        variance=variance,
        p_value=_p_value(share_as_high, share_as_low, alternative),
        analytic_p_value=_p_value(ndtr(-z_score), ndtr(z_score), alternative),
        n=weights.n,
        locations=weights.kernel.size,
        permuted=permuted,
        settings=dict(asdict(options), outcome=outcome, permutations=permutations, alternative=alternative, seed=seed),
        warnings=tuple(weight_warnings(data, weights)),
    )


def _p_value(greater: float, less: float, alternative: str) -> float:
    """Give the p-value for an alternative, from the two one-sided ones."""
    choices = {"greater": greater, "less": less, "two-sided": min(1, 2 * min(greater, less))}
    return float(choices[alternative])


def p_and_q_values(as_high: np.ndarray, as_low: np.ndarray, draws: int) -> tuple[np.ndarray, np.ndarray]:
    """Give each place's two-sided p-value, and Benjamini and Hochberg's q-value.

    ``as_high`` and ``as_low`` count the random draws that reached the observed value, which counts as one more draw.
    """
    from statsmodels.stats.multitest import multipletests  # slow to import

    p_values = np.minimum(1, 2 * (np.minimum(as_high, as_low) + 1) / (draws + 1))
    return p_values, multipletests(p_values, method="fdr_bh")[1]


def _shuffles(locations: int, permutations: int, seed: int) -> Iterator[np.ndarray]:
    """Yield random orders of the locations, in chunks of permutation × location."""
    rng = np.random.default_rng(seed)
    chunk = max(1, _CHUNK_CELLS // locations)
    for start in range(0, permutations, chunk):
        rows = min(chunk, permutations - start)
        yield rng.permuted(np.tile(np.arange(locations), (rows, 1)), axis=1)


def _permuted(z: np.ndarray, weights: Weights, permutations: int, seed: int) -> np.ndarray:
    """Compute I with the clusters dealt to the locations anew. Sizes move too, so W is renormalised each time."""
    kernel = weights.kernel
    clusters = np.stack([weights.gather(z), weights.sizes])
    ratios = []
    for order in _shuffles(kernel.size, permutations, seed):
        moved = clusters[:, order]
        totals, sizes = moved
        neighbours_totals, row_sums = kernel.times(moved)
        scale = kernel.row_scale(row_sums)
        ratios.append(np.vecdot(totals, neighbours_totals * scale) / np.vecdot(sizes, row_sums * scale))  # z'Wz / S0
    return np.concatenate(ratios) * len(z) / (z @ z)


def local_moran(
    survey: Survey,
    outcome: str,
    *,
    options: WeightOptions | None = None,
    permutations: int = 9999,
    false_discovery_rate: float = 0.05,
    seed: int = 1,
) -> pd.DataFrame:
    """Compute Anselin's local Moran of the locations' means.

    Each location keeps its own value while the others are permuted.

    Args:
        survey: people with positions.
        outcome: a yes-or-no variable, or any numbers.
        options: how distance becomes weight.
        permutations: the number of permutations in the test.
        false_discovery_rate: the largest ``q_value`` that is significant.
        seed: the seed of the permutations.

    Returns:
        A table indexed by position in ``survey.locations``. ``q_value`` is Benjamini and Hochberg's, and ``kind`` is
        ``hot spot``, ``cold spot``, ``outlier`` or ``not significant``.
    """
    data = model_data(survey, Formula(outcome, ()), spatial=True, binary=False)
    kernel = Kernel(data.survey, options or WeightOptions())
    if kernel.matrix is None:
        raise InputError(f"Local Moran is limited to {MAX_DENSE:,} locations; there are {kernel.size:,}.")
    means = np.bincount(kernel.index, data.y) / kernel.sizes
    z = (means - means.mean()) / (means.std() or 1)
    observed = kernel.times(z)

    as_high = np.zeros(kernel.size)
    as_low = np.zeros(kernel.size)
    slack = _TIE * kernel.matrix.sum(axis=1)
    locations = np.arange(kernel.size)
    for order in _shuffles(kernel.size, permutations, seed):
        # Swapping a location's own value back into place makes one shuffle serve every location.
        shuffled = z[order]
        went_to = np.empty_like(order)
        np.put_along_axis(went_to, order, locations, axis=1)
        by_chance = kernel.times(shuffled) - kernel.matrix[locations, went_to] * (z - shuffled)
        as_high += (by_chance >= observed - slack).sum(axis=0)
        as_low += (by_chance <= observed + slack).sum(axis=0)
    p_value, q_value = p_and_q_values(as_high, as_low, permutations)

    lag = observed * Weights(kernel, one_each=True).scale
    hot = (z > 0) & (lag > 0)
    cold = (z < 0) & (lag < 0)
    kind = np.select(
        [q_value > false_discovery_rate, hot, cold], ["not significant", "hot spot", "cold spot"], "outlier"
    )
    columns = {
        "mean": means,
        "z": z,
        "lag": lag,
        "statistic": z * lag,
        "p_value": p_value,
        "q_value": q_value,
        "kind": kind,
    }
    return pd.DataFrame(columns, index=kernel.locations)
