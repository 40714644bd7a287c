"""``simulate_survey``: a stratified two-stage sample from a country whose prevalence is known."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cache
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
from prevatlas.simulation.country import country_frame, random_surface
from prevatlas.simulation.files import dhs_tables, write_files
from prevatlas.simulation.people import answers, background, consent_probability, personal_risk
from prevatlas.simulation.presets import PRESETS, Preset

_FEMALE_HEADS = 0.28
_ADULTS_PER_HOUSEHOLD = 2.2


@dataclass(frozen=True)
class Simulation:
    """A simulated survey and the truth behind it. Prevalence is that at ages 15–49."""

    preset: Preset
    prevalence: float
    areas: pd.DataFrame = field(repr=False)
    """True ``prevalence``, with ``population``, ``poverty`` and ``density``."""
    places: pd.DataFrame = field(repr=False)
    """Every enumeration area's ``longitude``, ``latitude``, ``surface`` and true ``prevalence``."""
    antenatal: pd.DataFrame = field(repr=False)
    boundaries: Boundaries = field(repr=False)
    files: dict[str, RawFile] = field(repr=False)

    @property
    def population(self) -> pd.DataFrame:
        """The enumeration areas as a population grid, with their residence."""
        residence = np.where(self.places.urban, "urban", "rural")
        return self.places[["longitude", "latitude"]].assign(
            people=self.preset.people / len(self.places), residence=residence
        )

    def write(self, folder: str | Path) -> Path:
        """Write zipped Stata files and a shapefile as DHS does, with the antenatal table, areas and map."""
        return write_files(Path(folder), self.files, self.antenatal, self.areas, self.boundaries)

    def survey(self, variables: Sequence[str] | None = None) -> Survey:
        """What ``read_dhs`` gives for the written files, without the disk; faster for just some ``variables``."""
        needed = {"psu", "in_test_subsample", "hiv", "age", "residence", *(variables or ())}
        rules = {name: rule for name, rule in load_recodes().items() if variables is None or name in needed}
        return join_files(self.files, rules, int(self.preset.code[2]))


def simulate_survey(preset: str = "malawi_2010", *, seed: int = 1, **changes: Any) -> Simulation:
    """Simulate a preset; ``changes`` are fields of ``Preset``. A seed gives a country one surface in all years.

    Args:
        preset: malawi_2010, malawi_2015, mozambique_2009 or mozambique_2015.
        seed: the same seed gives the same survey.

    >>> round(pa.simulate_survey("mozambique_2009", clusters=60, women=900, prevalence=0.2).prevalence, 3)
    0.2
    """
    require_choice("preset", preset, PRESETS)
    for name in changes:
        require_choice("simulation setting", name, [f.name for f in fields(Preset)])
    spec = replace(PRESETS[preset], **changes)
    boundaries, places = country_frame(spec.country)
    world = np.random.default_rng([seed, *spec.country.encode()])
    rng = np.random.default_rng([seed, *spec.code.encode()])
    xy = places[["x", "y"]].to_numpy()
    surface, services, excess = (random_surface(spec.surface_range_km, spec.hot_spots, world) for _ in range(3))
    places = places.assign(surface=spec.surface_sd * surface(xy))
    if spec.drift:
        own = np.random.default_rng([seed, 1, *spec.code.encode()])
        places["surface"] += spec.drift * random_surface(spec.surface_range_km, False, own)(xy)
    expected = _expected_prevalence(spec.cluster_sd)
    level = brentq(lambda a: expected(a + places.surface, places.urban).mean() - spec.prevalence, -12, 8)
    places["prevalence"] = expected(level + places.surface, places.urban)
    plane = in_kilometres(boundaries.polygons.geometry)
    places[["longitude", "latitude"]] = transform(xy, plane.crs, 4326)

    clusters = _sample_clusters(places, spec, rng)
    at = clusters[["x", "y"]].to_numpy()
    clusters["risk"] = level + clusters.surface + rng.normal(0, spec.cluster_sd, len(clusters))
    clusters["services"] = 0.6 * spec.surface_sd * services(at) + rng.normal(0, spec.cluster_sd, len(clusters))
    clusters[["longitude", "latitude"]] = transform(_displace(at, clusters.urban, spec, rng), plane.crs, 4326)
    clusters.loc[rng.choice(clusters.index, spec.without_position, replace=False), ["longitude", "latitude"]] = 0.0
    clusters["region"] = clusters.area.map(boundaries.polygons.region)
    by_area = places.groupby("area")
    rank = by_area.prevalence.mean().rank() - 1
    clusters["reluctance"] = spec.refusal_by_place * clusters.area.map(rank / rank.max())
    people = _sample_people(clusters, spec, rng)
    interviews = answers(people, clusters.services.to_numpy()[people.cluster], rng)
    area = pd.factorize(clusters.area)[0][people.cluster]
    interviews = add_blemishes(interviews, people, area, int(spec.code[2]), rng.spawn(1)[0])

    areas = pd.DataFrame(
        {"prevalence": by_area.prevalence.mean(), "population": (by_area.size() / len(places) * spec.people).round()}
    )
    areas["poverty"] = (70 - 80 * by_area.urban.mean() + world.normal(0, 6, len(areas))).round(1)
    areas["density"] = (areas.population / plane.area).round(1)
    antenatal = _antenatal_sites(places, areas, excess, spec, rng)
    files = dhs_tables(spec, clusters, people, interviews)
    return Simulation(
        spec, float(places.prevalence.mean()), areas, places.drop(columns=["x", "y"]), antenatal, boundaries, files
    )


@cache
def _expected_prevalence(cluster_sd: float) -> Callable[[pd.Series, pd.Series], np.ndarray]:
    """Prevalence at a place from its log odds and residence, averaged over people and cluster effects."""
    rng, n, grid = np.random.default_rng(0), 400_000, np.linspace(-16, 10, 521)
    curves = []
    for urban in (False, True):
        people = background(np.full(n, urban), rng.standard_normal(n), rng.random(n) < _FEMALE_HEADS, rng)
        risk = (personal_risk(people) + rng.normal(0, cluster_sd, n))[people.age <= 49]
        counts, edges = np.histogram(risk, 400)
        curves.append(expit(grid[:, None] + (edges[1:] + edges[:-1]) / 2) @ counts / counts.sum())
    return lambda logit, urban: np.where(urban, np.interp(logit, grid, curves[1]), np.interp(logit, grid, curves[0]))


def _sample_clusters(places: pd.DataFrame, spec: Preset, rng: np.random.Generator) -> pd.DataFrame:
    """Strata are area by residence. Small ones are oversampled, and chances differ within each."""
    strata = [members for _, members in places.groupby(["area", "urban"]).indices.items()]
    shares = np.array(
        [len(members) ** 0.6 * spec.urban_sampling ** places.urban.iloc[members[0]] for members in strata]
    )
    extra = max(spec.clusters - 2 * len(strata), 0)
    sizes = 2 + np.diff(np.round(np.r_[0, np.cumsum(shares)] / shares.sum() * extra)).astype(int)
    chance = rng.lognormal(0, spec.weight_spread, len(places))
    parts = []
    for number, (members, size) in enumerate(zip(strata, sizes, strict=True), 1):
        p = chance[members] / chance[members].sum()
        drawn = rng.choice(len(members), size, p=p)  # with replacement, as the variance formulas assume
        parts.append(np.column_stack([members[drawn], np.full(size, number), 1 / (size * p[drawn])]))
    rows, stratum, weight = np.vstack(parts).T
    return places.iloc[rows.astype(int)].assign(stratum=stratum.astype(int), weight=weight).reset_index(drop=True)


def _displace(xy: np.ndarray, urban: pd.Series, spec: Preset, rng: np.random.Generator) -> np.ndarray:
    limit = np.where(urban, 2, np.where(rng.random(len(xy)) < 0.01, 10, 5)) * spec.displacement
    angle, distance = rng.uniform(0, 2 * np.pi, len(xy)), rng.uniform(0, limit)
    return xy + distance[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])


def _sample_people(clusters: pd.DataFrame, spec: Preset, rng: np.random.Generator) -> pd.DataFrame:
    """The adults of the sampled households."""
    eligible_share = 0.52 * 0.98 * -np.expm1(-0.042 * (spec.oldest[0] - 14)) / -np.expm1(-0.042 * 55)
    homes = max(3, round(spec.women / eligible_share / _ADULTS_PER_HOUSEHOLD / len(clusters)))
    total = homes * len(clusters)
    size = 1 + rng.poisson(_ADULTS_PER_HOUSEHOLD - 1, total)
    home = np.repeat(np.arange(total), size)
    cluster = home // homes
    affluence = 0.5 * rng.standard_normal(len(clusters))[cluster] + np.sqrt(0.75) * rng.standard_normal(total)[home]
    people = background(clusters.urban.to_numpy()[cluster], affluence, (rng.random(total) < _FEMALE_HEADS)[home], rng)
    n = len(people)
    people = people.assign(
        cluster=cluster, household=home % homes + 1, line=np.arange(n) - (np.cumsum(size) - size)[home] + 1
    )
    people["hiv"] = rng.random(n) < expit(clusters.risk.to_numpy()[cluster] + personal_risk(people))
    people["subsample"] = home % round(1 / spec.subsample) == 0
    people["slept_here"] = rng.random(n) < 0.98
    in_range = people.age <= np.where(people.female, *spec.oldest)
    people["eligible"] = in_range & people.slept_here & (people.female | people.subsample)
    people["interviewed"] = people.eligible & (
        rng.random(n) < np.where(people.female, 0.975, 0.93) - 0.02 * people.urban
    )
    reluctance = clusters.reluctance.to_numpy()[cluster]
    consents = rng.random(n) < consent_probability(people, spec.refusal, spec.refusal_by_status, reluctance)
    people["tested"] = people.interviewed & people.subsample & consents
    return people


def _antenatal_sites(
    places: pd.DataFrame,
    areas: pd.DataFrame,
    excess: Callable[[np.ndarray], np.ndarray],
    spec: Preset,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Clinics follow their area's prevalence, with a pattern and noise of their own. One area has none."""
    served = rng.permutation(areas.index)[1:]
    names = np.sort(served[np.arange(spec.sites) % len(served)])
    centres = places.groupby("area")[["x", "y"]].mean().loc[names].to_numpy()
    p = areas.prevalence[names].to_numpy()
    logit = np.log(p / (1 - p)) + 0.15 + 0.15 * excess(centres) + rng.normal(0, 0.12, len(names))
    tested = rng.integers(300, 600, len(names))
    sites = [f"Simulated site {k + 1}" for k in range(len(names))]
    return pd.DataFrame(
        {"site": sites, "district": names, "tested": tested, "positive": rng.binomial(tested, expit(logit))}
    )
