"""The pages of the survey overview."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from prevatlas.data.background import USUAL, content
from prevatlas.data.background import usual_variables as usual_variables
from prevatlas.data.survey import Survey
from prevatlas.errors import count, some
from prevatlas.files.tally import NOTABLE_LOSS
from prevatlas.methods.areas import direct_areas
from prevatlas.methods.direct import suppressed
from prevatlas.methods.disclosure import MIN_PEOPLE, pooled_places, too_few
from prevatlas.notes import Note, NoteKind, without_kind
from prevatlas.present import areas as area_pages
from prevatlas.present import words
from prevatlas.present.charts import estimates_chart
from prevatlas.present.report import Report
from prevatlas.present.style import BLUE, new_figure, shorten
from prevatlas.present.survey_map import SurveyMap
from prevatlas.present.tables import SMALL_SAMPLES, direct_cells


def page_one(
    report: Report,
    survey: Survey,
    national: pd.DataFrame,
    areas: pd.DataFrame | None,
    groups: pd.DataFrame,
) -> None:
    whole = suppressed(national).iloc[0]
    known = not np.isnan(whole.estimate)
    findings = [
        f"{report.indicator}: {words.stated(whole, first=True)} overall, from {count(whole.n, 'person', 'people')} in"
        f" {count(whole.clusters, 'sampled place')}."
        if known
        else f"Only {count(whole.n, 'person has', 'people have')} a result: too few to give an estimate."
    ]
    estimates = None if areas is None else direct_areas(areas, survey, "direct")
    shown = None if estimates is None else area_pages.shown(estimates)
    findings += filter(None, [] if shown is None else [area_pages.extremes_sentence(shown)])
    findings += _contrasts(survey, groups)[: 3 - len(findings)]
    if estimates and survey.boundaries and shown is not None and shown.estimate.notna().any():
        figure = area_pages.main_figure(estimates, report.indicator)
        caption = f"{report.indicator} by area, from the survey alone."
        caption += " Grey areas have too few cases for an estimate." if shown.estimate.isna().any() else ""
    else:
        rows = pd.concat([suppressed(national), *([] if groups.empty else [_flat(survey, _varying(groups)).head(24)])])
        figure = estimates_chart(rows, f"{report.indicator} (%)")
        caption = f"{report.indicator} by group, with 95% intervals."
    imprecise = 0 if areas is None else int((~(areas.cv < 0.3)).sum())
    report.page_one(
        headline=words.stated(whole) if known else "Too few cases",
        findings=findings,
        figure=figure,
        caption=caption,
        is_map=bool(survey.boundaries),
        trust=[
            "Estimates use the survey's weights." if survey.weight else "",
            (
                f"Intervals allow for the sample design, which makes the variance {whole.design_effect:.1f} times that"
                " of a simple random sample."
                if np.isfinite(whole.design_effect)
                else ""
            ),
            f"The relative error is above 30%, or unknown, in {count(imprecise, 'area')}." if imprecise else "",
        ],
        limits=[
            "That the highest and lowest groups are truly so extreme: chance exaggerates extremes.",
            "That any characteristic causes a difference.",
            "Anything about people who did not take part, if they differ from those who did.",
        ],
    )


def _contrasts(survey: Survey, groups: pd.DataFrame) -> list[str]:
    """A sentence for each variable, the clearest difference first."""
    sentences = []
    for name in (
        [] if groups.empty else groups.p_value.groupby(level=0).first().dropna().sort_values(kind="stable").index
    ):
        levels = groups.loc[name].query("reliability == 'ok'").sort_values("estimate")
        if len(levels) > 1:
            low, high = levels.iloc[0], levels.iloc[-1]
            verdict = "The gap is unlikely to be chance." if low.p_value < 0.05 else "The gap could be chance."
            first, last = (words.group(name, survey.label(name), str(row.name)) for row in (high, low))
            sentences.append(
                f"It is {words.stated(high)} among {first}, against {words.stated(low)} among {last}. {verdict}"
            )
    return sentences


def _varying(groups: pd.DataFrame) -> pd.DataFrame:
    return groups[groups.index.get_level_values(0).duplicated(keep=False)]


def _flat(survey: Survey, groups: pd.DataFrame) -> pd.DataFrame:
    return suppressed(groups).set_axis([f"{survey.label(name)}: {level}" for name, level in groups.index])


def _notes_by_area(national: pd.DataFrame, areas: pd.DataFrame) -> list[Note]:
    """The areas have an account of their own if they lose people whom the overall figure has. Page one does not
    repeat it where it adds little to a caution about the overall figure."""
    notes = areas.attrs.get("warnings", [])
    others = list(without_kind(notes, NoteKind.LOSS))
    further_loss = 1 - areas.n.sum() / national.n.sum()
    if further_loss == 0:
        return others
    is_said = any(note.kind == NoteKind.LOSS and note.severity for note in national.attrs["warnings"])
    if is_said and further_loss <= NOTABLE_LOSS:
        return [*others, *(Note(note.body, note.kind) for note in notes if note.kind == NoteKind.LOSS)]
    return notes


def by_area(report: Report, survey: Survey, national: pd.DataFrame, areas: pd.DataFrame | None) -> None:
    report.estimates("prevalence", "direct", "national", suppressed(national))
    report.warn(national.attrs["warnings"])
    table = national
    if areas is None:
        report.text("No boundaries or area column were given, so there are no estimates by area.")
    else:
        report.warn(_notes_by_area(national, areas))
        area_pages.save(report, direct_areas(areas, survey, "direct"))
        table = pd.concat([areas, national])
    data = suppressed(table).rename_axis("area")
    shown = {
        "People": data.n.map(words.whole),
        "Clusters": data.clusters.map(words.whole),
        "Prevalence, %": direct_cells(data),
        "Design effect": data.design_effect.map(words.number),
        "Relative error, %": (100 * data.cv).map(words.whole),
    }
    report.table(
        "areas", "Direct estimates, with 95% intervals.", pd.DataFrame(shown).rename_axis("Area"), data, SMALL_SAMPLES
    )


def by_group(
    report: Report,
    survey: Survey,
    groups: pd.DataFrame,
    name: str = "groups",
    caption: str = "Prevalence by characteristic.",
) -> None:
    constant = groups.index.difference(_varying(groups).index).get_level_values(0)
    if len(constant) and name == "groups":
        report.warn(
            [
                f"Not tabulated: {some(constant, 12)}. Each is the same for everyone, or beside the other tables"
                f" would give away a group of under {MIN_PEOPLE}."
            ]
        )
    groups = _varying(groups)
    if groups.empty:
        report.text("There are no characteristics to tabulate. Name some under 'variables'.")
        return
    data = suppressed(groups)
    first = ~groups.index.get_level_values(0).duplicated()
    shown = pd.DataFrame(
        {
            "People": data.n.map(words.whole),
            "Positive": data.positive.map(words.whole),
            "Unweighted, %": (data.positive / data.n).map(words.points),
            f"{'Weighted' if survey.weight else 'Estimate'}, % (95% interval)": direct_cells(data),
            "p, design-based": groups.p_value.map(words.p_value).where(first, ""),
            "p, plain χ²": groups.pearson_p_value.map(words.p_value).where(first, ""),
        }
    )
    shown.index = pd.MultiIndex.from_tuples([(survey.label(v), words.capital(str(level))) for v, level in groups.index])
    note = (
        "Rely on the design-based (Rao–Scott) test: the plain one ignores clustering. Levels are merged to keep 25"
        f" people in each. {SMALL_SAMPLES}"
    )
    report.table(name, caption, shown, data, note)


def means(report: Report, survey: Survey, variables: Sequence[str], by: str | None) -> None:
    """Size, mean and standard deviation of the numeric variables, as in the appendix of Kim et al."""
    numbers = pd.DataFrame({survey.label(name): survey.column(name) for name in variables}).select_dtypes("number")
    if numbers.empty:
        return
    parts = {"All": numbers}
    if by:
        groups = numbers.groupby(survey.tabulated[by] if by in survey.tabulated else survey.column(by), dropna=False)
        safe = ~too_few(groups.count()).any(axis=0)  # or else all less the others would give a small group away
        parts |= {words.capital(str(k)): part.loc[:, safe] for k, part in groups if pd.notna(k) and safe.any()}
    data = pd.concat(
        {name: part.agg(["count", "mean", "std"]).T for name, part in parts.items()}, names=["group", "variable"]
    )
    data = suppressed(data.rename(columns={"count": "n"}))
    shown = {
        "People": data.n.map(words.whole),
        "Mean": data["mean"].map(words.significant),
        "SD": data["std"].map(words.significant),
    }
    report.table(
        "means",
        "Unweighted means and standard deviations (SD).",
        pd.DataFrame(shown).rename_axis([None, "Variable"]),
        data,
    )


def clusters(report: Report, survey: Survey, outcome: str) -> None:
    places = pooled_places(survey, survey.binary(outcome).to_numpy())
    if len(places) < 3:
        report.text("The survey has too few people with a position to map.")
        return
    figure = SurveyMap(survey).places(places, "Percent, unweighted")
    caption = (
        f"The sample, pooled into {len(places):,} places of at least {MIN_PEOPLE} people. With about"
        f" {places.people.median():.0f} at each, one place's share is largely chance."
    )
    report.figure("clusters", caption, figure, is_map=True)


def sources(report: Report, survey: Survey) -> None:
    strata = len(np.unique(survey.cluster_strata))
    report.text(
        f"After joining and filtering there are {count(len(survey), 'row')} in"
        f" {count(survey.design.cluster.nunique(), 'cluster')} and {count(strata, 'stratum', 'strata')}."
    )
    if survey.files is not None:
        if lacking := [name for name in USUAL if name not in survey.frame]:
            report.warn([f"These files lack the usual variables {some(lacking, 12)}."])
        shown = survey.files.set_axis(["Content", "Rows read", "Rows joined"], axis=1).rename_axis("File")
        report.table(
            "files",
            "The files that were read, before filters.",
            shown.map(lambda v: v if isinstance(v, str) else words.whole(v)),
            survey.files,
        )


def missingness(report: Report, survey: Survey) -> None:
    shares = survey.frame[content(survey)].isna().mean().rename_axis("variable")
    report.save("missing", shares.to_frame("share_missing"))
    worst = shares[shares > 0].sort_values(ascending=False, kind="stable").head(18)
    if worst.empty:
        report.text("No value is missing.")
        return
    figure = new_figure(0.6 + 0.16 * len(worst))
    ax = figure.add_subplot()
    bars = ax.barh(
        range(len(worst)),
        100 * worst,
        color=BLUE,
        height=0.7,
        tick_label=[shorten(survey.label(n), 44) for n in worst.index],
    )
    ax.bar_label(bars, [words.points(v) for v in worst], padding=2, size=7.5)
    ax.set(xlabel="Rows with no value (%)", ylim=(len(worst) - 0.4, -0.6), xlim=(0, 110 * worst.iloc[0]))
    report.figure(
        "missing", "The variables most often missing. This includes questions that were not put to everyone.", figure
    )
