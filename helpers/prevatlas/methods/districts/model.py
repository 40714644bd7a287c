"""The area model with normal data and no exceptions. Its algebra is exact, and gives the leave-one-out check."""

import numpy as np
from scipy.special import expit

from prevatlas.methods.districts.prior import AreaPrior
from prevatlas.methods.joint.gaussian import GaussianModel, Hyperparameters


class AreaModel(GaussianModel):
    """A Gaussian model whose sources are the surveys. Each has its own intercept, and they share the slopes.

    θ holds the log variances of the level's and the change's independent parts, and then those of their spatial parts.
    """

    def __init__(self, y: np.ndarray, known_variance: np.ndarray, prior: AreaPrior) -> None:
        """Take log odds and their variances as area × survey, with NaN where nothing was observed."""
        self.prior = prior
        self.fields = prior.fields
        self.log_variances = 2 * prior.fields
        self.coordinates = self.log_variances
        areas, surveys = y.shape
        intercepts = np.tile(np.eye(surveys), (areas, 1, 1))
        covariates = prior.covariates[:, None].repeat(surveys, axis=1)
        super().__init__(y, known_variance, np.dstack([intercepts, covariates]), prior.ridge, prior.icar)

    def unpack(self, theta: np.ndarray) -> Hyperparameters:
        """Turn each row of θ into loadings, variances and its prior density."""
        log_own, log_spatial = np.split(theta, 2, axis=1)
        # The prior is on the log of the total and on logit φ. The Jacobian from θ to those is 1.
        total = np.exp(log_own) + np.exp(log_spatial)
        log_prior = self.prior.log_density_by_field(total, log_spatial - log_own).sum(axis=1)
        own_sd = np.exp(log_own / 2)[:, self.prior.field_of]
        return Hyperparameters(
            loadings=np.exp(log_spatial / 2)[:, None] * self.prior.spatial_pattern,
            heterogeneity=own_sd[:, None] * self.prior.steps,
            residual=np.zeros_like(own_sd),
            named={},
            log_prior=log_prior,
        )


def split_variances(theta: np.ndarray) -> np.ndarray:
    """Turn the sampler's θ, which is draw × (log σ², logit φ) × field, into this model's."""
    log_total = theta[:, 0]
    logit_share = theta[:, 1]
    log_own = log_total + np.log(expit(-logit_share))
    log_spatial = log_total + np.log(expit(logit_share))
    return np.hstack([log_own, log_spatial])
