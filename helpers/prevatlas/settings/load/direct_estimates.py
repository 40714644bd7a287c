"""Direct estimates by area, loaded from a survey or a published table. ``earlier_runs`` loads them from runs."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from prevatlas.data.area_rows import by_area, read_populations
from prevatlas.data.areas import AreaData, with_map
from prevatlas.data.boundaries import Boundaries
from prevatlas.data.dates import year_label
from prevatlas.data.population import urban_shares
from prevatlas.data.rates import read_rates
from prevatlas.data.subject import HIGH_IS_GOOD, Context, Subject, Typical
from prevatlas.errors import InputError
from prevatlas.files.columns import find_column, is_marked, is_marked_simulated, match_column
from prevatlas.files.tally import tally_of
from prevatlas.files.text import name_key
from prevatlas.methods import claims
from prevatlas.methods.direct import overall_estimate
from prevatlas.methods.disclosure import coarsened, too_few
from prevatlas.methods.districts.direct import area_table
from prevatlas.methods.districts.towns import carried, carried_notes
from prevatlas.methods.policy import default_threshold
from prevatlas.notes import DataWarning, NoteKind, without_kind
from prevatlas.settings.load.survey import LoadedSurvey
from prevatlas.settings.sources import MALAWI_26, AreaFacts, AreaTable, BoundarySource, Populations
from prevatlas.settings.totals import OfficialFigure, Target, target_for

_MANDA = (
    "The data are Table 2 of Manda et al. (2015): the 2010 Malawi Demographic and Health Survey and the 2010 "
    "antenatal sentinel survey. Seven misprinted survey rows are mended: the estimates for Dedza, Mchinji, "
    "Mwanza/Neno and Phalombe, and the limits for Kasungu, Nkhotakota and Rumphi. Boundaries are Natural "
    "Earth's, and include the lake."
)
_MALAWI = Context(country="Malawi", indicator="HIV prevalence", population_label="adults aged 15–49")
_SAMPLES = {
    "sample:malawi_2010": (_MALAWI.model_copy(update={"year": "2010"}), (_MANDA,)),
    "sample:simulated_districts": (_MALAWI, ()),
}
"""What each bundled table is about, and notes on it. Their map is ``MALAWI_26``."""


@dataclass(frozen=True)
class DirectEstimates:
    """A table of estimates by area, with its map and what it is about.

    Attributes:
        columns: where ``table`` has its areas and estimates, as arguments of the fit.
        national: the figure for all areas together.
        nationals: in a table of several surveys, that figure by year.
        threshold: the default threshold of the run that the estimates come from.
    """

    table: pd.DataFrame
    boundaries: Boundaries
    context: Context
    columns: dict[str, Any] = field(default_factory=lambda: {"area": "area", "survey": "survey", "scale": "proportion"})
    national: pd.Series | None = None
    notes: tuple[str, ...] = ()
    nationals: dict[str, pd.Series] = field(default_factory=dict)
    threshold: float | None = None

    @property
    def subject(self) -> Subject:
        """Whom the estimates describe."""
        return Subject.of(self.context)

    def default_threshold(self, data: AreaData) -> float:
        """The input run's threshold, or else one from the overall figure, or else from the mean of the areas."""
        overall = data.rates["survey"].estimate.mean() if self.national is None else self.national.estimate
        return Typical(self.threshold) if self.threshold else default_threshold(overall)

    def with_covariates(self, source: AreaFacts | None, names: list[str]) -> "DirectEstimates":
        """These estimates with the columns ``names`` of another table, and a row for each area that only it has."""
        if source is None:
            return self
        facts = by_area(source.read(), source.area, self.boundaries)
        table = self.table.reset_index(drop=True)
        area_column = find_column(table, self.columns["area"])
        areas = self.boundaries.match_rows(table, area_column, unique=False)
        unsampled = facts.index.difference(areas.dropna())
        if len(unsampled):
            added = pd.DataFrame({area_column: unsampled})
            if self.columns.get("year"):  # every row needs a year, and any will do
                year_column = find_column(table, self.columns["year"])
                added[year_column] = table[year_column].iloc[0]
            table = pd.concat([table, added], ignore_index=True)
            areas = pd.concat([areas, added[area_column]], ignore_index=True)
        for name in names:
            table[name] = areas.map(facts[find_column(facts, name)])
        table.attrs = self.table.attrs
        return replace(self, table=table, notes=(*self.notes, *facts.attrs["notes"]))

    def with_urban_shares(self, shares: pd.Series) -> "DirectEstimates":
        """These estimates carried to each area's share of people in towns."""
        table = self.table.set_index(find_column(self.table, self.columns["area"]))
        shares = urban_shares(shares, self.boundaries.names, self.boundaries)
        table = carried(table, shares.reindex(table.index))
        return replace(self, table=table.reset_index(), notes=(*self.notes, *carried_notes(table)))

    def totals(
        self, source: Populations | None, benchmark: bool | OfficialFigure
    ) -> tuple[pd.Series | None, Target | None, list[str]]:
        """The people in each area, what the areas should add up to, and notes.

        The populations are those of ``source``, or else the table's column ``population``.
        """
        populations = None
        notes: list[str] = []
        if source:
            populations, notes = source.load(self.boundaries, self.subject)
        elif match_column(self.table, "population"):
            populations = read_populations(self.table, self.boundaries, self.columns["area"], "population")
        target, on_target = target_for(benchmark, self.national, self.subject, populations)
        return populations, target, [*notes, *on_target]

    def by_year(self) -> dict[str, "DirectEstimates"]:
        """A table of several surveys, split into one for each."""
        years = _column(self.table, self.columns["year"]).map(year_label)
        return {
            str(year): replace(self, table=rows, national=self.nationals.get(str(year)))
            for year, rows in self.table.groupby(years)
        }

    def marked(self) -> pd.DataFrame:
        """The table, with the columns that say if it is simulated, and if higher is better."""
        table = claims.marked(self.table, self.context.high_is_good)
        return table.assign(simulated=True) if self.context.simulated else table


def from_survey(loaded: LoadedSurvey, outcome: str) -> DirectEstimates:
    """The survey's own estimates of a yes-or-no outcome, by area and overall."""
    survey = loaded.survey
    if survey.boundaries is None:
        raise InputError("Estimates by area need 'boundaries': a GIS file with one polygon per area.")
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # the report shows its notes
        table = area_table(survey, outcome)
    national = overall_estimate(survey, outcome)
    notes = (*survey.notes, *without_kind(table.attrs.pop("notes"), NoteKind.URBAN))  # urban shares may follow
    table = table.assign(**loaded.facts(outcome)).reset_index()
    return DirectEstimates(table, survey.boundaries, loaded.about(outcome), national=national, notes=notes)


def from_table(source: AreaTable, map_source: BoundarySource | None, context: Context) -> DirectEstimates:
    """The estimates of a published table. What ``context`` leaves unsaid is taken from the table."""
    if map_source is None and source.file in _SAMPLES:
        map_source = MALAWI_26
    if map_source is None:
        raise InputError("An 'area_table' needs 'boundaries': a GIS file with one polygon per area.")
    table, nationals = _areas_and_nation(source)

    of_table, notes = _SAMPLES.get(source.file, (Context(), ()))
    whom = source.described(source.year)
    if whom:
        ages = tuple(rule for rule in whom if rule.name == "age")
        of_table = Subject.of(of_table).model_copy(update={"filters": whom, "survey_ages": ages})

    names = table[find_column(table, source.area)].dropna()
    table, boundaries = with_map(table, source.area, map_source.read(names))
    context = context.over(of_table).over(Context(simulated=is_marked_simulated(table)))
    if is_marked(table, HIGH_IS_GOOD):
        context = context.over(Context(better="higher"))
    columns = source.model_dump(include={"area", "survey", "scale"})
    return DirectEstimates(table, boundaries, context, columns, nationals.get(""), notes, nationals)


def _areas_and_nation(source: AreaTable) -> tuple[pd.DataFrame, dict[str, pd.Series]]:
    """The areas' rows, and the whole country's figure by year. In a table with no years, the year is empty text."""
    if source.national is None:
        return source.read(), {}
    table = source.model_copy(update={"keep_totals": True}).read()
    names = _column(table, source.area).map(name_key, na_action="ignore")
    is_national = (names == name_key(source.national)).to_numpy()
    years = _column(table, source.year) if source.year else pd.Series("", table.index)
    national_years = years[is_national].map(year_label)
    if national_years.empty or not national_years.is_unique:
        raise InputError(
            f"'national' must name one row for each survey, but '{source.national}' names {is_national.sum()}. Check it"
            " and the 'filters'."
        )
    rates = _safe_rates(read_rates(table, source.survey, source.scale)[0], is_national, years)
    figures = [row.rename("All") for _, row in rates[is_national].iterrows()]
    areas = table[~is_national]
    areas.attrs["keep_totals"] = source.keep_totals
    areas.attrs["tally"] = tally_of(table).setting_aside("for the whole country", is_national.sum())
    return areas, dict(zip(national_years, figures, strict=True))


def _safe_rates(rates: pd.DataFrame, is_national: np.ndarray, years: pd.Series) -> pd.DataFrame:
    """The rates, coarsened if the national figure could give away a few people's results by subtraction.

    That is so if an area has too few people, or if too few of the nation's are in none of the areas.
    """
    in_no_area = rates.tested.where(is_national, -rates.tested).groupby(years).sum()
    if too_few(rates.tested[~is_national]).any() or too_few(in_no_area).any():
        return coarsened(rates)
    return rates


def _column(table: pd.DataFrame, name: str) -> pd.Series:
    """A column as plain values, and not as categories."""
    return table[find_column(table, name)].astype(object)
