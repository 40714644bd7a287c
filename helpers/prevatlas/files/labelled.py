"""Stata and SPSS files: codes, and the labels that go with them."""

from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import pyreadstat

from prevatlas.errors import InputError
from prevatlas.files.text import label, tidy

LABELLED = (".dta", ".sav", ".zsav")
ValueLabels = dict[str, dict[Any, str]]


def _read(file: Path, encoding: str | None, **options: Any) -> tuple[pd.DataFrame, Any]:
    """The rows and pyreadstat's description of a file. A wrong encoding and impossible dates each get another try."""
    reader: Any = pyreadstat.read_dta if file.suffix.lower() == ".dta" else pyreadstat.read_sav
    notes: list[str] = []
    for _ in range(3):
        try:
            frame, meta = reader(str(file), encoding=encoding, **options)
            frame.attrs["notes"] = notes
            return frame, meta
        except (UnicodeDecodeError, pyreadstat.ReadstatError):
            if encoding:
                raise
            encoding = "latin1"  # old files misstate their encoding
            notes.append(
                f"{file.name} misstates its encoding and was read as latin1. Set 'encoding' if names look wrong."
            )
        except (OverflowError, ValueError):
            if options.get("disable_datetime_conversion"):
                raise
            options["disable_datetime_conversion"] = True
            notes.append(f"{file.name} has an impossible date, so its dates are left as numbers.")
    raise InputError(f"{file.name} cannot be read. Save it again.")


def variable_names(file: Path) -> list[str]:
    """The variables of a file, without reading its rows."""
    return list(_read(file, None, metadataonly=True)[1].column_names)


def variable_titles(file: Path) -> dict[str, str]:
    """The label of each variable, which may be empty, by its name in lower case."""
    titles = _read(file, None, metadataonly=True)[1].column_names_to_labels
    return {name.lower(): title or "" for name, title in titles.items()}


def file_label(file: Path) -> str:
    """The description that a file gives of itself."""
    return _read(file, None, metadataonly=True)[1].file_label or ""


def read_labelled(
    file: Path, columns: Iterable[str] | None = None, encoding: str | None = None
) -> tuple[pd.DataFrame, ValueLabels]:
    """The codes and value labels of the ``columns`` that the file has, in any letter case."""
    chosen = None
    if columns is not None:
        wanted = {name.lower() for name in columns}
        chosen = [name for name in variable_names(file) if name.lower() in wanted]
    frame, meta = _read(file, encoding, usecols=chosen)
    for name in frame.columns[frame.dtypes == "object"]:  # pyreadstat gives no type to numbers that are all missing
        if meta.readstat_variable_types[name] != "string" and frame[name].isna().all():
            frame[name] = frame[name].astype(float)
    frame = frame.infer_objects()
    for name in frame.select_dtypes("str"):
        frame[name] = frame[name].str.strip().replace("", None)
    return frame, meta.variable_value_labels


def categories(codes: pd.Series, labels: Mapping[Any, str]) -> pd.Series:
    """Codes as categories. Two codes that share a label stay apart, as ``other (7)`` and ``other (8)``."""
    present = sorted(codes.dropna().unique().tolist())
    names = [tidy(labels.get(code, "")) or label(code) for code in present]
    uses = Counter(names)
    levels = []
    for name, code in zip(names, present, strict=True):
        levels.append(name if uses[name] == 1 else f"{name} ({label(code)})")
    positions = pd.Index(present).get_indexer(codes)
    return pd.Series(pd.Categorical.from_codes(positions, levels), index=codes.index)


class SharedLabels(dict):
    """Each column's labels by code. pandas copies a table's ``attrs`` at every step; to save time, these are shared."""

    def __deepcopy__(self, memo: dict) -> "SharedLabels":
        """The same object, not a copy."""
        return self


def with_labels(frame: pd.DataFrame, value_labels: ValueLabels, as_categories: bool = True) -> pd.DataFrame:
    """Turn fully labelled variables into categories, and note labelled codes among plain numbers."""
    notes = list(frame.attrs.get("notes", []))
    known = SharedLabels()
    for name in frame.columns.intersection(list(value_labels)):
        labels = value_labels[name]
        known[name] = {label(code): text for code, text in labels.items()}
        present = set(frame[name].dropna())
        if not as_categories or present.isdisjoint(labels):
            continue
        labelled = sorted(present & set(labels))
        if len(labelled) == len(present):
            frame[name] = categories(frame[name], labels)
            known[name].update(zip(map(label, labelled), frame[name].cat.categories, strict=True))
        else:
            highest = ", ".join(f"{label(code)} = {labels[code]}" for code in labelled[-3:])
            notes.append(
                f"'{name}' is read as numbers, but has labelled codes ({highest}). List non-answers under 'missing'."
            )
    frame.attrs = {"notes": notes, "value_labels": known}
    return frame
