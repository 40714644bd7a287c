"""Which parameter file each run in an output folder belongs to.

Several parameter files may share one output folder. So each run's record names its owner, and one file may not
replace a run that another still asks for. The records of the first release name no owner, which is then guessed.
"""

import os
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

from prevatlas.batch import folders
from prevatlas.batch.copies import is_unstamped_release
from prevatlas.batch.folders import Record
from prevatlas.batch.parameters import folded
from prevatlas.batch.plan import Plan, Run, make_plan
from prevatlas.batch.provenance import Provenance, is_data
from prevatlas.errors import InputError, some


def _is_edited(notebook: Record) -> bool:
    return notebook.get("edited", not is_unstamped_release(notebook["sha256"]))


class Owners:
    """The parameter files behind an output folder.

    Attributes:
        out: the output folder.
        plan: the plan that is being run, if any.
        plan_of: gives a parameter file's plan, or None if it is missing or faulty. Each file is read once.
    """

    def __init__(self, out: Path, plan: Plan | None = None) -> None:
        """Start with no file read or hashed."""
        self.out = out.resolve()
        self.plan = plan
        self.plan_of = cache(self._read_plan)
        self._provenance = cache(Provenance)

    def record(self, plan: Plan, run: Run) -> Record:
        """Describe what a run would be made from, as its files stand."""
        return self._provenance(plan.base, self.out).record(run)

    def signature(self, plan: Plan, run: Run) -> Record:
        """Give a record's ``owner``: the parameter file, and the names of the parameters that it set.

        The file's path is relative to the output folder, whose own path is stored too. So the file is found if both
        move together, and also if the folder moves alone.
        """
        file = plan.file
        with suppress(ValueError):  # on another drive
            file = Path(os.path.relpath(file, self.out))
        given = sorted(name for name, value in run.parameters.items() if value is not None)
        return {"file": file.as_posix(), "from": str(self.out), "gave": given}

    def _read_plan(self, file: Path) -> Plan | None:
        if self.plan and file.exists() and file.samefile(self.plan.file):
            return self.plan
        try:
            return make_plan(file)
        except (InputError, OSError):
            return None

    def file_of(self, record: Record) -> Path | None:
        """Find the parameter file that a record names, which may have been deleted since.

        Gives None if the record names no owner, or if the folder has travelled without it.
        """
        owner = record.get("owner")
        if not owner:
            return None
        for start in (self.out, owner["from"]):
            file = Path(os.path.normpath(Path(start, owner["file"])))
            if file.is_file():
                return file
        return file if str(self.out) == owner["from"] else None

    def difference(self, stored: Record, plan: Plan, run: Run) -> str | None:
        """Say what the user has changed since a record was made: the ``notebook``, ``parameters`` or ``data``.

        An upgrade of prevatlas, with its notebooks and their defaults, does not count.
        """
        current = self.record(plan, run)
        old = stored["notebook"]
        new = current["notebook"]
        if old["sha256"] == new["sha256"]:
            compared = current["parameters"]
        elif _is_edited(old) or _is_edited(new) or old["name"] != new["name"]:
            return "notebook"
        else:  # an upgrade, so only the parameters that the user set are compared
            compared = {*run.parameters, *stored.get("owner", {}).get("gave", ())}
        for name in compared:
            if stored["parameters"].get(name) != current["parameters"].get(name):
                return "parameters"
        for name, hashes in stored["inputs"].items():
            data_hashes = {file: value for file, value in hashes.items() if is_data(file)}
            if current["inputs"].get(name, hashes) not in (hashes, data_hashes):
                return "data"
        return None

    def fits(self, stored: Record, plan: Plan | None, key: str) -> bool:
        """Say whether a plan asks for exactly this stored run."""
        if not plan or key not in plan.runs:
            return False
        run = plan.runs[key]
        return set(stored["input_runs"]) == set(run.needs) and not self.difference(stored, plan, run)

    def guess(self, stored: Record, key: str, plans: Iterable[Plan]) -> Plan | None:
        """Guess the owner of a record that names none: one of these plans, or a file beside them, that asks for it."""
        for plan in plans:
            for file in (plan.file, *sorted(plan.base.glob("[!.]*.y*ml"))):
                candidate = self.plan_of(file)
                if self.fits(stored, candidate, key):
                    return candidate
        return None

    def run_keys(self) -> list[str]:
        """List the planned runs, then the others in the folder. On a drive that ignores case, none comes twice."""
        keys = list(self.plan.runs) if self.plan else []
        spellings = {folded(key): key for key in keys}
        for folder in sorted(self.out.glob("[!.]*/[!.]*/")):
            name = folder.relative_to(self.out).as_posix()
            key = name.removesuffix(folders.FAILED)
            ending = name.removeprefix(key)
            record = folders.stored_record(folder)
            recorded_key = f"{record['survey']}/{record['analysis']}" if record else key
            spelling = spellings.setdefault(folded(key), recorded_key)
            twin = self.out / (spelling + ending)
            keys.append(spelling if twin.exists() and twin.samefile(folder) else key)
        return list(dict.fromkeys(keys))

    def _other_owner(self, key: str) -> Path | None:
        """Find the other parameter file that made a stored run, unless the plan in hand asks for just the same."""
        assert self.plan
        stored = folders.stored_record(self.out / key)
        if not stored or self.fits(stored, self.plan, key):
            return None
        file = self.file_of(stored)
        if not file:
            guessed = self.guess(stored, key, [self.plan])
            if not guessed:
                return None
            file = guessed.file
        return None if self.plan_of(file) is self.plan else file

    def _still_asks_for(self, file: Path, key: str) -> bool:
        """Say whether a parameter file lists a run. A file with an error is taken to."""
        plan = self.plan_of(file)
        return folded(key) in map(folded, plan.runs) if plan else file.exists()

    def claim(self, runs: Iterable[Run], take_over: bool = False) -> list[str]:
        """Refuse to replace runs that another parameter file still asks for. Gives notes on those that change hands."""
        wanted = {folded(run.key): run.key for run in runs}
        notes = []
        taken = {}
        for key in self.run_keys():
            file = self._other_owner(key) if folded(key) in wanted else None
            if not file:
                continue
            if not take_over and self._still_asks_for(file, key):
                taken[key] = str(file)
            elif key in wanted.values():
                notes.append(f"{key} was made by {file.name}, and will be replaced.")
        if taken:
            files = dict.fromkeys(taken.values())
            raise InputError(
                f"In {self.out}, {some(taken)} belongs to {some(files)}. Choose another --out"
                " or id, or replace it with --take-over."
            )
        return notes
