"""The pages of the district estimates."""

from dataclasses import replace

import numpy as np
import pandas as pd

from prevatlas.data.rates import POOR_CV, relative_error
from prevatlas.methods.areas import AreaEstimates
from prevatlas.methods.direct import shown_rates
from prevatlas.methods.disclosure import withheld_rates
from prevatlas.methods.districts.direct import WEIGHT_TOTAL
from prevatlas.methods.districts.fit import AreaModelFit
from prevatlas.methods.districts.towns import AS_SAMPLED, NEEDS_SHARE, TESTED_AS_SAMPLED, unbalanced
from prevatlas.present import areas, findings, posterior, words
from prevatlas.present.area_map import coloured
from prevatlas.present.charts import equality_line
from prevatlas.present.maps import Basemap, Scale
from prevatlas.present.report import Report
from prevatlas.present.style import BLUE, GREY, panels
from prevatlas.present.tables import direct_cells, interval_cells, rounded_cells, small_samples_note
from prevatlas.settings.districts import DistrictInputs

_NAMES = {
    "sd": "SD of the areas' log odds",
    "spatial_share": "Share of that which neighbours have in common",
    "sd_change": "SD of their change over five years",
    "spatial_share_change": "Share of the change that neighbours have in common",
}


def page_one(
    report: Report, fit: AreaModelFit, estimates: AreaEstimates, threshold: float, totals: pd.DataFrame | None
) -> None:
    priority = estimates.priorities(threshold)
    uncertain = areas.uncertainty_sentence(priority, totals, threshold)
    report.page_one(
        headline=areas.headline(priority),
        findings=[
            findings.range_and_highest(priority, first=True),
            findings.above_threshold(priority, threshold),
            areas.people_sentence(totals) or uncertain,
        ],
        figure=areas.main_figure(estimates, report.indicator, threshold),
        caption=f"{report.indicator} by area, smoothed over neighbouring areas.",
        trust=[
            "Each area's own result is drawn towards its neighbours', the more so the smaller its sample.",
            areas.benchmark_sentence(estimates),
            uncertain if areas.counts_people(totals) else "",
            posterior.misfit_sentence(fit.cpo),
        ],
        limits=[
            areas.order_sentence(priority),
            "How extreme the highest and lowest areas are: smoothing pulls them in, and their intervals often miss.",
            "Levels where nobody was sampled. Those are predictions, and their intervals may be too narrow."
            if priority.unsampled.any()
            else "",
            "Differences inside an area, or why areas differ.",
        ],
    )


def usable_sentence(table: pd.DataFrame) -> str:
    return findings.too_uncertain(table)


def priorities(
    report: Report, estimates: AreaEstimates, threshold: float, inputs: DistrictInputs
) -> pd.DataFrame | None:
    """The shared area pages; returns their totals."""
    if inputs.national is not None and "effective_n" in inputs.national:  # an input run has stated its own
        report.estimates("prevalence", "direct", "national", inputs.national.to_frame().T)
    if WEIGHT_TOTAL in inputs.table:
        estimates = replace(estimates, sizes=inputs.table.set_index(inputs.options["area"])[WEIGHT_TOTAL])
    return areas.priorities(report, estimates, threshold, inputs.populations)


def smoothing(report: Report, fit: AreaModelFit, estimates: AreaEstimates, inputs: DistrictInputs) -> None:
    """Direct against smoothed estimates. The direct ones are handed over for a trend."""
    rates, smoothed = fit.data.rates["survey"], estimates.table
    table = pd.DataFrame(
        {
            "survey": rates.estimate,
            "survey_tested": rates.effective_n,
            "n": rates.people,
            "survey_withheld": withheld_rates(rates),
        }
    )
    table = table.join(fit.data.covariates.drop(columns="population", errors="ignore"))
    if AS_SAMPLED in inputs.table:
        table = table.join(inputs.table.set_index(inputs.options["area"])[[AS_SAMPLED, TESTED_AS_SAMPLED]])
    if unbalanced(inputs.table):
        table[NEEDS_SHARE] = 1
    report.hand_over(
        "direct_areas", table if inputs.populations is None else table.assign(population=inputs.populations)
    )
    report.handover |= {"national": inputs.target[:2] if inputs.target else None}
    report.handover |= {"whole_map": bool(inputs.target and inputs.target.whole_map)}
    direct = shown_rates(rates)
    if len(moved := (smoothed.estimate - direct.estimate).dropna()):
        most, narrower = moved.abs().idxmax(), (smoothed.upper - smoothed.lower) / (direct.upper - direct.lower)
        report.finding(
            f"Of the areas whose direct estimate is shown, the model moves {most} most, from"
            f" {words.percent(direct.estimate[most])} to {words.percent(smoothed.estimate[most])}. The typical interval"
            f" is {narrower.median():.0%} as wide as the direct one.",
            findings.too_uncertain(smoothed),
        )
    layers = {"Direct": direct.estimate, "Smoothed": coloured(smoothed)}
    scale = Scale.covering(list(layers.values()), f"{report.indicator} (%)")
    figure = Basemap(fit.data.boundaries.polygons.geometry).compare(layers, scale)
    report.figure("direct_and_smoothed", "Direct and smoothed estimates, on one scale.", figure, is_map=True)
    figure, axes = panels(2, 2, 2.5)
    errors = [
        100 * relative_error(each.estimate, each.std_error).replace(np.inf, np.nan) for each in (direct, smoothed)
    ]
    pairs = {"Estimate (%)": (100 * direct.estimate, 100 * smoothed.estimate), "Relative error (%)": errors}
    for ax, (title, (x, y)) in zip(axes, pairs.items(), strict=True):
        ax.plot(x, y, "o", ms=3, color=BLUE, alpha=0.75)
        equality_line(ax)
        ax.set(title=title, xlabel="Direct", ylabel="Smoothed")
    axes[1].axhline(100 * POOR_CV, color=GREY, lw=0.7, ls=":")
    caption = (
        "Each dot is an area with a direct estimate. On the solid line, smoothing changes nothing. Areas above the"
        " dotted line are too uncertain to use alone."
    )
    report.figure("shrinkage", caption, figure)
    shown = {
        "Direct": direct_cells(direct),
        "Smoothed": interval_cells(smoothed, words.points),
        "Relative error, direct": errors[0].map(words.whole),
        "Relative error, smoothed": errors[1].map(words.whole),
    }
    report.table(
        "areas",
        "Prevalence with 95% intervals, and its relative error, in percent. Above 50%, the error is relative to the"
        " share without the outcome.",
        pd.DataFrame(shown).rename_axis("Area"),
        direct.add_prefix("direct_").join(smoothed),
        small_samples_note(direct),
    )


def diagnostics(report: Report, fit: AreaModelFit) -> None:
    report.heading("Can the model predict an estimate that it has not seen?")
    if fit.settings["exceptions"]:
        report.text("Each area is predicted as an ordinary one, so the exceptions fall outside more often than chance.")
    posterior.leave_one_out(report, fit.cpo, fit.data, {year: year for year in fit.years} or {"survey": "Survey"})
    report.heading("The model's parameters")
    report.text(posterior.convergence_sentence(fit.hyperparameters, fit.converged))
    posterior.hyperparameter_table(report, fit.hyperparameters, _NAMES)
    if fit.settings["covariates"]:
        shown = rounded_cells(fit.coefficients).to_frame("Estimate (95% interval)").rename_axis("Term")
        caption = "Coefficients, in log odds per unit of each covariate. They describe areas, not people."
        report.table("coefficients", caption, shown, fit.coefficients.rename_axis("term"))


def settings(report: Report, fit: AreaModelFit) -> None:
    chosen = fit.settings
    report.text(
        f"This run: {'binomial counts' if chosen['likelihood'] == 'binomial' else 'logits with known variances'};",
        f"a 1% prior chance that σ exceeds {chosen['sd_limit']:g}; up to {chosen['exceptions']:g} exceptions expected;",
        f"four chains of at least {chosen['draws']:,} draws; seed {chosen['seed']}.",
    )
