"""Holding a population grid's covariates against the survey's own.

A model learns a covariate's effect from the survey's values, and applies it to the grid's. If the two are in different
units or from different products, the map is wrong everywhere, and nothing in the fit shows it.
"""

import numpy as np
import pandas as pd

from prevatlas.data.population import PopulationGrid
from prevatlas.errors import InputError, some
from prevatlas.files.columns import as_number, match_column
from prevatlas.methods.terms.model_data import ModelData
from prevatlas.notes import Note, NoteKind, caution

GROSS_SHIFT = 2.0
"""In standard deviations of the survey's values."""
NOTABLE_SHIFT = 0.5
_NOTABLE_SPREAD = 3
_LEAST_CORRELATION = 0.3
_MOST_BEYOND = 0.05
_FEWEST_SITES = 10


def check_grid(data: ModelData, grid: PopulationGrid) -> list[Note]:
    """Compare each of a model's covariates at the sites, and its range. A gross difference is an error."""
    survey = data.survey
    location = survey.design.location.to_numpy()
    nearest = grid.at(survey)
    sites = np.intersect1d(location, nearest.index[nearest.people.notna()])
    notes = []
    faults = {}
    for name in _measurements(data, grid):
        own = as_number(survey.frame, name)
        cells = as_number(grid.cells, name)
        notes += _range_notes(name, own, cells, grid)
        if len(sites) < _FEWEST_SITES:
            continue
        at_sites = own.groupby(location).mean()[sites].to_numpy()
        from_grid = as_number(nearest, name)[sites].to_numpy()
        if _is_gross(at_sites, from_grid):
            faults[name] = _both(name, at_sites, from_grid)
        else:
            notes.append(_comparison_note(name, at_sites, from_grid))
    if faults:
        raise InputError(
            f"The survey and the population grid disagree: {' '.join(faults.values())} Give both in one unit, or take"
            f" the survey's values from the grid with at_sites: [{', '.join(faults)}]."
        )
    return notes


def _measurements(data: ModelData, grid: PopulationGrid) -> list[str]:
    """The covariates that are numbers, not categories."""
    design = data.design
    names = dict.fromkeys(factor.column for factor in design.titles if factor not in design.levels)
    return [name for name in names if match_column(grid.cells, name) and data.survey.column(name).nunique() > 2]


def _shift(at_sites: np.ndarray, from_grid: np.ndarray) -> float:
    return abs(at_sites.mean() - from_grid.mean()) / max(at_sites.std(), 1e-12)


def _is_gross(at_sites: np.ndarray, from_grid: np.ndarray) -> bool:
    """Whether the means are far apart, or the middle four fifths do not overlap."""
    low, high = np.quantile([at_sites, from_grid], [0.1, 0.9], axis=1)
    return bool(_shift(at_sites, from_grid) > GROSS_SHIFT or low.max() > high.min())


def _both(name: str, at_sites: np.ndarray, from_grid: np.ndarray) -> str:
    return (
        f"At the sites, '{name}' averages {at_sites.mean():.3g} in the survey and {from_grid.mean():.3g} in the grid."
    )


def _comparison_note(name: str, at_sites: np.ndarray, from_grid: np.ndarray) -> Note:
    spread = from_grid.std() / max(at_sites.std(), 1e-12)
    correlation = np.corrcoef(at_sites, from_grid)[0, 1] if at_sites.std() and from_grid.std() else 0.0
    text = f"{_both(name, at_sites, from_grid)} Their correlation is {correlation:.2f}."
    alike = (
        _shift(at_sites, from_grid) < NOTABLE_SHIFT
        and 1 / _NOTABLE_SPREAD < spread < _NOTABLE_SPREAD
        and correlation > _LEAST_CORRELATION
    )
    if alike:
        return Note(text, NoteKind.GRID)
    return caution(f"{text} If they are not one measure, set at_sites: [{name}].", NoteKind.GRID)


def _range_notes(name: str, own: pd.Series, cells: pd.Series, grid: PopulationGrid) -> list[Note]:
    """The model knows nothing of values far beyond the survey's: by more than half of its range."""
    margin = (own.max() - own.min()) / 2
    beyond = grid.cells.people.where(~cells.between(own.min() - margin, own.max() + margin), 0)
    share = beyond.sum() / grid.cells.people.sum()
    by_area = beyond.groupby(grid.cells.area).sum() / grid.cells.people.groupby(grid.cells.area).sum()
    most = by_area.index[by_area > 0.5]
    if share <= _MOST_BEYOND and most.empty:
        return []
    text = f"The grid's '{name}' lies far beyond the survey's range for {share:.1%} of people"
    text += f", and for most of those in {some(most, 4)}." if len(most) else "."
    return [caution(f"{text} The map is a guess there.", NoteKind.GRID)]
