"""Whether each run in an output folder is still what its parameter file asks for."""

from contextlib import suppress
from typing import NamedTuple

from prevatlas.batch import folders
from prevatlas.batch.owners import Owners
from prevatlas.batch.plan import Plan
from prevatlas.batch.provenance import software
from prevatlas.runs.format import LEFT_OUT, PRIVATE

OUT_OF_DATE, ORPHANED = "Out of date", "Orphaned"


class Standing(NamedTuple):
    """``left_out`` is one of the two marks, or empty for a run that may be shared."""

    left_out: str = ""
    reason: str = ""

    def __str__(self) -> str:
        return ": ".join(filter(None, self))


class Audit:
    """The folder as it stands now. ``records`` and ``failures`` are by key, planned runs first."""

    def __init__(self, owners: Owners) -> None:
        self.owners, self.out = owners, owners.out
        self.records = {key: folders.stored_record(self.out / key) for key in owners.keys()}  # noqa: SIM118
        self.failures = {key: folders.stored_failure(self.out / key) for key in self.records}
        files = set(map(owners.file_of, [*self.records.values(), *(tried for _, tried in self.failures.values())]))
        self._plans = list(filter(None, [owners.plan, *map(owners.plan_of, sorted(filter(None, files)))]))
        self._known: dict[str, Standing] = {}

    def standing(self, key: str) -> Standing:
        if key not in self._known:
            self._known[key] = Standing(OUT_OF_DATE, "It rests on itself.")  # two files' runs can form a circle
            self._known[key] = self._judge(key)
        return self._known[key]

    def _judge(self, key: str) -> Standing:
        stored = self.records[key]
        if not (file := self.owners.file_of(stored or self.failures[key][1])):
            return self._without_owner(key) if stored else Standing()
        if not (plan := self.owners.plan_of(file)) and file.exists():
            return Standing(OUT_OF_DATE, f"{file.name} has an error, so the run cannot be checked against it.")
        if not plan or key not in plan.runs:
            why = "no longer lists it" if plan else "is gone"
            return Standing(ORPHANED, f"{file.name} {why}. Delete its folder when you no longer need it.")
        return self._against(plan, key) if stored else Standing()

    def _is_good(self, key: str) -> bool:
        return bool(self.records.get(key)) and self.failures[key][0] is None and not self.standing(key).left_out

    def _changed_input(self, plan: Plan, key: str) -> str | None:
        """An input that a fresh batch would read, and this run did not; or the reverse."""
        read = {}
        for need in plan.runs[key].needs:
            cause, tried = self.failures.get(need, (None, {}))
            last = tried if cause is not None else self.records.get(need)
            if last and self.owners.difference(last, plan, plan.runs[need]):
                return need
            if cause is None:
                if not self._is_good(need):
                    return need
                read[need] = self.records[need]["fingerprint"]
        then, failed = self.records[key]["input_runs"], set(plan.runs[key].needs) - set(read)
        differing = {need for need in read | then if read.get(need) != then.get(need)}
        return min(differing | (failed ^ set(self.records[key].get("missing_runs", failed))), default=None)

    def _against(self, plan: Plan, key: str) -> Standing:
        stored, again = self.records[key], f"Run {plan.file.name} again."
        shown = (name for name in stored["files"] if not name.startswith(PRIVATE) and not name.endswith(".ipynb"))
        if what := self.owners.difference(stored, plan, plan.runs[key]):
            return Standing(OUT_OF_DATE, f"It was made before a change to its {what}. {again}")
        if stored.get("disturbed"):
            return Standing(OUT_OF_DATE, f"Its data or notebook changed while it ran. {again}")
        if lost := next((name for name in shown if not (self.out / key / name).is_file()), None):
            return Standing(OUT_OF_DATE, f"It has lost {lost}. {again}")
        if other := self._changed_input(plan, key):
            return Standing(OUT_OF_DATE, f"It does not rest on an up-to-date {other}. {again}")
        if stored["versions"].get("prevatlas_code") != software()["prevatlas_code"]:
            return Standing("", "Another version of prevatlas made it. Run it again for any corrections.")
        return Standing()

    def _without_owner(self, key: str) -> Standing:
        """It counts as finished, unless something shows otherwise."""
        stored, listing = self.records[key], (plan for plan in self._plans if key in plan.runs)
        if plan := self.owners.guess(stored, key, self._plans) or next(listing, None):
            return self._against(plan, key)
        for plan in () if stored["input_runs"] else self._plans:
            for run in plan.runs.values():
                if not run.needs and self.owners.difference(stored, plan, run) in (None, "data"):
                    return Standing(ORPHANED, f"{plan.file.name} now calls it {run.key}.")
        for need, fingerprint in stored["input_runs"].items():
            if self.records.get(need) and not (
                self._is_good(need) and self.records[need]["fingerprint"] == fingerprint
            ):
                return Standing(OUT_OF_DATE, f"It does not rest on an up-to-date {need}.")
        with suppress(OSError):
            return Standing(*(self.out / key / LEFT_OUT).read_text(encoding="utf-8").strip().split(": ", 1))
        return Standing("", "Its parameter file is not known here, so it was not checked against one.")
