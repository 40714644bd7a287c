"""The diagnostics pages of the joint map."""

import numpy as np
import pandas as pd

from prevatlas.errors import count
from prevatlas.methods.direct import is_withheld
from prevatlas.methods.joint.convergence import MAX_R_HAT, MIN_ESS
from prevatlas.methods.joint.fit import SharedComponentFit
from prevatlas.present import words
from prevatlas.present.pages.joint import LIKELIHOODS, SOURCES, Fits
from prevatlas.present.report import Report
from prevatlas.present.style import GREY, panels
from prevatlas.present.tables import interval_cells

_NAMES = {
    "kappa": "κ",
    "kappa_squared": "κ²",
    "sd_shared": "SD of the shared field",
    "sd_anc_excess": "SD of the antenatal excess",
    "sd_heterogeneity": "SD of area noise",
    "sd_heterogeneity_survey": "SD of area noise, survey",
    "sd_heterogeneity_anc": "SD of area noise, antenatal",
    "sd_residual_survey": "Residual SD, survey",
    "sd_residual_anc": "Residual SD, antenatal",
}


def convergence(report: Report, fits: Fits) -> None:
    for likelihood, fit in fits.items():
        least = fit.diagnostics[["ess_bulk", "ess_tail"]].min(axis=None)
        report.text(
            f"{LIKELIHOODS[likelihood]}: the chains {'converged' if fit.converged else 'did not converge'}.",
            f"Across {len(fit.diagnostics)} monitored quantities the largest R-hat is {fit.diagnostics.r_hat.max():.3f}"
            f" (limit {MAX_R_HAT})",
            f"and the smallest effective sample is {words.whole(least)} (minimum {MIN_ESS}).",
        )
    data = pd.concat({name: fit.hyperparameters for name, fit in fits.items()}, names=["likelihood", "parameter"])
    shown = pd.DataFrame(
        {
            "Mean (95% interval)": interval_cells(data),
            "R-hat": data.r_hat.map("{:.3f}".format),
            "Bulk ESS": data.ess_bulk.map(words.whole),
            "Tail ESS": data.ess_tail.map(words.whole),
        }
    )
    shown = shown.rename(LIKELIHOODS, level=0).rename(_NAMES, level=1).rename_axis([None, "Parameter"])
    report.table(
        "hyperparameters",
        "Hyperparameters and their convergence.",
        shown,
        data,
        "ESS: effective sample size. SD: standard deviation.",
    )
    fit = next(iter(fits.values()))
    names = list(fit.hyperparameters.index.drop("kappa_squared"))
    figure, axes = panels(len(names), 3, 1.3)
    for ax, name in zip(axes, names, strict=True):
        ax.plot(fit.draws[name].T[:500], lw=0.3, alpha=0.75)
        ax.set(title=_NAMES[name], xlabel="Draw")
    report.figure(
        "traces", "The first draws of each chain, one colour per chain. They should overlap, with no trend.", figure
    )


def predictive(report: Report, fit: SharedComponentFit) -> None:
    check = fit.predictive_check
    odd = check[~check.p_value.between(0.025, 0.975)]
    surprising = fit.cpo[~fit.cpo.pit.between(0.025, 0.975)]
    report.finding(
        (
            "Tables simulated from the model match the observed spread, lowest value and highest value of both sources."
            if odd.empty
            else (
                "Tables simulated from the model do not match the observed"
                f" {words.listing(f'{SOURCES[s].lower()} {n}' for s, n in odd.index)}."
            )
        ),
        f"Left out in turn, {count(len(surprising), 'estimate')} of {len(fit.cpo):,} fell outside the model's 95%"
        f" prediction; about {0.05 * len(fit.cpo):.0f} would by chance.",
        (
            f"Outside: {words.listing(f'{area} ({SOURCES[s].lower()})' for s, area in surprising.index)}."
            if len(surprising)
            else ""
        ),
    )
    hidden = pd.concat({source: is_withheld(rates, rates.tested) for source, rates in fit.data.rates.items()})
    guarded = hidden.groupby(level=0).any()  # the spread and extremes of a source would give such areas away
    check = check[~guarded[check.index.get_level_values(0)].to_numpy()]
    shown = pd.DataFrame(
        {
            "Observed": check.observed.map(words.number),
            "95% of simulated tables": [words.span(a, b) for a, b in zip(check.lower, check.upper, strict=True)],
            "Share at or above observed": check.p_value.map(words.chance),
        }
    )
    shown = shown.rename(SOURCES, level=0).rename(words.capital, level=1).rename_axis([None, "Statistic"])
    scale = "log" if fit.settings["likelihood"] == "published" else "logit"
    if len(check):
        report.table("predictive_check", f"Posterior predictive check, on the {scale} scale.", shown, check)
    figure, axes = panels(2, 2, 2.0)
    for ax, (source, title) in zip(axes, SOURCES.items(), strict=True):
        pit = np.sort(fit.cpo.pit[source])
        ax.plot([0, 1], [0, 1], color=GREY, lw=0.7)
        ax.plot((np.arange(len(pit)) + 0.5) / len(pit), pit, "o", ms=2.8)
        ax.set(title=title, xlabel="Expected quantile", ylabel="Observed quantile")
    report.figure(
        "calibration",
        "Where each estimate falls in its leave-one-out prediction. Points near the line mean honest uncertainty.",
        figure,
    )
    report.save("cpo", fit.cpo[~hidden.reindex(fit.cpo.index).to_numpy()])


def comparison(report: Report, table: pd.DataFrame, separate: SharedComponentFit) -> None:
    gain = table.loc["both"]
    verdict = (
        "better than" if gain.lower > 0 else "worse than" if gain.upper < 0 else "not clearly better or worse than"
    )
    if separate.converged:
        report.finding(
            f"Predictions of left-out estimates from the joint model are {verdict} those from two separate models."
        )
    else:
        report.text("The separate models did not converge, so this comparison cannot be trusted.")
    shown = pd.DataFrame(
        {
            "Joint model": table.shared.map(lambda v: words.number(v, 1)),
            "Separate models": table.separate.map(lambda v: words.number(v, 1)),
            "Difference (95% interval)": interval_cells(table, lambda v: words.number(v, 1)),
        }
    )
    note = "LPML is the sum of the logs of the conditional predictive ordinates (CPO). Larger is better."
    report.table(
        "model_comparison",
        "Leave-one-out fit (LPML).",
        shown.rename(SOURCES | {"both": "Both"}).rename_axis("Source"),
        table,
        note,
    )


def sensitivity(report: Report, table: pd.DataFrame | None) -> None:
    if table is None:
        report.text("The check of other priors was switched off for this run.")
        return
    report.finding(
        f"Under {count(len(table) - 1, 'other prior')}, no area's estimate moves by more than",
        f"{words.number(100 * table.largest_shift.max())} percentage points, or {table.largest_shift_in_sd.max():.2f}"
        " of its standard error.",
    )
    shown = pd.DataFrame(
        {
            "κ (95% interval)": interval_cells(table),
            "Largest shift, points": (100 * table.largest_shift).map(words.number),
            "Mean interval width, points": table.mean_width.map(words.points),
            "Converged": table.converged.map({True: "Yes", False: "No"}),
        }
    )
    report.table("prior_sensitivity", "The same model under other priors.", shown.rename_axis("Prior"), table)


def settings(report: Report, fits: Fits) -> None:
    for likelihood, fit in fits.items():
        prior = fit.settings["priors"]
        variances = (
            f"Gamma({prior['shape']:g}, {prior['rate']:g}) on each precision"
            if prior["family"] == "gamma"
            else f"an exponential prior on each standard deviation, with a 1% chance of exceeding {prior['sd_limit']:g}"
        )
        report.text(
            f"{LIKELIHOODS[likelihood]}: {variances}; log κ normal with precision {prior['log_kappa_precision']:g};",
            f"{fit.settings['chains']} chains of {fit.settings['draws']:,} kept draws; seed {fit.settings['seed']}.",
        )
