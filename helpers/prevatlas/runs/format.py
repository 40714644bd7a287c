"""The names in a run folder, and its two JSON files."""

import json
from pathlib import Path
from typing import Any

from prevatlas.errors import InputError
from prevatlas.files.disk import write_whole
from prevatlas.notes import Note

FORMAT_VERSION = 1
SUMMARY = "summary.json"
RECORD = "run.json"
LEFT_OUT = "DO-NOT-SHARE.txt"
"""Marks a run folder that is orphaned or out of date, and says why."""
PARTS = "briefs"
"""The folder of each country's own brief and workbook."""
PRIVATE = "private"
"""The part of a run folder that holds unsuppressed values for later models. Nothing shared includes it."""
SIMULATED = "SIMULATED DATA: not estimates for any real population"
SCRATCH_VARIABLE = "PREVATLAS_SCRATCH"
"""Names the private folder in which a batch keeps its parsed surveys."""


def write_json(file: Path, content: dict[str, Any]) -> None:
    """Write a run's record or summary, marked with the version of the format."""
    text = json.dumps({"format_version": FORMAT_VERSION, **content}, indent=1, ensure_ascii=False)
    write_whole(file, text.encode())


def read_json(file: Path) -> dict[str, Any]:
    """A run's record or summary. One written by a later release is refused, not misread."""
    try:
        content = json.loads(file.read_text(encoding="utf-8"))
        version = content["format_version"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{file.parent} is not a finished run: its {file.name} cannot be read. Run it first."
        ) from error
    if version > FORMAT_VERSION:
        raise InputError(f"{file} has format {version}, from a later prevatlas. Upgrade to read it.")
    return content


def read_summary(folder: str | Path, method: str | None = None) -> dict[str, Any]:
    """A run's context, findings, warnings and what it hands to a later analysis, just as they are stored.

    With ``method``, a run of any other method is refused. An earlier release's summary lacks some of today's keys:
    ``upgrade.current_summary`` fills them in.
    """
    summary = read_json(Path(folder, SUMMARY))
    if method and summary["method"] != method:
        raise InputError(f"The input {folder} is a '{summary['method']}' run, but a '{method}' run is needed.")
    return summary


def read_record(folder: Path) -> dict[str, Any]:
    """What a run was made from. It is empty if the notebook was run by hand, since only a batch keeps a record."""
    file = folder / RECORD
    return read_json(file) if file.is_file() else {}


def notes_of(summary: dict[str, Any]) -> list[Note]:
    """The notes in a summary that is in today's form."""
    return [Note.from_record(record) for record in summary["notes"]]


def fault_of(summary: dict[str, Any]) -> str | None:
    """Why a run's results must not be used: it is ``unconverged``, or ``unsound`` because it contradicts its data.

    A summary that says nothing on these, such as the empty one of a run that never finished, has no fault.
    """
    if not summary.get("converged", True):
        return "unconverged"
    if not summary.get("sound", True):
        return "unsound"
    return None
