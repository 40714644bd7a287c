"""Finished runs, gathered by country and survey for the policy brief.

A brief tells of each of a country's DHS indicators, and of one other thing. So among the runs on each, one is chosen to
lead, and those that measure the same thing in the same people are sorted into surveys. Every other run is named as
left out, with the reason.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from prevatlas.runs.by_country import Change, CountryResults, decimal_years
from prevatlas.runs.by_survey import NATIONAL_ESTIMATORS, SurveyResults
from prevatlas.runs.finished import AREA_METHODS, FinishedRun, Omission, Place, key_of, read_finished
from prevatlas.runs.format import SUMMARY, fault_of, read_summary

__all__ = [
    "AREA_METHODS",
    "NATIONAL_ESTIMATORS",
    "Change",
    "CountryResults",
    "FinishedRun",
    "Omission",
    "Place",
    "SurveyResults",
    "collect",
    "gather",
]
_OTHER = "main"
"""Names the section on what is no DHS indicator."""


def collect(folders: Iterable[str | Path], failed: Iterable[str] = ()) -> tuple[list[CountryResults], list[Omission]]:
    """The countries, real data first, and every run that none of them holds. ``failed`` are the keys of failed runs.

    A country with several indicators comes once for each.
    """
    runs_by_place: dict[Place, list[FinishedRun]] = {}
    place_of_survey: dict[str, Place] = {}
    omitted = []
    for folder in map(Path, folders):
        if not (folder / SUMMARY).is_file():
            omitted.append(Omission(key_of(folder), "other"))
            continue
        summary = read_summary(folder)
        if summary["method"] == "policy_brief":
            continue
        survey = folder.parent.name
        place = (summary["context"]["simulated"], summary["context"]["country"] or survey)
        place_of_survey[survey] = place
        fault = fault_of(summary)
        run = None if fault else read_finished(folder, summary["method"])
        if run:
            runs_by_place.setdefault(place, []).append(run)
        else:
            omitted.append(Omission(key_of(folder), fault or "other", place))

    countries = []
    for place, runs in sorted(runs_by_place.items()):
        by_indicator: dict[str, list[FinishedRun]] = {}
        for run in runs:
            by_indicator.setdefault(run.subject.measure.id if run.subject.measure else _OTHER, []).append(run)
        for name, own_runs in by_indicator.items():
            country, others = _country(place, own_runs)
            countries.append(replace(country, section=name) if len(by_indicator) > 1 else country)
            omitted += [Omission(run.key, "other", place) for run in others]
    failures = [Omission(key, "failed", place_of_survey.get(key.partition("/")[0])) for key in failed]
    return countries, failures + omitted


def gather(folders: Iterable[str | Path]) -> tuple[list[CountryResults], list[str]]:
    """``collect``, with the omissions as notes."""
    countries, omitted = collect(folders)
    return countries, list(map(str, omitted))


def _country(place: Place, runs: list[FinishedRun]) -> tuple[CountryResults, list[FinishedRun]]:
    """A country's results on the subject of its leading run, and the runs that have no part in them."""
    dates = decimal_years(run.year for run in runs)
    lead = _leading_run(runs, dates)
    alike = [run for run in runs if run.subject.key == lead.subject.key and run.is_rate == lead.is_rate]
    of_one_survey = [run for run in alike if run.method != "district_trends"]
    trend = next((run for run in alike if run.method == "district_trends"), None)
    simulated, name = place
    country = CountryResults(
        name,
        simulated,
        indicator=lead.subject.indicator or ("Coverage" if lead.subject.high_is_good else "Prevalence"),
        population=lead.subject.people,
        surveys=_surveys(of_one_survey, trend, dates),
        key=lead.subject.key,
        trend=trend,
        high_is_good=lead.subject.high_is_good,
        counted=lead.subject.counted,
    )
    return country, [run for run in runs if run not in of_one_survey and run is not trend]


def _leading_run(runs: list[FinishedRun], dates: dict[str, float]) -> FinishedRun:
    """The run whose subject is the least filtered, then the most studied, then the latest.

    If a DHS indicator's definition has changed, the latest leads however often the earlier one was studied.
    """
    times_studied = Counter(run.subject.key for run in runs)

    def rank(run: FinishedRun) -> tuple[int, int, float]:
        filters_besides_age = sum(rule.name != "age" for rule in run.subject.filters)
        times = 0 if run.subject.measure else times_studied[run.subject.key]
        return filters_besides_age, -times, -dates[run.year]

    return min(runs, key=rank)


def _surveys(runs: list[FinishedRun], trend: FinishedRun | None, dates: dict[str, float]) -> list[SurveyResults]:
    """The runs by survey, oldest first. A trend that ends after them all stands in as the latest survey."""

    def when(run: FinishedRun) -> tuple[float, str]:
        return dates[run.year], run.year

    by_survey: dict[tuple[float, str, str], list[FinishedRun]] = {}
    for run in runs:
        by_survey.setdefault((*when(run), run.folder.parent.name), []).append(run)
    surveys = [SurveyResults(own[0].year, own) for _, own in sorted(by_survey.items())]
    if trend and all(when(run) < when(trend) for run in runs):
        surveys.append(SurveyResults(trend.year, [trend]))
    return surveys
