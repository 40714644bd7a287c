"""What follows from a converged fit: degrees of freedom, standard errors, criteria and smooth curves."""

import numpy as np
import pandas as pd
from scipy.special import gammaln

from prevatlas.data.survey import Survey
from prevatlas.errors import InputError
from prevatlas.files.columns import as_number
from prevatlas.methods.design import design_covariance
from prevatlas.methods.geoadditive.kernels import Smooth
from prevatlas.methods.geoadditive.solver import SMOOTHS, Fitted, Problem
from prevatlas.methods.glm import FAMILIES
from prevatlas.methods.results import wald_table
from prevatlas.methods.terms.model_data import ModelData


def smoothed_values(survey: Survey, name: str) -> np.ndarray:
    values = as_number(survey.frame, name)
    if values.nunique() < 5:
        raise InputError(f"s({name}) needs at least 5 distinct values. Use {name} or C({name}).")
    return values.to_numpy()


def df_and_covariances(fitted: Fitted, survey: Survey) -> tuple[float, dict[str, np.ndarray]]:
    """The hat matrix's trace, and the coefficients' covariance under the model and under the design.

    The design-based one is a sandwich of cluster scores. Their residuals are first freed of the shrinkage
    that fitting a location's own effect causes, and the variance due to the random effects is added.
    """
    working, solution = fitted.working, fitted.solution
    location, noise = working.problem.location, 1 / working.totals
    bread, solved = np.linalg.inv(solution.information), solution.solved_means[:, :-1]
    unshrunk = noise * solution.factored.inverse_diagonal()
    sampling = solved.T @ (solved * noise[:, None])
    df = len(noise) - unshrunk.sum() + np.sum(bread * (working.within[:-1, :-1] + sampling))
    left = np.maximum(unshrunk - noise * np.vecdot(solved @ bread, solved), 1e-3)
    influence = working.centred[:, :-1] + (solved * (noise / np.sqrt(left))[:, None])[location]
    scores = influence * (working.weights * working.residuals)[:, None]
    meat = design_covariance(scores, survey.design.cluster.to_numpy(), survey.cluster_strata)
    meat += working.means[:, :-1].T @ solved - sampling + np.diag(solution.penalty)
    return float(df), {"model": bread, "design": bread @ meat @ bread}


def minus_twice_log_likelihood(problem: Problem, eta: np.ndarray, size: np.ndarray) -> float:
    y = problem.y
    constant = (
        -gammaln(y + 1)
        if problem.family == "poisson"
        else (gammaln(size + 1) - gammaln(size * y + 1) - gammaln(size * (1 - y) + 1)) / size
    )
    return float(-2 * problem.weights @ (FAMILIES[problem.family].log_likelihood(y, eta) + constant))


def information_criteria(misfit: float, residual_deviance: float, df: float, n: int) -> pd.Series:
    """``misfit`` is −2 log-likelihood, which for a yes-or-no outcome is the deviance."""
    spare = n - df - 1 if n - df > 2 else np.nan
    return pd.Series(
        {
            "deviance": residual_deviance,
            "df": df,
            "aic": misfit + 2 * df,
            "aicc": misfit + 2 * df + 2 * df * (df + 1) / spare,
            "bic": misfit + df * np.log(n),
            "aicc_as_published": misfit + 2 * (df + 1) / (spare - 1),
        }
    )


def smooth_curve(
    name: str, k: int, smooth: Smooth, data: ModelData, standardise: np.ndarray, fitted: Fitted, covariance: np.ndarray
) -> pd.DataFrame:
    """A smooth with its linear part, centred on its mean over the sample."""
    owner = fitted.working.problem.owner
    values, grid = smoothed_values(data.survey, name), np.linspace(smooth.knots[0], smooth.knots[-1], 80)
    linear = next(
        j
        for j, parts in enumerate(data.design.columns)
        if parts and parts[0][0].column == name and parts[0][0].transform == "s"
    )
    rows = np.zeros((len(grid), len(owner)))
    rows[:, linear] = (grid - values.mean()) * standardise[linear, linear]
    rows[:, owner == SMOOTHS + k] = smooth.basis(grid) - smooth.basis(values).mean(axis=0)
    return wald_table(
        rows @ fitted.solution.coefficients, np.sqrt(np.vecdot(rows @ covariance, rows)), pd.Index(grid, name=name)
    ).drop(columns="p_value")
