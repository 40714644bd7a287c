"""The paper's bootstrap: one respondent from every location, so that W never changes."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.special import ndtr

from prevatlas.data.rates import Z95
from prevatlas.data.survey import Survey
from prevatlas.errors import InputError, require_choice
from prevatlas.methods.lag.estimators import ESTIMATORS
from prevatlas.methods.lag.fit import LAG, full_estimates, lag_data, ordered
from prevatlas.methods.lag.moran import moran_statistic, weight_warnings
from prevatlas.methods.lag.weights import Kernel, WeightOptions, Weights, require_size
from prevatlas.methods.results import Result
from prevatlas.methods.terms.model_data import ModelData
from prevatlas.methods.threads import in_parallel

MORAN = "moran_i"
MAX_REPLICATES = 1_000_000
_BLOCK_CELLS = 110_000  # replicates × locations that are fitted at once
_PASS_CELLS = 24_000_000  # and that share one pass over a K too large to store


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class LagBootstrap(Result):
    """``coefficients`` summarises the replicates that could be fitted.

    ``estimate`` and ``std_error`` are their mean and SD, and ``lower`` and ``upper`` the mean ± 1.96 SD.
    ``bias`` and ``mse`` are against ``full_data``; ``coverage`` is the share whose own 95% interval holds it.
    The SD describes a sample of one person per location, and is not the full data's standard error.
    """

    coefficients: pd.DataFrame
    failed: int
    replicates: pd.DataFrame = field(repr=False)
    std_errors: pd.DataFrame = field(repr=False)
    labels: Mapping[str, str] = field(repr=False)

    def mean_p_value(self, null: float) -> float:
        """The replicates' mean one-sided p-value for their first term exceeding ``null``."""
        return float(ndtr((null - self.replicates) / self.std_errors).iloc[:, 0].mean())

    def first(self, replicates: int) -> "LagBootstrap":
        """The result that a shorter run with the same seed gives."""
        estimates, errors = self.replicates.iloc[:replicates], self.std_errors.iloc[:replicates]
        return replace(
            self,
            coefficients=_summarise(estimates, errors, self.coefficients.full_data),
            replicates=estimates,
            std_errors=errors,
            failed=int(estimates.isna().any(axis=1).sum()),
            settings={**self.settings, "replicates": len(estimates)},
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
    """Refit a lag model, or with ``method="moran"`` Moran's I, to one random respondent per location.

    Args:
        survey, formula, method: as for ``fit_spatial_lag``.
        alpha, distance, row_normalise, cutoff: as for ``moran``.
        replicates, seed: of the draws.
        progress: show a bar.

    >>> pa.bootstrap_spatial_lag(survey, "tested ~ wealth", replicates=200).replicates.shape
    (200, 3)
    """
    data = lag_data(survey, formula, binary=method == "probit")
    require_size(data.survey.design.location.nunique(), [method], bootstrap=True)
    kernel = Kernel(data.survey, WeightOptions(alpha, distance, row_normalise, cutoff))
    return bootstrap_prepared(data, Weights(kernel), [method], int(replicates), seed, progress)[method]


class Sampler:
    """Replicate r's respondents depend on the seed and r alone: not on blocks, threads or the rows' order."""

    def __init__(self, data: ModelData, kernel: Kernel, seed: int) -> None:
        self.order = np.lexsort((*data.x.T, data.y, kernel.index))
        self.sizes, self.starts, self.seed = kernel.sizes, np.cumsum(kernel.sizes) - kernel.sizes, seed

    def rows(self, start: int, stop: int) -> np.ndarray:
        """Row numbers: replicate × location."""
        stream = np.random.Generator(np.random.PCG64(self.seed).advance(start * len(self.sizes)))
        return self.order[self.starts + (stream.random((stop - start, len(self.sizes))) * self.sizes).astype(np.intp)]


def bootstrap_prepared(
    data: ModelData,
    full: Weights,
    methods: Sequence[str],
    replicates: int = 10_000,
    seed: int = 1,
    progress: bool = True,
) -> dict[str, LagBootstrap]:
    """Several methods on the same draws, which share their spatial lags."""
    kernel, names = full.kernel, [*data.design.names, LAG]
    if not 2 <= replicates <= MAX_REPLICATES or seed < 0:
        raise InputError(f"'replicates' must lie between 2 and {MAX_REPLICATES:,}, and 'seed' cannot be negative.")
    if kernel.size <= len(names):
        raise InputError(
            f"{len(names)} coefficients cannot be estimated from one person at each of {kernel.size} locations."
        )
    require_size(kernel.size, methods, bootstrap=True)
    targets = {}
    for method in methods:
        require_choice("method", method, ["moran", *ESTIMATORS])
        if method == "moran":
            targets[method] = pd.Series(moran_statistic(data.y[None], full.lag(data.y[None]), full)[0], [MORAN])
        else:
            targets[method] = pd.Series(full_estimates(data, full, method)[1].coefficients, names)
    fitted = _run(data, Weights(kernel, one_each=True), methods, Sampler(data, kernel, seed), replicates, progress)
    results = {}
    for method, target in targets.items():
        shown = [MORAN] if method == "moran" else ordered(names)
        estimates, errors = (pd.DataFrame(values, columns=target.index)[shown] for values in fitted[method])
        failed, warnings = int(estimates.isna().any(axis=1).sum()), weight_warnings(data, full)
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
            settings=asdict(kernel.options)
            | {
                "formula": str(data.design.formula),
                "method": method,
                "replicates": replicates,
                "seed": seed,
            },
        )
    return results


def _run(
    data: ModelData, weights: Weights, methods: Sequence[str], sampler: Sampler, replicates: int, progress: bool
) -> dict[str, np.ndarray]:
    """For each method, estimates and standard errors: 2 × replicate × term."""
    size, columns = weights.kernel.size, np.ascontiguousarray(data.x.T)
    block = max(1, _BLOCK_CELLS // size)
    stride = block if weights.kernel.matrix is not None else _PASS_CELLS // size

    def fit_block(rows: np.ndarray, y: np.ndarray, lag: np.ndarray) -> list[np.ndarray]:
        x = np.empty((len(rows), len(columns) + 1, size))
        x[:, 0], x[:, -1] = 1, lag
        for j in range(1, len(columns)):
            x[:, j] = columns[j][rows]
        parts, constant = [], y.min(axis=1) == y.max(axis=1)
        for method in methods:
            if method == "moran":
                part = np.stack(moran_statistic(y, lag, weights))[..., None]
            else:
                fitted = ESTIMATORS[method](y, x, weights)
                part = np.stack([fitted.coefficients, np.diagonal(fitted.covariance, axis1=1, axis2=2)])
            part[:, constant | ~np.isfinite(part).all(axis=(0, 2)) | (part[1] < 0).any(axis=1)] = np.nan
            parts.append(np.stack([part[0], np.sqrt(part[1])]))
        return parts

    def fit_stride(start: int) -> list[list[np.ndarray]]:
        rows = sampler.rows(start, min(start + stride, replicates))
        y = data.y[rows]
        lag = weights.lag(y)
        return [
            fit_block(rows[k : k + block], y[k : k + block], lag[k : k + block]) for k in range(0, len(rows), block)
        ]

    weights.prepare(moments="moran" in methods, spectrum="ml" in methods)
    strides = in_parallel(
        fit_stride, range(0, replicates, stride), "Bootstrap" if progress else None, most=8 if stride == block else 2
    )
    blocks = [parts for group in strides for parts in group]
    return {method: np.concatenate([parts[k] for parts in blocks], axis=1) for k, method in enumerate(methods)}


def _summarise(estimates: pd.DataFrame, errors: pd.DataFrame, full: pd.Series) -> pd.DataFrame:
    mean, sd, n, miss = estimates.mean(), estimates.std(), estimates.count(), estimates - full
    columns = {
        "estimate": mean,
        "std_error": sd,
        "lower": mean - Z95 * sd,
        "upper": mean + Z95 * sd,
        "percentile_lower": estimates.quantile(0.025),
        "percentile_upper": estimates.quantile(0.975),
        "full_data": full,
        "bias": mean - full,
        "coverage": (miss.abs() <= Z95 * errors).sum() / n,
        "mse": (miss**2).mean(),
        "monte_carlo_error": sd / np.sqrt(n),
    }
    return pd.DataFrame(columns)
