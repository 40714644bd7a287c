"""Finished runs, gathered by country and survey for the policy brief."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from prevatlas.data.dates import decimal_year, read_dates, year_label
from prevatlas.data.rates import Z95, is_too_uncertain
from prevatlas.data.subject import Subject
from prevatlas.errors import InputError
from prevatlas.files.geodata import read_geodata
from prevatlas.notes import CHECKS
from prevatlas.runs.format import RECORD, SUMMARY, fault_of, notes_of, read_json, read_summary
from prevatlas.runs.handover import estimates_of
from prevatlas.runs.subjects import subject_of_run
from prevatlas.runs.surface import SURFACE
from prevatlas.runs.tables import read_run_table

NATIONAL_ESTIMATORS = ("doubly robust", "direct", "joint model", "area model", "geoadditive model")
AREA_METHODS = {
    "shared_component": "joint model",
    "district_estimates": "area model",
    "district_trends": "area model",
    "geoadditive": "geoadditive model",
    "nonresponse": "doubly robust",
    "overview": "direct",
}
"""Both in order of preference."""
_VALUES = ["estimate", "std_error", "lower", "upper"]
Place = tuple[bool, str]
"""Whether it is simulated, and the country."""


class Omission(NamedTuple):
    """A run that is not used, because it ``failed``, is ``unconverged`` or ``unsound``, or for any ``other`` reason."""

    key: str
    why: str
    country: Place | None = None

    def __str__(self) -> str:
        how = {
            "failed": "failed",
            "unconverged": "did not converge",
            "unsound": "contradicts its data",
            "other": "is about something else",
        }[self.why]
        return f"{self.key} {how}, and is left out."


class Change(NamedTuple):
    start: str
    end: str
    difference: pd.Series


@dataclass(frozen=True, eq=False)
class FinishedRun:
    """A rate is among its ``estimates`` as a prevalence, as is a trend's level at its end."""

    folder: Path
    summary: dict[str, Any]
    estimates: pd.DataFrame
    subject: Subject
    is_rate: bool = False

    @property
    def key(self) -> str:
        return _key(self.folder)

    @property
    def doubts_its_data(self) -> bool:
        """Whether a check against its data put a caution on its first page."""
        return any(note.severity and note.kind in CHECKS for note in notes_of(self.summary))

    def layer(self, name: str) -> gpd.GeoDataFrame | None:
        if not (file := self.folder / "maps" / f"{name}.gpkg").is_file():
            return None
        return _flagged(read_geodata(file).set_index("area"))


def _preference(run: FinishedRun) -> tuple[bool, int]:
    """Without weights, only a map that is averaged over a population grid stands for whole areas."""
    on_people = run.summary["handover"].get("averaged_over") == "people"
    return run.subject.weighted or not on_people, list(AREA_METHODS).index(run.summary["method"])


def _flagged(table: pd.DataFrame) -> pd.DataFrame:
    """With ``unsampled`` and ``data_poor``, inferred where a run did not save them."""
    places = table["locations"] if "locations" in table else pd.Series(np.inf, table.index)
    unsampled = table.get("unsampled", (places == 0) | table.estimate.isna()).astype(bool)
    poor = table.get("data_poor", (places < 5) | is_too_uncertain(table.estimate, table.std_error)).astype(bool)
    return table.assign(unsampled=unsampled, data_poor=poor | unsampled)


@dataclass(frozen=True, eq=False)
class SurveyResults:
    """One survey's runs on one indicator and population."""

    year: str
    runs: Sequence[FinishedRun]

    def rows(self, quantity: str, level: str = "national") -> pd.DataFrame:
        table = pd.concat([run.estimates.assign(run=run) for run in self.runs])
        return table[(table.quantity == quantity) & (table.level == level)].dropna(subset="estimate")

    @cached_property
    def _national(self) -> pd.DataFrame:
        rows = self.rows("prevalence").drop_duplicates("estimator").set_index("estimator")
        return rows.reindex([name for name in NATIONAL_ESTIMATORS if name in rows.index])

    def national(self) -> pd.DataFrame:
        """National prevalence by estimator, the best first."""
        return self._national[_VALUES]

    def national_subject(self) -> Subject:
        """Whom the best national figure describes."""
        return next(iter(self._national.run), self.runs[0]).subject

    @cached_property
    def _by_area(self) -> tuple[FinishedRun, pd.DataFrame] | None:
        """From the best run that has a map, or else the best that has areas."""
        ranked = sorted(self.runs, key=_preference)
        for run in ranked:
            if (layer := run.layer("areas")) is not None and layer.estimate.notna().any():
                return run, layer
        for run in ranked:
            rows = run.estimates.query("quantity == 'prevalence' and level == 'area'")
            own = rows[rows.estimator == AREA_METHODS[run.summary["method"]]]
            if own.estimate.notna().any():
                saved = run.folder / "tables" / "by_area.csv"
                table = read_run_table(saved).set_index("area") if saved.is_file() else own.set_index("name")[_VALUES]
                return run, _flagged(table)
        return None

    def areas(self) -> tuple[FinishedRun, gpd.GeoDataFrame] | None:
        """The best map by area, and the run that made it."""
        return self._by_area if self._by_area and "geometry" in self._by_area[1] else None

    def area_table(self) -> pd.DataFrame:
        """Every area, as the best run saved it."""
        return self._by_area[1] if self._by_area else _flagged(pd.DataFrame(columns=_VALUES, dtype=float))

    def area_estimates(self) -> pd.DataFrame:
        """The areas that have an estimate, highest first."""
        return self.area_table().dropna(subset="estimate").sort_values("estimate", ascending=False, kind="stable")

    @cached_property
    def regions(self) -> gpd.GeoDataFrame | None:
        """The regions of the run that gives the areas."""
        return self.area_run.layer("regions") if self._by_area else None

    @property
    def surface_run(self) -> FinishedRun | None:
        """A run that predicted a surface."""
        return next((run for run in self.runs if _has_surface(run.folder, run.summary)), None)

    @property
    def area_run(self) -> FinishedRun:
        assert self._by_area
        return self._by_area[0]

    @property
    def area_estimator(self) -> str:
        return AREA_METHODS[self.area_run.summary["method"]]

    @property
    def is_smoothed(self) -> bool:
        return self.area_estimator.endswith("model")

    @property
    def describes_sampled_places(self) -> bool:
        over = self.area_run.summary["handover"].get("averaged_over")
        return self.area_estimator == "geoadditive model" and over != "people"

    @property
    def threshold(self) -> float | None:
        return self.area_run.summary["handover"].get("threshold") if "exceedance" in self.area_estimates() else None

    def people(self) -> pd.Series | None:
        """The number affected in all areas of the map."""
        rows = self.rows("people affected")
        return next((row for _, row in rows.iterrows() if row.run is self.area_run), None)


@dataclass(frozen=True, eq=False)
class CountryResults:
    """Surveys, oldest first, that measure the same thing in the same people, which ``key`` identifies."""

    name: str
    simulated: bool
    indicator: str
    population: str
    surveys: Sequence[SurveyResults]
    key: tuple = ()
    trend: FinishedRun | None = None
    names: Mapping[str, str] = field(default_factory=dict)
    """What to call its name, indicator or population in the brief's language."""

    @property
    def is_rate(self) -> bool:
        return self.surveys[-1].runs[0].is_rate

    @cached_property
    def mapped(self) -> SurveyResults | None:
        """The latest survey with estimates by area."""
        return next((survey for survey in reversed(self.surveys) if len(survey.area_estimates())), None)

    @property
    def surface_run(self) -> FinishedRun | None:
        """The latest survey's surface, if no survey has a map of areas."""
        return None if self.mapped and self.mapped.areas() else self.surveys[-1].surface_run

    @cached_property
    def _series(self) -> pd.DataFrame:
        """The national figures by year, from the best estimator that the latest survey shares with an earlier one."""
        latest = self.surveys[-1]
        dated = {survey.year: survey._national for survey in self.surveys if survey.year or survey is latest}
        shared = (name for name in latest.national().index if sum(name in t.index for t in dated.values()) > 1)
        name = next(shared, next(iter(latest.national().index), None))
        rows = {year: table.loc[name] for year, table in dated.items() if name in table.index}
        return pd.DataFrame(list(rows.values()), list(rows), [*_VALUES, "run"]).assign(estimator=name)

    def over_the_years(self) -> pd.DataFrame:
        return self._series.drop(columns="run")

    @staticmethod
    def dates_of(years: Iterable[str]) -> list[float]:
        """These surveys' dates as decimal years. If one has none, they are numbered."""
        dates = [date for date, _ in _dates(years).values()]
        return dates if all(dates) else list(range(len(dates)))

    def change(self) -> Change | None:
        """Of all areas together: over the trend's period, or between the two latest surveys, taken as independent."""
        years = self._series.rename(lambda year: year and year_label(year))
        period = list(years.index[-2:])
        if self.trend:
            wanted = self.trend.summary["handover"]["period"]
            if len(own := self.trend.estimates.query("quantity == 'change in prevalence' and level == 'national'")):
                return Change(wanted[0], wanted[1], own.iloc[0])
            period = wanted if set(wanted) <= set(years.index) else period
        if len(period) < 2 or not years.index.is_unique:
            return None
        (before, after), error = years.estimate[period], np.hypot(*years.std_error[period])
        difference = after - before + np.array([0, -Z95 * error, Z95 * error])
        return Change(period[0], period[1], pd.Series(difference, ["estimate", "lower", "upper"]))

    @cached_property
    def area_changes(self) -> gpd.GeoDataFrame | None:
        return self.trend.layer("changes") if self.trend else None

    @property
    def used(self) -> list[FinishedRun]:
        latest = self.surveys[-1]
        runs = [
            *latest._national.run.head(1),
            *self._series.run,
            *latest.rows("correction for non-response").run.head(1),
        ]
        return list(
            dict.fromkeys([*runs, *filter(None, [self.mapped and self.mapped.area_run, self.surface_run, self.trend])])
        )

    @property
    def unused(self) -> list[Omission]:
        return [Omission(run.key, "other") for survey in self.surveys for run in survey.runs if run not in self.used]

    @property
    def credits(self) -> list[str]:
        records = (read_json(run.folder / RECORD) for run in self.used if (run.folder / RECORD).is_file())
        return list(dict.fromkeys(text for record in records for text in record.get("credits", ())))


def _key(folder: Path) -> str:
    return f"{folder.parent.name}/{folder.name}"


def _has_surface(folder: Path, summary: dict[str, Any]) -> bool:
    return "surface" in summary["handover"] and (folder / "maps" / SURFACE).is_file()


def _finished(folder: Path, summary: dict[str, Any]) -> FinishedRun | None:
    """None if it has no level to report."""
    if summary["method"] not in AREA_METHODS or not (folder / "tables" / "estimates.csv").is_file():
        return None
    table, subject = estimates_of(folder), subject_of_run(folder)
    level = "rate" if (is_rate := bool((table.quantity == "rate").any())) else "prevalence"
    if summary["method"] == "district_trends":
        end = summary["handover"]["period"][1]
        level, subject = f"prevalence in {end}", subject.model_copy(update={"year": end})
    table["quantity"] = table.quantity.replace(level, "prevalence")
    has_level = table.estimate[table.quantity == "prevalence"].notna().any()
    if _has_surface(folder, summary):
        has_level, is_rate = True, summary["handover"]["surface"]["is_rate"]
    return FinishedRun(folder, summary, table, subject, is_rate) if has_level else None


def _dates(years: Iterable[str]) -> dict[str, tuple[float, str]]:
    """A key to sort each year by. They are read as one column; what is no date comes first."""
    dates = dict.fromkeys(years, 0.0)
    for year in dates:
        with suppress(InputError):
            dates[year] = decimal_year(year)
    with suppress(InputError):
        together = read_dates(year for year, date in dates.items() if date)
        dates = {year: together.get(year_label(year), 0.0) for year in dates}
    return {year: (date, year) for year, date in dates.items()}


def _country(place: Place, runs: list[FinishedRun]) -> tuple[CountryResults, list[FinishedRun]]:
    """Its least filtered, most studied and latest subject, and the runs on other things."""
    studied = Counter(run.subject.key for run in runs)
    dates = _dates(run.subject.year or "" for run in runs)

    def rank(run: FinishedRun) -> tuple[int, int, float]:
        narrowing = sum(rule.name != "age" for rule in run.subject.filters)
        return narrowing, -studied[run.subject.key], -dates[run.subject.year or ""][0]

    lead = min(runs, key=rank)
    same = [run for run in runs if (run.subject.key, run.is_rate) == (lead.subject.key, lead.is_rate)]
    trends = [run for run in same if run.summary["method"] == "district_trends"]
    by_survey: dict[tuple[str, str], list[FinishedRun]] = {}
    for run in (singles := [run for run in same if run not in trends]):
        by_survey.setdefault((run.subject.year or "", run.folder.parent.name), []).append(run)
    if trends and all(dates[run.subject.year or ""] < dates[trends[0].subject.year or ""] for run in singles):
        by_survey[trends[0].subject.year or "", ""] = trends[:1]
    surveys = [SurveyResults(key[0], by_survey[key]) for key in sorted(by_survey, key=lambda k: (dates[k[0]], k[1]))]
    subject = lead.subject
    country = CountryResults(
        place[1], place[0], subject.indicator or "Prevalence", subject.people, surveys, subject.key
    )
    return replace(country, trend=next(iter(trends), None)), [run for run in runs if run not in (*singles, *trends[:1])]


def collect(folders: Iterable[str | Path], failed: Iterable[str] = ()) -> tuple[list[CountryResults], list[Omission]]:
    """The countries, real data first, and every run that none of them holds. ``failed`` are keys."""
    places: dict[Place, list[FinishedRun]] = {}
    of_survey: dict[str, Place] = {}
    omitted = []
    for folder in map(Path, folders):
        if not (summary := read_summary(folder) if (folder / SUMMARY).is_file() else {}):
            omitted.append(Omission(_key(folder), "other"))
        elif summary["method"] != "policy_brief":
            about = summary["context"]
            place = of_survey[folder.parent.name] = about["simulated"], about["country"] or folder.parent.name
            fault = fault_of(summary)
            run = None if fault else _finished(folder, summary)
            if run:
                places.setdefault(place, []).append(run)
            else:
                omitted.append(Omission(_key(folder), fault or "other", place))
    countries = []
    for place, runs in sorted(places.items()):
        country, others = _country(place, runs)
        countries.append(country)
        omitted += [Omission(run.key, "other", place) for run in others]
    return countries, [*(Omission(key, "failed", of_survey.get(key.partition("/")[0])) for key in failed), *omitted]


def gather(folders: Iterable[str | Path]) -> tuple[list[CountryResults], list[str]]:
    """``collect``, with the omissions as notes."""
    countries, omitted = collect(folders)
    return countries, list(map(str, omitted))
