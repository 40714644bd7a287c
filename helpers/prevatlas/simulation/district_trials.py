"""Trials of the hard cases for district estimates. Each returns rows of results."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from prevatlas.data.survey import Survey
from prevatlas.methods.areas import AreaEstimates
from prevatlas.methods.direct import direct_prevalence
from prevatlas.methods.districts.direct import area_table
from prevatlas.methods.districts.fit import EXCEPTIONS, SD_LIMIT, AreaModelFit, fit_area_model
from prevatlas.methods.geoadditive.fit import GeoadditiveFit, fit_geoadditive
from prevatlas.methods.results import summarise_draws
from prevatlas.simulation.districts import Country, country
from prevatlas.simulation.scoring import BASELINE, RECOMMENDED, Row, alarms, scored

DRAWS = 150
MODEL = "Area model"
SURFACE = "Geoadditive, with a grid"
_WITH_AND_WITHOUT = [(MODEL, RECOMMENDED, EXCEPTIONS), ("Area model, no exceptions", BASELINE, 0)]
_SKIPPED_REGIONS = ("Salima", "Dedza", "Ntcheu")


def _fit(table: pd.DataFrame, world: Country, seed: int, **options: Any) -> AreaModelFit:
    return fit_area_model(table, world.boundaries, draws=DRAWS, seed=seed, **options)


def _two_surveys(before: Country, after: Country, rng: np.random.Generator) -> pd.DataFrame:
    tables = [area_table(world.survey(rng), "y") for world in (before, after)]
    return pd.concat([tables[0].assign(year=2010), tables[1].assign(year=2015)])


def _surface(survey: Survey) -> GeoadditiveFit:
    return fit_geoadditive(survey, "y ~ residence", cluster_effect=True, restricted=True, trend=False)


def rare_outcome(seed: int) -> Iterator[Row]:
    """0.4% prevalence in 130 districts: about 65 cases in all."""
    rng = np.random.default_rng(seed)
    world = country(130, 0.004, rng, surface_sd=0.5, district_sd=0.3)
    table = area_table(world.survey(rng), "y")
    for method, role, limit in [(MODEL, RECOMMENDED, SD_LIMIT), ("Area model, sd_limit 1", BASELINE, 1.0)]:
        areas = _fit(table, world, seed, sd_limit=limit).by_area()
        yield scored("District prevalence", method, role, areas.table, world.prevalence)
        if role == RECOMMENDED:
            yield from alarms(areas, method)


def capital(seed: int) -> Iterator[Row]:
    """The largest of 44 districts is at 5%, in a country at 2%."""
    rng = np.random.default_rng(seed)
    world = country(44, 0.02, rng, surface_sd=0.25, district_sd=0.1)
    name = world.populations.idxmax()
    world = world.with_prevalence(name, 0.05)
    table = area_table(world.survey(rng), "y")
    for method, role, exceptions in _WITH_AND_WITHOUT:
        areas = _fit(table, world, seed, exceptions=exceptions).by_area()
        yield scored("The capital", method, role, areas.table.loc[[name]], world.prevalence)
        yield scored("The other districts", method, role, areas.table.drop(name), world.prevalence)
        if role == RECOMMENDED:
            yield from alarms(areas, method)


def one_district_changes(seed: int) -> Iterator[Row]:
    """One of 44 districts doubles its odds between two surveys, from about 10% to 18%. No other changes."""
    rng = np.random.default_rng(seed)
    before = country(44, 0.1, rng)
    name = rng.choice(before.boundaries.names)
    after = before.raised(name, np.log(2))
    table = _two_surveys(before, after, rng)
    truth = after.prevalence - before.prevalence
    for method, role, exceptions in _WITH_AND_WITHOUT:
        change = _fit(table, before, seed, year="year", exceptions=exceptions).change(2010, 2015)
        yield scored("Change in that district", method, role, change.loc[[name]], truth)
        yield scored("Change in the others", method, role, change.drop(name), truth)
    direct = change.filter(like="direct_").rename(columns=lambda column: column.removeprefix("direct_"))
    yield scored("Change in that district", "Direct", BASELINE, direct.loc[[name]], truth)


def no_change(seed: int) -> Iterator[Row]:
    """Two surveys of the same 44 districts. Naming any of them is a false positive."""
    rng = np.random.default_rng(seed)
    world = country(44, 0.1, rng)
    change = _fit(_two_surveys(world, world, rng), world, seed, year="year").change(2010, 2015)
    yield Row("Any district named as changed", MODEL, RECOMMENDED, rejected=float(change.clear.any()))
    yield Row("Any conflict with a direct change", MODEL, BASELINE, rejected=float(change.conflict.any()))


def towns(seed: int) -> Iterator[Row]:
    """312 districts, where the log odds in towns are 0.8 higher."""
    rng = np.random.default_rng(seed)
    world = country(312, 0.1, rng, urban_effect=0.8)
    survey = world.survey(rng)
    shares = world.urban_share
    kinds = {"Rural districts": shares.index[shares < 0.1], "Urban districts": shares.index[shares > 0.5]}
    for method, role, given in [
        ("Area model, with urban shares", RECOMMENDED, shares),
        ("Area model, without", BASELINE, None),
    ]:
        areas = _fit(area_table(survey, "y", given), world, seed).by_area()
        for quantity, members in kinds.items():
            yield scored(quantity, method, role, areas.table.loc[members], world.prevalence)
        if role == RECOMMENDED:
            yield from alarms(areas, method)


def _total(areas: AreaEstimates, people: pd.Series, truth: pd.Series) -> tuple[pd.DataFrame, float]:
    return summarise_draws(areas.total_draws(people)[:, None], [0]), float(np.average(truth, weights=people))


def skipped_regions(seed: int) -> Iterator[Row]:
    """Three adjoining regions of 26 are not sampled."""
    rng = np.random.default_rng(seed)
    world = country(130, 0.1, rng, surface_sd=0.5, district_sd=0.1)
    survey = world.survey(rng, without=_SKIPPED_REGIONS)
    people = world.populations
    is_skipped = world.places.region.isin(_SKIPPED_REGIONS).groupby(world.places.district).any()
    national = direct_prevalence(survey, "y").iloc[0]
    maps = {
        SURFACE: _surface(survey).by_area(world.grid, draws=400, seed=seed),
        MODEL: _fit(area_table(survey, "y"), world, seed).by_area(),
    }
    for method, areas in maps.items():
        moved = areas.benchmark(national.estimate, national.std_error, people)
        whole = areas.benchmark(national.estimate, national.std_error, people, whole_map=True)
        yield scored("Their total", method, RECOMMENDED, *_total(moved, people * is_skipped, world.prevalence))
        yield scored("National total", method, RECOMMENDED, *_total(moved, people, world.prevalence))
        label = f"{method}, whole map benchmarked"
        yield scored("National total", label, BASELINE, *_total(whole, people, world.prevalence))
        yield from alarms(moved, method)


def common_outcome(seed: int) -> Iterator[Row]:
    """93% prevalence in 44 districts, whose own effects have an SD of 0.3."""
    rng = np.random.default_rng(seed)
    world = country(44, 0.93, rng, district_sd=0.3)
    fit = _surface(world.survey(rng))
    areas = fit.by_area(world.grid, draws=400, seed=seed)
    plain = fit.by_area(world.grid, area_effect=False, draws=400, seed=seed)
    yield scored("District prevalence", SURFACE, RECOMMENDED, areas.table, world.prevalence)
    yield scored("District prevalence", "Geoadditive, no area effect", BASELINE, plain.table, world.prevalence)
    yield from alarms(areas, SURFACE)
