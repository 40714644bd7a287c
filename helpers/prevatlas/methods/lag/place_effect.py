"""The lag model by maximum likelihood, with an independent effect for each location.

People in one place are alike for reasons that have nothing to do with their neighbours. A likelihood that ignores this
overstates ρ, and favours weights that fade too fast. Here ψ is the variance between locations, over that within them.

Every variable is split into its locations' means and people's departures from them. Only the weight of the means
depends on ψ, so the likelihood is cheap at any ψ and ρ, and β follows from those two by weighted least squares.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from prevatlas.methods.design import group_sums
from prevatlas.methods.lag.weights import Weights
from prevatlas.methods.terms.model_data import ModelData

_MOST_BETWEEN = 0.999  # the largest share of the variance that may lie between locations
_CURVATURE_STEP = 0.01  # as a share of ρ's upper bound


class PlaceEffectFit(NamedTuple):
    """A fit whose ``coefficients`` end with ρ. Its ``covariance`` allows for a yes-or-no outcome's unequal variance."""

    coefficients: np.ndarray
    covariance: np.ndarray
    log_likelihood: float


class _Profile:
    """The likelihood of ψ and ρ, with β and the residual variance at their best values.

    The columns of ``means`` (by location) and of ``departures`` (by person) are X, then y, then Wy.
    """

    def __init__(self, data: ModelData, weights: Weights) -> None:
        self.weights = weights
        columns = np.column_stack([data.x, data.y, weights.lag(data.y)])
        self.means = weights.gather(columns.T).T / weights.sizes[:, None]
        self.departures = columns - weights.spread(self.means.T).T
        self.within_gram = self.departures.T @ self.departures

    def precisions(self, psi: float) -> np.ndarray:
        """Give the precision of each location's mean."""
        return self.weights.sizes / (1 + psi * self.weights.sizes)

    def regressions(self, psi: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Regress y and Wy on X. Give the inverse information, the slopes, and the residuals' cross-products."""
        gram = self.within_gram + self.means.T @ (self.means * self.precisions(psi)[:, None])
        bread = np.linalg.inv(gram[:-2, :-2])
        slopes = bread @ gram[:-2, -2:]
        scatter = gram[-2:, -2:] - gram[-2:, :-2] @ slopes
        return bread, slopes, scatter

    def best_rho(self, psi: float) -> float:
        """Find the most likely ρ at this ψ."""
        _, _, scatter = self.regressions(psi)
        return self.weights.spectrum.best_rho(scatter[None], self.weights.n).item()

    def log_likelihood(self, psi: float, rho: float) -> float:
        n = self.weights.n
        _, _, scatter = self.regressions(psi)
        contrast = np.array([1, -rho])  # y − ρ Wy
        variance = contrast @ scatter @ contrast / n
        from_lag = self.weights.spectrum.log_determinant(rho)
        from_places = np.log1p(psi * self.weights.sizes).sum() / 2
        return float(from_lag - from_places - n / 2 * (np.log(2 * np.pi * variance) + 1))

    def best_psi(self, rho: float | None = None) -> float:
        """Find the most likely ψ at this ρ, or else with the best ρ for each ψ.

        The search is over the share of the variance that lies between locations, which is ψ / (1 + ψ).
        """

        def loss(share: float) -> float:
            psi = share / (1 - share)
            return -self.log_likelihood(psi, self.best_rho(psi) if rho is None else rho)

        share = minimize_scalar(loss, bounds=(0, _MOST_BETWEEN), method="bounded", options={"xatol": 1e-7}).x
        return float(share / (1 - share))

    def rho_variance(self, rho: float, highest: float) -> float:
        """Estimate the variance of ρ from how fast the log likelihood falls on both sides of its peak, ``highest``."""
        low, high = self.weights.spectrum.bounds
        step = min(_CURVATURE_STEP * high, (high - rho) / 2, (rho - low) / 2)
        beside = [self.log_likelihood(self.best_psi(other), other) for other in (rho - step, rho + step)]
        return step**2 / max(2 * highest - sum(beside), 1e-12)

    def scores(self, psi: float, beta: np.ndarray, rho: float) -> np.ndarray:
        """Give each person's contribution to the equations for β: person × term."""
        weights = self.weights
        contrast = np.r_[-beta, 1, -rho]  # y − ρ Wy − Xβ
        residuals = self.departures @ contrast + weights.spread(self.means @ contrast)
        shrunk_means = self.means[:, :-2] * (self.precisions(psi) / weights.sizes)[:, None]
        regressors = self.departures[:, :-2] + weights.spread(shrunk_means.T).T
        return regressors * residuals[:, None]


def fit_with_place_effect(data: ModelData, weights: Weights) -> PlaceEffectFit:
    """Fit the lag model with an effect for each location.

    The variance of ρ comes from its profile's curvature, and that of β given ρ from a sandwich over clusters.
    """
    profile = _Profile(data, weights)
    psi = profile.best_psi()
    rho = profile.best_rho(psi)
    highest = profile.log_likelihood(psi, rho)
    bread, slopes, _ = profile.regressions(psi)
    beta = slopes[:, 0] - rho * slopes[:, 1]

    derivatives_by_rho = np.append(-slopes[:, 1], 1)
    covariance = profile.rho_variance(rho, highest) * np.outer(derivatives_by_rho, derivatives_by_rho)
    clusters = data.clusters
    groups = clusters.max() + 1
    scores = group_sums(profile.scores(psi, beta, rho), clusters, groups)
    covariance[:-1, :-1] += bread @ scores.T @ scores @ bread * groups / max(groups - 1, 1)
    return PlaceEffectFit(np.append(beta, rho), covariance, highest)
