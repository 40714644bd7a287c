"""Running a plan: check all data first, then execute each run as soon as its inputs are ready."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from prevatlas.batch import folders
from prevatlas.batch.owners import Owners
from prevatlas.batch.plan import Plan, Run
from prevatlas.batch.provenance import digest
from prevatlas.batch.supervise import supervise
from prevatlas.errors import InputError
from prevatlas.runs.format import RECORD, read_json, write_json

Task = dict[str, Any]


@dataclass(frozen=True)
class Workers:
    """Somewhere to run tasks, and how many to hand over at a time. ``watch`` raises if they cannot go on."""

    submit: Callable[[Task], Future]
    slots: int
    watch: Callable[[], None] = lambda: None

    def finished(self, futures: Iterable[Future]) -> set[Future]:
        """Waits for at least one, in short spells: on Windows, Ctrl-C does not end a long one."""
        while True:
            done = wait(futures, timeout=1, return_when=FIRST_COMPLETED).done
            self.watch()
            if done:
                return done


@dataclass(frozen=True)
class Outcome:
    """``status`` is ``done``, ``unchanged`` or ``failed``."""

    key: str
    status: str
    cause: str = ""


@contextmanager
def local_workers(jobs: int) -> Iterator[Workers]:
    stop = threading.Event()
    with ThreadPoolExecutor(jobs) as pool:
        try:
            yield Workers(lambda task: pool.submit(supervise, task, stop), jobs)
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


def _answer(future: Future) -> dict[str, Any]:
    try:
        return future.result()
    except Exception as error:  # a full scratch disk, or a lost cluster worker
        return {"error": f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"}


def _task(plan: Plan, scratch: Path, **content: Any) -> Task:
    return {"base": str(plan.base), "scratch": str(scratch), "time_limit": plan.time_limit, **content}


def check_data(plan: Plan, runs: list[Run], workers: Workers, scratch: Path) -> dict[str, dict[str, Any]]:
    """Each run's ``notes`` or ``error``. One process checks all of a survey's runs, parsing it once."""
    by_survey: dict[str, dict[str, Any]] = {}
    for run in runs:
        if run.notebook.schema and run.notebook.scope == "survey":
            parameters = run.parameters | (run.places(list(run.needs)) if run.needs else {})
            by_survey.setdefault(run.survey.id, {})[run.key] = (str(run.notebook.path), parameters)
    futures = [(group, workers.submit(_task(plan, scratch, runs=group))) for group in by_survey.values()]
    results: dict[str, dict[str, Any]] = {}
    for group, future in futures:
        workers.finished([future])
        answer = _answer(future)
        results |= answer.get("runs") or dict.fromkeys(group, answer)
    return results


class Batch:
    """The chosen runs of a plan, and any of their inputs that are out of date."""

    def __init__(self, plan: Plan, chosen: list[Run], out: Path, force: bool = False) -> None:
        self.plan, self.out = plan, out.resolve()
        keys = {run.key for run in chosen}
        self._forced = set(keys) if force else set()
        for run in reversed(plan.runs.values()):
            if run.key in keys:
                keys.update(run.needs)
        self.runs = [run for key, run in plan.runs.items() if key in keys]
        self.owners = Owners(self.out, plan)
        self._at_start = {run.key: self.owners.record(plan, run) for run in self.runs}
        self._failed: set[str] = set()

    def _inputs(self, run: Run) -> dict[str, str]:
        """The finished runs that this one reads, with their fingerprints."""
        records = {key: folders.stored_record(self.out / key) for key in run.needs if key not in self._failed}
        return {key: record["fingerprint"] for key, record in records.items() if record}

    def _record(self, run: Run) -> dict[str, Any]:
        read = self._inputs(run)
        record = self._at_start[run.key] | {"input_runs": read, "missing_runs": sorted(set(run.needs) - set(read))}
        record |= {"credits": self.plan.credits(run)} if run.notebook.scope == "survey" else {}
        return record | {"fingerprint": digest(record), "owner": self.owners.signature(self.plan, run)}

    def _is_current(self, run: Run, folder: Path | None = None) -> bool:
        fingerprint = self._record(run)["fingerprint"]
        return run.key not in self._forced and folders.is_current(folder or self.out / run.key, fingerprint)

    def stale(self) -> list[Run]:
        """The runs that must be repeated, or whose inputs must."""
        found: dict[str, Run] = {}
        for run in self.runs:
            if any(key in found for key in run.needs) or not self._is_current(run):
                found[run.key] = run
        return list(found.values())

    def tidy(self) -> None:
        """Remove what interrupted runs left."""
        folders.recover_all(self.out, self.plan.runs)

    def execute(
        self, workers: Workers, scratch: Path, checked: Callable[[], object] = lambda: None
    ) -> Iterator[Outcome]:
        """Yield each run's outcome as it is known. ``checked`` is called before the first kernel starts."""
        waiting = {run.key: run for run in self.stale()}
        yield from (self._unchanged(run) for run in self.runs if run.key not in waiting)
        for key, result in check_data(self.plan, list(waiting.values()), workers, scratch).items():
            if "error" in result:
                yield self._fail(waiting.pop(key), result["error"])
        checked()
        active: dict[Future, tuple[Run, Path]] = {}
        while waiting or active:
            busy = {run.key for run, _ in active.values()}
            ready = next((r for r in waiting.values() if not any(k in waiting or k in busy for k in r.needs)), None)
            if ready and len(active) < workers.slots:
                del waiting[ready.key]
                if ready.notebook.scope == "survey" and (failed := self._failed.intersection(ready.needs)):
                    yield self._fail(ready, f"Not run, because its input {min(failed)} failed.")
                elif self._is_current(ready):
                    yield self._unchanged(ready)
                elif kept := [each for each in folders.waiting(self.out / ready.key) if self._is_current(ready, each)]:
                    yield self._finish(ready, kept[0], {})
                else:
                    try:
                        staging = folders.new_staging(self.out / ready.key)
                        active[workers.submit(self._run_task(ready, staging, scratch))] = ready, staging
                    except OSError as error:
                        yield self._fail(ready, f"Its folder cannot be written: {error.strerror}.")
                continue
            for future in workers.finished(active):
                yield self._finish(*active.pop(future), _answer(future))

    def _run_task(self, run: Run, staging: Path, scratch: Path) -> Task:
        places = run.places([str(self.out / key) for key in self._inputs(run)]) | {"output_dir": str(staging)}
        if run.notebook.scope == "batch":
            places["missing_runs"] = self._record(run)["missing_runs"]
        parameters = run.parameters | {name: v for name, v in places.items() if name in run.notebook.defaults}
        content = {"notebook": str(run.notebook.path), "staging": str(staging), "record": self._record(run)}
        return _task(self.plan, scratch, parameters=parameters, **content)

    def _finish(self, run: Run, staging: Path, answer: dict[str, Any]) -> Outcome:
        if "error" in answer:
            return self._fail(run, answer["error"], staging)
        try:
            disturbed = self.owners.record(self.plan, run) != self._at_start[run.key]
            self._amend(run, staging, {"disturbed": True, "fingerprint": ""} if disturbed else {})
            folders.publish(staging, self.out / run.key)
        except InputError as error:
            return self._fail(run, str(error))
        except OSError as error:
            return self._fail(run, f"Its folder cannot be replaced: {error.strerror}. The finished run is kept.")
        return Outcome(run.key, "done")

    def _amend(self, run: Run, folder: Path, changes: dict[str, Any]) -> None:
        """A finished run becomes this parameter file's."""
        owner = self.owners.signature(self.plan, run)
        write_json(folder / RECORD, read_json(folder / RECORD) | {"owner": owner} | changes)

    def _unchanged(self, run: Run) -> Outcome:
        with suppress(OSError, InputError):
            self._amend(run, self.out / run.key, {})
        folders.forget_attempts(self.out / run.key)
        return Outcome(run.key, "unchanged")

    def _fail(self, run: Run, cause: str, staging: Path | None = None) -> Outcome:
        self._failed.add(run.key)
        folders.keep_failure(self.out / run.key, cause, self._record(run), staging)
        return Outcome(run.key, "failed", cause)
