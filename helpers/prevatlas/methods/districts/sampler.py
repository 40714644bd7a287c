"""Draws from the area model's exact posterior. Each sweep moves the whole map, and then each area's own effects."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from prevatlas.methods.districts.hamiltonian import Hamiltonian, State, log_odds
from prevatlas.methods.districts.likelihood import Likelihood, Normal
from prevatlas.methods.districts.prior import AreaPrior

CHAINS = 4
_WARM_UP = (20, 30, 60)
"""Sweeps between one tuning and the next."""
_SETTLING = 30
_ACCEPTANCE = 0.8


class Draws(NamedTuple):
    """The first two axes are the chain and the draw."""

    theta: np.ndarray
    coefficients: np.ndarray
    log_odds: np.ndarray
    """Survey × area."""

    def followed_by(self, more: "Draws") -> "Draws":
        return Draws(*(np.concatenate(pair, axis=1) for pair in zip(self, more, strict=True)))

    def every(self, step: int) -> "Draws":
        return Draws(*(part[:, ::step] for part in self))


class Sampler:
    """Four chains, warmed up. ``likeness`` is the normal likelihood that is closest to the model's own."""

    def __init__(self, prior: AreaPrior, likelihood: Likelihood, rng: np.random.Generator) -> None:
        self.prior = prior
        self.likelihood = likelihood
        self.rng = rng
        self.step = 0.2
        self._start()
        for sweeps in _WARM_UP:
            self._tune(self._adapt_step(sweeps)[sweeps // 4 :])
        self._adapt_step(_SETTLING)

    def _start(self) -> None:
        """From the direct estimates, with each chain at hyperparameters of its own."""
        prior = self.prior
        rough = self.likelihood.rough_log_odds()
        components = np.linalg.solve(prior.loadings, rough)
        theta = np.zeros((1, 2, prior.fields))
        theta[0, 0] = np.log(components.var(axis=1)[: prior.fields] / 2 + 0.01)
        coefficients = np.zeros((1, len(prior.design)))
        coefficients[0, : len(components)] = components.mean(axis=1)
        typical = State(theta, coefficients, prior.to_modes(components[None]), np.zeros((1, *rough.shape)))
        self.likeness = self.likelihood.as_normal(rough[None])
        spread = np.full(theta.shape, 3 / np.sqrt(rough.shape[1] + 20))
        self.hamiltonian = Hamiltonian(prior, self.likelihood, self.likeness, typical, spread)

        theta = theta + 0.5 * self.rng.standard_normal((CHAINS, *theta.shape[1:]))
        coefficients = coefficients.repeat(CHAINS, axis=0)
        effects = self.hamiltonian.effects_at(theta, coefficients, prior.noise((CHAINS, *rough.shape), self.rng))
        self.state = State(theta, coefficients, effects, np.zeros(effects.shape))

    def _adapt_step(self, sweeps: int) -> list[State]:
        """Sweep, while moving the step's length towards the wanted acceptance (Robbins and Monro)."""
        states = []
        for sweep in range(sweeps):
            acceptance = self._sweep()[0]
            self.step = min(self.step * np.exp(3 * (acceptance - _ACCEPTANCE) / (sweep + 3) ** 0.8), 0.7)
            states.append(self.state)
        return states

    def _tune(self, states: list[State]) -> None:
        seen = State(*(np.concatenate(part) for part in zip(*states, strict=True)))
        typical = State(*(part.mean(axis=0, keepdims=True) for part in seen))
        self.likeness = self.likelihood.as_normal(log_odds(self.prior, seen))
        spread = np.clip(seen.theta.std(axis=0), 0.02, 1.5)
        self.hamiltonian = Hamiltonian(self.prior, self.likelihood, self.likeness, typical, spread)

    def _sweep(self) -> tuple[float, np.ndarray]:
        state, acceptance = self.hamiltonian.move(self.state, self.step, self.rng)
        self.state, eta = _redraw_own_effects(self.prior, self.likelihood, self.likeness, state, self.rng)
        return acceptance, eta

    def draw(self, sweeps: int) -> Draws:
        """The next draws of each chain."""
        found = []
        for _ in range(sweeps):
            eta = self._sweep()[1]
            found.append((self.state.theta, self.state.coefficients, eta))
        return Draws(*(np.stack(part, axis=1) for part in zip(*found, strict=True)))


def _redraw_own_effects(
    prior: AreaPrior, likelihood: Likelihood, likeness: Normal, state: State, rng: np.random.Generator
) -> tuple[State, np.ndarray]:
    """The new state and its log odds.

    Given the spatial field, areas are independent. Each step's own effect, and whether it is an exception, is proposed
    from its posterior under the normal ``likeness``, and accepted on the exact likelihood.
    """
    own_variance, spatial_variance = prior.variances(state.theta)
    own_share = own_variance / (own_variance + spatial_variance)
    own = own_share * (state.effects - prior.means(state.coefficients))
    own += np.sqrt(own_share * spatial_variance) * prior.noise(own.shape, rng)
    own = prior.turn @ prior.to_areas(own)

    eta = log_odds(prior, state)
    exceptions = state.exceptions.copy()
    misfit = (likelihood.log_density(eta) - likeness.log_density(eta)).sum(axis=1)
    for step, pattern in enumerate(prior.steps.T):
        without = eta - pattern[:, None] * (own[:, step] + exceptions[:, step])[:, None]
        score = pattern @ likeness.slope(without)
        precision = pattern**2 @ likeness.precision
        new_own, new_exception = _own_effect(prior, step, score, precision, own_variance[:, step], rng)
        proposed = without + pattern[:, None] * (new_own + new_exception)[:, None]
        new_misfit = (likelihood.log_density(proposed) - likeness.log_density(proposed)).sum(axis=1)
        accepted = rng.exponential(size=misfit.shape) > misfit - new_misfit
        eta = np.where(accepted[:, None], proposed, eta)
        misfit = np.where(accepted, new_misfit, misfit)
        exceptions[:, step] = np.where(accepted, new_exception, exceptions[:, step])
    effects = prior.to_modes(np.linalg.solve(prior.loadings, eta - prior.steps @ exceptions))
    return state._replace(effects=effects, exceptions=exceptions), eta


def _own_effect(
    prior: AreaPrior,
    step: int,
    score: np.ndarray,
    precision: np.ndarray,
    variance: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Draws of the ordinary effect and of the exceptional one, given normal data on their sum."""

    def log_evidence(total: np.ndarray) -> np.ndarray:
        return (score**2 / (precision + 1 / total) - np.log1p(total * precision)) / 2

    wide = variance + prior.exception_variances[step]
    log_odds_of_exception = logit(prior.exception_chances[step]) + log_evidence(wide) - log_evidence(variance)
    is_exception = rng.random(score.shape) < expit(log_odds_of_exception)
    posterior_variance = 1 / (precision + 1 / np.where(is_exception, wide, variance))
    total = posterior_variance * score + np.sqrt(posterior_variance) * rng.standard_normal(score.shape)
    share = prior.exception_variances[step] / wide
    exception = is_exception * (share * total + np.sqrt(share * variance) * rng.standard_normal(score.shape))
    return total - exception, exception
