"""``fit_geoadditive``: from a survey and a formula to the fitted model.

The log odds of the outcome, or the log of its rate, is a sum of three things: the covariates' effects, smooth curves of
any covariates that need them, and a surface over the map. The surface is random, with standard deviation σ. Near places
are alike on it, and the range τ says how quickly that fades with distance.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from prevatlas.data.coordinates import point_table
from prevatlas.data.population import PopulationGrid, population_grid
from prevatlas.data.positions import read_positions
from prevatlas.data.survey import Survey
from prevatlas.errors import InputError, require_choice
from prevatlas.files.columns import find_column
from prevatlas.methods.agreement import rare_unit
from prevatlas.methods.areas import AreaEstimates, smoothed_areas
from prevatlas.methods.districts.sample_sizes import effective_sizes
from prevatlas.methods.geoadditive.area_effect import with_area_effect
from prevatlas.methods.geoadditive.areas import area_draws
from prevatlas.methods.geoadditive.inference import (
    coefficient_table,
    information_criteria,
    smooth_curves,
    uncertainty_of,
)
from prevatlas.methods.geoadditive.kernels import THIN_PLATE
from prevatlas.methods.geoadditive.lattice import LatticeField
from prevatlas.methods.geoadditive.predict import Predictor
from prevatlas.methods.geoadditive.prepare import Prepared, prepare
from prevatlas.methods.geoadditive.scoring import solve
from prevatlas.methods.geoadditive.solver import profile_of, scan_tau
from prevatlas.methods.geoadditive.working import CLUSTER, SIGMA, TAU, Fitted
from prevatlas.methods.results import Result
from prevatlas.methods.terms.model_data import ModelData
from prevatlas.methods.threads import one_thread
from prevatlas.notes import NoteKind, caution

_FEW_LOCATIONS = 5
_PROFILE_POINTS = 9
_NEGLIGIBLE_SIGMA = 0.02


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class GeoadditiveFit(Result):
    """A fitted geoadditive model.

    Attributes:
        converged: whether the search for the parameters came to rest.
        tau: the surface's range. It is NaN for the thin plate, which has none.
        tau_at_bound: whether the estimate of the range lies at a limit of its search.
        sigma_u: the surface's standard deviation.
        sigma_cluster: the cluster effect's standard deviation, or 0 without one.
        coefficients: the fixed effects, ending with any linear trend in the two coordinates. The table holds
            ``model_std_error`` and ``design_std_error``; ``std_error`` is the second for a weighted fit, and otherwise
            the first. ``penalised`` marks those that only a prior keeps finite, and ``withheld`` those that reports
            leave out.
        criteria: the deviance, df (the trace of the hat matrix), AIC, AICc and BIC, and ``aicc_as_published``, which
            hardly penalises.
        smooths: the curve of each smooth term, by its covariate's name.
        fitted: each row's fitted probability or count.
        labels: each coefficient's label in reports.
        data: the rows that were used, and their design.
    """

    converged: bool
    tau: float
    tau_at_bound: bool
    sigma_u: float
    sigma_cluster: float
    coefficients: pd.DataFrame
    criteria: pd.Series
    smooths: Mapping[str, pd.DataFrame] = field(repr=False)
    fitted: np.ndarray = field(repr=False)
    labels: Mapping[str, str] = field(repr=False)
    data: ModelData = field(repr=False)
    _fitted: Fitted = field(repr=False)
    _model: Prepared = field(repr=False)

    @property
    def high_is_good(self) -> bool:
        """Whether more of the outcome is better, as the survey says."""
        return self.data.survey.high_is_good(self.data.design.formula.outcome)

    @property
    def is_rate(self) -> bool:
        """Whether the model describes a rate, and not a prevalence."""
        return self.settings["family"] == "poisson"

    @cached_property
    def tau_profile(self) -> pd.DataFrame | None:
        """How well the data determine the range, or None if it was not estimated.

        At each ``tau``, ``loss`` is twice the drop in the paper's equation 5 from its maximum.
        """
        fitted = self._fitted
        if TAU not in fitted.problem.free:
            return None
        profile = fitted.profile
        if profile is None:  # a fit by scoring has made no scan
            with one_thread():
                thetas, objectives = scan_tau(fitted.working, fitted.theta, _PROFILE_POINTS)
            at_estimate = [fitted.theta[TAU], 0]
            profile = np.vstack([profile_of(fitted, thetas, objectives), at_estimate])
        log_tau, loss = profile.T
        return pd.DataFrame({"tau": np.exp(log_tau), "loss": loss}).sort_values("tau")

    @cached_property
    def predictor(self) -> Predictor:
        """The predictor from which maps are made."""
        return Predictor(self)

    @cached_property
    def _predictor_with_areas(self) -> Predictor | None:
        """The predictor of the model with an effect for each area, or None if that cannot be fitted."""
        refitted = with_area_effect(self._fitted, self._model.area, len(self._model.polygons), self.settings["method"])
        return Predictor(self, refitted) if refitted else None

    def predict(self, places: pd.DataFrame) -> pd.DataFrame:
        """Estimate the prevalence, or the rate per unit of exposure, at new places.

        Args:
            places: a table with the covariates, and either the survey's x and y columns or points.

        Returns:
            A table of estimates with the index of ``places``. ``far`` marks places far from any that was sampled. A row
            with a blank gets no estimate.
        """
        x = str(self.data.survey.x)
        y = str(self.data.survey.y)
        crs = None
        if isinstance(places, gpd.GeoDataFrame):
            crs = places.crs
            places = point_table(places, x, y)
        xy = read_positions(places, find_column(places, x), find_column(places, y))[0]
        columns = self._model.columns_for(places)
        is_complete = np.isfinite(np.column_stack([xy, columns])).all(axis=1)
        if not is_complete.any():
            raise InputError("None of the places has a position and every covariate.")
        table = self.predictor.prevalence(xy[is_complete], crs, covariates=columns[is_complete])
        table.index = np.flatnonzero(is_complete)
        return table.reindex(range(len(places))).set_axis(places.index)

    def by_area(
        self,
        population: str | Path | pd.DataFrame | PopulationGrid | None = None,
        *,
        covariates: Mapping[str, str | Path] | None = None,
        urban_share: pd.Series | None = None,
        density: bool = False,
        area_effect: bool | None = None,
        draws: int = 2000,
        seed: int = 1,
    ) -> AreaEstimates:
        """Average the map over each area's people, or else over the places where its respondents live.

        An area is data-poor with under five sampled locations, if most of it is far from any, or with a relative
        error above 30%. The population's covariates are held against the survey's, and the result against the direct
        estimates: see its ``warnings``.

        Args:
            population: where people live, as a GeoTIFF, a table of cells, or the result of ``pa.population_grid``,
                which explains this and the next three arguments.
            covariates: a GeoTIFF or polygons for each of the model's covariates.
            urban_share: the share of each area's people who live in towns.
            density: whether the GeoTIFF holds people per km², not per cell.
            area_effect: refit the model with an independent effect for each area, for differences that stop at its
                border. By default a fit has that if it has a ``cluster_effect``. The paper's has neither.
            draws: the number of draws from the posterior.
            seed: the same seed gives the same draws.

        Returns:
            The areas' estimates, with their joint draws.
        """
        if draws < 2:
            raise InputError(f"'draws' must be at least 2, not {draws}.")
        survey = self.data.survey
        if survey.boundaries is None or survey.area is None:
            raise InputError("Area summaries need boundaries. Use survey.with_areas first.")
        if population is None and (covariates or urban_share is not None):
            raise InputError("'covariates' and 'urban_share' describe a 'population'. Give one.")
        if population is None or isinstance(population, PopulationGrid):
            grid = population
        else:
            grid = population_grid(population, survey, covariates=covariates, urban_share=urban_share, density=density)
        notes = [*grid.notes, *self._model.grid_notes(grid)] if grid else []

        if area_effect is None:
            area_effect = self.settings["cluster_effect"]
        with one_thread():
            with_areas = self._predictor_with_areas if area_effect else None
            values, table = area_draws(with_areas or self.predictor, grid, draws, seed)
        if area_effect and not with_areas:
            text = "An effect for each area could not be fitted, so the areas' intervals may be too narrow."
            notes.append(caution(text, NoteKind.MODEL))

        sizes = table.pop("size")
        unsampled = table.locations == 0
        mostly_far = table.far_share > 0.5
        areas = smoothed_areas(
            values,
            survey.boundaries,
            {"unsampled": unsampled, "far": unsampled & mostly_far, **table},
            "geoadditive model",
            "rate" if self.is_rate else "prevalence",
            thin=(table.locations < _FEW_LOCATIONS) | mostly_far,
            high_is_good=self.high_is_good,
            sizes=sizes,
            whom=survey.whom,
            simulated=self.simulated,
            warnings=tuple(notes),
        )
        averaged_over = "people" if grid else "sampled places"
        settings = dict(areas.settings, averaged_over=averaged_over, area_effect=with_areas is not None)
        return replace(areas, settings=settings).held_against(self._direct_by_area())

    def _direct_by_area(self) -> pd.DataFrame:
        """The ``estimate`` and ``effective_n`` of each sampled area, from the rows that the model was fitted to."""
        data = self.data
        model = self._model
        if self.is_rate:  # a rate is treated as a share, in a unit of exposure in which it is small
            rates = data.y / model.size
            unit = rare_unit(rates)
            direct, _ = effective_sizes(data.survey, model.area, rates / unit, model.people, model.size * unit)
            direct = direct.assign(estimate=direct.estimate * unit, effective_n=direct.effective_n / unit)
        else:
            direct, _ = effective_sizes(data.survey, model.area, data.y, model.people / model.size, model.size)
        return direct.set_axis(model.polygons.index[direct.index])


@one_thread()
def fit_geoadditive(
    survey: Survey,
    formula: str,
    *,
    kernel: str = "exponential",
    tau: float | str = "estimate",
    method: str = "pql",
    family: str = "binomial",
    trials: str | None = None,
    exposure: str | None = None,
    knots: int | str = "auto",
    units: str = "km",
    weighted: bool = True,
    cluster_effect: bool = False,
    restricted: bool = False,
    trend: bool = True,
    weight_scale: str = "local",
) -> GeoadditiveFit:
    """Fit a regression with smooth terms and a spatial surface, from which prevalence can be mapped.

    The model is g(μ) = Xβ + smooths + S(s), where the surface S has covariance σ² φ_τ, for a kernel φ with range τ
    (Muleia et al. 2020, equations 1–5).

    Args:
        survey: people, or sites, with positions.
        formula: such as ``hiv ~ sex + s(age)``, where ``s`` asks for a smooth curve.
        kernel: how correlation falls with distance: ``exponential``, ``gaussian``, ``spherical``, ``matern``,
            ``circular``, ``inverse_multiquadratic`` or ``thin_plate``.
        tau: the range: a number, ``estimate``, ``max`` (the largest distance) or ``kneib`` (so that correlation is
            0.001 at the largest distance).
        method: ``pql`` (penalised quasi-likelihood) or ``laplace``.
        family: ``binomial`` (yes or no; or counts out of ``trials``) or ``poisson`` (counts per ``exposure``).
        trials: the column with the number tested, if the outcome counts the cases among them.
        exposure: the column with each row's population or time at risk, for the poisson family.
        knots: ``all`` locations; ``space_filling``, max(20, min(n/4, 150)) of them; a number; ``lattice``, a sparse
            field for the exponential kernel; or ``auto``, which is all up to 1,000 locations and then the lattice.
        units: ``km``, or ``degrees`` as in the paper. Without a CRS, coordinates are used as given.
        weighted: use the survey's weights.
        cluster_effect: add an independent random intercept for each location.
        restricted: estimate the variances by restricted, not plain, maximum likelihood, and widen the maps'
            intervals for their uncertainty.
        trend: add the paper's linear trend in the coordinates. It runs on into unsampled land, so maps are safer
            without it.
        weight_scale: ``local`` scales the weights to mean 1 around each place, so that precision follows the number
            sampled there; ``overall`` scales them over the whole survey.

    Returns:
        The fit, with its ``coefficients`` and ``criteria``. Its ``predict`` gives estimates at places, ``by_area``
        for areas, and ``plot`` draws the map.

    Examples:
        >>> import prevatlas as pa
        >>> import pandas as pd
        >>> table = pa.read_table("sample:simulated_villages")
        >>> villages = pa.Survey(table, x="longitude", y="latitude", crs=4326)
        >>> fit = pa.fit_geoadditive(villages, "positive ~ residence", trials="tested", cluster_effect=True)
        >>> places = pd.DataFrame({"longitude": 35.0, "latitude": -15.8, "residence": ["urban", "rural"]})
        >>> urban, rural = fit.predict(places).estimate
        >>> urban > rural
        True
    """
    require_choice("method", method, ["pql", "laplace"])
    model = prepare(
        survey,
        formula,
        kernel=kernel,
        tau=tau,
        family=family,
        trials=trials,
        exposure=exposure,
        knots=knots,
        units=units,
        weighted=weighted,
        cluster_effect=cluster_effect,
        restricted=restricted,
        trend=trend,
        weight_scale=weight_scale,
    )
    problem = model.problem
    try:
        fitted = solve(problem, method)
    except np.linalg.LinAlgError as error:
        raise InputError(
            f"The {kernel} kernel is numerically singular for these locations. Choose another, or a smaller tau."
        ) from error

    uncertainty = uncertainty_of(fitted, model.data.survey)
    parameters = np.exp(fitted.theta).tolist()
    return GeoadditiveFit(
        simulated=survey.simulated,
        settings={
            "formula": str(model.data.design.formula),
            "kernel": kernel,
            "tau": tau,
            "method": method,
            "family": family,
            "knots": problem.field.size,
            "sparse": isinstance(problem.field, LatticeField),
            "trend": len(model.trend) > 0,
            "weight_scale": weight_scale,
            "units": units,
            "weighted": model.weighted,
            "cluster_effect": cluster_effect,
            "restricted": restricted,
        },
        warnings=(*model.warnings, *_warnings(fitted, model.data.survey)),
        converged=fitted.converged,
        tau=np.nan if kernel == THIN_PLATE else parameters[TAU],
        tau_at_bound=_tau_is_at_bound(fitted),
        sigma_u=parameters[SIGMA],
        sigma_cluster=parameters[CLUSTER] if cluster_effect else 0.0,
        coefficients=coefficient_table(model, fitted, uncertainty),
        criteria=information_criteria(model, fitted.eta, uncertainty.df),
        smooths=smooth_curves(model, fitted, uncertainty.model),
        fitted=problem.distribution.mean(fitted.eta),
        labels=model.labels,
        data=model.data,
        _fitted=fitted,
        _model=model,
    )


def _tau_is_at_bound(fitted: Fitted) -> bool:
    """Whether τ was estimated, and ended within a thousandth of a limit of its search."""
    gaps = np.abs(fitted.theta[TAU] - fitted.problem.bounds[TAU])
    return TAU in fitted.problem.free and bool(gaps.min() <= 1e-3)


def _warnings(fitted: Fitted, survey: Survey) -> list[str]:
    """What a reader should know about how the fit ended."""
    surface = fitted.problem.field
    is_flat = fitted.theta[SIGMA] < np.log(_NEGLIGIBLE_SIGMA)
    warnings = []
    if isinstance(surface, LatticeField) and np.exp(fitted.theta[TAU]) < surface.lattice.step and not is_flat:
        warnings.append(
            "The range is shorter than the lattice's cells, so the map misses detail. Fit a smaller region."
        )
    if not fitted.converged:
        warnings.append("The fit did not converge.")
    if is_flat:
        warnings.append("The spatial variance is practically zero: no pattern remains, and the range means nothing.")
    elif _tau_is_at_bound(fitted):
        warnings.append("The estimate of the range τ lies at a limit of its search, so the data do not determine it.")
    if CLUSTER in fitted.problem.free and survey.design.drop_duplicates().duplicated("cluster").any():
        warnings.append("Some clusters span several locations; the cluster effect is one per location.")
    return warnings
