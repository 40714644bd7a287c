"""The lag model by maximum likelihood, with an independent effect for each location.

People in one place are alike for reasons that have nothing to do with their neighbours. A likelihood that ignores this
overstates ρ, and favours weights that fade too fast. Here ψ is the variance between locations, over that within them.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from prevatlas.methods.design import group_sums
from prevatlas.methods.lag.estimators import best_rho
from prevatlas.methods.lag.weights import Weights
from prevatlas.methods.terms.model_data import ModelData


class PlaceEffectFit(NamedTuple):
    """The ``coefficients`` end with ρ. Their ``covariance`` allows for a yes-or-no outcome's unequal variances."""

    coefficients: np.ndarray
    covariance: np.ndarray
    log_likelihood: float


class _Profile:
    """The likelihood, with β and the residual variance at their best values. Columns are X, then y, then Wy."""

    def __init__(self, data: ModelData, weights: Weights) -> None:
        self.weights = weights
        columns = np.column_stack([data.x, data.y, weights.lag(data.y)])
        self.means = weights.gather(columns.T).T / weights.sizes[:, None]
        self.centred = columns - weights.spread(self.means.T).T
        self.within = self.centred.T @ self.centred

    def precisions(self, psi: float) -> np.ndarray:
        """Of the locations' means."""
        return self.weights.sizes / (1 + psi * self.weights.sizes)

    def regressions(self, psi: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For y and Wy on X: the inverse information, the slopes, and the residuals' scatter."""
        gram = self.within + self.means.T @ (self.means * self.precisions(psi)[:, None])
        bread = np.linalg.inv(gram[:-2, :-2])
        slopes = bread @ gram[:-2, -2:]
        return bread, slopes, gram[-2:, -2:] - gram[-2:, :-2] @ slopes

    def rho(self, psi: float) -> float:
        return float(best_rho(self.regressions(psi)[2][None], self.weights.n, self.weights.spectrum)[0])

    def log_likelihood(self, psi: float, rho: float) -> float:
        n = self.weights.n
        contrast = np.array([1, -rho])
        variance = contrast @ self.regressions(psi)[2] @ contrast / n
        jacobian = np.log1p(-rho * self.weights.spectrum.values).sum()
        return jacobian - np.log1p(psi * self.weights.sizes).sum() / 2 - n / 2 * (np.log(2 * np.pi * variance) + 1)

    def best_psi(self, rho: float | None = None) -> float:
        """At this ρ, or else at the best one for each ψ."""

        def loss(share: float) -> float:
            psi = share / (1 - share)
            return -self.log_likelihood(psi, self.rho(psi) if rho is None else rho)

        share = minimize_scalar(loss, bounds=(0, 0.999), method="bounded", options={"xatol": 1e-7}).x
        return float(share / (1 - share))


def fit_with_place_effect(data: ModelData, weights: Weights) -> PlaceEffectFit:
    """The variance of ρ comes from its profile's curvature, and that of β given ρ from a sandwich over clusters."""
    profile = _Profile(data, weights)
    psi = profile.best_psi()
    rho = profile.rho(psi)
    highest = profile.log_likelihood(psi, rho)
    low, high = weights.spectrum.bounds
    step = min(0.01 * high, (high - rho) / 2, (rho - low) / 2)
    beside = [profile.log_likelihood(profile.best_psi(other), other) for other in (rho - step, rho + step)]
    rho_variance = step**2 / max(2 * highest - sum(beside), 1e-12)

    bread, slopes, _ = profile.regressions(psi)
    beta = slopes[:, 0] - rho * slopes[:, 1]
    contrast = np.r_[-beta, 1, -rho]
    shrunk = profile.means[:, :-2] * (profile.precisions(psi) / weights.sizes)[:, None]
    influence = profile.centred[:, :-2] + weights.spread(shrunk.T).T
    residuals = profile.centred @ contrast + weights.spread(profile.means @ contrast)
    clusters = np.unique(data.survey.design.cluster, return_inverse=True)[1]
    scores = group_sums(influence * residuals[:, None], clusters, clusters.max() + 1)

    with_rho = np.append(-slopes[:, 1], 1)
    covariance = rho_variance * np.outer(with_rho, with_rho)
    covariance[:-1, :-1] += bread @ scores.T @ scores @ bread * len(scores) / max(len(scores) - 1, 1)
    return PlaceEffectFit(np.append(beta, rho), covariance, float(highest))
