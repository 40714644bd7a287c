"""An independence Metropolis sampler for a handful of parameters with a vectorised density.

Warm-up fits a mixture of Student's t to the posterior by tempered importance sampling. The mixture is
then fixed, so the chains are exact Markov chains, and all their proposals are evaluated in one batch.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

LogDensity = Callable[[np.ndarray], np.ndarray]

_DF = 7
_COMPONENTS = 8
_MAX_ROUNDS = 30
_FIT_POINTS = 2000
_BURN_IN = 30


@dataclass(frozen=True)
class Mixture:
    """A mixture of multivariate t distributions."""

    weights: np.ndarray
    means: np.ndarray
    roots: np.ndarray

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        k = rng.choice(len(self.weights), size, p=self.weights)
        steps = rng.standard_normal((size, self.means.shape[1])) / np.sqrt(rng.chisquare(_DF, (size, 1)) / _DF)
        return self.means[k] + (self.roots[k] @ steps[..., None])[..., 0]

    def components(self, points: np.ndarray) -> np.ndarray:
        """Each component's weighted density, up to a constant: component × point."""
        standard = np.linalg.inv(self.roots) @ (points.T - self.means[..., None])
        scale = self.weights / np.diagonal(self.roots, axis1=1, axis2=2).prod(axis=1)
        return scale[:, None] * (1 + (standard**2).sum(axis=1) / _DF) ** (-(_DF + points.shape[1]) / 2)

    def density(self, points: np.ndarray) -> np.ndarray:
        return self.components(points).sum(axis=0)

    def propose(self, size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draws, and their log density up to a constant."""
        points = self.draw(size, rng)
        return points, np.log(self.density(points))


class Screened:
    """A mixture's draws, thinned by rejection towards a cheap stand-in for the posterior (Tierney 1994), so that few
    exact evaluations are wasted. Some of every region's draws pass, in case the stand-in is wrong there."""

    def __init__(self, mixture: Mixture, stand_in: LogDensity, rng: np.random.Generator) -> None:
        self._mixture, self._stand_in = mixture, stand_in
        points, density = mixture.propose(500, rng)
        self._ceiling = np.quantile(np.nan_to_num(stand_in(points) - density, neginf=-1e12), 0.98) + 0.3

    def propose(self, size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        found: list[tuple[np.ndarray, np.ndarray]] = []
        while (lacking := size - sum(len(points) for points, _ in found)) > 0:
            points, density = self._mixture.propose(2 * lacking + 50, rng)
            chance = np.clip(self._stand_in(points) - density - self._ceiling, np.log(0.1), 0)
            passed = rng.exponential(size=len(points)) > -chance
            found.append((points[passed], (density + chance)[passed]))
        points, density = (np.concatenate(part)[:size] for part in zip(*found, strict=True))
        return points, density


def _effective_size(log_weights: np.ndarray) -> float:
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / (weights**2).sum())


def _fit_mixture(points: np.ndarray, log_weights: np.ndarray, rng: np.random.Generator) -> Mixture:
    """Weighted EM, plus one wide component that keeps the tails covered."""
    weights = np.exp(log_weights - logsumexp(log_weights))
    useful = rng.random(len(weights)) < _FIT_POINTS * weights  # light points are sampled, and weigh more if kept
    points, weights = points[useful], np.maximum(weights[useful], 1 / _FIT_POINTS)
    weights /= weights.sum()
    size = 1 / (weights**2).sum()
    centre = weights @ points
    spread = np.cov(points.T, aweights=weights, ddof=0) + 1e-8 * np.eye(len(centre))
    k = int(np.clip(size // 40, 1, _COMPONENTS))
    seeds = points[rng.choice(len(points), k, replace=False, p=weights)]
    mixture = Mixture(np.full(k, 1 / k), seeds, np.repeat(np.linalg.cholesky(spread)[None], k, axis=0))
    for _ in range(12):
        share = mixture.components(points)
        share *= weights / share.sum(axis=0)
        mass = share.sum(axis=1)
        means = share @ points / mass[:, None]
        offsets = points - means[:, None]
        scatter = (offsets * share[..., None]).mT @ offsets
        pooled = 0.7 * scatter.sum(axis=0) + 0.3 * spread
        covariance = (size * scatter + 15 * pooled) / (size * mass + 15)[:, None, None]
        mixture = Mixture(mass / mass.sum(), means, np.linalg.cholesky(covariance))
    return Mixture(
        np.append(0.9 * mixture.weights, 0.1),
        np.vstack([mixture.means, centre]),
        np.concatenate([mixture.roots, 1.6 * np.linalg.cholesky(spread)[None]]),
    )


def wide_proposal(centre: np.ndarray, spread: float) -> Mixture:
    return Mixture(np.ones(1), centre[None], spread * np.eye(len(centre))[None])


def warm_up(log_density: LogDensity, start: Mixture, sizes: Sequence[int], rng: np.random.Generator) -> Mixture:
    """A proposal close to the posterior.

    Rounds of ``sizes[0]`` points are drawn until the posterior needs no tempering towards ``start``;
    one round of each further size refines the fit.
    """
    proposals, drawn, remaining = [start], [], list(sizes)
    points, target = np.empty((0, start.means.shape[1])), np.empty(0)
    proposed = np.empty(0)  # the summed density of all rounds so far, at every point
    while remaining and len(proposals) < _MAX_ROUNDS:
        drawn.append(remaining[0])
        new = proposals[-1].draw(drawn[-1], rng)
        at_new = sum(size * proposal.density(new) for size, proposal in zip(drawn, proposals, strict=True))
        proposed = np.concatenate([proposed + drawn[-1] * proposals[-1].density(points), at_new])
        points, target = np.vstack([points, new]), np.concatenate([target, log_density(new)])
        base = np.log(start.density(points))
        for power in 0.7 ** np.arange(40):  # the least tempering that leaves enough effective points
            log_weights = power * target + (1 - power) * base - np.log(proposed)
            if _effective_size(log_weights) > 50:
                break
        proposal = _fit_mixture(points, log_weights, rng)
        if power == 1:
            remaining.pop(0)
            proposal = _patch(proposal, points, log_weights, target, rng)
        proposals.append(proposal)
    return proposals[-1]


def _patch(
    proposal: Mixture,
    points: np.ndarray,
    log_weights: np.ndarray,
    target: np.ndarray,
    rng: np.random.Generator,
) -> Mixture:
    """Add components where the proposal is thinnest against the posterior: a chain would stick there."""
    shortfall = target - np.log(proposal.density(points))
    for power in 1.0 * 0.7 ** np.arange(20):
        if _effective_size(log_weights + power * shortfall) > 80:
            break
    patch = _fit_mixture(points, log_weights + power * shortfall, rng)
    return Mixture(
        np.append(0.75 * proposal.weights, 0.25 * patch.weights),
        np.vstack([proposal.means, patch.means]),
        np.concatenate([proposal.roots, patch.roots]),
    )


def moving_draws(states: np.ndarray) -> float:
    """A quick effective sample size, from how long the chains (chain × step × parameter) stand still."""
    flat = states[..., 0].ravel()
    stays = np.diff(np.flatnonzero(np.r_[True, flat[1:] != flat[:-1], True]))
    return float(len(flat) ** 2 / (stays**2).sum())


class Chains:
    """Chains that can be extended. Each starts from its own draw of the proposal."""

    def __init__(
        self, log_density: LogDensity, proposal: Mixture | Screened, chains: int, rng: np.random.Generator
    ) -> None:
        self._log_density, self._proposal, self._rng = log_density, proposal, rng
        self._state = proposal.propose(chains, rng)[0]
        self._weight = np.full(chains, -np.inf)
        self.advance(_BURN_IN)

    def advance(self, steps: int) -> np.ndarray:
        """The next states: chain × step × parameter."""
        chains = len(self._state)
        points, proposed = self._proposal.propose(chains * steps, self._rng)
        weights = (self._log_density(points) - proposed).reshape(chains, steps)
        weights = np.column_stack([self._weight, weights])
        points = np.concatenate([self._state[:, None], points.reshape(chains, steps, -1)], axis=1)
        hurdles = weights + self._rng.exponential(size=weights.shape)
        held = np.zeros((chains, steps), dtype=int)
        for chain in range(chains):
            weight, hurdle, current = weights[chain].tolist(), hurdles[chain].tolist(), 0
            for step in range(steps):
                if hurdle[step + 1] > weight[current]:
                    current = step + 1
                held[chain, step] = current
        rows = np.arange(chains)
        states = points[rows[:, None], held]
        self._state, self._weight = states[:, -1], weights[rows, held[:, -1]]
        return states
