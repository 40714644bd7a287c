"""From a survey and a formula to the problem that the solver takes, with every check that needs no spatial fit."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from prevatlas.data.population import PopulationGrid
from prevatlas.data.rows import whole_counts
from prevatlas.data.survey import Survey, require_survey
from prevatlas.errors import InputError, count, require_choice, some
from prevatlas.files.columns import as_number, find_column, match_column, refuse_shared
from prevatlas.files.rasters import refuse_blank_codes
from prevatlas.files.totals import find_totals
from prevatlas.methods.disclosure import withheld_terms
from prevatlas.methods.geoadditive.field import Field
from prevatlas.methods.geoadditive.grid_checks import check_grid
from prevatlas.methods.geoadditive.inference import (
    smoothed_values,
)
from prevatlas.methods.geoadditive.kernels import (
    KERNELS,
    THIN_PLATE,
    Smooth,
    kneib_tau,
    largest_distance,
    space_filling,
    tau_bounds,
)
from prevatlas.methods.geoadditive.lattice import LatticeField
from prevatlas.methods.geoadditive.solver import (
    ABSENT,
    LOG_SD_BOUNDS,
    SMOOTHS,
    Problem,
)
from prevatlas.methods.geoadditive.weights import locally_scaled
from prevatlas.methods.separation import fit_finite, term_notes
from prevatlas.methods.terms.formula import parse_formula
from prevatlas.methods.terms.model_data import ModelData, model_data
from prevatlas.methods.terms.rank import require_full_rank
from prevatlas.notes import Note

ALL_KNOTS_UP_TO = 1_000
MAX_KNOTS = 4_000
MAX_BASIS_CELLS = 40_000_000


class Prepared(NamedTuple):
    """``size`` is each row's trials or exposure. ``standardise`` turns the problem's fixed effects into those
    that ``labels`` names. ``people`` is the population that each row stands for, and ``trend`` the columns of the
    coordinates, if any."""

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

    def columns_for(self, frame: pd.DataFrame) -> np.ndarray:
        """The problem's columns for new rows, apart from the trend in the coordinates."""
        fixed = (
            np.column_stack([self.data.design.rows_for(frame), np.zeros((len(frame), len(self.trend)))])
            @ self.standardise
        )
        return np.hstack(
            [fixed, *(smooth.basis(as_number(frame, name).to_numpy()) for name, smooth in self.smooths.items())]
        )

    def columns_of(self, grid: PopulationGrid) -> np.ndarray:
        """The same for every cell of a population."""
        formula = self.data.design.formula
        if lacking := [
            name for name in formula.columns if name != formula.outcome and not match_column(grid.cells, name)
        ]:
            raise InputError(
                f"The population has no {some(lacking)}. Give each as a column or under 'covariates', or for residence"
                " give 'urban_share'. A model for a map can hold only what is known everywhere."
            )
        for name in formula.columns:
            values = grid.cells[find_column(grid.cells, name)]
            if pd.api.types.is_numeric_dtype(values):
                refuse_blank_codes(values.to_numpy(dtype=float), f"The population grid's '{name}'")
        columns = self.columns_for(grid.cells)
        if blank := int((~np.isfinite(columns)).any(axis=1).sum()):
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
    """The arguments are those of ``fit_geoadditive``."""
    require_choice("kernel", kernel, KERNELS)
    require_choice("units", units, ["km", "degrees"])
    require_choice("weight_scale", weight_scale, ["local", "overall"])
    require_survey(survey)
    data, size = _response(survey, formula, family, trials, exposure, weighted)
    rows, parsed = data.survey, data.design.formula
    weights = rows.weights(parsed.outcome) if weighted else np.ones(len(rows))
    used, location = np.unique(rows.design.location, return_inverse=True)
    points = rows.project(rows.locations[used], units=units)

    axes = 2 if trend or kernel == THIN_PLATE else 0  # a thin plate is defined only beside a plane
    names = [*data.design.names, *[str(rows.x), str(rows.y)][:axes]]
    spatial = _field(kernel, points, knots, len(rows))
    if clash := [name for name in parsed.columns if find_column(rows.frame, name) in (rows.x, rows.y)]:
        raise InputError(f"Remove {some(clash)} from the formula: the surface holds the coordinates' effect.")
    if np.linalg.matrix_rank(points - points.mean(axis=0)) < 2:
        raise InputError("The locations lie on one straight line, so no surface can be fitted. Check 'x' and 'y'.")
    fixed = np.column_stack([data.x, points[location, :axes]])
    standardise = np.diag(1 / np.r_[1, np.maximum(fixed[:, 1:].std(axis=0), 1e-300)])
    standardise[0, 1:] = -fixed[:, 1:].mean(axis=0) * np.diag(standardise)[1:]
    require_full_rank(fixed @ standardise, names)
    smooths = {name: Smooth(smoothed_values(rows, name)) for name in parsed.smooths}
    blocks = [fixed @ standardise, *(smooth.basis(smoothed_values(rows, name)) for name, smooth in smooths.items())]
    absent, counts = (ABSENT, ABSENT), size if family == "binomial" else np.ones(len(rows))
    local = weight_scale == "local" and np.ptp(weights) > 0
    scaled = locally_scaled(weights, size, location, points, data.x) if local else weights / weights.mean()
    problem = Problem(
        family=family,
        y=data.y,
        weights=scaled * counts,
        offset=np.log(size) if family == "poisson" else np.zeros(len(rows)),
        columns=np.hstack(blocks),
        owner=np.repeat([-1, *range(SMOOTHS, SMOOTHS + len(smooths))], [block.shape[1] for block in blocks]),
        location=location,
        field=spatial,
        bounds=np.array(
            [
                LOG_SD_BOUNDS,
                np.log(_tau_range(kernel, tau, points)),
                LOG_SD_BOUNDS if cluster_effect else absent,
                *[LOG_SD_BOUNDS] * len(smooths),
            ]
        ),
        restricted=restricted,
        precision=np.zeros(sum(block.shape[1] for block in blocks)),
    )
    centred = fixed - np.r_[np.zeros(len(names) - axes), points.mean(axis=0)[:axes]]
    plain = fit_finite(centred, data.y, family, problem.weights, problem.offset)
    problem = problem.with_prior(plain.precision, fixed)
    unit = ("km" if units == "km" else "degree") if rows.crs else "unit"
    labels = data.design.labels | dict(
        zip(names[data.x.shape[1] :], [f"Eastwards, per {unit}", f"Northwards, per {unit}"], strict=False)
    )
    withheld = np.r_[
        withheld_terms(data.design, data.values, size) & (family == "binomial"), np.zeros(axes, dtype=bool)
    ]
    warnings = *data.warnings, *term_notes(labels.values(), plain.penalised, withheld, parsed.outcome, family)
    if isinstance(spatial, Field) and knots == "auto" and spatial.size < len(points):
        warnings += (
            f"Only the exponential kernel has a sparse form. This one rests on {spatial.size} knots, which miss"
            " short ranges.",
        )
    unequal = bool(np.ptp(weights) > 0)
    return Prepared(
        data,
        size,
        problem,
        labels,
        standardise,
        smooths,
        plain.penalised,
        withheld,
        unequal,
        warnings,
        weights * counts,
        data.x.shape[1] + np.arange(axes),
    )


def _response(
    survey: Survey, formula: str, family: str, trials: str | None, exposure: str | None, weighted: bool
) -> tuple[ModelData, np.ndarray]:
    """The rows, with ``y`` as a share or a count, and each row's trials or exposure."""
    require_choice("family", family, ["binomial", "poisson"])
    if (trials and family != "binomial") or (exposure and family != "poisson"):
        raise InputError("'trials' goes with the binomial family, and 'exposure' with the poisson.")
    if survey.from_counts and (trials or family == "poisson"):
        raise InputError(
            "The survey's 'counts' have already made each row one person, so 'trials' or the poisson family would"
            " count them twice. Remove 'counts', or those."
        )
    parsed = parse_formula(formula)
    y = people = None
    if exposure:
        refuse_shared(
            {"outcome": find_column(survey.frame, parsed.outcome), "exposure": find_column(survey.frame, exposure)},
            "The model",
        )
    if trials and weighted and survey.weight == find_column(survey.frame, trials):
        raise InputError(
            f"'{trials}' is both the 'trials' and the 'weight', so it would count twice. Remove the weight."
        )
    if trials:
        n, k = whole_counts(survey.frame, trials, parsed.outcome)
        y = k / n.where(n > 0)
        people = n.to_numpy()
        names = [find_column(survey.frame, name) for name in (trials, parsed.outcome)]
        if (
            not survey.keep_totals
            and find_totals(survey.frame.assign(**dict(zip(names, (n, k), strict=True))), names)
            .rows[survey.design.location >= 0]
            .any()
        ):
            raise InputError(f"Some rows' '{trials}' are the sums of others. Filter them out, or set 'keep_totals'.")
    elif family == "poisson":
        y = as_number(survey.frame, parsed.outcome)
        if (bad := (y < 0) | (y % 1 > 0)).any():
            raise InputError(f"'{parsed.outcome}' must hold counts, not {some(y[bad].unique())}.")
        y = y.where(as_number(survey.frame, exposure) > 0) if exposure else y
    data = model_data(survey, parsed, spatial=True, weighted=weighted, y=y, people=people)
    size = trials or exposure
    return data, as_number(data.survey.frame, size).to_numpy() if size else np.ones(len(data.y))


def _field(kernel: str, points: np.ndarray, knots: int | str, n: int) -> Field | LatticeField:
    if knots == "lattice" and kernel != LatticeField.kernel:
        raise InputError("knots='lattice' is for the exponential kernel. Choose that, or other 'knots'.")
    if knots == "lattice" or (knots == "auto" and len(points) > ALL_KNOTS_UP_TO and kernel == LatticeField.kernel):
        return LatticeField(points)
    return Field(kernel, points, _knots(points, knots, n))


def _knots(points: np.ndarray, knots: int | str, n: int) -> np.ndarray:
    if isinstance(knots, str):
        require_choice("knots", knots, ["auto", "all", "lattice", "space_filling"])
        everywhere = knots == "all" or (knots == "auto" and len(points) <= ALL_KNOTS_UP_TO)
        knots = len(points) if everywhere else max(20, min(n // 4, 150))
    size = min(knots, len(points))
    if size < 5:
        raise InputError(
            f"A surface needs at least 5 locations and knots; there are {count(len(points), 'location')} and {knots}"
            " knots."
        )
    if size > MAX_KNOTS or size * len(points) > MAX_BASIS_CELLS:
        raise InputError(
            f"{size:,} knots for {len(points):,} locations is beyond the limit of {MAX_KNOTS:,} knots and"
            f" {MAX_BASIS_CELLS:,} knots × locations. Use fewer 'knots'."
        )
    return points if size == len(points) else points[space_filling(points, size)]


def _tau_range(kernel: str, tau: float | str, points: np.ndarray) -> tuple[float, float]:
    if isinstance(tau, str):
        require_choice("tau", tau, ["estimate", "max", "kneib"])
    elif not 0 < tau < np.inf:
        raise InputError(f"tau must be a positive number, not {tau}.")
    if kernel == THIN_PLATE or tau == "max":
        tau = largest_distance(points)
    elif tau == "kneib":
        tau = kneib_tau(kernel, largest_distance(points))
    return tau_bounds(kernel, points) if isinstance(tau, str) else (tau, tau)
