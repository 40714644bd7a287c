"""Moran's I for all respondents, and its local version for locations."""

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

_CHUNK_CELLS = 8_000_000


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Moran(Result):
    """``p_value`` comes from permuting whole clusters. ``analytic_p_value``, the paper's, comes from
    ``expectation`` and ``variance``, which treat respondents as independent: it rejects far too often."""

    statistic: float
    expectation: float
    variance: float
    p_value: float
    analytic_p_value: float
    n: int
    locations: int
    permuted: np.ndarray = field(repr=False)


def moran_statistic(y: np.ndarray, lag: np.ndarray, weights: Weights) -> tuple[np.ndarray, np.ndarray]:
    """I = (n / S0) z'Wz / z'z for a stack of samples, and its variance under randomisation (Cliff and Ord)."""
    mean = y.mean(axis=1, keepdims=True)
    z, n = y - mean, float(y.shape[1])
    squares = z * z
    s0, (s1, s2) = weights.total, weights.moments
    with np.errstate(divide="ignore", invalid="ignore"):
        cross = np.vecdot(z, lag) - mean[:, 0] * (z @ weights.spread(weights.scale * weights.sums))
        statistic = n / s0 * cross / squares.sum(axis=1)
        kurtosis = n * np.vecdot(squares, squares) / squares.sum(axis=1) ** 2
    second = n * ((n * n - 3 * n + 3) * s1 - n * s2 + 3 * s0**2) - kurtosis * (
        (n * n - n) * s1 - 2 * n * s2 + 6 * s0**2
    )
    return statistic, second / ((n - 1) * (n - 2) * (n - 3) * s0**2) - 1 / (n - 1) ** 2


def weight_warnings(data: ModelData, weights: Weights) -> list[str]:
    warnings = list(data.warnings)
    if alone := int((weights.sums == 0).sum()):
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
    """Moran's I = (n / S0) z'Wz / z'z over all respondents, unweighted, with W = 1/d^α between locations.

    The permutation test moves each location's respondents together, so that likeness within a cluster is
    not mistaken for likeness between neighbours.

    Args:
        survey: people with positions.
        outcome: a yes-or-no variable, or any numbers.
        alpha: the power of distance.
        distance: ``euclidean``, ``great_circle`` or ``degrees``.
        row_normalise: make each person's weights add up to 1.
        cutoff: no weight beyond this distance.
        permutations, seed: of the test.
        alternative: ``greater``, ``less`` or ``two-sided``.

    >>> pa.moran(villages, "positive").p_value < 0.05
    True
    """
    require_choice("alternative", alternative, ["greater", "less", "two-sided"])
    if permutations < 19:
        raise InputError("A test at the 5% level needs at least 19 permutations.")
    options = WeightOptions(alpha, distance, row_normalise, cutoff)
    data = model_data(survey, Formula(outcome, ()), spatial=True, binary=False)
    weights = Weights(Kernel(data.survey, options))
    y = data.y[None]
    statistic, variance = (float(value[0]) for value in moran_statistic(y, weights.lag(y), weights))
    permuted = _permuted(data.y - data.y.mean(), weights, permutations, np.random.default_rng(seed))
    expectation, slack = -1 / (weights.n - 1), 1e-10 * permuted.std()
    z = (statistic - expectation) / np.sqrt(variance)

    def p_value(greater: float, less: float) -> float:
        return float({"greater": greater, "less": less, "two-sided": min(1, 2 * min(greater, less))}[alternative])

    beyond = (permuted >= statistic - slack).sum(), (permuted <= statistic + slack).sum()
    return Moran(
        simulated=survey.simulated,
        statistic=statistic,
        expectation=expectation,
        variance=variance,
        p_value=p_value(*((k + 1) / (permutations + 1) for k in beyond)),
        analytic_p_value=p_value(ndtr(-z), ndtr(z)),
        n=weights.n,
        locations=weights.kernel.size,
        permuted=permuted,
        settings=asdict(options)
        | {
            "outcome": outcome,
            "permutations": permutations,
            "alternative": alternative,
            "seed": seed,
        },
        warnings=tuple(weight_warnings(data, weights)),
    )


def _shuffles(size: int, total: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    step = max(1, _CHUNK_CELLS // size)
    for start in range(0, total, step):
        yield rng.permuted(np.tile(np.arange(size), (min(step, total - start), 1)), axis=1)


def _permuted(z: np.ndarray, weights: Weights, permutations: int, rng: np.random.Generator) -> np.ndarray:
    """I with the clusters dealt to the locations anew. Sizes move too, so W is renormalised each time."""
    kernel, clusters, results = weights.kernel, np.stack([weights.gather(z), weights.sizes]), []
    for order in _shuffles(kernel.size, permutations, rng):
        totals, sizes = moved = clusters[:, order]
        near, sums = kernel.times(moved)
        scale = kernel.row_scale(sums)
        results.append(np.vecdot(totals, near * scale) / np.vecdot(sizes, sums * scale))
    return np.concatenate(results) * len(z) / (z @ z)


def local_moran(
    survey: Survey,
    outcome: str,
    *,
    options: WeightOptions | None = None,
    permutations: int = 9999,
    false_discovery_rate: float = 0.05,
    seed: int = 1,
) -> pd.DataFrame:
    """Anselin's local Moran of the locations' means, by position in ``survey.locations``.

    Each location keeps its own value while the others are permuted. ``q_value`` is Benjamini and
    Hochberg's; ``kind`` is ``hot spot``, ``cold spot``, ``outlier`` or ``not significant``.
    """
    from statsmodels.stats.multitest import multipletests

    data = model_data(survey, Formula(outcome, ()), spatial=True, binary=False)
    kernel = Kernel(data.survey, options or WeightOptions())
    if kernel.matrix is None:
        raise InputError(f"Local Moran is limited to {MAX_DENSE:,} locations; there are {kernel.size:,}.")
    means = np.bincount(kernel.index, data.y) / kernel.sizes
    z, own = (means - means.mean()) / (means.std() or 1), np.arange(kernel.size)
    near = kernel.times(z)
    above, below, slack = np.ones(kernel.size), np.ones(kernel.size), 1e-10 * kernel.matrix.sum(axis=1)
    for order in _shuffles(kernel.size, permutations, np.random.default_rng(seed)):
        # Swapping a location's own value back into place makes one shuffle serve every location.
        shuffled, went_to = z[order], np.empty_like(order)
        np.put_along_axis(went_to, order, own, axis=1)
        conditional = kernel.times(shuffled) - kernel.matrix[own, went_to] * (z - shuffled)
        above += (conditional >= near - slack).sum(axis=0)
        below += (conditional <= near + slack).sum(axis=0)
    p_value = np.minimum(1, 2 * np.minimum(above, below) / (permutations + 1))
    q_value = multipletests(p_value, method="fdr_bh")[1]
    lag = near * Weights(kernel, one_each=True).scale
    kinds = [q_value > false_discovery_rate, (z > 0) & (lag > 0), (z < 0) & (lag < 0)]
    kind = np.select(kinds, ["not significant", "hot spot", "cold spot"], "outlier")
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
