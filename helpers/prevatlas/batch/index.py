"""``index.html`` and ``estimates.csv``: everything in an output folder, at a glance."""

import csv
import io
import json
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

from prevatlas.batch import folders
from prevatlas.batch.page import page
from prevatlas.batch.parameters import WHOLE_BATCH
from prevatlas.batch.plan import Run
from prevatlas.files.export import guard
from prevatlas.runs.format import SUMMARY

_ABOUT = ["country", "year", "indicator", "population_label", "simulated"]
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


def find_entries(out: Path, planned: Iterable[Run] = ()) -> list[Entry]:
    """The planned runs, and any others that the folder holds."""
    about = {run.key: run.survey.description() | {"simulated": run.survey.is_simulated} for run in planned}
    present = (path.relative_to(out).as_posix().removesuffix(".failed") for path in sorted(out.glob("[!.]*/[!.]*/")))
    entries = []
    for key in dict.fromkeys([*about, *present]):
        folder, summary, failure = out / key, {}, None
        record = folders.stored_record(folder)
        with suppress(OSError, ValueError):
            summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        with suppress(OSError):
            failure = (folders.failure_folder(folder) / folders.ERROR_FILE).read_text(encoding="utf-8").strip()
        if record or failure or key in about:
            context = summary.get("context") or about.get(key) or record.get("parameters", {})
            entries.append(Entry(key, folder, record, summary, context, failure))
    return entries


def _row(entry: Entry) -> str:
    status = "Done" if entry.record else "Not run"
    if entry.failure is not None:
        status = f'<span class="failed">Failed</span>: {escape(entry.failure)}'
        status += " The links lead to its last good report." * bool(entry.record)
    elif not entry.summary.get("converged", True):
        status = '<span class="failed">Did not converge</span>'
    if warnings := entry.record.get("warnings"):
        items = "".join(f"<li>{escape(text)}</li>" for text in warnings)
        status += (
            f"<details><summary>{len(warnings)}"
            f" {'note' if len(warnings) == 1 else 'notes'}</summary><ul>{items}</ul></details>"
        )
    name = escape(entry.summary.get("method_title") or entry.key.partition("/")[2])
    if entry.record:
        name = f'<a href="{quote(entry.key)}/report.html">{name}</a> · <a href="{quote(entry.key)}/report.pdf">PDF</a>'
    headline = escape(entry.summary.get("headline") or "") if entry.failure is None else ""
    subject = ", ".join(filter(None, map(entry.context.get, ["indicator", "population_label"])))
    cells = [
        escape(str(entry.context.get("year") or "")),
        f"{name}<br><small>{escape(entry.key)}</small>",
        f"{headline}<br><small>{escape(subject)}</small>",
        status,
    ]
    return "<tr>" + "".join(f"<td>{cell}</td>" for cell in cells) + "</tr>"


def index_page(title: str, entries: list[Entry]) -> str:
    """One table per country, real data first."""
    groups: dict[tuple[int, str], list[Entry]] = {}
    for entry in entries:
        survey, simulated = entry.key.partition("/")[0], bool(entry.context.get("simulated"))
        place = f"{entry.context.get('country') or survey}{': SIMULATED DATA' * simulated}"
        groups.setdefault((0, "The whole batch") if survey == WHOLE_BATCH else (1 + simulated, place), []).append(entry)
    failed = sum(entry.failure is not None for entry in entries)
    done = sum(bool(entry.record) and entry.failure is None for entry in entries)
    parts = [
        f'<div class="kicker"><p>Index of reports</p></div><h1>{escape(title)}</h1>',
        (
            f"<p>{done} done, {failed} failed, {len(entries) - done - failed} not run. All estimates are in <a"
            ' href="estimates.csv">estimates.csv</a>.</p>'
        ),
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
    """Every run's ``estimates.csv`` as one table. A run whose last attempt failed is left out."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["survey", "analysis", "method", *_ABOUT, *_ESTIMATES])
    for entry in entries:
        file = entry.folder / "tables" / "estimates.csv"
        if entry.record and entry.failure is None and file.is_file():
            about = [
                guard(v) for v in (*entry.key.split("/"), entry.summary.get("method"), *map(entry.context.get, _ABOUT))
            ]
            with file.open(encoding="utf-8-sig", newline="") as stream:
                writer.writerows([*about, *map(row.get, _ESTIMATES)] for row in csv.DictReader(stream))
    return text.getvalue().encode("utf-8-sig")


def write_index(out: Path, title: str, planned: Iterable[Run]) -> None:
    entries = find_entries(out, planned)
    folders.write_whole(out / "estimates.csv", all_estimates(entries))
    folders.write_whole(out / "index.html", index_page(title, entries).encode())
