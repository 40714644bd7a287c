"""From a model to draws of its hyperparameters, and to its leave-one-out checks."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import expit

from prevatlas.data.areas import AreaData
from prevatlas.methods.joint.convergence import convergence_table, is_long_enough
from prevatlas.methods.joint.model import GaussianModel
from prevatlas.methods.joint.sampler import Chains, LogDensity, Mixture, Screened, moving_draws, warm_up, wide_proposal
from prevatlas.methods.joint.solvers import BandedSolver
from prevatlas.methods.threads import one_thread

LARGE_MAP = 200
_ROUND = 20
_THINNING = (1, 2, 4, 8, 16, 32)


def _corrected(model: GaussianModel, likeness: LogDensity, points: np.ndarray, exact: np.ndarray) -> LogDensity:
    """The likeness, plus a quadratic in the variances that is fitted to its error at these points."""

    def features(theta: np.ndarray) -> np.ndarray:
        k = model.log_variances
        values = np.column_stack([np.ones(len(theta)), np.exp(np.minimum(theta[:, :k], 30)), expit(theta[:, k:])])
        first, second = np.triu_indices(values.shape[1])
        return values[:, first] * values[:, second]

    usable = np.isfinite(exact + likeness(points))
    points, exact = points[usable], exact[usable]
    error, weights = exact - likeness(points), 1 / (1 + (exact.max() - exact) / 5) ** 2
    design = features(points) * weights[:, None]
    sizes = np.linalg.norm(design, axis=0)
    fitted = np.linalg.lstsq(design / sizes, error * weights)[0] / sizes
    low, high = np.quantile(error[-_ROUND * model.coordinates :], [0.05, 0.95])
    limits = 2 * low - high - 3, 2 * high - low + 3  # beyond what was seen, the quadratic is not trusted
    return lambda theta: likeness(theta) + np.clip(features(theta) @ fitted, *limits)


def _proposal(model: GaussianModel, draws: int, rng: np.random.Generator) -> Mixture | Screened:
    """A distribution close to the posterior, first learnt from the model's cheap likeness."""
    likeness, start = model.cheap_likeness().log_posterior, wide_proposal(model.rough_centre(), 2.0)
    slow, large = isinstance(model.solver, BandedSolver), model.icar.size > LARGE_MAP
    if not (slow and large):
        effort = 1000 if large else max(2 * min(draws, 1500) // 3, 100)
        mixture = warm_up(likeness, start, [1000, 2 * effort, 3 * effort, 4 * effort], rng)
        return warm_up(model.log_posterior, mixture, [max(400, 2 * draws // 3)] * 2, rng) if slow else mixture
    likeness = model.likeness_at(mode := model.mode(), rng).log_posterior
    mixture = warm_up(likeness, wide_proposal(mode, 1.0), [600], rng)
    points, exact = np.empty((0, model.coordinates)), np.empty(0)
    stand_in: LogDensity = likeness
    for _ in range(15):
        values = model.log_posterior(new := mixture.draw(_ROUND * model.coordinates, rng))
        misses = values[near := values > values.max() - 8] - stand_in(new[near])
        points, exact = np.vstack([points, new]), np.append(exact, values)
        stand_in = _corrected(model, likeness, points, exact)
        if len(misses) > len(new) / 2 and misses.std() < 0.4:
            break
        mixture = warm_up(stand_in, mixture, [600], rng)
    return Screened(warm_up(stand_in, mixture, [1500], rng), stand_in, rng)


def sample(
    model: GaussianModel, chains: int, draws: int, rng: np.random.Generator, thin: int = 1
) -> Iterator[np.ndarray]:
    """``chains * draws`` hyperparameter draws, chain by chain. Runs double in length until they have mixed, and
    again each time that more is asked for. ``thin`` is the least thinning."""
    sampler = Chains(model.log_posterior, _proposal(model, draws, rng), chains, rng)
    states = np.empty((chains, 0, model.coordinates))
    for thinning in _THINNING[_THINNING.index(thin if isinstance(model.solver, BandedSolver) else 8) :]:
        states = np.concatenate([states, sampler.advance(thinning * draws - states.shape[1])], axis=1)
        theta = states[:, ::thinning].reshape(chains * draws, -1)
        if thinning == _THINNING[-1] or (
            moving_draws(states[:, ::thinning]) > len(theta) / 5
            and is_long_enough(convergence_table(model.unpack(theta).named, chains), len(theta))
        ):
            yield theta


@one_thread()
def leave_one_out(model: GaussianModel, theta: np.ndarray, data: AreaData) -> pd.DataFrame:
    """``log_cpo``, ``pit`` and ``effective_draws``, by source and area."""
    names = data.boundaries.names
    # One of many areas barely moves the hyperparameters, so a large map needs few draws.
    columns = model.leave_one_out(theta[:: max(1, len(theta) // max(200, 100_000 // len(names)))])
    index = pd.MultiIndex.from_product([list(data.rates), names], names=["source", "area"])
    values = np.column_stack([column.T.ravel() for column in columns])
    return pd.DataFrame(values, index, ["log_cpo", "pit", "effective_draws"]).dropna()
