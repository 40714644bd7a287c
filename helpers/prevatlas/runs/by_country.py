"""One country's surveys over the years, and the change between them."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import geopandas as gpd
import pandas as pd

from prevatlas.data.dates import decimal_year, read_dates, year_label
from prevatlas.data.rates import independent_difference
from prevatlas.errors import InputError
from prevatlas.runs.by_survey import VALUES, SurveyResults
from prevatlas.runs.finished import FinishedRun, Omission
from prevatlas.runs.format import read_record


class Change(NamedTuple):
    """The ``difference`` from the survey ``start`` to the survey ``end``, with its 95% limits."""

    start: str
    end: str
    difference: pd.Series


def decimal_years(years: Iterable[str]) -> dict[str, float]:
    """The date of each text, as a decimal year. What is no date gets 0, so that it sorts first.

    The dates are read together, as one column, so that one can settle how another is meant. If that fails, each is
    read by itself.
    """
    dates = dict.fromkeys(years, 0.0)
    for year in dates:
        with suppress(InputError):
            dates[year] = decimal_year(year)
    with suppress(InputError):
        together = read_dates(year for year, date in dates.items() if date)
        dates = {year: together.get(year_label(year), 0.0) for year in dates}
    return dates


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
    high_is_good: bool = False
    counted: str | None = None
    """What to call the people who are counted, if the runs say."""
    section: str = ""
    """Its indicator's id, if the country has several in the brief."""

    @property
    def is_rate(self) -> bool:
        """Whether what is measured is a rate, and not a prevalence."""
        return self.surveys[-1].runs[0].is_rate

    @cached_property
    def mapped(self) -> SurveyResults | None:
        """The latest survey with estimates by area."""
        return next((survey for survey in reversed(self.surveys) if len(survey.area_estimates())), None)

    @property
    def surface_run(self) -> FinishedRun | None:
        """The latest survey's surface, if no survey has a map of areas."""
        if self.mapped and self.mapped.areas():
            return None
        return self.surveys[-1].surface_run

    @cached_property
    def _series(self) -> pd.DataFrame:
        """The table of ``over_the_years``, with the ``run`` behind each figure."""
        latest = self.surveys[-1]
        by_year = {survey.year: survey.national_rows for survey in self.surveys if survey.year or survey is latest}
        estimator = next(iter(latest.national_rows.index), None)
        for name in latest.national_rows.index:
            if sum(name in table.index for table in by_year.values()) > 1:
                estimator = name
                break
        rows = {year: table.loc[estimator] for year, table in by_year.items() if estimator in table.index}
        series = pd.DataFrame(list(rows.values()), index=list(rows), columns=[*VALUES, "run"])
        return series.assign(estimator=estimator)

    def over_the_years(self) -> pd.DataFrame:
        """The national figures by year, all from one estimator.

        That is the best which the latest survey shares with an earlier one, or else the latest survey's best.
        """
        return self._series.drop(columns="run")

    @staticmethod
    def dates_of(years: Iterable[str]) -> list[float]:
        """These surveys' dates as decimal years. If one has none, they are numbered."""
        dates = list(decimal_years(years).values())
        return dates if all(dates) else list(range(len(dates)))

    def change(self) -> Change | None:
        """The change in all areas together, if it can be told.

        A trend's own estimate of it comes first. Otherwise it is the difference between two surveys, taken as
        independent: those at the ends of the trend's period, or else the two latest.
        """
        figures = self._series.rename(lambda year: year and year_label(year))
        period = list(figures.index[-2:])
        if self.trend:
            start, end = self.trend.summary["handover"]["period"]
            modelled = self.trend.estimates.query("quantity == 'change in prevalence' and level == 'national'")
            if len(modelled):
                return Change(start, end, modelled.iloc[0])
            if start in figures.index and end in figures.index:
                period = [start, end]
        if len(period) < 2 or not figures.index.is_unique:
            return None
        return Change(period[0], period[1], independent_difference(figures.loc[period[0]], figures.loc[period[1]]))

    @cached_property
    def area_changes(self) -> gpd.GeoDataFrame | None:
        """The trend's map of the change in each area."""
        return self.trend.layer("changes") if self.trend else None

    @property
    def used(self) -> list[FinishedRun]:
        """The runs that the brief draws on, each once."""
        latest = self.surveys[-1]
        runs = [
            *latest.national_rows.run.head(1),
            *self._series.run,
            *latest.rows("correction for non-response").run.head(1),
            self.mapped.area_run if self.mapped else None,
            self.surface_run,
            self.trend,
        ]
        return [run for run in dict.fromkeys(runs) if run]

    @property
    def unused(self) -> list[Omission]:
        """Its surveys' other runs."""
        return [Omission(run.key, "other") for survey in self.surveys for run in survey.runs if run not in self.used]

    @property
    def credits(self) -> list[str]:
        """Whose data the runs that are used rest on, each once."""
        texts = []
        for run in self.used:
            texts += read_record(run.folder).get("credits", [])
        return list(dict.fromkeys(texts))
