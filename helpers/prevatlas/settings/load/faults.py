"""Finding the rest of a run's faults, once its check has stopped at the first.

A reader stops at its first fault, since its later steps need the earlier ones. So here each part of the data is tried
by itself, with the same readers and therefore the same messages. A survey is built up one setting at a time: a setting
that fails is noted and left out, and the next one is tried without it.
"""

import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import pandas as pd

from prevatlas.data.antenatal import antenatal_by_area
from prevatlas.data.area_rows import by_area
from prevatlas.data.boundaries import Boundaries
from prevatlas.data.names import name_keys
from prevatlas.data.rates import rate_columns, read_rates
from prevatlas.data.subject import Context, Subject
from prevatlas.data.survey import Survey
from prevatlas.errors import InputError
from prevatlas.files.columns import as_number, find_column, match_column
from prevatlas.files.text import name_key
from prevatlas.methods.terms.formula import formula_of, parse_formula
from prevatlas.methods.terms.model_data import model_data, outcome_values
from prevatlas.resources import locate
from prevatlas.settings.base import Settings
from prevatlas.settings.load.survey import load_survey
from prevatlas.settings.sources import AreaTable, DataSource, TableSource

T = TypeVar("T")
Piece = dict[str, Any]
"""Some of the settings under ``data``, which stand or fall together."""

_TOGETHER = [
    ("counts",),
    ("weight",),
    ("stratum",),
    ("cluster",),
    ("x", "y", "crs", "coordinates", "location"),
    ("area",),
    ("replicate_weights",),
    ("public_sites",),
]
"""A table's settings, in an order in which each needs only those before it."""
_ONE_BY_ONE = ("recodes", "missing", "positive", "names", "filters")
"""The settings that have an entry for each of some columns."""


class _Faults:
    """The errors that a series of attempts has met."""

    def __init__(self) -> None:
        self.errors: list[InputError] = []

    def attempt(self, step: Callable[..., T], *arguments: Any, **options: Any) -> T | None:
        """Give what a step gives, or None if it meets bad input."""
        try:
            return step(*arguments, **options)
        except InputError as error:
            self.errors.append(error)
            return None


def faults_of(settings: Settings) -> list[InputError]:
    """List what is wrong with each part of a run's data. The same fault may come more than once."""
    faults = _Faults()
    for file in settings.files():
        faults.attempt(locate, file)
    with warnings.catch_warnings(action="ignore"):
        if getattr(settings, "data", None):
            survey = _survey(settings, faults)
            boundaries = survey.boundaries if survey else None
        elif getattr(settings, "area_table", None) and not getattr(settings, "input_dir", None):
            boundaries = _area_table(settings, faults)
        else:
            boundaries = None
        map_source = getattr(settings, "boundaries", None)
        if map_source and not boundaries:
            boundaries = faults.attempt(map_source.read)
        _tables_by_area(settings, boundaries, faults)
    return faults.errors


def _survey(settings: Any, faults: _Faults) -> Survey | None:
    """Try the survey, its map, its variables and its grid. Gives as much of the survey as can be made."""
    source, survey = _built_up(settings.data, settings.filters, faults)
    if survey is None:
        return None
    if settings.boundaries and (source.area or len(survey.locations)):
        survey = faults.attempt(_load, source, settings.boundaries) or survey
    lacks_areas = settings.boundaries and not survey.boundaries and not source.area
    for name, rule in (settings.data.filters | settings.filters).items():
        if name not in source.filters and not lacks_areas:
            survey = faults.attempt(survey.where, {name: rule}) or survey
    grid = getattr(settings, "population_grid", None)
    if grid and survey.boundaries:
        faults.attempt(grid.read, survey)
    has_failed_counts = settings.data.counts and not source.counts
    if not has_failed_counts:  # or else the outcome is still a count
        elsewhere = [*getattr(settings, "indices", ()), *(grid.covariates if grid else ())]
        _variables(settings, survey, elsewhere, faults)
    return survey


def _load(source: DataSource, boundaries: Any = None) -> Survey:
    return load_survey(source, boundaries, {}, Context()).survey


def _built_up(data: DataSource, filters: dict[str, Any], faults: _Faults) -> tuple[DataSource, Survey | None]:
    """Give the settings of ``data`` that can be used together, and the survey that they make."""
    stated = {name: getattr(data, name) for name in data.model_fields_set}
    stated["filters"] = data.filters | filters
    pieces = list(_pieces(stated, is_table=bool(data.table)))
    later = {name for piece in pieces for name in piece}
    kept = {name: value for name, value in stated.items() if name not in later}
    if data.table:
        kept |= {"x": "", "y": "", "table": _with_usable_filters(data.table, faults)}
    source = DataSource.model_construct(**kept)
    survey = faults.attempt(_load, source)
    for piece in pieces if survey else ():
        wider = source.model_copy(update={name: _joined(getattr(source, name), part) for name, part in piece.items()})
        # A filter may be on the areas of the map. So one that fails is not noted yet, but tried again with the map.
        attempted = (_Faults() if "filters" in piece else faults).attempt(_load, wider)
        if attempted:
            source = wider
            survey = attempted
    return source, survey


def _pieces(stated: Piece, is_table: bool) -> Iterator[Piece]:
    """Divide the settings that were stated into those that can be tried one after another."""
    for name in ("join", "variables"):
        for entry in stated.get(name, ()):
            yield {name: [entry]}
    for name in _ONE_BY_ONE:
        for column, entry in stated.get(name, {}).items():
            yield {name: {column: entry}}
    for names in _TOGETHER if is_table else ():
        piece = {name: value for name, value in ({"x": "x", "y": "y"} | stated).items() if name in names}
        if piece:
            yield piece


def _joined(so_far: Any, part: Any) -> Any:
    """Add one more entry to a setting that is a list or a mapping. Any other setting is replaced."""
    if isinstance(so_far, dict):
        return so_far | part
    return so_far + part if isinstance(so_far, list) else part


def _with_usable_filters(table: TableSource, faults: _Faults) -> Any:
    """A table's settings, with only those of its filters that can be applied."""
    usable = table.model_copy(update={"filters": {}})
    for name, rule in table.filters.items():
        narrower = usable.model_copy(update={"filters": usable.filters | {name: rule}})
        if faults.attempt(narrower.read) is not None:
            usable = narrower
    return usable


def _variables(settings: Any, survey: Survey, elsewhere: list[str], faults: _Faults) -> None:
    """Try each outcome, and each variable by itself. Those that come from ``elsewhere`` need not be in the survey."""
    optional = settings.optional() if hasattr(settings, "optional") else frozenset()
    may_lack = {name for name in (*optional, *elsewhere) if not faults.attempt(match_column, survey.frame, name)}
    for name in getattr(settings, "variables", None) or ():
        faults.attempt(survey.column, name)
    is_yes_or_no = getattr(settings, "family", "binomial") == "binomial" and not getattr(settings, "trials", None)
    is_yes_or_no = is_yes_or_no and "probit" in getattr(settings, "methods", ["probit"])
    for text in _formulas(settings):
        formula = faults.attempt(parse_formula, text, survey.frame.columns)
        if formula is None or formula.outcome in may_lack:
            continue
        outcome = faults.attempt(outcome_values, survey, formula.outcome, is_yes_or_no)
        for name in formula.columns:
            if name in may_lack or name in optional:
                continue
            is_there = faults.attempt(survey.column, name) is not None
            if is_there and outcome is not None:
                alone = formula.without(set(formula.columns) - {name})
                faults.attempt(model_data, survey, alone, binary=is_yes_or_no)


def _formulas(settings: Any) -> list[str]:
    """The models that a notebook's parameters describe. An outcome by itself is a model with no terms."""
    if getattr(settings, "input_dir", None):  # the input run decides
        return []
    written = [getattr(settings, name) for name in ("formula", "consent", "status") if hasattr(settings, name)]
    if written:
        return written
    if hasattr(settings, "outcomes"):
        return [formula_of(outcome, settings.covariates) for outcome in settings.outcomes]
    return [formula_of(settings.outcome, getattr(settings, "candidates", []))]


def _area_table(settings: Any, faults: _Faults) -> Boundaries | None:
    """Try a table of estimates: its filters, its columns, and its names. Gives its map."""
    source: AreaTable = _with_usable_filters(settings.area_table, faults)
    table = faults.attempt(source.read)
    if table is None or source.filters != settings.area_table.filters:  # other rows' faults would mislead
        return None
    names = faults.attempt(_area_names, table, source)
    if names is None:
        return None
    table = table.loc[names.index]
    for columns in (source.survey, source.anc) if hasattr(settings, "priors") else (source.survey,):
        _rates(table.set_axis(names.to_numpy()), columns, source, faults)
    boundaries = faults.attempt(settings.boundaries.read, names) if settings.boundaries else None
    if boundaries:
        boundaries = boundaries.merged_for(names)
        faults.attempt(boundaries.match_rows, table, source.area, unique=False)
    return boundaries


def _area_names(table: pd.DataFrame, source: AreaTable) -> pd.Series:
    """The names in a table's rows of areas."""
    names = table[find_column(table, source.area)].dropna().astype(str)
    return names[name_keys(names) != name_key(source.national)] if source.national else names


def _rates(table: pd.DataFrame, columns: str | dict[str, str], source: AreaTable, faults: _Faults) -> None:
    """Try each of a source's columns, and then what they say together."""
    names = list(columns.values()) if isinstance(columns, dict) else []
    if not names:
        names = list((faults.attempt(rate_columns, table, columns) or {}).values())
    read = [faults.attempt(as_number, table, name, unit="%") for name in names]
    if names and not source.year and all(each is not None for each in read):
        faults.attempt(read_rates, table, columns, source.scale)


def _tables_by_area(settings: Any, boundaries: Boundaries | None, faults: _Faults) -> None:
    """Try the other tables that have a row for each area. Without a map, they can only be read."""
    for name in ("populations", "antenatal", "urban_share", "covariate_table"):
        source: Any = getattr(settings, name, None)
        table = faults.attempt(source.read) if source else None
        if table is None or boundaries is None:
            continue
        if name == "populations":
            faults.attempt(source.load, boundaries, Subject())
        elif name == "antenatal":
            options = source.model_dump(include={"area", "columns", "scale"})
            faults.attempt(antenatal_by_area, table, boundaries, **options)
        elif name == "urban_share":
            faults.attempt(source.load, boundaries)
        else:
            faults.attempt(by_area, table, source.area, boundaries)
