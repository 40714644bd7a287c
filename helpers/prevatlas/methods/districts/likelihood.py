"""What the direct estimates say about each area's log odds. The last two axes of every array are survey × area."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from prevatlas.data.areas import AreaData
from prevatlas.methods.joint.observations import observations


@dataclass(frozen=True)
class Normal:
    """Observed log odds ``y``, with a known ``precision``. That is zero where nothing was observed."""

    y: np.ndarray
    precision: np.ndarray

    def log_density(self, log_odds: np.ndarray) -> np.ndarray:
        """Give each estimate's log likelihood, up to a constant."""
        return -0.5 * self.precision * (self.y - log_odds) ** 2

    def slope(self, log_odds: np.ndarray) -> np.ndarray:
        """Give the derivative of ``log_density``."""
        return self.precision * (self.y - log_odds)

    def rough_log_odds(self) -> np.ndarray:
        """Give starting values: each estimate, drawn a little towards its survey's average."""
        weighted = self.precision * self.y
        average = _survey_totals(weighted) / _survey_totals(self.precision)
        return (weighted + average) / (self.precision + 1)

    def as_normal(self, draws: np.ndarray) -> "Normal":
        """Give this likelihood itself, since it is normal already."""
        return self

    def as_observations(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the log odds and their variances as area × survey, with NaN where nothing was observed."""
        is_seen = self.precision > 0
        y = np.where(is_seen, self.y, np.nan)
        precision = np.where(is_seen, self.precision, np.nan)
        return y.T, 1 / precision.T


@dataclass(frozen=True)
class Binomial:
    """Effective ``cases`` among the effective number ``tested``. Neither need be whole."""

    cases: np.ndarray
    tested: np.ndarray

    def log_density(self, log_odds: np.ndarray) -> np.ndarray:
        """Give each estimate's log likelihood, up to a constant."""
        log_of_one_plus_odds = np.maximum(log_odds, 0) + np.log1p(np.exp(-np.abs(log_odds)))
        return self.cases * log_odds - self.tested * log_of_one_plus_odds

    def slope(self, log_odds: np.ndarray) -> np.ndarray:
        """Give the derivative of ``log_density``."""
        return self.cases - self.tested / (1 + np.exp(-log_odds))

    def rough_log_odds(self) -> np.ndarray:
        """Give starting values: each estimate, drawn a little towards its survey's average."""
        average = (_survey_totals(self.cases) + 0.5) / (_survey_totals(self.tested) + 1)
        added = 1 / (average * (1 - average))  # people at the average, worth a precision of 1 in log odds
        return logit((self.cases + added * average) / (self.tested + added))

    def as_normal(self, draws: np.ndarray) -> Normal:
        """Give the normal likelihood with the same average slope and curvature over these draws of the log odds."""
        fitted = expit(draws)
        precision = self.tested * (fitted * (1 - fitted)).mean(axis=0)
        slope = self.cases - self.tested * fitted.mean(axis=0)
        return Normal(draws.mean(axis=0) + slope / np.maximum(precision, 1e-12), precision)


Likelihood = Normal | Binomial


def likelihood_of(data: AreaData, kind: str) -> Likelihood:
    """Build the likelihood of the direct estimates. ``kind`` is ``known_variance`` or ``binomial``."""
    y, variance = observations(data, published=False)
    assert variance is not None
    is_seen = np.isfinite(y.T)
    if kind == "known_variance":
        return Normal(np.where(is_seen, y.T, 0), np.where(is_seen, 1 / variance.T, 0))
    shares = np.where(is_seen, [rates.estimate for rates in data.rates.values()], 0)
    tested = np.where(is_seen, [rates.effective_n for rates in data.rates.values()], 0)
    total = _survey_totals(tested)
    overall = _survey_totals(shares * tested) / total
    # A survey with no case at all would have no limit to its log odds. It gets half a case, as by Jeffreys' prior.
    padded = np.clip(overall, 0.5 / total, 1 - 0.5 / total)
    shares = np.clip(shares + padded - overall, 0, 1)
    return Binomial(shares * tested, tested)


def _survey_totals(values: np.ndarray) -> np.ndarray:
    """Add up survey × area over the areas, as a column."""
    return values.sum(axis=1, keepdims=True)
