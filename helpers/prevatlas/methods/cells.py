"""Where a sample lies, told by cells of a fixed lattice so that no position can be read from a map.

The lattice's lines are multiples of a power of two, in degrees, or in the coordinates' own unit if they have no CRS.
They do not move with the sample. A cell is shown only if it holds 25 people at three or more locations.
"""

import numpy as np
import pandas as pd

from prevatlas.data.survey import Survey
from prevatlas.methods.disclosure import MIN_PEOPLE

MIN_LOCATIONS = 3
SHOWN_SHARE = 0.9
"""The lattice is the finest on which this share of the people lie in cells that may be shown."""
_MOST_ACROSS = 64
_SMALLEST_PART = 4
"""Where the sample is dense, a cell is halved again and again, down to this fraction of its side."""
_EDGES = ["west", "south", "east", "north"]


def lattice_crs(survey: Survey) -> int | None:
    return 4326 if survey.crs else None


def on_lattice(survey: Survey, xy: np.ndarray, crs: object = None) -> np.ndarray:
    """Points, by default in the survey's CRS, in the lattice's coordinates."""
    return survey.project(xy, crs, "degrees") if survey.crs else xy


def power_of_two_below(value: float) -> float:
    return float(2 ** np.floor(np.log2(value)))


def _may_be_shown(people: np.ndarray) -> bool:
    """``people`` is by location."""
    return len(people) >= MIN_LOCATIONS and people.sum() >= MIN_PEOPLE


def cell_side(points: np.ndarray, people: np.ndarray) -> float:
    """The side of the lattice's whole cells, for these locations and their numbers of people."""
    extent = float(np.ptp(points, axis=0).max()) or 1.0
    side = power_of_two_below(extent / _MOST_ACROSS)
    while side < extent:
        cell = np.unique(points // side, axis=0, return_inverse=True)[1].ravel()
        totals = np.bincount(cell, people)
        shown = (np.bincount(cell) >= MIN_LOCATIONS) & (totals >= MIN_PEOPLE)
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
    by_location = pd.Series(people).groupby(survey.design.location.to_numpy()).sum().drop(-1, errors="ignore")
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
    """The edges and the locations of each cell."""
    side = cell_side(points, people)
    corners, cell = np.unique(points // side * side, axis=0, return_inverse=True)
    waiting = [(np.r_[corner, corner + side], np.flatnonzero(cell.ravel() == k)) for k, corner in enumerate(corners)]
    waiting = [(edges, members) for edges, members in waiting if _may_be_shown(people[members])]
    done = []
    while waiting:
        edges, members = waiting.pop()
        halves = _halves(edges, members, points)
        is_smallest = (edges[2:] - edges[:2]).max() <= side / _SMALLEST_PART
        if is_smallest or not all(_may_be_shown(people[own]) for _, own in halves):
            done.append((edges, members))
        else:
            waiting += halves
    return done


def _halves(edges: np.ndarray, members: np.ndarray, points: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """A cell cut across its longer side. A half with no location is dropped."""
    axis = int(np.argmax(edges[2:] - edges[:2]))
    middle = (edges[axis] + edges[axis + 2]) / 2
    first, second = edges.copy(), edges.copy()
    first[axis + 2] = middle
    second[axis] = middle
    in_first = points[members, axis] < middle
    halves = [(first, members[in_first]), (second, members[~in_first])]
    return [(half, own) for half, own in halves if len(own)]


def cell_of(cells: pd.DataFrame, points: np.ndarray) -> np.ndarray:
    """The row of ``sample_cells`` that holds each point of the lattice's coordinates, or -1."""
    found = np.full(len(points), -1)
    for k, edges in enumerate(cells[_EDGES].to_numpy()):
        found[((points >= edges[:2]) & (points < edges[2:])).all(axis=1)] = k
    return found
