"""A zip file of what is safe to share."""

import dataclasses
import zipfile
from collections.abc import Callable, Iterator
from fnmatch import fnmatch
from pathlib import Path

from prevatlas.batch.audit import Standing
from prevatlas.batch.index import Entry, all_estimates, find_entries, index_page, remarks
from prevatlas.errors import InputError
from prevatlas.files.disk import replace
from prevatlas.runs.format import PARTS

_SHAREABLE = (
    "report.html",
    "report.pdf",
    "tables/*.csv",
    "figures/*.png",
    "maps/*.png",
    "maps/*.gpkg",
    "maps/*.tif",
    f"{PARTS}/*",
)


def _shareable_files(entry: Entry) -> Iterator[str]:
    """Yield the names of a run's reports, tables and maps. A link that leads out of its folder is not one."""
    for name in entry.record["files"]:
        is_shareable = any(fnmatch(name, pattern) for pattern in _SHAREABLE)
        if is_shareable and (entry.folder / name).resolve().is_relative_to(entry.folder.resolve()):
            yield name


def write_bundle(out: Path, target: Path, say: Callable[[str], object]) -> int:
    """Zip the reports, tables and maps that finished runs made, and return the number of reports.

    Left out are orphaned and out-of-date runs; executed notebooks and run records, which hold local paths; failed
    runs, whose errors can quote data; notebooks that do not use ``Report``; and any file that no run recorded.
    """
    found = find_entries(out)
    for remark in remarks(found):
        say(remark)
    # A remark on a run's standing is for the analyst, so the shared index goes without.
    entries = [dataclasses.replace(entry, standing=Standing()) for entry in found if entry.counts and entry.summary]
    if not entries:
        raise InputError(
            f"{out} holds no finished report that is up to date. Run a parameter file first, or name its --out folder."
        )
    partial = target.with_name(f".{target.name}.new")
    try:
        with zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
            archive.writestr("index.html", index_page("Reports", entries))
            archive.writestr("estimates.csv", all_estimates(entries))
            for entry in entries:
                for name in _shareable_files(entry):
                    archive.write(entry.folder / name, f"{entry.key}/{name}")
        replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)
    return len(entries)
