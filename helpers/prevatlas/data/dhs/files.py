"""Finding one survey's files in a folder, whether zipped, nested or in any letter case."""

import re
import shutil
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath

import pandas as pd

from prevatlas.errors import InputError, some
from prevatlas.files.disk import files_in
from prevatlas.files.labelled import ValueLabels

KINDS = {
    "IR": "Women's interviews",
    "MR": "Men's interviews",
    "PR": "Household members",
    "AR": "HIV results",
    "GE": "Cluster positions",
}
INTERVIEWS = ("IR", "MR", "PR")
_NAME = re.compile(r"([A-Z]{2})(IR|MR|PR|AR|GE)(\d)([0-9A-Z])(?:FL|DT|SV)?(?: ?\(\d+\))?\.(DTA|SAV|SHP)")
_MAX_ZIP_DEPTH = 3


@dataclass(frozen=True)
class Found:
    """A file of a survey. ``fetch`` gives its path, unzipping it on demand."""

    name: str
    kind: str
    survey: str
    release: str
    fetch: Callable[[], Path]


@dataclass(frozen=True)
class RawFile:
    """A file's codes, with the men's variables under the women's names."""

    name: str
    table: pd.DataFrame
    labels: ValueLabels
    simulated: bool

    def values(self, name: str) -> set:
        """The distinct values of a standard variable, which the household file spells with an h."""
        return set(self.table.get(name, self.table.get(f"h{name}", pd.Series())).dropna().unique())


def survey_code(name: str) -> str:
    """The survey that a file's name suggests: MW61 for MWIR62FL.DTA."""
    return _survey_code(name[:2].upper(), name[4], name[5].upper())


def _survey_code(country: str, phase: str, release: str) -> str:
    """A phase can hold several surveys. Their releases run from 0, from A, from H and from Q."""
    return country + phase + next((first for first in "QHA" if release >= first), "1")


def _unzip(archive: Path, member: str, target: Path) -> Path:
    """A member and its companions (a shapefile's parts), under names of our own making."""
    target.mkdir(parents=True, exist_ok=True)
    wanted = PurePosixPath(member.replace("\\", "/").lower())
    with zipfile.ZipFile(archive) as opened:
        for name in opened.namelist():
            path = PurePosixPath(name.replace("\\", "/").lower())
            if path == wanted or (wanted.suffix == ".shp" and path.name and path.with_suffix(".shp") == wanted):
                with opened.open(name) as source, (target / path.name).open("wb") as copy:
                    shutil.copyfileobj(source, copy)
    return target / wanted.name


def _walk(file: Path, scratch: Path, depth: int = 0) -> Iterator[tuple[str, Callable[[], Path]]]:
    if file.suffix.lower() != ".zip":
        yield file.name, lambda: file
        return
    try:
        with zipfile.ZipFile(file) as opened:
            members = opened.namelist()
        for k, member in enumerate(members):
            name = PurePosixPath(member.replace("\\", "/")).name
            if name.startswith("._"):
                continue
            if not name.lower().endswith(".zip"):
                yield name, partial(_unzip, file, member, scratch / str(k))
            elif depth < _MAX_ZIP_DEPTH:
                yield from _walk(_unzip(file, member, scratch / str(k)), scratch / str(k), depth + 1)
    except zipfile.BadZipFile as error:
        raise InputError(f"{file.name} is a damaged zip file. Download it again.") from error


def find_files(folder: Path, scratch: Path, survey: str | None = None) -> dict[str, Found]:
    """The latest release of each kind of file, Stata before SPSS. ``survey``, as in MW61, picks among several.

    One survey's files can have different release letters, so those are left for their contents to settle.
    """
    files = files_in(folder) if folder.is_dir() else [folder]
    entries = [entry for k, file in enumerate(files) for entry in _walk(file, scratch / str(k))]
    found = [
        Found(name, m[2], _survey_code(m[1], m[3], m[4]), m[4], fetch)
        for name, fetch in entries
        if (m := _NAME.fullmatch(name.upper()))
    ]
    surveys = sorted({file.survey for file in found if file.kind in INTERVIEWS})
    if not surveys:
        raise InputError(
            f"{folder.name} holds no DHS interview or household file such as MWIR61FL.DTA"
            f"{f' (found {some(name for name, _ in entries)})' if entries else ''}. "
            "Download the Stata or SPSS format, and keep DHS's file names."
        )
    if survey and len(survey) == 4:
        survey = _survey_code(survey[:2].upper(), survey[2], survey[3].upper())
    if survey in surveys:
        own = {file.kind for file in found if file.survey == survey}
        found = [file for file in found if file.survey == survey or (len(surveys) == 1 and file.kind not in own)]
    repeated = len({(file.kind, file.survey) for file in found}) > len({file.kind for file in found})
    if repeated or (survey and survey not in surveys):
        raise InputError(
            f"{folder.name} holds the surveys {some(sorted({file.survey for file in found}))}. Choose one with"
            " 'release', or give each its own folder."
        )
    code = survey or surveys[0]
    if strays := [file.name for file in found if file.survey[:3] != code[:3]]:
        raise InputError(
            f"{folder.name}: {some(strays)} is named as from another survey than {code}. Cluster numbers repeat across"
            " surveys, so move it; or rename it, if DHS has renumbered one survey's files."
        )
    ranked = sorted(found, key=lambda f: (f.release, f.name.upper().endswith("DTA")))
    return {file.kind: file for file in ranked}
