"""Estimates of prevalence, turned into the normal observations that the Gaussian models need."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit, logit, softmax

from prevatlas.data.areas import AreaData
from prevatlas.errors import InputError, some
from prevatlas.methods.joint.gaussian import GaussianModel
from prevatlas.methods.joint.posterior import LARGE_MAP, first_proposal
from prevatlas.methods.joint.proposals import QUICK_ROUND, warm_up

SOURCES = ("survey", "anc")
_LINEARISATIONS = 3
_DRAWS_TO_LINEARISE = 400


def _by_source(data: AreaData, column: str) -> np.ndarray:
    """Gather one column of the rates, as area × source."""
    return np.column_stack([rates[column] for rates in data.rates.values()])


def observations(data: AreaData, published: bool) -> tuple[np.ndarray, np.ndarray | None]:
    """Transform the estimates, as area × source.

    The published model takes their logs, and has no sampling variances. The others take logits, with their variances.
    """
    names = data.boundaries.names
    p = _by_source(data, "estimate")
    if published:
        has_zero = (p == 0).any(axis=1)
        if has_zero.any():
            raise InputError(
                f"Prevalence is zero in {some(names[has_zero])}, and the published model takes its "
                "logarithm. Use likelihood='known_variance', with the numbers tested or intervals."
            )
        return np.log(p), None
    size = _by_source(data, "effective_n")
    lacks_variance = (np.isfinite(p) & np.isnan(size)).any(axis=1)
    if lacks_variance.any():
        raise InputError(
            f"No sampling variance for {some(names[lacks_variance])}. Give standard errors, intervals or "
            "the numbers tested; a zero needs its number tested or an upper limit."
        )
    extreme = (p == 0) | (p == 1)  # the empirical logit adds half a case to each side
    p = np.where(extreme, (p * size + 0.5) / (size + 1), p)
    size = size + extreme
    return logit(p), 1 / (size * p * (1 - p))


def linearised_counts(
    data: AreaData, build_model: Callable[..., GaussianModel], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray | None]:
    """Find the normal observations and variances that best stand in for binomial counts.

    With few cases, a low estimate has a large variance on the logit scale, so it is discounted and the map comes out
    too high. Here each variance follows the smoothed prevalence, not the estimate itself. Smoothing and linearising
    alternate, which gives a Gaussian variational approximation. ``build_model`` takes observations and variances.
    """
    p = _by_source(data, "estimate")
    size = _by_source(data, "effective_n")
    y, variance = observations(data, published=False)
    mode = None
    for _ in range(_LINEARISATIONS):
        model = build_model(y, variance)
        if model.icar.size > LARGE_MAP:  # the hyperparameters are then well known, and their mode will do
            mode = model.mode(model.rough_centre() if mode is None else mode)
            log_odds = model.draw_latent(mode[None], rng, _DRAWS_TO_LINEARISE).mean
        else:
            log_odds = model.draw_latent(_rough_draws(model, _DRAWS_TO_LINEARISE, rng), rng).mean
        fitted = expit(log_odds)
        slope = (fitted * (1 - fitted)).mean(axis=0)
        y = log_odds.mean(axis=0) + (p - fitted.mean(axis=0)) / slope
        variance = 1 / (size * slope)
    return y, variance


def _rough_draws(model: GaussianModel, size: int, rng: np.random.Generator) -> np.ndarray:
    """Draw θ quickly, by importance resampling."""
    proposal = warm_up(model.approximation().log_posterior, first_proposal(model), [QUICK_ROUND], rng)
    theta, log_proposal = proposal.propose(size, rng)
    chances = softmax(model.log_posterior(theta) - log_proposal)
    return theta[rng.choice(size, size, p=chances)]
