"""The pages of the joint map."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from prevatlas.errors import count
from prevatlas.methods.areas import AreaEstimates
from prevatlas.methods.direct import shown_rates
from prevatlas.methods.joint import checks
from prevatlas.methods.joint.fit import SharedComponentFit
from prevatlas.present import areas, findings, posterior, words
from prevatlas.present.maps import Basemap, Scale
from prevatlas.present.published import published
from prevatlas.present.report import Report
from prevatlas.present.style import panels
from prevatlas.present.tables import direct_cells, interval_cells, small_samples_note

Fits = Mapping[str, SharedComponentFit]
LIKELIHOODS = {"known_variance": "Known variances", "binomial": "Binomial counts", "published": "As published"}
SOURCES = {"survey": "Survey", "anc": "Antenatal"}


def page_one(
    report: Report, fits: Fits, threshold: float, totals: pd.DataFrame | None, estimates: AreaEstimates | None = None
) -> None:
    fit, *others = fits.values()
    priority = (estimates := estimates or fit.by_area()).priorities(threshold)
    if not areas.counts_people(totals):
        ratio = (fit.draws["anc"].mean(axis=1) / fit.draws["survey"].mean(axis=1)) - 1
        low, middle, high = np.quantile(ratio, [0.025, 0.5, 0.975])
        verdict = "higher than" if low > 0 else "lower than" if high < 0 else "not clearly different from"
        third = (
            f"Averaged over areas, prevalence at antenatal clinics is {verdict} that in the survey population: "
            f"{1 + middle:.2f} times as high ({1 + low:.2f} to {1 + high:.2f})."
        )
    else:
        third = areas.people_sentence(totals)
    trust = [
        "Each area's estimate combines its survey result, its antenatal clinics and its neighbours.",
        (
            "Findings rest on the model that uses each estimate's sampling error."
            if fit.settings["likelihood"] != "published"
            else "Findings rest on the published model, which ignores sampling errors. Its intervals can be too narrow."
        ),
        areas.benchmark_sentence(estimates),
    ]
    for other in others:
        shift = (other.areas.estimate - fit.areas.estimate).abs()
        which = "published" if other.settings["likelihood"] == "published" else "sampling-error"
        trust.append(f"The {which} model differs by up to {words.points(shift.max())} points, in {shift.idxmax()}.")
    if not fit.areas.has_anc.all():
        trust.append(f"There are no antenatal data for {words.listing(fit.areas.index[~fit.areas.has_anc], 3)}.")
    if priority.data_poor.any():
        trust.append(areas.uncertainty_sentence(priority, totals, threshold))
    report.page_one(
        headline=areas.headline(priority),
        findings=[
            findings.range_and_highest(priority, first=True),
            findings.above_threshold(priority, threshold),
            third,
        ],
        figure=areas.main_figure(estimates, report.indicator, threshold),
        caption=f"{report.indicator} by area, smoothed by the joint model of survey and antenatal data.",
        trust=trust,
        limits=[
            areas.order_sentence(priority),
            "Where new infections happen. Prevalence also reflects survival and migration.",
            "Differences inside an area, or why areas differ.",
        ],
    )


def priorities(
    report: Report,
    fit: SharedComponentFit,
    threshold: float,
    populations: pd.Series | None,
    estimates: AreaEstimates | None = None,
) -> pd.DataFrame | None:
    """The shared area pages; returns their totals."""
    report.handover = {"likelihood": fit.settings["likelihood"]}
    more = fit.anc_areas.add_prefix("anc_").join(fit.components)
    return areas.priorities(report, estimates or fit.by_area(), threshold, populations, more=more)


def _basemap(fit: SharedComponentFit) -> Basemap:
    return Basemap(fit.data.boundaries.polygons.geometry)


def smoothing(report: Report, fits: Fits, estimates: AreaEstimates | None = None) -> None:
    """The paper's Figures 3 and 5a–b, and its Table 2 with the smoothed values beside it."""
    fit = next(iter(fits.values()))
    if estimates and "benchmark" in estimates.settings:
        report.text("This section shows the model's estimates before they are made to add up to the national figure.")
    raw = {source: shown_rates(rates) for source, rates in fit.data.rates.items()}
    far = (estimates or fit.by_area()).table.far
    layers = {
        "Survey, raw": raw["survey"].estimate,
        "Survey, smoothed": fit.areas.estimate.mask(far),
        "Antenatal, raw": raw["anc"].estimate,
        "Antenatal, smoothed": fit.anc_areas.estimate.mask(far),
    }
    if len(moved := (fit.areas.estimate - raw["survey"].estimate).dropna()):
        most = moved.abs().idxmax()
        narrower = ((fit.areas.upper - fit.areas.lower) / (raw["survey"].upper - raw["survey"].lower)).median()
        report.finding(
            f"Smoothing moves the survey estimate most in {most}, from {words.percent(raw['survey'].estimate[most])} "
            f"to {words.percent(fit.areas.estimate[most])}.",
            f"The typical interval is {narrower:.0%} as wide as the survey's own." if np.isfinite(narrower) else "",
        )
    figure = _basemap(fit).compare(layers, Scale.covering(list(layers.values()), f"{report.indicator} (%)"))
    report.figure(
        "raw_and_smoothed", "Raw and smoothed prevalence from both sources, on one scale.", figure, is_map=True
    )
    columns = {"Antenatal, raw": raw["anc"], "Survey, raw": raw["survey"], "Antenatal, smoothed": fit.anc_areas}
    data = {"anc_raw": raw["anc"], "survey_raw": raw["survey"]}
    for likelihood, each in fits.items():
        columns["Survey, smoothed" if each is fit else f"Survey, smoothed: {LIKELIHOODS[likelihood].lower()}"] = (
            each.areas
        )
        data |= {
            f"survey_{likelihood}": each.areas.iloc[:, :4],
            f"anc_{likelihood}": each.anc_areas,
            f"mean_{likelihood}": each.components,
        }
    cells = {name: interval_cells(table, words.points) for name, table in columns.items()}
    cells["Survey, raw"] = direct_cells(raw["survey"])
    cells["Antenatal, raw"] = direct_cells(raw["anc"])
    report.table(
        "areas",
        "Prevalence (%) by area and source, with 95% intervals.",
        pd.DataFrame(cells).rename_axis("Area"),
        pd.concat([table.add_prefix(f"{name}_") for name, table in data.items()], axis=1),
        small_samples_note(raw["survey"]) or small_samples_note(raw["anc"]),
    )


def components(report: Report, fit: SharedComponentFit) -> None:
    """The paper's Figure 5c–d."""
    parts, kappa = fit.components, fit.hyperparameters.loc["kappa_squared"]
    verdict = (
        "more strongly in the survey"
        if kappa.lower > 1
        else (
            "more strongly at the clinics"
            if kappa.upper < 1
            else "with no clear difference in strength between the two sources"
        )
    )
    report.finding(
        f"The shared pattern peaks in {parts.shared.idxmax()}. It shows {verdict}: κ² is"
        f" {words.stated(kappa, words.number, True)},",
        f"where 1 means equally. The clinics' own pattern peaks in {parts.anc_excess.idxmax()}.",
    )
    ratio = "Prevalence ratio" if fit.settings["likelihood"] == "published" else "Odds ratio"
    layers = {"Shared by both sources": parts.shared, "Antenatal excess": parts.anc_excess}
    figure = _basemap(fit).compare(layers, Scale.ratios(list(layers.values()), f"{ratio} against the average area"))
    report.figure(
        "components", "The two spatial components. They are relative measures, not prevalence.", figure, is_map=True
    )


def effects(report: Report, fits: Fits) -> None:
    """The paper's Figure 4 and Table 4."""
    covariates = next(iter(fits.values())).data.covariates
    if covariates.columns.empty:
        report.text("No area covariates were given, so the table holds only the intercepts and κ².")
    else:
        layers = {_readable(n): (v, Scale.covering([v], _readable(n), "BuGn", 1)) for n, v in covariates.items()}
        report.figure(
            "covariates", "The area covariates.", _basemap(next(iter(fits.values()))).side_by_side(layers), is_map=True
        )
    blocks = {}
    for likelihood, fit in fits.items():
        cells = interval_cells(fit.coefficients)
        terms = [name.removeprefix("survey:") for name in cells.index if name.startswith("survey:")]
        rows = {_term_label(term): [cells[f"{source}:{term}"] for source in SOURCES] for term in terms}
        rows["κ², survey relative to antenatal"] = [words.with_interval(fit.hyperparameters.loc["kappa_squared"]), ""]
        scale = "log prevalence" if likelihood == "published" else "log odds"
        blocks[f"{LIKELIHOODS[likelihood]} ({scale})"] = pd.DataFrame.from_dict(
            rows, orient="index", columns=list(SOURCES.values())
        )
    data = pd.concat({name: fit.coefficients for name, fit in fits.items()}, names=["likelihood", "term"])
    report.table("coefficients", "Model coefficients, with 95% credible intervals.", pd.concat(blocks), data)


def beside_published(report: Report, fits: Fits) -> None:
    report.heading("Beside the published figures")
    paper = published("manda2015_covariates")
    keys = paper.source + ":" + paper.term
    ours = (
        fits["published"].coefficients.rename(str.casefold).reindex(keys.str.casefold())
        if "published" in fits
        else paper.iloc[:, 2:] * np.nan
    )
    shown = pd.DataFrame({"Paper": list(interval_cells(paper)), "Here": list(interval_cells(ours))})
    shown.index = pd.MultiIndex.from_arrays(
        [paper.source.map(SOURCES), paper.term.map(_term_label)], names=["source", "Term"]
    )
    note = (
        "The paper does not print its poverty and density values, so these can be compared only if you supply your own."
    )
    report.table(
        "published",
        "Covariate effects in the paper's Table 4, and under the published likelihood here.",
        shown,
        note=note,
    )


def _readable(name: object) -> str:
    return words.capital(str(name).replace("_", " "))


def _term_label(term: str) -> str:
    name, _, fourth = term.rpartition("[Q")
    if name:
        return f"{_readable(name)}: {['second', 'third', 'highest'][int(fourth[0]) - 2]} fourth against lowest"
    return term if term == "Intercept" else f"{_readable(term)}, per standard deviation"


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


def diagnostics(report: Report, fits: Fits, other_priors: bool) -> None:
    fit = next(iter(fits.values()))
    report.heading("Convergence")
    convergence(report, fits)
    report.heading("Does the model fit?")
    predictive(report, fit)
    report.heading("Does joining the sources help?")
    separate = checks.refit(fit, model="separate")
    comparison(report, checks.compare_models(fit, separate), separate)
    report.heading("Do the priors matter?")
    sensitivity(report, checks.prior_sensitivity(fit) if other_priors else None)


def convergence(report: Report, fits: Fits) -> None:
    for likelihood, fit in fits.items():
        report.text(
            f"{LIKELIHOODS[likelihood]}:",
            words.in_sentence(posterior.convergence_sentence(fit.diagnostics, fit.converged)),
        )
    data = pd.concat({name: fit.hyperparameters for name, fit in fits.items()}, names=["likelihood", "parameter"])
    posterior.hyperparameter_table(report, data, LIKELIHOODS | _NAMES)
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
    report.finding(
        (
            "Tables simulated from the model match the observed spread, lowest value and highest value of both sources."
            if odd.empty
            else (
                "Tables simulated from the model do not match the observed"
                f" {words.listing(f'{SOURCES[s].lower()} {n}' for s, n in odd.index)}."
            )
        ),
    )
    guarded = posterior.withheld(fit.data).groupby(level=0).any()  # a source's spread and extremes would give them away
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
    posterior.leave_one_out(report, fit.cpo, fit.data, SOURCES)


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
