"""The joint model's hyperparameters (Manda et al. 2015, equations 3a and 3b), and the coordinates θ that are sampled.

The paper's own parameters have long, curved ridges in their posterior. For one, the data tell only the sum of v's
variance and the residual's. Sampling that sum and its split, and the shared field's loading on each source,
straightens the ridges. So θ holds, in this order:

- the log variance of each source's noise, which is v and the residual together;
- the log variance of the first field in the survey, and of the second field in the clinics;
- if the first field is shared, its log variance in the clinics;
- with the published likelihood, the logit of v's share of the noise. The shared model has one, since its sources have
  the same variance of v. The separate model has one for each source.
"""

import numpy as np
from scipy.special import expit

from prevatlas.methods.joint.gaussian import GaussianModel, Hyperparameters
from prevatlas.methods.joint.icar import Icar
from prevatlas.methods.joint.priors import Priors


class JointModel(GaussianModel):
    """A survey and antenatal clinics, each with its own coefficients for the same area × column ``design``."""

    fields = 2

    def __init__(
        self,
        y: np.ndarray,
        known_variance: np.ndarray | None,
        design: np.ndarray,
        icar: Icar,
        priors: Priors,
        shared: bool,
    ) -> None:
        """Set up the shared or the separate model. With no ``known_variance``, the likelihood is the published one."""
        self.priors = priors
        self.shared = shared
        self.published = known_variance is None
        self.log_variances = 5 if shared else 4
        self.coordinates = 6 if self.published else self.log_variances
        ridge = [0.0] + [priors.coefficient_precision] * (design.shape[1] - 1)
        by_source = np.einsum("ab,ip->iabp", np.eye(2), design).reshape(len(y), 2, -1)
        super().__init__(y, known_variance, by_source, np.tile(ridge, 2), icar)

    def unpack(self, theta: np.ndarray) -> Hyperparameters:
        """Turn each row of θ into loadings, variances and its prior density."""
        named = {}
        log_prior = np.zeros(len(theta))

        # The spatial fields.
        in_survey = np.exp(theta[:, 2] / 2)
        in_clinics = np.exp(theta[:, 3] / 2)
        loadings = np.zeros((len(theta), 2, 2))
        loadings[:, 0, 0] = in_survey
        loadings[:, 1, 1] = in_clinics
        if self.shared:
            loadings[:, 1, 0] = np.exp(theta[:, 4] / 2)
            log_kappa = (theta[:, 2] - theta[:, 4]) / 4
            named = {"kappa": np.exp(log_kappa), "kappa_squared": np.exp(2 * log_kappa)}
            log_prior -= self.priors.log_kappa_precision * log_kappa**2 / 2
            variances = {"shared": in_survey * loadings[:, 1, 0], "anc_excess": in_clinics**2}
        else:
            variances = {"spatial_survey": in_survey**2, "spatial_anc": in_clinics**2}

        # The noise. Where sampling variances are known, all of it is v.
        noise = np.exp(theta[:, :2])
        heterogeneity = noise
        residual = np.zeros_like(noise)
        if self.published:
            heterogeneity, residual, log_jacobian = self._split_noise(noise, theta[:, self.log_variances :])
            log_prior += log_jacobian
            variances["residual_survey"], variances["residual_anc"] = residual.T
        if self.published and self.shared:
            variances["heterogeneity"] = heterogeneity[:, 0]
        else:
            variances["heterogeneity_survey"], variances["heterogeneity_anc"] = heterogeneity.T

        for name, variance in variances.items():
            log_prior += self.priors.log_density(variance)
            named[f"sd_{name}"] = np.sqrt(variance)
        return Hyperparameters(loadings, np.sqrt(heterogeneity)[..., None] * np.eye(2), residual, named, log_prior)

    def _split_noise(self, noise: np.ndarray, logit_share: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Split the noise into the variances of v and of the residual, and give the log Jacobian of doing so."""
        # A variance of v that is common to both sources cannot exceed the smaller noise.
        ceiling = noise.min(axis=1, keepdims=True) if self.shared else noise
        heterogeneity = np.broadcast_to(expit(logit_share) * ceiling, noise.shape)
        other_share = expit(-logit_share)
        residual = noise - ceiling + other_share * ceiling
        log_jacobian = np.log(other_share).sum(axis=1) + np.log(noise / residual).sum(axis=1)
        return heterogeneity, residual, log_jacobian
