"""The paper's bootstrap, which refits a model to one random respondent from every location.

Every replicate has the same locations, so the weights W never change. They are made once, and many replicates are
fitted together as one stack of samples. Each thread takes a pass, which is a run of replicates whose spatial lags are
computed in one product with the weights. It fits them in smaller blocks.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.special import ndtr

from prevatlas.data.rates import Z95
from prevatlas.data.survey import Survey
from prevatlas.errors import InputError, require_choice
from prevatlas.methods.lag.estimators import ESTIMATORS
from prevatlas.methods.lag.fit import LAG, full_estimates, lag_data, lag_second, term_names
from prevatlas.methods.lag.moran import moran_of_all, moran_statistic, weight_warnings
from prevatlas.methods.lag.weights import Kernel, WeightOptions, Weights, require_size
from prevatlas.methods.results import Result
from prevatlas.methods.terms.model_data import ModelData
from prevatlas.methods.threads import in_parallel

MORAN = "moran_i"
MAX_REPLICATES = 1_000_000
_BLOCK_CELLS = 110_000  # replicates × locations that are fitted at once
_PASS_CELLS = 24_000_000  # replicates × locations that share one pass over a K too large to store


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class LagBootstrap(Result):
    """The replicates of one method, and their summary.

    Their standard deviation describes a sample of one person per location. It is not the full data's standard error.

    Attributes:
        coefficients: a summary of the replicates that could be fitted. ``estimate`` and ``std_error`` are their mean
            and SD, and ``lower`` and ``upper`` the mean ± 1.96 SD. ``bias`` and ``mse`` are against ``full_data``, and
            ``coverage`` is the share whose own 95% interval holds it.
        failed: the number that could not be fitted.
        replicates: each replicate's estimates, or NaN if it failed.
        std_errors: each replicate's own standard errors.
        labels: each coefficient's name for readers.
    """

    coefficients: pd.DataFrame
    failed: int
    replicates: pd.DataFrame = field(repr=False)
    std_errors: pd.DataFrame = field(repr=False)
    labels: Mapping[str, str] = field(repr=False)

    def mean_p_value(self, null: float) -> float:
        """Test in each replicate whether the first term exceeds a value.

        Args:
            null: the term's value under the null hypothesis.

        Returns:
            The mean of the replicates' one-sided p-values.
        """
        p_values = ndtr((null - self.replicates) / self.std_errors)
        return float(p_values.iloc[:, 0].mean())

    def first(self, replicates: int) -> "LagBootstrap":
        """Keep only the first replicates.

        Args:
            replicates: how many to keep.

        Returns:
            The result that a shorter run with the same seed gives.
        """
        estimates = self.replicates.head(replicates)
        errors = self.std_errors.head(replicates)
        return replace(
            self,
            coefficients=_summarise(estimates, errors, self.coefficients.full_data),
            replicates=estimates,
            std_errors=errors,
            failed=_count_failed(estimates),
            settings=dict(self.settings, replicates=len(estimates)),
        )


def bootstrap_spatial_lag(
    survey: Survey,
    formula: str,
    *,
    method: str = "ols",
    replicates: int = 10_000,
    seed: int = 1,
    alpha: float = 1.0,
    distance: str = "euclidean",
    row_normalise: bool = True,
    cutoff: float | None = None,
    progress: bool = True,
) -> LagBootstrap:
    """Refit a lag model, or Moran's I, many times to one random respondent from each location.

    Args:
        survey: people with positions.
        formula: the outcome and its covariates, such as ``tested ~ wealth + education``.
        method: ``ols``, ``probit``, ``2sls`` or ``ml``, as for ``fit_spatial_lag``; or ``moran`` for Moran's I.
        replicates: the number of samples to draw.
        seed: the seed of the draws.
        alpha: the power of distance in the weights 1/d^α.
        distance: ``euclidean``, ``great_circle`` or ``degrees``.
        row_normalise: whether to make each person's weights add up to 1.
        cutoff: the distance beyond which the weight is zero.
        progress: whether to show a progress bar.

    Returns:
        The estimates of all ``replicates``, and their summary as ``coefficients``.

    Examples:
        >>> import prevatlas as pa
        >>> table = pa.read_table("sample:simulated_villages")
        >>> counts = {"tested": "tested", "positive": "positive"}
        >>> villages = pa.Survey(table, x="longitude", y="latitude", crs=4326, counts=counts)
        >>> bootstrap = pa.bootstrap_spatial_lag(villages, "positive ~ residence", replicates=200)
        >>> bootstrap.replicates.shape
        (200, 3)
    """
    data = lag_data(survey, formula, binary=method == "probit")
    require_size(data.survey.design.location.nunique(), [method], bootstrap=True)
    kernel = Kernel(data.survey, WeightOptions(alpha, distance, row_normalise, cutoff))
    return bootstrap_prepared(data, Weights(kernel), [method], int(replicates), seed, progress)[method]


class Sampler:
    """Draws one respondent from each location.

    A replicate's respondents depend only on the seed and on its number: not on blocks, threads or the rows' order.
    """

    def __init__(self, data: ModelData, kernel: Kernel, seed: int) -> None:
        """Sort the people by location, and within a location by their values."""
        self.order = np.lexsort((*data.x.T, data.y, kernel.index))
        self.sizes = kernel.sizes
        self.starts = np.cumsum(kernel.sizes) - kernel.sizes
        self.seed = seed

    def rows(self, start: int, stop: int) -> np.ndarray:
        """Give the row numbers of the replicates from ``start`` up to ``stop``, as replicate × location."""
        locations = len(self.sizes)
        # Skip the random numbers that belong to earlier replicates.
        rng = np.random.Generator(np.random.PCG64(self.seed).advance(start * locations))
        within_location = (rng.random((stop - start, locations)) * self.sizes).astype(np.intp)
        return self.order[self.starts + within_location]


def bootstrap_prepared(
    data: ModelData,
    full: Weights,
    methods: Sequence[str],
    replicates: int = 10_000,
    seed: int = 1,
    progress: bool = True,
) -> dict[str, LagBootstrap]:
    """Bootstrap several methods on the same draws, which share their spatial lags. ``full`` is W for all people."""
    kernel = full.kernel
    names = term_names(data)
    if not 2 <= replicates <= MAX_REPLICATES or seed < 0:
        raise InputError(f"'replicates' must lie between 2 and {MAX_REPLICATES:,}, and 'seed' cannot be negative.")
    if kernel.size <= len(names):
        raise InputError(
            f"{len(names)} coefficients cannot be estimated from one person at each of {kernel.size} locations."
        )
    require_size(kernel.size, methods, bootstrap=True)
    targets = {method: _full_data_estimates(data, full, method) for method in methods}
    blocks = _fit_replicates(data, kernel, methods, replicates, seed, progress)

    results = {}
    for method, target in targets.items():
        shown = [MORAN] if method == "moran" else lag_second(names)
        values, variances = np.concatenate([block[method] for block in blocks], axis=1)
        estimates = pd.DataFrame(values, columns=target.index)[shown]
        errors = pd.DataFrame(np.sqrt(variances), columns=target.index)[shown]
        failed = _count_failed(estimates)
        warnings = weight_warnings(data, full)
        if failed:
            warnings.append(
                f"{failed:,} of {replicates:,} {method} replicates could not be fitted and are left out: "
                "a rare level was absent, or the outcome was constant or perfectly predicted."
            )
        results[method] = LagBootstrap(
            coefficients=_summarise(estimates, errors, target[shown]),
            failed=failed,
            replicates=estimates,
            std_errors=errors,
            labels=data.design.labels | {LAG: "Spatial lag", MORAN: "Moran's I"},
            warnings=tuple(warnings),
            simulated=data.survey.simulated,
            settings=dict(
                asdict(kernel.options), formula=data.formula, method=method, replicates=replicates, seed=seed
            ),
        )
    return results


def _full_data_estimates(data: ModelData, weights: Weights, method: str) -> pd.Series:
    """Fit a method to everyone, which gives the values that its replicates are set against."""
    require_choice("method", method, ["moran", *ESTIMATORS])
    if method == "moran":
        statistic, _ = moran_of_all(data, weights)
        return pd.Series(statistic, [MORAN])
    _, fitted = full_estimates(data, weights, method)
    return pd.Series(fitted.coefficients, term_names(data))


def _fit_replicates(
    data: ModelData, kernel: Kernel, methods: Sequence[str], replicates: int, seed: int, progress: bool
) -> list[dict[str, np.ndarray]]:
    """Draw and fit all replicates. Give, for each block in order, what ``_fit_stack`` gives for each method."""
    weights = Weights(kernel, one_each=True)
    weights.prepare(moments="moran" in methods, spectrum="ml" in methods)
    sampler = Sampler(data, kernel, seed)
    columns = np.ascontiguousarray(data.x.T)
    block_size = max(1, _BLOCK_CELLS // kernel.size)
    # If K is not stored, every pass recomputes it. Passes are then long and take much memory, so few run at once.
    pass_size = _PASS_CELLS // kernel.size if kernel.matrix is None else block_size
    most_threads = 2 if kernel.matrix is None else 8

    def fit_block(rows: np.ndarray, y: np.ndarray, lag: np.ndarray) -> dict[str, np.ndarray]:
        x = np.empty((len(rows), len(columns) + 1, kernel.size))
        x[:, 0] = 1
        for term in range(1, len(columns)):
            x[:, term] = columns[term][rows]
        x[:, -1] = lag
        return {method: _fit_stack(method, y, x, weights) for method in methods}

    def fit_pass(start: int) -> list[dict[str, np.ndarray]]:
        rows = sampler.rows(start, min(start + pass_size, replicates))
        y = data.y[rows]
        lag = weights.lag(y)
        blocks = [slice(first, first + block_size) for first in range(0, len(rows), block_size)]
        return [fit_block(rows[block], y[block], lag[block]) for block in blocks]

    title = "Bootstrap" if progress else None
    passes = in_parallel(fit_pass, range(0, replicates, pass_size), title, most_threads)
    return [block for blocks in passes for block in blocks]


def _fit_stack(method: str, y: np.ndarray, x: np.ndarray, weights: Weights) -> np.ndarray:
    """Give the estimates and their variances, as 2 × replicate × term. A replicate that fails is all NaN."""
    if method == "moran":
        result = np.stack(moran_statistic(y, x[:, -1], weights))[..., None]
    else:
        fitted = ESTIMATORS[method](y, x, weights)
        result = np.stack([fitted.coefficients, np.linalg.diagonal(fitted.covariance)])
    constant_outcome = np.ptp(y, axis=1) == 0
    not_finite = ~np.isfinite(result).all(axis=(0, 2))
    negative_variance = (result[1] < 0).any(axis=1)
    result[:, constant_outcome | not_finite | negative_variance] = np.nan
    return result


def _count_failed(estimates: pd.DataFrame) -> int:
    return len(estimates) - len(estimates.dropna())


def _summarise(estimates: pd.DataFrame, errors: pd.DataFrame, full_data: pd.Series) -> pd.DataFrame:
    """Summarise the replicates by term, and set them against the estimates from the full data."""
    mean = estimates.mean()
    sd = estimates.std()
    fitted = estimates.count()
    misses = estimates - full_data
    columns = {
        "estimate": mean,
        "std_error": sd,
        "lower": mean - Z95 * sd,
        "upper": mean + Z95 * sd,
        "percentile_lower": estimates.quantile(0.025),
        "percentile_upper": estimates.quantile(0.975),
        "full_data": full_data,
        "bias": mean - full_data,
        "coverage": (misses.abs() <= Z95 * errors).sum() / fitted,
        "mse": (misses**2).mean(),
        "monte_carlo_error": sd / np.sqrt(fitted),
    }
    return pd.DataFrame(columns)
