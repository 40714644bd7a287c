"""Drafting a survey from a table with a row for each area, as reports publish them."""

import pandas as pd

from prevatlas.data.boundaries import known_keys
from prevatlas.data.whom import is_everyone
from prevatlas.drafting.about import as_id, country_in, period, propose_country, year_in_name, years_in
from prevatlas.drafting.headers import best_for, has_role, numbers_in, one_of, vocabulary
from prevatlas.drafting.inputs import Source
from prevatlas.drafting.maps import ChosenMap, area_proposal, choose_map
from prevatlas.drafting.outcomes import count_columns, describe
from prevatlas.drafting.outline import Outline, Proposal, plain, question
from prevatlas.drafting.surveys import Analysis, DraftSurvey
from prevatlas.errors import count, some
from prevatlas.files.text import label, name_key

_FEW_NAMESAKES = 0.2
"""If a column varies within fewer areas than this, they are taken for areas that share a name."""
_IN_WORDS = {
    "std_error": "standard errors",
    "lower": "lower limits",
    "upper": "upper limits",
    "clusters": "numbers of clusters",
    "tested": "the number tested",
    "positive": "the number positive",
    "estimate": "estimates",
}
"""The roles, in the order in which they take their columns: ``prevalence_se`` is an error, and not an estimate."""


def propose_rates(table: pd.DataFrame, columns: list[str]) -> Outline:
    """Propose the role of each of these columns. It is empty if they show no estimates and no counts."""
    free = [name for name in columns if numbers_in(table, name) is not None]
    roles = {}
    for role, what in _IN_WORDS.items():
        fitting = count_columns(table[free], role) if role in ("tested", "positive") else free
        found = best_for(role, fitting)
        if found:
            roles[role] = one_of(found, what)
        free = [name for name in free if not has_role(name, role) or name not in fitting]
    if "estimate" not in roles and roles.keys() & {"std_error", "lower"}:
        asked = question(f"which column holds the estimates? It may be {some(free, 8)}.")
        roles["estimate"] = Proposal(free[0], "no other column is left for it") if len(free) == 1 else asked
    if "estimate" in roles:
        return {"estimate": roles["estimate"]} | roles
    return roles if {"tested", "positive"} <= roles.keys() else {}


def _of_survey(table: pd.DataFrame) -> Outline:
    return propose_rates(table, [name for name in table if not has_role(name, "antenatal")])


def is_area_table(table: pd.DataFrame, maps: list[Source]) -> bool:
    """Say whether a table with no positions has estimates by area, or counts in one row for each area and year."""
    rates = _of_survey(table)
    area, _ = area_proposal(table, maps)
    if rates.keys() & {"std_error", "lower"}:
        return True
    if not rates or not area:
        return False
    has_counts = {"tested", "positive"} <= rates.keys()
    return not has_counts or not table.duplicated([area.value, *best_for("year", table.columns)]).any()


def area_survey(source: Source, maps: list[Source]) -> DraftSurvey:
    """Draft the district estimates of a published table, or its trends if it has several years."""
    table = source.frame
    area, matching = area_proposal(table, maps)
    rates = _of_survey(table)
    outline = source.outline(f"its {count(len(table), 'row')} seem to be areas")
    outline |= {"area": area or question("which column names the areas?"), "survey": rates}
    antenatal = propose_rates(table, [name for name in table if has_role(name, "antenatal")])
    if antenatal:
        outline["anc"] = antenatal

    chosen_map = choose_map(maps, matching, table[area.value].dropna().unique() if area else ())
    country = propose_country([source, *([chosen_map.source] if chosen_map else [])])
    year = year_in_name(source)
    if area:
        year = _add_years(table, area.value, outline) or year
        rows = add_filters(table, [area.value, *filter(None, [plain(outline).get("year")])], outline)
        rows = _add_national(rows, area.value, chosen_map, country, outline)
        if chosen_map:
            chosen_map.add_aliases(rows, area.value, outline)

    measure = plain(rates).get("estimate") or plain(rates).get("positive")
    survey = {
        "id": as_id(source.path.stem, source.part),
        "country": country,
        **({} if "year" in outline else {"year": year}),
        **describe(measure),
        "area_table": outline,
        "boundaries": chosen_map.outline if chosen_map else question("which GIS file has the areas' polygons?"),
    }
    analyses = [Analysis("trends" if "year" in outline else "districts")]
    if antenatal and "year" not in outline:
        analyses.append(Analysis("joint-map"))
    return DraftSurvey(survey, analyses, chosen_map)


def _add_years(table: pd.DataFrame, area: str, outline: Outline) -> Proposal | None:
    """Name the column of dates if areas have several; or else propose the table's one year, if it gives it."""
    dated = best_for("year", table.columns) or best_for("date", table.columns)
    for name in dated:
        years = years_in(table[name])
        if years and table.groupby(area, observed=True)[name].nunique().max() > 1:
            outline["year"] = Proposal(name, f"areas have a row for each of {table[name].nunique()} dates")
            return None
        if years:
            return Proposal(period(years), f"from the column '{name}'")
    return None


def add_filters(table: pd.DataFrame, keys: list[str], outline: Outline) -> pd.DataFrame:
    """Add a filter for each column that tells apart rows with the same ``keys``. Gives the rows that may remain.

    A level such as "both" or "all ages" is proposed. Any other choice is a question.
    """
    keys = list(keys)
    levels = table.select_dtypes(exclude=["float", "geometry"]).nunique().sort_values(kind="stable")
    for name in levels.index.difference(keys, sort=False):
        is_count = has_role(name, "tested", "positive", "clusters", "population")
        varies = table.groupby(keys, observed=True)[name].nunique() > 1
        if is_count or varies.mean() < _FEW_NAMESAKES:
            continue
        values = list(map(label, table[name].dropna().unique()))
        whole = [value for value in values if is_everyone(value)]
        filters = outline.setdefault("filters", {})
        if whole:
            filters[name] = Proposal(whole[0], f"areas have a row for each of {some(values)}")
            table = table[table[name].astype(object).map(label) == whole[0]]
        else:
            filters[name] = question(f"which rows? Areas have several, such as {some(values, 8)}.")
            keys.append(name)
    return table


def _add_national(
    table: pd.DataFrame, area: str, chosen_map: ChosenMap | None, country: Proposal, outline: Outline
) -> pd.DataFrame:
    """Name the row of the whole country, if there is one. Gives the other rows.

    An area may have another country's name, as Nigeria's state of Niger does. So a row that is named after a country is
    proposed only if that is the survey's own, and is a question if the survey's is not known.
    """
    on_map = known_keys(chosen_map.boundaries) if chosen_map and chosen_map.boundaries else set()
    others = [name for name in map(label, table[area].dropna().unique()) if name_key(name) not in on_map]
    words = vocabulary()["national"].split()
    national = [name for name in others if name_key(name) in words or country_in(name) == country.value]
    named_after_countries = list(filter(country_in, others))
    if len(national) == 1:
        name = national[0]
        outline["national"] = Proposal(name, "this row seems to be the whole country's")
    elif not national and not country.is_on and len(named_after_countries) == 1:
        name = named_after_countries[0]
        outline["national"] = question(
            f"is '{name}' the whole country's row? Write its name, or null if it is an area."
        )
    else:
        return table
    return table[table[area].astype(object).map(label) != name]
