"""Draws from the area model's exact posterior.

Each *sweep* makes two moves. A Hamiltonian move shifts the whole map together with its hyperparameters, but cannot
turn an area into an exception or back. So the second move redraws each area's own effects, and whether they are
exceptions.

Both moves lean on a normal approximation to the likelihood, which the warm-up learns. They accept or refuse on the
exact likelihood, so a poor approximation only slows them down.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from prevatlas.methods.districts.hamiltonian import Hamiltonian, State
from prevatlas.methods.districts.likelihood import Likelihood
from prevatlas.methods.districts.prior import AreaPrior

CHAINS = 4
_WARM_UP = (20, 30, 60)  # sweeps between one tuning and the next
_SETTLING = 30  # sweeps after the last tuning
_WANTED_ACCEPTANCE = 0.8
_FIRST_STEP = 0.2
_LONGEST_STEP = 0.7


class Draws(NamedTuple):
    """Posterior draws. The first two axes are the chain and the draw."""

    theta: np.ndarray
    coefficients: np.ndarray
    log_odds: np.ndarray  # survey × area

    def followed_by(self, more: "Draws") -> "Draws":
        """Lengthen each chain with further draws."""
        return Draws(*map(np.hstack, zip(self, more, strict=True)))

    def every(self, step: int) -> "Draws":
        """Thin each chain to one draw in ``step``."""
        return Draws(*(part[:, ::step] for part in self))


class Sampler:
    """Four chains, warmed up and ready to ``draw``.

    Attributes:
        state: where the chains are.
        approximation: the normal likelihood that is closest to the model's own.
        hamiltonian: the move of the whole map.
        step: the length of that move's leaps.
    """

    def __init__(self, prior: AreaPrior, likelihood: Likelihood, rng: np.random.Generator) -> None:
        """Start the chains, and tune their moves."""
        self.prior = prior
        self.likelihood = likelihood
        self.rng = rng
        self.step = _FIRST_STEP
        self._start()
        for sweeps in _WARM_UP:
            states = self._adapt_step(sweeps)
            self._learn_from(states[sweeps // 4 :])
        self._adapt_step(_SETTLING)

    def draw(self, sweeps: int) -> Draws:
        """Give the next draws of each chain."""
        found = []
        for _ in range(sweeps):
            _, log_odds = self._sweep()
            found.append((self.state.theta, self.state.coefficients, log_odds))
        return Draws(*(np.stack(part, axis=1) for part in zip(*found, strict=True)))

    def _start(self) -> None:
        """Start from the direct estimates, with each chain at hyperparameters of its own."""
        prior = self.prior
        rough = self.likelihood.rough_log_odds()
        surveys, areas = rough.shape
        components = np.linalg.solve(prior.loadings, rough)
        theta = np.zeros((1, 2, prior.fields))
        theta[0, 0] = np.log(components.var(axis=1)[: prior.fields] / 2 + 0.01)
        coefficients = np.zeros((1, len(prior.design)))
        coefficients[0, :surveys] = components.mean(axis=1)
        typical = State(theta, coefficients, prior.to_modes(components[None]), np.zeros((1, surveys, areas)))
        self._tune(rough[None], typical, theta_sd=np.full(theta.shape, 3 / np.sqrt(areas + 20)))

        theta = theta + 0.5 * self.rng.standard_normal((CHAINS, 2, prior.fields))
        coefficients = coefficients.repeat(CHAINS, axis=0)
        z = prior.noise((CHAINS, surveys, areas), self.rng)
        effects = self.hamiltonian.effects(theta, coefficients).at(z)
        self.state = State(theta, coefficients, effects, np.zeros(effects.shape))

    def _adapt_step(self, sweeps: int) -> list[State]:
        """Sweep, while moving the step's length towards the wanted acceptance (Robbins and Monro)."""
        states = []
        for sweep in range(sweeps):
            acceptance, _ = self._sweep()
            factor = np.exp(3 * (acceptance - _WANTED_ACCEPTANCE) / (sweep + 3) ** 0.8)
            self.step = min(self.step * factor, _LONGEST_STEP)
            states.append(self.state)
        return states

    def _learn_from(self, states: list[State]) -> None:
        """Tune the moves to the average and spread of the states that the chains have been in."""
        seen = State(*map(np.concatenate, zip(*states, strict=True)))
        typical = State(*(part.mean(axis=0, keepdims=True) for part in seen))
        self._tune(seen.log_odds(self.prior), typical, theta_sd=np.clip(seen.theta.std(axis=0), 0.02, 1.5))

    def _tune(self, log_odds: np.ndarray, typical: State, theta_sd: np.ndarray) -> None:
        """Approximate the likelihood over these draws of the log odds, and set up the Hamiltonian move."""
        self.approximation = self.likelihood.as_normal(log_odds)
        self.hamiltonian = Hamiltonian(self.prior, self.likelihood, self.approximation, typical, theta_sd)

    def _sweep(self) -> tuple[float, np.ndarray]:
        """Make both moves, and give the Hamiltonian move's chance of acceptance and the new log odds."""
        state, acceptance = self.hamiltonian.move(self.state, self.step, self.rng)
        self.state, log_odds = self._redraw_own_effects(state)
        return acceptance, log_odds

    def _redraw_own_effects(self, state: State) -> tuple[State, np.ndarray]:
        """Redraw each area's own effects, and give the new state and its log odds.

        Given the spatial field, areas are independent. Each step's own effect, and whether it is an exception, is
        proposed from its posterior under the normal approximation, and accepted on the exact likelihood.
        """
        # The state holds only the sum of the spatial and own effects, so first draw the own part of that sum.
        prior = self.prior
        own_variance, spatial_variance = prior.variances(state.theta)
        own_share = own_variance / (own_variance + spatial_variance)
        own_by_mode = own_share * (state.effects - prior.means(state.coefficients))
        own_by_mode += np.sqrt(own_share * spatial_variance) * prior.noise(own_by_mode.shape, self.rng)
        own = prior.rotation @ prior.to_areas(own_by_mode)  # chain × step × area

        log_odds = state.log_odds(prior)
        exceptions = state.exceptions.copy()
        error = self._approximation_error(log_odds)
        for step, pattern in enumerate(prior.steps.T):
            present = own[:, step] + exceptions[:, step]
            without = log_odds - pattern[:, None] * present[:, None]
            score = pattern @ self.approximation.slope(without)
            precision = pattern**2 @ self.approximation.precision
            new_own, new_exception = self._propose_effect(step, score, precision, own_variance[:, step])
            proposed = without + pattern[:, None] * (new_own + new_exception)[:, None]

            new_error = self._approximation_error(proposed)
            accepted = self.rng.exponential(size=error.shape) > error - new_error
            log_odds = np.where(accepted[:, None], proposed, log_odds)
            error = np.where(accepted, new_error, error)
            exceptions[:, step] = np.where(accepted, new_exception, exceptions[:, step])
        components = np.linalg.solve(prior.loadings, log_odds - prior.steps @ exceptions)
        return state._replace(effects=prior.to_modes(components), exceptions=exceptions), log_odds

    def _approximation_error(self, log_odds: np.ndarray) -> np.ndarray:
        """Give the exact log likelihood less the approximate one, as chain × area."""
        return (self.likelihood.log_density(log_odds) - self.approximation.log_density(log_odds)).sum(axis=1)

    def _propose_effect(
        self, step: int, score: np.ndarray, precision: np.ndarray, variance: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw one step's ordinary effect and its exceptional one, given normal data on their sum.

        The data have this ``precision``, and ``score`` is their value times that. ``variance`` is the prior variance of
        an ordinary effect.
        """

        def log_evidence(prior_variance: np.ndarray) -> np.ndarray:
            return (score**2 / (precision + 1 / prior_variance) - np.log1p(prior_variance * precision)) / 2

        # Whether the area is an exception.
        exception_variance = self.prior.exception_variances[step]
        wide = variance + exception_variance
        log_odds_of_exception = logit(self.prior.exception_chances[step]) + log_evidence(wide) - log_evidence(variance)
        is_exception = self.rng.random(score.shape) < expit(log_odds_of_exception)

        # The sum of its two effects.
        posterior_variance = 1 / (precision + 1 / np.where(is_exception, wide, variance))
        total = posterior_variance * score + np.sqrt(posterior_variance) * self.rng.standard_normal(score.shape)

        # The exception's part of that sum.
        share = exception_variance / wide
        exception = is_exception * (share * total + np.sqrt(share * variance) * self.rng.standard_normal(score.shape))
        return total - exception, exception
