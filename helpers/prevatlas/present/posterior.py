"""Convergence and leave-one-out checks, for the joint map and the area model."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from prevatlas.data.areas import AreaData
from prevatlas.errors import count
from prevatlas.methods.disclosure import withheld_rates
from prevatlas.methods.joint.convergence import MAX_R_HAT, MIN_ESS
from prevatlas.present import words
from prevatlas.present.report import Report
from prevatlas.present.style import GREY, panels
from prevatlas.present.tables import interval_cells


def convergence_sentence(table: pd.DataFrame, converged: bool) -> str:
    return (
        f"The chains {'converged' if converged else 'did not converge'}. Across {len(table)} monitored quantities the"
        f" largest R-hat is {table.r_hat.max():.3f} (limit {MAX_R_HAT}) and the smallest effective sample is"
        f" {words.whole(table[['ess_bulk', 'ess_tail']].min(axis=None))} (minimum {MIN_ESS})."
    )


def hyperparameter_table(report: Report, data: pd.DataFrame, names: Mapping[str, str]) -> None:
    shown = pd.DataFrame(
        {
            "Mean (95% interval)": interval_cells(data),
            "R-hat": data.r_hat.map("{:.3f}".format),
            "Bulk ESS": data.ess_bulk.map(words.whole),
            "Tail ESS": data.ess_tail.map(words.whole),
        }
    ).rename(names)
    shown.index.names = [None, "Parameter"][-shown.index.nlevels :]
    note = "ESS: effective sample size. SD: standard deviation."
    report.table("hyperparameters", "Hyperparameters and their convergence.", shown, data, note)


def withheld(data: AreaData) -> pd.Series:
    """By source and area."""
    return pd.concat({source: withheld_rates(rates) for source, rates in data.rates.items()})


def misfit_sentence(cpo: pd.DataFrame) -> str:
    """Only if more estimates surprise the model than chance explains."""
    outside = int((~cpo.pit.between(0.025, 0.975)).sum())
    if not outside or bdtrc(outside - 1, len(cpo), 0.05) > 0.01:
        return ""
    return f"The model fits poorly: {outside} of {len(cpo):,} estimates surprise it. Its intervals may be too narrow."


def leave_one_out(report: Report, cpo: pd.DataFrame, data: AreaData, titles: Mapping[str, str]) -> None:
    shown = cpo[~withheld(data).reindex(cpo.index).to_numpy()]
    names = [
        area if len(titles) == 1 else f"{area} ({words.in_sentence(titles[source])})"
        for source, area in shown.index[~shown.pit.between(0.025, 0.975)]
    ]
    outside = int((~cpo.pit.between(0.025, 0.975)).sum())
    report.finding(
        f"Left out in turn, {count(outside, 'estimate')} of {len(cpo):,} fell outside"
        f" the model's 95% prediction; about {0.05 * len(cpo):.0f} would by chance.",
        f"{'Outside' if len(names) == outside else 'Among them'}: {words.listing(names)}." if names else "",
    )
    figure, axes = panels(len(titles), 4, 2.0)
    for ax, (source, title) in zip(axes, titles.items(), strict=True):
        pit = np.sort(cpo.pit[cpo.index.get_level_values(0) == source])
        ax.plot([0, 1], [0, 1], color=GREY, lw=0.7)
        ax.plot((np.arange(len(pit)) + 0.5) / len(pit), pit, "o", ms=2.8)
        ax.set(title=title, xlabel="Expected quantile", ylabel="Observed quantile", box_aspect=1)
    caption = "Where each estimate falls in its leave-one-out prediction. Points near the line mean honest uncertainty."
    report.figure("calibration", caption, figure)
    report.save("cpo", shown)
