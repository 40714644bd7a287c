"""``index.html`` and ``estimates.csv``: everything in an output folder, at a glance."""

import csv
import io
import json
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

from prevatlas.batch.audit import ORPHANED, Audit, Standing
from prevatlas.batch.folders import Record
from prevatlas.batch.owners import Owners
from prevatlas.batch.page import fill
from prevatlas.batch.parameters import WHOLE_BATCH
from prevatlas.errors import InputError, some
from prevatlas.files.disk import write_whole
from prevatlas.files.export import guard
from prevatlas.runs.format import LEFT_OUT, PARTS, SUMMARY, fault_of

_CONTEXT_COLUMNS = ["country", "year", "indicator", "population_label", "simulated"]
_ESTIMATE_COLUMNS = ["quantity", "estimator", "level", "name", "estimate", "std_error", "lower", "upper"]


@dataclass(frozen=True)
class Entry:
    """One run in the index.

    Attributes:
        key: ``survey/analysis``.
        folder: where its files are.
        record: its ``run.json``, which is empty if it never finished.
        summary: its ``summary.json``, which is empty if it has none.
        context: the country, year, indicator and people that it describes, as far as they are known.
        failure: why its last attempt failed, if it did.
        standing: whether it is orphaned or out of date.
    """

    key: str
    folder: Path
    record: Record
    summary: dict[str, Any]
    context: dict[str, Any]
    failure: str | None
    standing: Standing

    @property
    def counts(self) -> bool:
        """Whether its results may be used and shared."""
        return bool(self.record) and self.failure is None and not self.standing.left_out

    @property
    def failed(self) -> bool:
        """Whether its last attempt failed. That is of no interest in an orphaned run."""
        return self.failure is not None and self.standing.left_out != ORPHANED

    @property
    def fault(self) -> str | None:
        """Why the results of a finished run are unreliable, if they are."""
        return fault_of(self.summary)

    @property
    def notes(self) -> list[str]:
        """Its warnings, after any remark on its standing."""
        warnings = self.record.get("warnings", [])
        if self.counts and self.standing.reason:
            return [self.standing.reason, *warnings]
        return warnings

    @property
    def parts(self) -> list[str]:
        """The paths in its folder of each country's own brief, without their endings."""
        files = self.record.get("files", ())
        return [file.removesuffix(".html") for file in files if file.startswith(f"{PARTS}/") and file.endswith(".html")]


def find_entries(out: Path, owners: Owners | None = None) -> list[Entry]:
    """List the runs of the plan in hand, and any others that the folder holds."""
    owners = owners or Owners(out)
    audit = Audit(owners)
    planned = owners.plan.runs if owners.plan else {}
    entries = []
    for key, record in audit.records.items():
        failure = audit.failures[key]
        if not (record or failure or key in planned):
            continue
        summary = {}
        with suppress(OSError, ValueError):
            summary = json.loads((out / key / SUMMARY).read_text(encoding="utf-8"))
        if summary.get("context"):
            context = summary["context"]
        elif key in planned:
            survey = planned[key].survey
            context = survey.description() | {"simulated": survey.is_simulated}
        else:
            context = (record or audit.attempts[key]).get("parameters", {})
        entries.append(Entry(key, out / key, record, summary, context, failure, audit.standing(key)))
    return entries


def _table_of(entry: Entry) -> tuple[int, str]:
    """Give the rank and heading of a run's table: the whole batch comes first, then real data, then simulated."""
    survey = entry.key.partition("/")[0]
    if survey == WHOLE_BATCH:
        return 0, "The whole batch"
    place = str(entry.context.get("country") or survey)
    if entry.context.get("simulated"):
        return 2, f"{place}: SIMULATED DATA"
    return 1, place


def index_page(title: str, entries: list[Entry], caution: str = "") -> str:
    """Write the index, with one table for each country. A ``caution`` replaces the link to ``estimates.csv``."""
    ordered = sorted(entries, key=lambda entry: (_table_of(entry), str(entry.context.get("year"))))
    tables = [(heading, list(members)) for (_, heading), members in groupby(ordered, _table_of)]
    done = sum(entry.counts for entry in entries)
    failed = sum(entry.failed for entry in entries)
    stale = sum(1 for entry in entries if entry.standing.left_out and not entry.failed)
    return fill(
        "index.html.j2",
        title=title,
        tables=tables,
        done=done,
        failed=failed,
        stale=stale,
        not_run=len(entries) - done - failed - stale,
        caution=caution,
    )


def all_estimates(entries: list[Entry]) -> bytes:
    """Join the runs' ``estimates.csv`` into one table, without those that failed, are orphaned or are out of date."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["survey", "analysis", "method", *_CONTEXT_COLUMNS, *_ESTIMATE_COLUMNS])
    for entry in entries:
        file = entry.folder / "tables" / "estimates.csv"
        if not (entry.counts and file.is_file()):
            continue
        context = map(entry.context.get, _CONTEXT_COLUMNS)
        about = [guard(value) for value in (*entry.key.split("/"), entry.summary.get("method"), *context)]
        with file.open(encoding="utf-8-sig", newline="") as stream:
            for row in csv.DictReader(stream):
                writer.writerow([*about, *map(row.get, _ESTIMATE_COLUMNS)])
    return text.getvalue().encode("utf-8-sig")


def _mark(entry: Entry) -> None:
    """Put a file that says why in the folder of a run that is left out, and remove it from any other."""
    with suppress(OSError, InputError):
        if entry.standing.left_out:
            write_whole(entry.folder / LEFT_OUT, f"{entry.standing}\n".encode())
        else:
            (entry.folder / LEFT_OUT).unlink(missing_ok=True)


def write_index(owners: Owners, title: str) -> tuple[list[Entry], list[str]]:
    """Mark the runs that are left out, and write both files. Gives the runs, and an error for each unwritten file."""
    entries = find_entries(owners.out, owners)
    for entry in entries:
        if entry.record:
            _mark(entry)
    errors = []
    caution = ""
    try:
        write_whole(owners.out / "estimates.csv", all_estimates(entries))
    except (OSError, InputError) as error:
        errors.append(str(error))
        caution = "estimates.csv could not be replaced, and is out of date. Close it, and run again."
    try:
        write_whole(owners.out / "index.html", index_page(title, entries, caution).encode())
    except (OSError, InputError) as error:
        errors.append(str(error))
    return entries, errors


def remarks(entries: list[Entry]) -> list[str]:
    """List the distinct warnings about stale, orphaned and unchecked runs, each with the runs that it is about."""
    keys_by_standing: dict[Standing, list[str]] = {}
    for entry in entries:
        if entry.standing.reason and not entry.failed:
            keys_by_standing.setdefault(entry.standing, []).append(entry.key)
    lines = []
    for standing, keys in keys_by_standing.items():
        label = "Left out" if standing.left_out else "Note"
        lines.append(f"{label}: {some(keys)}. {standing}")
    return lines
