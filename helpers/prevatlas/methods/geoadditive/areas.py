"""Joint draws of each area's prevalence: over its people, or else over its sampled places."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from prevatlas.data.population import PopulationGrid
from prevatlas.methods.design import group_sums
from prevatlas.methods.geoadditive.predict import Predictor, make_grid

_POINTS = 4000  # for all areas together
_BLOCK_CELLS = 4_000_000


class _People(NamedTuple):
    """Kinds of people: how many, with which ``covariates``, and their ``place`` among the ``points``."""

    mass: np.ndarray
    covariates: np.ndarray
    place: np.ndarray
    points: np.ndarray


def _pooled(mass: np.ndarray, covariates: np.ndarray, points: np.ndarray, effects: np.ndarray, size: int) -> _People:
    """Cells pooled into about ``size`` squares, and within those by their covariates' effect."""
    step = np.sqrt(max(np.ptp(points, axis=0).prod(), np.ptp(points, axis=0).max() ** 2 / size) / size) or 1
    square = ((points - points.min(axis=0)) // step) @ [1, 1e4]
    kind = np.unique(square + 1j * np.round(effects * 5), return_inverse=True)[1]
    totals = np.bincount(kind, mass)
    means = group_sums(np.column_stack([points, covariates]) * mass[:, None], kind, len(totals)) / totals[:, None]
    if len(totals) < 3 * size:
        return _People(totals, means[:, 2:], np.arange(len(totals)), means[:, :2])
    place = np.unique(square[np.unique(kind, return_index=True)[1]], return_inverse=True)[1]
    centres = group_sums(means[:, :2] * totals[:, None], place, place.max() + 1) / np.bincount(place, totals)[:, None]
    return _People(totals, means[:, 2:], place, centres)


def _respondents(
    predictor: Predictor, rows: np.ndarray, points: np.ndarray, place: np.ndarray, mass: np.ndarray
) -> _People:
    covariates = predictor.problem.columns[rows]
    covariates[:, predictor.model.trend] = 0
    kinds, kind = np.unique(np.column_stack([place, covariates]), axis=0, return_inverse=True)
    return _People(np.bincount(kind.ravel(), mass), kinds[:, 1:], kinds[:, 0].astype(int), points)


def area_draws(
    predictor: Predictor, grid: PopulationGrid | None, draws: int, seed: int
) -> tuple[np.ndarray, pd.DataFrame]:
    """Draw × area; and each area's sampled ``locations``, and the ``far_share`` of its people, or else of its land.

    Without a grid, an area's weighted respondents stand for it. Which places were sampled is then uncertain too, so
    each draw reweights them (a Bayesian bootstrap). An area with none is the average over its land, for the whole
    sample's covariates.
    """
    survey, problem, posterior, rng = (
        predictor.survey,
        predictor.problem,
        predictor.posterior,
        np.random.default_rng(seed),
    )
    assert survey.boundaries and survey.area
    polygons, (coefficients, surfaces) = survey.boundaries.polygons, posterior.draw(draws, rng)
    area, result = polygons.index.get_indexer(survey.frame[survey.area]), np.empty((draws, len(polygons)))
    facts = []
    if grid:
        columns, xy = predictor.model.columns_of(grid), predictor.project(grid.xy, grid.crs)
        members, far = grid.cells.groupby("area", observed=True).indices, predictor.is_far(xy)
    else:
        shapes = [shape if not shape.is_empty else polygons.union_all() for shape in polygons.geometry]
        lands = [make_grid(gpd.GeoSeries([shape]), 50, edges=False).xy for shape in shapes]
        lands = np.split(predictor.project(np.vstack(lands), polygons.crs), np.cumsum([len(land) for land in lands]))
    for k, name in enumerate(polygons.index):
        rows, chance = np.flatnonzero(area == k), None
        places, place = np.unique(problem.location[rows], return_inverse=True)
        if grid:
            mass, own = grid.cells.people.to_numpy()[members[name]], columns[members[name]]
            size = int(np.clip(_POINTS // len(polygons), 40, 300))
            people = _pooled(mass, own, xy[members[name]], own @ posterior.coefficients, size)
        elif len(rows):
            people = _respondents(predictor, rows, problem.field.points[places], place, predictor.shares[rows])
            chance = rng.exponential(size=(len(places), draws))
        else:
            rows = rng.choice(len(area), 20 * len(lands[k]), p=predictor.shares)
            people = _respondents(predictor, rows, lands[k], np.arange(len(rows)) % len(lands[k]), np.ones(len(rows)))
        share = np.average(far[members[name]], weights=mass) if grid else predictor.is_far(lands[k]).mean()
        facts.append((len(places), share))
        spatial = np.vstack([surfaces(part) for part in np.array_split(people.points, 1 + len(people.points) // 1000)])
        total, weight = np.zeros((2, draws))
        for part in np.array_split(np.arange(len(people.mass)), 1 + len(people.mass) * draws // _BLOCK_CELLS):
            where = people.place[part]
            eta = predictor.rows(people.points[where], people.covariates[part]) @ coefficients + spatial[where]
            eta += (predictor.widening - 1) * (eta - eta.mean(axis=1, keepdims=True))
            counted = people.mass[part, None] * (1 if chance is None else chance[where])
            total, weight = total + (counted * posterior.average(eta)).sum(axis=0), weight + counted.sum(axis=0)
        result[:, k] = total / weight
    return result, pd.DataFrame(facts, polygons.index, ["locations", "far_share"])
