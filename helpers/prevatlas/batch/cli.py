"""The ``prevatlas`` command."""

import io
import os
import shutil
import signal
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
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
from prevatlas.batch.runner import Batch, check_data, local_workers
from prevatlas.errors import InputError, count
from prevatlas.files.private import private_folder, sweep
from prevatlas.resources import shipped

app = typer.Typer(
    help="Spatial prevalence reports from geolocated household surveys.",
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None,
)  # fmt: skip

File = Annotated[Path, typer.Argument(help="A YAML file that lists surveys and analyses.")]
Only = Annotated[
    list[str] | None,
    typer.Option(metavar="GLOB", help="Only this survey, analysis or survey/analysis. Repeatable."),
]
Jobs = Annotated[int | None, typer.Option(min=1, help="Runs at a time. [default: the number of cores]")]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _say(text: str) -> None:
    tqdm.write(text, file=sys.stderr)


def _plan(file: Path) -> Plan:
    plan = make_plan(file)
    for note in plan.notes:
        _say(f"Note: {note}")
    return plan


@contextmanager
def _plain_errors() -> Iterator[None]:
    """Exit with 2 on bad input, and with 130 when interrupted or when the terminal closes, without a traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names outlast a console's code page
    stops = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
    heeded = [stop for stop in stops if signal.getsignal(stop) != signal.SIG_IGN]  # as under nohup
    previous = {stop: signal.signal(stop, signal.default_int_handler) for stop in heeded}
    try:
        yield
    except (InputError, OSError) as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2) from None
    except KeyboardInterrupt:
        typer.echo("Interrupted. Finished reports are intact; run the command again for the rest.", err=True)
        raise typer.Exit(130) from None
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
        tally: Counter[str] = Counter()
        refused: list[str] = []

        def index() -> None:
            batch.tidy()
            entries, refused[:] = write_index(batch.owners, plan.title)
            for line in (*remarks(entries), *(f"Error: {text}" for text in refused)):
                _say(line)

        with ExitStack() as stack:  # unwound in reverse: workers stop, then the scratch goes, then the index is written
            stack.enter_context(folders.exclusive(batch.out))
            batch.tidy()
            for note in batch.owners.claim(batch.runs, take_over):
                _say(f"Note: {note}")
            write_index(batch.owners, plan.title)  # so that it is true even if this batch is killed
            stack.callback(index)
            sweep(plan.base)
            private = stack.enter_context(
                private_folder(scratch.resolve() if scratch else plan.base if scheduler else None)
            )
            workers = stack.enter_context(
                cluster_workers(scheduler, jobs, _say) if scheduler else local_workers(jobs or _cores())
            )
            bar = stack.enter_context(
                tqdm(desc="Checking the data", total=len(batch.runs), unit="run", disable=None, leave=False)
            )
            for outcome in batch.execute(workers, private, lambda: bar.set_description("Running")):
                tally[outcome.status] += 1
                if outcome.status == "done":
                    bar.write(f"done    {out / outcome.key / 'report.html'}")
                elif outcome.status == "failed":
                    bar.write(f"FAILED  {outcome.key}: {outcome.cause}", file=sys.stderr)
                sys.stdout.flush()
                bar.update()
        typer.echo(
            f"{tally['done']} done, {tally['unchanged']} unchanged, {tally['failed']} failed. Open {out / 'index.html'}"
        )
    raise typer.Exit(2 if refused else 1 if tally["failed"] else 0)


@app.command()
def bundle(
    folder: Annotated[Path, typer.Argument(help="The folder of reports.")] = Path("reports"),
    out: Annotated[Path | None, typer.Option(help="The zip file. [default: the folder's name with .zip]")] = None,
) -> None:
    """Zip the reports, tables and maps for sharing, without notebooks, records, or failed or stale runs."""
    with _plain_errors():
        target = out or Path(f"{folder.resolve()}.zip")
        typer.echo(f"Wrote {count(write_bundle(folder, target, _say), 'report')} to {target}")


@app.command()
def check(file: File, jobs: Jobs = None, only: Only = None) -> None:
    """Validate the parameters and the data. Fit nothing and write nothing."""
    with _plain_errors():
        plan = _plan(file)
        runs = plan.select(only or [])
        with private_folder() as scratch, local_workers(jobs or _cores()) as workers:
            results = check_data(plan, runs, workers, scratch)
    said = set()
    for each in runs:
        result = results.get(each.key, {})
        typer.echo(
            f"FAILED  {each.key}: {result['error']}" if "error" in result else f"ok      {each.key}",
            err="error" in result,
        )
        for note in result.get("notes", []):
            if (each.survey.id, note) not in said:
                said.add((each.survey.id, note))
                typer.echo(f"          {note}")
    failed = sum("error" in result for result in results.values())
    typer.echo(f"{count(len(runs), 'run')} checked, {failed} with errors.")
    raise typer.Exit(1 if failed else 0)


@app.command()
def init(folder: Annotated[Path, typer.Argument(help="The working folder to make or complete.")]) -> None:
    """Make a working folder with the notebooks and parameter files. No file is overwritten."""
    with _plain_errors():
        for name, pattern in {"notebooks": "*.ipynb", "parameters": "*.yaml"}.items():
            (folder / name).mkdir(parents=True, exist_ok=True)
            for source in sorted(shipped(name).glob(pattern)):
                if (target := folder / name / source.name).exists():
                    typer.echo(f"kept    {target}")
                else:
                    shutil.copyfile(source, target)
    typer.echo(f"Ready. In {folder}, run: prevatlas run parameters/demo.yaml")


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
