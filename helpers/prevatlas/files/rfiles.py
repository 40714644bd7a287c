"""R's data files."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from prevatlas.errors import InputError, some, suggest
from prevatlas.files.labelled import ValueLabels

R_FILES = (".rds", ".rda", ".rdata")


def read_r(file: Path, name: str | None, encoding: str | None) -> tuple[pd.DataFrame, ValueLabels]:
    """The data frame called ``name``, or the only one, with the value labels that haven left on it."""
    import rdata

    labelled: list[tuple[np.ndarray, dict]] = []

    def keep_labels(values: Any, attributes: Mapping[str, Any]) -> Any:
        codes: Any = attributes.get("labels")
        if hasattr(codes, "coords"):
            names = map(str, codes.coords[codes.dims[0]].to_numpy())
            labelled.append((values, dict(zip(codes.to_numpy().tolist(), names, strict=True))))
        return values

    def table(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> pd.DataFrame:
        flat = {
            str(key): values
            for key, values in columns.items()
            if not isinstance(values, list | dict | pd.DataFrame) and values.ndim == 1
        }
        frame = rdata.conversion.dataframe_constructor(flat, attributes)
        frame.attrs["labels"] = {key: found for key, values in flat.items() for own, found in labelled if own is values}
        frame.attrs["nested"] = [str(key) for key in columns if key not in flat]
        return frame

    constructors = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": table,
        "haven_labelled": keep_labels,
        "Date": lambda days, _: pd.to_datetime(np.ma.filled(days.astype(float), np.nan), unit="D", errors="coerce"),
    }
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Missing constructor|Wrong extension|Unknown file type"
        )  # tibbles and the like
        parsed = rdata.parser.parse_file(file)
        content = rdata.conversion.convert(parsed, constructors, default_encoding=encoding or "utf-8")
    objects = content if isinstance(content, Mapping) else {file.stem: content}
    tables = {str(key): value for key, value in objects.items() if isinstance(value, pd.DataFrame)}
    if not tables:
        raise InputError(f"{file.name} holds no data frame. Save one with saveRDS.")
    if name is None and len(tables) > 1:
        raise InputError(f"{file.name} holds the tables {some(tables, 12)}. Choose one with 'sheet'.")
    if name is not None and name not in tables:
        raise InputError(f"{file.name} has no table '{name}'. {suggest(name, tables)}")
    found = tables[name or next(iter(tables))]
    named_rows = not pd.api.types.is_integer_dtype(found.index) and not found.index.astype(str).str.isdigit().all()
    frame = pd.DataFrame({"row_name": found.index} if named_rows else {}, index=range(len(found)))
    frame = frame.assign(**{key: _plain(values.reset_index(drop=True)) for key, values in found.items()})
    nested = found.attrs["nested"]
    frame.attrs["notes"] = [f"{file.name}: skipped the list columns {some(nested)}."] if nested else []
    return frame, found.attrs["labels"]


def _plain(values: pd.Series) -> pd.Series:
    """In the types that the other readers give."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.rename_categories(values.cat.categories.astype("str"))
    if values.dtype.kind in "iufb":
        return values.astype(np.int64 if values.dtype.kind != "f" and values.notna().all() else float)
    return values if values.dtype.kind == "M" else values.astype("str")
