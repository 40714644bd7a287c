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

_GROSS_SHIFT = 2.0
"""A difference between the two means, in standard deviations of the survey's values."""
_NOTABLE_SHIFT = 0.5
_NOTABLE_SPREAD = 3  # a ratio of the two standard deviations
_LEAST_CORRELATION = 0.3
_MOST_BEYOND = 0.05  # the share of people who may live far beyond the survey's range
_FEWEST_SITES = 10


def check_grid(data: ModelData, grid: PopulationGrid) -> list[Note]:
    """Compare each covariate's range, and its values at the sampled sites. A gross difference is an error."""
    survey = data.survey
    location = survey.design.location.to_numpy()
    nearest = grid.at(survey)
    sites = np.intersect1d(location, nearest.index[nearest.people.notna()])
    notes = []
    faults = {}
    for name in _measurements(data, grid):
        in_survey = as_number(survey.frame, name)
        notes += _range_notes(name, in_survey, grid)
        if len(sites) < _FEWEST_SITES:
            continue
        at_sites = in_survey.groupby(location).mean()[sites].to_numpy()
        from_grid = as_number(nearest, name)[sites].to_numpy()
        if _is_gross(at_sites, from_grid):
            faults[name] = _means_sentence(name, at_sites, from_grid)
        else:
            notes.append(_comparison_note(name, at_sites, from_grid))
    if faults:
        raise InputError(
            f"The survey and the population grid disagree: {' '.join(faults.values())} Give both in one unit, or take"
            f" the survey's values from the grid with at_sites: [{', '.join(faults)}]."
        )
    return notes


def _measurements(data: ModelData, grid: PopulationGrid) -> list[str]:
    """The names of the covariates that are numbers, not categories, and that the grid has."""
    design = data.design
    names = dict.fromkeys(factor.column for factor in design.titles if factor not in design.levels)
    return [name for name in names if match_column(grid.cells, name) and data.survey.column(name).nunique() > 2]


def _shift(at_sites: np.ndarray, from_grid: np.ndarray) -> float:
    """How far apart the means are, in the survey's standard deviations."""
    return abs(at_sites.mean() - from_grid.mean()) / max(at_sites.std(), 1e-12)


def _is_gross(at_sites: np.ndarray, from_grid: np.ndarray) -> bool:
    """Whether the means are far apart, or the middle four fifths do not overlap."""
    low, high = np.quantile([at_sites, from_grid], [0.1, 0.9], axis=1)
    return bool(_shift(at_sites, from_grid) > _GROSS_SHIFT or low.max() > high.min())


def _means_sentence(name: str, at_sites: np.ndarray, from_grid: np.ndarray) -> str:
    return (
        f"At the sites, '{name}' averages {at_sites.mean():.3g} in the survey and {from_grid.mean():.3g} in the grid."
    )


def _comparison_note(name: str, at_sites: np.ndarray, from_grid: np.ndarray) -> Note:
    """Say how the two compare. It is a caution if they differ in level or spread, or are hardly correlated."""
    spread = from_grid.std() / max(at_sites.std(), 1e-12)
    correlation = np.corrcoef(at_sites, from_grid)[0, 1] if at_sites.std() and from_grid.std() else 0.0
    text = f"{_means_sentence(name, at_sites, from_grid)} Their correlation is {correlation:.2f}."
    alike = (
        _shift(at_sites, from_grid) < _NOTABLE_SHIFT
        and 1 / _NOTABLE_SPREAD < spread < _NOTABLE_SPREAD
        and correlation > _LEAST_CORRELATION
    )
    if alike:
        return Note(text, NoteKind.GRID)
    return caution(f"{text} If they are not one measure, set at_sites: [{name}].", NoteKind.GRID)


def _range_notes(name: str, in_survey: pd.Series, grid: PopulationGrid) -> list[Note]:
    """Caution if many people's values lie beyond the survey's by over half of its range, where the model is blind."""
    cells = grid.cells
    margin = (in_survey.max() - in_survey.min()) / 2
    is_within = as_number(cells, name).between(in_survey.min() - margin, in_survey.max() + margin)
    people_beyond = cells.people.mask(is_within, 0)
    share = people_beyond.sum() / cells.people.sum()
    share_by_area = people_beyond.groupby(cells.area).sum() / cells.people.groupby(cells.area).sum()
    mostly_beyond = share_by_area.index[share_by_area > 0.5]
    if share <= _MOST_BEYOND and mostly_beyond.empty:
        return []
    text = f"The grid's '{name}' lies far beyond the survey's range for {share:.1%} of people"
    if len(mostly_beyond):
        text += f", and for most of those in {some(mostly_beyond, 4)}"
    return [caution(f"{text}. The map is a guess there.", NoteKind.GRID)]
