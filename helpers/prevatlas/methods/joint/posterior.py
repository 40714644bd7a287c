"""From a Gaussian model to draws of its hyperparameters θ, and to its leave-one-out table.

The chains need a proposal that is close to the posterior, and learning one takes thousands of evaluations. So it is
learnt from the model's fast approximation, and only then adjusted to the exact posterior. On a large map even that
would be slow. There the approximation is corrected by a regression on a few exact values, and stands in for the
posterior throughout the warm-up. The chains always accept or refuse on the exact posterior.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import expit

from prevatlas.data.areas import AreaData
from prevatlas.methods.joint.convergence import convergence_table, is_long_enough
from prevatlas.methods.joint.gaussian import MAX_COORDINATE, GaussianModel
from prevatlas.methods.joint.proposals import QUICK_ROUND, LogDensity, Mixture, Screened, warm_up, wide_proposal
from prevatlas.methods.joint.sampler import Chains, quick_effective_size
from prevatlas.methods.threads import one_thread

LARGE_MAP = 200
_SMALL_MAP = 50
_MOST_THINNING = 32
_POINTS_PER_COORDINATE = 20  # exact values in each round of correction
_MOST_CORRECTIONS = 15
_NEAR_THE_PEAK = 8  # in log density
_TOLERATED_ERROR = 0.4  # the spread of a stand-in's error in log density


def first_proposal(model: GaussianModel) -> Mixture:
    """Give the wide proposal from which a warm-up starts."""
    return wide_proposal(model.rough_centre(), 2.0)


def _learn_proposal(model: GaussianModel, draws: int, rng: np.random.Generator) -> Mixture | Screened:
    """Learn a distribution close to the posterior, with more effort the more ``draws`` it has to serve."""
    is_large = model.icar.size > LARGE_MAP
    if is_large and model.is_slow:
        return _learn_from_stand_in(model, rng)
    effort = 1000 if is_large else max(2 * min(draws, 1500) // 3, 100)
    rounds = [1000, 2 * effort, 3 * effort, 4 * effort]
    mixture = warm_up(model.approximation().log_posterior, first_proposal(model), rounds, rng)
    if not model.is_slow:  # the approximation is then the model itself
        return mixture
    points = max(400, 2 * draws // 3)
    return warm_up(model.log_posterior, mixture, [points, points], rng)


def _learn_from_stand_in(model: GaussianModel, rng: np.random.Generator) -> Screened:
    """Learn a proposal from few exact values, by correcting the approximation until it predicts new ones well."""
    mode = model.mode(model.rough_centre())
    approximation = model.approximation_near(mode, rng).log_posterior
    mixture = warm_up(approximation, wide_proposal(mode, 1.0), [QUICK_ROUND], rng)
    stand_in: LogDensity = approximation
    points = np.empty((0, model.coordinates))
    exact = np.empty(0)
    for _ in range(_MOST_CORRECTIONS):
        new_points = mixture.draw(_POINTS_PER_COORDINATE * model.coordinates, rng)
        new_exact = model.log_posterior(new_points)
        near = new_exact > new_exact.max() - _NEAR_THE_PEAK
        errors = new_exact[near] - stand_in(new_points[near])
        points = np.vstack([points, new_points])
        exact = np.append(exact, new_exact)
        stand_in = _corrected(model, approximation, points, exact)
        if near.mean() > 0.5 and errors.std() < _TOLERATED_ERROR:
            break
        mixture = warm_up(stand_in, mixture, [QUICK_ROUND], rng)
    return Screened(warm_up(stand_in, mixture, [1500], rng), stand_in, rng)


def _corrected(model: GaussianModel, approximation: LogDensity, points: np.ndarray, exact: np.ndarray) -> LogDensity:
    """Add to the approximation a quadratic in the variances, fitted to its error at points with ``exact`` values."""

    def quadratic_terms(theta: np.ndarray) -> np.ndarray:
        log_variances, logits = np.split(theta, [model.log_variances], axis=1)
        variances = np.exp(np.minimum(log_variances, MAX_COORDINATE))
        linear = np.column_stack([np.ones(len(theta)), variances, expit(logits)])
        first, second = np.triu_indices(linear.shape[1])
        return linear[:, first] * linear[:, second]

    usable = np.isfinite(exact + approximation(points))
    points = points[usable]
    exact = exact[usable]
    errors = exact - approximation(points)
    weights = 1 / (1 + (exact.max() - exact) / 5) ** 2  # points near the peak matter most
    design = quadratic_terms(points) * weights[:, None]
    column_sizes = np.linalg.norm(design, axis=0)
    coefficients = np.linalg.lstsq(design / column_sizes, errors * weights)[0] / column_sizes

    # Far beyond the errors that the latest round saw, the quadratic is not trusted.
    low, high = np.quantile(errors[-_POINTS_PER_COORDINATE * model.coordinates :], [0.05, 0.95])
    floor = 2 * low - high - 3
    ceiling = 2 * high - low + 3
    return lambda theta: approximation(theta) + np.clip(quadratic_terms(theta) @ coefficients, floor, ceiling)


def _least_thinning(model: GaussianModel) -> int:
    """Choose the thinning to start with. It pays where a step of the chain costs less than a draw of the areas."""
    if not model.is_slow:
        return 8
    return 2 if model.icar.size <= _SMALL_MAP else 1


def sample(model: GaussianModel, chains: int, draws: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Yield ``chains * draws`` rows of θ, one chain after another.

    The chains double in length, and are thinned twice as much, until they have mixed. They double again each time
    that the caller asks for another sample. The longest chains are yielded whether they have mixed or not.
    """
    sampler = Chains(model.log_posterior, _learn_proposal(model, draws, rng), chains, rng)
    states = np.empty((chains, 0, model.coordinates))
    thinning = _least_thinning(model)
    while thinning <= _MOST_THINNING:
        more = sampler.advance(thinning * draws - states.shape[1])
        states = np.concatenate([states, more], axis=1)
        theta = states[:, ::thinning].reshape(chains * draws, -1)
        if thinning == _MOST_THINNING or _has_mixed(model, theta, chains):
            yield theta
        thinning *= 2


def _has_mixed(model: GaussianModel, theta: np.ndarray, chains: int) -> bool:
    """Say whether the hyperparameters have mixed. A quick test comes first, to spare the full diagnostics."""
    if quick_effective_size(theta) <= len(theta) / 5:
        return False
    return is_long_enough(convergence_table(model.unpack(theta).named, chains), len(theta))


@one_thread()
def leave_one_out(model: GaussianModel, theta: np.ndarray, data: AreaData) -> pd.DataFrame:
    """Tabulate ``log_cpo``, ``pit`` and ``effective_draws``, by source and area."""
    names = data.boundaries.names
    # One of many areas barely moves the hyperparameters, so a large map needs few draws.
    enough = max(200, 100_000 // len(names))
    step = max(1, len(theta) // enough)
    values = model.leave_one_out(theta[::step]).T.reshape(-1, 3)
    index = pd.MultiIndex.from_product([list(data.rates), names], names=["source", "area"])
    return pd.DataFrame(values, index, ["log_cpo", "pit", "effective_draws"]).dropna()
