"""Refits that test the joint map: against separate models, and under other priors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from prevatlas.methods.joint.fit import SharedComponentFit, fit_area_data
from prevatlas.methods.joint.observations import SOURCES
from prevatlas.methods.results import ESTIMATE_COLUMNS

OTHER_PRIORS: Mapping[str, Mapping[str, Any]] = {
    "Precisions Gamma(0.5, 0.0005)": {"family": "gamma", "shape": 0.5, "rate": 0.0005},
    "Precisions Gamma(1, 0.01)": {"family": "gamma", "shape": 1.0, "rate": 0.01},
    "SDs exponential, 1% above 1": {"family": "exponential", "sd_limit": 1.0},
    "log κ with variance 5": {"log_kappa_precision": 0.2},
}


def refit(fit: SharedComponentFit, **changes: Any) -> SharedComponentFit:
    """Fit the same data again, with the same settings except for ``changes``."""
    return fit_area_data(fit.data, **{**fit.settings, **changes})


def compare_models(shared: SharedComponentFit, separate: SharedComponentFit) -> pd.DataFrame:
    """Compare how well two models predict estimates that are left out, by source and for both together.

    Args:
        shared: the joint map.
        separate: the same data, fitted with ``model="separate"``.

    Returns:
        Each model's log pseudo-marginal likelihood (LPML) as ``shared`` and ``separate``. ``estimate`` is their
        difference, which is positive if the shared model predicts better.

    Examples:
        >>> import prevatlas as pa
        >>> table = pa.read_table("sample:malawi_2010")
        >>> districts = pa.read_boundaries("sample:malawi", merge={"Nkhata Bay": ["Likoma"]})
        >>> fit = pa.fit_shared_component(table, districts, likelihood="known_variance")
        >>> separate = pa.fit_shared_component(table, districts, likelihood="known_variance", model="separate")
        >>> list(pa.compare_models(fit, separate).index)
        ['survey', 'anc', 'both']
    """
    log_cpo = pd.DataFrame({"shared": shared.cpo.log_cpo, "separate": separate.cpo.log_cpo}).dropna()
    parts = {source: log_cpo.loc[source] for source in SOURCES}
    parts["both"] = log_cpo.groupby("area").sum()
    rows = {}
    for name, part in parts.items():
        gains = part.shared - part.separate
        gain = gains.sum()
        error = np.sqrt(len(gains)) * gains.std()
        rows[name] = [*part.sum(), gain, error, gain - 1.96 * error, gain + 1.96 * error]
    return pd.DataFrame.from_dict(rows, orient="index", columns=[*log_cpo, *ESTIMATE_COLUMNS]).rename_axis("source")


def prior_sensitivity(fit: SharedComponentFit, priors: Mapping[str, Mapping[str, Any]] = OTHER_PRIORS) -> pd.DataFrame:
    """Refit a joint map under other priors, to see whether they matter.

    Args:
        fit: the joint map.
        priors: for each row's name, the fields of ``Priors`` to change. By default there are a few usual choices.

    Returns:
        By prior, κ with its interval, the ``largest_shift`` of any area's prevalence, and the intervals' mean width.

    Examples:
        >>> import prevatlas as pa
        >>> table = pa.read_table("sample:malawi_2010")
        >>> districts = pa.read_boundaries("sample:malawi", merge={"Nkhata Bay": ["Likoma"]})
        >>> fit = pa.fit_shared_component(table, districts, likelihood="known_variance")
        >>> list(pa.prior_sensitivity(fit, {"Wider κ": {"log_kappa_precision": 1}}).index)
        ['As fitted', 'Wider κ']
    """
    fits = {"As fitted": fit}
    as_fitted = fit.settings["priors"]
    for name, change in priors.items():
        changed = {**as_fitted, **change}
        if changed != as_fitted:
            fits[name] = refit(fit, priors=changed)
    rows = {}
    for name, other in fits.items():
        shift = (other.areas.estimate - fit.areas.estimate).abs()
        rows[name] = {
            **other.hyperparameters.loc["kappa", ESTIMATE_COLUMNS].to_dict(),
            "largest_shift": shift.max(),
            "largest_shift_in_sd": (shift / fit.areas.std_error).max(),
            "mean_width": (other.areas.upper - other.areas.lower).mean(),
            "converged": other.converged,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("prior")
