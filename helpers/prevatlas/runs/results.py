"""Finished runs, gathered by country and survey for the policy brief."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

from prevatlas.data.subject import Subject
from prevatlas.errors import InputError
from prevatlas.files.geodata import read_geodata
from prevatlas.files.tables import read_table
from prevatlas.runs.format import PRIVATE, read_summary
from prevatlas.runs.subjects import subject_of_run

NATIONAL_ESTIMATORS = ("doubly robust", "direct", "joint model", "area model", "geoadditive model")
AREA_METHODS = ("shared_component", "district_estimates", "geoadditive", "nonresponse", "overview")
"""Both in order of preference."""


@dataclass(frozen=True)
class FinishedRun:
    folder: Path
    summary: dict[str, Any]
    estimates: pd.DataFrame
    subject: Subject


@dataclass(frozen=True)
class SurveyResults:
    """One survey's runs on one indicator and population."""

    year: str
    runs: Sequence[FinishedRun]

    def rows(self, quantity: str, level: str = "national") -> pd.DataFrame:
        table = pd.concat([run.estimates for run in self.runs])
        return table[(table.quantity == quantity) & (table.level == level)].dropna(subset="estimate")

    def national(self) -> pd.DataFrame:
        """National prevalence by estimator, the best first."""
        rows = self.rows("prevalence").drop_duplicates("estimator").set_index("estimator")
        return rows.reindex([name for name in NATIONAL_ESTIMATORS if name in rows.index])[
            ["estimate", "std_error", "lower", "upper"]
        ]

    def national_subject(self) -> Subject:
        """Whom the best national figure describes."""
        best = self.national().index[:1]
        sources = (
            run for run in self.runs if (run.estimates.estimator.isin(best) & (run.estimates.level == "national")).any()
        )
        return next(sources, self.runs[0]).subject

    def areas(self) -> tuple[FinishedRun, gpd.GeoDataFrame] | None:
        """The best map by area, and the run that made it."""
        for method in AREA_METHODS:
            for run in self.runs:
                if run.summary["method"] == method and (run.folder / "maps" / "areas.gpkg").is_file():
                    layer = read_geodata(run.folder / "maps" / "areas.gpkg").set_index("area")
                    if layer.estimate.notna().any():
                        return run, layer.set_crs(None, allow_override=True) if layer.crs.is_engineering else layer
        return None

    def area_estimates(self) -> pd.DataFrame:
        """Prevalence by area from one run: that of the best map, or else the first with areas."""
        if found := self.areas():
            return found[1].dropna(subset="estimate")
        rows = self.rows("prevalence", "area")
        return rows[rows.estimator.isin(rows.estimator.head(1))].drop_duplicates("name").set_index("name")


@dataclass(frozen=True)
class CountryResults:
    """Surveys, oldest first, that measure the same thing in the same people, which ``key`` identifies."""

    name: str
    simulated: bool
    indicator: str
    population: str
    surveys: Sequence[SurveyResults]
    key: tuple = ()


def handed_over(folder: Path, name: str) -> pd.DataFrame:
    """A run's table for a later model. A run with no private part gives what it published."""
    for part in (PRIVATE, "tables"):
        if (file := folder / part / f"{name}.csv").is_file():
            return read_table(file, decimal=".")
    if name == "area_table":
        raise InputError(
            "The joint map's input has no antenatal results. Give its survey 'antenatal' and 'boundaries'."
        )
    rows = _estimates(folder).query("level == 'area' and estimator == 'doubly robust'")
    if rows.empty:
        raise InputError(f"The input {folder} has lost its private part. Run it again with --force.")
    names = {
        "name": "area",
        "estimate": "survey",
        "std_error": "survey_se",
        "lower": "survey_lower",
        "upper": "survey_upper",
    }
    return rows[list(names)].rename(columns=names)


def national_estimate(folder: Path) -> pd.Series | None:
    """The figure that a run's areas should add up to: its own benchmark, or its survey's if that covers just the
    map."""
    if "national" in (handover := read_summary(folder)["handover"]):
        return handover["national"] and pd.Series(handover["national"], ["estimate", "std_error"])
    rows = _estimates(folder).query("level == 'national' and quantity == 'prevalence' and estimator == 'doubly robust'")
    return None if rows.empty or subject_of_run(folder).sites_outside else rows.iloc[0]


def _estimates(folder: Path) -> pd.DataFrame:
    return read_table(folder / "tables" / "estimates.csv", decimal=".")


def gather(folders: Iterable[str | Path]) -> tuple[list[CountryResults], list[str]]:
    """Each country's least filtered and most studied subject, real data first, and notes on what is left out."""
    places: dict[tuple[bool, str], list[FinishedRun]] = {}
    notes = []
    for folder in map(Path, folders):
        key = f"{folder.parent.name}/{folder.name}"
        summary = read_summary(folder) if (folder / "summary.json").is_file() else {}
        if summary.get("method") not in AREA_METHODS:
            continue
        if not summary["converged"]:
            notes.append(f"{key} did not converge, and is left out.")
        elif (folder / "tables" / "estimates.csv").is_file():
            run, about = (
                FinishedRun(folder, summary, _estimates(folder), subject_of_run(folder)),
                summary["context"],
            )
            if (run.estimates.quantity == "prevalence").any() and run.estimates.estimate.notna().any():
                places.setdefault((about["simulated"], about["country"] or folder.parent.name), []).append(run)
    countries = []
    for (simulated, name), runs in sorted(places.items()):
        studied = Counter(run.subject.key for run in runs)
        lead = min(
            (run.subject for run in runs), key=lambda s: (sum(f.name != "age" for f in s.filters), -studied[s.key])
        )
        by_survey: dict[tuple[str, str], list[FinishedRun]] = {}
        for run in runs:
            if run.subject.key == lead.key:
                by_survey.setdefault((run.subject.year or "", run.folder.parent.name), []).append(run)
            else:
                notes.append(
                    f"{run.folder.parent.name}/{run.folder.name} is about something else ({run.subject.indicator},"
                    f" {run.subject.people}): see its own report."
                )
        surveys = [SurveyResults(year, found) for (year, _), found in sorted(by_survey.items())]
        countries.append(
            CountryResults(name, simulated, lead.indicator or "Prevalence", lead.people, surveys, lead.key)
        )
    return countries, notes
