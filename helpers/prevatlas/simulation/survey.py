"""``simulate_survey``: a stratified two-stage sample from a country whose prevalence is known.

A person's log odds of HIV add up a national level, a smooth surface over the map, an effect of their cluster, and the
effects of their own characteristics. The level is solved for, so that the country has the prevalence that was asked.
Clusters and households are then sampled, some people refuse the test, and the result is laid out as DHS's files are.

There are two streams of random numbers. The country's depends only on the seed and the country, so that its surveys
share one surface. The survey's own draws its sample.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from prevatlas.data.boundaries import Boundaries, in_kilometres
from prevatlas.data.coordinates import transform
from prevatlas.data.dhs.files import RawFile
from prevatlas.data.dhs.join import join_files
from prevatlas.data.dhs.recodes import load_recodes
from prevatlas.data.survey import Survey
from prevatlas.errors import require_choice
from prevatlas.simulation.blemishes import add_blemishes
from prevatlas.simulation.children import children_file
from prevatlas.simulation.country import country_frame, random_surface
from prevatlas.simulation.files import dhs_tables, write_files
from prevatlas.simulation.people import answers, background, personal_risk
from prevatlas.simulation.presets import PRESETS, Preset
from prevatlas.simulation.sampling import FEMALE_HEAD_SHARE, displace, sample_clusters, sample_people

Surface = Callable[[np.ndarray], np.ndarray]
_PEOPLE_TO_AVERAGE = 400_000


@dataclass(frozen=True)
class Simulation:
    """A simulated survey and the truth behind it. Prevalence is that at ages 15–49.

    Attributes:
        preset: the settings that it was made with.
        prevalence: the true national prevalence.
        areas: each area's true ``prevalence``, with its ``population``, ``poverty`` and ``density``.
        places: every enumeration area's ``longitude``, ``latitude``, ``surface`` and true ``prevalence``.
        antenatal: each antenatal ``site``, with its ``district`` and the numbers ``tested`` and ``positive``.
        boundaries: the map of the areas.
        files: the survey's tables, by DHS's two letters for their kind.
        seed: that of its random numbers.
    """

    preset: Preset
    prevalence: float
    areas: pd.DataFrame = field(repr=False)
    places: pd.DataFrame = field(repr=False)
    antenatal: pd.DataFrame = field(repr=False)
    boundaries: Boundaries = field(repr=False)
    files: dict[str, RawFile] = field(repr=False)
    seed: int = field(default=1, repr=False)

    @cached_property
    def all_files(self) -> dict[str, RawFile]:
        """``files`` with the children's file, which is made only when it is asked for."""
        return self.files | {"KR": children_file(self.preset, self.files["IR"], self.files["GE"], self.seed)}

    @property
    def population(self) -> pd.DataFrame:
        """The enumeration areas as a population grid, with their residence."""
        residence = np.where(self.places.urban, "urban", "rural")
        return self.places[["longitude", "latitude"]].assign(
            people=self.preset.people / len(self.places), residence=residence
        )

    def write(self, folder: str | Path) -> Path:
        """Write zipped Stata files and a shapefile as DHS does, with the antenatal table, areas and map.

        Args:
            folder: a new or empty folder.

        Returns:
            The folder, which ``read_dhs`` can read.
        """
        return write_files(Path(folder), self.all_files, self.antenatal, self.areas, self.boundaries)

    def survey(self, variables: Sequence[str] | None = None) -> Survey:
        """Give the survey that ``read_dhs`` would read from the written files, without using the disk.

        Args:
            variables: the variables that are wanted beside HIV status, age and residence. Naming a few is faster than
                the default, which is all.

        Returns:
            The respondents, with the survey's design and positions.
        """
        rules = load_recodes()
        if variables is not None:
            needed = {"psu", "in_test_subsample", "hiv", "age", "residence", *variables}
            rules = {name: rule for name, rule in rules.items() if name in needed}
        return join_files(self.files, rules, self.preset.phase)


def simulate_survey(preset: str = "malawi_2010", *, seed: int = 1, **changes: Any) -> Simulation:
    """Simulate a DHS survey of a country whose true prevalence is known. The map is real, and all data are invented.

    Args:
        preset: the survey whose size and design to follow: malawi_2010, malawi_2015, mozambique_2009 or
            mozambique_2015.
        seed: the same seed gives the same survey, and gives a country the same surface in all years.
        **changes: other values for fields of ``prevatlas.simulation.presets.Preset``, such as ``clusters``, ``women``
            and ``prevalence``.

    Returns:
        The simulation. Its ``survey()`` gives the respondents, and its ``write(folder)`` saves them as DHS's files. The
        truth is in its ``prevalence``, ``areas`` and ``places``.

    Examples:
        >>> import prevatlas as pa
        >>> simulation = pa.simulate_survey("mozambique_2009", clusters=60, women=900, prevalence=0.2)
        >>> round(simulation.prevalence, 3)
        0.2
        >>> simulation.survey().frame["cluster"].nunique()
        60
    """
    require_choice("preset", preset, PRESETS)
    for name in changes:
        require_choice("simulation setting", name, [setting.name for setting in fields(Preset)])
    spec = replace(PRESETS[preset], **changes)
    country_rng = np.random.default_rng([seed, *spec.country.encode()])
    rng = np.random.default_rng([seed, *spec.code.encode()])

    # The country
    boundaries, places = country_frame(spec.country)
    shapes = in_kilometres(boundaries.polygons.geometry)
    risk, services, clinic_excess = (
        random_surface(spec.surface_range_km, spec.hot_spots, country_rng) for _ in range(3)
    )
    xy = places[["x", "y"]].to_numpy()
    places = places.assign(surface=spec.surface_sd * risk(xy))
    if spec.drift:
        drift_rng = np.random.default_rng([seed, 1, *spec.code.encode()])
        drift = random_surface(spec.surface_range_km, hot_spots=False, rng=drift_rng)
        places["surface"] += spec.drift * drift(xy)
    level, places["prevalence"] = _calibrate(places, spec)
    places[["longitude", "latitude"]] = transform(xy, shapes.crs, 4326)
    areas = _true_areas(places, shapes.area, spec, country_rng)

    # The clusters
    clusters = sample_clusters(places, spec, rng)
    true_xy = clusters[["x", "y"]].to_numpy()
    clusters["risk"] = level + clusters.surface + rng.normal(0, spec.cluster_sd, len(clusters))
    clusters["services"] = 0.6 * spec.surface_sd * services(true_xy) + rng.normal(0, spec.cluster_sd, len(clusters))
    clusters[["longitude", "latitude"]] = transform(displace(true_xy, clusters.urban, spec, rng), shapes.crs, 4326)
    without_position = rng.choice(clusters.index, spec.without_position, replace=False)
    clusters.loc[without_position, ["longitude", "latitude"]] = 0.0
    clusters["region"] = clusters.area.map(boundaries.polygons.region)
    rank = areas.prevalence.rank() - 1
    clusters["reluctance"] = spec.refusal_by_place * clusters.area.map(rank / rank.max())

    # The people
    people = sample_people(clusters, spec, rng)
    interviews = answers(people, clusters.services.to_numpy()[people.cluster], rng)
    area_numbers, _ = pd.factorize(clusters.area)
    interviews = add_blemishes(interviews, people, area_numbers[people.cluster], spec.phase, rng.spawn(1)[0])

    return Simulation(
        preset=spec,
        prevalence=float(places.prevalence.mean()),
        areas=areas,
        places=places.drop(columns=["x", "y"]),
        antenatal=_antenatal_sites(places, areas, clinic_excess, spec, rng),
        boundaries=boundaries,
        files=dhs_tables(spec, clusters, people, interviews),
        seed=seed,
    )


@cache
def _prevalence_curves(cluster_sd: float) -> tuple[np.ndarray, ...]:
    """Give a grid of a place's log odds, and the prevalence at each in a rural and in an urban place.

    A place's prevalence is the mean over its people aged 15–49 and over cluster effects. That is found from a histogram
    of what those add to the log odds, in one large sample.
    """
    rng = np.random.default_rng(0)
    n = _PEOPLE_TO_AVERAGE
    grid = np.linspace(-16, 10, 521)
    curves = []
    for urban in (False, True):
        people = background(np.full(n, urban), rng.standard_normal(n), rng.random(n) < FEMALE_HEAD_SHARE, rng)
        risk = personal_risk(people) + rng.normal(0, cluster_sd, n)
        counts, edges = np.histogram(risk[people.age <= 49], bins=400)
        midpoints = (edges[1:] + edges[:-1]) / 2
        curves.append(expit(grid[:, None] + midpoints) @ counts / counts.sum())
    return grid, *curves


def _calibrate(places: pd.DataFrame, spec: Preset) -> tuple[float, np.ndarray]:
    """Find the level of the log odds that gives the preset's national prevalence. Gives it, and each place's own."""
    grid, rural, urban = _prevalence_curves(spec.cluster_sd)

    def prevalence_at(level: float) -> np.ndarray:
        log_odds = level + places.surface
        return np.where(places.urban, np.interp(log_odds, grid, urban), np.interp(log_odds, grid, rural))

    level = brentq(lambda level: prevalence_at(level).mean() - spec.prevalence, -12, 8)
    return level, prevalence_at(level)


def _true_areas(places: pd.DataFrame, square_km: pd.Series, spec: Preset, rng: np.random.Generator) -> pd.DataFrame:
    """Give each area's prevalence and population, with two covariates: poverty in percent, and people per km²."""
    by_area = places.groupby("area")
    areas = by_area[["prevalence"]].mean()
    areas["population"] = (by_area.size() / len(places) * spec.people).round()
    areas["poverty"] = (70 - 80 * by_area.urban.mean() + rng.normal(0, 6, len(areas))).round(1)
    areas["density"] = (areas.population / square_km).round(1)
    return areas


def _antenatal_sites(
    places: pd.DataFrame, areas: pd.DataFrame, excess: Surface, spec: Preset, rng: np.random.Generator
) -> pd.DataFrame:
    """Draw clinics that follow their area's prevalence, with a pattern and noise of their own. One area has none."""
    served = rng.permutation(areas.index)[1:]
    districts = np.sort(np.resize(served, spec.sites))  # the sites are dealt out to them in turn
    centres = places.groupby("area")[["x", "y"]].mean().loc[districts].to_numpy()
    prevalence = areas.prevalence[districts].to_numpy()
    log_odds = np.log(prevalence / (1 - prevalence)) + 0.15 + 0.15 * excess(centres) + rng.normal(0, 0.12, spec.sites)
    tested = rng.integers(300, 600, spec.sites)
    return pd.DataFrame(
        {
            "site": [f"Simulated site {number + 1}" for number in range(spec.sites)],
            "district": districts,
            "tested": tested,
            "positive": rng.binomial(tested, expit(log_odds)),
        }
    )
