"""``fit_geoadditive``: from a survey and a formula to the fitted model."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from prevatlas.data.columns import as_number, find_column
from prevatlas.data.formula import parse_formula
from prevatlas.data.model_data import ModelData, model_data
from prevatlas.data.rank import require_full_rank
from prevatlas.data.rows import whole_counts
from prevatlas.data.survey import Survey
from prevatlas.errors import InputError, count, require_choice, some
from prevatlas.methods.design import design_df
from prevatlas.methods.geoadditive.field import Field
from prevatlas.methods.geoadditive.inference import (
    df_and_covariances,
    information_criteria,
    minus_twice_log_likelihood,
    smooth_curve,
    smoothed_values,
)
from prevatlas.methods.geoadditive.kernels import (
    KERNELS,
    THIN_PLATE,
    Smooth,
    kneib_tau,
    largest_distance,
    space_filling,
    tau_bounds,
)
from prevatlas.methods.geoadditive.solver import (
    ABSENT,
    CLUSTER,
    LOG_SD_BOUNDS,
    SIGMA,
    SMOOTHS,
    TAU,
    Fitted,
    Problem,
    fit_laplace,
    fit_pql,
)
from prevatlas.methods.glm import FAMILIES, deviance, fit_glm
from prevatlas.methods.results import Result, wald_table
from prevatlas.methods.threads import one_thread

ALL_KNOTS_UP_TO = 1_000
MAX_KNOTS = 4_000
MAX_BASIS_CELLS = 40_000_000


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class GeoadditiveFit(Result):
    """``coefficients`` ends with the linear trend in the two coordinates. It holds ``model_std_error`` and
    ``design_std_error``; ``std_error`` is the second for a weighted fit, and otherwise the first.

    ``criteria`` holds the deviance, df (the trace of the hat matrix), AIC, AICc and BIC, and
    ``aicc_as_published``, which hardly penalises. ``tau`` is NaN for the thin plate, which has no range.
    """

    converged: bool
    tau: float
    tau_at_bound: bool
    sigma_u: float
    sigma_cluster: float
    coefficients: pd.DataFrame
    criteria: pd.Series
    tau_profile: pd.DataFrame | None = field(repr=False)
    """``loss`` is twice the drop in equation 5 from its maximum, at each ``tau``."""
    smooths: Mapping[str, pd.DataFrame] = field(repr=False)
    fitted: np.ndarray = field(repr=False)
    labels: Mapping[str, str] = field(repr=False)
    data: ModelData = field(repr=False)
    _fitted: Fitted = field(repr=False)


@one_thread()
def fit_geoadditive(
    survey: Survey,
    formula: str,
    *,
    kernel: str = "exponential",
    tau: float | str = "estimate",
    method: str = "pql",
    family: str = "binomial",
    trials: str | None = None,
    exposure: str | None = None,
    knots: int | str = "auto",
    units: str = "km",
    weighted: bool = True,
    cluster_effect: bool = False,
    restricted: bool = False,
) -> GeoadditiveFit:
    """Fit g(μ) = Xβ + smooths + S(s), where S has covariance σ² φ_τ (Muleia et al. 2020, equations 1–5).

    Args:
        tau: a number, ``estimate``, ``max`` (the largest distance) or ``kneib``.
        method: ``pql`` or ``laplace``.
        family: ``binomial`` (yes or no; or counts out of ``trials``) or ``poisson`` (per ``exposure``).
        knots: ``all`` locations; ``space_filling``, max(20, min(n/4, 150)) of them; a number; or ``auto``,
            which is all up to 1,000 locations.
        units: ``km``, or ``degrees`` as in the paper. Without a CRS, coordinates are used as given.
        weighted: use the survey's weights, scaled to mean 1.
        cluster_effect: add an independent random intercept for each location.
        restricted: estimate the variances by restricted, not plain, maximum likelihood.
    """
    require_choice("kernel", kernel, KERNELS)
    require_choice("method", method, ["pql", "laplace"])
    require_choice("units", units, ["km", "degrees"])
    data, size = _response(survey, formula, family, trials, exposure, weighted)
    rows, parsed = data.survey, data.design.formula
    weights = rows.weights(parsed.outcome) if weighted else np.ones(len(rows))
    used, location = np.unique(rows.design.location, return_inverse=True)
    points = rows.project(rows.locations[used], units=units)
    spatial = Field(kernel, points, _knots(points, knots, len(rows)))

    names = [*data.design.names, str(rows.x), str(rows.y)]
    if clash := [name for name in parsed.columns if find_column(rows.frame, name) in (rows.x, rows.y)]:
        raise InputError(f"Remove {some(clash)} from the formula: a linear trend in the coordinates is always added.")
    if np.linalg.matrix_rank(points - points.mean(axis=0)) < 2:
        raise InputError("The locations lie on one straight line, so no surface can be fitted. Check 'x' and 'y'.")
    fixed = np.column_stack([data.x, points[location]])
    standardise = np.diag(1 / np.r_[1, np.maximum(fixed[:, 1:].std(axis=0), 1e-300)])
    standardise[0, 1:] = -fixed[:, 1:].mean(axis=0) * np.diag(standardise)[1:]
    require_full_rank(fixed @ standardise, names)
    smooths = {name: Smooth(smoothed_values(rows, name)) for name in parsed.smooths}
    blocks = [fixed @ standardise, *(smooth.basis(smoothed_values(rows, name)) for name, smooth in smooths.items())]
    absent = (ABSENT, ABSENT)
    problem = Problem(
        family=family,
        y=data.y,
        weights=weights / weights.mean() * (size if family == "binomial" else 1),
        offset=np.log(size) if family == "poisson" else np.zeros(len(rows)),
        columns=np.hstack(blocks),
        owner=np.repeat([-1, *range(SMOOTHS, SMOOTHS + len(smooths))], [block.shape[1] for block in blocks]),
        location=location,
        field=spatial,
        bounds=np.array(
            [
                LOG_SD_BOUNDS,
                np.log(_tau_range(kernel, tau, points)),
                LOG_SD_BOUNDS if cluster_effect else absent,
                *[LOG_SD_BOUNDS] * len(smooths),
            ]
        ),
        restricted=restricted,
    )
    fit_glm(
        fixed - np.r_[np.zeros(len(names) - 2), points.mean(axis=0)],
        data.y,
        names,
        family,
        problem.weights,
        problem.offset,
    )  # refuses separation by name
    try:
        fitted = fit_pql(problem) if method == "pql" else fit_laplace(problem)
    except np.linalg.LinAlgError as error:
        raise InputError(
            f"The {kernel} kernel is numerically singular for these locations. Choose another, or a smaller tau."
        ) from error

    is_weighted = bool(np.ptp(weights) > 0)
    df, covariances = df_and_covariances(fitted, rows)
    errors = {
        kind: np.sqrt(np.diag(standardise @ v[: len(names), : len(names)] @ standardise.T))
        for kind, v in covariances.items()
    }
    chosen, freedom = (
        ("design", design_df(rows.design.cluster.to_numpy(), rows.cluster_strata)) if is_weighted else ("model", None)
    )
    table = wald_table(standardise @ fitted.solution.coefficients[: len(names)], errors[chosen], names, freedom)
    sd, searched = np.exp(fitted.theta), fitted.profile is not None
    at_bound = searched and bool(np.isclose(fitted.theta[TAU], problem.bounds[TAU], rtol=0, atol=1e-3).any())
    unit = ("km" if units == "km" else "degree") if rows.crs else "unit"
    return GeoadditiveFit(
        settings={
            "formula": str(parsed),
            "kernel": kernel,
            "tau": tau,
            "method": method,
            "family": family,
            "knots": len(spatial.knots),
            "units": units,
            "weighted": is_weighted,
            "cluster_effect": cluster_effect,
            "restricted": restricted,
        },
        warnings=(
            *data.warnings,
            *_warnings(fitted, at_bound, cluster_effect and rows.design.drop_duplicates().duplicated("cluster").any()),
        ),
        converged=fitted.converged,
        tau=np.nan if kernel == THIN_PLATE else float(sd[TAU]),
        tau_at_bound=at_bound,
        sigma_u=float(sd[SIGMA]),
        sigma_cluster=float(sd[CLUSTER]) * cluster_effect,
        coefficients=table.assign(model_std_error=errors["model"], design_std_error=errors["design"]),
        criteria=information_criteria(
            minus_twice_log_likelihood(problem, fitted.eta, size),
            deviance(family, data.y, fitted.eta, problem.weights),
            df,
            len(rows),
        ),
        tau_profile=(
            None
            if fitted.profile is None
            else pd.DataFrame({"tau": np.exp(fitted.profile[:, 0]), "loss": fitted.profile[:, 1]})
        ),
        smooths={
            name: smooth_curve(name, k, smooth, data, standardise, fitted, covariances["model"])
            for k, (name, smooth) in enumerate(smooths.items())
        },
        fitted=FAMILIES[family].mean(fitted.eta),
        labels=data.design.labels | {names[-2]: f"Eastwards, per {unit}", names[-1]: f"Northwards, per {unit}"},
        data=data,
        _fitted=fitted,
    )


def _response(
    survey: Survey, formula: str, family: str, trials: str | None, exposure: str | None, weighted: bool
) -> tuple[ModelData, np.ndarray]:
    """The rows, with ``y`` as a share or a count, and each row's trials or exposure."""
    require_choice("family", family, ["binomial", "poisson"])
    if (trials and family != "binomial") or (exposure and family != "poisson"):
        raise InputError("'trials' goes with the binomial family, and 'exposure' with the poisson.")
    parsed, y = parse_formula(formula), None
    if trials:
        n, k = whole_counts(survey.frame, trials, parsed.outcome)
        y = k / n.where(n > 0)
    elif family == "poisson":
        y = as_number(survey.frame, parsed.outcome)
        if (bad := (y < 0) | (y % 1 > 0)).any():
            raise InputError(f"'{parsed.outcome}' must hold counts, not {some(y[bad].unique())}.")
        y = y.where(as_number(survey.frame, exposure) > 0) if exposure else y
    data = model_data(survey, parsed, spatial=True, weighted=weighted, y=y)
    size = trials or exposure
    return data, as_number(data.survey.frame, size).to_numpy() if size else np.ones(len(data.y))


def _knots(points: np.ndarray, knots: int | str, n: int) -> np.ndarray:
    if isinstance(knots, str):
        require_choice("knots", knots, ["auto", "all", "space_filling"])
        everywhere = knots == "all" or (knots == "auto" and len(points) <= ALL_KNOTS_UP_TO)
        knots = len(points) if everywhere else max(20, min(n // 4, 150))
    size = min(knots, len(points))
    if size < 5:
        raise InputError(
            f"A surface needs at least 5 locations and knots; there are {count(len(points), 'location')} and {knots}"
            " knots."
        )
    if size > MAX_KNOTS or size * len(points) > MAX_BASIS_CELLS:
        raise InputError(
            f"{size:,} knots for {len(points):,} locations is beyond the limit of {MAX_KNOTS:,} knots and"
            f" {MAX_BASIS_CELLS:,} knots × locations. Use fewer 'knots'."
        )
    return points if size == len(points) else points[space_filling(points, size)]


def _tau_range(kernel: str, tau: float | str, points: np.ndarray) -> tuple[float, float]:
    if isinstance(tau, str):
        require_choice("tau", tau, ["estimate", "max", "kneib"])
    elif not 0 < tau < np.inf:
        raise InputError(f"tau must be a positive number, not {tau}.")
    if kernel == THIN_PLATE or tau == "max":
        tau = largest_distance(points)
    elif tau == "kneib":
        tau = kneib_tau(kernel, largest_distance(points))
    return tau_bounds(kernel, points) if isinstance(tau, str) else (tau, tau)


def _warnings(fitted: Fitted, at_bound: bool, spread_clusters: bool) -> list[str]:
    flat = fitted.theta[SIGMA] < np.log(0.02)
    found = {
        "The fit did not converge.": not fitted.converged,
        "The spatial variance is practically zero: only a linear trend remains, and the range means nothing.": flat,
        "The estimate of the range τ lies at a limit of its search, so the data do not determine it.": (
            at_bound and not flat
        ),
        "Some clusters span several locations; the cluster effect is one per location.": spread_clusters,
    }
    return [text for text, applies in found.items() if applies]
