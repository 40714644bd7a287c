"""``read_dhs``: the files of a DHS or AIS as raw tables, ready to be joined."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from prevatlas.data.dhs.files import Found, RawFile, find_files
from prevatlas.data.dhs.join import STRUCTURE, join_files
from prevatlas.data.dhs.recodes import load_recodes
from prevatlas.data.dhs.schema import SurveyChoices
from prevatlas.data.dhs.surveys import variables_needed
from prevatlas.data.survey import Survey
from prevatlas.errors import InputError
from prevatlas.files.geodata import read_geodata
from prevatlas.files.labelled import file_label, read_labelled
from prevatlas.files.private import private_folder
from prevatlas.resources import locate

SIMULATED_LABEL = "SIMULATED by prevatlas"


def read_dhs(
    folder: str | Path,
    *,
    variables: Sequence[str] = (),
    recodes: Mapping[str, Any] | None = None,
    boundaries: Any = None,
    release: str | None = None,
    survey: str | None = None,
    strata: Sequence[str] = (),
    keys: Mapping[str, Sequence[str]] | None = None,
    hiv_result: str | None = None,
    encoding: str | None = None,
) -> Survey:
    """Read a DHS or AIS survey from whichever of its IR, MR, PR, AR and GPS files a folder holds.

    Variables follow ``parameters/dhs_recodes.yaml``. ``hiv`` uses DHS's HIV weight, and every other outcome the
    interview weight, with men rescaled for their subsample. What differs between surveys is looked up, and the notes
    say which rule applied; ``strata``, ``keys`` and ``hiv_result`` override it.

    Args:
        folder: a folder or zip file with the files as downloaded, in Stata or SPSS format.
        variables: raw variables to keep, under their names in the women's file.
        recodes: recodes that replace or add to the standard ones, by the name of the variable that each gives.
        boundaries: a map of areas in which to place the clusters.
        release: which survey to read, such as MW61, if the folder holds several.
        survey: the code by which the survey's rules are looked up, such as MW6. By default it is the files' v000.
        strata: the variables whose combinations are the strata.
        keys: for each key that identifies a person, its names in the files.
        hiv_result: the variable that holds the result of the blood test.
        encoding: that of the labels, if the files misstate it.

    Returns:
        A survey whose rows are the people interviewed and, given a PR file, those eligible but not interviewed.

    Examples:
        >>> import prevatlas as pa
        >>> from tempfile import TemporaryDirectory
        >>> practice = pa.simulate_survey("malawi_2010", clusters=110, women=900)
        >>> with TemporaryDirectory() as folder:
        ...     survey = pa.read_dhs(practice.write(folder))
        >>> survey.files.content.tolist()[:2]
        ["Women's interviews", "Men's interviews"]
    """
    if isinstance(variables, str):
        variables = [variables]
    asked = {name: {"source": _womens_name(name)} for name in map(str.lower, variables)}
    asked.update(recodes or {})
    rules = load_recodes(asked)
    chosen = SurveyChoices.checked({"survey": survey, "strata": strata, "keys": keys, "hiv_result": hiv_result})
    wanted = STRUCTURE.union(variables_needed(chosen), *(rule.variables() for rule in rules.values()))
    with private_folder() as scratch:
        found = find_files(locate(folder), scratch, release)
        files = {kind: _read(file, wanted, encoding) for kind, file in found.items()}
    phase = next(iter(found.values())).phase
    joined = join_files(files, rules, phase, asked, chosen)
    return joined if boundaries is None else joined.with_areas(boundaries)


def _womens_name(name: str) -> str:
    """A variable's name in the women's file: v012 for the men's mv012, and s101 for sm101."""
    return re.sub(r"^m(?=v\d)|(?<=^s)m(?=\d)", "", name)


def _mens_names(names: Iterable[str]) -> dict[str, str]:
    """The women's names of these variables, by their names in the men's file."""
    by_mens_name = {}
    for name in names:
        if name.startswith("v"):
            by_mens_name[f"m{name}"] = name
        elif name.startswith("s"):
            by_mens_name[f"sm{name[1:]}"] = name
    return by_mens_name


def _read(found: Found, wanted: set[str], encoding: str | None) -> RawFile:
    """The ``wanted`` variables of one file, under the women's names in lower case."""
    mens = _mens_names(wanted) if found.kind == "MR" else {}
    try:
        path = found.fetch()
        if found.kind == "GE":
            table = pd.DataFrame(read_geodata(path)).rename(columns=str.lower)
            return RawFile(found.name, table, labels={}, simulated=False)
        frame, labels = read_labelled(path, wanted | set(mens), encoding)
        simulated = file_label(path).startswith(SIMULATED_LABEL)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # zipfile and pyreadstat each have their own
        raise InputError(f"{found.name} cannot be read: {error}. Download it again.") from error
    new_names = {name: mens.get(name.lower(), name.lower()) for name in frame}
    # A name such as smstruct may be wanted both as it stands and as the men's form of another.
    as_they_stand = {name.lower(): frame[name] for name in frame if name.lower() in wanted}
    renamed = {new_names[name]: frame[name] for name in frame}
    labels = {new_names[name]: by_code for name, by_code in labels.items() if name in new_names}
    return RawFile(found.name, pd.DataFrame(as_they_stand | renamed), labels, simulated)
