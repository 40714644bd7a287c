"""``read_dhs``: the files of a DHS or AIS as raw tables, and the survey that they make."""

import fnmatch
import re
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from prevatlas.data.dhs.conditions import in_words, is_pattern
from prevatlas.data.dhs.files import OF_ADULTS, Found, RawFile, find_files
from prevatlas.data.dhs.indicator_rows import RAW_VARIABLES
from prevatlas.data.dhs.indicator_survey import indicator_survey
from prevatlas.data.dhs.indicators import find_indicator, load_indicators
from prevatlas.data.dhs.join import STRUCTURE, adults_only, join_files
from prevatlas.data.dhs.recodes import load_recodes
from prevatlas.data.dhs.schema import Recode, SurveyChoices
from prevatlas.data.dhs.surveys import variables_needed
from prevatlas.data.survey import Survey
from prevatlas.errors import InputError
from prevatlas.files.geodata import read_geodata
from prevatlas.files.labelled import file_label, read_labelled, variable_titles
from prevatlas.files.private import private_folder
from prevatlas.notes import DataWarning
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
    indicator: str | None = None,
    definitions: Mapping[str, Any] | None = None,
) -> Survey:
    """Read a DHS or AIS survey: its adults, or the people of one ``indicator``.

    The adults come from whichever of the IR, MR, PR, AR and GPS files the folder holds. An indicator reads only its own
    file, and the GPS file.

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
        indicator: the id of one of ``pa.indicators()``, or of the ``definitions``.
        definitions: indicators of your own, or changes to the ready ones, by id.

    Returns:
        A survey whose rows are the people interviewed and, given a PR file, those eligible but not interviewed. For an
        indicator, the rows are its denominator, with its weight, and the outcome is the column that has its id.

    Examples:
        >>> import prevatlas as pa
        >>> from tempfile import TemporaryDirectory
        >>> practice = pa.simulate_survey("malawi_2010", clusters=110, women=900)
        >>> with TemporaryDirectory() as folder:
        ...     survey = pa.read_dhs(practice.write(folder))
        >>> survey.files.content.tolist()[:2]
        ["Women's interviews", "Men's interviews"]
    """
    asked = asked_recodes(variables, recodes)
    chosen = SurveyChoices.checked({"survey": survey, "strata": strata, "keys": keys, "hiv_result": hiv_result})
    if indicator:
        entry = find_indicator(indicator, definitions)
        wanted = variables_for_indicators(definitions, asked, chosen)
        files = read_files(folder, [entry.file, "GE"], wanted, release, encoding)
        found = indicator_survey(files, indicator, entry, asked, chosen)
    else:
        rules = load_recodes(asked)
        files = read_files(folder, OF_ADULTS, _variables_for(rules, chosen), release, encoding)
        found = join_files(files, rules, next(iter(files.values())).phase, asked, chosen)
        if found.of_adults_only:
            warnings.warn(adults_only(found.of_adults_only), DataWarning, stacklevel=2)
    return found if boundaries is None else found.with_areas(boundaries)


def indicators() -> pd.DataFrame:
    """List the ready indicators, which ``read_dhs`` and parameter files take by their ids.

    Returns:
        By id: the ``label``, ``whom`` it describes, whether lower or higher is ``better``, the DHS ``file``, the
        ``denominator``, ``numerator`` and ``weight``, and DHS's own id, ``dhs_id``.

    Examples:
        >>> import prevatlas as pa
        >>> pa.indicators().loc["dpt3", ["whom", "better"]].tolist()
        ['children aged 12–23 months', 'higher']
    """
    rows = {}
    for name, entry in load_indicators().items():
        rows[name] = {
            **entry.model_dump(include={"label", "whom", "better", "file"}),
            "denominator": in_words(entry.denominator),
            "numerator": in_words(entry.numerator),
            "weight": entry.weight_variable,
            "dhs_id": entry.dhs_id,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("id")


def asked_recodes(variables: Sequence[str], recodes: Mapping[str, Any] | None) -> dict[str, Recode]:
    """The user's recodes, with one for each raw variable that is to be kept."""
    if isinstance(variables, str):
        variables = [variables]
    asked: dict[str, Any] = {name: {"source": _womens_name(name)} for name in map(str.lower, variables)}
    asked.update(recodes or {})
    return {name: rule for name, rule in load_recodes(asked).items() if name in asked}


def _variables_for(rules: Mapping[str, Recode], chosen: SurveyChoices) -> set[str]:
    """The raw variables of the design, and of these recodes."""
    return STRUCTURE.union(variables_needed(chosen), *(rule.variables() for rule in rules.values()))


def variables_for_indicators(
    definitions: Mapping[str, Any] | None, asked: Mapping[str, Recode], chosen: SurveyChoices
) -> set[str]:
    """The variables and patterns of every indicator, so that one reading of a file serves them all."""
    of_indicators = (entry.variables() for entry in load_indicators(definitions).values())
    return _variables_for(load_recodes(asked), chosen).union(RAW_VARIABLES, *of_indicators)


def read_files(
    folder: str | Path, kinds: Collection[str], wanted: set[str], release: str | None, encoding: str | None
) -> dict[str, RawFile]:
    """The ``wanted`` variables of whichever of these kinds of file a folder holds."""
    with private_folder() as scratch:
        found = find_files(locate(folder), scratch, release, kinds)
        return {kind: _read(file, wanted, encoding) for kind, file in found.items()}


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
        titles = {}
        patterns = list(filter(is_pattern, wanted))
        if patterns:
            titles = variable_titles(path)
            wanted = wanted.union(*(fnmatch.filter(titles, pattern) for pattern in patterns))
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
    return RawFile(found.name, pd.DataFrame(as_they_stand | renamed), labels, simulated, titles)
