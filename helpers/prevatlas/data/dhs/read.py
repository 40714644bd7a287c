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
    """Read whichever of the IR, MR, PR, AR and GPS files a folder or zip file holds.

    Rows are the people interviewed and, given a PR file, those eligible but not interviewed. Variables
    follow ``parameters/dhs_recodes.yaml``; ``recodes`` replaces or adds some, and ``variables`` keeps raw
    ones under their names in the women's file. ``hiv`` uses DHS's HIV weight, and every other outcome the
    interview weight, with men rescaled for their subsample. ``boundaries`` places clusters in areas.

    What differs between surveys is looked up by ``survey``, which is by default the files' v000, and the notes say
    which rule applied. ``strata`` (variables to cross), ``keys`` (each key's names in the files) and ``hiv_result``
    override it.

    Args:
        folder: holds the files as downloaded, in Stata or SPSS format.
        release: such as MW61, if the folder holds several surveys.
        encoding: of the labels, if the files misstate it.

    >>> folder = pa.simulate_survey("malawi_2010", clusters=110, women=900).write(tmp_path / "practice")
    >>> pa.read_dhs(folder).files.content.tolist()[:2]
    ["Women's interviews", "Men's interviews"]
    """
    raw = {
        name.lower(): {"source": _womens_name(name.lower())}
        for name in ([variables] if isinstance(variables, str) else variables)
    }
    asked = {**raw, **(recodes or {})}
    rules = load_recodes(asked)
    chosen = SurveyChoices.checked({"survey": survey, "strata": strata, "keys": keys, "hiv_result": hiv_result})
    wanted = STRUCTURE.union(variables_needed(chosen), *(rule.variables() for rule in rules.values()))
    with private_folder() as scratch:
        found = find_files(locate(folder), scratch, release)
        files = {kind: _read(file, wanted, encoding) for kind, file in found.items()}
    joined = join_files(files, rules, int(next(iter(found.values())).survey[2]), asked, chosen)
    return joined if boundaries is None else joined.with_areas(boundaries)


def _womens_name(name: str) -> str:
    return re.sub(r"^m(?=v\d)|(?<=^s)m(?=\d)", "", name)


def _mens_names(names: Iterable[str]) -> dict[str, str]:
    """From the men's spelling to the women's."""
    return {(f"m{name}" if name[0] == "v" else f"sm{name[1:]}"): name for name in names if name[0] in "vs"}


def _read(found: Found, wanted: set[str], encoding: str | None) -> RawFile:
    mens = _mens_names(wanted) if found.kind == "MR" else {}
    try:
        path = found.fetch()
        if found.kind == "GE":
            table = pd.DataFrame(read_geodata(path)).rename(columns=str.lower)
            return RawFile(found.name, table, {}, False)
        frame, labels = read_labelled(path, wanted | set(mens), encoding)
        simulated = file_label(path).startswith(SIMULATED_LABEL)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # zipfile and pyreadstat each have their own
        raise InputError(f"{found.name} cannot be read: {error}. Download it again.") from error
    names = {name: mens.get(name.lower(), name.lower()) for name in frame}
    # A name such as smstruct may be wanted both as it stands and as the men's form of another.
    table = pd.DataFrame(
        {name.lower(): frame[name] for name in frame if name.lower() in wanted}
        | {names[name]: frame[name] for name in frame}
    )
    return RawFile(found.name, table, {names[n]: v for n, v in labels.items() if n in names}, simulated)
