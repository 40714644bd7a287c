"""The one rule for terms that have no finite estimate, such as a rare level in which nobody is positive.

Such a coefficient gets a normal prior around zero, and all others stay unpenalised. So a model whose maximum
likelihood estimate exists is not changed at all.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from prevatlas.errors import some
from prevatlas.methods.disclosure import MIN_PEOPLE
from prevatlas.methods.glm import FAMILIES, solve_glm

PRIOR_SD = {"binomial": 2.5, "poisson": 2.5, "probit": 1.5}
"""Gelman et al.'s (2008) scale for a logit, and about the same odds for a probit."""


class FiniteFit(NamedTuple):
    """A fitted model whose coefficients are all finite.

    Attributes:
        coefficients: one for each column.
        covariance: the model-based covariance of the coefficients.
        eta: each row's linear predictor.
        precision: each coefficient's prior precision, mostly 0.
        unseen_covariance: what must be added to a sandwich covariance, which cannot see the uncertainty in rows that
            all share one outcome.
    """

    coefficients: np.ndarray
    covariance: np.ndarray
    eta: np.ndarray
    precision: np.ndarray
    unseen_covariance: np.ndarray

    @property
    def penalised(self) -> np.ndarray:
        """Which coefficients have the prior."""
        return self.precision > 0


def prior_precision(x: np.ndarray, family: str, weights: np.ndarray) -> np.ndarray:
    """The precision of each column's prior. The intercept, which comes first, has none.

    ``PRIOR_SD`` applies to a level against the reference, or to two standard deviations of a measurement.
    """
    mean = np.average(x, axis=0, weights=weights)
    variance = np.average((x - mean) ** 2, axis=0, weights=weights)
    is_level = ((x == 0) | (x == 1)).all(axis=0)
    precision = np.where(is_level, 1, 4 * variance) / PRIOR_SD[family] ** 2
    return np.r_[0, precision[1:]]


def fit_finite(
    x: np.ndarray, y: np.ndarray, family: str, weights: np.ndarray, offset: np.ndarray | float = 0.0
) -> FiniteFit:
    """Maximum likelihood, with the prior on those coefficients that would otherwise run off to infinity."""
    unpenalised = solve_glm(x, y, family, weights, offset=offset)
    fit = unpenalised
    precision = np.zeros(x.shape[1])
    # Holding one coefficient back can set another drifting. The intercept, which comes first, is never held.
    while (fit.drifting & (precision == 0))[1:].any():
        precision = np.where(fit.drifting | (precision > 0), prior_precision(x, family, weights), 0)
        fit = solve_glm(x, y, family, weights, offset=offset, precision=precision)
    unseen = np.diag(precision)
    if precision.any():
        separated = np.abs(y - FAMILIES[family].mean(unpenalised.eta)) < 1e-7  # the rows predicted perfectly
        _, curvature = FAMILIES[family].derivatives(y, fit.eta)
        unseen += (x[separated].T * (weights * curvature)[separated]) @ x[separated]
    return FiniteFit(fit.coefficients, fit.covariance, fit.eta, precision, fit.covariance @ unseen @ fit.covariance)


def term_notes(
    labels: Iterable[str], penalised: np.ndarray, withheld: np.ndarray, outcome: str, family: str
) -> list[str]:
    """Notes that name the penalised terms, and the withheld ones.

    They do not say which of the ``withheld`` terms were penalised. That would tell that everyone in a small group has
    the same result.
    """
    names = np.array(list(labels), dtype=object)
    named = names[penalised & ~withheld]
    hidden = names[withheld & (names != "Intercept")]
    prior = f"normal prior with SD {PRIOR_SD[family]:g}"
    notes = []
    if named.size:
        notes.append(
            f"No finite estimate exists in the model of '{outcome}' for {some(named, 8)}. A {prior} keeps these finite."
        )
    if hidden.size:
        notes.append(
            f"The model of '{outcome}' holds {some(hidden, 8)}, which reports do not show: these concern groups"
            f" of under {MIN_PEOPLE} people. Any with no finite estimate has a {prior}."
        )
    return notes
