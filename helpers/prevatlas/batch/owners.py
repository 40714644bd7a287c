"""Which parameter file each run in an output folder belongs to."""

import os
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from prevatlas.batch import folders
from prevatlas.batch.copies import is_unstamped_release
from prevatlas.batch.parameters import folded
from prevatlas.batch.plan import Plan, Run, make_plan
from prevatlas.batch.provenance import Provenance, is_data
from prevatlas.errors import InputError, some

Record = dict[str, Any]


def _is_edited(notebook: Record) -> bool:
    return notebook.get("edited", not is_unstamped_release(notebook["sha256"]))


class Owners:
    """The parameter files behind an output folder. ``plan`` is the one that is being run, if any."""

    def __init__(self, out: Path, plan: Plan | None = None) -> None:
        self.out, self.plan = out.resolve(), plan
        self.plan_of = cache(self._read_plan)
        self._provenance = cache(lambda base: Provenance(base, self.out))

    def record(self, plan: Plan, run: Run) -> Record:
        return self._provenance(plan.base).record(run)

    def signature(self, plan: Plan, run: Run) -> Record:
        """A record's ``owner``. The file is named from the folder, so it is found if both move or only the folder."""
        file = str(plan.file)
        with suppress(ValueError):  # on another drive
            file = os.path.relpath(file, self.out)
        given = sorted(name for name, value in run.parameters.items() if value is not None)
        return {"file": Path(file).as_posix(), "from": str(self.out), "gave": given}

    def _read_plan(self, file: Path) -> Plan | None:
        if self.plan and file.exists() and file.samefile(self.plan.file):
            return self.plan
        try:
            return make_plan(file)
        except (InputError, OSError):
            return None

    def file_of(self, record: Record) -> Path | None:
        """None if the record names no owner, or if the folder has travelled without it."""
        if not (owner := record.get("owner")):
            return None
        places = [Path(os.path.normpath(Path(start, owner["file"]))) for start in (self.out, owner["from"])]
        return next(filter(Path.is_file, places), places[0] if str(self.out) == owner["from"] else None)

    def difference(self, stored: Record, plan: Plan, run: Run) -> str | None:
        """What the user has changed since. An upgrade of prevatlas, with its notebooks and defaults, does not count."""
        now = self.record(plan, run)
        old, new = stored["notebook"], now["notebook"]
        same = old["sha256"] == new["sha256"]
        if not same and (_is_edited(old) or _is_edited(new) or old["name"] != new["name"]):
            return "notebook"
        names = now["parameters"] if same else {*run.parameters, *stored.get("owner", {}).get("gave", ())}
        if any(stored["parameters"].get(name) != now["parameters"].get(name) for name in names):
            return "parameters"
        for name, hashes in stored["inputs"].items():
            if now["inputs"].get(name, hashes) not in (hashes, {f: h for f, h in hashes.items() if is_data(f)}):
                return "data"
        return None

    def fits(self, stored: Record, plan: Plan | None, key: str) -> bool:
        """Whether a plan asks for just this run."""
        if not (plan and (run := plan.runs.get(key))):
            return False
        return set(stored["input_runs"]) == set(run.needs) and not self.difference(stored, plan, run)

    def guess(self, stored: Record, key: str, plans: Iterable[Plan]) -> Plan | None:
        """The owner of a record that names none: one of these, or a parameter file beside them, that asks for it."""
        files = (file for plan in plans for file in (plan.file, *sorted(plan.base.glob("[!.]*.y*ml"))))
        return next((plan for plan in map(self.plan_of, files) if self.fits(stored, plan, key)), None)

    def keys(self) -> list[str]:
        """The planned runs, then the others that are there. On a drive that ignores case, none comes twice."""
        found = list(self.plan.runs) if self.plan else []
        spelt = {folded(key): key for key in found}
        for path in sorted(self.out.glob("[!.]*/[!.]*/")):
            name, record = path.relative_to(self.out).as_posix(), folders.stored_record(path)
            key = name.removesuffix(".failed")
            other = spelt.setdefault(folded(key), f"{record['survey']}/{record['analysis']}" if record else key)
            twin = self.out / f"{other}{name.removeprefix(key)}"
            found.append(other if twin.exists() and twin.samefile(path) else key)
        return list(dict.fromkeys(found))

    def claim(self, runs: Iterable[Run], take_over: bool = False) -> list[str]:
        """Refuse to replace what another parameter file still asks for. Gives notes on what changes hands."""
        assert self.plan
        wanted, notes, taken = {folded(run.key): run.key for run in runs}, [], {}
        for key in filter(lambda key: folded(key) in wanted, self.keys()):
            if not (stored := folders.stored_record(self.out / key)) or self.fits(stored, self.plan, key):
                continue
            guessed = None if (file := self.file_of(stored)) else self.guess(stored, key, [self.plan])
            if not (file := guessed.file if guessed else file) or (theirs := self.plan_of(file)) is self.plan:
                continue
            if not take_over and (folded(key) in map(folded, theirs.runs) if theirs else file.exists()):
                taken[key] = str(file)
            elif key in wanted.values():
                notes.append(f"{key} was made by {file.name}, and will be replaced.")
        if taken:
            raise InputError(
                f"In {self.out}, {some(taken)} belongs to {some(dict.fromkeys(taken.values()))}. Choose another --out"
                " or id, or replace it with --take-over."
            )
        return notes
