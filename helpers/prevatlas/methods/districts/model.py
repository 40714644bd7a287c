"""The area model with normal data and no exceptions, whose algebra is exact. It gives the leave-one-out check."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from prevatlas.methods.districts.prior import SharePrior, time_patterns
from prevatlas.methods.joint.icar import Icar
from prevatlas.methods.joint.model import GaussianModel
from prevatlas.methods.joint.priors import Hyperparameters, Priors


class AreaModel(GaussianModel):
    """θ holds the log variances of the level's and the change's independent parts, then of their spatial parts."""

    def __init__(
        self,
        y: np.ndarray,
        known_variance: np.ndarray | None,
        covariates: np.ndarray,
        dates: Sequence[float],
        icar: Icar,
        priors: Priors,
    ) -> None:
        areas, surveys = y.shape
        self.priors = priors
        self.share_prior = SharePrior(icar)
        self.fields = min(surveys, 2)
        self.log_variances = self.coordinates = 2 * self.fields
        self._own, self._spatial = time_patterns(dates)
        design = np.concatenate([np.tile(np.eye(surveys), (areas, 1, 1)), covariates[:, None].repeat(surveys, 1)], 2)
        ridge = np.r_[np.zeros(surveys), np.full(covariates.shape[1], priors.coefficient_precision)]
        super().__init__(y, known_variance, design, ridge, icar)

    def unpack(self, theta: np.ndarray) -> Hyperparameters:
        own, spatial = np.split(theta, 2, axis=1)
        total = np.exp(own) + np.exp(spatial)  # to log variance and logit φ, the Jacobian is 1
        log_prior = (self.priors.log_density(total) + self.share_prior.log_density(spatial - own)).sum(axis=1)
        own_sd = np.exp(own / 2)[:, np.minimum(np.arange(len(self._own)), 1)]
        loadings = np.exp(spatial / 2)[:, None] * self._spatial
        return Hyperparameters(loadings, own_sd[:, None] * self._own, np.zeros_like(own_sd), {}, log_prior)


def split_variances(theta: np.ndarray) -> np.ndarray:
    """This model's θ, from the sampler's: draw × (log σ², logit φ) × field."""
    total, share = theta[:, 0], theta[:, 1]
    return np.hstack([total + np.log(expit(-share)), total + np.log(expit(share))])
