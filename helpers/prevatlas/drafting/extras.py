"""Proposing what goes with a survey: populations by area, antenatal results, and a grid of where people live."""

import re

from prevatlas.drafting.headers import best_for, has_role, numbers_in, one_of
from prevatlas.drafting.inputs import Source
from prevatlas.drafting.maps import area_proposal
from prevatlas.drafting.of_areas import add_filters, propose_rates
from prevatlas.drafting.outline import Outline, Proposal, option, question
from prevatlas.drafting.positions import propose_positions
from prevatlas.drafting.surveys import Analysis, DraftSurvey
from prevatlas.files.text import name_words

_POPULATION_IN_NAME = re.compile(r"pop|ppp|hrsl|landscan|people|habitant")


def population_columns(source: Source) -> list[str]:
    """List a table's columns that seem to count a population."""
    table = source.frame
    numeric = [name for name in table if numbers_in(table, name) is not None]
    found = best_for("population", numeric)
    return [name for name in found if not has_role(name, "density")] or found


def is_antenatal(source: Source) -> bool:
    """Say whether a table's name suggests results from antenatal clinics."""
    return has_role(f"{source.path.stem} {source.part or ''}", "antenatal")


def _by_area(source: Source, reason: str, survey: DraftSurvey) -> Outline:
    """Name a table and its column of areas. Add aliases for its names to the survey's map."""
    assert survey.map
    area, _ = area_proposal(source.frame, [survey.map.source])
    outline = source.outline(reason) | {"area": area or question("which column names the areas?")}
    if area:
        survey.map.add_aliases(source.frame, area.value, outline)
    return outline


def add_populations(survey: DraftSurvey, source: Source) -> None:
    """Give a survey a table of populations. Whom they count decides every total, and no header tells it."""
    outline = _by_area(source, "it has a population for each area", survey)
    columns = population_columns(source)
    if "indicators" in survey.outline:
        asked = "which column counts the people of each indicator? As in {dpt3: COLUMN}; or remove 'populations'."
        outline["count"] = question(asked)
    else:
        outline["count"] = one_of(columns, "the population")
        outline["whom"] = question(
            "whom do they count? As in {age: 15-49}, or null for just the kind of people surveyed."
        )
    if not outline["area"].is_question:
        add_filters(source.frame, [outline["area"].value], outline)
    parts = [name for name, rule in outline.get("filters", {}).items() if rule.is_question]
    if parts:
        outline["sum_over"] = option(parts, "keep only those whose rows are to be added up, such as sex and age")
    survey.outline["populations"] = outline


def add_antenatal(survey: DraftSurvey, source: Source) -> None:
    """Give an HIV survey its clinics' results, and the joint map that they allow."""
    outline = _by_area(source, "its name suggests antenatal clinics", survey)
    rates = propose_rates(source.frame, list(source.frame))
    outline["columns"] = rates or question("which columns? As in {tested: COLUMN, positive: COLUMN}.")
    survey.outline["antenatal"] = outline
    survey.analyses.append(Analysis("corrected-map"))


def grid_of_cells(source: Source, survey: DraftSurvey) -> Outline:
    """Propose a table of cells as the population grid."""
    assert survey.map
    outline = source.outline("it has positions and a population, but no results")
    outline["people"] = one_of(population_columns(source), "the population")
    return outline | propose_positions(source.frame, survey.map.boundaries)


def grid_of_rasters(rasters: list[Source], grid: Outline | None) -> Outline:
    """Propose a GeoTIFF as the population grid, unless there is a ``grid`` already, and the rest as covariates."""
    layers = list(rasters)
    if grid is None:
        named = [each for each in rasters if _POPULATION_IN_NAME.search(each.path.stem.lower())]
        if len(named) != 1:
            files = ", ".join(each.written for each in rasters)
            return {
                "file": question(f"which GeoTIFF holds the population? There are {files}. If none, remove the grid.")
            }
        layers.remove(named[0])
        grid = named[0].outline("its name suggests a population")
        if has_role(named[0].path.stem, "density"):
            grid["density"] = Proposal(True, "its name suggests people per km²")
        else:
            grid["density"] = Proposal(False, "true for people per km²; only shares within an area are used")
    for layer in layers:
        name = "_".join(name_words(layer.path.stem))
        name = name if name[:1].isalpha() else f"layer_{name}"
        grid.setdefault("covariates", {})[name] = Proposal(layer.written, "another GeoTIFF, for the map to lean on")
    return grid
