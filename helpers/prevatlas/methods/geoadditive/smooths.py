"""Smooth terms, such as ``s(age)``.

A smooth is a straight line, which is among the fixed effects, plus a cubic spline whose coefficients are random
effects. Their standard deviation is estimated like any other, and decides how much the curve may bend.
"""

import numpy as np

from prevatlas.data.survey import Survey
from prevatlas.errors import InputError
from prevatlas.files.columns import as_number
from prevatlas.methods.geoadditive.kernels import inverse_root

_FEWEST_VALUES = 5
_MOST_KNOTS = 15


class Smooth:
    """The non-linear part of a cubic smoothing spline of one covariate, with knots at its quantiles."""

    def __init__(self, survey: Survey, name: str) -> None:
        """Place the knots for the survey's column ``name``."""
        self.values = as_number(survey.frame, name).to_numpy()
        distinct = np.unique(self.values)
        if len(distinct) < _FEWEST_VALUES:
            raise InputError(f"s({name}) needs at least {_FEWEST_VALUES} distinct values. Use {name} or C({name}).")
        self.knots = np.quantile(distinct, np.linspace(0, 1, min(_MOST_KNOTS, len(distinct))))
        self.width = np.ptp(distinct)
        cubes = self._cubes(self.knots)
        lines = self._lines(self.knots)
        self.root = inverse_root(cubes, lines)
        # The basis is freed of its own straight line, which plain maximum likelihood would hold against it.
        self.own_line = np.linalg.lstsq(lines, cubes @ self.root)[0]

    def _cubes(self, values: np.ndarray) -> np.ndarray:
        return np.abs((values[:, None] - self.knots) / self.width) ** 3

    def _lines(self, values: np.ndarray) -> np.ndarray:
        """The two columns of a straight line: the values scaled from 0 to 1, and a constant."""
        return np.vander((values - self.knots[0]) / self.width, 2)

    def basis(self, values: np.ndarray) -> np.ndarray:
        """The spline's columns at these values of the covariate."""
        return self._cubes(values) @ self.root - self._lines(values) @ self.own_line
