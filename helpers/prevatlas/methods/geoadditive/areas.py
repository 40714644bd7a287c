"""Joint draws of each area's prevalence: over its people, or else over its sampled places."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from prevatlas.data.population import PopulationGrid
from prevatlas.methods.design import group_sums
from prevatlas.methods.geoadditive.kernels import space_filling
from prevatlas.methods.geoadditive.predict import Predictor, make_grid

_POINTS = 4000  # for all areas together
_ANCHORS = 150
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
    """Draw × area; and each area's sampled ``locations``, the ``far_share`` of its people or else of its land, and its
    ``size``: its people on the grid, or else its share of the sample's weight.

    Without a grid, an area's weighted respondents stand for it. Which places were sampled is then uncertain too, so
    each draw reweights them (a Bayesian bootstrap). An area with none is the average over its land, for the whole
    sample's covariates.
    """
    rng = np.random.default_rng(seed)
    survey = predictor.survey
    assert survey.boundaries and survey.area
    polygons = survey.boundaries.polygons
    area = polygons.index.get_indexer(survey.frame[survey.area])
    rows = [np.flatnonzero(area == k) for k in range(len(polygons))]
    if grid:
        people, far_shares = _people_of_grid(predictor, grid, polygons.index)
    else:
        people, far_shares = _people_of_sample(predictor, rows, polygons, rng)
    locations = [len(np.unique(predictor.problem.location[own])) for own in rows]
    coefficients, surfaces = predictor.posterior.draw(draws, rng, _anchors(predictor, people, locations))
    area_effects = coefficients[predictor.problem.columns.shape[1] :]
    result = np.empty((draws, len(polygons)))
    for k, own in enumerate(people):
        spatial = np.vstack([surfaces(part) for part in np.array_split(own.points, 1 + len(own.points) // 1000)])
        if len(area_effects):
            spatial += area_effects[k]
        is_sample = locations[k] > 0 and not grid
        place_weights = rng.exponential(size=spatial.shape) if is_sample else np.ones((len(spatial), 1))
        result[:, k] = _average(predictor, own, coefficients, spatial, place_weights)
    sizes = [own.mass.sum() if grid or sampled else 0.0 for own, sampled in zip(people, locations, strict=True)]
    return result, pd.DataFrame({"locations": locations, "far_share": far_shares, "size": sizes}, polygons.index)


def _people_of_grid(predictor: Predictor, grid: PopulationGrid, names: pd.Index) -> tuple[list[_People], list[float]]:
    """Each area's people, and the share of them who live far from any sampled place."""
    columns = predictor.model.columns_of(grid)
    effects = columns @ predictor.posterior.coefficients[: columns.shape[1]]
    xy = predictor.project(grid.xy, grid.crs)
    is_far = predictor.is_far(xy)
    mass = grid.cells.people.to_numpy()
    members = grid.cells.groupby("area", observed=True).indices
    size = int(np.clip(_POINTS // len(names), 40, 300))
    people, far_shares = [], []
    for cells in (members[name] for name in names):
        people.append(_pooled(mass[cells], columns[cells], xy[cells], effects[cells], size))
        far_shares.append(float(np.average(is_far[cells], weights=mass[cells])))
    return people, far_shares


def _people_of_sample(
    predictor: Predictor, rows: list[np.ndarray], polygons: gpd.GeoDataFrame, rng: np.random.Generator
) -> tuple[list[_People], list[float]]:
    """Each area's respondents, or stand-ins for them; and the share of its land that is far from any sampled place."""
    problem = predictor.problem
    shapes = [shape if not shape.is_empty else polygons.union_all() for shape in polygons.geometry]
    lands = [make_grid(gpd.GeoSeries([shape]), 50, edges=False).xy for shape in shapes]
    lands = np.split(predictor.project(np.vstack(lands), polygons.crs), np.cumsum([len(land) for land in lands])[:-1])
    people = []
    for own, land in zip(rows, lands, strict=True):
        if len(own):
            places, place = np.unique(problem.location[own], return_inverse=True)
            people.append(_respondents(predictor, own, problem.field.points[places], place, predictor.shares[own]))
        else:
            drawn = rng.choice(len(problem.y), 20 * len(land), p=predictor.shares)
            people.append(_respondents(predictor, drawn, land, np.arange(len(drawn)) % len(land), np.ones(len(drawn))))
    return people, [float(predictor.is_far(land).mean()) for land in lands]


def _anchors(predictor: Predictor, people: list[_People], locations: list[int]) -> np.ndarray:
    """Points spread over the unsampled areas, and over other places that are far from any sampled one."""
    unseen = [
        own.points[predictor.is_far(own.points) | (sampled == 0)]
        for own, sampled in zip(people, locations, strict=True)
    ]
    points = np.unique(np.vstack(unseen), axis=0)
    return points if len(points) <= _ANCHORS else points[space_filling(points, _ANCHORS)]


def _average(
    predictor: Predictor, people: _People, coefficients: np.ndarray, spatial: np.ndarray, place_weights: np.ndarray
) -> np.ndarray:
    """Each draw's prevalence among these people. ``spatial`` and ``place_weights`` are place × draw."""
    draws = spatial.shape[1]
    size = people.covariates.shape[1]
    total, weight = np.zeros((2, draws))
    for part in np.array_split(np.arange(len(people.mass)), 1 + len(people.mass) * draws // _BLOCK_CELLS):
        where = people.place[part]
        rows = predictor.rows(people.points[where], people.covariates[part])
        eta = rows[:, :size] @ coefficients[:size] + spatial[where]
        eta += (predictor.widening - 1) * (eta - eta.mean(axis=1, keepdims=True))
        counted = people.mass[part, None] * place_weights[where]
        total += (counted * predictor.posterior.average(eta)).sum(axis=0)
        weight += counted.sum(axis=0)
    return total / weight
