"""Trials of the hard cases for district estimates. Each simulates a country and yields rows of results."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from prevatlas.methods.areas import AreaEstimates
from prevatlas.methods.direct import direct_prevalence
from prevatlas.methods.districts.direct import area_table
from prevatlas.methods.districts.fit import EXCEPTIONS, SD_LIMIT
from prevatlas.methods.results import summarise_draws
from prevatlas.simulation.districts import Country, country
from prevatlas.simulation.fits import AREA_MODEL, GEOADDITIVE, GEOADDITIVE_DRAWS, area_model, geoadditive
from prevatlas.simulation.scoring import BASELINE, RECOMMENDED, Row, alarms, false_positive, scored

_WITH_AND_WITHOUT_EXCEPTIONS = [(AREA_MODEL, RECOMMENDED, EXCEPTIONS), ("Area model, no exceptions", BASELINE, 0)]
_SKIPPED_REGIONS = ("Salima", "Dedza", "Ntcheu")


def _two_surveys(before: Country, after: Country, rng: np.random.Generator) -> pd.DataFrame:
    """Survey a country in 2010 and in 2015, and give one table of the direct estimates."""
    first = area_table(before.survey(rng), "y").assign(year=2010)
    second = area_table(after.survey(rng), "y").assign(year=2015)
    return pd.concat([first, second])


def rare_outcome(seed: int) -> Iterator[Row]:
    """Try a prevalence of 0.4% in 130 districts, which gives about 65 cases in all."""
    rng = np.random.default_rng(seed)
    world = country(130, 0.004, rng, surface_sd=0.5, district_sd=0.3)
    table = area_table(world.survey(rng), "y")
    for method, role, limit in [(AREA_MODEL, RECOMMENDED, SD_LIMIT), ("Area model, sd_limit 1", BASELINE, 1.0)]:
        areas = area_model(table, world.boundaries, seed, sd_limit=limit).by_area()
        yield scored("District prevalence", method, role, areas.table, world.prevalence)
        if role == RECOMMENDED:
            yield from alarms(areas, method)


def capital(seed: int) -> Iterator[Row]:
    """Try a country at 2%, in which the largest of 44 districts is at 5%."""
    rng = np.random.default_rng(seed)
    world = country(44, 0.02, rng, surface_sd=0.25, district_sd=0.1)
    largest = world.populations.idxmax()
    world = world.with_prevalence(largest, 0.05)
    table = area_table(world.survey(rng), "y")
    for method, role, exceptions in _WITH_AND_WITHOUT_EXCEPTIONS:
        areas = area_model(table, world.boundaries, seed, exceptions=exceptions).by_area()
        yield scored("The capital", method, role, areas.table.loc[[largest]], world.prevalence)
        yield scored("The other districts", method, role, areas.table.drop(largest), world.prevalence)
        if role == RECOMMENDED:
            yield from alarms(areas, method)


def one_district_changes(seed: int) -> Iterator[Row]:
    """Try two surveys, between which one of 44 districts doubles its odds, from about 10% to 18%. No other changes."""
    rng = np.random.default_rng(seed)
    before = country(44, 0.1, rng)
    changed = rng.choice(before.boundaries.names)
    after = before.raised(changed, np.log(2))
    table = _two_surveys(before, after, rng)
    truth = after.prevalence - before.prevalence
    for method, role, exceptions in _WITH_AND_WITHOUT_EXCEPTIONS:
        change = area_model(table, before.boundaries, seed, year="year", exceptions=exceptions).change(2010, 2015)
        yield scored("Change in that district", method, role, change.loc[[changed]], truth)
        yield scored("Change in the others", method, role, change.drop(changed), truth)
    # Either model's table holds the direct changes too.
    direct = change.filter(like="direct_").rename(columns=lambda column: column.removeprefix("direct_"))
    yield scored("Change in that district", "Direct", BASELINE, direct.loc[[changed]], truth)


def no_change(seed: int) -> Iterator[Row]:
    """Try two surveys of the same 44 districts. Naming any of them as changed is a false positive."""
    rng = np.random.default_rng(seed)
    world = country(44, 0.1, rng)
    table = _two_surveys(world, world, rng)
    change = area_model(table, world.boundaries, seed, year="year").change(2010, 2015)
    yield false_positive("Any district named as changed", AREA_MODEL, RECOMMENDED, change.clear.any())
    yield false_positive("Any conflict with a direct change", AREA_MODEL, BASELINE, change.conflict.any())


def towns(seed: int) -> Iterator[Row]:
    """Try 312 districts, where the log odds in towns are 0.8 higher."""
    rng = np.random.default_rng(seed)
    world = country(312, 0.1, rng, urban_effect=0.8)
    survey = world.survey(rng)
    shares = world.urban_share
    for method, role, given_shares in [
        ("Area model, with urban shares", RECOMMENDED, shares),
        ("Area model, without", BASELINE, None),
    ]:
        table = area_table(survey, "y", given_shares)
        areas = area_model(table, world.boundaries, seed).by_area()
        yield scored("Rural districts", method, role, areas.table.loc[shares.index[shares < 0.1]], world.prevalence)
        yield scored("Urban districts", method, role, areas.table.loc[shares.index[shares > 0.5]], world.prevalence)
        if role == RECOMMENDED:
            yield from alarms(areas, method)


def skipped_regions(seed: int) -> Iterator[Row]:
    """Try a survey that leaves out three adjoining regions of 26, with maps that are benchmarked to its total."""
    rng = np.random.default_rng(seed)
    world = country(130, 0.1, rng, surface_sd=0.5, district_sd=0.1)
    survey = world.survey(rng, without=_SKIPPED_REGIONS)
    people = world.populations
    is_skipped = world.places.region.isin(_SKIPPED_REGIONS).groupby(world.places.district).any()
    national = direct_prevalence(survey, "y").iloc[0]
    maps = {
        GEOADDITIVE: geoadditive(survey, "y").by_area(world.grid, draws=GEOADDITIVE_DRAWS, seed=seed),
        AREA_MODEL: area_model(area_table(survey, "y"), world.boundaries, seed).by_area(),
    }

    def scored_total(quantity: str, method: str, role: str, areas: AreaEstimates, counted: pd.Series) -> Row:
        total = summarise_draws(areas.total_draws(counted)[:, None], [0])
        return scored(quantity, method, role, total, np.average(world.prevalence, weights=counted))

    for method, areas in maps.items():
        benchmarked = areas.benchmark(national.estimate, national.std_error, people)
        whole_map = areas.benchmark(national.estimate, national.std_error, people, whole_map=True)
        yield scored_total("Their total", method, RECOMMENDED, benchmarked, people * is_skipped)
        yield scored_total("National total", method, RECOMMENDED, benchmarked, people)
        yield scored_total("National total", f"{method}, whole map benchmarked", BASELINE, whole_map, people)
        yield from alarms(benchmarked, method)


def common_outcome(seed: int) -> Iterator[Row]:
    """Try a prevalence of 93% in 44 districts, whose own effects have an SD of 0.3."""
    rng = np.random.default_rng(seed)
    world = country(44, 0.93, rng, district_sd=0.3)
    fit = geoadditive(world.survey(rng), "y")
    areas = fit.by_area(world.grid, draws=GEOADDITIVE_DRAWS, seed=seed)
    without_effect = fit.by_area(world.grid, area_effect=False, draws=GEOADDITIVE_DRAWS, seed=seed)
    yield scored("District prevalence", GEOADDITIVE, RECOMMENDED, areas.table, world.prevalence)
    yield scored("District prevalence", "Geoadditive, no area effect", BASELINE, without_effect.table, world.prevalence)
    yield from alarms(areas, GEOADDITIVE)
