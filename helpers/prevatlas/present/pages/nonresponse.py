"""The pages of the non-response report."""

import numpy as np
import pandas as pd

from prevatlas.data.survey import Survey
from prevatlas.errors import count
from prevatlas.files.tables import read_table
from prevatlas.methods.direct import readable_levels, suppressed
from prevatlas.methods.disclosure import MIN_PEOPLE, coarsened, require_enough, too_few
from prevatlas.methods.nonresponse.adjust import NonresponseAdjustment
from prevatlas.present import areas as area_pages
from prevatlas.present import words
from prevatlas.present.area_map import area_map
from prevatlas.present.charts import equality_line, estimates_chart
from prevatlas.present.maps import Basemap, Scale
from prevatlas.present.published import published, term_label
from prevatlas.present.report import Report
from prevatlas.present.style import BLUE, GREY, ORANGE, new_figure, shorten
from prevatlas.present.tables import NO_COUNTS, PENALISED, SMALL_SAMPLES, direct_cells, interval_cells

METHODS = {
    "unweighted": "Unweighted",
    "survey_weighted": "Survey weights",
    "ipw": "Inverse probability",
    "imputed": "Imputed",
    "doubly_robust": "Doubly robust",
}
SOUND = "doubly_robust"


def _names(report: Report) -> dict[str, str]:
    return METHODS if report.subject.weighted else METHODS | {"survey_weighted": "Uncorrected"}


def _overall(report: Report, table: pd.DataFrame) -> pd.DataFrame:
    """Figures for everyone, as they may be published beside the areas."""
    if not report.subject.hides_people:
        return table
    naive = table.filter(like="naive_").round(3)
    return coarsened(table.assign(**naive)).drop(index="unweighted", errors="ignore")


def _by_area(result: NonresponseAdjustment, method: str) -> pd.DataFrame:
    return suppressed(result.areas.xs(method, level="method"))


def correction_sentence(shift: pd.Series) -> str:
    """What the correction does, from the difference to the survey-weighted estimate."""
    size = words.stated(100 * shift, lambda value: words.number(value, 2))
    verb = (
        "raises the estimate"
        if shift.lower > 0
        else "lowers the estimate"
        if shift.upper < 0
        else "makes no clear difference"
    )
    return f"Allowing for who was not tested {verb}: the change is {size} percentage points."


def page_one(report: Report, survey: Survey, result: NonresponseAdjustment, national_tip: float) -> None:
    best = _overall(report, result.national).loc[SOUND]
    worst = _overall(report, result.sensitivity).iloc[-1]
    flow = result.flow
    untested = 1 - flow.tested / flow.selected
    mapped = survey.boundaries is not None and _by_area(result, SOUND).estimate.notna().any()
    if mapped:
        figure = area_pages.main_figure(result.by_area(), report.indicator)
    else:
        figure = estimates_chart(
            _overall(report, result.national).rename(_names(report)), f"{report.indicator} (%), with 95% interval"
        )
    report.page_one(
        headline=words.stated(best),
        findings=[
            f"{report.indicator} is {words.stated(best, first=True)}, after allowing for people who were not tested.",
            (
                f"Of {flow.selected:,} people selected for the test, {untested:.0%} were not tested."
                f" {correction_sentence(result.correction)}"
            ),
            (
                f"If those not tested were {result.risk_ratio(worst.name):.1f} times as likely to be positive"
                " as similar"
                f" people who were tested, it would be {words.stated(worst)}."
                if len(result.sensitivity) > 1
                else ""
            ),
        ],
        figure=figure,
        caption=f"{report.indicator}, corrected for non-response"
        + (", by area. These estimates are not smoothed." if mapped else "."),
        is_map=mapped,
        trust=[
            (
                "Findings rest on the doubly robust estimate, which holds if either the model of consent or that of"
                " status is right."
            ),
            "Intervals allow for the sample design and for fitting both models.",
            (
                "The estimate would leave its interval if the untested were"
                f" {result.risk_ratio(national_tip):.1f} times as likely"
                " to be positive as similar people."
                if np.isfinite(national_tip)
                else "The estimate stays in its interval even if the untested had 20 times their predicted odds."
            ),
        ],
        limits=[
            (
                "Whether people refuse because they know their status. The survey cannot show that, and no correction"
                " here removes it."
            ),
            "Anything about people outside households.",
        ],
    )


def flow(report: Report, result: NonresponseAdjustment) -> None:
    """The paper's Figure 1."""
    n = result.flow
    require_enough(n.tested)
    stages = {
        "Eligible": n.eligible,
        "Interviewed": n.interviewed,
        "Selected for\nthe test": n.selected_and_interviewed,
        "Tested": n.tested,
    }
    losses = [
        f"No interview\n({n.selected - n.selected_and_interviewed:,} were selected)",
        "Not selected",
        "Refused, absent\nor no result",
    ]
    figure = new_figure(1.6)
    ax = figure.add_subplot(xlim=(-0.45, 3.45), ylim=(-0.45, 1.4))
    ax.set_axis_off()
    sizes, arrow = list(stages.values()), {"arrowstyle": "-|>", "color": GREY, "lw": 0.9}
    for k, (name, size) in enumerate(stages.items()):
        ax.text(
            k,
            1,
            f"{name}\n{size:,}",
            ha="center",
            va="center",
            color="white",
            weight="bold",
            bbox={"boxstyle": "square,pad=0.55", "fc": BLUE, "lw": 0},
        )
        if k:
            ax.annotate("", (k - 0.27, 1), (k - 0.73, 1), arrowprops=arrow)
            ax.annotate(
                f"{sizes[k - 1] - size:,}\n{losses[k - 1]}",
                (k - 0.5, 1),
                (k - 0.5, 0.3),
                ha="center",
                va="top",
                size=8.5,
                arrowprops=arrow | {"arrowstyle": "<|-"},
            )
    report.figure("flow", "From eligible people to test results.", figure)
    report.save("flow", n.to_frame())


def refusal(report: Report, survey: Survey, rates: pd.DataFrame | None) -> None:
    """The paper's Figure 2."""
    if rates is None or (shown := suppressed(rates)).estimate.isna().all():
        return
    report.save("refusal", shown.assign(n=shown.n.mask(shown.withheld)))  # beside the number tested, n gives the share
    report.text(
        f"In the areas that can be shown, from {words.percent(shown.estimate.min())} to"
        f" {words.percent(shown.estimate.max())} of the people selected were not tested."
    )
    if survey.boundaries:
        table = shown.assign(data_poor=rates.reliability != "ok", unsampled=rates.n == 0)
        figure = area_map(Basemap(survey.boundaries.polygons.geometry), table, "Not tested", scheme="PuBu", height=4.6)
        report.figure("refusal", "Refusal and absence among those selected for the test.", figure, is_map=True)


def national(report: Report, result: NonresponseAdjustment) -> None:
    table = _overall(report, result.national)
    naive = [words.span(a, b, words.points) for a, b in zip(table.naive_lower, table.naive_upper, strict=True)]
    change = interval_cells(result.corrections * 100).reindex(table.index)
    shown = pd.DataFrame(
        {
            "Prevalence, % (95% interval)": interval_cells(table, words.points),
            "The paper's naive interval": naive,
            "Change from the survey's own, points": change,
        }
    )
    note = (
        "The naive interval ignores the sample design and counts imputed values as observed. It is too narrow. In"
        " simulations the imputed estimate's own interval is slightly narrow too."
    )
    if report.subject.hides_people:
        note += f" {NO_COUNTS}"
    report.table(
        "national",
        "Overall prevalence, by each method.",
        shown.rename(_names(report)).rename_axis("Method"),
        table,
        note,
    )
    for method in table.index:
        report.estimates("prevalence", METHODS[method].lower(), "national", table.loc[[method]].set_axis(["All"]))
    report.estimates(
        "correction for non-response",
        METHODS[SOUND].lower(),
        "national",
        result.correction.to_frame("All").T,
    )


def areas(report: Report, survey: Survey, result: NonresponseAdjustment, facts: pd.DataFrame | None) -> None:
    """The paper's Figure 3, and the table that the joint map reads."""
    report.handover = {
        "notes": [
            "The survey estimates are doubly robust ones, corrected for non-response, with design-based variances."
        ],
        "default_threshold": result.round_threshold(),
    }
    if result.areas.empty:
        report.text("No boundaries or area column were given, so there are no estimates by area.")
        return
    tables = {method: _by_area(result, method) for method in METHODS}
    shown = pd.DataFrame(
        {"Tested": tables[SOUND].n.map(words.whole)}
        | {_names(report)[m]: direct_cells(table) for m, table in tables.items()}
    )
    note = (
        "Imputation draws areas towards the national level, since the status model knows nothing of place."
        f" {SMALL_SAMPLES}"
    )
    report.table(
        "areas",
        "Prevalence (%) by area, with 95% intervals.",
        shown.rename_axis("Area"),
        suppressed(result.areas),
        note,
    )
    area_pages.save(report, result.by_area())
    if not survey.boundaries:
        return
    more = pd.DataFrame() if facts is None else facts.filter(regex="^(?!anc)")
    report.hand_over("direct_areas", result.area_table().assign(**more))
    layers = {METHODS[method]: tables[method].estimate for method in ("unweighted", "imputed", SOUND)}
    if facts is not None:
        layers["Antenatal clinics"] = clinics = facts.anc.mask(too_few(facts.anc_tested))
        joined = result.for_joint_map().rename_axis("area")
        report.hand_over("area_table", joined.rename(columns={"withheld": "survey_withheld"}).join(facts))
        report.save("area_table", suppressed(joined).drop(columns=["n", "withheld"]).join(facts.assign(anc=clinics)))
    figure = Basemap(survey.boundaries.polygons.geometry).compare(
        layers, Scale.covering(list(layers.values()), f"{report.indicator} (%)")
    )
    report.figure("methods", "Prevalence by method, on one scale.", figure, is_map=True)


def sensitivity(report: Report, result: NonresponseAdjustment, tips: pd.Series, threshold: float) -> None:
    table = _overall(report, result.sensitivity)
    shown = (
        interval_cells(table, words.points)
        .rename(lambda odds: "As predicted" if odds == 1 else f"{odds:g} times")
        .to_frame("Prevalence, % (95% interval)")
    )
    report.table(
        "sensitivity",
        "Overall prevalence if the untested are more often positive than predicted.",
        shown.rename_axis("Their odds"),
        table,
    )
    report.estimates("prevalence if the untested differ", METHODS[SOUND].lower(), "odds ratio", table)
    if result.areas.empty:
        return
    tips = tips[tips.index.isin(_by_area(result, SOUND).dropna(subset="estimate").index)]
    near = tips[tips <= 3].sort_values()
    report.save("tipping_points", tips.rename_axis("area").to_frame("odds"))
    report.finding(
        f"Of the {count(len(tips), 'area')} now estimated below {words.level(threshold)}, {len(near)} would reach it if"
        " the untested had up to 3 times their predicted odds"
        + (f": {words.listing((f'{name} at {odds:.1f}' for name, odds in near.items()), 8)}." if len(near) else ".")
    )


_MODELS = {"consent": ("Consent to the test", "Tested"), "status": ("Status among the tested", "Positive")}


def _cells(table: pd.DataFrame) -> pd.Series:
    cells = interval_cells(table)
    return cells.mask(table.penalised, cells + " †")


def _shown(result: NonresponseAdjustment, model: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The unadjusted and adjusted coefficients that may be shown. An unadjusted one gives its level's share exactly,
    so it needs a row of its own in the counts, as does its reference."""
    counts, unadjusted, _ = result.probit_tables(model)
    adjusted, whole = getattr(result, model), []
    for name in counts.index.unique(0):
        values = result.survey.column(name)
        if values.dtype.kind in "iuf" and values.nunique() > 2:
            whole += [term for term in unadjusted.index if "[T." not in term and name in term]
        elif str(readable_levels(values).cat.categories[0]) in counts.loc[name].index:
            whole += [term for level in counts.loc[name].index for term in _spellings(name, level)]
    return unadjusted[unadjusted.index.isin(whole) & ~unadjusted.withheld], adjusted[~adjusted.withheld]


def _spellings(name: str, level: str) -> list[str]:
    return [f"{name}[T.{level}]", f"C({name})[T.{level}]", name if level == "yes" else ""]


def probit(report: Report, survey: Survey, result: NonresponseAdjustment, model: str) -> None:
    """The paper's Table 1 or 3."""
    counts, _, labels = result.probit_tables(model)
    has_counts = model == "consent" or not report.subject.hides_people
    title, event = _MODELS[model]
    unadjusted, adjusted = _shown(result, model)
    cells = (
        pd.DataFrame({"Unadjusted": _cells(unadjusted), "Adjusted": _cells(adjusted)})
        .reindex(adjusted.index)
        .fillna("")
    )
    rows, used = {}, set()
    for (name, level), row in suppressed(counts).iterrows():
        term = next((term for term in _spellings(name, level) if term in cells.index), None)
        is_reference = level == counts.loc[name].index[0] and (name not in cells.index or level == "no")
        used.add(term)
        share = "*" if np.isnan(row.positive) else f"{row.positive:,.0f} ({words.percent(row.positive / row.n)})"
        rows[survey.label(name), words.capital(level)] = [
            words.whole(row.n),
            share,
            *(cells.loc[term] if term else ["0" * is_reference] * 2),
        ]
    rows |= {("Other terms", labels[term]): ["", "", *cells.loc[term]] for term in cells.index if term not in used}
    shown = pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows), ["People", event, *cells.columns])
    data = pd.concat({"unadjusted": unadjusted, "adjusted": adjusted}, names=["model", "term"])
    if has_counts:
        report.save(f"{model}_counts", suppressed(counts))
    else:
        shown = shown.drop(columns=event)
    report.table(
        model,
        f"{title}: probit coefficients, with design-based 95% intervals.",
        shown,
        data,
        "0 marks the reference level. Levels under 25 people are merged here, though not in the model."
        + (f" {PENALISED}" if data.penalised.any() else ""),
    )


def weights(report: Report, result: NonresponseAdjustment) -> None:
    factors, sizes, (_, _, labels) = result.factors, result.effective_sample_sizes(), result.probit_tables("consent")
    balance = result.balance().drop(result.consent.index[result.consent.withheld], errors="ignore")
    report.save("balance", balance.rename_axis("term"))
    report.text(
        f"Each tested person stands for {factors.min():.2f} to {factors.max():.2f} selected people, with a median of"
        f" {np.median(factors):.2f}"
        + (f", after capping at the {result.settings['trim']:.1%} quantile." if result.settings["trim"] else "."),
        f"The {words.whole(sizes.unweighted)} tested are worth {words.whole(sizes.design)} equally weighted people"
        f" under the design weights, and {words.whole(sizes.ipw)} after the correction.",
        (
            f"The largest imbalance goes from {balance.before.abs().max():.3f} to {balance.after.abs().max():.3f}"
            " standard deviations."
            if len(balance)
            else ""
        ),
    )
    shown = balance.loc[balance.before.abs().nlargest(12).index]
    figure = new_figure(2.4)
    left, right = figure.subplots(1, 2)
    left.hist(factors, 40, histtype="stepfilled", color=BLUE, alpha=0.75)
    left.set(title="Weights", xlabel="1 / chance of being tested", ylabel="People")
    right.axvline(0, color=GREY, lw=0.7)
    for column, marker, colour in [("before", "s", ORANGE), ("after", "o", BLUE)]:
        right.plot(shown[column], range(len(shown)), marker, color=colour, ms=3.5, label=words.capital(column))
    right.set_yticks(range(len(shown)), [shorten(labels[name], 30) for name in shown.index])
    right.set(title="Balance", xlabel="Tested minus selected, in SDs", ylim=(len(shown), -1))
    right.legend(handletextpad=0)
    report.figure(
        "weights", "The inverse probability weights, and how far the tested differ from all who were asked.", figure
    )


def discrimination(report: Report, areas: pd.DataFrame, calibration: pd.DataFrame) -> None:
    names = {"in_sample": "Same data, as published", "cross_validated": "Held-out clusters"}
    shown = interval_cells(areas, lambda v: words.number(v, 3)).rename(names).to_frame("AUC (95% interval)")
    report.table(
        "auc",
        "How well the status model tells positives from negatives; 0.5 is chance.",
        shown.rename_axis("Judged on"),
        areas.rename_axis("data"),
    )
    figure = new_figure(2.1)
    ax = figure.add_subplot(xlabel="Predicted (%)", ylabel="Observed (%)", box_aspect=0.7)
    calibration = calibration[calibration.n >= MIN_PEOPLE]
    error = 196 * np.sqrt(calibration.observed * (1 - calibration.observed) / calibration.n)
    ax.errorbar(100 * calibration.predicted, 100 * calibration.observed, error, fmt="o", ms=3.5, lw=0.9)
    equality_line(ax)
    report.figure(
        "calibration",
        "Calibration in held-out clusters, by tenth of predicted risk. Points should lie on the line.",
        figure,
    )


def beside_published(report: Report, result: NonresponseAdjustment, auc: pd.DataFrame) -> None:
    report.heading("Beside the published figures")
    report.text(
        "The paper used Malawi's 2010 DHS. Its inverse probability estimate appears to leave out the design weights,"
        " and it does not give all its recodes, so exact agreement is not expected."
    )
    paper = published("manda2015_national").set_index("method")
    ours = pd.concat([_overall(report, result.national), auc.loc[["in_sample"]].set_axis(["auc"])]).reindex(paper.index)
    shown = pd.DataFrame({"Paper": interval_cells(paper * 100), "Here": interval_cells(ours * 100)})
    report.table(
        "published_national",
        "National prevalence and AUC, in percent.",
        shown.rename(METHODS | {"auc": "AUC"}).rename_axis("Quantity"),
    )
    blocks = {}
    for model, terms in published("manda2015_terms").set_index("term").groupby("model"):
        labels, (unadjusted, adjusted) = result.probit_tables(str(model))[2], _shown(result, str(model))
        here = {"unadjusted": unadjusted.estimate, "adjusted": adjusted.estimate}
        columns = {
            f"{words.capital(kind)}: {whose}": values
            for kind in here
            for whose, values in {"paper": terms[kind], "here": here[kind]}.items()
        }
        names = {term: labels.get(term) or term_label(term) for term in terms.index}
        blocks[_MODELS[str(model)][0]] = pd.DataFrame(columns).reindex(terms.index).map(words.number).rename(names)
    report.table(
        "published_terms",
        "Probit coefficients of the paper's Tables 1 and 3, for the terms defined alike.",
        pd.concat(blocks, names=["model", "Term"]),
    )
    districts = read_table("sample:malawi_2010").set_index("district").survey
    if len(common := districts.index.intersection(result.areas.index.unique(0))):
        here_by_method = (
            suppressed(result.areas)
            .estimate.unstack()[["survey_weighted", "imputed"]]
            .reindex(common)
            .map(words.points)
        )
        shown = here_by_method.rename(columns=lambda m: f"Here: {METHODS[m].lower()}").assign(
            Paper=districts.map(lambda v: words.number(v, 1))
        )
        report.table(
            "published_areas",
            "Survey prevalence (%) in the paper's Table 2, mended, and here.",
            shown.rename_axis("District"),
        )
