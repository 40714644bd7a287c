"""From a survey and a formula to the problem that the solver takes, with every check that needs no spatial fit."""

from collections.abc import Iterable
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from prevatlas.data.population import PopulationGrid
from prevatlas.data.survey import Survey, require_survey
from prevatlas.errors import InputError, count, require_choice, some
from prevatlas.files.columns import as_number, find_column, match_column
from prevatlas.files.rasters import refuse_blank_codes
from prevatlas.methods.disclosure import withheld_terms
from prevatlas.methods.geoadditive.field import Field
from prevatlas.methods.geoadditive.grid_checks import check_grid
from prevatlas.methods.geoadditive.kernels import (
    KERNELS,
    THIN_PLATE,
    kneib_tau,
    largest_distance,
    space_filling,
    tau_bounds,
)
from prevatlas.methods.geoadditive.lattice import LatticeField
from prevatlas.methods.geoadditive.response import read_response
from prevatlas.methods.geoadditive.smooths import Smooth
from prevatlas.methods.geoadditive.weights import locally_scaled
from prevatlas.methods.geoadditive.working import ABSENT, FIXED, LOG_SD_BOUNDS, SMOOTHS, Problem
from prevatlas.methods.separation import fit_finite, term_notes
from prevatlas.methods.terms.model_data import ModelData
from prevatlas.methods.terms.rank import require_full_rank
from prevatlas.notes import Note

ALL_KNOTS_UP_TO = 1_000
MAX_KNOTS = 4_000
MAX_BASIS_CELLS = 40_000_000
_FEWEST_KNOTS = 5


class Prepared(NamedTuple):
    """A model that is ready to be fitted, with what is needed to report it and to predict from it.

    Attributes:
        size: each row's trials or exposure.
        labels: each fixed effect's name, with its label for reports.
        standardise: the matrix that turns the problem's fixed effects into those that ``labels`` names.
        penalised: marks the fixed effects that only a prior keeps finite.
        withheld: marks the fixed effects that reports leave out.
        weighted: whether the rows' weights differ.
        people: the population that each row stands for.
        trend: the positions of the coordinates among the columns, if they are there.
    """

    data: ModelData
    size: np.ndarray
    problem: Problem
    labels: dict[str, str]
    standardise: np.ndarray
    smooths: dict[str, Smooth]
    penalised: np.ndarray
    withheld: np.ndarray
    weighted: bool
    warnings: tuple[str, ...]
    people: np.ndarray
    trend: np.ndarray

    @property
    def polygons(self) -> gpd.GeoDataFrame:
        """The areas of the survey's map, by name. Only a survey with boundaries has them."""
        assert self.data.survey.boundaries
        return self.data.survey.boundaries.polygons

    @property
    def area(self) -> np.ndarray:
        """Each row's position among the ``polygons``, or -1."""
        survey = self.data.survey
        return self.polygons.index.get_indexer(survey.frame[survey.area])

    def columns_for(self, frame: pd.DataFrame) -> np.ndarray:
        """The problem's columns for new rows, apart from the trend in the coordinates."""
        no_trend = np.zeros((len(frame), len(self.trend)))
        fixed = np.column_stack([self.data.design.rows_for(frame), no_trend])
        bases = [smooth.basis(as_number(frame, name).to_numpy()) for name, smooth in self.smooths.items()]
        return np.hstack([fixed @ self.standardise, *bases])

    def columns_of(self, grid: PopulationGrid) -> np.ndarray:
        """The problem's columns for every cell of a population, which must have all the covariates."""
        formula = self.data.design.formula
        lacking = [name for name in formula.columns if name != formula.outcome and not match_column(grid.cells, name)]
        if lacking:
            raise InputError(
                f"The population has no {some(lacking)}. Give each as a column or under 'covariates', or for residence"
                " give 'urban_share'. A model for a map can hold only what is known everywhere."
            )
        for name in formula.columns:
            values = grid.cells[find_column(grid.cells, name)]
            if pd.api.types.is_numeric_dtype(values):
                refuse_blank_codes(values.to_numpy(dtype=float), f"The population grid's '{name}'")
        columns = self.columns_for(grid.cells)
        blank = np.sum(~np.isfinite(columns).all(axis=1))
        if blank:
            raise InputError(
                f"A covariate is blank in {count(blank, 'cell')} of the population. Give it wherever people live."
            )
        return columns

    def grid_notes(self, grid: PopulationGrid) -> list[Note]:
        """Refuse a population that lacks the model's covariates or contradicts the survey's, and note what differs."""
        self.columns_of(grid)
        return check_grid(self.data, grid)


def prepare(
    survey: Survey,
    formula: str,
    *,
    kernel: str,
    tau: float | str,
    family: str,
    trials: str | None,
    exposure: str | None,
    knots: int | str,
    units: str,
    weighted: bool,
    cluster_effect: bool = False,
    restricted: bool = False,
    trend: bool = True,
    weight_scale: str = "local",
) -> Prepared:
    """Check the input and state the problem. The arguments are those of ``fit_geoadditive``."""
    require_choice("kernel", kernel, KERNELS)
    require_choice("units", units, ["km", "degrees"])
    require_choice("weight_scale", weight_scale, ["local", "overall"])
    require_survey(survey)
    data, size = read_response(survey, formula, family, trials, exposure, weighted)
    survey = data.survey  # only the rows that the model can use
    parsed = data.design.formula
    ones = np.ones(len(survey))
    weights = survey.weights(parsed.outcome) if weighted else ones

    # The surface.
    used, location = np.unique(survey.design.location, return_inverse=True)
    points = survey.project(survey.locations[used], units=units)
    field = _field(kernel, points, knots, len(survey))
    centred_points = points - points.mean(axis=0)
    _require_room_for_surface(survey, parsed.columns, centred_points)

    # The fixed effects, which end with any trend in the coordinates, and the smooths.
    axes = 2 if trend or kernel == THIN_PLATE else 0  # a thin plate is defined only beside a plane
    labels = data.design.labels
    if axes:
        labels = labels | _trend_labels(survey, units)
    fixed = np.column_stack([data.x, points[location, :axes]])
    standardise = _standardiser(fixed)
    standardised = fixed @ standardise
    require_full_rank(standardised, list(labels))
    smooths = {name: Smooth(survey, name) for name in parsed.smooths}
    columns, owner = _columns_and_owners(standardised, smooths)

    # The weights. A binomial row counts once for each of its trials.
    is_weighted = bool(np.ptp(weights) > 0)
    if is_weighted and weight_scale == "local":
        scaled_weights = locally_scaled(weights, size, location, points, data.x)
    else:
        scaled_weights = weights / weights.mean()
    is_binomial = family == "binomial"
    counts = size if is_binomial else ones

    cluster_bounds = LOG_SD_BOUNDS if cluster_effect else (ABSENT, ABSENT)
    bounds = [LOG_SD_BOUNDS, np.log(_tau_range(kernel, tau, points)), cluster_bounds]
    problem = Problem(
        family=family,
        y=data.y,
        weights=scaled_weights * counts,
        offset=np.zeros(len(survey)) if is_binomial else np.log(size),
        columns=columns,
        owner=owner,
        location=location,
        field=field,
        bounds=np.array(bounds + [LOG_SD_BOUNDS] * len(smooths)),
        restricted=restricted,
        precision=np.zeros(len(owner)),
    )

    # A plain regression shows which fixed effects need a prior to stay finite.
    centred = np.column_stack([data.x, centred_points[location, :axes]])
    plain = fit_finite(centred, data.y, family, problem.weights, problem.offset)
    withheld = withheld_terms(data.design, data.values, size) & is_binomial
    withheld = np.pad(withheld, (0, axes))  # the trend is always shown
    warnings = [*data.warnings, *term_notes(labels.values(), plain.penalised, withheld, parsed.outcome, family)]
    if isinstance(field, Field) and knots == "auto" and field.size < len(points):
        warnings.append(
            f"Only the exponential kernel has a sparse form. This one rests on {field.size} knots, which miss"
            " short ranges."
        )
    return Prepared(
        data=data,
        size=size,
        problem=problem.with_prior(plain.precision, fixed),
        labels=labels,
        standardise=standardise,
        smooths=smooths,
        penalised=plain.penalised,
        withheld=withheld,
        weighted=is_weighted,
        warnings=tuple(warnings),
        people=weights * counts,
        trend=data.x.shape[1] + np.arange(axes),
    )


def _require_room_for_surface(survey: Survey, columns: Iterable[str], centred_points: np.ndarray) -> None:
    """Refuse a formula that holds the coordinates, and locations that do not span a plane."""
    coordinates = [name for name in columns if find_column(survey.frame, name) in (survey.x, survey.y)]
    if coordinates:
        raise InputError(f"Remove {some(coordinates)} from the formula: the surface holds the coordinates' effect.")
    if np.linalg.matrix_rank(centred_points) < 2:
        raise InputError("The locations lie on one straight line, so no surface can be fitted. Check 'x' and 'y'.")


def _trend_labels(survey: Survey, units: str) -> dict[str, str]:
    unit = units.removesuffix("s") if survey.crs else "unit"
    return {str(survey.x): f"Eastwards, per {unit}", str(survey.y): f"Northwards, per {unit}"}


def _standardiser(fixed: np.ndarray) -> np.ndarray:
    """The matrix that gives every column but the first, the intercept, a mean of 0 and a standard deviation of 1."""
    scales = 1 / np.maximum(fixed[:, 1:].std(axis=0), 1e-300)
    matrix = np.diag(np.append(1, scales))
    matrix[0, 1:] = -fixed[:, 1:].mean(axis=0) * scales
    return matrix


def _columns_and_owners(fixed: np.ndarray, smooths: dict[str, Smooth]) -> tuple[np.ndarray, np.ndarray]:
    """The fixed effects beside the smooths' bases, and the position of each column's SD in ``theta``."""
    bases = [smooth.basis(smooth.values) for smooth in smooths.values()]
    owners = [FIXED] * fixed.shape[1]
    for owner, basis in enumerate(bases, start=SMOOTHS):
        owners += [owner] * basis.shape[1]
    return np.hstack([fixed, *bases]), np.array(owners)


def _field(kernel: str, points: np.ndarray, knots: int | str, rows: int) -> Field | LatticeField:
    """The surface that the option ``knots`` asks for."""
    if isinstance(knots, str):
        require_choice("knots", knots, ["auto", "all", "lattice", "space_filling"])
    elif knots % 1:
        raise InputError(f"'knots' must be a whole number, not {knots}.")
    if knots == "auto" and len(points) <= ALL_KNOTS_UP_TO:
        knots = "all"
    if knots in ("auto", "lattice") and kernel == LatticeField.kernel:
        return LatticeField(points)
    if knots == "lattice":
        raise InputError("knots='lattice' is for the exponential kernel. Choose that, or other 'knots'.")
    if isinstance(knots, str):
        knots = len(points) if knots == "all" else max(20, min(rows // 4, 150))
    return Field(kernel, points, _knots(points, knots))


def _knots(points: np.ndarray, wanted: int) -> np.ndarray:
    """That many well-spread locations, or all of them."""
    size = min(wanted, len(points))
    if size < _FEWEST_KNOTS:
        raise InputError(
            f"A surface needs at least {_FEWEST_KNOTS} locations and knots; there are"
            f" {count(len(points), 'location')} and {wanted} knots."
        )
    if size > MAX_KNOTS or size * len(points) > MAX_BASIS_CELLS:
        raise InputError(
            f"{size:,} knots for {len(points):,} locations is beyond the limit of {MAX_KNOTS:,} knots and"
            f" {MAX_BASIS_CELLS:,} knots × locations. Use fewer 'knots'."
        )
    return points if size == len(points) else points[space_filling(points, size)]


def _tau_range(kernel: str, tau: float | str, points: np.ndarray) -> tuple[float, float]:
    """The lowest and highest τ to try. They are equal unless τ is to be estimated."""
    if isinstance(tau, str):
        require_choice("tau", tau, ["estimate", "max", "kneib"])
    elif not 0 < tau < np.inf:
        raise InputError(f"tau must be a positive number, not {tau}.")
    if kernel == THIN_PLATE or tau == "max":
        tau = largest_distance(points)
    elif tau == "kneib":
        tau = kneib_tau(kernel, largest_distance(points))
    elif isinstance(tau, str):
        return tau_bounds(kernel, points)
    return tau, tau
