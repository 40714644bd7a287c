"""The area model's prior, written so that its parts are independent.

With T surveys an area has T *components*: its level, its change along a straight line, and T − 2 departures from that
line. In the eigenvectors of the spatial field (the *modes*), each component of each mode is an independent normal.

An area's own effects are easier to think of as its level and one *step* between each pair of surveys. Some of those
are *exceptions*, which have a further wide effect: a capital, or a district whose epidemic has changed.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from prevatlas.methods.joint.icar import Icar
from prevatlas.methods.joint.priors import Priors

_EXCEPTION_SDS = np.array([1.0, 0.7])
"""Of an exception's further effect, in log odds: on the level, and on a step of five years."""
_MOST_EXCEPTIONS = 0.2
_USUAL_GAP_YEARS = 5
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
        self._slopes = np.gradient(self.values, self.logits)

    def log_density(self, logit: np.ndarray) -> np.ndarray:
        """Of logit φ, up to a constant. Both tails fall off with slope 1."""
        return np.interp(logit, self.logits, self.values) - np.maximum(np.abs(logit) - self.logits[-1], 0)

    def slope(self, logit: np.ndarray) -> np.ndarray:
        return np.interp(logit, self.logits, self._slopes)


def time_patterns(dates: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    """How effects load on the surveys: survey × (level, each step), and survey × (level, straight line).

    An area's own change is a random walk at the surveys' dates, and the spatial part is a straight line. Both are
    centred on the surveys' average, and have their variance over five years, the usual gap between surveys.
    """
    periods = np.array(dates or [0]) / _USUAL_GAP_YEARS
    level = np.ones(len(periods))
    steps = np.tri(len(periods))[:, 1:] * np.sqrt(np.diff(periods))
    own = np.column_stack([level, steps - steps.mean(axis=0)])
    spatial = np.column_stack([level, periods - periods.mean()])
    return own, spatial[:, : len(periods)]


class AreaPrior:
    """θ is chain × (log σ², logit φ) × field. The first field is the level's, and any second is the change's.

    Attributes:
        steps: survey × step, where the first step is the level.
        turn: step × component, a rotation.
        loadings: survey × component.
        design: coefficient × component × mode: an intercept for each component, and then the covariates.
        exception_chances, exception_variances: of each step.
    """

    def __init__(
        self, covariates: np.ndarray, dates: Sequence[float], icar: Icar, priors: Priors, exceptions: float
    ) -> None:
        self.basis = icar.basis
        self.priors = priors
        self.share_prior = SharePrior(icar)
        self.steps, spatial = time_patterns(dates)
        surveys, self.fields = spatial.shape
        self.turn, lengths = np.linalg.qr(np.linalg.solve(self.steps, spatial), mode="complete")
        self.turn[:, : self.fields] *= np.sign(np.diag(lengths))
        self.loadings = self.steps @ self.turn
        self.field_of = np.minimum(np.arange(surveys), 1)
        self.in_field = 1.0 * (self.field_of[:, None] == np.arange(self.fields))
        self.spatial_variances = np.outer((lengths**2).sum(axis=1), icar.variances)

        design = np.zeros((surveys + covariates.shape[1], surveys, icar.size))
        design[:surveys] = np.eye(surveys)[..., None]
        design[surveys:, 0] = covariates.T
        self.design = design @ self.basis
        self.ridge = np.r_[np.zeros(surveys), np.full(covariates.shape[1], priors.coefficient_precision)]

        chance = min(exceptions / icar.size, _MOST_EXCEPTIONS)
        self.exception_chances = chance / np.where(self.field_of == 0, 1, max(surveys - 1, 1))
        self.exception_variances = _EXCEPTION_SDS[self.field_of] ** 2

    def variances(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the own part, chain × component × 1; and of the spatial part, chain × component × mode."""
        by_component = theta[:, :, self.field_of, None]
        total = np.exp(by_component[:, 0])
        own = total * expit(-by_component[:, 1])
        return own, (total - own) * self.spatial_variances

    def means(self, coefficients: np.ndarray) -> np.ndarray:
        """Xβ: chain × component × mode."""
        flat = coefficients @ self.design.reshape(len(self.design), -1)
        return flat.reshape(-1, *self.design.shape[1:])

    def log_density(self, theta: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        by_field = self.priors.log_density(np.exp(theta[:, 0])) + self.share_prior.log_density(theta[:, 1])
        return by_field.sum(axis=1) - coefficients**2 @ self.ridge / 2

    def slope(self, theta: np.ndarray) -> np.ndarray:
        """Of ``log_density``, in θ."""
        slope = np.empty_like(theta)
        slope[:, 0] = 0.5 + np.log(0.01) / self.priors.sd_limit * np.exp(theta[:, 0] / 2) / 2
        slope[:, 1] = self.share_prior.slope(theta[:, 1])
        return slope

    def to_modes(self, by_area: np.ndarray) -> np.ndarray:
        return (by_area.reshape(-1, len(self.basis)) @ self.basis).reshape(by_area.shape)

    def to_areas(self, by_mode: np.ndarray) -> np.ndarray:
        return (by_mode.reshape(-1, len(self.basis)) @ self.basis.T).reshape(by_mode.shape)

    def noise(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Standard normals by mode. They are drawn by area, so that LAPACK's choice of eigenvectors changes nothing."""
        return self.to_modes(rng.standard_normal(shape))


def named(theta: np.ndarray) -> dict[str, np.ndarray]:
    """The hyperparameters as reports show them. θ may have any leading axes."""
    values = {}
    for field, part in enumerate(["", "_change"][: theta.shape[-1]]):
        values[f"sd{part}"] = np.exp(theta[..., 0, field] / 2)
        values[f"spatial_share{part}"] = expit(theta[..., 1, field])
    return values
