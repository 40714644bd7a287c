"""Notes on what was read, left out or found wanting. People read the text; code reads the kind and the severity."""

import inspect
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from enum import IntEnum, StrEnum, auto
from pathlib import Path
from typing import Any, Self

from tqdm import TqdmWarning

from prevatlas.errors import CAUTION


class Severity(IntEnum):
    INFO = 0
    """Listed under a report's data checks."""
    CAUTION = 1
    """Changes what a result describes, so a report repeats it on page one."""
    FAILURE = 2
    """The result must not be used. Its report gets the red band and no findings."""


class NoteKind(StrEnum):
    """What a note is about. Page one lists cautions in this order."""

    AGREEMENT = auto()
    LOSS = auto()
    ROWS = auto()
    GRID = auto()
    UNIT = auto()
    SUBJECT = auto()
    FILE = auto()
    MAP = auto()
    URBAN = auto()
    DESIGN = auto()
    INDEPENDENT_SAMPLE = auto()
    SINGLE_CLUSTER = auto()
    NO_CRS = auto()
    MODEL = auto()
    LIBRARY = auto()
    OTHER = auto()


CHECKS = (NoteKind.AGREEMENT, NoteKind.LOSS, NoteKind.ROWS, NoteKind.GRID, NoteKind.UNIT, NoteKind.URBAN)
"""The kinds that come from holding a result against its data."""


class Note(str):
    """A sentence with a ``kind`` and a ``severity``. It can be used wherever text can.

    Attributes:
        scope: the model or survey that it is about, where a report has several.
        body: the sentence without its scope or the word "Caution".
    """

    body: str
    kind: NoteKind
    severity: Severity
    scope: str

    def __new__(cls, body: str, kind: NoteKind, severity: Severity = Severity.INFO, scope: str = "") -> Self:
        text = CAUTION + body if severity == Severity.CAUTION else body
        note = super().__new__(cls, f"{scope}: {text}" if scope else text)
        note.body = str(body)
        note.kind = kind
        note.severity = severity
        note.scope = scope
        return note

    def __reduce__(self) -> tuple[Any, ...]:
        return Note, (self.body, self.kind, self.severity, self.scope)

    def within(self, scope: str) -> "Note":
        """The same note, said of one model or survey."""
        return Note(self.body, self.kind, self.severity, f"{scope}: {self.scope}" if self.scope else scope)

    def as_record(self) -> dict[str, str]:
        """The note as ``summary.json`` stores it."""
        return {"text": self.body, "kind": self.kind, "severity": self.severity.name.lower(), "scope": self.scope}

    @classmethod
    def from_record(cls, record: Mapping[str, str]) -> "Note":
        kind = NoteKind.__members__.get(record["kind"].upper(), NoteKind.OTHER)
        return cls(record["text"], kind, Severity[record["severity"].upper()], record["scope"])


class DataWarning(UserWarning):
    """A check of a result against its data found something. Its argument is the ``Note``."""


def caution(text: str, kind: NoteKind) -> Note:
    """A note for page one."""
    return Note(text, kind, Severity.CAUTION)


def as_notes(texts: Iterable[str], kind: NoteKind) -> tuple[Note, ...]:
    """Notes as they are, and plain sentences as information of this kind."""
    return tuple(text if isinstance(text, Note) else Note(text, kind) for text in texts)


def scoped(scope: str, texts: Iterable[str]) -> list[Note]:
    """These notes, each said of one model or survey."""
    return [note.within(scope) for note in as_notes(texts, NoteKind.OTHER)]


def without_kind(notes: Iterable[Note], kind: NoteKind) -> tuple[Note, ...]:
    """The notes of every other kind."""
    return tuple(note for note in notes if note.kind != kind)


def said_once(texts: Iterable[str]) -> list[Note]:
    """Each note once. ``Map: X`` and ``With covariates: X`` become ``Map; With covariates: X``."""
    alike: dict[str, list[Note]] = {}
    for note in as_notes(texts, NoteKind.OTHER):
        alike.setdefault(note.body, []).append(note)
    merged = []
    for body, notes in alike.items():
        scopes = dict.fromkeys(note.scope for note in notes)
        gravest = max(notes, key=lambda note: note.severity)
        merged.append(Note(body, gravest.kind, gravest.severity, "; ".join(scopes) if all(scopes) else ""))
    return merged


def warn_of_checks(notes: Iterable[Note]) -> None:
    """Raise a Python warning, at the caller's own line, for each check that found something."""
    for note in notes:
        if note.kind in CHECKS and note.severity >= Severity.CAUTION:
            warnings.warn(DataWarning(note), stacklevel=_levels_to_caller())


def _levels_to_caller() -> int:
    level = 0
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("prevatlas", "dataclasses", "contextlib"):
        level += 1
        frame = frame.f_back
    return level


def library_note(message: object, category: type[Warning]) -> Note | None:
    """A library's warning as a data check, unless it is addressed to programmers."""
    if issubclass(category, DeprecationWarning | PendingDeprecationWarning | FutureWarning | ResourceWarning):
        return None
    if issubclass(category, TqdmWarning):  # about progress bars, which reports do not show
        return None
    text = " ".join(str(message).split())
    if text.startswith("Glyph "):  # matplotlib's has no class of its own, and page one names the missing font
        return None
    return Note(f"A library warned: {text[:300]}", NoteKind.LIBRARY)


@contextmanager
def library_warnings(file: Path) -> Iterator[list[Note]]:
    """A list that, after the block, holds what libraries said while reading the file."""
    notes: list[Note] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield notes
    for each in caught:
        text = str(each.message).replace(str(file.resolve()), file.name).replace(str(file), file.name)
        note = library_note(text, each.category)
        if note and note.within(file.name) not in notes and len(notes) < 5:
            notes.append(note.within(file.name))
