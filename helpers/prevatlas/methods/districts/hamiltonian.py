"""One Hamiltonian move of the area model's hyperparameters, coefficients and normal effects together.

Hamiltonian Monte Carlo gives the present point a random momentum, and lets it glide over the log posterior in small
*leaps*, pushed by the gradient. That reaches distant points that are still likely. It works best when the posterior is
close to a standard normal, so the move has coordinates of its own.

If every area had the same precision w, an effect of prior variance s would have a normal posterior. Its mean would be
the prior's, moved towards the data by the share f = sw / (1 + sw), and its variance would be f / w. The move works in
standardised deviations ``z`` from that, which are close to standard normal whether data are sparse or plentiful. This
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

    def log_odds(self, prior: AreaPrior) -> np.ndarray:
        """Add up the effects and exceptions, as chain × survey × area."""
        return prior.log_odds(self.effects, prior.steps @ self.exceptions)


class _Point(NamedTuple):
    """A position in the move's coordinates, or a momentum or a gradient there."""

    theta: np.ndarray
    coefficients: np.ndarray
    z: np.ndarray

    def plus(self, other: "_Point", times: float) -> "_Point":
        """Add a multiple of another point."""
        return _Point(*(own + times * step for own, step in zip(self, other, strict=True)))

    def squared_length(self) -> np.ndarray:
        """Add up each chain's squared coordinates."""
        return sum((part**2).reshape(len(part), -1).sum(axis=1) for part in self)


class _Effects(NamedTuple):
    """The effects' prior and their rough posterior, given θ and the coefficients.

    An effect is ``prior_mean + pull + sd * z``.
    """

    own_variance: np.ndarray  # the part of the prior variance that is not spatial
    variance: np.ndarray  # s, the whole prior variance
    share: np.ndarray  # f
    prior_mean: np.ndarray
    sd: np.ndarray  # √(f / w)
    pull: np.ndarray  # from the prior mean towards the data

    def at(self, z: np.ndarray) -> np.ndarray:
        """Give the effects with these standardised deviations."""
        return self.prior_mean + self.pull + self.sd * z


class Hamiltonian:
    """The move, tuned to where the posterior seems to be.

    Attributes:
        precision: w, the areas' average precision for each component.
        data: the effects as the data alone would have them, if every area had that precision.
        coefficient_root: a root of the coefficients' rough posterior covariance.
    """

    def __init__(
        self, prior: AreaPrior, likelihood: Likelihood, approximation: Normal, typical: State, theta_sd: np.ndarray
    ) -> None:
        """Choose the move's coordinates.

        Args:
            prior: the model's prior.
            likelihood: its exact likelihood.
            approximation: a normal likelihood that is close to that.
            typical: the state's average so far, as one chain.
            theta_sd: the spread of θ so far.
        """
        self.prior = prior
        self.likelihood = likelihood
        self.theta_sd = theta_sd
        self.precision = (prior.loadings.T**2 @ approximation.precision).mean(axis=1, keepdims=True)
        slope = approximation.slope(typical.log_odds(prior))
        self.data = typical.effects + prior.slope_in_effects(slope) / self.precision
        own, spatial = prior.variances(typical.theta)
        data_sd = np.sqrt(own + spatial + 1 / self.precision)
        scaled = prior.flat_design / data_sd.ravel()
        coefficient_precision = scaled @ scaled.T + np.diag(prior.ridge)
        self.coefficient_root = np.linalg.inv(np.linalg.cholesky(coefficient_precision))

    def effects(self, theta: np.ndarray, coefficients: np.ndarray) -> _Effects:
        """Work out where the effects lie, and how widely, for these hyperparameters and coefficients."""
        own, spatial = self.prior.variances(theta)
        variance = own + spatial
        share = variance / (variance + 1 / self.precision)
        prior_mean = self.prior.means(coefficients)
        sd = np.sqrt(share / self.precision)
        pull = share * (self.data - prior_mean)
        return _Effects(own, variance, share, prior_mean, sd, pull)

    def _log_density(self, point: _Point, offset: np.ndarray) -> np.ndarray:
        """Give each chain's exact log posterior. ``offset`` is what the exceptions add to the log odds."""
        parts = self.effects(point.theta, point.coefficients)
        deviation = parts.pull + parts.sd * point.z
        log_odds = self.prior.log_odds(parts.prior_mean + deviation, offset)
        of_effects = np.log(parts.share / parts.variance) - deviation**2 / parts.variance  # with the Jacobian
        total = (self.likelihood.log_density(log_odds) + of_effects / 2).sum(axis=(1, 2))
        return total + self.prior.log_density(point.theta, point.coefficients)

    def _force(self, point: _Point, offset: np.ndarray) -> _Point:
        """Give the gradient of ``_log_density``, in units of the posterior's spread.

        It is the chain rule, from the effects outwards. ``by_x`` is the derivative of the log density in x.
        """
        prior = self.prior
        parts = self.effects(point.theta, point.coefficients)
        scatter = parts.sd * point.z
        deviation = parts.pull + scatter
        log_odds = prior.log_odds(parts.prior_mean + deviation, offset)
        from_data = prior.slope_in_effects(self.likelihood.slope(log_odds))
        from_prior = deviation / parts.variance
        by_deviation = from_data - from_prior

        # The coefficients move the effects' prior mean.
        by_mean = (from_data - parts.share * by_deviation).reshape(len(log_odds), -1)
        by_coefficient = by_mean @ prior.flat_design.T - prior.ridge * point.coefficients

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
        """Turn a momentum, which is in units of the posterior's spread, into a change of position."""
        return _Point(momentum.theta * self.theta_sd, momentum.coefficients @ self.coefficient_root, momentum.z)

    def _glide(
        self, point: _Point, momentum: _Point, offset: np.ndarray, step: float, leaps: int
    ) -> tuple[_Point, _Point]:
        """Follow the path by the leapfrog method, and give its last point and momentum."""
        for leap in range(leaps):
            push = step / 2 if leap == 0 else step
            momentum = momentum.plus(self._force(point, offset), push)
            point = point.plus(self._velocity(momentum), step)
        return point, momentum.plus(self._force(point, offset), step / 2)

    def move(self, state: State, step: float, rng: np.random.Generator) -> tuple[State, float]:
        """Move with leaps of about ``step``, and give the next state and the chains' average chance of moving."""
        parts = self.effects(state.theta, state.coefficients)
        z = (state.effects - parts.prior_mean - parts.pull) / parts.sd
        start = _Point(state.theta, state.coefficients, z)
        offset = self.prior.steps @ state.exceptions
        momentum = _Point(
            rng.standard_normal(start.theta.shape),
            rng.standard_normal(start.coefficients.shape),
            self.prior.noise(z.shape, rng),
        )
        energy = momentum.squared_length() / 2 - self._log_density(start, offset)
        leaps = min(int(_PATH_LENGTH / step) + 1, _MOST_LEAPS)
        step *= rng.uniform(0.6, 1.2)  # a fixed step could resonate, or be too long for one corner
        with np.errstate(all="ignore"):  # a path that runs away is refused
            end, momentum = self._glide(start, momentum, offset, step, leaps)
            energy_lost = energy - momentum.squared_length() / 2 + self._log_density(end, offset)
            chance = np.where(np.isfinite(energy_lost), np.exp(np.minimum(energy_lost, 0)), 0)

        refused = rng.random(len(chance)) >= chance
        for new, old in zip(end, start, strict=True):
            new[refused] = old[refused]
        effects = self.effects(end.theta, end.coefficients).at(end.z)
        return State(end.theta, end.coefficients, effects, state.exceptions), float(chance.mean())
