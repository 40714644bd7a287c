"""Joint draws of each area's prevalence: over its people, or else over its sampled places.

Each draw takes the coefficients and the surface from their posterior, and averages the prevalence that they give over
an area's people. With a population grid, those are the grid's people, pooled into a few hundred groups for speed.

Without a grid, an area's weighted respondents stand for it. Which places were sampled is then uncertain too, so each
draw reweights them (a Bayesian bootstrap). An area with none is the average over its land, for the whole sample's
covariates.
"""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from prevatlas.data.population import PopulationGrid
from prevatlas.methods.design import group_sums
from prevatlas.methods.geoadditive.kernels import space_filling
from prevatlas.methods.geoadditive.predict import MIN_GRID_CELLS, Predictor, make_grid

_SQUARES = 4000  # for all areas together
_SQUARES_PER_AREA = (40, 300)
_BINS_PER_UNIT = 5  # of the covariates' effect on the linear predictor
_STAND_INS_PER_POINT = 20
_ANCHORS = 150
_POINTS_AT_ONCE = 1000
_BLOCK_CELLS = 4_000_000


class _People(NamedTuple):
    """An area's people in groups: how many each has, its ``covariates``, and its ``place`` among the ``points``."""

    counts: np.ndarray
    covariates: np.ndarray
    place: np.ndarray
    points: np.ndarray


def area_draws(
    predictor: Predictor, grid: PopulationGrid | None, draws: int, seed: int
) -> tuple[np.ndarray, pd.DataFrame]:
    """Draw the prevalence of all areas together.

    Returns:
        The draws as draw × area, and a table by area. ``locations`` counts its sampled locations. ``far_share`` is the
        share of its people, or else of its land, that is far from any. ``size`` is its people on the grid, or else its
        share of the sample's weight.
    """
    rng = np.random.default_rng(seed)
    names = predictor.model.polygons.index
    area = predictor.model.area
    rows_by_area = [np.flatnonzero(area == k) for k in range(len(names))]
    locations = [len(np.unique(predictor.problem.location[rows])) for rows in rows_by_area]
    if grid:
        people_by_area, far_shares = _people_of_grid(predictor, grid, names)
    else:
        people_by_area, far_shares = _people_of_sample(predictor, rows_by_area, rng)

    anchors = _anchors(predictor, people_by_area, locations)
    all_coefficients, surfaces = predictor.posterior.draw(draws, rng, anchors)
    coefficients, area_effects = np.split(all_coefficients, [predictor.problem.columns.shape[1]])
    result = np.empty((draws, len(names)))
    sizes = np.zeros(len(names))
    for k, people in enumerate(people_by_area):
        parts = np.array_split(people.points, 1 + len(people.points) // _POINTS_AT_ONCE)
        spatial = np.vstack([surfaces(part) for part in parts])
        if len(area_effects):
            spatial += area_effects[k]
        are_respondents = locations[k] and not grid
        place_weights = rng.exponential(size=spatial.shape) if are_respondents else np.ones((len(spatial), 1))
        result[:, k] = _average(predictor, people, coefficients, spatial, place_weights)
        if grid or are_respondents:
            sizes[k] = people.counts.sum()
    return result, pd.DataFrame({"locations": locations, "far_share": far_shares, "size": sizes}, names)


def _people_of_grid(predictor: Predictor, grid: PopulationGrid, names: pd.Index) -> tuple[list[_People], list[float]]:
    """Each area's people, and the share of them who live far from any sampled place."""
    columns = predictor.model.columns_of(grid)
    effects = columns @ predictor.posterior.coefficients[: columns.shape[1]]
    points = predictor.project(grid.xy, grid.crs)
    is_far = predictor.is_far(points)
    counts = grid.cells.people.to_numpy()
    cells_by_area = grid.cells.groupby("area", observed=True).indices
    squares = int(np.clip(_SQUARES // len(names), *_SQUARES_PER_AREA))
    people = []
    far_shares = []
    for name in names:
        cells = cells_by_area[name]
        people.append(_pooled_cells(counts[cells], columns[cells], points[cells], effects[cells], squares))
        far_shares.append(np.average(is_far[cells], weights=counts[cells]))
    return people, far_shares


def _pooled_cells(
    counts: np.ndarray, covariates: np.ndarray, points: np.ndarray, effects: np.ndarray, squares: int
) -> _People:
    """Pool an area's cells into about that many squares, and within those by their covariates' effect."""
    extent = np.ptp(points, axis=0)
    box_area = max(extent.prod(), extent.max() ** 2 / squares)  # a thin box is one square wide
    side = np.sqrt(box_area / squares) or 1
    square = ((points - points.min(axis=0)) // side) @ [1, 1e4]  # one number for its column and row
    # As one complex number, the pair of a square and a bin of effects is quick to sort.
    pairs = square + 1j * np.round(effects * _BINS_PER_UNIT)
    _, first_cells, group = np.unique(pairs, return_index=True, return_inverse=True)
    totals = np.bincount(group, counts)
    centres = _group_means(points, group, counts)
    covariates = _group_means(covariates, group, counts)
    if len(totals) < 3 * squares:
        return _People(totals, covariates, np.arange(len(totals)), centres)
    # With so many groups, those of one square share a point.
    _, place = np.unique(square[first_cells], return_inverse=True)
    return _People(totals, covariates, place, _group_means(centres, place, totals))


def _group_means(values: np.ndarray, group: np.ndarray, weights: np.ndarray) -> np.ndarray:
    totals = np.bincount(group, weights)
    return group_sums(values * weights[:, None], group, len(totals)) / totals[:, None]


def _people_of_sample(
    predictor: Predictor, rows_by_area: list[np.ndarray], rng: np.random.Generator
) -> tuple[list[_People], list[float]]:
    """Each area's respondents, or stand-ins for them; and the share of its land that is far from any sampled place."""
    problem = predictor.problem
    lands = _points_over_land(predictor)
    people = []
    for rows, land in zip(rows_by_area, lands, strict=True):
        if len(rows):
            used, place = np.unique(problem.location[rows], return_inverse=True)
            people.append(_pooled_rows(predictor, rows, problem.field.points[used], place, predictor.shares[rows]))
        else:
            stand_ins = rng.choice(len(problem.y), _STAND_INS_PER_POINT * len(land), p=predictor.shares)
            place = np.arange(len(stand_ins)) % len(land)
            people.append(_pooled_rows(predictor, stand_ins, land, place, np.ones(len(stand_ins))))
    return people, [predictor.is_far(land).mean() for land in lands]


def _points_over_land(predictor: Predictor) -> list[np.ndarray]:
    """A coarse grid of points over each area. An area without a shape takes the whole map."""
    polygons = predictor.model.polygons
    shapes = [polygons.union_all() if shape.is_empty else shape for shape in polygons.geometry]
    grids = [make_grid(gpd.GeoSeries([shape]), MIN_GRID_CELLS, edges=False).xy for shape in shapes]
    ends = np.cumsum([len(grid) for grid in grids])
    return np.split(predictor.project(np.vstack(grids), polygons.crs), ends[:-1])


def _pooled_rows(
    predictor: Predictor, rows: np.ndarray, points: np.ndarray, place: np.ndarray, weights: np.ndarray
) -> _People:
    """Pool the survey's rows that have the same place and the same covariates."""
    covariates = predictor.problem.columns[rows]
    covariates[:, predictor.model.trend] = 0
    groups, group = np.unique(np.column_stack([place, covariates]), axis=0, return_inverse=True)
    return _People(np.bincount(group.ravel(), weights), groups[:, 1:], groups[:, 0].astype(int), points)


def _anchors(predictor: Predictor, people_by_area: list[_People], locations: list[int]) -> np.ndarray:
    """Points spread over the unsampled areas, and over other places that are far from any sampled one."""
    unseen = [
        people.points[predictor.is_far(people.points) | (sampled == 0)]
        for people, sampled in zip(people_by_area, locations, strict=True)
    ]
    points = np.unique(np.vstack(unseen), axis=0)
    return points if len(points) <= _ANCHORS else points[space_filling(points, _ANCHORS)]


def _average(
    predictor: Predictor, people: _People, coefficients: np.ndarray, spatial: np.ndarray, place_weights: np.ndarray
) -> np.ndarray:
    """Each draw's prevalence among these people. ``spatial`` and ``place_weights`` are place × draw."""
    size, draws = coefficients.shape
    cases = np.zeros(draws)
    everyone = np.zeros(draws)
    for part in _in_blocks(len(people.counts), draws):
        place = people.place[part]
        rows = predictor.rows(people.points[place], people.covariates[part])
        eta = rows[:, :size] @ coefficients + spatial[place]
        eta += (predictor.widening - 1) * (eta - eta.mean(axis=1, keepdims=True))
        counts = people.counts[part, None] * place_weights[place]
        cases += (counts * predictor.posterior.average(eta)).sum(axis=0)
        everyone += counts.sum(axis=0)
    return cases / everyone


def _in_blocks(rows: int, width: int) -> list[np.ndarray]:
    """Split the row numbers of a table this wide into blocks that fit easily in memory."""
    return np.array_split(np.arange(rows), 1 + rows * width // _BLOCK_CELLS)
