"""``fit_geoadditive``: from a survey and a formula to the fitted model."""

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
from prevatlas.methods.design import design_df
from prevatlas.methods.districts.direct import effective_sizes
from prevatlas.methods.geoadditive.area_effect import with_area_effect
from prevatlas.methods.geoadditive.areas import area_draws
from prevatlas.methods.geoadditive.inference import (
    df_and_covariances,
    information_criteria,
    minus_twice_log_likelihood,
    smooth_curve,
)
from prevatlas.methods.geoadditive.kernels import (
    THIN_PLATE,
)
from prevatlas.methods.geoadditive.lattice import LatticeField
from prevatlas.methods.geoadditive.predict import Predictor
from prevatlas.methods.geoadditive.prepare import Prepared, prepare
from prevatlas.methods.geoadditive.scoring import solve
from prevatlas.methods.geoadditive.solver import (
    CLUSTER,
    SIGMA,
    TAU,
    Fitted,
)
from prevatlas.methods.glm import FAMILIES, deviance
from prevatlas.methods.results import Result, wald_table
from prevatlas.methods.terms.model_data import ModelData
from prevatlas.methods.threads import one_thread
from prevatlas.notes import NoteKind, caution

_FEW_LOCATIONS = 5


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class GeoadditiveFit(Result):
    """``coefficients`` ends with any linear trend in the two coordinates. It holds ``model_std_error`` and
    ``design_std_error``; ``std_error`` is the second for a weighted fit, and otherwise the first.
    ``penalised`` marks those that only a prior keeps finite, and ``withheld`` those that reports leave out.

    ``criteria`` holds the deviance, df (the trace of the hat matrix), AIC, AICc and BIC, and
    ``aicc_as_published``, which hardly penalises. ``tau`` is NaN for the thin plate, which has no range.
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
    def is_rate(self) -> bool:
        return self.settings["family"] == "poisson"

    @cached_property
    def tau_profile(self) -> pd.DataFrame | None:
        """``loss`` is twice the drop in equation 5 from its maximum, at each ``tau``. None if τ was not estimated."""
        fitted, profile = self._fitted, self._fitted.profile
        if profile is None and np.ptp(fitted.working.problem.bounds[TAU]):
            with one_thread():
                points, values = fitted.working.profile(fitted.theta, 9)
            profile = np.column_stack([points[:, TAU], 2 * (values - fitted.solution.objective)])
            profile = np.vstack([profile, [fitted.theta[TAU], 0]])
        return (
            None
            if profile is None
            else pd.DataFrame({"tau": np.exp(profile[:, 0]), "loss": profile[:, 1]}).sort_values("tau")
        )

    @cached_property
    def predictor(self) -> Predictor:
        return Predictor(self)

    @cached_property
    def _predictor_with_areas(self) -> Predictor | None:
        survey = self.data.survey
        assert survey.boundaries
        area = survey.boundaries.names.get_indexer(survey.frame[survey.area])
        refitted = with_area_effect(self._fitted, area, len(survey.boundaries.names), self.settings["method"])
        return refitted and Predictor(self, refitted)

    def predict(self, places: pd.DataFrame) -> pd.DataFrame:
        """The estimate at each of ``places``, which has the survey's x and y columns, or points, and the covariates.

        A rate is per unit of exposure. ``far`` marks places far from any that was sampled. A row with a blank gets
        none.
        """
        survey, crs = self.data.survey, None
        if isinstance(places, gpd.GeoDataFrame):
            places, crs = point_table(places, str(survey.x), str(survey.y)), places.crs
        xy, columns = (
            read_positions(places, *(find_column(places, str(c)) for c in (survey.x, survey.y)))[0],
            self._model.columns_for(places),
        )
        if not (known := np.isfinite(np.column_stack([xy, columns])).all(axis=1)).any():
            raise InputError("None of the places has a position and every covariate.")
        table = self.predictor.prevalence(xy[known], crs, covariates=columns[known])
        return table.set_axis(np.flatnonzero(known)).reindex(range(len(places))).set_axis(places.index)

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
        """Each area's average over its people; without a ``population``, over the places where its respondents live.

        An area is data-poor with under five sampled locations, if most of it is far from any, or with a relative
        error above 30%. The population's covariates are held against the survey's, and the result against the direct
        estimates: see its ``warnings``.

        ``population`` is a GeoTIFF or a table of cells, which ``pa.population_grid`` explains with the other options.

        With ``area_effect``, the model is refitted with an independent effect for each area, for differences that stop
        at its border. By default a fit has that if it has a ``cluster_effect``. The paper's has neither.
        """
        survey, cells = self.data.survey, None
        if survey.boundaries is None or survey.area is None:
            raise InputError("Area summaries need boundaries. Use survey.with_areas first.")
        if population is None and (covariates or urban_share is not None):
            raise InputError("'covariates' and 'urban_share' describe a 'population'. Give one.")
        if isinstance(population, PopulationGrid):
            cells = population
        elif population is not None:
            cells = population_grid(population, survey, covariates=covariates, urban_share=urban_share, density=density)
        notes = [*cells.notes, *self._model.grid_notes(cells)] if cells else []
        if area_effect is None:
            area_effect = self.settings["cluster_effect"]
        with one_thread():
            with_areas = self._predictor_with_areas if area_effect else None
            values, table = area_draws(with_areas or self.predictor, cells, draws, seed)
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
            sizes=sizes,
            whom=survey.whom,
            simulated=self.simulated,
            warnings=tuple(notes),
        )
        how = {"averaged_over": "people" if cells else "sampled places", "area_effect": with_areas is not None}
        areas = replace(areas, settings={**areas.settings, **how})
        return areas.held_against(self._direct_by_area())

    def _direct_by_area(self) -> pd.DataFrame:
        """The ``estimate`` and ``effective_n`` of each sampled area, from the rows that the model was fitted to."""
        survey, model = self.data.survey, self._model
        assert survey.boundaries
        area = survey.boundaries.names.get_indexer(survey.frame[survey.area])
        if not self.is_rate:
            direct, _ = effective_sizes(survey, area, self.data.y, model.people / model.size, model.size)
            return direct.set_axis(survey.boundaries.names[direct.index])
        rates = self.data.y / model.size
        unit = rare_unit(rates)
        direct, _ = effective_sizes(survey, area, rates / unit, model.people, model.size * unit)
        direct = direct.assign(estimate=direct.estimate * unit, effective_n=direct.effective_n / unit)
        return direct.set_axis(survey.boundaries.names[direct.index])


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
    """Fit g(μ) = Xβ + smooths + S(s), where S has covariance σ² φ_τ (Muleia et al. 2020, equations 1–5).

    Args:
        tau: a number, ``estimate``, ``max`` (the largest distance) or ``kneib``.
        method: ``pql`` or ``laplace``.
        family: ``binomial`` (yes or no; or counts out of ``trials``) or ``poisson`` (per ``exposure``).
        knots: ``all`` locations; ``space_filling``, max(20, min(n/4, 150)) of them; a number; ``lattice``, a sparse
            field for the exponential kernel; or ``auto``, which is all up to 1,000 locations and then the lattice.
        units: ``km``, or ``degrees`` as in the paper. Without a CRS, coordinates are used as given.
        weighted: use the survey's weights.
        weight_scale: ``local`` scales them to mean 1 around each place, so that precision follows the number sampled
            there; ``overall`` scales them over the whole survey.
        trend: add the paper's linear trend in the coordinates. It runs on into unsampled land, so maps are safer
            without it.
        cluster_effect: add an independent random intercept for each location.
        restricted: estimate the variances by restricted, not plain, maximum likelihood, and widen the maps'
            intervals for their uncertainty.
        survey: people, or sites, with positions.
        formula: such as ``hiv ~ sex + s(age)``.
        kernel: ``exponential``, ``gaussian``, ``spherical``, ``matern``, ``circular``, ``inverse_multiquadratic``
            or ``thin_plate``.

    >>> fit = pa.fit_geoadditive(villages, "positive ~ residence", cluster_effect=True)
    >>> places = pd.DataFrame({"longitude": 35.0, "latitude": -15.8, "residence": ["urban", "rural"]})
    >>> fit.predict(places).estimate.is_monotonic_decreasing
    True
    """
    require_choice("method", method, ["pql", "laplace"])
    model = prepare(
        survey, formula, kernel=kernel, tau=tau, family=family, trials=trials, exposure=exposure, knots=knots,
        units=units, weighted=weighted, cluster_effect=cluster_effect, restricted=restricted, trend=trend,
        weight_scale=weight_scale,
    )  # fmt: skip
    data, problem, standardise, names = model.data, model.problem, model.standardise, list(model.labels)
    rows = data.survey
    try:
        fitted = solve(problem, method)
    except np.linalg.LinAlgError as error:
        raise InputError(
            f"The {kernel} kernel is numerically singular for these locations. Choose another, or a smaller tau."
        ) from error

    df, covariances = df_and_covariances(fitted, rows)
    errors = {
        kind: np.sqrt(np.diag(standardise @ v[: len(names), : len(names)] @ standardise.T))
        for kind, v in covariances.items()
    }
    errors["design"] = np.maximum(errors["design"], errors["model"] * model.penalised)  # no residuals to go by
    chosen, freedom = (
        ("design", design_df(rows.design.cluster.to_numpy(), rows.cluster_strata))
        if model.weighted
        else ("model", None)
    )
    table = wald_table(standardise @ fitted.solution.coefficients[: len(names)], errors[chosen], names, freedom)
    sd, searched = np.exp(fitted.theta), bool(np.ptp(problem.bounds[TAU]))
    at_bound = searched and bool(np.isclose(fitted.theta[TAU], problem.bounds[TAU], rtol=0, atol=1e-3).any())
    return GeoadditiveFit(
        simulated=survey.simulated,
        settings={
            "formula": str(data.design.formula),
            "kernel": kernel,
            "tau": tau,
            "method": method,
            "family": family,
            "knots": problem.field.size,
            "sparse": isinstance(problem.field, LatticeField),
            "trend": bool(len(model.trend)),
            "weight_scale": weight_scale,
            "units": units,
            "weighted": model.weighted,
            "cluster_effect": cluster_effect,
            "restricted": restricted,
        },
        warnings=(
            *model.warnings,
            *_warnings(fitted, at_bound, cluster_effect and rows.design.drop_duplicates().duplicated("cluster").any()),
        ),
        converged=fitted.converged,
        tau=np.nan if kernel == THIN_PLATE else float(sd[TAU]),
        tau_at_bound=at_bound,
        sigma_u=float(sd[SIGMA]),
        sigma_cluster=float(sd[CLUSTER]) * cluster_effect,
        coefficients=table.assign(
            model_std_error=errors["model"],
            design_std_error=errors["design"],
            penalised=model.penalised,
            withheld=model.withheld,
        ),
        criteria=information_criteria(
            minus_twice_log_likelihood(problem, fitted.eta, model.size),
            deviance(family, data.y, fitted.eta, problem.weights),
            df,
            len(rows),
        ),
        smooths={
            name: smooth_curve(name, k, smooth, data, standardise, fitted, covariances["model"])
            for k, (name, smooth) in enumerate(model.smooths.items())
        },
        fitted=FAMILIES[family].mean(fitted.eta),
        labels=model.labels,
        data=data,
        _fitted=fitted,
        _model=model,
    )


def _warnings(fitted: Fitted, at_bound: bool, spread_clusters: bool) -> list[str]:
    flat = fitted.theta[SIGMA] < np.log(0.02)
    field = fitted.working.problem.field
    found = {
        "The range is shorter than the lattice's cells, so the map misses detail. Fit a smaller region.": (
            isinstance(field, LatticeField) and np.exp(fitted.theta[TAU]) < field.lattice.step and not flat
        ),
        "The fit did not converge.": not fitted.converged,
        "The spatial variance is practically zero: no pattern remains, and the range means nothing.": flat,
        "The estimate of the range τ lies at a limit of its search, so the data do not determine it.": (
            at_bound and not flat
        ),
        "Some clusters span several locations; the cluster effect is one per location.": spread_clusters,
    }
    return [text for text, applies in found.items() if applies]
