"""Whether each run in an output folder is still what its parameter file asks for.

A run's record names the parameter file that made it. The run is *orphaned* if that file is gone or does not list it.
It is *out of date* if its notebook, parameters or data have changed, if it has lost a file, or if a run that it read
is itself not up to date. Either way it is left out of whatever is shared, but never deleted.
"""

from contextlib import suppress
from typing import NamedTuple

from prevatlas.batch import folders
from prevatlas.batch.folders import Record
from prevatlas.batch.owners import Owners
from prevatlas.batch.plan import Plan
from prevatlas.batch.provenance import software
from prevatlas.runs.format import LEFT_OUT, PRIVATE

OUT_OF_DATE = "Out of date"
ORPHANED = "Orphaned"


class Standing(NamedTuple):
    """The verdict on one run.

    Attributes:
        left_out: ``OUT_OF_DATE`` or ``ORPHANED``, or empty for a run that may be shared.
        reason: why it is left out, or a remark on a run that is not.
    """

    left_out: str = ""
    reason: str = ""

    def __str__(self) -> str:
        """Give the mark and the reason on one line."""
        return ": ".join(part for part in self if part)


class Audit:
    """An output folder as it stands. Each attribute is by run key, with the planned runs first.

    Attributes:
        records: the record of the last finished run, or an empty one.
        failures: why the last attempt failed, or None if it did not.
        attempts: the record of that failed attempt, or an empty one.
    """

    def __init__(self, owners: Owners) -> None:
        """Read every run's records, and the parameter files that they name."""
        self.owners = owners
        self.records: dict[str, Record] = {}
        self.failures: dict[str, str | None] = {}
        self.attempts: dict[str, Record] = {}
        for key in owners.run_keys():
            self.records[key] = folders.stored_record(owners.out / key)
            self.failures[key], self.attempts[key] = folders.stored_failure(owners.out / key)
        files = {owners.file_of(record) for record in (*self.records.values(), *self.attempts.values())}
        plans = [owners.plan_of(file) for file in sorted(filter(None, files))]
        self._plans = [plan for plan in (owners.plan, *plans) if plan]
        self._known: dict[str, Standing] = {}

    def standing(self, key: str) -> Standing:
        """Give the verdict on a run."""
        if key not in self._known:
            # The runs of two files can form a circle. Judging them then comes back here, and finds this verdict.
            self._known[key] = Standing(OUT_OF_DATE, "It rests on itself.")
            self._known[key] = self._judge(key)
        return self._known[key]

    def _judge(self, key: str) -> Standing:
        stored = self.records[key]
        file = self.owners.file_of(stored or self.attempts[key])
        if not file:
            return self._judge_without_owner(key) if stored else Standing()
        plan = self.owners.plan_of(file)
        if not plan and file.exists():
            return Standing(OUT_OF_DATE, f"{file.name} has an error, so the run cannot be checked against it.")
        if not plan or key not in plan.runs:
            why = "no longer lists it" if plan else "is gone"
            return Standing(ORPHANED, f"{file.name} {why}. Delete its folder when you no longer need it.")
        return self._judge_against(plan, key) if stored else Standing()

    def _judge_against(self, plan: Plan, key: str) -> Standing:
        """Judge a finished run by the plan that lists it."""
        reason = self._why_out_of_date(plan, key)
        if reason:
            return Standing(OUT_OF_DATE, f"{reason} Run {plan.file.name} again.")
        if self.records[key]["versions"].get("prevatlas_code") != software()["prevatlas_code"]:
            return Standing(reason="Another version of prevatlas made it. Run it again for any corrections.")
        return Standing()

    def _why_out_of_date(self, plan: Plan, key: str) -> str | None:
        stored = self.records[key]
        changed = self.owners.difference(stored, plan, plan.runs[key])
        if changed:
            return f"It was made before a change to its {changed}."
        if stored.get("disturbed"):
            return "Its data or notebook changed while it ran."
        for name in stored["files"]:
            is_shown = not name.startswith(PRIVATE) and not name.endswith(".ipynb")
            if is_shown and not (self.owners.out / key / name).is_file():
                return f"It has lost {name}."
        need = self._changed_input(plan, key)
        return f"It does not rest on an up-to-date {need}." if need else None

    def _is_good(self, key: str) -> bool:
        return bool(self.records.get(key)) and self.failures[key] is None and not self.standing(key).left_out

    def _changed_input(self, plan: Plan, key: str) -> str | None:
        """Name an input run that a fresh batch would read and this run did not, or the reverse."""
        would_read = {}
        would_miss = set()
        for need in plan.runs[key].needs:
            has_failed = self.failures.get(need) is not None
            latest = self.attempts[need] if has_failed else self.records.get(need)
            if latest and self.owners.difference(latest, plan, plan.runs[need]):
                return need
            if has_failed:
                would_miss.add(need)
            elif self._is_good(need):
                would_read[need] = self.records[need]["fingerprint"]
            else:
                return need
        did_read = self.records[key]["input_runs"]
        did_miss = self.records[key].get("missing_runs", would_miss)
        differing = {need for need in would_read | did_read if would_read.get(need) != did_read.get(need)}
        differing |= would_miss.symmetric_difference(did_miss)
        return min(differing, default=None)

    def _judge_without_owner(self, key: str) -> Standing:
        """Judge a run whose parameter file is not known. It counts as finished, unless something shows otherwise."""
        stored = self.records[key]
        owner = self.owners.guess(stored, key, self._plans)
        if owner:
            return self._judge_against(owner, key)
        for plan in self._plans:
            if key in plan.runs:
                return self._judge_against(plan, key)
        renamed = self._renamed(stored)
        if renamed:
            return Standing(ORPHANED, renamed)
        for need, fingerprint in stored["input_runs"].items():
            record = self.records.get(need)
            if record and (not self._is_good(need) or record["fingerprint"] != fingerprint):
                return Standing(OUT_OF_DATE, f"It does not rest on an up-to-date {need}.")
        with suppress(OSError):  # a folder that has travelled keeps the mark that it was given
            mark = (self.owners.out / key / LEFT_OUT).read_text(encoding="utf-8")
            return Standing(*mark.strip().split(": ", 1))
        return Standing(reason="Its parameter file is not known here, so it was not checked against one.")

    def _renamed(self, stored: Record) -> str | None:
        """Say which parameter file asks for this run under another key, if one does and the run reads no other."""
        if stored["input_runs"]:
            return None
        for plan in self._plans:
            for run in plan.runs.values():
                if not run.needs and self.owners.difference(stored, plan, run) in (None, "data"):
                    return f"{plan.file.name} now calls it {run.key}."
        return None
