"""Refits that test the joint map: against separate models, and under other priors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from prevatlas.methods.joint.fit import SharedComponentFit, fit_area_data
from prevatlas.methods.joint.observations import SOURCES

OTHER_PRIORS: Mapping[str, Mapping[str, Any]] = {
    "Precisions Gamma(0.5, 0.0005)": {"family": "gamma", "shape": 0.5, "rate": 0.0005},
    "Precisions Gamma(1, 0.01)": {"family": "gamma", "shape": 1.0, "rate": 0.01},
    "SDs exponential, 1% above 1": {"family": "exponential", "sd_limit": 1.0},
    "log κ with variance 5": {"log_kappa_precision": 0.2},
}


def refit(fit: SharedComponentFit, **changes: Any) -> SharedComponentFit:
    """The same data and settings, but for ``changes``."""
    return fit_area_data(fit.data, **{**fit.settings, **changes})


def compare_models(shared: SharedComponentFit, separate: SharedComponentFit) -> pd.DataFrame:
    """LPML of both models by source and in all, and their difference as ``estimate`` with its error."""
    both = pd.DataFrame({"shared": shared.cpo.log_cpo, "separate": separate.cpo.log_cpo}).dropna()
    parts = {source: both.loc[source] for source in SOURCES} | {"both": both.groupby("area").sum()}
    rows = {}
    for name, part in parts.items():
        gain = part.shared - part.separate
        error = np.sqrt(len(gain)) * gain.std()
        rows[name] = [*part.sum(), gain.sum(), error, gain.sum() - 1.96 * error, gain.sum() + 1.96 * error]
    columns = ["shared", "separate", "estimate", "std_error", "lower", "upper"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("source")


def prior_sensitivity(fit: SharedComponentFit, priors: Mapping[str, Mapping[str, Any]] = OTHER_PRIORS) -> pd.DataFrame:
    """κ under each prior, and how far the areas' prevalence and its intervals move."""
    fits = {"As fitted": fit}
    for name, change in priors.items():
        if (changed := {**fit.settings["priors"], **change}) != fit.settings["priors"]:
            fits[name] = refit(fit, priors=changed)
    rows = {}
    for name, other in fits.items():
        shift = (other.areas.estimate - fit.areas.estimate).abs()
        rows[name] = other.hyperparameters.loc["kappa", ["estimate", "std_error", "lower", "upper"]].to_dict() | {
            "largest_shift": shift.max(),
            "largest_shift_in_sd": (shift / fit.areas.std_error).max(),
            "mean_width": (other.areas.upper - other.areas.lower).mean(),
            "converged": other.converged,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("prior")
