"""Fits the spatial lag model to all respondents.

In y = ρ Wy + Xβ + ε, a person's outcome depends on their covariates X and on the spatial lag Wy, which is the
weighted outcome of people elsewhere. ``estimators.py`` finds ρ and β. This module adds cluster-robust errors, the
impacts, and warnings, and keeps the limits of ρ within the range in which the model is stable.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace

import numpy as np
import pandas as pd

from prevatlas.data.survey import Survey
from prevatlas.errors import InputError, require_choice
from prevatlas.methods.design import design_covariance, group_sums
from prevatlas.methods.glm import fit_glm
from prevatlas.methods.lag.estimators import ESTIMATORS, Estimates, instruments
from prevatlas.methods.lag.impacts import impacts, marginal_effects
from prevatlas.methods.lag.moran import weight_warnings
from prevatlas.methods.lag.weights import MAX_DENSE, Kernel, WeightOptions, Weights, require_size
from prevatlas.methods.results import Result, unsound_default, wald_table
from prevatlas.methods.terms.model_data import ModelData, model_data
from prevatlas.methods.terms.rank import independent_columns, require_full_rank

LAG = "spatial_lag"
_NEAR_LIMIT = 0.9  # as a share of ρ's limit
_WEAK_INSTRUMENTS = 10  # a first-stage F under this is weak
_PUBLISHED = "The default, published OLS is biased for the spatial lag, and its intervals mislead. Use method='ml'."


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SpatialLagFit(Result):
    """A fitted spatial lag model.

    Attributes:
        coefficients: estimates with the chosen standard errors. Both kinds are there too, as ``classical_std_error``
            and ``cluster_std_error``.
        impacts: estimates by effect (direct, indirect, total) and term, whose limits may be infinite. It is None for
            the probit, or where ρ is outside the range in which the model is stable.
        marginal_effects: the probit's average derivatives, with the neighbours held fixed; otherwise None.
        n: the number of people.
        locations: the number of locations.
        labels: each coefficient's name for readers.
        lag_limit: the ρ at which the model explodes, which is 1 if rows are normalised. It is infinite where it is
            unknown or does not apply.
        data: the rows and terms that it was fitted to.
    """

    coefficients: pd.DataFrame
    impacts: pd.DataFrame | None
    marginal_effects: pd.DataFrame | None
    n: int
    locations: int
    labels: Mapping[str, str] = field(repr=False)
    lag_limit: float = field(default=np.inf, repr=False)
    data: ModelData | None = field(default=None, repr=False)

    @property
    def may_be_at_limit(self) -> bool:
        """Whether the interval of ρ reaches its limit."""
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
        formula: the outcome and its covariates, such as ``tested ~ wealth + education``.
        method: ``ols``, ``probit``, ``2sls``, or ``ml``, which is the one to use. Left out, it is the paper's ``ols``,
            with a warning.
        alpha: the power of distance in the weights 1/d^α.
        distance: ``euclidean``, ``great_circle`` or ``degrees``.
        row_normalise: whether to make each person's weights add up to 1.
        cutoff: the distance beyond which the weight is zero.
        std_errors: ``cluster`` or ``classical``.

    Returns:
        The fit, with its ``coefficients`` and ``impacts``. The row ``spatial_lag`` is ρ.

    Examples:
        >>> import prevatlas as pa
        >>> table = pa.read_table("sample:simulated_villages")
        >>> counts = {"tested": "tested", "positive": "positive"}
        >>> villages = pa.Survey(table, x="longitude", y="latitude", crs=4326, counts=counts)
        >>> fit = pa.fit_spatial_lag(villages, "positive ~ residence", method="ml", alpha=2)
        >>> fit.coefficients.index.tolist()
        ['Intercept', 'spatial_lag', 'residence[T.urban]']
    """
    estimator = method or "ols"
    require_choice("method", estimator, ESTIMATORS)
    require_choice("std_errors", std_errors, ["cluster", "classical"])
    data = lag_data(survey, formula, binary=estimator == "probit")
    require_size(data.survey.design.location.nunique(), [estimator])
    kernel = Kernel(data.survey, WeightOptions(alpha, distance, row_normalise, cutoff))
    fit = fit_prepared(data, Weights(kernel), estimator, std_errors)
    if method:
        return fit
    return replace(fit, warnings=fit.warnings + unsound_default(_PUBLISHED))


def lag_data(survey: Survey, formula: str, binary: bool) -> ModelData:
    """Prepare the complete rows that have coordinates for a lag model."""
    return require_linear(model_data(survey, formula, spatial=True, binary=binary))


def require_linear(data: ModelData) -> ModelData:
    """Refuse smooth terms, and otherwise give the data back."""
    if data.design.formula.smooths:
        raise InputError("Smooth terms are for fit_geoadditive. Use I(name**2) here.")
    return data


def term_names(data: ModelData) -> list[str]:
    """List the coefficients in the estimators' order: the intercept, the covariates, then the lag."""
    return [*data.design.names, LAG]


def lag_second(names: list[str]) -> list[str]:
    """Put the coefficients in the order of tables: the intercept, the lag, then the covariates."""
    return [names[0], LAG, *names[1:-1]]


def full_estimates(data: ModelData, weights: Weights, method: str) -> tuple[np.ndarray, Estimates]:
    """Give the regressors (term × person, Wy last) and the fit to all rows, or raise an error that names the cause."""
    names = term_names(data)
    x = np.vstack([data.x.T, weights.lag(data.y)])
    require_full_rank(x.T, names)
    if method == "2sls" and len(names) == 2:
        raise InputError("2sls needs a covariate, whose spatial lags are its instruments.")
    stack_of_one = ESTIMATORS[method](data.y[None], x[None], weights)
    fitted = Estimates(*(part[0] for part in stack_of_one))
    if not np.isfinite(fitted.covariance).all():
        if method == "probit":
            fit_glm(x.T, data.y, names, family="probit")  # its error names the term that separates
        raise InputError(
            f"The {method} model cannot be fitted: its terms or their spatial lags are collinear. Remove one."
        )
    return x, fitted


def fit_prepared(data: ModelData, weights: Weights, method: str, std_errors: str = "cluster") -> SpatialLagFit:
    """Do what ``fit_spatial_lag`` does, with rows and weights that several fits share."""
    x, fitted = full_estimates(data, weights, method)
    names = term_names(data)
    beta = fitted.coefficients
    clusters = data.clusters
    covariances = {"classical": fitted.covariance, "cluster": _cluster_covariance(fitted, clusters, weights, method)}
    covariance = covariances[std_errors]
    df = clusters.max() if std_errors == "cluster" else None  # the number of clusters, less one

    table = wald_table(beta, np.sqrt(np.diag(covariance)), names, df)
    for kind, matrix in covariances.items():
        table[f"{kind}_std_error"] = np.sqrt(np.diag(matrix))
    if method == "ml":
        table = within_bounds(table, weights.lag_limit, weights.spectrum.bounds[0])

    warnings = weight_warnings(data, weights)
    if method == "2sls":
        strength = _first_stage_f(x, weights)
        if strength < _WEAK_INSTRUMENTS:
            warnings.append(
                f"The instruments of 2SLS are weak (first-stage F = {strength:.1f}), so its spatial lag is unreliable."
            )

    impact_table = None
    marginal_table = None
    if method == "probit":
        marginal_table = marginal_effects(x, beta, covariance, names, df).loc[lag_second(names)[1:]]
    elif weights.kernel.matrix is None:
        warnings.append(f"Impacts are not computed beyond {MAX_DENSE:,} locations.")
    elif weights.spectrum.bounds[0] < beta[-1] < weights.spectrum.bounds[1]:
        impact_table = impacts(beta, covariance, names, weights, df)
    else:
        warnings.append(
            f"The {method.upper()} spatial lag is outside the range in which the model is stable, so it has no impacts."
        )

    return SpatialLagFit(
        simulated=data.survey.simulated,
        lag_limit=np.inf if method == "probit" else weights.lag_limit,
        data=data,
        coefficients=table.loc[lag_second(names)],
        impacts=impact_table,
        marginal_effects=marginal_table,
        n=weights.n,
        locations=weights.kernel.size,
        labels=data.design.labels | {LAG: "Spatial lag"},
        warnings=tuple(warnings),
        settings=dict(asdict(weights.kernel.options), formula=data.formula, method=method, std_errors=std_errors),
    )


def within_bounds(table: pd.DataFrame, high: float, low: float = -np.inf) -> pd.DataFrame:
    """Cut the limits of ρ off at its bounds, in a table by term. An estimate beyond the bounds has no interval."""
    if LAG not in table.index:
        return table
    table = table.copy()
    limits = table.columns.intersection(["lower", "upper", "percentile_lower", "percentile_upper"])
    if low <= table.estimate[LAG] <= high:
        table.loc[LAG, limits] = table.loc[LAG, limits].clip(low, high)
    else:
        table.loc[LAG, limits] = np.nan
    return table


def fit_without_lag(data: ModelData) -> pd.DataFrame:
    """Fit least squares with cluster-robust errors, for associations that do not depend on ρ."""
    x = data.x
    bread = np.linalg.inv(x.T @ x)
    beta = bread @ (x.T @ data.y)
    residuals = data.y - x @ beta
    influence = (x * residuals[:, None]) @ bread
    clusters = data.clusters
    one_stratum = np.zeros(clusters.max() + 1, dtype=int)
    covariance = design_covariance(influence, clusters, one_stratum)
    return wald_table(beta, np.sqrt(np.diag(covariance)), data.design.names, clusters.max())


def _cluster_covariance(fitted: Estimates, clusters: np.ndarray, weights: Weights, method: str) -> np.ndarray:
    """Compute the cluster-robust sandwich, with Stata's small-sample factor."""
    terms, people = fitted.regressors.shape
    groups = clusters.max() + 1
    scores = group_sums((fitted.regressors * fitted.residuals).T, clusters, groups)
    meat = scores.T @ scores
    if method == "ml":
        meat[-1, -1] += _quadratic_score_variance(fitted, weights)
    bread = fitted.covariance / fitted.dispersion
    return bread @ meat @ bread * groups / max(groups - 1, 1) * (people - 1) / (people - terms)


def _quadratic_score_variance(fitted: Estimates, weights: Weights) -> float:
    """Estimate the variance of the quadratic form e'Be, which is part of ρ's score under maximum likelihood.

    Its terms belong either to one location, or to a pair of them. ``spectrum.py`` defines B.
    """
    spectrum = weights.spectrum
    multiplier = spectrum.multiplier(spectrum.gains(fitted.coefficients[-1:])[0])
    squared_totals = weights.gather(fitted.residuals) ** 2
    mean_diagonal = weights.sizes @ np.diag(multiplier) / weights.n
    own_terms = np.diag(multiplier) * squared_totals - mean_diagonal * weights.gather(fitted.residuals**2)

    np.fill_diagonal(multiplier, 0)
    from_pairs = squared_totals @ (multiplier * (multiplier + multiplier.T)) @ squared_totals
    return from_pairs + own_terms @ own_terms


def _first_stage_f(x: np.ndarray, weights: Weights) -> float:
    """Compute the F statistic for how much WX and W²X add to X in predicting Wy.

    It uses the locations' means, because Wy varies only between locations.
    """
    z = weights.gather(instruments(x[None], weights)[0]) / weights.sizes
    lag = weights.gather(x[-1]) / weights.sizes
    covariates = len(x) - 1  # they come first among the instruments
    independent = independent_columns(z @ z.T)
    added_df = independent[covariates:].sum()
    residual_df = len(lag) - independent.sum()
    if residual_df <= 0 or not added_df:
        return 0.0

    def residual_squares(terms: np.ndarray) -> float:
        slopes = np.linalg.lstsq(terms.T, lag)[0]
        return np.sum((lag - terms.T @ slopes) ** 2)

    unexplained = residual_squares(z)
    gained = residual_squares(z[:covariates]) - unexplained
    return gained / added_df / (unexplained / residual_df)
