"""Learning a distribution that is close to a posterior and easy to draw from.

The proposal is a mixture of Student's t distributions, fitted by importance sampling. Each round draws points from the
current mixture, weighs them by posterior over proposal, and fits a new mixture to all the weighted points so far.

At first the proposal is far off, and a few points would take all the weight. So the posterior is *tempered*: blended
with the wide starting distribution, just enough that many points still count.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

LogDensity = Callable[[np.ndarray], np.ndarray]

QUICK_ROUND = 600
"""Enough points for a round that only has to find the posterior roughly."""
_DEGREES_OF_FREEDOM = 7
_MOST_ROUNDS = 29
_POWERS = 0.7 ** np.arange(40)  # the degrees of tempering to try, from none at all
_ENOUGH_TO_FIT = 50  # effective points
_ENOUGH_TO_PATCH = 80
_FIT_POINTS = 2000
_MOST_COMPONENTS = 8
_POINTS_PER_COMPONENT = 40
_EM_STEPS = 12
_SHRINKAGE_POINTS = 15  # how many points the pooled covariance is worth in each component
_LEAST_CHANCE_TO_PASS = 0.1


@dataclass(frozen=True)
class Mixture:
    """A mixture of multivariate t distributions. The first axis of each array is the component."""

    weights: np.ndarray
    means: np.ndarray
    roots: np.ndarray  # Cholesky factors of the scale matrices

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Draw points, one to a row."""
        chosen = rng.choice(len(self.weights), size, p=self.weights)
        normal = rng.standard_normal((size, self.means.shape[1]))
        steps = normal / np.sqrt(rng.chisquare(_DEGREES_OF_FREEDOM, (size, 1)) / _DEGREES_OF_FREEDOM)
        return self.means[chosen] + (self.roots[chosen] @ steps[..., None])[..., 0]

    def component_densities(self, points: np.ndarray) -> np.ndarray:
        """Give each component's weighted density up to a constant, as component × point."""
        coordinates = np.ascontiguousarray(points.T)
        standardised = np.linalg.inv(self.roots) @ (coordinates - self.means[..., None])
        squared_distance = np.einsum("kip,kip->kp", standardised, standardised)
        height = self.weights / np.linalg.diagonal(self.roots).prod(axis=1)
        exponent = -(_DEGREES_OF_FREEDOM + points.shape[1]) / 2
        return height[:, None] * (1 + squared_distance / _DEGREES_OF_FREEDOM) ** exponent

    def density(self, points: np.ndarray) -> np.ndarray:
        """Give the density at each point, up to a constant."""
        return self.component_densities(points).sum(axis=0)

    def propose(self, size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draw points, and give their log density up to a constant."""
        points = self.draw(size, rng)
        return points, np.log(self.density(points))

    def mixed_with(self, other: "Mixture", share: float) -> "Mixture":
        """Add another mixture's components, which get this share of the weight."""
        return Mixture(
            np.append((1 - share) * self.weights, share * other.weights),
            np.vstack([self.means, other.means]),
            np.vstack([self.roots, other.roots]),
        )


class Screened:
    """A mixture whose draws are screened against a cheap stand-in for the posterior (Tierney 1994).

    Draws that the stand-in finds unlikely are mostly rejected, so that few exact evaluations are wasted. Some pass in
    every region, in case the stand-in is wrong there.
    """

    def __init__(self, mixture: Mixture, stand_in: LogDensity, rng: np.random.Generator) -> None:
        """Set the screen's height from a trial sample."""
        self._mixture = mixture
        self._stand_in = stand_in
        points, log_density = mixture.propose(500, rng)
        log_ratios = np.nan_to_num(stand_in(points) - log_density, neginf=-1e12)
        self._ceiling = np.quantile(log_ratios, 0.98) + 0.3  # a draw with this log ratio is sure to pass

    def propose(self, size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draw points that pass the screen, and give their log density up to a constant."""
        kept_points = []
        kept_densities = []
        lacking = size
        while lacking > 0:
            points, log_density = self._mixture.propose(2 * lacking + 50, rng)
            log_ratios = self._stand_in(points) - log_density
            log_chance = np.clip(log_ratios - self._ceiling, np.log(_LEAST_CHANCE_TO_PASS), 0)
            passed = rng.exponential(size=len(points)) > -log_chance
            kept_points.append(points[passed])
            kept_densities.append((log_density + log_chance)[passed])
            lacking -= passed.sum()
        return np.concatenate(kept_points)[:size], np.concatenate(kept_densities)[:size]


def wide_proposal(centre: np.ndarray, spread: float) -> Mixture:
    """Give a single t distribution, with the same spread in every direction."""
    return _single(centre, spread * np.eye(len(centre)))


def _single(centre: np.ndarray, root: np.ndarray) -> Mixture:
    return Mixture(np.ones(1), centre[None], root[None])


def warm_up(log_density: LogDensity, start: Mixture, sizes: Sequence[int], rng: np.random.Generator) -> Mixture:
    """Learn a proposal that is close to ``log_density``.

    Rounds of ``sizes[0]`` points are drawn until the posterior needs no tempering towards ``start``. One round of each
    further size then refines the fit.
    """
    proposal = start
    remaining = list(sizes)
    rounds: list[tuple[int, Mixture]] = []
    points = np.empty((0, start.means.shape[1]))
    log_target = np.empty(0)
    summed_density = np.empty(0)  # at every point: the density of each round's proposal times its size, added up
    while remaining and len(rounds) < _MOST_ROUNDS:
        size = remaining[0]
        rounds.append((size, proposal))
        new_points = proposal.draw(size, rng)
        at_old_points = summed_density + size * proposal.density(points)
        at_new_points = sum(count * mixture.density(new_points) for count, mixture in rounds)
        summed_density = np.append(at_old_points, at_new_points)
        points = np.vstack([points, new_points])
        log_target = np.append(log_target, log_density(new_points))

        log_start = np.log(start.density(points))
        for power in _POWERS:  # find the least tempering that leaves enough effective points
            log_weights = power * log_target + (1 - power) * log_start - np.log(summed_density)
            if _effective_size(log_weights) > _ENOUGH_TO_FIT:
                break
        proposal = _fit_mixture(points, log_weights, rng)
        if power == 1:
            remaining.pop(0)
            proposal = _patched(proposal, points, log_weights, log_target, rng)
    return proposal


def _patched(
    proposal: Mixture, points: np.ndarray, log_weights: np.ndarray, log_target: np.ndarray, rng: np.random.Generator
) -> Mixture:
    """Add components where the proposal is thinnest against the posterior, since a chain would stick there."""
    shortfall = log_target - np.log(proposal.density(points))
    for power in _POWERS[:20]:
        tilted = log_weights + power * shortfall
        if _effective_size(tilted) > _ENOUGH_TO_PATCH:
            break
    return proposal.mixed_with(_fit_mixture(points, tilted, rng), share=0.25)


def _effective_size(log_weights: np.ndarray) -> float:
    """Give the number of equally weighted points that these are worth."""
    weights = np.exp(log_weights - log_weights.max())
    return weights.sum() ** 2 / (weights**2).sum()


def _fit_mixture(points: np.ndarray, log_weights: np.ndarray, rng: np.random.Generator) -> Mixture:
    """Fit a mixture to weighted points by expectation–maximisation (EM), and add a wide component for the tails."""
    # To save time, only a sample of the light points is kept, and those then weigh more.
    weights = np.exp(log_weights - logsumexp(log_weights))
    kept = rng.random(len(weights)) < _FIT_POINTS * weights
    points = points[kept]
    weights = np.maximum(weights[kept], 1 / _FIT_POINTS)
    weights /= weights.sum()

    size = 1 / (weights**2).sum()
    centre = weights @ points
    overall = np.cov(points.T, aweights=weights, ddof=0) + 1e-8 * np.eye(len(centre))
    root = np.linalg.cholesky(overall)
    count = int(np.clip(size // _POINTS_PER_COMPONENT, 1, _MOST_COMPONENTS))
    means = points[rng.choice(len(points), count, replace=False, p=weights)]
    mixture = Mixture(np.full(count, 1 / count), means, np.repeat(root[None], count, axis=0))
    coordinates = np.ascontiguousarray(points.T)  # NumPy is quickest along a long last axis
    for _ in range(_EM_STEPS):
        # Share each point's weight between the components, and fit each component to its shares.
        shares = mixture.component_densities(points)
        shares *= weights / shares.sum(axis=0)
        mass = shares.sum(axis=1)
        means = shares @ points / mass[:, None]
        offsets = coordinates - means[..., None]
        scatter = (offsets * shares[:, None]) @ offsets.mT
        pooled = 0.7 * scatter.sum(axis=0) + 0.3 * overall
        covariance = (size * scatter + _SHRINKAGE_POINTS * pooled) / (size * mass + _SHRINKAGE_POINTS)[:, None, None]
        mixture = Mixture(mass / mass.sum(), means, np.linalg.cholesky(covariance))
    return mixture.mixed_with(_single(centre, 1.6 * root), share=0.1)
