"""The ``prevatlas`` command. The docstring of each command is its ``--help``."""

import io
import shutil
import signal
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from tqdm import tqdm

from prevatlas import __version__
from prevatlas.batch import folders
from prevatlas.batch.bundle import write_bundle
from prevatlas.batch.cluster import cluster_workers
from prevatlas.batch.copies import update_copies
from prevatlas.batch.index import remarks, write_index
from prevatlas.batch.plan import Plan, make_plan
from prevatlas.batch.runner import Batch, Workers, check_data, local_workers
from prevatlas.batch.verdicts import tell_results
from prevatlas.errors import QUESTION, InputError, count
from prevatlas.files.private import private_folder, sweep
from prevatlas.resources import shipped

app = typer.Typer(
    help="Spatial prevalence reports from geolocated household surveys.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_SOME_RUNS_FAILED = 1
_BAD_INPUT = 2
_INTERRUPTED = 130

File = Annotated[Path, typer.Argument(help="A YAML file that lists surveys and analyses.")]
Only = Annotated[
    list[str] | None,
    typer.Option(metavar="GLOB", help="Only this survey, analysis or survey/analysis. Repeatable."),
]
Jobs = Annotated[int | None, typer.Option(min=1, help="Runs at a time. [default: the number of cores]")]


def _say(text: str) -> None:
    """Write to standard error, without breaking the progress bar."""
    tqdm.write(text, file=sys.stderr)


def _plan(file: Path) -> Plan:
    plan = make_plan(file)
    for note in plan.notes:
        _say(f"Note: {note}")
    return plan


@contextmanager
def _plain_errors() -> Iterator[None]:
    """Exit with one line and no traceback on bad input, when interrupted, or when the terminal closes."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console's code page may lack the letters of a name
    previous = {}
    for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):  # each is handled as Ctrl-C is
        stop = getattr(signal, name, None)
        if stop and signal.getsignal(stop) != signal.SIG_IGN:  # one that is ignored, as under nohup, stays so
            previous[stop] = signal.signal(stop, signal.default_int_handler)
    try:
        yield
    except (InputError, OSError) as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(_BAD_INPUT) from None
    except KeyboardInterrupt:
        typer.echo("Interrupted. Finished reports are intact; run the command again for the rest.", err=True)
        raise typer.Exit(_INTERRUPTED) from None
    finally:
        for stop, handler in previous.items():
            signal.signal(stop, handler)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"prevatlas {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def _execute(batch: Batch, workers: Workers, scratch: Path, out: Path) -> Counter[str]:
    """Run a batch under a progress bar, and count its outcomes. ``out`` is its folder as the user typed it."""
    tally: Counter[str] = Counter()
    with tqdm(desc="Checking the data", total=len(batch.runs), unit="run", disable=None, leave=False) as bar:
        for outcome in batch.execute(workers, scratch, on_checked=lambda: bar.set_description("Running")):
            tally[outcome.status] += 1
            if outcome.status == "done":
                bar.write(f"done    {out / outcome.key / 'report.html'}")
            elif outcome.status == "failed":
                _say(f"FAILED  {outcome.key}: {outcome.cause}")
            sys.stdout.flush()
            bar.update()
    return tally


def _close(batch: Batch) -> list[str]:
    """Tidy up, write the index, and say what it leaves out. Gives an error for each file that could not be written."""
    batch.tidy()
    entries, errors = write_index(batch.owners, batch.plan.title)
    for remark in remarks(entries):
        _say(remark)
    for error in errors:
        _say(f"Error: {error}")
    return errors


@app.command()
def run(
    file: File,
    out: Annotated[Path, typer.Option(help="The folder for reports.")] = Path("reports"),
    jobs: Jobs = None,
    only: Only = None,
    force: Annotated[bool, typer.Option("--force", help="Repeat runs that are unchanged.")] = False,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    scratch: Annotated[Path | None, typer.Option(help="Where to keep parsed surveys while the batch runs.")] = None,
    take_over: Annotated[bool, typer.Option("--take-over", help="Replace other parameter files' runs.")] = False,
) -> None:
    """Check the parameters and data, run the notebooks, and render their reports."""
    with _plain_errors():
        plan = _plan(file)
        batch = Batch(plan, plan.select(only or []), out, force)
        if scratch:
            scratch = scratch.resolve()
        elif scheduler:
            scratch = plan.base  # a folder that the cluster can read too
        pool = cluster_workers(scheduler, jobs, _say) if scheduler else local_workers(jobs)
        with folders.exclusive(batch.out):
            batch.tidy()
            for note in batch.owners.claim(batch.runs, take_over):
                _say(f"Note: {note}")
            write_index(batch.owners, plan.title)  # so that it is true even if this batch is killed
            try:
                sweep(plan.base)
                with private_folder(scratch) as private, pool as workers:
                    tally = _execute(batch, workers, private, out)
            finally:  # after the workers have stopped and the private folder has gone
                unwritten = _close(batch)
        typer.echo(
            f"{tally['done']} done, {tally['unchanged']} unchanged, {tally['failed']} failed. Open {out / 'index.html'}"
        )
    if unwritten:
        raise typer.Exit(_BAD_INPUT)
    if tally["failed"]:
        raise typer.Exit(_SOME_RUNS_FAILED)


@app.command()
def bundle(
    folder: Annotated[Path, typer.Argument(help="The folder of reports.")] = Path("reports"),
    out: Annotated[Path | None, typer.Option(help="The zip file. [default: the folder's name with .zip]")] = None,
) -> None:
    """Zip the reports, tables and maps for sharing, without notebooks, records, or failed or stale runs."""
    with _plain_errors():
        target = out or Path(f"{folder.resolve()}.zip")
        reports = write_bundle(folder, target, _say)
        typer.echo(f"Wrote {count(reports, 'report')} to {target}")


@app.command()
def draft(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="A DHS folder, tables, boundaries and grids.")],
    out: Annotated[Path, typer.Option(help="The parameter file to write.")] = Path("parameters/mine.yaml"),
) -> None:
    """Look at your data, and write a commented parameter file for them. No file is overwritten."""
    from prevatlas.drafting.draft import write_draft

    with _plain_errors():
        written = write_draft(files, out)
        for fault in written.faults:
            typer.echo(fault, err=True)
        if written.questions:
            questions = count(written.questions, "question")
            typer.echo(f"Wrote {out}. Answer its {questions}, marked {QUESTION}, and then run: prevatlas check {out}")
        else:
            typer.echo(f"Wrote {out}. Read it, and then run: prevatlas {'check' if written.faults else 'run'} {out}")


@app.command()
def check(file: File, jobs: Jobs = None, only: Only = None) -> None:
    """List every fault of the parameters and the data. Fit nothing and write nothing."""
    with _plain_errors():
        plan = _plan(file)
        runs = plan.select(only or [])
        with private_folder() as scratch, local_workers(jobs) as workers:
            results = check_data(plan, runs, workers, scratch)
    tell_results(runs, results)
    failed = sum("error" in result for result in results.values())
    typer.echo(f"{count(len(runs), 'run')} checked, {failed} with errors.")
    if failed:
        raise typer.Exit(_SOME_RUNS_FAILED)


@app.command()
def init(folder: Annotated[Path, typer.Argument(help="The working folder to make or complete.")]) -> None:
    """Make a working folder with the notebooks and parameter files. No file is overwritten."""
    with _plain_errors():
        for name, pattern in {"notebooks": "*.ipynb", "parameters": "*.yaml"}.items():
            (folder / name).mkdir(parents=True, exist_ok=True)
            for source in sorted(shipped(name).glob(pattern)):
                target = folder / name / source.name
                if target.exists():
                    typer.echo(f"kept    {target}")
                else:
                    shutil.copyfile(source, target)
    typer.echo(f"Ready. Type these in {folder.resolve()}")
    typer.echo("  To see a demo:     prevatlas run parameters/demo.yaml")
    typer.echo("  For your own data: prevatlas draft FILE...")


@app.command()
def update(folder: Annotated[Path, typer.Argument(help="A working folder, or its notebooks.")] = Path()) -> None:
    """Update unedited copies of the notebooks, and show how edited ones differ from those now shipped."""
    with _plain_errors():
        typer.echo("\n".join(update_copies(folder)) or f"No notebook in {folder} is behind.")


@app.command()
def simulate(
    preset: Annotated[str, typer.Argument(help="malawi_2010, malawi_2015, mozambique_2009 or mozambique_2015.")],
    folder: Annotated[Path, typer.Argument(help="A new folder.")],
    seed: Annotated[int, typer.Option(min=0)] = 1,
) -> None:
    """Write a simulated survey as DHS files, with its antenatal sites, map and true prevalence."""
    from prevatlas.simulation.survey import simulate_survey

    with _plain_errors():
        simulate_survey(preset, seed=seed).write(folder)
    typer.echo(f"Wrote simulated data to {folder}.")
