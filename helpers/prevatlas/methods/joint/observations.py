"""Estimates of prevalence as the normal observations of an area model."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit, logit, softmax

from prevatlas.data.areas import AreaData
from prevatlas.errors import InputError, some
from prevatlas.methods.joint.model import GaussianModel
from prevatlas.methods.joint.posterior import LARGE_MAP
from prevatlas.methods.joint.sampler import warm_up, wide_proposal

SOURCES = ("survey", "anc")


def _rates(data: AreaData) -> tuple[np.ndarray, ...]:
    return tuple(
        np.column_stack([rates[column] for rates in data.rates.values()]) for column in ("estimate", "effective_n")
    )


def observations(data: AreaData, published: bool) -> tuple[np.ndarray, np.ndarray | None]:
    """The transformed estimates (area × source) and, unless ``published``, their sampling variances."""
    names = data.boundaries.names
    p, size = _rates(data)
    if published:
        if (p == 0).any():
            raise InputError(
                f"Prevalence is zero in {some(names[(p == 0).any(axis=1)])}, and the published model takes its "
                "logarithm. Use likelihood='known_variance', with the numbers tested or intervals."
            )
        return np.log(p), None
    if (unknown := np.isfinite(p) & np.isnan(size)).any():
        raise InputError(
            f"No sampling variance for {some(names[unknown.any(axis=1)])}. Give standard errors, intervals or "
            "the numbers tested; a zero needs its number tested or an upper limit."
        )
    extreme = (p == 0) | (p == 1)  # the empirical logit adds half a case to each side
    p, size = np.where(extreme, (p * size + 0.5) / (size + 1), p), size + extreme
    return logit(p), 1 / (size * p * (1 - p))


def linearised_counts(
    data: AreaData,
    model: GaussianModel,
    build: Callable[[np.ndarray, np.ndarray], GaussianModel],
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The normal observations that best stand in for binomial ones: a Gaussian variational approximation.

    With few cases, a low estimate has a large variance on the logit scale, so it is discounted and the map
    comes out too high. Here each variance follows the smoothed prevalence, not the estimate itself.
    """
    (p, size), mode = _rates(data), None
    for _ in range(3):
        if model.icar.size > LARGE_MAP:  # the hyperparameters are then well known
            mean = model.draw_latent((mode := model.mode(mode))[None], rng, 400).mean
        else:
            start = wide_proposal(model.rough_centre(), 2.0)
            theta, proposed = warm_up(model.cheap_likeness().log_posterior, start, [600], rng).propose(400, rng)
            chosen = rng.choice(400, 400, p=softmax(model.log_posterior(theta) - proposed))
            mean = model.draw_latent(theta[chosen], rng).mean
        fitted = expit(mean)
        slope = (fitted * (1 - fitted)).mean(axis=0)
        y, variance = mean.mean(axis=0) + (p - fitted.mean(axis=0)) / slope, 1 / (size * slope)
        model = build(y, variance)
    return y, variance
