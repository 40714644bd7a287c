"""The Fay–Herriot model with a BYM2 field, over one survey or several."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from prevatlas.methods.joint.icar import Icar
from prevatlas.methods.joint.model import GaussianModel
from prevatlas.methods.joint.priors import Hyperparameters, Priors

_SHARE_BELOW_HALF = 2 / 3


class SharePrior:
    """The penalised-complexity prior of the spatial share φ (Riebler et al. 2016): exponential in the distance
    √(2 KL) from independent areas, at the rate that gives P(φ < ½) = ⅔."""

    def __init__(self, icar: Icar) -> None:
        excess = icar.variances[icar.variances > 0] - 1
        self.logits = np.linspace(-12, 12, 241)
        share = expit(self.logits)[:, None]
        if not icar.components:  # islands only, so φ changes nothing
            excess = np.ones(1)
        distance = np.sqrt((share * excess - np.log1p(share * excess)).sum(axis=1))
        slope = (share**2 * (1 - share) * excess**2 / (1 + share * excess)).sum(axis=1) / (2 * distance)
        distance, half = distance / distance[-1], distance[120] / distance[-1]
        rate = brentq(lambda r: np.expm1(-r * half) / np.expm1(-r) - _SHARE_BELOW_HALF, -60, 61)
        self.values = np.log(slope) - rate * distance

    def log_density(self, logit: np.ndarray) -> np.ndarray:
        """Of logit φ, up to a constant. Both tails fall off with slope 1."""
        return np.interp(logit, self.logits, self.values) - np.maximum(np.abs(logit) - self.logits[-1], 0)


class AreaModel(GaussianModel):
    """θ holds the log variances of the level's and the change's independent parts, then of their spatial parts.

    An area's own change is a random walk at the surveys' dates, and the spatial part is a straight line. Both are
    centred on the surveys' average, and have their variance over five years, the usual gap between surveys.
    """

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
        self.priors, self.share_prior, self.fields = priors, SharePrior(icar), min(surveys, 2)
        self.log_variances = self.coordinates = 2 * self.fields
        periods = np.array(dates or [0]) / 5
        steps = np.tri(surveys)[:, 1:] * np.sqrt(np.diff(periods))
        self._own = np.column_stack([np.ones(surveys), steps - steps.mean(axis=0)])
        self._spatial = np.column_stack([np.ones(surveys), periods - periods.mean()])[:, : self.fields]
        design = np.concatenate([np.tile(np.eye(surveys), (areas, 1, 1)), covariates[:, None].repeat(surveys, 1)], 2)
        ridge = np.r_[np.zeros(surveys), np.full(covariates.shape[1], priors.coefficient_precision)]
        super().__init__(y, known_variance, design, ridge, icar)

    def unpack(self, theta: np.ndarray) -> Hyperparameters:
        own, spatial = np.split(theta, 2, axis=1)
        total = np.exp(own) + np.exp(spatial)  # to log variance and logit φ, the Jacobian is 1
        log_prior = (self.priors.log_density(total) + self.share_prior.log_density(spatial - own)).sum(axis=1)
        named: dict[str, np.ndarray] = {}
        for k, part in enumerate(["", "_change"][: self.fields]):
            named |= {f"sd{part}": np.sqrt(total[:, k]), f"spatial_share{part}": expit(spatial - own)[:, k]}
        own_sd = np.exp(own / 2)[:, np.minimum(np.arange(len(self._own)), 1)]
        loadings, residual = np.exp(spatial / 2)[:, None] * self._spatial, np.zeros_like(own_sd)
        return Hyperparameters(loadings, own_sd[:, None] * self._own, residual, named, log_prior)
