"""Finding one survey's files in a folder, whether zipped, nested or in any letter case.

DHS's file names say what they hold. In MWIR62FL.DTA, MW is the country, IR the kind of file, 6 the phase of the
programme, and 2 the release.
"""

import re
import shutil
import zipfile
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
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
    "KR": "Children",
    "HR": "Households",
    "AR": "HIV results",
    "GE": "Cluster positions",
}
INTERVIEWS = ("IR", "MR", "PR", "KR", "HR")
OF_ADULTS = ("IR", "MR", "PR", "AR", "GE")
"""The kinds that are joined into a survey of adults. An indicator reads only its own kind, and GE."""
_NAME = re.compile(r"[A-Z]{2}(IR|MR|PR|KR|HR|AR|GE)\d[0-9A-Z](FL|DT|SV)?( ?\(\d+\))?\.(DTA|SAV|SHP)")
"""A file's name in capitals. A browser may have added a number, such as (1), to a second download."""
_MAX_ZIP_DEPTH = 3


@dataclass(frozen=True)
class Found:
    """A file of a survey. ``fetch`` gives its path, unzipping it on demand."""

    name: str
    fetch: Callable[[], Path]

    @property
    def kind(self) -> str:
        """One of ``KINDS``."""
        return self.name[2:4].upper()

    @property
    def phase(self) -> int:
        """The phase of the DHS programme."""
        return int(self.name[4])

    @property
    def survey(self) -> str:
        """The survey that the name suggests, such as MW61."""
        return survey_code(self.name)


@dataclass(frozen=True)
class RawFile:
    """A file's codes, with the men's variables under the women's names. ``titles`` are the variables' labels."""

    name: str
    table: pd.DataFrame
    labels: ValueLabels
    simulated: bool
    titles: dict[str, str] = field(default_factory=dict)

    @property
    def phase(self) -> int:
        """The phase of the DHS programme, by the file's name."""
        return int(self.name[4])

    def values(self, name: str) -> set:
        """The distinct values of a standard variable, which the household file spells with an h."""
        for spelling in (name, f"h{name}"):
            if spelling in self.table:
                return set(self.table[spelling].dropna().unique())
        return set()


def survey_code(name: str) -> str:
    """The survey that a file's name suggests: MW61 for MWIR62FL.DTA."""
    return _first_release(name[:2] + name[4:6])


def _first_release(code: str) -> str:
    """The code of a survey's first release, by which it is known: MW61 for MW62, and MW6H for MW6I.

    A phase can hold several surveys. Their releases run from 0, from A, from H and from Q.
    """
    code = code.upper()
    for first in "QHA":
        if code[3] >= first:
            return code[:3] + first
    return code[:3] + "1"


def _member_path(member: str) -> PurePosixPath:
    """The path of a member of a zip file, which may have been written with Windows's backslashes."""
    return PurePosixPath(member.replace("\\", "/"))


def _unzip(archive: Path, member: str, target: Path) -> Path:
    """Unzip a member, with its companions if it is a shapefile. Folders in the zip file's names are not followed."""
    target.mkdir(parents=True, exist_ok=True)
    wanted = _member_path(member.lower())
    with zipfile.ZipFile(archive) as opened:
        for name in opened.namelist():
            path = _member_path(name.lower())
            is_companion = path.name and path.with_suffix(".shp") == wanted
            if path == wanted or is_companion:
                with opened.open(name) as source, (target / path.name).open("wb") as copy:
                    shutil.copyfileobj(source, copy)
    return target / wanted.name


def _walk(file: Path, scratch: Path, depth: int = 0) -> Iterator[Found]:
    """A file itself; or, if it is a zip file, all the files in it and in the zip files that it holds."""
    if file.suffix.lower() != ".zip":
        yield Found(file.name, lambda: file)
        return
    try:
        with zipfile.ZipFile(file) as opened:
            members = opened.namelist()
        for number, member in enumerate(members):
            name = _member_path(member).name
            target = scratch / str(number)
            if name.startswith("._"):  # left by macOS
                continue
            if not name.lower().endswith(".zip"):
                yield Found(name, partial(_unzip, file, member, target))
            elif depth < _MAX_ZIP_DEPTH:
                yield from _walk(_unzip(file, member, target), target, depth + 1)
    except zipfile.BadZipFile as error:
        raise InputError(f"{file.name} is a damaged zip file. Download it again.") from error


def find_files(
    folder: Path, scratch: Path, survey: str | None = None, kinds: Collection[str] = OF_ADULTS
) -> dict[str, Found]:
    """The latest release of each of these ``kinds`` of file, Stata before SPSS.

    ``survey``, as in MW61, picks among several. Zip files are opened into the folder ``scratch``.
    """
    everything: list[Found] = []
    for number, path in enumerate(files_in(folder) if folder.is_dir() else [folder]):
        everything += _walk(path, scratch / str(number))
    named = [file for file in everything if _NAME.fullmatch(file.name.upper())]
    found = [file for file in named if file.kind in kinds]
    if not any(file.kind in INTERVIEWS for file in found):
        raise InputError(_nothing_to_read(folder.name, everything, named, kinds))
    best_last = sorted(_of_one_survey(found, survey, folder.name), key=_preference)
    return {file.kind: file for file in best_last}


def holds_a_survey(path: Path, scratch: Path) -> bool:
    """Say whether a file is one of a DHS survey's, or a zip file that holds one."""
    return any(_NAME.fullmatch(file.name.upper()) for file in _walk(path, scratch))


def _nothing_to_read(folder: str, everything: list[Found], named: list[Found], kinds: Collection[str]) -> str:
    """Say which file a folder lacks. ``named`` are those of its files that have DHS's names."""
    instead = f" (found {some(file.name for file in everything)})" if everything else ""
    advice = "Download the Stata or SPSS format, and keep DHS's file names."
    wanted = [kind for kind in kinds if kind in INTERVIEWS]
    if len(wanted) == 1:
        kind = wanted[0]
        return f"{folder} holds no {kind} file ({KINDS[kind].lower()}), such as MW{kind}61FL.DTA{instead}. {advice}"
    if any(file.kind in INTERVIEWS for file in named):
        advice = "To read a file of children or households, name an 'indicator', such as dpt3."
    return f"{folder} holds no DHS interview or household file such as MWIR61FL.DTA{instead}. {advice}"


def _preference(file: Found) -> tuple[str, bool]:
    """A key that sorts files by their release, and then Stata's after the others."""
    name = file.name.upper()
    return name[5], name.endswith("DTA")


def _of_one_survey(found: list[Found], survey: str | None, folder_name: str) -> list[Found]:
    """The files of the chosen survey, or of the only one.

    One survey's files can have different release letters, so those are left for their contents to settle.
    """
    surveys = sorted({file.survey for file in found if file.kind in INTERVIEWS})
    if survey and len(survey) == 4:
        survey = _first_release(survey)
    if survey in surveys:
        own_kinds = {file.kind for file in found if file.survey == survey}
        found = [file for file in found if file.survey == survey or (len(surveys) == 1 and file.kind not in own_kinds)]
    a_kind_repeats = len({(file.kind, file.survey) for file in found}) > len({file.kind for file in found})
    if a_kind_repeats or (survey and survey not in surveys):
        raise InputError(
            f"{folder_name} holds the surveys {some(sorted({file.survey for file in found}))}. Choose one with"
            " 'release', or give each its own folder."
        )
    code = survey or surveys[0]
    strays = [file.name for file in found if file.survey[:3] != code[:3]]  # another country or phase
    if strays:
        raise InputError(
            f"{folder_name}: {some(strays)} is named as from another survey than {code}. Cluster numbers repeat across"
            " surveys, so move it; or rename it, if DHS has renumbered one survey's files."
        )
    return found
