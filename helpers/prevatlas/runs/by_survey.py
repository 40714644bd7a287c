"""The best national figure and the best estimates by area, among the runs on one survey."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import geopandas as gpd
import pandas as pd

from prevatlas.data.subject import HIGH_IS_GOOD, Subject, Typical
from prevatlas.runs.finished import AREA_METHODS, FinishedRun, has_surface
from prevatlas.runs.upgrade import current_area_table, with_flags

NATIONAL_ESTIMATORS = ("doubly robust", "direct", "joint model", "area model", "geoadditive model")
"""The estimators of a national figure, the best first."""
VALUES = ["estimate", "std_error", "lower", "upper"]


def _preference(run: FinishedRun) -> tuple[bool, int]:
    """A key that sorts the best run for areas first.

    Without weights, only a map that is averaged over a population grid stands for whole areas, so such a map leads.
    The rest go by their method.
    """
    leads = run.is_averaged_over_people and not run.subject.weighted
    return not leads, list(AREA_METHODS).index(run.method)


@dataclass(frozen=True, eq=False)
class SurveyResults:
    """One survey's runs on one indicator and population."""

    year: str
    runs: Sequence[FinishedRun]

    def rows(self, quantity: str, level: str = "national") -> pd.DataFrame:
        """Every run's estimates of one quantity at one level. The column ``run`` says whose each is."""
        table = pd.concat([run.estimates.assign(run=run) for run in self.runs])
        is_wanted = (table.quantity == quantity) & (table.level == level)
        return table[is_wanted].dropna(subset="estimate")

    @cached_property
    def national_rows(self) -> pd.DataFrame:
        """The row of national prevalence for each estimator, the best first, with its ``run``."""
        rows = self.rows("prevalence").drop_duplicates("estimator").set_index("estimator")
        return rows.reindex([name for name in NATIONAL_ESTIMATORS if name in rows.index])

    def national(self) -> pd.DataFrame:
        """National prevalence by estimator, the best first."""
        return self.national_rows[VALUES]

    def national_subject(self) -> Subject:
        """Whom the best national figure describes. If there is none, whom the first run does."""
        runs = [*self.national_rows.run, *self.runs]
        return runs[0].subject

    @cached_property
    def _by_area(self) -> tuple[FinishedRun, pd.DataFrame] | None:
        """The best run that has a map, or else the best that has areas; and its table of them."""
        ranked = sorted(self.runs, key=_preference)
        for run in ranked:
            layer = run.layer("areas")
            if layer is not None and layer.estimate.notna().any():
                return run, layer
        for run in ranked:
            rows = run.estimates.query("quantity == 'prevalence' and level == 'area'")
            rows = rows[rows.estimator == AREA_METHODS[run.method]]
            if rows.estimate.notna().any():
                return run, current_area_table(run.folder, rows.set_index("name")[VALUES])
        return None

    def areas(self) -> tuple[FinishedRun, gpd.GeoDataFrame] | None:
        """The run that made the best map by area, and that map."""
        return self._by_area if "geometry" in self.area_table() else None

    def area_table(self) -> pd.DataFrame:
        """Every area, as the best run saved it. The table is empty if no run has areas."""
        if self._by_area:
            return self._by_area[1]
        return with_flags(pd.DataFrame(columns=VALUES, dtype=float))

    def area_estimates(self) -> pd.DataFrame:
        """The areas that have an estimate, the worst first."""
        table = self.area_table().dropna(subset="estimate")
        return table.sort_values("estimate", ascending=HIGH_IS_GOOD in table, kind="stable")

    @cached_property
    def regions(self) -> gpd.GeoDataFrame | None:
        """The regions of the run that gives the areas."""
        return self.area_run.layer("regions") if self._by_area else None

    @property
    def surface_run(self) -> FinishedRun | None:
        """The first run that predicted a surface."""
        return next((run for run in self.runs if has_surface(run.folder, run.summary)), None)

    @property
    def area_run(self) -> FinishedRun:
        """The run that gives the areas. Ask for it only if there are some."""
        assert self._by_area
        return self._by_area[0]

    @property
    def area_estimator(self) -> str:
        """The name of the estimator that gives the areas."""
        return AREA_METHODS[self.area_run.method]

    @property
    def is_smoothed(self) -> bool:
        """Whether the areas' estimates come from a model."""
        return self.area_estimator.endswith("model")

    @property
    def describes_sampled_places(self) -> bool:
        """Whether an area's estimate stands only for the places sampled in it, for want of a population grid."""
        return self.area_estimator == "geoadditive model" and not self.area_run.is_averaged_over_people

    @property
    def threshold(self) -> float | None:
        """The level that the areas' ``exceedance`` refers to, if they have that column."""
        if "exceedance" not in self.area_table():
            return None
        handover = self.area_run.summary["handover"]
        threshold = handover.get("threshold")
        return Typical(threshold) if threshold and not handover.get("is_target") else threshold

    def people(self) -> pd.Series | None:
        """The number affected in all areas of the map."""
        for _, row in self.rows("people affected").iterrows():
            if row.run is self.area_run:
                return row
        return None
