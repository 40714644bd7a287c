"""Loading and checking what the geoadditive model and its map need besides the survey."""

from dataclasses import replace

import pandas as pd

from prevatlas.data.layers import RESIDENCE
from prevatlas.data.population import PopulationGrid, population_grid
from prevatlas.data.survey import require_locations
from prevatlas.errors import InputError
from prevatlas.files.columns import match_column
from prevatlas.methods.direct import overall_estimate
from prevatlas.methods.geoadditive.prepare import prepare
from prevatlas.methods.policy import default_threshold
from prevatlas.methods.risk.indices import add_indices
from prevatlas.methods.terms.formula import formula_of
from prevatlas.runs.format import read_summary
from prevatlas.settings.load.survey import LoadedSurvey
from prevatlas.settings.muleia import GeoadditiveSettings, IndexDefinition
from prevatlas.settings.totals import Target, target_for


def with_input(settings: GeoadditiveSettings) -> GeoadditiveSettings:
    """The settings with the formula, indices and filters of the risk-factor run, if one is the input."""
    if not settings.input_dir:
        return settings
    selected = read_summary(settings.input_dir, "risk_factors")["handover"]
    changes = {
        "formula": selected["formula"],
        "indices": {name: IndexDefinition(**index) for name, index in selected["indices"].items()},
        "filters": selected["filters"] | settings.filters,
    }
    return settings.model_copy(update=changes)


def with_grid_values(settings: GeoadditiveSettings, loaded: LoadedSurvey) -> LoadedSurvey:
    """The survey, with the covariates that the population grid measures at its locations."""
    if not settings.population_grid:
        return loaded
    return replace(loaded, survey=settings.population_grid.measured(loaded.survey))


def grid_and_formula(settings: GeoadditiveSettings, loaded: LoadedSurvey) -> tuple[PopulationGrid | None, str]:
    """The grid that was given, or else a simulated survey's own, if any; and the formula of the map."""
    source = settings.population_grid
    is_filtered_by_residence = any(rule.name == RESIDENCE for rule in loaded.survey.whom)
    if source:
        if is_filtered_by_residence:
            raise InputError("The survey is filtered by residence, but the 'population_grid' is not. Remove one.")
        grid = source.read(loaded.survey)
        on_grid = [*source.covariates, *source.at_sites]
    elif loaded.cells is not None and not is_filtered_by_residence:
        grid = population_grid(loaded.cells, loaded.survey)
        on_grid = []
    elif settings.map_covariates:
        raise InputError("'map_covariates' must be known everywhere. Give a 'population_grid' that holds them.")
    else:
        return None, settings.map_formula

    residence = match_column(grid.cells, RESIDENCE)
    if residence:
        on_grid.append(residence)
    terms = list(dict.fromkeys(on_grid)) if settings.map_covariates is None else settings.map_covariates
    return grid, formula_of(settings.outcome, terms)


def people(settings: GeoadditiveSettings, loaded: LoadedSurvey) -> tuple[pd.Series | None, list[str]]:
    """The populations that were given, or else a simulated survey's own; and notes."""
    if settings.family == "poisson" and loaded.survey.high_is_good(settings.outcome):
        return None, ["No counts of people are given: a rate does not say how many are not covered."]
    if settings.populations and loaded.survey.boundaries:
        return settings.populations.load(loaded.survey.boundaries, loaded.about(settings.outcome))
    return loaded.facts(settings.outcome).get("population"), []


def target(
    settings: GeoadditiveSettings, loaded: LoadedSurvey, populations: pd.Series | None
) -> tuple[Target | None, list[str]]:
    """What the areas should add up to, and notes."""
    return target_for(settings.benchmark, _overall(settings, loaded), loaded.about(settings.outcome), populations)


def threshold(settings: GeoadditiveSettings, loaded: LoadedSurvey) -> float | None:
    """The threshold asked for, or else the default for the survey's overall prevalence, if it has one."""
    overall = _overall(settings, loaded)
    if settings.threshold or overall is None:
        return settings.threshold
    return default_threshold(overall.estimate)


def _overall(settings: GeoadditiveSettings, loaded: LoadedSurvey) -> pd.Series | None:
    """The survey's overall prevalence, if the outcome is yes or no."""
    is_yes_or_no = settings.family == "binomial" and not settings.trials
    return overall_estimate(loaded.survey, settings.outcome) if is_yes_or_no else None


def check(settings: GeoadditiveSettings) -> list[str]:
    """Notes on the survey, the model's terms, the grid and the populations."""
    loaded = settings.load()
    require_locations(loaded.survey)
    if settings.input_dir:  # the formula is yet to be selected
        if settings.population_grid:
            settings.population_grid.read(loaded.survey)
        return list(loaded.survey.notes)

    survey, _ = add_indices(loaded.survey, settings.needed_indices())
    options = settings.options() | {"kernel": settings.kernel, "tau": settings.tau}
    del options["method"]  # nothing is fitted
    model = prepare(survey, settings.formula, **options)
    grid, map_formula = settings.grid(loaded)
    map_model = prepare(survey, map_formula, **options)
    on_grid = [*grid.notes, *map_model.grid_notes(grid)] if grid else []
    _, on_populations = settings.people(loaded)
    return [*survey.notes, *model.warnings, *on_grid, *on_populations]
