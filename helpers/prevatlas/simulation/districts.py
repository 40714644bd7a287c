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
_URBAN_SAMPLING = 2  # times as many clusters in urban strata
_WEIGHT_SPREAD = 0.25  # SD of the log weight between the clusters of a stratum


@dataclass(frozen=True)
class Country:
    """A country whose prevalence is known everywhere.

    Attributes:
        places: each enumeration area's position, ``region``, ``district``, ``urban`` and ``log_odds``.
        boundaries: the map of its districts.
    """

    places: pd.DataFrame
    boundaries: Boundaries

    @property
    def prevalence(self) -> pd.Series:
        """Each district's true prevalence."""
        return expit(self.places.log_odds).groupby(self.places.district).mean()

    @property
    def urban_share(self) -> pd.Series:
        """The share of each district's people who live in towns."""
        return self.places.groupby("district").urban.mean()

    @property
    def populations(self) -> pd.Series:
        """Each district's population, counted in enumeration areas."""
        return self.places.groupby("district").urban.size().astype(float)

    @property
    def grid(self) -> pd.DataFrame:
        """The enumeration areas as a population grid, with their residence."""
        return self.places[["longitude", "latitude", "residence"]].assign(people=1.0)

    def raised(self, district: str, log_odds_ratio: float) -> "Country":
        """Give the same country, with one district's log odds raised by this much."""
        places = self.places.copy()
        places.loc[places.district == district, "log_odds"] += log_odds_ratio
        return Country(places, self.boundaries)

    def with_prevalence(self, district: str, prevalence: float) -> "Country":
        """Give the same country, with one district's prevalence set to this."""
        log_odds = self.places.log_odds[self.places.district == district].to_numpy()
        return self.raised(district, _shift_to(log_odds, prevalence))

    def survey(
        self, rng: np.random.Generator, clusters: int = 600, people: int = 27, without: Collection[str] = ()
    ) -> Survey:
        """Survey every region but those ``without``, with so many ``people`` to a cluster. The outcome is ``y``."""
        frame = self.places[~self.places.region.isin(without)]
        sample = _sample_clusters(frame, clusters, rng)
        rows = sample.loc[sample.index.repeat(people)].reset_index(names="cluster")
        rows["y"] = (rng.random(len(rows)) < expit(rows.log_odds)).astype(int)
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


def _sample_clusters(frame: pd.DataFrame, clusters: int, rng: np.random.Generator) -> pd.DataFrame:
    """Draw about this many places with unequal chances, and at least two from each stratum."""
    strata = [places for _, places in frame.groupby(["region", "urban"])]
    shares = np.array([len(places) * _URBAN_SAMPLING ** places.urban.iloc[0] for places in strata])
    sizes = np.round(clusters * shares / shares.sum()).astype(int).clip(min=2)
    parts = []
    for stratum, (places, size) in enumerate(zip(strata, sizes, strict=True)):
        chances = rng.lognormal(0, _WEIGHT_SPREAD, len(places))
        chances /= chances.sum()
        drawn = rng.choice(len(places), size, p=chances)
        parts.append(places.iloc[drawn].assign(stratum=stratum, weight=1 / (size * chances[drawn])))
    return pd.concat(parts, ignore_index=True)


def country(
    districts: int,
    prevalence: float,
    rng: np.random.Generator,
    surface_sd: float = 0.4,
    district_sd: float = 0.2,
    urban_effect: float = 0.0,
) -> Country:
    """Draw a country with this national prevalence, on one of the ``MAPS``.

    Its log odds are a smooth surface, plus independent effects for districts and for enumeration areas, plus the
    ``urban_effect`` in towns. The SDs are of log odds too.
    """
    places, boundaries = _frame(districts)
    district = boundaries.names.get_indexer(places.district)
    surface = random_surface(_RANGE_KM, hot_spots=False, rng=rng)
    log_odds = surface_sd * surface(places[["x", "y"]].to_numpy())
    log_odds += rng.normal(0, district_sd, districts)[district]
    log_odds += rng.normal(0, _CLUSTER_SD, len(places))
    log_odds += urban_effect * places.urban.to_numpy()
    log_odds += _shift_to(log_odds, prevalence)
    return Country(places.assign(log_odds=log_odds), boundaries)


def _shift_to(log_odds: np.ndarray, prevalence: float) -> float:
    """Find what must be added to these log odds for their mean prevalence to be this."""
    return brentq(lambda shift: expit(log_odds + shift).mean() - prevalence, -15, 15)


@cache
def _frame(districts: int) -> tuple[pd.DataFrame, Boundaries]:
    """Give the enumeration areas and the map of a country with this many districts."""
    name, parts = MAPS[districts]
    regions, places = country_frame(name)
    boundaries, members = subdivided(name, parts)
    places = places.rename(columns={"area": "region"})
    places = places.assign(district=members, residence=np.where(places.urban, "urban", "rural"))
    plane = in_kilometres(regions.polygons.geometry)
    places[["longitude", "latitude"]] = transform(places[["x", "y"]].to_numpy(), plane.crs, 4326)
    return places, boundaries
