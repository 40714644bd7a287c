"""Testing the rows of a DHS file against a condition, and saying in words what the condition picks.

A condition maps variables to codes, and a row must pass every entry. An entry may instead be a group: ``all``, ``any``
or ``none`` of several conditions. A name with ``*``, ``?`` or ``[]`` is a pattern. It stands for whichever variables
the file has, so it may match none; any other name must be there.
"""

from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from prevatlas.data.dhs.files import RawFile
from prevatlas.data.dhs.indicators import GROUPS, variables_in
from prevatlas.data.dhs.recodes import among
from prevatlas.errors import InputError, some


def is_pattern(name: str) -> bool:
    """Whether a name stands for any number of variables."""
    return any(sign in name for sign in "*?[")


def matching(table: pd.DataFrame, names: Iterable[str]) -> list[str]:
    """The variables of these names or patterns that have any value. DHS leaves a question blank if it was not asked."""
    found = [column for name in names for column in table if fnmatchcase(column, name)]
    return [column for column in dict.fromkeys(found) if table[column].notna().any()]


def require_variables(file: RawFile, names: list[str], indicator: str) -> None:
    """Refuse a file that lacks a variable, or has it but did not ask it."""
    needed = [name for name in names if not is_pattern(name)] or names
    lacking = [name for name in needed if not matching(file.table, [name])]
    if lacking:
        raise InputError(
            f"'{indicator}' needs {some(lacking, 8)}, for which {file.name} has no values. This survey may not have"
            " asked it. If it has another variable for it, change the indicator under 'definitions'."
        )
    text = [name for name in matching(file.table, names) if not pd.api.types.is_numeric_dtype(file.table[name])]
    if text:
        raise InputError(f"'{indicator}' needs numeric codes, but {some(text)} in {file.name} is text.")


def passes(table: pd.DataFrame, condition: Mapping[str, Any]) -> np.ndarray:
    """Which rows pass a condition. A blank is none of the codes."""
    return np.asarray(_tests(table, condition).all(axis=0))


def _tests(table: pd.DataFrame, condition: Mapping[str, Any]) -> np.ndarray:
    """Test × row: a test for each group, and one for each variable that is named or that a pattern matches."""
    tests: list[Any] = []
    for name, given in condition.items():
        if name not in GROUPS:
            tests += [among(table[column], given) for column in matching(table, [name])]
            continue
        # A member with one entry keeps its tests apart, so that a pattern under "any" means any of its variables.
        members = np.vstack([_tests(table, each) if len(each) == 1 else [passes(table, each)] for each in given])
        results = {"all": members.all(axis=0), "any": members.any(axis=0), "none": ~members.any(axis=0)}
        tests.append(results[name])
    return np.array(tests, dtype=bool).reshape(-1, len(table))


def in_words(condition: Mapping[str, Any]) -> str:
    """A condition as a line of text, such as ``b5 = 1 and any of (h3 = 1..3; h5 = 1..3)``."""
    parts = []
    for name, given in condition.items():
        if name in GROUPS:
            parts.append(f"{name} of ({'; '.join(map(in_words, given))})")
        else:
            parts.append(f"{name} = {', '.join(given)}")
    return " and ".join(parts) or "every row"


def _codes_of(condition: Mapping[str, Any], variable: str) -> list[str]:
    """The codes that a condition lists for a variable."""
    codes = []
    for name, given in condition.items():
        if name in GROUPS:
            codes += [code for member in given for code in _codes_of(member, variable)]
        elif fnmatchcase(variable, name):
            codes += given
    return codes


def labels_counted(file: RawFile, rows: np.ndarray, numerator: Mapping[str, Any], shown: list[str]) -> str:
    """Which of the file's own labels a numerator counts, and which it does not.

    A yes-or-no variable, such as one for each kind of birth attendant, goes by its title. Any other goes by the labels
    of the codes that these ``rows`` have.
    """
    counted: list[str] = []
    others: list[str] = []
    used = matching(file.table, variables_in(numerator))
    for name in matching(file.table, shown):
        codes = pd.Series(sorted(file.table[name][rows].dropna().unique()), dtype=float)
        if codes.isin([0, 1, 8, 9]).all():
            (counted if name in used else others).append(f"{file.titles.get(name) or 'no label'} ({name})")
            continue
        labels = file.labels.get(name, {})
        for code, is_counted in zip(codes, among(codes, _codes_of(numerator, name)), strict=True):
            (counted if is_counted else others).append(f"{labels.get(code, 'no label')} ({code:g})")
    return f"Counted: {'; '.join(counted) or 'nothing'}. Not counted: {'; '.join(others) or 'nothing'}."
