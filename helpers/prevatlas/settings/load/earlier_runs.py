"""Direct estimates by area, as finished runs handed them over."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from prevatlas.data.boundaries import read_boundaries
from prevatlas.data.dates import read_dates, year_label
from prevatlas.data.subject import Context, Subject
from prevatlas.data.whom import WHOM
from prevatlas.errors import InputError, some
from prevatlas.methods.districts.towns import AS_SAMPLED, NEEDS_SHARE, as_sampled
from prevatlas.notes import NoteKind, Severity, caution, scoped
from prevatlas.runs.format import notes_of, read_summary
from prevatlas.runs.handover import handed_over, national_estimate
from prevatlas.runs.upgrade import current_summary
from prevatlas.settings.load.direct_estimates import DirectEstimates

_OF_EVERY_SURVEY = ["area", "survey", "survey_tested", "n", "survey_withheld", NEEDS_SHARE]
"""The columns that a trend takes from every survey. Any others, such as covariates, come from the latest."""


def from_run(folder: str, context: Context, name: str = "direct_areas") -> DirectEstimates:
    """The table ``name`` that a non-response or district run handed over, with those of its cautions that carry on."""
    method = read_summary(folder)["method"]
    if method not in ("nonresponse", "district_estimates"):
        raise InputError(f"The input {folder} is a '{method}' run, which has no direct estimates to give.")
    run = Path(folder)
    map_file = run / "maps" / "areas.gpkg"
    if not map_file.is_file():
        raise InputError(f"The input {folder} has no map of areas. Give its survey 'boundaries'.")
    summary = current_summary(run)
    subject = Subject(**summary["subject"])
    cautions = [
        note
        for note in notes_of(summary)
        if note.severity == Severity.CAUTION
        and note.kind not in (NoteKind.AGREEMENT, NoteKind.URBAN)
        and note not in subject.cautions()
    ]
    subject = subject.model_copy(update={"sites_outside": 0})  # the areas hold no site that is outside the map
    return DirectEstimates(
        handed_over(run, name),
        read_boundaries(str(map_file), name="area"),
        context.over(subject),
        national=national_estimate(run),
        threshold=summary["handover"].get("default_threshold"),
        notes=(*summary["handover"].get("notes", ()), *cautions),
    )


def from_runs(folders: list[str], context: Context) -> tuple[DirectEstimates, dict[str, DirectEstimates]]:
    """Several surveys' estimates as one long table, and each by its year. They must differ in nothing else."""
    surveys = _by_year(folders)
    notes = []
    for year, direct in surveys.items():
        notes += scoped(year, direct.notes)

    has_shares = [AS_SAMPLED in direct.table for direct in surveys.values()]
    if any(has_shares) and not all(has_shares):
        surveys = {year: replace(direct, table=as_sampled(direct.table)) for year, direct in surveys.items()}
        text = "Only some surveys have urban shares, which would feign a change, so none are used. Give them to all."
        notes.append(caution(text, NoteKind.URBAN))

    latest = list(surveys.values())[-1]
    parts = []
    for year, direct in surveys.items():
        rows = direct.table if direct is latest else direct.table.filter(_OF_EVERY_SURVEY)
        parts.append(rows.assign(year=year))
    table = pd.concat(parts, ignore_index=True).drop(columns=[WHOM, "survey_positive"], errors="ignore")

    weighted = all(direct.subject.weighted for direct in surveys.values())
    subject = context.over(latest.context).model_copy(update={"weighted": weighted})
    columns = latest.columns | {"year": "year"}
    return DirectEstimates(table, latest.boundaries, subject, columns, notes=tuple(notes)), surveys


def _by_year(folders: list[str]) -> dict[str, DirectEstimates]:
    """Each run's estimates by its survey's date, oldest first. A survey that is unlike the first is refused."""
    surveys: dict[str, DirectEstimates] = {}
    first_name = Path(folders[0]).parent.name
    for folder in folders:
        direct = from_run(folder, Context())
        name = Path(folder).parent.name
        year = direct.context.year
        if not year or year_label(year) in surveys:
            raise InputError(f"A trend needs each survey's own date. Give {name} a 'year', such as 2015 or 2015Q4.")
        surveys[year_label(year)] = direct
        first = next(iter(surveys.values()))
        _require_one_definition(first.subject, direct.subject, (first_name, name))
        if direct.subject.key != first.subject.key or direct.subject.simulated != first.subject.simulated:
            raise InputError(
                f"{name} describes {_in_words(direct.subject)}, but {first_name} {_in_words(first.subject)}. Give them"
                " the same 'filters', 'indicator' and 'better'. If a filter picks the survey and not its people, list"
                " its column under 'not_people'."
            )
        differing = direct.boundaries.differences(first.boundaries)
        if differing:
            raise InputError(
                f"The maps of {name} and {first_name} differ in {some(differing)}. Give both the same 'boundaries', and"
                " join areas that were split with 'merge'."
            )
    dates = read_dates(surveys)
    return {year: surveys[year] for year in sorted(surveys, key=lambda year: dates[year])}


def _require_one_definition(first: Subject, second: Subject, names: tuple[str, str]) -> None:
    """Refuse two surveys, which have these ``names``, if one DHS indicator is defined differently in them."""
    if first.measure and second.measure and first.measure.id == second.measure.id and first.measure != second.measure:
        both = f"{names[0]} ({first.people}) and {names[1]} ({second.people})"
        raise InputError(
            f"'{first.measure.id}' is defined differently in {both}, so a trend would feign a change. Each survey's"
            " data checks give its rules. Give both the same under 'definitions'."
        )


def _in_words(subject: Subject) -> str:
    """What is measured in whom, for a message."""
    words = f"{subject.indicator or 'the level'} among {subject.people}"
    if subject.high_is_good:
        words += " (better: higher)"
    return f"simulated {words}" if subject.simulated else words
