"""Comparing kernels, and testing the surface on places it has not seen."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from prevatlas.data.survey import Survey
from prevatlas.errors import InputError
from prevatlas.methods.geoadditive.fit import GeoadditiveFit, fit_geoadditive
from prevatlas.methods.geoadditive.kernels import THIN_PLATE, space_filling
from prevatlas.methods.geoadditive.posterior import posterior_of
from prevatlas.methods.geoadditive.prepare import ALL_KNOTS_UP_TO
from prevatlas.methods.geoadditive.scoring import solve
from prevatlas.methods.geoadditive.solver import Problem
from prevatlas.methods.glm import FAMILIES
from prevatlas.methods.results import wald_table
from prevatlas.methods.separation import FiniteFit, fit_finite
from prevatlas.methods.terms.formula import formula_of, parse_formula
from prevatlas.methods.threads import in_parallel, one_thread

SCENARIOS = {"no_covariates": "estimate", "estimated": "estimate", "max_distance": "max"}
Comparison = Mapping[tuple[str, str], GeoadditiveFit | str]


def compare_kernels(survey: Survey, formula: str, kernels: Sequence[str], **options: Any) -> Comparison:
    """The paper's three scenarios under each kernel. A fit that fails is its reason, in words.

    Pass the rows of a fit with covariates (``fit.data.survey``), so that all scenarios share them. Above 1,000
    locations, every kernel is fitted on the same knots: the lattice, which only the exponential kernel has, would win
    by its resolution alone.

    Args:
        survey, formula: as for ``fit_geoadditive``, which also takes the other options.
        kernels: those to compare.

    >>> list(pa.compare_kernels(villages, "positive ~ residence", ["gaussian"]))[-1]
    ('max_distance', 'gaussian')
    """
    bare = formula_of(parse_formula(formula).outcome, [])
    if options.get("knots", "auto") in ("auto", "lattice") and set(kernels) != {"exponential"}:
        is_large = survey.design.location[survey.design.location >= 0].nunique() > ALL_KNOTS_UP_TO
        options["knots"] = "space_filling" if is_large else "auto"

    def attempt(key: tuple[str, str]) -> GeoadditiveFit | str:
        try:
            fit = fit_geoadditive(
                survey, bare if key[0] == "no_covariates" else formula, kernel=key[1], tau=SCENARIOS[key[0]], **options
            )
        except InputError as error:
            return str(error)
        return fit if fit.converged else "It did not converge."

    keys = [(s, kernel) for s in SCENARIOS for kernel in kernels if (s, kernel) != ("max_distance", THIN_PLATE)]
    return dict(zip(keys, in_parallel(attempt, keys, "Kernels", most=2), strict=True))


def comparison_table(fits: Comparison) -> pd.DataFrame:
    """The paper's Table 3."""
    rows = [
        {"failure": fit}
        if isinstance(fit, str)
        else {**fit.criteria, "tau": fit.tau, "tau_at_bound": fit.tau_at_bound, "sigma_u": fit.sigma_u}
        for fit in fits.values()
    ]
    columns = ["aic", "aicc", "bic", "aicc_as_published", "deviance", "df", "tau", "tau_at_bound", "sigma_u", "failure"]
    return pd.DataFrame(rows, pd.MultiIndex.from_tuples(list(fits), names=["scenario", "kernel"])).reindex(
        columns=columns
    )


def _without_space(fit: GeoadditiveFit, rows: np.ndarray | slice = slice(None)) -> FiniteFit:
    problem = fit._fitted.working.problem
    return fit_finite(fit.data.x[rows], problem.y[rows], problem.family, problem.weights[rows], problem.offset[rows])


def non_spatial(fit: GeoadditiveFit) -> tuple[pd.DataFrame, np.ndarray]:
    """The plain regression on the same rows: coefficients with model-based errors, and fitted values."""
    plain = _without_space(fit)
    table = wald_table(plain.coefficients, np.sqrt(np.diag(plain.covariance)), fit.data.design.names)
    return table, FAMILIES[fit.settings["family"]].mean(plain.eta)


def spatial_folds(points: np.ndarray, folds: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Each location's fold and block: compact blocks, four to a fold, dealt at random."""
    centres = points[space_filling(points, 4 * folds)]
    block = KDTree(centres).query(points)[1]
    return np.random.default_rng(seed).permutation(len(centres))[block] % folds, block


def _held_out(fit: GeoadditiveFit, fold: np.ndarray) -> np.ndarray:
    """Each row's prediction from the other folds, with the surface and without."""
    problem, predicted = fit._fitted.working.problem, np.empty((2, len(fold)))
    for held in (fold == k for k in np.unique(fold)):
        plain = _without_space(fit, ~held)
        posterior = posterior_of(solve(problem.with_prior(plain.precision, fit.data.x).rows(~held)))
        places, place = np.unique(problem.location[held], return_inverse=True)
        surface = posterior.surface(problem.field.points[places])[place]
        predicted[0, held] = posterior.average(
            problem.offset[held] + problem.columns[held] @ posterior.coefficients + surface
        )
        predicted[1, held] = FAMILIES[problem.family].mean(problem.offset[held] + fit.data.x[held] @ plain.coefficients)
    return predicted


@one_thread()
def cross_validate(
    fit: GeoadditiveFit, folds: int = 5, seed: int = 1, *, against: GeoadditiveFit | None = None
) -> tuple[pd.DataFrame, pd.Series]:
    """Predict whole blocks of the map from the rest, refitting all parameters by PQL.

    Gives each row's held-out prediction under the ``spatial`` and ``non_spatial`` models, and the spatial
    model's gain in log score per row, with an interval from the spread between blocks.

    Args:
        fit: from ``fit_geoadditive``.
        folds, seed: how the blocks are dealt.
        against: another fit to the same rows, to measure the gain against in place of the non-spatial model.

    >>> held_out, gain = pa.cross_validate(pa.fit_geoadditive(villages, "positive ~ 1"), folds=3)
    >>> bool(gain.estimate > 0)
    True
    """
    problem: Problem = fit._fitted.working.problem
    fold, block = (values[problem.location] for values in spatial_folds(problem.field.points, folds, seed))
    if against and not (
        np.array_equal(against.data.y, fit.data.y) and np.array_equal(against._model.problem.location, problem.location)
    ):
        raise InputError("The two fits have different rows. Fit the second to the first's data.survey.")
    family, predicted = FAMILIES[problem.family], _held_out(fit, fold)
    table = pd.DataFrame({"spatial": predicted[0], "non_spatial": predicted[1]})
    if against:
        table["against"] = predicted[1] = _held_out(against, fold)[0]
    bounded = np.maximum(predicted, 1e-9)
    eta = np.log(bounded) if problem.family == "poisson" else np.log(bounded / np.maximum(1 - predicted, 1e-9))
    gain = family.log_likelihood(problem.y, eta[0]) - family.log_likelihood(problem.y, eta[1])
    mean = np.average(gain, weights=problem.weights)
    totals = np.bincount(block, problem.weights * (gain - mean)) / problem.weights.sum()
    summary = wald_table(np.array([mean]), np.sqrt([len(totals) * totals.var(ddof=1)]), ["gain"], len(totals) - 1)
    return table, summary.iloc[0]


def variogram(fit: GeoadditiveFit, bins: int = 12) -> pd.DataFrame:
    """Semivariance of the locations' standardised residuals, up to a third of the largest distance."""
    problem = fit._fitted.working.problem
    chosen = np.unique(np.linspace(0, len(problem.field.points) - 1, 2000).astype(int))
    distance = pdist(problem.field.points[chosen])
    near = distance <= max(distance.max() / 3, np.quantile(distance, 0.1))
    table = {"distance": distance[near]}
    for name, eta in {"non_spatial": _without_space(fit).eta, "spatial": fit._fitted.eta}.items():
        slope, curvature = FAMILIES[problem.family].derivatives(problem.y, eta)
        weights = problem.weights**2 if fit.settings["weighted"] and set(problem.y) <= {0, 1} else problem.weights
        z = np.bincount(problem.location, problem.weights * slope) / np.sqrt(
            np.bincount(problem.location, weights * curvature)
        )
        table[name] = pdist(z[chosen, None], "sqeuclidean")[near] / 2
    grouped = pd.DataFrame(table).groupby(np.ceil(bins * np.sqrt(distance[near] / distance[near].max())))
    return grouped.mean().assign(pairs=grouped.size()).query("pairs >= 30").reset_index(drop=True)
