"""What the direct estimates say about each area's log odds. Arrays end in survey × area."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit


@dataclass(frozen=True)
class Normal:
    """Observed log odds ``y``, with a known ``precision``. That is zero where nothing was observed."""

    y: np.ndarray
    precision: np.ndarray

    def log_density(self, log_odds: np.ndarray) -> np.ndarray:
        return -0.5 * self.precision * (self.y - log_odds) ** 2

    def slope(self, log_odds: np.ndarray) -> np.ndarray:
        return self.precision * (self.y - log_odds)

    def rough_log_odds(self) -> np.ndarray:
        """Each estimate, drawn a little towards its survey's average."""
        weighted = self.precision * self.y
        average = weighted.sum(axis=1, keepdims=True) / self.precision.sum(axis=1, keepdims=True)
        return (weighted + average) / (self.precision + 1)

    def as_normal(self, draws: np.ndarray) -> "Normal":
        return self


@dataclass(frozen=True)
class Binomial:
    """Effective ``cases`` among the effective number ``tested``. Neither need be whole."""

    cases: np.ndarray
    tested: np.ndarray

    def log_density(self, log_odds: np.ndarray) -> np.ndarray:
        log_of_one_plus_odds = np.maximum(log_odds, 0) + np.log1p(np.exp(-np.abs(log_odds)))
        return self.cases * log_odds - self.tested * log_of_one_plus_odds

    def slope(self, log_odds: np.ndarray) -> np.ndarray:
        return self.cases - self.tested / (1 + np.exp(-log_odds))

    def rough_log_odds(self) -> np.ndarray:
        """Each estimate, drawn a little towards its survey's average."""
        average = (self.cases.sum(axis=1, keepdims=True) + 0.5) / (self.tested.sum(axis=1, keepdims=True) + 1)
        added = 1 / (average * (1 - average))
        return logit((self.cases + added * average) / (self.tested + added))

    def as_normal(self, draws: np.ndarray) -> Normal:
        """The normal likelihood with the same average slope and curvature over these draws of the log odds."""
        fitted = expit(draws)
        precision = self.tested * (fitted * (1 - fitted)).mean(axis=0)
        slope = self.cases - self.tested * fitted.mean(axis=0)
        return Normal(draws.mean(axis=0) + slope / np.maximum(precision, 1e-12), precision)


Likelihood = Normal | Binomial
