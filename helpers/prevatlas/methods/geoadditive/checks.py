"""Comparing kernels, and testing the surface on places it has not seen.

Neighbouring places are alike, so a place that is left out alone is too easy to predict. Cross-validation therefore
leaves out whole blocks of the map. The variogram shows whether the residuals of near places are still alike.
"""

from collections.abc import Mapping, Sequence
from itertools import product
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
from prevatlas.methods.geoadditive.working import Problem
from prevatlas.methods.results import wald_table
from prevatlas.methods.separation import FiniteFit, fit_finite
from prevatlas.methods.terms.formula import formula_of, parse_formula
from prevatlas.methods.threads import in_parallel, one_thread

SCENARIOS = {"no_covariates": "estimate", "estimated": "estimate", "max_distance": "max"}
"""The paper's three scenarios, each with its rule for τ."""
Comparison = Mapping[tuple[str, str], GeoadditiveFit | str]
_BLOCKS_PER_FOLD = 4
_LEAST_PREDICTION = 1e-9
_VARIOGRAM_LOCATIONS = 2000
_FEWEST_PAIRS = 30


def compare_kernels(survey: Survey, formula: str, kernels: Sequence[str], **options: Any) -> Comparison:
    """Fit the paper's three scenarios under each kernel.

    The scenarios are ``no_covariates``; ``estimated``, with the covariates and an estimated range; and
    ``max_distance``, with the range fixed at the largest distance.

    Above 1,000 locations, every kernel is fitted on the same knots: the lattice, which only the exponential kernel has,
    would win by its resolution alone.

    Args:
        survey: the rows of a fit with covariates (``fit.data.survey``), so that all scenarios share them.
        formula: as for ``fit_geoadditive``.
        kernels: the names of those to compare.
        **options: the other options of ``fit_geoadditive``, apart from ``kernel`` and ``tau``.

    Returns:
        The fit for each pair of scenario and kernel. In place of a fit that failed stands the reason, in words.

    Examples:
        >>> import prevatlas as pa
        >>> table = pa.read_table("sample:simulated_villages")
        >>> villages = pa.Survey(table, x="longitude", y="latitude", crs=4326)
        >>> fits = pa.compare_kernels(villages, "positive ~ residence", ["gaussian"], trials="tested")
        >>> list(fits)
        [('no_covariates', 'gaussian'), ('estimated', 'gaussian'), ('max_distance', 'gaussian')]
    """
    without_covariates = formula_of(parse_formula(formula).outcome, [])
    if options.get("knots", "auto") in ("auto", "lattice") and set(kernels) != {"exponential"}:
        location = survey.design.location
        is_large = location[location >= 0].nunique() > ALL_KNOTS_UP_TO
        options["knots"] = "space_filling" if is_large else "auto"

    def attempt(case: tuple[str, str]) -> GeoadditiveFit | str:
        scenario, kernel = case
        terms = without_covariates if scenario == "no_covariates" else formula
        try:
            fit = fit_geoadditive(survey, terms, kernel=kernel, tau=SCENARIOS[scenario], **options)
        except InputError as error:
            return str(error)
        return fit if fit.converged else "It did not converge."

    cases = [case for case in product(SCENARIOS, kernels) if case != ("max_distance", THIN_PLATE)]
    return dict(zip(cases, in_parallel(attempt, cases, "Kernels", most=2), strict=True))


def comparison_table(fits: Comparison) -> pd.DataFrame:
    """The paper's Table 3: the criteria and parameters of each fit, or the reason for its failure."""
    rows: list[dict[str, Any]] = []
    for fit in fits.values():
        if isinstance(fit, str):
            rows.append({"failure": fit})
        else:
            rows.append(dict(fit.criteria, tau=fit.tau, tau_at_bound=fit.tau_at_bound, sigma_u=fit.sigma_u))
    index = pd.MultiIndex.from_tuples(list(fits), names=["scenario", "kernel"])
    columns = ["aic", "aicc", "bic", "aicc_as_published", "deviance", "df", "tau", "tau_at_bound", "sigma_u", "failure"]
    return pd.DataFrame(rows, index).reindex(columns=columns)


def _without_space(fit: GeoadditiveFit, rows: np.ndarray | slice = slice(None)) -> FiniteFit:
    """Regress on the fit's covariates alone, in these rows."""
    problem = fit._model.problem
    return fit_finite(fit.data.x[rows], problem.y[rows], problem.family, problem.weights[rows], problem.offset[rows])


def non_spatial(fit: GeoadditiveFit) -> tuple[pd.DataFrame, np.ndarray]:
    """Fit the same regression to the same rows without the surface, to see what the surface adds.

    Args:
        fit: from ``fit_geoadditive``.

    Returns:
        The coefficients with model-based errors, and each row's fitted value.

    Examples:
        >>> import prevatlas as pa
        >>> table = pa.read_table("sample:simulated_villages")
        >>> villages = pa.Survey(table, x="longitude", y="latitude", crs=4326)
        >>> coefficients, fitted = pa.non_spatial(pa.fit_geoadditive(villages, "positive ~ 1", trials="tested"))
        >>> list(coefficients.index)
        ['Intercept']
    """
    plain = _without_space(fit)
    table = wald_table(plain.coefficients, np.sqrt(np.diag(plain.covariance)), fit.data.design.names)
    return table, fit._model.problem.distribution.mean(plain.eta)


def spatial_folds(points: np.ndarray, folds: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Each location's fold and block. The blocks are compact, and are dealt at random, four to a fold."""
    centres = points[space_filling(points, _BLOCKS_PER_FOLD * folds)]
    _, block = KDTree(centres).query(points)
    fold_of_block = np.random.default_rng(seed).permutation(len(centres)) % folds
    return fold_of_block[block], block


def _held_out(fit: GeoadditiveFit, fold: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's prediction from the other folds, with the surface and without."""
    problem = fit._model.problem
    with_surface = np.empty(len(fold))
    without_surface = np.empty(len(fold))
    for k in np.unique(fold):
        held = fold == k
        offset = problem.offset[held]
        plain = _without_space(fit, ~held)
        without_surface[held] = problem.distribution.mean(offset + fit.data.x[held] @ plain.coefficients)

        training = problem.with_prior(plain.precision, fit.data.x).rows(~held)
        posterior = posterior_of(solve(training))
        used, place = np.unique(problem.location[held], return_inverse=True)
        surface = posterior.surface(problem.field.points[used])[place]
        with_surface[held] = posterior.average(offset + problem.columns[held] @ posterior.coefficients + surface)
    return with_surface, without_surface


def _log_score(problem: Problem, predicted: np.ndarray) -> np.ndarray:
    """The log-likelihood of each row's outcome under its prediction."""
    rate_or_odds = np.maximum(predicted, _LEAST_PREDICTION)
    if problem.family == "binomial":
        rate_or_odds /= np.maximum(1 - predicted, _LEAST_PREDICTION)
    return problem.distribution.log_likelihood(problem.y, np.log(rate_or_odds))


@one_thread()
def cross_validate(
    fit: GeoadditiveFit, folds: int = 5, seed: int = 1, *, against: GeoadditiveFit | None = None
) -> tuple[pd.DataFrame, pd.Series]:
    """Predict whole blocks of the map from the rest, refitting all parameters by PQL.

    Args:
        fit: from ``fit_geoadditive``.
        folds: the number of groups into which the blocks are dealt. Each is left out in turn.
        seed: the same seed deals the blocks in the same way.
        against: another fit to the same rows, to measure the gain against in place of the non-spatial model.

    Returns:
        A table of each row's held-out prediction under the ``spatial`` and ``non_spatial`` models, and under
        ``against`` if that is given; and the spatial model's gain in log score per row, with an interval from the
        spread between blocks. A gain above zero means that it predicts better.

    Examples:
        >>> import prevatlas as pa
        >>> table = pa.read_table("sample:simulated_villages")
        >>> villages = pa.Survey(table, x="longitude", y="latitude", crs=4326)
        >>> fit = pa.fit_geoadditive(villages, "positive ~ 1", trials="tested")
        >>> held_out, gain = pa.cross_validate(fit, folds=3)
        >>> bool(gain.estimate > 0)
        True
    """
    if folds < 2:
        raise InputError(f"Cross-validation needs at least 2 'folds', not {folds}.")
    problem = fit._model.problem
    fold, block = spatial_folds(problem.field.points, folds, seed)
    if against and not _have_same_rows(problem, against._model.problem):
        raise InputError("The two fits have different rows. Fit the second to the first's data.survey.")
    spatial, rival = _held_out(fit, fold[problem.location])
    table = pd.DataFrame({"spatial": spatial, "non_spatial": rival})
    if against:
        rival, _ = _held_out(against, fold[problem.location])
        table["against"] = rival

    gains = _log_score(problem, spatial) - _log_score(problem, rival)
    mean_gain = np.average(gains, weights=problem.weights)
    by_block = np.bincount(block[problem.location], problem.weights * (gains - mean_gain)) / problem.weights.sum()
    variance = len(by_block) * by_block.var(ddof=1)
    summary = wald_table(np.array([mean_gain]), np.sqrt([variance]), ["gain"], df=len(by_block) - 1)
    return table, summary.iloc[0]


def _have_same_rows(first: Problem, second: Problem) -> bool:
    return np.array_equal(first.y, second.y) and np.array_equal(first.location, second.location)


def variogram(fit: GeoadditiveFit, bins: int = 12) -> pd.DataFrame:
    """The semivariance of the locations' standardised residuals, up to a third of the largest distance."""
    points = fit._model.problem.field.points
    chosen = np.unique(np.linspace(0, len(points) - 1, _VARIOGRAM_LOCATIONS).astype(int))
    distance = pdist(points[chosen])
    is_near = distance <= max(distance.max() / 3, np.quantile(distance, 0.1))
    distance = distance[is_near]
    pairs = pd.DataFrame({"distance": distance})
    for name, eta in {"non_spatial": _without_space(fit).eta, "spatial": fit._fitted.eta}.items():
        residuals = _location_residuals(fit, eta)
        pairs[name] = pdist(residuals[chosen, None], "sqeuclidean")[is_near] / 2
    binned = pairs.groupby(np.ceil(bins * np.sqrt(distance / distance.max())))  # narrower bins at short distances
    table = binned.mean().assign(pairs=binned.size())
    return table[table.pairs >= _FEWEST_PAIRS].reset_index(drop=True)


def _location_residuals(fit: GeoadditiveFit, eta: np.ndarray) -> np.ndarray:
    """Each location's total residual, divided by its standard deviation."""
    problem = fit._model.problem
    residual, variance = problem.distribution.derivatives(problem.y, eta)
    # A person's survey weight enters a variance squared. A number of trials does not.
    are_weighted_people = fit.settings["weighted"] and set(problem.y) <= {0, 1}
    variance_weights = problem.weights**2 if are_weighted_people else problem.weights
    totals = np.bincount(problem.location, problem.weights * residual)
    return totals / np.sqrt(np.bincount(problem.location, variance_weights * variance))
