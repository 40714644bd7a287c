"""R's data files: data frames, and ``sf`` and ``sp`` objects.

``rparser.py`` parses a file into a tree, ``robjects.py`` reads the tree's objects, and ``rshapes.py`` their shapes.
This module finds the table among them, and gives its columns the types that the other readers give.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from prevatlas.errors import InputError, some, suggest
from prevatlas.files.headers import distinct_names
from prevatlas.files.labelled import ValueLabels
from prevatlas.files.robjects import RObject
from prevatlas.files.rshapes import SP_CLASSES, sf_shapes, sp_shapes

R_FILES = (".rds", ".rda", ".rdata")
_VECTORS = ("LGL", "INT", "REAL", "STR")  # R's types for logicals, integers, floats and text


def read_r(file: Path, name: str | None, encoding: str | None) -> tuple[pd.DataFrame, ValueLabels]:
    """The table called ``name``, or the only one, and its value labels. A table of points keeps their positions."""
    frame, labels, shapes = _read(file, name, encoding, "sheet")
    if shapes is not None and (shapes.dropna().geom_type == "Point").all():
        frame = _with_shapes(frame, shapes)
    return frame, labels


def read_r_map(file: Path, name: str | None, encoding: str | None) -> gpd.GeoDataFrame:
    """The ``sf`` or ``sp`` object called ``name``, or the only one."""
    frame, _, shapes = _read(file, name, encoding, "layer")
    if shapes is None:
        raise InputError(f"{file.name} holds a table with no shapes. Give an sf or sp object, or a GeoPackage.")
    for column in frame.select_dtypes("category"):
        frame[column] = frame[column].astype("str")
    return _with_shapes(frame, shapes)


def table_names(file: Path) -> list[str]:
    """The names of the tables and maps in a file; or else of those inside its lists."""
    objects = _objects_in(file, None)
    return [name for name, value in objects.items() if _is_table(value)] or list(_tables_in_lists(objects))


def _with_shapes(frame: pd.DataFrame, shapes: gpd.GeoSeries) -> gpd.GeoDataFrame:
    result = gpd.GeoDataFrame(frame, geometry=shapes)
    result.attrs = frame.attrs
    return result


def _read(
    file: Path, name: str | None, encoding: str | None, setting: str
) -> tuple[pd.DataFrame, ValueLabels, gpd.GeoSeries | None]:
    """A table, its value labels, and its shapes if it has any. Errors name the ``setting`` that chooses a table."""
    chosen = _chosen_table(file, name, encoding, setting)
    shapes = None
    if set(chosen.classes) & set(SP_CLASSES):
        shapes = sp_shapes(chosen)
        chosen = chosen.attributes["data"]
    names, repeat_notes = distinct_names([text or "" for text in chosen.attribute_texts("names")], file.name)
    columns = _row_names(chosen)
    labels = {}
    nested = []
    for column_name, column in zip(names, chosen.members(), strict=True):
        if "sfc" in column.classes and shapes is None:
            shapes = sf_shapes(column)
        elif column.type not in _VECTORS or _width(column) > 1:
            nested.append(column_name)
        else:
            columns[column_name] = _column(column)
            if "labels" in column.attributes:
                labels[column_name] = _value_labels(column.attributes["labels"])
    frame = pd.DataFrame(columns)
    frame.attrs["notes"] = [*chosen.notes, *repeat_notes]
    if nested:
        frame.attrs["notes"].append(f"{file.name}: skipped the list columns {some(nested)}.")
    return frame, labels, shapes


def _objects_in(file: Path, encoding: str | None) -> dict[str, RObject]:
    """A file's objects by name: those of a workspace or a list, or else the only one, under the file's name."""
    from prevatlas.files.rparser import parse_r_file

    try:
        tree = parse_r_file(file)
    except (NotImplementedError, RecursionError, KeyError, ValueError) as error:
        raise InputError(
            f"{file.name} is no R file, or holds something unreadable. In R, save the table alone with saveRDS."
        ) from error
    content = RObject(tree, file.name, encoding, [])
    if content.type == "LIST":
        return content.pairs()
    if content.type == "VEC" and not _is_table(content):
        return content.named_members()
    return {file.stem: content}


def _chosen_table(file: Path, name: str | None, encoding: str | None, setting: str) -> RObject:
    """The table called ``name``, or the only one."""
    objects = _objects_in(file, encoding)
    tables = {key: value for key, value in objects.items() if _is_table(value)}
    if not tables or (name and name not in tables):
        tables |= _tables_in_lists(objects)
    if not tables:
        raise InputError(f"{file.name} holds no data frame. Save one with saveRDS.")
    if name is None and len(tables) > 1:
        raise InputError(f"{file.name} holds the tables {some(tables, 12)}. Choose one with '{setting}'.")
    if name is not None and name not in tables:
        raise InputError(f"{file.name} has no table '{name}'. {suggest(name, tables)}")
    return tables[name or next(iter(tables))]


def _tables_in_lists(objects: dict[str, RObject]) -> dict[str, RObject]:
    """The tables inside lists, named as in R: ``list$table``. Packages often keep a table and its map in one list."""
    tables = {}
    for list_name, thing in objects.items():
        if thing.type == "VEC" and not thing.classes:
            for name, member in thing.named_members().items():
                if _is_table(member):
                    tables[f"{list_name}${name}"] = member
    return tables


def _is_table(thing: RObject) -> bool:
    return thing.type in ("VEC", "S4") and bool(set(thing.classes) & {"data.frame", *SP_CLASSES})


def _width(column: RObject) -> int:
    """How many values a column has in each row. In R, a column may be a matrix."""
    shape = column.attributes.get("dim")
    return 1 if shape is None else int(shape.numbers()[1:].prod())


def _row_names(table: RObject) -> dict[str, pd.Series]:
    """A column of the rows' names, unless they are only numbers."""
    names = pd.Series(table.attribute_texts("row.names"), dtype="str")
    return {} if names.str.isdigit().all() else {"row_name": names}


def _column(column: RObject) -> pd.Series:
    """One column, in the types that the other readers give."""
    classes = column.classes
    if column.type == "STR":
        return _without_user_missing(pd.Series(column.texts(), dtype="str"), column)
    if "integer64" in classes:
        return _long_integers(column.whole_numbers_of_64_bits())
    values = pd.Series(column.numbers().ravel())
    if "factor" in classes:
        levels = column.attribute_texts("levels")
        named = values.map(dict(enumerate(levels, 1))).astype("str")
        distinct_levels = pd.Index(levels, dtype="str").dropna().unique()
        return named.astype(pd.CategoricalDtype(distinct_levels))
    if "Date" in classes:
        return pd.to_datetime(values, unit="D", errors="coerce")
    if "POSIXct" in classes:
        return _clock_times(values, column)
    values = _without_user_missing(values, column)
    return values.astype(np.int64) if column.type != "REAL" and values.notna().all() else values


def _long_integers(values: np.ndarray) -> pd.Series:
    """Integers of 64 bits, of which the lowest means NA. Those too long for a float are ids, and become text."""
    known = values != np.iinfo(np.int64).min
    if (np.abs(values[known]) >= 2**53).any():
        return pd.Series(values).astype("str").where(known)
    return pd.Series(values).where(known)


def _clock_times(seconds: pd.Series, column: RObject) -> pd.Series:
    """The times as R shows them: in the column's own zone, or in UTC if it names none."""
    times = pd.to_datetime(seconds, unit="s", errors="coerce", utc=True)
    zone = next(iter(column.attribute_texts("tzone")), None)
    with suppress(KeyError, ValueError):  # a zone that only R knows
        times = times.dt.tz_convert(zone or "UTC")
    return times.dt.tz_localize(None)


def _without_user_missing(values: pd.Series, column: RObject) -> pd.Series:
    """Blank the codes that SPSS declared as missing, which haven keeps."""
    attributes = column.attributes
    if "na_values" in attributes:
        values = values.mask(values.isin(_vector(attributes["na_values"])))
    if "na_range" in attributes:
        values = values.mask(values.between(*attributes["na_range"].numbers()))
    return values


def _vector(thing: RObject) -> list[Any]:
    return thing.texts() if thing.type == "STR" else thing.numbers().tolist()


def _value_labels(labels: RObject) -> dict[Any, str]:
    """The labels by code, as R's package haven stores them."""
    if labels.type not in _VECTORS:
        return {}
    return dict(zip(_vector(labels), labels.attribute_texts("names"), strict=False))
