"""Priors on the variances and coefficients of the joint map and the area model."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np

from prevatlas.errors import InputError, require_choice

_CHANCE_ABOVE_LIMIT = 0.01


@dataclass(frozen=True)
class Priors:
    """Priors of the joint model. Intercepts always have a flat prior.

    Args:
        family: ``gamma`` puts Gamma(shape, rate) on every precision, as the paper does. ``exponential`` puts an
            exponential prior on every standard deviation. Left unset, it is gamma with the published likelihood and
            exponential with the others.
        shape: the shape of the gamma prior.
        rate: the rate of the gamma prior.
        sd_limit: under the exponential prior, a standard deviation has a 1% chance of exceeding this.
        log_kappa_precision: the precision of the normal prior on log κ.
        coefficient_precision: the precision of the normal prior on each covariate's coefficient.

    Attributes:
        family, shape, rate, sd_limit, log_kappa_precision, coefficient_precision: the arguments, as given.

    Examples:
        >>> import prevatlas as pa
        >>> pa.Priors(family="exponential", sd_limit=0.5).sd_limit
        0.5
    """

    family: str | None = None
    shape: float = 0.5
    rate: float = 0.0005
    sd_limit: float = 1.0
    log_kappa_precision: float = 5.9
    coefficient_precision: float = 1e-5

    def __post_init__(self) -> None:
        """Refuse an unknown family, and any number that is not positive."""
        if self.family is not None:
            require_choice("prior family", self.family, ["gamma", "exponential"])
        for name, value in vars(self).items():
            is_positive = isinstance(value, int | float) and 0 < value < np.inf
            if name != "family" and not is_positive:
                raise InputError(f"The prior's '{name}' must be a positive number, not {value!r}.")

    def log_density(self, variance: np.ndarray) -> np.ndarray:
        """Evaluate the prior of a variance, on the log scale on which it is sampled.

        Args:
            variance: the variances, not their logs.

        Returns:
            The log density of each log(variance), up to a constant.
        """
        if self.family == "gamma":
            return -self.shape * np.log(variance) - self.rate / variance
        return 0.5 * np.log(variance) - exponential_rate(self.sd_limit) * np.sqrt(variance)


def exponential_rate(sd_limit: float) -> float:
    """Give the rate of the exponential prior under which a standard deviation seldom exceeds ``sd_limit``."""
    return -np.log(_CHANCE_ABOVE_LIMIT) / sd_limit


def as_priors(priors: Priors | Mapping[str, float | str] | None, published: bool) -> Priors:
    """Make ``Priors`` with their family settled.

    In a mapping that names no family, a ``shape`` or ``rate`` chooses gamma, and an ``sd_limit`` exponential.
    """
    if not isinstance(priors, Priors):
        given: dict = dict(priors or {})
        for name in given:
            require_choice("prior", name, [field.name for field in fields(Priors)])
        if "shape" in given or "rate" in given:
            given.setdefault("family", "gamma")
        elif "sd_limit" in given:
            given.setdefault("family", "exponential")
        priors = Priors(**given)
    usual_family = "gamma" if published else "exponential"
    return replace(priors, family=priors.family or usual_family)
