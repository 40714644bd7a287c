"""One Hamiltonian move of the area model's hyperparameters, coefficients and normal effects together.

If every area had the same precision w, an effect of prior variance s would have a normal posterior, whose mean is the
prior's moved towards the data by the share f = sw / (1 + sw), and whose variance is f / w. The move works in
deviations ``z`` from that, so the posterior is close to a standard normal whether data are sparse or plentiful. This
choice of coordinates affects speed alone: each move is accepted or refused on the exact posterior.
"""

from typing import NamedTuple

import numpy as np

from prevatlas.methods.districts.likelihood import Likelihood, Normal
from prevatlas.methods.districts.prior import AreaPrior

_PATH_LENGTH = 2.0
_MOST_LEAPS = 40


class State(NamedTuple):
    """Where the chains are. The first axis is the chain."""

    theta: np.ndarray
    coefficients: np.ndarray
    effects: np.ndarray
    """Component × mode: Xβ, the spatial field and the areas' ordinary own effects."""
    exceptions: np.ndarray
    """Step × area, and mostly zero."""


class _Point(NamedTuple):
    """A position in the move's coordinates, or a momentum or a gradient there."""

    theta: np.ndarray
    coefficients: np.ndarray
    z: np.ndarray

    def plus(self, other: "_Point", times: float) -> "_Point":
        return _Point(*(own + times * step for own, step in zip(self, other, strict=True)))

    def squared_length(self) -> np.ndarray:
        return np.sum([(part**2).reshape(len(part), -1).sum(axis=1) for part in self], axis=0)


class _Effects(NamedTuple):
    """The effects at a point, with the quantities that its density and its gradient share."""

    own_variance: np.ndarray
    variance: np.ndarray
    share: np.ndarray
    prior_mean: np.ndarray
    sd: np.ndarray
    pull: np.ndarray


class Hamiltonian:
    """The move, tuned to where the posterior seems to be.

    Args:
        prior, likelihood: the model.
        likeness: a normal likelihood that is close to it.
        typical: the state's average so far, as one chain.
        theta_sd: the spread of θ so far.
    """

    def __init__(
        self, prior: AreaPrior, likelihood: Likelihood, likeness: Normal, typical: State, theta_sd: np.ndarray
    ) -> None:
        self.prior = prior
        self.likelihood = likelihood
        self.theta_sd = theta_sd
        self.precision = (prior.loadings.T**2 @ likeness.precision).mean(axis=1, keepdims=True)
        slope = likeness.slope(log_odds(prior, typical))
        self.data = typical.effects + prior.to_modes(prior.loadings.T @ slope) / self.precision
        own, spatial = prior.variances(typical.theta)
        scaled = (prior.design / np.sqrt(own + spatial + 1 / self.precision)).reshape(len(prior.design), -1)
        self.coefficient_root = np.linalg.inv(np.linalg.cholesky(scaled @ scaled.T + np.diag(prior.ridge)))

    def _effects(self, theta: np.ndarray, coefficients: np.ndarray) -> _Effects:
        own, spatial = self.prior.variances(theta)
        variance = own + spatial
        share = variance / (variance + 1 / self.precision)
        mean = self.prior.means(coefficients)
        return _Effects(own, variance, share, mean, np.sqrt(share / self.precision), share * (self.data - mean))

    def effects_at(self, theta: np.ndarray, coefficients: np.ndarray, z: np.ndarray) -> np.ndarray:
        parts = self._effects(theta, coefficients)
        return parts.prior_mean + parts.pull + parts.sd * z

    def _log_density(self, point: _Point, offset: np.ndarray) -> np.ndarray:
        parts = self._effects(point.theta, point.coefficients)
        deviation = parts.pull + parts.sd * point.z
        eta = offset + self.prior.loadings @ self.prior.to_areas(parts.prior_mean + deviation)
        of_effects = np.log(parts.share / parts.variance) - deviation**2 / parts.variance  # with the Jacobian
        total = (self.likelihood.log_density(eta) + of_effects / 2).sum(axis=(1, 2))
        return total + self.prior.log_density(point.theta, point.coefficients)

    def _force(self, point: _Point, offset: np.ndarray) -> _Point:
        """The gradient of ``_log_density``, in units of the posterior's spread.

        It is the chain rule, from the effects outwards. ``by_x`` is the derivative of the log density in x.
        """
        prior = self.prior
        parts = self._effects(point.theta, point.coefficients)
        scatter = parts.sd * point.z
        deviation = parts.pull + scatter
        eta = offset + prior.loadings @ prior.to_areas(parts.prior_mean + deviation)
        from_data = prior.to_modes(prior.loadings.T @ self.likelihood.slope(eta))
        from_prior = deviation / parts.variance
        by_deviation = from_data - from_prior

        # The coefficients move the effects' prior mean.
        by_mean = (from_data - parts.share * by_deviation).reshape(len(eta), -1)
        by_coefficient = by_mean @ prior.design.reshape(len(prior.design), -1).T - prior.ridge * point.coefficients

        # σ² scales all of an effect's prior variance, and φ moves some from its own part to its spatial part.
        by_log_variance = by_deviation * (1 - parts.share) * (parts.pull + scatter / 2)
        by_log_variance += (deviation * from_prior - parts.share) / 2
        by_log_total = by_log_variance.sum(axis=2) @ prior.in_field
        by_log_own = (np.vecdot(by_log_variance, 1 / parts.variance) * parts.own_variance[..., 0]) @ prior.in_field
        by_theta = prior.slope(point.theta)
        by_theta[:, 0] += by_log_total
        by_theta[:, 1] += by_log_total / (1 + np.exp(point.theta[:, 1])) - by_log_own
        return _Point(by_theta * self.theta_sd, by_coefficient @ self.coefficient_root.T, by_deviation * parts.sd)

    def _velocity(self, momentum: _Point) -> _Point:
        return _Point(momentum.theta * self.theta_sd, momentum.coefficients @ self.coefficient_root, momentum.z)

    def move(self, state: State, step: float, rng: np.random.Generator) -> tuple[State, float]:
        """The next state, and the chains' average chance of moving."""
        parts = self._effects(state.theta, state.coefficients)
        start = _Point(state.theta, state.coefficients, (state.effects - parts.prior_mean - parts.pull) / parts.sd)
        offset = self.prior.steps @ state.exceptions
        momentum = _Point(
            rng.standard_normal(start.theta.shape),
            rng.standard_normal(start.coefficients.shape),
            self.prior.noise(start.z.shape, rng),
        )
        energy = momentum.squared_length() / 2 - self._log_density(start, offset)
        leaps = min(int(_PATH_LENGTH / step) + 1, _MOST_LEAPS)
        step *= rng.uniform(0.6, 1.2)  # a fixed step could resonate, or be too long for one corner
        point = start
        with np.errstate(all="ignore"):  # a path that runs away is refused
            for leap in range(leaps):
                momentum = momentum.plus(self._force(point, offset), step if leap else step / 2)
                point = point.plus(self._velocity(momentum), step)
            momentum = momentum.plus(self._force(point, offset), step / 2)
            gain = energy - momentum.squared_length() / 2 + self._log_density(point, offset)
            chance = np.where(np.isfinite(gain), np.exp(np.minimum(gain, 0)), 0)
        refused = rng.random(len(chance)) >= chance
        for new, old in zip(point, start, strict=True):
            new[refused] = old[refused]
        moved = State(point.theta, point.coefficients, self.effects_at(*point), state.exceptions)
        return moved, float(chance.mean())


def log_odds(prior: AreaPrior, state: State) -> np.ndarray:
    """Chain × survey × area."""
    return prior.loadings @ prior.to_areas(state.effects) + prior.steps @ state.exceptions
