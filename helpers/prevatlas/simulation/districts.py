"""Surveys of the cases that ministries ask about: rare outcomes, capitals, towns and real change.

The country is a finite population of enumeration areas, each with a prevalence of its own. Strata are region by
residence, towns are sampled twice as heavily, and the districts lie below the strata. No model here is the true one.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from prevatlas.data.boundaries import Boundaries, in_kilometres
from prevatlas.data.coordinates import transform
from prevatlas.data.survey import Survey
from prevatlas.simulation.country import country_frame, random_surface, subdivided

MAPS = {44: ("Mozambique", 4), 130: ("Malawi", 5), 312: ("Malawi", 12)}
"""By their number of districts: the country, and the parts that each of its regions is cut into."""
_RANGE_KM = 120
_CLUSTER_SD = 0.25
_URBAN_SAMPLING = 2
_WEIGHT_SPREAD = 0.25


@dataclass(frozen=True)
class Country:
    """``places`` has each enumeration area's position, ``region``, ``district``, ``urban`` and ``log_odds``."""

    places: pd.DataFrame
    boundaries: Boundaries

    @property
    def prevalence(self) -> pd.Series:
        return self._by_district(expit(self.places.log_odds)).mean()

    @property
    def urban_share(self) -> pd.Series:
        return self._by_district(self.places.urban).mean()

    @property
    def populations(self) -> pd.Series:
        return self._by_district(self.places.urban).size().astype(float)

    @property
    def grid(self) -> pd.DataFrame:
        return self.places[["longitude", "latitude", "residence"]].assign(people=1.0)

    def _by_district(self, values: pd.Series) -> "pd.api.typing.SeriesGroupBy":
        return values.groupby(self.places.district)

    def raised(self, district: str, log_odds_ratio: float) -> "Country":
        """With one district's odds multiplied."""
        log_odds = self.places.log_odds + log_odds_ratio * (self.places.district == district)
        return Country(self.places.assign(log_odds=log_odds), self.boundaries)

    def with_prevalence(self, district: str, prevalence: float) -> "Country":
        own = self.places.log_odds[self.places.district == district].to_numpy()
        return self.raised(district, _shift_to(own, prevalence))

    def survey(
        self, rng: np.random.Generator, clusters: int = 600, people: int = 27, without: Collection[str] = ()
    ) -> Survey:
        """A stratified sample with unequal chances, of every region but those ``without``. The outcome is ``y``."""
        frame = self.places[~self.places.region.isin(without)].reset_index(drop=True)
        strata = list(frame.groupby(["region", "urban"]).indices.values())
        shares = np.array([len(members) * _URBAN_SAMPLING ** frame.urban[members[0]] for members in strata])
        sizes = np.maximum(np.round(clusters * shares / shares.sum()).astype(int), 2)
        parts = []
        for stratum, (members, size) in enumerate(zip(strata, sizes, strict=True)):
            chances = rng.lognormal(0, _WEIGHT_SPREAD, len(members))
            chances /= chances.sum()
            drawn = rng.choice(len(members), size, p=chances)
            parts.append(frame.iloc[members[drawn]].assign(stratum=stratum, weight=1 / (size * chances[drawn])))
        sample = pd.concat(parts, ignore_index=True).rename_axis("cluster").reset_index()
        rows = sample.loc[sample.index.repeat(people)].reset_index(drop=True)
        rows["y"] = 1 * (rng.random(len(rows)) < expit(rows.log_odds))
        columns = ["cluster", "stratum", "weight", "longitude", "latitude", "residence", "y"]
        survey = Survey(
            rows[columns],
            x="longitude",
            y="latitude",
            crs=4326,
            cluster="cluster",
            stratum="stratum",
            weight="weight",
            simulated=True,
        )
        return survey.with_areas(self.boundaries)


def country(
    districts: int,
    prevalence: float,
    rng: np.random.Generator,
    surface_sd: float = 0.4,
    district_sd: float = 0.2,
    urban_effect: float = 0.0,
) -> Country:
    """A smooth surface, with independent effects for districts and for enumeration areas. SDs are of log odds."""
    places, boundaries = _frame(districts)
    district = boundaries.names.get_indexer(places.district)
    log_odds = surface_sd * random_surface(_RANGE_KM, False, rng)(places[["x", "y"]].to_numpy())
    log_odds += rng.normal(0, district_sd, districts)[district]
    log_odds += rng.normal(0, _CLUSTER_SD, len(places))
    log_odds += urban_effect * places.urban.to_numpy()
    return Country(places.assign(log_odds=log_odds + _shift_to(log_odds, prevalence)), boundaries)


def _shift_to(log_odds: np.ndarray, prevalence: float) -> float:
    return float(brentq(lambda shift: expit(log_odds + shift).mean() - prevalence, -15, 15))


@cache
def _frame(districts: int) -> tuple[pd.DataFrame, Boundaries]:
    name, parts = MAPS[districts]
    regions, places = country_frame(name)
    boundaries, members = subdivided(name, parts)
    places = places.rename(columns={"area": "region"})
    places = places.assign(district=members, residence=np.where(places.urban, "urban", "rural"))
    plane = in_kilometres(regions.polygons.geometry)
    places[["longitude", "latitude"]] = transform(places[["x", "y"]].to_numpy(), plane.crs, 4326)
    return places, boundaries
