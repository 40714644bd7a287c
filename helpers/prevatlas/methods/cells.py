"""Where a sample lies, told by cells of a fixed lattice so that no position can be read from a map.

The lattice's lines are multiples of a power of two, in degrees, or in the coordinates' own unit if they have no CRS.
They do not move with the sample. A cell is shown only if it holds 25 people at three or more locations.
"""

import numpy as np
import pandas as pd

from prevatlas.data.survey import Survey
from prevatlas.methods.design import distinct_rows
from prevatlas.methods.disclosure import MIN_PEOPLE

MIN_LOCATIONS = 3
SHOWN_SHARE = 0.9
"""The lattice is the finest on which this share of the people lie in cells that may be shown."""
_MOST_ACROSS = 64
"""The search for a lattice starts with about this many cells across the sample."""
_SMALLEST_PART = 4
"""Where the sample is dense, a cell is halved again and again, down to this fraction of its side."""
_EDGES = ["west", "south", "east", "north"]


def lattice_crs(survey: Survey) -> int | None:
    """The lattice's coordinate system: longitude and latitude, or none if the survey has none."""
    return 4326 if survey.crs else None


def on_lattice(survey: Survey, xy: np.ndarray, crs: object = None) -> np.ndarray:
    """Points, by default in the survey's CRS, in the lattice's coordinates."""
    return survey.project(xy, crs, "degrees") if survey.crs else xy


def power_of_two_below(value: float) -> float:
    """The largest of …, ¼, ½, 1, 2, 4, … that does not exceed the value."""
    return float(2 ** np.floor(np.log2(value)))


def _may_be_shown(locations: np.ndarray | int, people: np.ndarray) -> np.ndarray:
    """Whether a cell with so many locations and people may be shown."""
    return (people >= MIN_PEOPLE) & (locations >= MIN_LOCATIONS)


def cell_side(points: np.ndarray, people: np.ndarray) -> float:
    """The side of the lattice's whole cells, for these locations and their numbers of people."""
    extent = float(np.ptp(points, axis=0).max()) or 1.0
    side = power_of_two_below(extent / _MOST_ACROSS)
    while side < extent:
        column, row = (points // side).T
        _, cell = np.unique(column + 1j * row, return_inverse=True)  # as complex numbers, pairs are sorted fastest
        totals = np.bincount(cell, people)
        shown = _may_be_shown(np.bincount(cell), totals)
        if totals[shown].sum() >= SHOWN_SHARE * people.sum():
            break
        side *= 2
    return side


def finest_side(survey: Survey, people: np.ndarray) -> float:
    """The most detail that any output may give of where the sample lies. ``people`` is by row.

    It is zero if the survey's sites are public.
    """
    if survey.public_sites:
        return 0.0
    by_location = pd.Series(people).groupby(survey.design.location.to_numpy()).sum()
    by_location = by_location.drop(-1, errors="ignore")  # the rows with no position
    points = on_lattice(survey, survey.locations[by_location.index])
    return cell_side(points, by_location.to_numpy()) / _SMALLEST_PART


def sample_cells(survey: Survey, y: np.ndarray) -> pd.DataFrame:
    """The cells that may be shown of the rows with a position and a ``y``.

    Returns:
        Each cell's ``west``, ``south``, ``east`` and ``north``, its ``people`` and ``locations``, and their ``mean``.
    """
    rows = pd.DataFrame({"location": survey.design.location.to_numpy(), "y": y}).query("location >= 0").dropna()
    places = rows.groupby("location").y.agg(["size", "sum"])
    cells = []
    if len(places):
        points = on_lattice(survey, survey.locations[places.index])
        people = places["size"].to_numpy()
        for edges, members in _cells(points, people):
            total = people[members].sum()
            cells.append([*edges, total, len(members), places["sum"].iloc[members].sum() / total])
    return pd.DataFrame(cells, columns=[*_EDGES, "people", "locations", "mean"], dtype=float)


def _cells(points: np.ndarray, people: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The edges and the locations of each cell that may be shown. A cell is halved while its halves may be too."""

    def is_full(members: np.ndarray) -> np.ndarray:
        return _may_be_shown(len(members), people[members].sum())

    side = cell_side(points, people)
    corners, cell = distinct_rows(points // side * side)
    waiting = []
    for number, corner in enumerate(corners):
        members = np.flatnonzero(cell == number)
        if is_full(members):
            waiting.append((np.r_[corner, corner + side], members))
    done = []
    while waiting:
        edges, members = waiting.pop()
        halves = _halves(edges, members, points)
        is_smallest = (edges[2:] - edges[:2]).max() <= side / _SMALLEST_PART
        if is_smallest or not all(is_full(own) for _, own in halves):
            done.append((edges, members))
        else:
            waiting += halves
    return done


def _halves(edges: np.ndarray, members: np.ndarray, points: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """A cell cut across its longer side. A half with no location is dropped."""
    axis = int(np.argmax(edges[2:] - edges[:2]))
    middle = (edges[axis] + edges[axis + 2]) / 2
    first = edges.copy()
    first[axis + 2] = middle
    second = edges.copy()
    second[axis] = middle
    in_first = points[members, axis] < middle
    halves = [(first, members[in_first]), (second, members[~in_first])]
    return [(half, own) for half, own in halves if len(own)]


def cell_of(cells: pd.DataFrame, points: np.ndarray) -> np.ndarray:
    """The row of ``sample_cells`` that holds each point of the lattice's coordinates, or -1."""
    found = np.full(len(points), -1)
    for row, edges in enumerate(cells[_EDGES].to_numpy()):
        within_edges = (points >= edges[:2]) & (points < edges[2:])
        found[within_edges.all(axis=1)] = row
    return found
