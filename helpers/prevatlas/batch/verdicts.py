"""What ``prevatlas check`` prints: each run's verdict, and each of a survey's notes and faults once."""

import textwrap

import typer

from prevatlas.batch.plan import Run
from prevatlas.batch.runner import Answer
from prevatlas.files.yaml_text import aliases_block


def tell_results(runs: list[Run], results: dict[str, Answer]) -> None:
    """Print the results of ``check_data``. Last come each survey's unmatched names, from all of its tables."""
    said: set[tuple[str, str]] = set()
    aliases: dict[str, dict[str, str]] = {}
    for run in runs:
        result = results.get(run.key, {})
        if "error" in result:
            typer.echo(f"FAILED  {run.key}: {result['error']}", err=True)
            said.add((run.survey.family, result["error"]))
        else:
            typer.echo(f"ok      {run.key}")
        for note in _unsaid(result.get("notes", []), run.survey.id, said):
            typer.echo(f"          {note}")
        for fault in _unsaid(result.get("faults", []), run.survey.family, said):
            typer.echo(f"  also  {fault}", err=True)
        aliases.setdefault(run.survey.family, {}).update(result.get("aliases", {}))
    for survey, lines in aliases.items():
        if lines:
            margin = " " * 6  # as deep as the keys of a survey's boundaries
            block = textwrap.indent(aliases_block(lines.values()), margin)
            typer.echo(f"\nThe names of {survey} that are not on its map:\n{block}\n", err=True)


def _unsaid(texts: list[str], survey: str, said: set[tuple[str, str]]) -> list[str]:
    """Give the texts that have not yet been said of a survey, and add them to those that have."""
    new = [text for text in dict.fromkeys(texts) if (survey, text) not in said]
    said.update((survey, text) for text in new)
    return new
