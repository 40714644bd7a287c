"""Reading positions that are written as text: a GPS device's whole reading, or degrees, minutes and seconds."""

import re

import numpy as np
import pandas as pd

from prevatlas.errors import InputError, count
from prevatlas.files.columns import as_number, source_of
from prevatlas.files.numbers import in_ascii

_DECIMAL = r"-?\d+(?:\.\d+)?"
_GEOPOINT = re.compile(rf"\(?(?P<y>{_DECIMAL})[,;]? ?(?<![\d.])(?P<x>{_DECIMAL})(?: {_DECIMAL}){{0,2}}\)?")
"""Latitude and longitude, then perhaps altitude and accuracy: ``-13.5 33.2 1100 5``."""
_WKT = re.compile(rf"POINT ?Z? ?\( ?(?P<x>{_DECIMAL}) (?P<y>{_DECIMAL})(?: {_DECIMAL})? ?\)", re.I)
"""Longitude and latitude, as a GIS writes them: ``POINT (33.2 -13.5)``."""

_NUMBER = r"(\d+(?:[.,]\d+)?)"
_SECONDS = rf"{_NUMBER} ?(?:[\"″”]|['′’´]{{2}})?"
_MINUTES = rf"{_NUMBER}(?:['′’´m: ] ?(?:{_SECONDS})?)?"
_ANGLE = re.compile(rf"([NSEWO-])? ?{_NUMBER}(?:[°º˚d: ] ?(?:{_MINUTES})?)? ?([NSEWO])?")
"""Degrees, minutes and seconds, with the side before or after. O is west, as in French, Portuguese and Spanish."""
_SIGN_OF_ANGLE = "[°º˚:]|^[NSEWO]|[NSEWO]$"


def read_positions(frame: pd.DataFrame, x: str, y: str) -> tuple[np.ndarray, list[str]]:
    """Give each row's x and y, and notes. There is a note only if they were text, and so longitude and latitude."""
    if x == y:
        return _from_one_column(frame, x)
    columns = []
    notes = []
    for name, sides in ((x, "EWO"), (y, "NS")):
        values = frame[name].dropna()
        is_text = not pd.api.types.is_numeric_dtype(values)
        if is_text and values.astype(str).str.contains(_SIGN_OF_ANGLE).any():
            where = f"{source_of(frame)}, column '{name}'"
            angles = {text: _angle(str(text), sides, where) for text in values.unique()}
            columns.append(frame[name].astype(object).map(angles))
            notes.append(f"{where} is read as degrees, minutes and seconds.")
        else:
            columns.append(as_number(frame, name))
    return np.column_stack(columns).astype(float), notes


def _from_one_column(frame: pd.DataFrame, name: str) -> tuple[np.ndarray, list[str]]:
    values = frame[name]
    points = {}
    for text in values.dropna().unique():
        point = _WKT.fullmatch(str(text)) or _GEOPOINT.fullmatch(in_ascii(str(text)))
        if point:
            points[text] = (float(point["x"]), float(point["y"]))
    unread = (values.notna() & ~values.isin(list(points))).sum()
    if unread:
        raise InputError(
            f"{source_of(frame)}: the column '{name}' is given as both 'x' and 'y', but {count(unread, 'value')} cannot"
            " be read as 'latitude longitude', with any altitude and accuracy after. Name two columns, or correct them."
        )
    xy = np.array([points.get(text, (np.nan, np.nan)) for text in values])
    return xy, [f"{source_of(frame)}, column '{name}' is read as latitude, then longitude; or as a WKT point."]


def _angle(text: str, sides: str, where: str) -> float:
    """Read degrees, minutes and seconds as decimal degrees. ``sides`` are the letters that this axis allows."""
    unreadable = f"{where}: a value cannot be read as degrees, minutes and seconds. Write them as 34°15'10\"E."
    parts = _ANGLE.fullmatch(in_ascii(text).strip())
    if not parts:
        raise InputError(unreadable)
    side_before, *numbers, side_after = parts.groups(default="")
    degrees, minutes, seconds = (float(number.replace(",", ".") or 0) for number in numbers)
    if (side_before and side_after) or minutes >= 60 or seconds > 60:
        raise InputError(unreadable)
    side = side_before or side_after or sides[0]
    if side not in f"{sides}-":
        raise InputError(f"{where}: latitude and longitude look swapped. x is longitude and y is latitude.")
    angle = degrees + minutes / 60 + seconds / 3600
    return -angle if side in "SWO-" else angle
