"""``index.html`` and ``estimates.csv``: everything in an output folder, at a glance."""

import csv
import io
import json
from contextlib import suppress
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

from prevatlas.batch.audit import ORPHANED, Audit, Standing
from prevatlas.batch.owners import Owners
from prevatlas.batch.page import page
from prevatlas.batch.parameters import WHOLE_BATCH
from prevatlas.errors import InputError, some
from prevatlas.files.disk import write_whole
from prevatlas.files.export import guard
from prevatlas.runs.format import LEFT_OUT, PARTS, SUMMARY, fault_of

_ABOUT = ["country", "year", "indicator", "population_label", "simulated"]
_FAULTS = {"unconverged": "Did not converge", "unsound": "Contradicts its data"}
_ESTIMATES = ["quantity", "estimator", "level", "name", "estimate", "std_error", "lower", "upper"]


@dataclass(frozen=True)
class Entry:
    """A run folder. ``record`` is empty if it never finished; ``failure`` is why its last attempt failed."""

    key: str
    folder: Path
    record: dict[str, Any]
    summary: dict[str, Any]
    context: dict[str, Any]
    failure: str | None
    standing: Standing

    @property
    def counts(self) -> bool:
        """Whether its results may be used and shared."""
        return bool(self.record) and self.failure is None and not self.standing.left_out


def find_entries(out: Path, owners: Owners | None = None) -> list[Entry]:
    """The runs of the plan in hand, and any others that the folder holds."""
    audit, entries = Audit(owners := owners or Owners(out)), []
    planned = owners.plan.runs if owners.plan else {}
    for key, record in audit.records.items():
        folder, summary, (failure, tried) = out / key, {}, audit.failures[key]
        with suppress(OSError, ValueError):
            summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        if record or failure or key in planned:
            survey = planned[key].survey if key in planned else None
            about = survey.description() | {"simulated": survey.is_simulated} if survey else None
            context = summary.get("context") or about or (record or tried).get("parameters", {})
            entries.append(Entry(key, folder, record, summary, context, failure, audit.standing(key)))
    return entries


def _failed(entry: Entry) -> bool:
    return entry.failure is not None and entry.standing.left_out != ORPHANED


def _row(entry: Entry) -> str:
    status = "Done" if entry.record else "Not run"
    if _failed(entry):
        status = f'<span class="failed">Failed</span>: {escape(entry.failure or "")}'
        status += " The links lead to its last good report." * bool(entry.record)
    elif entry.standing.left_out:
        status = f'<span class="failed">{escape(entry.standing.left_out)}</span>: {escape(entry.standing.reason)}'
    elif fault := fault_of(entry.summary):
        status = f'<span class="failed">{_FAULTS[fault]}</span>'
    note = entry.standing.reason if entry.counts else ""
    if warnings := [*filter(None, [note]), *entry.record.get("warnings", [])]:
        items = "".join(f"<li>{escape(text)}</li>" for text in warnings)
        status += (
            f"<details><summary>{len(warnings)}"
            f" {'note' if len(warnings) == 1 else 'notes'}</summary><ul>{items}</ul></details>"
        )
    name = escape(entry.summary.get("method_title") or entry.key.partition("/")[2])
    if entry.record:
        name = f'<a href="{quote(entry.key)}/report.html">{name}</a> · <a href="{quote(entry.key)}/report.pdf">PDF</a>'
    for file in entry.record.get("files", ()):
        if file.startswith(f"{PARTS}/") and file.endswith(".html"):
            stem = quote(f"{entry.key}/{file.removesuffix('.html')}")
            name += f'<br><a href="{stem}.html">{escape(Path(file).stem.replace("_", " "))}</a>'
            name += f' · <a href="{stem}.pdf">PDF</a> · <a href="{stem}.xlsx">Excel</a>'
    headline = escape(entry.summary.get("headline") or "") if entry.counts else ""
    subject = ", ".join(filter(None, map(entry.context.get, ["indicator", "population_label"])))
    cells = [
        escape(str(entry.context.get("year") or "")),
        f"{name}<br><small>{escape(entry.key)}</small>",
        f"{headline}<br><small>{escape(subject)}</small>",
        status,
    ]
    return "<tr>" + "".join(f"<td>{cell}</td>" for cell in cells) + "</tr>"


def index_page(title: str, entries: list[Entry], caution: str = "") -> str:
    """One table per country, real data first."""
    groups: dict[tuple[int, str], list[Entry]] = {}
    for entry in entries:
        survey, simulated = entry.key.partition("/")[0], bool(entry.context.get("simulated"))
        place = f"{entry.context.get('country') or survey}{': SIMULATED DATA' * simulated}"
        groups.setdefault((0, "The whole batch") if survey == WHOLE_BATCH else (1 + simulated, place), []).append(entry)
    failed, done = sum(map(_failed, entries)), sum(entry.counts for entry in entries)
    stale = sum(bool(entry.standing.left_out) and not _failed(entry) for entry in entries)
    left_out = f" {stale} more {'is' if stale == 1 else 'are'} orphaned or out of date, and left out." if stale else ""
    estimates = 'All estimates are in <a href="estimates.csv">estimates.csv</a>.'
    if caution:
        estimates = f'<span class="failed">{escape(caution)}</span>'
    parts = [
        f'<div class="kicker"><p>Index of reports</p></div><h1>{escape(title)}</h1>',
        f"<p>{done} done, {failed} failed, {len(entries) - done - failed - stale} not run.{left_out} {estimates}</p>",
    ]
    head = "".join(f"<th>{name}</th>" for name in ("Year", "Method", "Headline (95% interval)", "Status"))
    for (_, place), members in sorted(groups.items()):
        rows = "".join(_row(entry) for entry in sorted(members, key=lambda entry: str(entry.context.get("year"))))
        parts.append(
            f'<h2>{escape(place)}</h2><div class="scroll"><table'
            f' class="index"><thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table></div>'
        )
    return page(title, f"<main>{''.join(parts)}</main>")


def all_estimates(entries: list[Entry]) -> bytes:
    """Every run's ``estimates.csv`` as one table, but for those that failed, are orphaned or are out of date."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["survey", "analysis", "method", *_ABOUT, *_ESTIMATES])
    for entry in entries:
        file = entry.folder / "tables" / "estimates.csv"
        if entry.counts and file.is_file():
            about = [
                guard(v) for v in (*entry.key.split("/"), entry.summary.get("method"), *map(entry.context.get, _ABOUT))
            ]
            with file.open(encoding="utf-8-sig", newline="") as stream:
                writer.writerows([*about, *map(row.get, _ESTIMATES)] for row in csv.DictReader(stream))
    return text.getvalue().encode("utf-8-sig")


def write_index(owners: Owners, title: str) -> tuple[list[Entry], list[str]]:
    """Mark the runs that are left out, and write both files. Gives the runs, and which file could not be written."""
    entries, refused = find_entries(owners.out, owners), []
    for entry in (entry for entry in entries if entry.record):
        with suppress(OSError, InputError):
            if entry.standing.left_out:
                write_whole(entry.folder / LEFT_OUT, f"{entry.standing}\n".encode())
            else:
                (entry.folder / LEFT_OUT).unlink(missing_ok=True)
    try:
        write_whole(owners.out / "estimates.csv", all_estimates(entries))
    except (OSError, InputError) as error:
        refused.append(str(error))
    try:
        caution = "estimates.csv could not be replaced, and is out of date. Close it, and run again." if refused else ""
        write_whole(owners.out / "index.html", index_page(title, entries, caution).encode())
    except (OSError, InputError) as error:
        refused.append(str(error))
    return entries, refused


def remarks(entries: list[Entry]) -> list[str]:
    """What is to be said of the runs' standing, each thing once."""
    said: dict[Standing, list[str]] = {}
    for entry in entries:
        if entry.standing.reason and not _failed(entry):
            said.setdefault(entry.standing, []).append(entry.key)
    return [f"{'Left out' if s.left_out else 'Note'}: {some(keys)}. {s}" for s, keys in said.items()]
