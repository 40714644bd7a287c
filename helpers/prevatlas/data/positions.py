"""Positions that are written as text: a GPS device's whole reading, or degrees, minutes and seconds."""

import re

import numpy as np
import pandas as pd

from prevatlas.errors import InputError, count
from prevatlas.files.columns import as_number, source_of
from prevatlas.files.numbers import in_ascii

_DECIMAL = r"-?\d+(?:\.\d+)?"
_GEOPOINT = re.compile(rf"\(?({_DECIMAL})[,;]? ?(?<![\d.])({_DECIMAL})(?: {_DECIMAL}){{0,2}}\)?")
_WKT = re.compile(rf"POINT ?Z? ?\( ?({_DECIMAL}) ({_DECIMAL})(?: {_DECIMAL})? ?\)", re.I)
_PART = r"(\d+(?:[.,]\d+)?)"
_SECONDS = rf"{_PART} ?(?:[\"″”]|['′’´]{{2}})?"
_MINUTES = rf"{_PART}(?:['′’´m: ] ?(?:{_SECONDS})?)?"
_ANGLE = re.compile(rf"([NSEWO-])? ?{_PART}(?:[°º˚d: ] ?(?:{_MINUTES})?)? ?([NSEWO])?")


def read_positions(frame: pd.DataFrame, x: str, y: str) -> tuple[np.ndarray, list[str]]:
    """Each row's x and y. There is a note if they were text, which is then longitude and latitude."""
    if x == y:
        return _from_one_column(frame, x)
    columns, notes = [], []
    for name, sides in ((x, "EWO"), (y, "NS")):
        values = frame[name].dropna()
        if (
            pd.api.types.is_numeric_dtype(values)
            or not values.astype(str).str.contains("[°º˚:NSEWO]$|[°º˚:]|^[NSEWO]").any()
        ):
            columns.append(as_number(frame, name))
            continue
        where = f"{source_of(frame)}, column '{name}'"
        columns.append(
            frame[name].astype(object).map({text: _angle(str(text), sides, where) for text in values.unique()})
        )
        notes.append(f"{where} is read as degrees, minutes and seconds.")
    return np.column_stack(columns).astype(float), notes


def _from_one_column(frame: pd.DataFrame, name: str) -> tuple[np.ndarray, list[str]]:
    values, found = frame[name], {}
    for text in values.dropna().unique():
        if point := _WKT.fullmatch(str(text)):
            found[text] = float(point[1]), float(point[2])
        elif point := _GEOPOINT.fullmatch(in_ascii(str(text))):
            found[text] = float(point[2]), float(point[1])
    if bad := int((values.notna() & ~values.isin(list(found))).sum()):
        raise InputError(
            f"{source_of(frame)}: the column '{name}' is given as both 'x' and 'y', but {count(bad, 'value')} cannot be"
            " read as 'latitude longitude', with any altitude and accuracy after. Name two columns, or correct them."
        )
    xy = np.array([found.get(text, (np.nan, np.nan)) for text in values])
    return xy, [f"{source_of(frame)}, column '{name}' is read as latitude, then longitude; or as a WKT point."]


def _angle(text: str, sides: str, where: str) -> float:
    """O is west, as in French, Portuguese and Spanish."""
    parts = _ANGLE.fullmatch(in_ascii(text).strip())
    degrees, minutes, seconds = (
        float((part or "0").replace(",", ".")) for part in (parts.groups()[1:4] if parts else "000")
    )
    if not parts or (parts[1] and parts[5]) or minutes >= 60 or seconds > 60:
        raise InputError(f"{where}: a value cannot be read as degrees, minutes and seconds. Write them as 34°15'10\"E.")
    side = parts[1] or parts[5] or sides[0]
    if side not in f"{sides}-":
        raise InputError(f"{where}: latitude and longitude look swapped. x is longitude and y is latitude.")
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if side in "SWO-" else 1)
