"""What follows from a converged fit: degrees of freedom, standard errors, criteria and smooth curves."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaln

from prevatlas.data.survey import Survey
from prevatlas.methods.design import design_covariance, design_df
from prevatlas.methods.geoadditive.prepare import Prepared
from prevatlas.methods.geoadditive.working import SMOOTHS, Fitted
from prevatlas.methods.glm import deviance
from prevatlas.methods.results import wald_table

_LEAST_UNSHRUNK = 1e-3
_CURVE_POINTS = 80


class Uncertainty(NamedTuple):
    """The trace of the hat matrix, and the coefficients' covariance under the model and under the design."""

    df: float
    model: np.ndarray
    design: np.ndarray


def uncertainty_of(fitted: Fitted, survey: Survey) -> Uncertainty:
    """Find the fit's degrees of freedom and its two covariances.

    The design-based one is a sandwich of cluster scores. Their residuals are first freed of the shrinkage
    that fitting a location's own effect causes, and the variance due to the random effects is added.
    """
    working = fitted.working
    solution = fitted.solution
    bread = np.linalg.inv(solution.information)
    noise = 1 / working.totals
    solved = solution.solved_means[:, :-1]
    from_sampling = solved.T @ (solved * noise[:, None])

    # The share of each location's noise that stays in its residual, once its own effect is fitted.
    unshrunk = noise * solution.factored.inverse_diagonal()
    df = len(noise) - unshrunk.sum() + np.sum(bread * (working.within[:-1, :-1] + from_sampling))
    # Fitting the coefficients takes a little more of it.
    unshrunk = np.maximum(unshrunk - noise * np.vecdot(solved @ bread, solved), _LEAST_UNSHRUNK)

    location_influence = solved * (noise / np.sqrt(unshrunk))[:, None]
    influence = working.centred[:, :-1] + location_influence[fitted.problem.location]
    scores = influence * (working.weights * working.residuals)[:, None]
    meat = design_covariance(scores, survey.design.cluster.to_numpy(), survey.cluster_strata)
    meat += working.means[:, :-1].T @ solved - from_sampling + np.diag(solution.penalty)  # the random effects' part
    return Uncertainty(float(df), model=bread, design=bread @ meat @ bread)


def coefficient_table(model: Prepared, fitted: Fitted, uncertainty: Uncertainty) -> pd.DataFrame:
    """The fixed effects in their own units. Intervals are design-based for a weighted fit, and else model-based."""
    names = list(model.labels)
    fixed = slice(len(names))

    def std_errors(covariance: np.ndarray) -> np.ndarray:
        return np.sqrt(np.diag(model.standardise @ covariance[fixed, fixed] @ model.standardise.T))

    estimates = model.standardise @ fitted.solution.coefficients[fixed]
    model_errors = std_errors(uncertainty.model)
    # A penalised effect has no residuals to go by, so its error is at least the model's.
    design_errors = np.maximum(std_errors(uncertainty.design), model_errors * model.penalised)
    if model.weighted:
        survey = model.data.survey
        df = design_df(survey.design.cluster.to_numpy(), survey.cluster_strata)
        table = wald_table(estimates, design_errors, names, df)
    else:
        table = wald_table(estimates, model_errors, names)
    return table.assign(
        model_std_error=model_errors, design_std_error=design_errors, penalised=model.penalised, withheld=model.withheld
    )


def information_criteria(model: Prepared, eta: np.ndarray, df: float) -> pd.Series:
    """The deviance, the degrees of freedom, and the criteria that weigh the fit against them."""
    problem = model.problem
    y = problem.y
    if problem.family == "poisson":
        constant = -gammaln(y + 1)
    else:
        trials = model.size
        constant = (gammaln(trials + 1) - gammaln(trials * y + 1) - gammaln(trials * (1 - y) + 1)) / trials
    # This is −2 log-likelihood, which for a yes-or-no outcome is the deviance.
    misfit = -2 * problem.weights @ (problem.distribution.log_likelihood(y, eta) + constant)
    n = len(y)
    spare = n - df - 1 if n - df > 2 else np.nan
    aic = misfit + 2 * df
    return pd.Series(
        {
            "deviance": deviance(problem.family, y, eta, problem.weights),
            "df": df,
            "aic": aic,
            "aicc": aic + 2 * df * (df + 1) / spare,
            "bic": misfit + df * np.log(n),
            "aicc_as_published": misfit + 2 * (df + 1) / (spare - 1),
        }
    )


def smooth_curves(model: Prepared, fitted: Fitted, covariance: np.ndarray) -> dict[str, pd.DataFrame]:
    """Each smooth with its linear part, over its covariate's range, centred on its mean over the sample."""
    curves = {}
    for owner, (name, smooth) in enumerate(model.smooths.items(), start=SMOOTHS):
        grid = np.linspace(smooth.knots[0], smooth.knots[-1], _CURVE_POINTS)
        linear = _linear_column(model, name)
        rows = np.zeros((len(grid), len(covariance)))
        rows[:, linear] = (grid - smooth.values.mean()) * model.standardise[linear, linear]
        rows[:, model.problem.owner == owner] = smooth.basis(grid) - smooth.basis(smooth.values).mean(axis=0)
        std_errors = np.sqrt(np.vecdot(rows @ covariance, rows))
        table = wald_table(rows @ fitted.solution.coefficients, std_errors, pd.Index(grid, name=name))
        curves[name] = table.drop(columns="p_value")
    return curves


def _linear_column(model: Prepared, name: str) -> int:
    """The position of the straight line of ``s(name)`` among the fixed effects."""
    first_factors = [parts[0][0] if parts else None for parts in model.data.design.columns]
    return next(
        position
        for position, factor in enumerate(first_factors)
        if factor and factor.column == name and factor.transform == "s"
    )
