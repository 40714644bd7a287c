"""Loading and checking the direct estimates that the area model smooths, for one survey or for a trend."""

from dataclasses import replace
from typing import Any

import pandas as pd

from prevatlas.data.areas import AreaData
from prevatlas.data.dates import find_year
from prevatlas.data.rounds import survey_rounds
from prevatlas.errors import InputError, some
from prevatlas.methods.districts.towns import SAMPLE_SHARE, contradiction, unbalanced
from prevatlas.methods.joint.covariates import covariate_design
from prevatlas.notes import NoteKind, caution
from prevatlas.settings.districts import AreaModelSettings, DistrictInputs, DistrictSettings, TrendInputs, TrendSettings
from prevatlas.settings.load.direct_estimates import DirectEstimates, from_survey, from_table
from prevatlas.settings.load.earlier_runs import from_run, from_runs
from prevatlas.settings.load.survey import load_survey
from prevatlas.settings.totals import Target


def load_districts(settings: DistrictSettings) -> DistrictInputs:
    """All that the area model needs for one survey."""
    direct = _with_urban_shares(settings, _direct_estimates(settings))
    direct = direct.with_covariates(settings.covariate_table, settings.covariates)
    data, options, notes = _checked(settings, direct)
    populations, target, on_totals = direct.totals(settings.populations, settings.benchmark)
    return DistrictInputs(
        table=direct.marked(),
        boundaries=direct.boundaries,
        options=options,
        context=direct.context,
        notes=notes + on_totals,
        populations=populations,
        national=direct.national,
        target=target,
        threshold=settings.threshold or direct.default_threshold(data),
    )


def _direct_estimates(settings: DistrictSettings) -> DirectEstimates:
    """The estimates from the input run if there is one, else from the survey, else from the table."""
    if settings.filters and (settings.input_dir or not settings.data):
        raise InputError("'filters' picks a survey's people. Give them to the input run, or under 'area_table'.")
    if settings.input_dir:
        return from_run(settings.input_dir, settings)
    if settings.data:
        loaded = load_survey(
            settings.data, settings.boundaries, settings.filters, settings, outcomes=[settings.outcome]
        )
        return from_survey(loaded, settings.outcome)
    if not settings.area_table:
        raise InputError("District estimates need 'data', an 'area_table', or a non-response analysis as 'input'.")
    if settings.area_table.year:
        raise InputError("A table with a 'year' is for district_trends. Pick one year with 'filters' in its place.")
    return from_table(settings.area_table, settings.boundaries, settings)


def _with_urban_shares(settings: DistrictSettings, direct: DirectEstimates) -> DirectEstimates:
    """The estimates carried to each area's true share of people in towns, where that is known.

    The shares are those given, or else the population grid's, if it and the survey tell town from country alike.
    """
    if settings.urban_share:
        return direct.with_urban_shares(settings.urban_share.load(direct.boundaries))
    grid = settings.population_grid
    if not (grid and settings.data and SAMPLE_SHARE in direct.table) or grid.urban_share == "survey":
        return direct
    loaded = load_survey(settings.data, settings.boundaries, settings.filters, settings, outcomes=[settings.outcome])
    shares = grid.read(loaded.survey).urban_shares()
    if shares is None:
        return direct
    doubts = contradiction(direct.table, shares.reindex(direct.table.area))
    if doubts:
        note = caution(f"The population grid's urban shares are not used. {doubts[0].body}", NoteKind.GRID)
        return replace(direct, notes=(*direct.notes, note))
    return direct.with_urban_shares(shares)


def _checked(settings: AreaModelSettings, direct: DirectEstimates) -> tuple[AreaData, dict[str, Any], list[str]]:
    """Check the table as the fit will. Gives the checked data, the fit's options, and notes."""
    data = survey_rounds(direct.table, direct.boundaries, covariates=settings.covariates, **direct.columns)
    covariate_design(data, "continuous")  # refuses covariates that cannot be used
    options = settings.model_dump(include={"covariates", "likelihood", "sd_limit", "exceptions", "draws", "seed"})
    if settings.likelihood == "auto" and data.has_few_cases:
        options["likelihood"] = "binomial"
    return data, direct.columns | options, [*direct.notes, *data.notes, *unbalanced(direct.table)]


def load_trends(settings: TrendSettings) -> TrendInputs:
    """All that the area model needs for several surveys."""
    if settings.run_dirs:
        direct, surveys = from_runs(settings.run_dirs, settings)
    elif settings.area_table and settings.area_table.year:
        direct = from_table(settings.area_table, settings.boundaries, settings)
        direct = replace(direct, columns=direct.columns | {"year": settings.area_table.year})
        surveys = direct.by_year()
    else:
        raise InputError("Trends need several surveys of one country, or an 'area_table' that names its 'year'.")
    direct = direct.with_covariates(settings.covariate_table, settings.covariates)
    data, options, notes = _checked(settings, direct)
    years = list(data.rates)
    period = _period(settings, years)
    populations, targets, on_totals = _totals_by_year(settings, surveys, years)
    context = direct.context.model_copy(update={"year": " to ".join(period)})
    notes += on_totals
    return TrendInputs(direct.marked(), direct.boundaries, options, context, notes, populations, targets, period)


def _period(settings: TrendSettings, years: list[str]) -> tuple[str, str]:
    """The two surveys between which change is reported: by default the first and the last."""
    if len(years) < 2:
        raise InputError(f"A trend needs two surveys, but there is only {some(years)}. Use district_estimates.")
    start = find_year(settings.start or years[0], years)
    end = find_year(settings.end or years[-1], years)
    if years.index(start) >= years.index(end):
        raise InputError(f"'start' must be an earlier survey than 'end'. The surveys are {some(years, 12)}.")
    return start, end


def _totals_by_year(
    settings: TrendSettings, surveys: dict[str, DirectEstimates], years: list[str]
) -> tuple[dict[str, pd.Series], dict[str, Target], list[str]]:
    """Each survey's populations, what its areas should add up to, and notes. All years are benchmarked, or none."""
    official = {}
    if isinstance(settings.benchmark, dict):
        official = {find_year(year, years): figure for year, figure in settings.benchmark.items()}
    populations = {}
    targets = {}
    notes = []
    for year, direct in surveys.items():
        benchmark = official.get(year, bool(settings.benchmark))
        people, target, on_year = direct.totals(settings.populations, benchmark)
        if people is not None:
            populations[year] = people
        if target:
            targets[year] = target
        notes += on_year
    lacking = [year for year in years if year not in targets]
    if targets and lacking:
        text = f"No year is benchmarked, since {some(lacking)} cannot be: that would feign a change."
        notes.append(caution(text, NoteKind.MODEL))
        targets = {}
    return populations, targets, notes
