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
from prevatlas.methods.joint.priors import Priors, exponential_rate

_EXCEPTION_SDS = np.array([1.0, 0.7])
"""The spread of an exception's further effect, in log odds: on the level, and on a step of five years."""
_MOST_EXCEPTIONS = 0.2  # as a share of the areas
_USUAL_GAP_YEARS = 5
_SHARE_BELOW_HALF = 2 / 3
_LOGITS = np.linspace(-12, 12, 241)
"""The grid on which the prior of logit φ is tabulated. Its middle is φ = ½."""


class SharePrior:
    """The penalised-complexity prior of the spatial share φ (Riebler et al. 2016).

    The simplest model has independent areas, φ = 0. Any other φ lies at a distance √(2 KL) from it, where KL is the
    Kullback–Leibler divergence. The prior is exponential in that distance, at the rate that gives P(φ < ½) = ⅔.
    """

    def __init__(self, icar: Icar) -> None:
        """Tabulate the prior for this map, whose field must be scaled."""
        excess = icar.variances[icar.variances > 0] - 1  # of each mode's variance over that of independent areas
        if not icar.components:  # islands only, so φ changes nothing
            excess = np.ones(1)
        share = expit(_LOGITS)[:, None]
        distance = np.sqrt((share * excess - np.log1p(share * excess)).sum(axis=1))
        slope_of_square = (share**2 * (1 - share) * excess**2 / (1 + share * excess)).sum(axis=1)
        jacobian = slope_of_square / (2 * distance)  # the derivative of the distance in logit φ
        distance = distance / distance[-1]
        at_half = distance[len(distance) // 2]
        rate = brentq(lambda rate: np.expm1(-rate * at_half) / np.expm1(-rate) - _SHARE_BELOW_HALF, -60, 61)
        self._log_densities = np.log(jacobian) - rate * distance
        self._slopes = np.gradient(self._log_densities, _LOGITS)

    def log_density(self, logit: np.ndarray) -> np.ndarray:
        """Give the log density of logit φ, up to a constant. Beyond the grid, both tails fall off with slope 1."""
        beyond_grid = np.maximum(np.abs(logit) - _LOGITS[-1], 0)
        return np.interp(logit, _LOGITS, self._log_densities) - beyond_grid

    def slope(self, logit: np.ndarray) -> np.ndarray:
        """Give the derivative of ``log_density``."""
        return np.interp(logit, _LOGITS, self._slopes)


def time_patterns(dates: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    """Say how an area's own effects, and then its spatial effects, load on the surveys.

    An area's own change is a random walk at the surveys' dates, and the spatial part is a straight line. Both are
    centred on the surveys' average, and have their variance over five years, the usual gap between surveys.

    Returns:
        Survey × (level, each step), and survey × (level, straight line). One survey has the level alone.
    """
    periods = np.array(dates or [0]) / _USUAL_GAP_YEARS
    level = np.ones(len(periods))
    steps = np.tri(len(periods))[:, 1:] * np.sqrt(np.diff(periods))
    own = np.column_stack([level, steps - steps.mean(axis=0)])
    spatial = np.column_stack([level, periods - periods.mean()])
    return own, spatial[:, : len(periods)]


class AreaPrior:
    """The prior of the areas' log odds in all surveys, and of its hyperparameters θ.

    θ is chain × (log σ², logit φ) × field. The first field is the level's, and any second is the change's.

    Attributes:
        covariates: area × covariate, standardised.
        steps: survey × step, where the first step is the level.
        spatial_pattern: survey × field.
        rotation: step × component.
        loadings: survey × component.
        field_of: the field that each component, or step, belongs to.
        in_field: the same as component × field, in ones and zeros.
        spatial_variances: component × mode, for fields of unit variance.
        design: coefficient × component × mode: an intercept for each component, and then the covariates.
        flat_design: the same, with one row for each coefficient.
        ridge: the prior precision of each coefficient.
        exception_chances: the chance that an area is an exception in each step.
        exception_variances: the variance of its further effect there.
    """

    def __init__(
        self, covariates: np.ndarray, dates: Sequence[float], icar: Icar, priors: Priors, exceptions: float
    ) -> None:
        """Lay out the prior for surveys at these ``dates``, expecting this number of ``exceptions`` among the areas."""
        self.covariates = covariates
        self.icar = icar
        self.priors = priors
        self.share_prior = SharePrior(icar)

        # Rotate the steps, which stay independent, so that each spatial field falls on one component.
        self.steps, self.spatial_pattern = time_patterns(dates)
        surveys, self.fields = self.spatial_pattern.shape
        fields_as_steps = np.linalg.solve(self.steps, self.spatial_pattern)
        self.rotation, lengths = np.linalg.qr(fields_as_steps, mode="complete")
        self.rotation[:, : self.fields] *= np.sign(np.diag(lengths))
        self.loadings = self.steps @ self.rotation
        self.field_of = np.minimum(np.arange(surveys), 1)
        self.in_field = np.eye(self.fields)[self.field_of]
        self.spatial_variances = np.outer((lengths**2).sum(axis=1), icar.variances)

        coefficients = surveys + covariates.shape[1]
        design = np.zeros((coefficients, surveys, icar.size))
        design[:surveys] = np.eye(surveys)[..., None]
        design[surveys:, 0] = covariates.T
        self.design = design @ icar.basis
        self.flat_design = self.design.reshape(coefficients, -1)
        self.ridge = np.zeros(coefficients)
        self.ridge[surveys:] = priors.coefficient_precision

        # The level has the whole chance of an exception, and the later steps share as much between them.
        chance = min(exceptions / icar.size, _MOST_EXCEPTIONS)
        self.exception_chances = chance / np.where(self.field_of == 0, 1, surveys - 1)
        self.exception_variances = _EXCEPTION_SDS[self.field_of] ** 2

    def variances(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the effects' own variance, chain × component × 1, and their spatial one, chain × component × mode."""
        by_component = theta[:, :, self.field_of, None]
        total = np.exp(by_component[:, 0])
        own = total * expit(-by_component[:, 1])
        return own, (total - own) * self.spatial_variances

    def means(self, coefficients: np.ndarray) -> np.ndarray:
        """Give Xβ, as chain × component × mode."""
        return (coefficients @ self.flat_design).reshape(-1, *self.design.shape[1:])

    def log_density_by_field(self, variance: np.ndarray, logit_share: np.ndarray) -> np.ndarray:
        """Give the log prior density of (log σ², logit φ), from σ² and logit φ, up to a constant."""
        return self.priors.log_density(variance) + self.share_prior.log_density(logit_share)

    def log_density(self, theta: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Give each chain's log prior density of θ and the coefficients, up to a constant."""
        by_field = self.log_density_by_field(np.exp(theta[:, 0]), theta[:, 1])
        return by_field.sum(axis=1) - coefficients**2 @ self.ridge / 2

    def slope(self, theta: np.ndarray) -> np.ndarray:
        """Give the derivative of ``log_density`` in θ."""
        slope = np.empty_like(theta)
        slope[:, 0] = 0.5 - exponential_rate(self.priors.sd_limit) * np.exp(theta[:, 0] / 2) / 2
        slope[:, 1] = self.share_prior.slope(theta[:, 1])
        return slope

    def log_odds(self, effects: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """Turn effects by component and mode into log odds by survey and area, and add ``offset``."""
        return self.loadings @ self.to_areas(effects) + offset

    def slope_in_effects(self, slope: np.ndarray) -> np.ndarray:
        """Turn a derivative in the log odds into one in the effects."""
        return self.to_modes(self.loadings.T @ slope)

    def to_modes(self, by_area: np.ndarray) -> np.ndarray:
        """Turn the last axis from areas into modes."""
        return _rotate(by_area, self.icar.basis)

    def to_areas(self, by_mode: np.ndarray) -> np.ndarray:
        """Turn the last axis from modes into areas."""
        return _rotate(by_mode, self.icar.basis.T)

    def noise(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Draw standard normals by mode.

        They are drawn by area and then turned, so that LAPACK's choice of eigenvectors changes nothing.
        """
        return self.to_modes(rng.standard_normal(shape))


def _rotate(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Multiply the last axis by ``basis``, in a single matrix product."""
    return (values.reshape(-1, len(basis)) @ basis).reshape(values.shape)


def named_hyperparameters(theta: np.ndarray) -> dict[str, np.ndarray]:
    """Give the hyperparameters as reports show them. θ may have any leading axes."""
    values = {}
    for field in range(theta.shape[-1]):
        suffix = "_change" if field else ""
        values[f"sd{suffix}"] = np.exp(theta[..., 0, field] / 2)
        values[f"spatial_share{suffix}"] = expit(theta[..., 1, field])
    return values
