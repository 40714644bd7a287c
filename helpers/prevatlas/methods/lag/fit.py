"""``fit_spatial_lag``: the exact fit to all respondents."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace

import numpy as np
import pandas as pd

from prevatlas.data.survey import Survey
from prevatlas.errors import InputError, require_choice
from prevatlas.methods.design import design_covariance, group_sums
from prevatlas.methods.glm import fit_glm
from prevatlas.methods.lag.estimators import ESTIMATORS, Estimates, instruments
from prevatlas.methods.lag.impacts import impacts
from prevatlas.methods.lag.moran import weight_warnings
from prevatlas.methods.lag.weights import MAX_DENSE, Kernel, WeightOptions, Weights, require_size
from prevatlas.methods.results import Result, unsound_default, wald_table
from prevatlas.methods.terms.model_data import ModelData, model_data
from prevatlas.methods.terms.rank import independent_columns, require_full_rank

LAG = "spatial_lag"
_NEAR_LIMIT = 0.9
_PUBLISHED = "The default, published OLS is biased for the spatial lag, and its intervals mislead. Use method='ml'."


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SpatialLagFit(Result):
    """``coefficients`` has the chosen standard errors, and both kinds as ``classical_std_error`` and
    ``cluster_std_error``. ``impacts`` is indexed by effect (direct, indirect, total) and term; it is None for
    the probit, or where ρ is outside the range in which the model is stable. Their limits may be infinite.
    ``marginal_effects`` are the probit's average derivatives, with the neighbours held fixed."""

    coefficients: pd.DataFrame
    impacts: pd.DataFrame | None
    marginal_effects: pd.DataFrame | None
    n: int
    locations: int
    labels: Mapping[str, str] = field(repr=False)
    lag_limit: float = field(default=np.inf, repr=False)
    """The ρ at which the model explodes: 1 if rows are normalised. Infinite where it is unknown or does not apply."""

    @property
    def may_be_at_limit(self) -> bool:
        return bool(self.coefficients.upper[LAG] >= self.lag_limit)

    @property
    def is_at_limit(self) -> bool:
        """Whether the estimate of ρ is so near its limit that it measures nothing."""
        return self.may_be_at_limit and bool(self.coefficients.estimate[LAG] >= _NEAR_LIMIT * self.lag_limit)


def fit_spatial_lag(
    survey: Survey,
    formula: str,
    *,
    method: str | None = None,
    alpha: float = 1.0,
    distance: str = "euclidean",
    row_normalise: bool = True,
    cutoff: float | None = None,
    std_errors: str = "cluster",
) -> SpatialLagFit:
    """Fit y = ρ Wy + Xβ + ε to all respondents, unweighted, without forming the n × n matrix W.

    ``ols`` and ``probit`` are the paper's: Wy is a plain regressor, which is inconsistent for ρ, and the
    probit is not a latent autoregressive one. ``2sls`` (instruments X, WX and W²X) and ``ml`` are consistent.

    Args:
        survey: people with positions.
        formula: such as ``tested ~ wealth + education``.
        method: ``ml`` is the one to use. Left out, it is the paper's ``ols``, with a warning.
        alpha, distance, row_normalise, cutoff: as for ``moran``.
        std_errors: ``cluster`` or ``classical``.

    >>> pa.fit_spatial_lag(survey, "tested ~ wealth", method="ml").coefficients.index.tolist()
    ['Intercept', 'spatial_lag', 'wealth']
    """
    chosen, method = method, method or "ols"
    require_choice("method", method, ESTIMATORS)
    require_choice("std_errors", std_errors, ["cluster", "classical"])
    data = lag_data(survey, formula, binary=method == "probit")
    require_size(data.survey.design.location.nunique(), [method])
    options = WeightOptions(alpha, distance, row_normalise, cutoff)
    fit = fit_prepared(data, Weights(Kernel(data.survey, options)), method, std_errors)
    return fit if chosen else replace(fit, warnings=fit.warnings + unsound_default(_PUBLISHED))


def lag_data(survey: Survey, formula: str, binary: bool) -> ModelData:
    return require_linear(model_data(survey, formula, spatial=True, binary=binary))


def require_linear(data: ModelData) -> ModelData:
    if data.design.formula.smooths:
        raise InputError("Smooth terms are for fit_geoadditive. Use I(name**2) here.")
    return data


def ordered(names: list[str]) -> list[str]:
    """The intercept, the lag, then the covariates."""
    return [names[0], LAG, *names[1:-1]]


def full_estimates(data: ModelData, weights: Weights, method: str) -> tuple[np.ndarray, Estimates]:
    """The regressors (term × person, Wy last) and the fit, or an error that names the cause."""
    names, x = [*data.design.names, LAG], np.vstack([data.x.T, weights.lag(data.y)])
    require_full_rank(x.T, names)
    if method == "2sls" and len(names) == 2:
        raise InputError("2sls needs a covariate, whose spatial lags are its instruments.")
    fitted = ESTIMATORS[method](data.y[None], x[None], weights)
    if not np.isfinite(fitted.covariance).all():
        if method == "probit":
            fit_glm(x.T, data.y, names, family="probit")  # names the term that separates
        raise InputError(
            f"The {method} model cannot be fitted: its terms or their spatial lags are collinear. Remove one."
        )
    return x, Estimates(*(part[0] for part in fitted))


def fit_prepared(data: ModelData, weights: Weights, method: str, std_errors: str = "cluster") -> SpatialLagFit:
    """``fit_spatial_lag`` with rows and weights that several fits share."""
    x, fitted = full_estimates(data, weights, method)
    names, beta, warnings = [*data.design.names, LAG], fitted.coefficients, weight_warnings(data, weights)
    clusters = np.unique(data.survey.design.cluster, return_inverse=True)[1]
    covariances = {"classical": fitted.covariance, "cluster": _cluster_covariance(fitted, clusters, weights, method)}
    covariance, df = covariances[std_errors], clusters.max() if std_errors == "cluster" else None
    table = wald_table(beta, np.sqrt(np.diag(covariance)), names, df)
    table = table.assign(**{f"{kind}_std_error": np.sqrt(np.diag(v)) for kind, v in covariances.items()})
    if method == "2sls" and (strength := _first_stage_f(x, weights)) < 10:
        warnings.append(
            f"The instruments of 2SLS are weak (first-stage F = {strength:.1f}), so its spatial lag is unreliable."
        )
    effects = marginal_effects = None
    if method == "probit":
        marginal_effects = _marginal_effects(x, beta, covariance, names, df)
    elif weights.kernel.matrix is None:
        warnings.append(f"Impacts are not computed beyond {MAX_DENSE:,} locations.")
    elif weights.spectrum.bounds[0] < beta[-1] < weights.spectrum.bounds[1]:
        effects = impacts(beta, covariance, names, weights, df)
    else:
        warnings.append(
            f"The {method.upper()} spatial lag is outside the range in which the model is stable, so it has no impacts."
        )
    limit = np.inf
    if method != "probit" and weights.kernel.options.row_normalise:
        limit = 1.0
    elif method != "probit" and weights.kernel.matrix is not None:
        limit = weights.spectrum.bounds[1]
    if method == "ml":
        table = within_bounds(table, limit, weights.spectrum.bounds[0])
    return SpatialLagFit(
        simulated=data.survey.simulated,
        lag_limit=limit,
        coefficients=table.loc[ordered(names)],
        impacts=effects,
        marginal_effects=marginal_effects,
        n=weights.n,
        locations=weights.kernel.size,
        labels=data.design.labels | {LAG: "Spatial lag"},
        warnings=tuple(warnings),
        settings=asdict(weights.kernel.options)
        | {
            "formula": str(data.design.formula),
            "method": method,
            "std_errors": std_errors,
        },
    )


def within_bounds(table: pd.DataFrame, high: float, low: float = -np.inf) -> pd.DataFrame:
    """A table by term, in which no limit of ρ passes its bounds. An estimate that passes them has no interval."""
    if LAG not in table.index:
        return table
    table = table.copy()
    limits = table.columns.intersection(["lower", "upper", "percentile_lower", "percentile_upper"])
    table.loc[LAG, limits] = table.loc[LAG, limits].clip(low, high) if low <= table.estimate[LAG] <= high else np.nan
    return table


def fit_without_lag(data: ModelData) -> pd.DataFrame:
    """Least squares with cluster-robust errors: associations that do not depend on ρ."""
    bread = np.linalg.inv(data.x.T @ data.x)
    beta, clusters = bread @ (data.x.T @ data.y), np.unique(data.survey.design.cluster, return_inverse=True)[1]
    influence = (data.x * (data.y - data.x @ beta)[:, None]) @ bread
    covariance = design_covariance(influence, clusters, np.zeros(clusters.max() + 1, dtype=int))
    return wald_table(beta, np.sqrt(np.diag(covariance)), data.design.names, clusters.max())


def _cluster_covariance(fitted: Estimates, clusters: np.ndarray, weights: Weights, method: str) -> np.ndarray:
    """The sandwich, with Stata's small-sample factor."""
    (k, n), groups = fitted.regressors.shape, clusters.max() + 1
    scores = group_sums((fitted.regressors * fitted.residuals).T, clusters, groups)
    meat = scores.T @ scores
    if method == "ml":
        # ρ's score also holds the quadratic form e'Be, whose terms are shared by pairs of locations.
        totals = weights.gather(fitted.residuals) ** 2
        multiplier = weights.spectrum.multiplier(weights.spectrum.gains(fitted.coefficients[-1:])[0])
        trace_share = weights.sizes @ np.diag(multiplier) / n
        own = np.diag(multiplier) * totals - trace_share * weights.gather(fitted.residuals**2)
        np.fill_diagonal(multiplier, 0)
        meat[-1, -1] += totals @ (multiplier * (multiplier + multiplier.T)) @ totals + own @ own
    bread = fitted.covariance / fitted.dispersion
    return bread @ meat @ bread * groups / max(groups - 1, 1) * (n - 1) / (n - k)


def _first_stage_f(x: np.ndarray, weights: Weights) -> float:
    """The excluded instruments' F for Wy, on the locations' means: Wy varies only between locations."""
    z = weights.gather(instruments(x[None], weights)[0]) / weights.sizes
    lag, exogenous = weights.gather(x[-1]) / weights.sizes, len(x) - 1
    keep = independent_columns(z @ z.T)
    squares = [np.sum((lag - part.T @ np.linalg.lstsq(part.T, lag)[0]) ** 2) for part in (z[:exogenous], z)]
    spare, added = len(lag) - keep.sum(), keep[exogenous:].sum()
    return float((squares[0] - squares[1]) / added / (squares[1] / spare)) if spare > 0 and added else 0.0


def _by_delta_method(
    values: np.ndarray, jacobian: np.ndarray, covariance: np.ndarray, names: list[str], df: int | None
) -> pd.DataFrame:
    return wald_table(values, np.sqrt(np.vecdot(jacobian @ covariance, jacobian)), names, df)


def _marginal_effects(
    x: np.ndarray, beta: np.ndarray, covariance: np.ndarray, names: list[str], df: int | None
) -> pd.DataFrame:
    index = beta @ x
    density = np.exp(-(index**2) / 2) / np.sqrt(2 * np.pi)
    jacobian = density.mean() * np.eye(len(beta)) - np.outer(beta, x @ (density * index) / len(index))
    return _by_delta_method(density.mean() * beta, jacobian, covariance, names, df).loc[ordered(names)[1:]]
