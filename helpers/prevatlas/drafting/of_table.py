"""Drafting a survey from a table with a row for each site, or for each person."""

import geopandas as gpd
import pandas as pd

from prevatlas.drafting.about import as_id, period, propose_country, year_in_name, years_in
from prevatlas.drafting.covariates import as_term, choose_covariates
from prevatlas.drafting.design import propose_design
from prevatlas.drafting.headers import best_for, has_role, numbers_in
from prevatlas.drafting.inputs import Source
from prevatlas.drafting.maps import ChosenMap, area_proposal, choose_map
from prevatlas.drafting.outcomes import Outcome, describe
from prevatlas.drafting.outline import Outline, Proposal, option, plain, question
from prevatlas.drafting.positions import has_positions, maps_around, propose_positions
from prevatlas.drafting.surveys import Analysis, DraftSurvey
from prevatlas.errors import count, some
from prevatlas.files.columns import match_column, yes_or_no
from prevatlas.methods.terms.formula import formula_of


def table_survey(source: Source, outcome: Outcome, maps: list[Source], places: list[Source]) -> DraftSurvey:
    """Draft the survey of one outcome. ``places`` are other tables, which may have its clusters' positions."""
    table = source.frame
    is_counts = "counts" in plain(outcome.settings)
    rows = count(len(table), "row")
    data: Outline = {"table": source.outline(f"its {rows} seem to be {'sites' if is_counts else 'people'}")}
    chosen_map, where = _where(source, maps, places, is_counts)
    data |= where | outcome.settings
    year, filters = _one_survey(source)
    if filters:
        data["filters"] = data.get("filters", {}) | filters
    about = describe(outcome.name)
    if outcome.name:
        data["labels"] = {outcome.name: Proposal(_label(about), "what tables call the outcome")}
    is_placed = "x" in data or "coordinates" in data or isinstance(table, gpd.GeoDataFrame)
    if is_placed:
        data["public_sites"] = option(True, "if the positions are public, as those of schools are: maps then show them")

    country = propose_country([source, *([chosen_map.source] if chosen_map else [])])
    outline = {"id": as_id(source.path.stem, source.part), "country": country, "year": year, **about, "data": data}
    if chosen_map:
        outline["boundaries"] = chosen_map.outline
    shares = _shares(table, outcome)
    if shares is None:  # any column might be the outcome, or be made from it
        covariates: list[str] = []
        remarks = [f"No covariates are proposed for {source.title}, since its outcome is not known."]
    else:
        covariates, passed_over = choose_covariates(table, _used_columns(data, outcome), shares)
        remarks = _on_columns(source, passed_over)
    analyses = _analyses(table, outcome, covariates, is_placed, chosen_map is not None)
    return DraftSurvey(outline, analyses, chosen_map, remarks)


def _label(about: Outline) -> str:
    """Name the outcome after the indicator: "Malaria" for "Malaria prevalence"."""
    name, _, kind = about["indicator"].value.rpartition(" ")
    return name or ("Covered" if kind == "Coverage" else "Positive")


def _where(
    source: Source, maps: list[Source], places: list[Source], is_counts: bool
) -> tuple[ChosenMap | None, Outline]:
    """Propose the map, and the settings that say where people are and how they were sampled.

    People are placed by their positions if they have any, since names are often spelt otherwise on the map.
    """
    table = source.frame
    area, matching = area_proposal(table, maps)
    has_own = has_positions(table)
    separate = None if has_own else _separate_positions(table, places)
    by_name = area and not has_own and not separate
    names = table[area.value].dropna().unique() if area and by_name else ()
    chosen_map = choose_map(maps_around(table, maps), matching if by_name else None, names)
    boundaries = chosen_map.boundaries if chosen_map else None

    found = propose_positions(separate[0].frame if separate else table, boundaries)
    place = [] if separate else [axis for axis in map(plain(found).get, "xy") if axis]
    if isinstance(table, gpd.GeoDataFrame):
        place = [table.geometry.name]
    found |= propose_design(table, list(dict.fromkeys(place)), is_counts)
    if separate:
        other, key = separate
        found["coordinates"] = other.outline("it has positions, which the table lacks")
        role = "cluster" if found["cluster"].value in (key, None) else "location"
        found[role] = Proposal(key, f"both tables have it, and it has one row in {other.title}")
    if area and (by_name or not chosen_map):
        found["area"] = area
        if chosen_map:
            chosen_map.add_aliases(table, area.value, found)
    elif chosen_map and not (place or separate or "x" in found):
        found["area"] = question("which column names the areas of the map? No position was found to place people by.")
    return chosen_map, found


def _separate_positions(table: pd.DataFrame, places: list[Source]) -> tuple[Source, str] | None:
    """Find another table that has a position for each of this one's clusters, and the column that they share."""
    for other in places:
        for name in table:
            theirs = match_column(other.frame, name) if has_role(name, "cluster", "site") else None
            if theirs and other.frame[theirs].is_unique:
                return other, name
    return None


def _one_survey(source: Source) -> tuple[Proposal, Outline]:
    """Propose the year. Ask which rows to take if the table holds several surveys, or totals beside their parts."""
    table = source.frame
    year = year_in_name(source)
    filters = {}
    for name in best_for("year", table.columns)[:1]:
        years = years_in(table[name])
        if years and years[-1] - years[0] <= 1:
            year = Proposal(period(years), f"from the column '{name}'")
        elif years:
            year = option("YEAR", "for the titles; a filter on one year gives it")
            span = f"{{min: {years[0]}, max: {years[-1]}}}"
            filters[name] = question(f"which year? There are {some(years, 12)}. To pool them all, write {span}.")
    for name in best_for("country", table.columns)[:1]:
        if table[name].nunique() > 1:
            filters[name] = question(f"which country? There are {some(table[name].dropna().unique(), 12)}.")
    return year, filters


def _used_columns(data: Outline, outcome: Outcome) -> set[str]:
    values = plain(data)
    roles = [values.get(role) for role in ("x", "y", "cluster", "stratum", "weight", "area", "location")]
    return {name for name in (*roles, outcome.name, *values.get("counts", {}).values()) if name}


def _shares(table: pd.DataFrame, outcome: Outcome) -> pd.Series | None:
    """Give each row's result, or its share of positives, if the outcome is known."""
    if not outcome.name:
        return None
    counts = plain(outcome.settings).get("counts")
    if counts is None:
        values = table[outcome.name]
        results = values.astype(object).map(yes_or_no, na_action="ignore").astype(float)
        return results if results.nunique() == 2 else values.astype("category").cat.codes.astype(float)
    positive = numbers_in(table, outcome.name)
    tested = numbers_in(table, counts["tested"]) if "tested" in counts else None
    return None if positive is None or tested is None else positive / tested


def _analyses(
    table: pd.DataFrame, outcome: Outcome, covariates: list[str], is_placed: bool, has_map: bool
) -> list[Analysis]:
    """List the analyses that the survey allows, with their parameters."""
    column = outcome.column
    variables = Proposal(covariates, "the columns that may explain it")
    terms = [as_term(table, name) for name in covariates]
    listed = Proposal(terms, "" if terms == covariates else "C() marks numbers that may be codes")
    analyses = [Analysis("overview", {"outcome": column, "variables": variables})]
    if has_map:
        analyses.append(Analysis("districts", {"outcome": column}))
    if is_placed:
        formula = Proposal(str(formula_of(outcome.name or "OUTCOME", terms, covariates)))
        if not outcome.name:
            formula = question(f"what is the model? Put the outcome into: {formula.value}")
        analyses.append(Analysis("geoadditive", {"formula": formula}))
        analyses.append(Analysis("spatial-lag", {"outcomes": column, "covariates": listed, "by": None}))
    if covariates:
        analyses.append(Analysis("risk-factors", {"outcome": column, "candidates": listed}))
    return analyses


def _on_columns(source: Source, passed_over: dict[str, str]) -> list[str]:
    """Say which columns are not used, and why."""
    by_reason: dict[str, list[str]] = {}
    for name, reason in passed_over.items():
        by_reason.setdefault(reason, []).append(name)
    parts = [f"{some(names, 8)} ({reason})" for reason, names in by_reason.items()]
    return [f"Columns of {source.title} that are not used: {'; '.join(parts)}."] if parts else []
