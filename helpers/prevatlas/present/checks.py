"""A report's notes: the order in which they are listed, and the few that page one has room for."""

from collections import Counter
from collections.abc import Iterable

from prevatlas.notes import Note, NoteKind, Severity, said_once
from prevatlas.present import words
from prevatlas.present.language import tr
from prevatlas.present.scripts import missing_fonts

_MOST_CAUTIONS = 4


def _importance(note: Note) -> tuple[int, int]:
    return -note.severity, list(NoteKind).index(note.kind)


def data_checks(notes: Iterable[Note]) -> list[str]:
    """Every note once, the gravest first."""
    checks = said_once(notes)
    kinds = {note.kind for note in checks}
    if NoteKind.ROWS in kinds and NoteKind.LOSS not in kinds:
        checks.append(Note("Every row that was not set aside is used.", NoteKind.ROWS))
    return [*sorted(checks, key=_importance)] or ["Nothing had to be repaired or left out."]


def cautions_for_page_one(notes: Iterable[Note]) -> list[str]:
    """The first few cautions. Each kind gets its first before any gets a second."""
    cautions = [note for note in said_once(notes) if note.severity == Severity.CAUTION]
    seen: Counter[NoteKind] = Counter()
    turns = {}
    for note in cautions:
        turns[note] = seen[note.kind]
        seen[note.kind] += 1
    cautions.sort(key=lambda note: (turns[note], _importance(note)))
    texts = [f"{note.scope}: {note.body}" if note.scope else note.body for note in cautions]
    if len(texts) > _MOST_CAUTIONS:
        texts[_MOST_CAUTIONS:] = [f"The data checks hold {len(texts) - _MOST_CAUTIONS} more such."]
    return texts


def reasons_for_no_findings(notes: Iterable[Note]) -> list[Note]:
    """The notes that may explain why a model cannot be used."""
    ordered = sorted(said_once(notes), key=_importance)
    return [note for note in ordered if note.severity > Severity.INFO or note.kind == NoteKind.MODEL]


def font_advice(texts: Iterable[str]) -> str:
    """Which font to install, if this computer cannot draw some of these texts' letters."""
    needed = missing_fonts(texts)
    if not needed:
        return ""
    return tr(
        "Some names print as boxes in figures and the PDF. Install the font {fonts}, and make the report again.",
        fonts=words.listing(needed),
    )
