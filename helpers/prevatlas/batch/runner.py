"""Running a plan: check all data first, then execute each run as soon as its inputs are ready.

A run's *fingerprint* is the hash of all that it is made from: its notebook, parameters, data, software, and the
fingerprints of the runs that it reads. A run whose folder already has that fingerprint is not repeated.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from prevatlas.batch import folders
from prevatlas.batch.folders import Record
from prevatlas.batch.owners import Owners
from prevatlas.batch.plan import Plan, Run
from prevatlas.batch.provenance import digest, software
from prevatlas.batch.supervise import supervise
from prevatlas.errors import InputError
from prevatlas.runs.format import RECORD, read_json, write_json

Task = dict[str, Any]
"""What a worker process is asked to do, as JSON. See ``worker.py``."""
Answer = dict[str, Any]
"""What it gives back, which has an ``error`` if it failed."""

_LONGEST_ERROR = 300  # characters


@dataclass(frozen=True)
class Workers:
    """Somewhere to run tasks, and how many to hand over at a time. ``watch`` raises if they cannot go on."""

    submit: Callable[[Task], Future]
    slots: int
    watch: Callable[[], None] = lambda: None

    def finished(self, futures: Iterable[Future]) -> set[Future]:
        """Wait until at least one task is done. It waits in short spells: on Windows, Ctrl-C cannot end a long one."""
        while True:
            done = wait(futures, timeout=1, return_when=FIRST_COMPLETED).done
            self.watch()
            if done:
                return done


@dataclass(frozen=True)
class Outcome:
    """How a run ended. ``status`` is ``done``, ``unchanged`` or ``failed``, and ``cause`` says why it failed."""

    key: str
    status: str
    cause: str = ""


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):  # where there is one, it counts only the cores that we may use
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def local_workers(jobs: int | None) -> Iterator[Workers]:
    """Provide workers on this machine, by default one for each core. Leaving the block stops their tasks."""
    jobs = jobs or _cores()
    stop = threading.Event()
    with ThreadPoolExecutor(jobs) as pool:
        try:
            yield Workers(lambda task: pool.submit(supervise, task, stop), jobs)
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


def _answer(future: Future) -> Answer:
    try:
        return future.result()
    except Exception as error:  # a full scratch disk, or a lost cluster worker
        message = " ".join(str(error).split())
        return {"error": f"{type(error).__name__}: {message[:_LONGEST_ERROR]}"}


def _first_of_many(answer: Answer) -> str:
    """Give the error of a failed check, and say if there is more to know."""
    faults = answer.get("faults", [])
    if len(faults) > 1:
        return f"{answer['error']} There are {len(faults)} faults in all: 'prevatlas check' lists them."
    if answer.get("aliases"):
        return f"{answer['error']} 'prevatlas check' lists them all, as YAML to paste."
    return answer["error"]


def _task(plan: Plan, scratch: Path, **content: Any) -> Task:
    common = {"base": str(plan.base), "scratch": str(scratch), "time_limit": plan.time_limit}
    return common | {"software": digest(software())} | content


def check_data(plan: Plan, runs: Iterable[Run], workers: Workers, scratch: Path) -> dict[str, Answer]:
    """Check the runs' data, and give each one's ``notes`` or ``error`` by its key.

    One process checks all of a survey's runs, on all its indicators, so that each file is parsed once.
    """
    by_survey: dict[str, dict[str, Any]] = {}
    for run in runs:
        if run.notebook.schema and run.notebook.scope == "survey":
            parameters = run.parameters
            if run.needs:  # their keys stand in for their folders, which may not be there yet
                parameters = parameters | run.input_parameters(list(run.needs))
            group = by_survey.setdefault(run.survey.family, {})
            group[run.key] = (str(run.notebook.path), parameters)
    groups = {workers.submit(_task(plan, scratch, runs=group)): group for group in by_survey.values()}
    results: dict[str, Answer] = {}
    for future, group in groups.items():
        workers.finished([future])
        answer = _answer(future)
        # If the process itself failed, its error is that of each of its runs.
        results.update(answer.get("runs") or dict.fromkeys(group, answer))
    return results


class Batch:
    """The chosen runs of a plan, and any of their inputs that are out of date."""

    def __init__(self, plan: Plan, chosen: list[Run], out: Path, force: bool = False) -> None:
        """Note what each run is to be made from. With ``force``, the chosen runs are repeated even if unchanged."""
        self.plan = plan
        self.out = out.resolve()
        keys = {run.key for run in chosen}
        self._forced = set(keys) if force else set()
        for run in reversed(plan.runs.values()):  # backwards, so as to reach the inputs of inputs
            if run.key in keys:
                keys.update(run.needs)
        self.runs = [run for run in plan.runs.values() if run.key in keys]
        self.owners = Owners(self.out, plan)
        self._at_start = {run.key: self.owners.record(plan, run) for run in self.runs}
        self._failed: set[str] = set()

    def tidy(self) -> None:
        """Remove what interrupted runs left."""
        folders.recover_all(self.out, self.plan.runs)

    def execute(self, workers: Workers, scratch: Path, on_checked: Callable[[], object]) -> Iterator[Outcome]:
        """Yield each run's outcome as it is known. ``on_checked`` is called before the first kernel starts."""
        waiting = self._stale()
        for run in self.runs:
            if run.key not in waiting:
                yield self._unchanged(run)
        for key, result in check_data(self.plan, waiting.values(), workers, scratch).items():
            if "error" in result:
                yield self._fail(waiting.pop(key), _first_of_many(result))
        on_checked()
        yield from self._run_in_order(waiting, workers, scratch)

    def _run_in_order(self, waiting: dict[str, Run], workers: Workers, scratch: Path) -> Iterator[Outcome]:
        """Start the first run whose inputs have ended. If there is none, or no worker is free, wait for one to end."""
        active: dict[Future, tuple[Run, Path]] = {}
        while waiting or active:
            unfinished = waiting.keys() | {run.key for run, _ in active.values()}
            ready = next((key for key, run in waiting.items() if unfinished.isdisjoint(run.needs)), None)
            if not ready or len(active) >= workers.slots:
                for future in workers.finished(active):
                    run, staging = active.pop(future)
                    yield self._finish(run, staging, _answer(future))
                continue
            run = waiting.pop(ready)
            outcome = self._outcome_without_running(run)
            if outcome:
                yield outcome
                continue
            try:
                staging = folders.new_staging(self.out / run.key)
                future = workers.submit(self._run_task(run, staging, scratch))
                active[future] = (run, staging)
            except OSError as error:
                yield self._fail(run, f"Its folder cannot be written: {error.strerror}.")

    def _outcome_without_running(self, run: Run) -> Outcome | None:
        """Settle a run that needs no worker: its input failed, it is unchanged, or a finished attempt was kept."""
        failed_inputs = self._failed.intersection(run.needs)
        if failed_inputs and run.notebook.scope == "survey":
            return self._fail(run, f"Not run, because its input {min(failed_inputs)} failed.")
        if self._is_current(run, self.out / run.key):
            return self._unchanged(run)
        for staging in folders.waiting(self.out / run.key):
            if self._is_current(run, staging):
                return self._finish(run, staging, {})
        return None

    def _record(self, run: Run) -> Record:
        """Give the record that a run would have if it were made from its inputs as they stand."""
        fingerprints = {}
        for need in run.needs:
            stored = folders.stored_record(self.out / need)
            if stored and need not in self._failed:
                fingerprints[need] = stored["fingerprint"]
        missing = sorted(set(run.needs) - set(fingerprints))
        record = dict(self._at_start[run.key], input_runs=fingerprints, missing_runs=missing)
        if run.notebook.scope == "survey":
            record["credits"] = self.plan.credits(run)
        record["fingerprint"] = digest(record)
        record["owner"] = self.owners.signature(self.plan, run)
        return record

    def _is_current(self, run: Run, folder: Path) -> bool:
        return run.key not in self._forced and folders.is_current(folder, self._record(run)["fingerprint"])

    def _stale(self) -> dict[str, Run]:
        """Give, by key, the runs that must be repeated or whose inputs must."""
        stale: dict[str, Run] = {}
        for run in self.runs:
            if any(need in stale for need in run.needs) or not self._is_current(run, self.out / run.key):
                stale[run.key] = run
        return stale

    def _run_task(self, run: Run, staging: Path, scratch: Path) -> Task:
        record = self._record(run)
        ours = run.input_parameters([str(self.out / key) for key in record["input_runs"]])
        ours["output_dir"] = str(staging)
        if run.notebook.scope == "batch":
            ours["missing_runs"] = record["missing_runs"]
        return _task(
            self.plan,
            scratch,
            parameters=run.parameters | run.notebook.accepted(ours),
            notebook=str(run.notebook.path),
            staging=str(staging),
            record=record,
        )

    def _finish(self, run: Run, staging: Path, answer: Answer) -> Outcome:
        """Put a finished attempt in place, or keep the cause of its failure."""
        if "error" in answer:
            return self._fail(run, answer["error"], staging)
        try:
            if self.owners.record(self.plan, run) == self._at_start[run.key]:
                self._sign(run, staging)
            else:  # its data or notebook changed while it ran, so nothing may match its fingerprint
                self._sign(run, staging, disturbed=True, fingerprint="")
            folders.publish(staging, self.out / run.key)
        except InputError as error:
            return self._fail(run, str(error))
        except OSError as error:
            return self._fail(run, f"Its folder cannot be replaced: {error.strerror}. The finished run is kept.")
        return Outcome(run.key, "done")

    def _sign(self, run: Run, folder: Path, **changes: Any) -> None:
        """Name this parameter file as the owner in a finished run's record, and make any other changes to it."""
        record = read_json(folder / RECORD)
        record.update(owner=self.owners.signature(self.plan, run), **changes)
        write_json(folder / RECORD, record)

    def _unchanged(self, run: Run) -> Outcome:
        with suppress(OSError, InputError):
            self._sign(run, self.out / run.key)
        folders.forget_attempts(self.out / run.key)
        return Outcome(run.key, "unchanged")

    def _fail(self, run: Run, cause: str, staging: Path | None = None) -> Outcome:
        self._failed.add(run.key)
        folders.keep_failure(self.out / run.key, cause, self._record(run), staging)
        return Outcome(run.key, "failed", cause)
