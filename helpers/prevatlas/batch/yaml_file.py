"""Reading YAML as people type it, with errors that name the line and a remedy.

PyYAML follows YAML 1.1, in which NO and on are truth values and 007 is a number. The loader here follows YAML 1.2,
in which they stay text, as 2015-16 does.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from prevatlas.errors import QUESTION, InputError, count
from prevatlas.files.encodings import read_text
from prevatlas.files.text import tidy

_TAG = "tag:yaml.org,2002:"
_PLAIN_VALUES = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9_]*)",
    "float": r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[-+]?[0-9]+[eE][-+]?[0-9]+",
    "merge": "<<",
}
"""What a value without quotes must look like to be anything but text."""
_KEYS_OF_CELL_VALUES = ("filters", "positive", "missing", "names", "aliases", "merge", "exclude")
"""The keys under which values are those of a table's cells."""
_VALUE_IN_CURLY_QUOTES = re.compile(r"(?m)^[^#\n]*?[:\-\[,] *([“‘][^\n]*[”’])")


class _Loader(yaml.SafeLoader):
    """A loader that knows only YAML 1.2's plain values, and refuses a repeated key."""

    yaml_implicit_resolvers: dict[Any, Any] = {}

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        pairs = [(key, value) for key, value in node.value if isinstance(key, yaml.ScalarNode)]
        seen = set()
        for key, _ in pairs:
            if key.value in seen:
                raise yaml.MarkedYAMLError(problem=f"'{key.value}' is given twice", problem_mark=key.start_mark)
            seen.add(key.value)
        for key, value in pairs:
            if key.value in _KEYS_OF_CELL_VALUES:
                _keep_as_typed(value)
        return super().construct_mapping(node, deep)


for _kind, _pattern in _PLAIN_VALUES.items():
    _Loader.add_implicit_resolver(_TAG + _kind, re.compile(f"^(?:{_pattern})$"), None)


def _keep_as_typed(node: yaml.Node) -> None:
    """Leave as text whatever would change as a number. The cluster 1.10 is not the cluster 1.1."""
    if isinstance(node, yaml.MappingNode):
        for key, value in node.value:
            _keep_as_typed(key)
            if key.value not in ("min", "max"):
                _keep_as_typed(value)
    elif isinstance(node, yaml.SequenceNode):
        for item in node.value:
            _keep_as_typed(item)
    elif node.tag == f"{_TAG}float" and str(float(node.value)) != node.value:
        node.tag = f"{_TAG}str"


def _explain(error: yaml.YAMLError, file: Path) -> str:
    mark = getattr(error, "problem_mark", None)
    where = f"{file.name}, line {mark.line + 1}" if mark else file.name
    problem = str(getattr(error, "problem", error))
    if "escape" in str(error):
        remedy = "Write Windows paths with / or inside single quotes."
    elif "\\t" in problem:
        remedy = "Indent with spaces, not tabs."
    else:
        remedy = "Check the indentation and quotes."
    return f"{where}: {problem}. {remedy}"


def _questions(node: yaml.Node | None) -> Iterator[yaml.Node]:
    """The values that are yet to be given. Under ``missing``, the same signs may be a table's own code."""
    if isinstance(node, yaml.MappingNode):
        for key, value in node.value:
            if key.value != "missing":
                yield from _questions(value)
    elif isinstance(node, yaml.SequenceNode):
        for item in node.value:
            yield from _questions(item)
    elif isinstance(node, yaml.ScalarNode) and node.value == QUESTION and not node.style:
        yield node


def _refuse_questions(text: str, file: Path) -> None:
    """Refuse a file that still has a draft's questions, and list them all."""
    if QUESTION not in text:
        return
    numbers = sorted({node.start_mark.line for node in _questions(yaml.compose(text, _Loader))})
    if numbers:
        lines = text.split("\n")
        listed = [f"  line {number + 1}: {tidy(lines[number])}" for number in numbers]
        heading = f"{file.name} has {count(len(numbers), 'open question')}. Replace each {QUESTION} with your answer."
        raise InputError("\n".join([heading, *listed]))


def read_yaml(file: Path) -> tuple[Any, list[str]]:
    """Give a file's content, and a note if its encoding had to be guessed."""
    declared = re.match(rb"#\s*encoding:\s*([\w-]+)", file.read_bytes())
    encoding = declared[1].decode() if declared else None
    text, notes = read_text(file, encoding, "Save it as UTF-8, or begin it with '# encoding: NAME',")
    text = text.replace("\xa0", " ")  # non-breaking spaces
    without_trailing_blanks = re.sub(r"(?m)[ \t]+$", "", text)
    try:
        _refuse_questions(without_trailing_blanks, file)
        content = yaml.load(without_trailing_blanks, _Loader)
    except yaml.YAMLError as error:
        raise InputError(_explain(error, file)) from None
    curly = _VALUE_IN_CURLY_QUOTES.search(text)
    if curly:
        line = text.count("\n", 0, curly.start()) + 1
        raise InputError(f"{file.name}, line {line}: {curly[1]} has curly quotes. Use straight ones, or none.")
    return content, notes
