"""Direct estimates by area, loaded from a survey, a published table or a finished run."""

import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from prevatlas.data.area_rows import by_area, read_populations
from prevatlas.data.areas import AreaData, with_map
from prevatlas.data.boundaries import Boundaries
from prevatlas.data.dates import read_dates, year_label
from prevatlas.data.population import urban_shares
from prevatlas.data.rates import read_rates
from prevatlas.data.subject import Context, Subject
from prevatlas.data.whom import WHOM
from prevatlas.errors import InputError, some
from prevatlas.files.columns import find_column, is_marked_simulated, match_column
from prevatlas.files.tally import tally_of
from prevatlas.files.text import name_key
from prevatlas.methods.direct import overall_estimate
from prevatlas.methods.disclosure import coarsened, too_few
from prevatlas.methods.districts.direct import area_table
from prevatlas.methods.districts.towns import AS_SAMPLED, NEEDS_SHARE, as_sampled, carried, carried_notes
from prevatlas.methods.policy import default_threshold
from prevatlas.notes import DataWarning, NoteKind, Severity, caution, scoped, without_kind
from prevatlas.runs.format import notes_of, read_summary
from prevatlas.runs.handover import handed_over, national_estimate
from prevatlas.runs.subjects import subject_of_run
from prevatlas.settings.loading import LoadedSurvey
from prevatlas.settings.sources import MALAWI_26, AreaFacts, AreaTable, BoundarySource, Populations

_MANDA = (
    "The data are Table 2 of Manda et al. (2015): the 2010 Malawi Demographic and Health Survey and the 2010 "
    "antenatal sentinel survey. Seven misprinted survey rows are mended: the estimates for Dedza, Mchinji, "
    "Mwanza/Neno and Phalombe, and the limits for Kasungu, Nkhotakota and Rumphi. Boundaries are Natural "
    "Earth's, and include the lake."
)
_MALAWI = Context(country="Malawi", indicator="HIV prevalence", population_label="adults aged 15–49")
_SAMPLES = {
    "sample:malawi_2010": (_MALAWI.model_copy(update={"year": "2010"}), [_MANDA]),
    "sample:simulated_districts": (_MALAWI, []),
}


@dataclass(frozen=True)
class DirectEstimates:
    """``columns`` says where ``table`` has its areas and estimates. ``national`` is the figure for all together."""

    table: pd.DataFrame
    boundaries: Boundaries
    context: Context
    columns: dict[str, Any] = field(default_factory=lambda: {"area": "area", "survey": "survey", "scale": "proportion"})
    national: pd.Series | None = None
    notes: tuple[str, ...] = ()
    nationals: dict[str, pd.Series] = field(default_factory=dict)
    """Those of a long table, by year."""
    threshold: float | None = None
    """The default threshold of an input run."""

    def default_threshold(self, data: AreaData) -> float:
        """The input run's; or else from the overall figure; or else from the mean of the areas' direct estimates."""
        overall = data.rates["survey"].estimate.mean() if self.national is None else self.national.estimate
        return self.threshold or default_threshold(overall)

    def with_covariates(self, source: AreaFacts | None, names: list[str]) -> "DirectEstimates":
        """With these columns of another table, and a row for every area of the map."""
        if source is None:
            return self
        facts = by_area(source.read(), source.area, self.boundaries)
        table = self.table.reset_index(drop=True)
        column = find_column(table, self.columns["area"])
        areas = self.boundaries.match_rows(table, column, unique=False)
        absent = facts.index.difference(areas.dropna())
        if len(absent):
            added = pd.DataFrame({column: absent})
            if self.columns.get("year"):
                year = find_column(table, self.columns["year"])
                added[year] = table[year].iloc[0]
            table = pd.concat([table, added], ignore_index=True)
            areas = pd.concat([areas, added[column]], ignore_index=True)
        table = table.assign(**{name: areas.map(facts[find_column(facts, name)]) for name in names})
        table.attrs = self.table.attrs
        return replace(self, table=table, notes=(*self.notes, *facts.attrs["notes"]))

    def with_urban_shares(self, shares: pd.Series) -> "DirectEstimates":
        """With the estimates carried to these shares, which are by area."""
        table = self.table.set_index(find_column(self.table, self.columns["area"]))
        table = carried(table, urban_shares(shares, self.boundaries.names, self.boundaries).reindex(table.index))
        return replace(self, table=table.reset_index(), notes=(*self.notes, *carried_notes(table)))

    def people(self, source: Populations | None) -> tuple[pd.Series | None, list[str]]:
        """The populations given, or else the table's column of that name; and notes."""
        if source:
            return source.load(self.boundaries, Subject.of(self.context))
        if not match_column(self.table, "population"):
            return None, []
        return read_populations(self.table, self.boundaries, self.columns["area"], "population"), []

    def by_year(self) -> dict[str, "DirectEstimates"]:
        when = self.table[find_column(self.table, self.columns["year"])].astype(object).map(year_label)
        return {
            str(year): replace(self, table=rows, national=self.nationals.get(str(year)))
            for year, rows in self.table.groupby(when)
        }

    def marked(self) -> pd.DataFrame:
        return self.table.assign(simulated=True) if self.context.simulated else self.table


def from_survey(loaded: LoadedSurvey, outcome: str) -> DirectEstimates:
    survey = loaded.survey
    if survey.boundaries is None:
        raise InputError("Estimates by area need 'boundaries': a GIS file with one polygon per area.")
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # the report shows its notes
        table = area_table(survey, outcome)
    national = overall_estimate(survey, outcome)
    notes = (*survey.notes, *without_kind(table.attrs.pop("notes"), NoteKind.URBAN))  # urban shares may follow
    return DirectEstimates(
        table.assign(**loaded.facts(outcome)).reset_index(),
        survey.boundaries,
        loaded.about(outcome),
        national=national,
        notes=notes,
    )


def _national_rows(source: AreaTable) -> tuple[pd.DataFrame, dict[str, pd.Series]]:
    """The areas' rows, and the whole country's figure by year."""
    if source.national is None:
        return source.read(), {}
    table = source.model_copy(update={"keep_totals": True}).read()
    names = table[find_column(table, source.area)].astype(object)
    whole = (names.map(name_key, na_action="ignore") == name_key(source.national)).to_numpy()
    years = (
        table[find_column(table, source.year)][whole].astype(object).map(year_label)
        if source.year
        else [""] * whole.sum()
    )
    if not whole.any() or len(set(years)) < whole.sum():
        raise InputError(
            f"'national' must name one row for each survey, but '{source.national}' names {whole.sum()}. Check it and"
            " the 'filters'."
        )
    rates = read_rates(table, source.survey, source.scale)[0]
    every_year = table[find_column(table, source.year)].astype(object) if source.year else np.zeros(len(table))
    elsewhere = rates.tested.where(whole, -rates.tested).groupby(every_year).sum()
    if too_few(rates.tested[~whole]).any() or too_few(elsewhere).any():
        rates = coarsened(rates)
    rates = rates[whole]
    areas = table[~whole]
    areas.attrs |= {
        "keep_totals": source.keep_totals,
        "tally": tally_of(table).setting_aside("for the whole country", whole.sum()),
    }
    return areas, {year: row.rename("All") for year, (_, row) in zip(years, rates.iterrows(), strict=True)}


def from_table(source: AreaTable, map_source: BoundarySource | None, context: Context) -> DirectEstimates:
    fallback, notes = _SAMPLES.get(source.file, (Context(), []))
    map_source = map_source or (MALAWI_26 if source.file in _SAMPLES else None)
    if map_source is None:
        raise InputError("An 'area_table' needs 'boundaries': a GIS file with one polygon per area.")
    table, nationals = _national_rows(source)
    whom = source.described(source.year)
    if whom:
        ages = tuple(rule for rule in whom if rule.name == "age")
        fallback = Subject.of(fallback).model_copy(update={"filters": whom, "survey_ages": ages})
    table, boundaries = with_map(table, source.area, map_source.read(table[find_column(table, source.area)].dropna()))
    context = context.over(fallback).over(Context(simulated=is_marked_simulated(table)))
    columns = source.model_dump(include={"area", "survey", "scale"})
    return DirectEstimates(table, boundaries, context, columns, nationals.get(""), tuple(notes), nationals)


def from_run(folder: str, context: Context, name: str = "direct_areas") -> DirectEstimates:
    """What a non-response or district run handed over."""
    summary, file = read_summary(folder), Path(folder, "maps", "areas.gpkg")
    if summary["method"] not in ("nonresponse", "district_estimates"):
        raise InputError(f"The input {folder} is a '{summary['method']}' run, which has no direct estimates to give.")
    if not file.is_file():
        raise InputError(f"The input {folder} has no map of areas. Give its survey 'boundaries'.")
    subject = subject_of_run(folder)
    cautions = [
        note
        for note in notes_of(summary)
        if note.severity == Severity.CAUTION
        and note.kind not in (NoteKind.AGREEMENT, NoteKind.URBAN)
        and note not in subject.cautions()
    ]
    return DirectEstimates(
        handed_over(Path(folder), name),
        BoundarySource(file=str(file), name="area").read(),
        context.over(subject.model_copy(update={"sites_outside": 0})),  # areas hold none
        national=national_estimate(Path(folder)),
        threshold=summary["handover"].get("default_threshold"),
        notes=(*summary["handover"].get("notes", ()), *cautions),
    )


def from_runs(folders: list[str], context: Context) -> tuple[DirectEstimates, dict[str, DirectEstimates]]:
    """Several surveys' estimates as one long table, and each by its year. They must differ in nothing else."""
    surveys: dict[str, DirectEstimates] = {}
    first, lead = from_run(folders[0], Context()), Path(folders[0]).parent.name
    for folder in folders:
        own, name = from_run(folder, Context()), Path(folder).parent.name
        ours, theirs = Subject.of(own.context), Subject.of(first.context)
        if not ours.year or year_label(ours.year) in surveys:
            raise InputError(f"A trend needs each survey's own date. Give {name} a 'year', such as 2015 or 2015Q4.")
        if (ours.key, ours.simulated) != (theirs.key, theirs.simulated):
            one, other = (
                f"{'simulated ' * s.simulated}{s.indicator or 'prevalence'} among {s.people}" for s in (ours, theirs)
            )
            raise InputError(
                f"{name} describes {one}, but {lead} {other}. Give them the same 'filters' and 'indicator'."
                " If a filter picks the survey and not its people, list its column under 'not_people'."
            )
        if differing := own.boundaries.differences(first.boundaries):
            raise InputError(
                f"The maps of {name} and {lead} differ in {some(differing)}. Give both the same 'boundaries', and join"
                " areas that were split with 'merge'."
            )
        surveys[year_label(ours.year)] = own
    dates = read_dates(surveys)
    surveys = dict(sorted(surveys.items(), key=lambda item: dates[item[0]]))
    is_mixed = len({AS_SAMPLED in own.table for own in surveys.values()}) > 1
    if is_mixed:
        surveys = {year: replace(own, table=as_sampled(own.table)) for year, own in surveys.items()}
    last = list(surveys.values())[-1]
    shared = ["area", "survey", "survey_tested", "n", "survey_withheld", NEEDS_SHARE]
    rows = [
        own.table.filter(shared if own is not last else list(own.table)).assign(year=y) for y, own in surveys.items()
    ]
    notes = tuple(note for year, own in surveys.items() for note in scoped(year, own.notes))
    if is_mixed:
        text = "Only some surveys have urban shares, which would feign a change, so none are used. Give them to all."
        notes += (caution(text, NoteKind.URBAN),)
    weighted = all(Subject.of(own.context).weighted for own in surveys.values())
    subject = context.over(last.context).model_copy(update={"weighted": weighted})
    table = pd.concat(rows, ignore_index=True).drop(columns=[WHOM, "survey_positive"], errors="ignore")
    return DirectEstimates(table, last.boundaries, subject, last.columns | {"year": "year"}, notes=notes), surveys
