"""Refitting with an independent effect for each area.

Districts differ in ways that stop at their borders, such as how well their services are run. A smooth surface cannot
hold that, so without this effect their intervals are too narrow.
"""

from dataclasses import replace

import numpy as np

from prevatlas.methods.geoadditive.scoring import fit_by_scoring
from prevatlas.methods.geoadditive.working import LOG_SD_BOUNDS, Fitted

MAX_CELLS = 5_000_000
"""The most locations × areas that are fitted."""
_STARTING_SD = 0.1


def with_area_effect(fitted: Fitted, area: np.ndarray, areas: int, method: str) -> Fitted | None:
    """The refitted model, or None if it is too large or does not converge.

    Args:
        fitted: the model without the effect.
        area: each row's area as a number, or -1.
        areas: how many the map has.
        method: ``pql`` or ``laplace``.
    """
    problem = fitted.problem
    _, first_rows = np.unique(problem.location, return_index=True)
    if len(first_rows) * areas > MAX_CELLS:
        return None
    is_in_area = area[first_rows, None] == np.arange(areas)
    larger = replace(
        problem,
        area_columns=is_in_area.astype(float),
        owner=np.append(problem.owner, np.full(areas, len(fitted.theta))),  # their SD comes last in theta
        precision=np.append(problem.precision, np.zeros(areas)),
        bounds=np.vstack([problem.bounds, LOG_SD_BOUNDS]),
    )
    theta = np.append(fitted.theta, np.log(_STARTING_SD))
    refitted = fit_by_scoring(larger, method == "laplace", start=(theta, fitted.eta))
    return refitted if refitted.converged else None
