"""Follows a page of the manual as a reader would: saves its files, types its commands, and runs its Python.

A fenced block is treated by the first of these rules that fits it.

- After the line ``<!-- not run -->``, it is left alone.
- If the paragraph before it ends in "as `PATH`:", it is saved to that file.
- If it is a ``diff`` and that paragraph ends in "in `PATH`:", each line with a minus is replaced by the next, there.
- In an ``sh`` block, each line that starts with ``prevatlas`` is run. Other lines are left alone.
- A ``python`` block is executed. The blocks of a page share their names, as the cells of a notebook do.
- Any other block, such as a fragment of YAML, is left alone.

Rendering reports is slow, so ``prevatlas run`` becomes ``prevatlas check``, unless the page is followed ``for_real``. A
block that reads the reports goes after the line ``<!-- needs the reports -->``, and is used only then.

To follow a page for real in a new folder: ``python tests/manual.py docs/how-to/trends.md FOLDER``.
"""

import re
import shlex
import sys
from contextlib import chdir
from dataclasses import dataclass, field
from pathlib import Path

from support import prevatlas

NOT_RUN = "<!-- not run -->"
NEEDS_REPORTS = "<!-- needs the reports -->"
FENCED = re.compile(r"(?ms)^(?P<indent> *)```(?P<language>\w*)\n(?P<text>.*?)^(?P=indent)```$")
_FILE_NAME = re.compile(r"\bas\s+`([^`\s]+)`:$")
_EDITED_FILE = re.compile(r"\bin\s+`([^`\s]+)`:$")
_ONLY_FOR_RUN = {"--force": 0, "--take-over": 0, "--out": 1, "--scratch": 1}
"""The options that ``check`` lacks, and how many values each takes."""


@dataclass(frozen=True)
class Block:
    """A fenced block, the line on which it opens, and the file or the mark that the text before it gives."""

    language: str
    text: str
    line: int
    file: str | None
    mark: str | None


@dataclass
class Followed:
    """What came of a page: the files saved, each command's result, and the names that its Python left."""

    files: list[str] = field(default_factory=list)
    commands: list = field(default_factory=list)
    names: dict = field(default_factory=dict)


def blocks(page):
    """List the fenced blocks of a Markdown file, in order."""
    text = Path(page).read_text(encoding="utf-8")
    found = []
    for match in FENCED.finditer(text):
        before = text[: match.start()]
        line = before.count("\n") + 1
        before = before.rstrip()
        mark = next((mark for mark in (NOT_RUN, NEEDS_REPORTS) if before.endswith(mark)), None)
        pattern = _EDITED_FILE if match["language"] == "diff" else _FILE_NAME
        named = pattern.search(before.removesuffix(mark or "").rstrip())
        content = re.sub(f"(?m)^{match['indent']}", "", match["text"])
        found.append(Block(match["language"], content, line, named[1] if named else None, mark))
    return found


def follow(page, folder, for_real=False):
    """Do what a page says, in a folder. An error in its Python is raised, and a command that fails is asserted."""
    page = Path(page).resolve()
    folder = Path(folder).resolve()
    followed = Followed()
    for block in blocks(page):
        if block.mark == NOT_RUN or (block.mark == NEEDS_REPORTS and not for_real):
            continue
        if block.language == "diff":
            _edit(block, folder)
        elif block.file:
            _save(block, folder)
            followed.files.append(block.file)
        elif block.language == "sh":
            followed.commands += _run_commands(block, page, folder, for_real)
        elif block.language == "python":
            _execute(block, page, folder, followed.names)
    return followed


def _save(block, folder):
    file = folder / block.file
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(block.text, encoding="utf-8")


def _edit(block, folder):
    file = folder / block.file
    text = file.read_text(encoding="utf-8")
    lines = [line[1:] for line in block.text.splitlines()]
    for old, new in zip(lines[::2], lines[1::2], strict=True):
        assert text.count(old) == 1, f"line {block.line}: {old}"
        text = text.replace(old, new)
    file.write_text(text, encoding="utf-8")


def _execute(block, page, folder, names):
    source = "\n" * block.line + block.text  # so that a traceback gives the page's own line
    with chdir(folder):
        exec(compile(source, str(page), "exec"), names)


def _run_commands(block, page, folder, for_real):
    results = []
    for line in block.text.splitlines():
        if not line.startswith("prevatlas "):
            continue
        arguments = shlex.split(line, comments=True)[1:]
        if arguments[0] == "run" and not for_real:
            arguments = _as_check(arguments)
            if results and list(results[-1].args) == arguments:  # the line before has just checked it
                continue
        result = prevatlas(*arguments, cwd=folder)
        assert result.returncode == 0, f"{page.name}, line {block.line}: {line}\n{result.stdout}{result.stderr}"
        results.append(result)
    return results


def _as_check(arguments):
    """Turn the arguments of ``prevatlas run`` into those of ``prevatlas check``."""
    kept = ["check", *arguments[1:]]
    for option, values in _ONLY_FOR_RUN.items():
        if option in kept:
            start = kept.index(option)
            del kept[start : start + 1 + values]
    return kept


if __name__ == "__main__":
    Path(sys.argv[2]).mkdir(parents=True, exist_ok=True)
    for command in follow(sys.argv[1], sys.argv[2], for_real=True).commands:
        print("$ prevatlas", *command.args)
        print(command.stdout + command.stderr)
