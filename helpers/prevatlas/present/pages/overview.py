"""The pages of the survey overview."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from prevatlas.data.background import USUAL, content
from prevatlas.data.background import usual_variables as usual_variables
from prevatlas.data.survey import Survey
from prevatlas.errors import count, some
from prevatlas.files.tally import NOTABLE_LOSS
from prevatlas.methods import claims
from prevatlas.methods.areas import direct_areas
from prevatlas.methods.direct import suppressed
from prevatlas.methods.disclosure import MIN_PEOPLE, coarsened, too_few
from prevatlas.notes import Note, NoteKind, without_kind
from prevatlas.present import areas as area_pages
from prevatlas.present import findings, words
from prevatlas.present.charts import estimates_chart
from prevatlas.present.report import Report
from prevatlas.present.style import BLUE, new_figure, shorten
from prevatlas.present.survey_map import SurveyMap, places_caption, shown_places
from prevatlas.present.tables import NO_COUNTS, direct_cells, small_samples_note


def page_one(
    report: Report,
    survey: Survey,
    national: pd.DataFrame,
    areas: pd.DataFrame | None,
    groups: pd.DataFrame,
) -> None:
    whole = _overall(report, national).iloc[0]
    known = not np.isnan(whole.estimate)
    said = [
        f"{report.indicator}: {words.stated(whole, first=True)} overall, from {count(whole.n, 'person', 'people')} in"
        f" {count(whole.clusters, 'sampled place')}."
        if known
        else f"Only {count(whole.n, 'person has', 'people have')} a result: too few to give an estimate."
    ]
    estimates = None if areas is None else direct_areas(areas, survey, "direct")
    shown = None if estimates is None else area_pages.shown(estimates)
    said += filter(None, [] if shown is None else [findings.range_and_highest(shown)])
    said += _contrasts(survey, coarsened(groups) if report.subject.hides_people else groups)[: 3 - len(said)]
    if estimates and survey.boundaries and shown is not None and shown.estimate.notna().any():
        figure = area_pages.main_figure(estimates, report.indicator)
        caption = f"{report.indicator} by area, from the survey alone."
        caption += (
            " Grey areas were not sampled, or have too few people to show." if shown.estimate.isna().any() else ""
        )
    else:
        rows = pd.concat(
            [_overall(report, national), *([] if groups.empty else [_flat(survey, _varying(groups)).head(24)])]
        )
        figure = estimates_chart(rows, f"{report.indicator} (%)")
        caption = f"{report.indicator} by group, with 95% intervals."
    report.page_one(
        headline=words.stated(whole) if known else "Too few cases",
        findings=said,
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
            findings.too_uncertain(shown) if shown is not None and shown.estimate.notna().any() else "",
        ],
        limits=[
            "That the highest and lowest groups are truly so extreme: chance exaggerates extremes.",
            "That any characteristic causes a difference.",
            "Anything about people who did not take part, if they differ from those who did.",
        ],
    )


def _overall(report: Report, table: pd.DataFrame) -> pd.DataFrame:
    """Figures for everyone, or for groups that add up to everyone, as they may be published beside the areas."""
    if report.subject.hides_people:
        table = coarsened(table.drop(columns=["positive", "pearson_p_value"], errors="ignore"))
    return suppressed(table)


def _contrasts(survey: Survey, groups: pd.DataFrame) -> list[str]:
    """A sentence for each variable, the clearest difference first.

    It compares the group that is surely highest with the one that is surely lowest, so a group of two clusters is not
    chosen for its chance extreme. Variables that pick the same two groups, as a code and its name do, give one.
    """
    if groups.empty:
        return []
    found: dict[tuple, str] = {}
    for name in groups.p_value.groupby(level=0).first().dropna().round(12).sort_values(kind="stable").index:
        levels = groups.loc[name].query("reliability == 'ok'")
        if len(levels) < 2:
            continue
        surely_high = levels.lower.idxmax()
        surely_low = levels.upper.drop(surely_high).idxmin()
        high, low = (row for _, row in claims.from_highest(levels.loc[[surely_high, surely_low]]).iterrows())
        is_clear = high.p_value < 0.05 and claims.is_clearly_above(high, low)
        verdict = "The gap is unlikely to be chance." if is_clear else "The gap could be chance."
        first, last = (words.group(name, survey.label(name), str(row.name)) for row in (high, low))
        people = (high.n, high.positive, low.n, low.positive)
        is_code = any(character.isdigit() for character in f"{high.name}{low.name}")
        if people not in found or not is_code:
            found[people] = (
                f"It is {words.stated(high)} among {first}, against {words.stated(low)} among {last}. {verdict}"
            )
    return list(found.values())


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
    table = _overall(report, national)
    report.estimates("prevalence", "direct", "national", table)
    report.warn(national.attrs["warnings"])
    if areas is None:
        report.text("No boundaries or area column were given, so there are no estimates by area.")
    else:
        report.warn(_notes_by_area(national, areas))
        own = areas[table.columns]
        area_pages.save(report, direct_areas(own, survey, "direct"))
        table = pd.concat([own, table])
    data = suppressed(table).rename_axis("area")
    shown = {
        "People": data.n.map(words.whole),
        "Clusters": data.clusters.map(words.whole),
        "Prevalence, %": direct_cells(data),
        "Design effect": data.design_effect.map(words.number),
        "Relative error, %": (100 * data.cv).map(words.whole),
    }
    report.table(
        "areas",
        "Direct estimates, with 95% intervals.",
        pd.DataFrame(shown).rename_axis("Area"),
        data,
        small_samples_note(data),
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
    data = _overall(report, groups)
    first = ~groups.index.get_level_values(0).duplicated()
    shown = pd.DataFrame(
        {
            "People": data.n.map(words.whole),
            **({} if "positive" not in data else _unweighted_cells(data)),
            f"{'Weighted' if survey.weight else 'Estimate'}, % (95% interval)": direct_cells(data),
            "p, design-based": groups.p_value.map(words.p_value).where(first, ""),
        }
    )
    advice = NO_COUNTS
    if "pearson_p_value" in data:
        shown["p, plain χ²"] = groups.pearson_p_value.map(words.p_value).where(first, "")
        advice = "Rely on the design-based (Rao–Scott) test: the plain one ignores clustering."
    shown.index = pd.MultiIndex.from_tuples([(survey.label(v), words.capital(str(level))) for v, level in groups.index])
    note = f"{advice} Levels are merged to keep 25 people in each. {small_samples_note(data)}"
    report.table(name, caption, shown, data, note)


def _unweighted_cells(data: pd.DataFrame) -> dict[str, pd.Series]:
    return {"Positive": data.positive.map(words.whole), "Unweighted, %": (data.positive / data.n).map(words.points)}


def means(report: Report, survey: Survey, variables: Sequence[str], by: str | None) -> None:
    """Size, mean and standard deviation of the numeric variables, as in the appendix of Kim et al.

    The first of the ``variables`` is the outcome.
    """
    if report.subject.hides_people:
        variables = [name for name in variables if name != variables[0]]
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
    y = survey.binary(outcome).to_numpy()
    places = shown_places(survey, y)
    if len(places) < 3:
        report.text("The survey has too few people and locations to map without giving positions away.")
        return
    figure = SurveyMap(survey).places(places, "Percent, unweighted")
    caption = (
        f"The sample. {places_caption(survey, y)} With about {places.people.median():.0f} people in each, its share is"
        " partly chance."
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
