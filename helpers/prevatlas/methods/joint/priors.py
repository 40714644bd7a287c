"""The hyperparameters: their priors, and the coordinates in which they are sampled."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from prevatlas.errors import InputError, require_choice


@dataclass(frozen=True)
class Priors:
    """Priors of the joint model.

    ``family="gamma"`` puts Gamma(shape, rate) on every precision, as the paper does.
    ``family="exponential"`` puts an exponential prior on every standard deviation, with a 1% chance of
    exceeding ``sd_limit``. Left unset, it is gamma with the published likelihood and exponential with
    known variances. Intercepts are flat.

    Args:
        log_kappa_precision: of the normal prior on log κ.
        coefficient_precision: of the normal prior on covariates' coefficients.

    >>> pa.Priors(family="exponential", sd_limit=0.5).sd_limit
    0.5
    """

    family: str | None = None
    shape: float = 0.5
    rate: float = 0.0005
    sd_limit: float = 1.0
    log_kappa_precision: float = 5.9
    coefficient_precision: float = 1e-5

    def __post_init__(self) -> None:
        if self.family is not None:
            require_choice("prior family", self.family, ["gamma", "exponential"])
        for name, value in vars(self).items():
            if name != "family" and not (isinstance(value, int | float) and 0 < value < np.inf):
                raise InputError(f"The prior's '{name}' must be a positive number, not {value!r}.")

    def log_density(self, variance: np.ndarray) -> np.ndarray:
        """The density of log(variance), up to a constant."""
        if self.family == "gamma":
            return -self.shape * np.log(variance) - self.rate / variance
        return 0.5 * np.log(variance) + np.log(0.01) / self.sd_limit * np.sqrt(variance)


class Hyperparameters(NamedTuple):
    """A batch of hyperparameters, as the solvers need them."""

    loadings: np.ndarray  # batch × source × field
    heterogeneity: np.ndarray  # batch × source × source: a root of the covariance of v, which is part of prevalence
    residual: np.ndarray  # batch × source: the variance that is not
    named: dict[str, np.ndarray]
    log_prior: np.ndarray  # of the sampling coordinates


def unpack(theta: np.ndarray, shared: bool, published: bool, priors: Priors) -> Hyperparameters:
    """Hyperparameters from sampling coordinates.

    The data tell only the sum of v's variance and the residual's. Sampling that sum and its split,
    and the shared field's loading on each source, straightens the posterior's ridges. The first
    coordinates are log variances; with the published likelihood, the last are logits of the split.
    """
    total = np.exp(theta[:, :2])
    loadings = np.zeros((len(theta), 2, 2))
    loadings[:, 0, 0], loadings[:, 1, 1] = np.exp(theta[:, 2] / 2), np.exp(theta[:, 3] / 2)
    named: dict[str, np.ndarray] = {}
    log_prior = np.zeros(len(theta))
    if shared:
        loadings[:, 1, 0] = np.exp(theta[:, 4] / 2)
        log_kappa = (theta[:, 2] - theta[:, 4]) / 4
        named = {"kappa": np.exp(log_kappa), "kappa_squared": np.exp(2 * log_kappa)}
        log_prior -= priors.log_kappa_precision * log_kappa**2 / 2
        variances = {"shared": loadings[:, 0, 0] * loadings[:, 1, 0], "anc_excess": loadings[:, 1, 1] ** 2}
    else:
        variances = {"spatial_survey": loadings[:, 0, 0] ** 2, "spatial_anc": loadings[:, 1, 1] ** 2}
    heterogeneity, residual = total, np.zeros_like(total)
    if published:
        split = theta[:, 5:] if shared else theta[:, 4:]
        ceiling = total.min(axis=1, keepdims=True) if shared else total
        heterogeneity = np.broadcast_to(expit(split) * ceiling, total.shape)
        residual = total - ceiling + expit(-split) * ceiling
        variances |= {"residual_survey": residual[:, 0], "residual_anc": residual[:, 1]}
        log_prior += np.log(expit(-split)).sum(axis=1) + np.log(total / residual).sum(axis=1)  # Jacobian
    if published and shared:
        variances["heterogeneity"] = heterogeneity[:, 0]
    else:
        variances |= {"heterogeneity_survey": heterogeneity[:, 0], "heterogeneity_anc": heterogeneity[:, 1]}
    for name, variance in variances.items():
        log_prior += priors.log_density(variance)
        named[f"sd_{name}"] = np.sqrt(variance)
    return Hyperparameters(loadings, np.sqrt(heterogeneity)[..., None] * np.eye(2), residual, named, log_prior)
