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

_OWN_PACKAGES = ("prevatlas", "dataclasses", "contextlib")  # the last two call our code on a user's behalf
_FOR_PROGRAMMERS = (DeprecationWarning, PendingDeprecationWarning, FutureWarning, ResourceWarning)
_LONGEST_WARNING = 300  # characters
_MOST_WARNINGS_PER_FILE = 5


class Severity(IntEnum):
    """How much a note matters, which decides where a report shows it."""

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
"""The kinds of note that come from comparing a result with its data."""


class Note(str):
    """A sentence with a ``kind`` and a ``severity``. It can be used wherever text can.

    Attributes:
        body: the sentence without its scope or the word "Caution".
        kind: what it is about.
        severity: how much it matters.
        scope: the model or survey that it is about, where a report has several.
    """

    body: str
    kind: NoteKind
    severity: Severity
    scope: str

    def __new__(cls, body: str, kind: NoteKind, severity: Severity = Severity.INFO, scope: str = "") -> Self:
        """Make a note, whose text is its scope, then the word "Caution" if it is one, then its body."""
        text = CAUTION + body if severity == Severity.CAUTION else body
        if scope:
            text = f"{scope}: {text}"
        note = super().__new__(cls, text)
        note.body = str(body)
        note.kind = kind
        note.severity = severity
        note.scope = scope
        return note

    def __reduce__(self) -> tuple[Any, ...]:
        """Let a note keep its kind, severity and scope when it is pickled or copied."""
        return Note, (self.body, self.kind, self.severity, self.scope)

    def within(self, scope: str) -> "Note":
        """Give the same note, with the name of the model or survey that it is about put in front."""
        if self.scope:
            scope = f"{scope}: {self.scope}"
        return Note(self.body, self.kind, self.severity, scope)

    def as_record(self) -> dict[str, str]:
        """Give the note as ``summary.json`` stores it."""
        return {"text": self.body, "kind": self.kind, "severity": self.severity.name.lower(), "scope": self.scope}

    @classmethod
    def from_record(cls, record: Mapping[str, str]) -> "Note":
        """Read a note that ``as_record`` stored. A kind that this release does not know becomes ``OTHER``."""
        kind = NoteKind.__members__.get(record["kind"].upper(), NoteKind.OTHER)
        return cls(record["text"], kind, Severity[record["severity"].upper()], record["scope"])


class DataWarning(UserWarning):
    """A check of a result against its data found something. Its argument is the ``Note``."""


def caution(text: str, kind: NoteKind) -> Note:
    """Make a note that a report repeats on page one."""
    return Note(text, kind, Severity.CAUTION)


def as_notes(texts: Iterable[str], kind: NoteKind) -> tuple[Note, ...]:
    """Turn plain sentences into notes of this kind, for information only. Notes are left as they are."""
    return tuple(text if isinstance(text, Note) else Note(text, kind) for text in texts)


def scoped(scope: str, texts: Iterable[str]) -> list[Note]:
    """Put the name of a model or survey in front of each note."""
    return [note.within(scope) for note in as_notes(texts, NoteKind.OTHER)]


def without_kind(notes: Iterable[Note], kind: NoteKind) -> tuple[Note, ...]:
    """Leave out the notes of one kind."""
    return tuple(note for note in notes if note.kind != kind)


def said_once(texts: Iterable[str]) -> list[Note]:
    """Merge notes that say the same. ``Map: X`` and ``With covariates: X`` become ``Map; With covariates: X``."""
    alike: dict[str, list[Note]] = {}
    for note in as_notes(texts, NoteKind.OTHER):
        alike.setdefault(note.body, []).append(note)
    merged = []
    for body, notes in alike.items():
        scopes = dict.fromkeys(note.scope for note in notes)
        scope = "; ".join(scopes) if all(scopes) else ""  # a note with no scope is about everything
        gravest = max(notes, key=lambda note: note.severity)
        merged.append(Note(body, gravest.kind, gravest.severity, scope))
    return merged


def warn_of_checks(notes: Iterable[Note]) -> None:
    """Raise a Python warning, at the caller's own line, for each check that found something."""
    for note in notes:
        if note.kind in CHECKS and note.severity >= Severity.CAUTION:
            warnings.warn(DataWarning(note), stacklevel=_levels_to_caller())


def _levels_to_caller() -> int:
    """Count the calls between here and the user's own code."""
    level = 0
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _OWN_PACKAGES:
        level += 1
        frame = frame.f_back
    return level


def library_note(message: object, category: type[Warning]) -> Note | None:
    """Turn a library's warning into a note, or give None if it is of no use to a report's reader."""
    if issubclass(category, _FOR_PROGRAMMERS):
        return None
    if issubclass(category, TqdmWarning):  # about progress bars, which reports do not show
        return None
    text = " ".join(str(message).split())
    if text.startswith("Glyph "):  # matplotlib's has no class of its own, and page one names the missing font
        return None
    return Note(f"A library warned: {text[:_LONGEST_WARNING]}", NoteKind.LIBRARY)


@contextmanager
def library_warnings(file: Path) -> Iterator[list[Note]]:
    """Catch the warnings that libraries give while a file is read. The list is filled when the block ends."""
    notes: list[Note] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield notes
    for warning in caught:
        text = str(warning.message)
        for path in (file.resolve(), file):
            text = text.replace(str(path), file.name)
        note = library_note(text, warning.category)
        if note and note.within(file.name) not in notes and len(notes) < _MOST_WARNINGS_PER_FILE:
            notes.append(note.within(file.name))
