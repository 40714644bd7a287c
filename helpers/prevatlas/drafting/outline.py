"""A parameter file in the making, and how it is written as YAML with comments.

An outline is a tree of dicts and lists, as the file is. Its leaves are proposals, each with its reason.
"""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from prevatlas.errors import QUESTION
from prevatlas.files.text import tidy
from prevatlas.files.yaml_text import as_yaml

Outline = dict[str, Any]
_WIDTH = 120
_COMMENT_COLUMN = 44


@dataclass(frozen=True)
class Proposal:
    """A value, and why it is proposed.

    Attributes:
        value: what the file is to say.
        reason: the comment beside it.
        is_question: whether the user must give the value. The ``reason`` then asks for it.
        is_on: if False, the whole line is a comment, which the user may turn on.
        anchor: for a question that stands in several places, the name by which YAML repeats its one answer.
    """

    value: Any
    reason: str = ""
    is_question: bool = False
    is_on: bool = True
    anchor: str = ""


def question(text: str, anchor: str = "") -> Proposal:
    """Ask for a value that the files do not tell."""
    return Proposal(None, f"QUESTION: {text}", is_question=True, anchor=anchor)


def option(value: Any, reason: str) -> Proposal:
    """Mention a setting, without making it."""
    return Proposal(value, reason, is_on=False)


def _proposals(node: Any) -> Iterator[Proposal]:
    if isinstance(node, Proposal):
        yield node
    elif isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _proposals(child)


def count_questions(node: Any) -> int:
    """Count the answers that an outline needs."""
    questions = [each for each in _proposals(node) if each.is_question]
    return len({each.anchor or id(each) for each in questions})


def plain(node: Any) -> Any:
    """Give the values alone, as they would be read from the file. Questions and options are left out."""
    if isinstance(node, Proposal):
        return node.value
    if isinstance(node, dict):
        return {key: plain(child) for key, child in node.items() if _has_value(child)}
    if isinstance(node, list):
        return [plain(child) for child in node if _has_value(child)]
    return node


def _has_value(node: Any) -> bool:
    return not isinstance(node, Proposal) or (node.is_on and not node.is_question)


def comment(text: str, indent: str = "") -> list[str]:
    """Write any text as lines of comment."""
    printable = "".join(character if character.isprintable() else " " for character in text)
    start = f"{indent}# "
    return textwrap.wrap(tidy(printable), _WIDTH, initial_indent=start, subsequent_indent=start, break_on_hyphens=False)


class Writer:
    """Writes an outline as YAML. It remembers the anchors, since only the first use of one asks its question."""

    def __init__(self) -> None:
        """Start with no anchor written."""
        self._anchors: set[str] = set()

    def lines(self, outline: Outline, indent: str = "") -> list[str]:
        """Give the lines of a mapping."""
        lines = []
        for key, node in outline.items():
            start = f"{as_yaml(key)}:"
            if isinstance(node, dict):
                lines += [indent + start, *self.lines(node, indent + "  ")]
            elif isinstance(node, list):
                lines += [indent + start, *self._entries(node, indent + "  ")]
            else:
                lines += self._leaf(start, node, indent)
        return lines

    def _entries(self, entries: list[Any], indent: str) -> list[str]:
        """Give the lines of a list. The first key of a mapping in it must have no comment above."""
        lines = []
        for entry in entries:
            if isinstance(entry, dict):
                first, *rest = self.lines(entry, indent + "  ")
                lines += [f"{indent}- {first.lstrip()}", *rest]
            else:
                lines += self._leaf("-", entry, indent)
        return lines

    def _leaf(self, start: str, node: Any, indent: str) -> list[str]:
        """Write one value, with its reason beside it, or above if there is no room."""
        proposal = node if isinstance(node, Proposal) else Proposal(node)
        value = QUESTION if proposal.is_question else as_yaml(proposal.value)
        reason = proposal.reason
        if proposal.anchor in self._anchors:
            value = f"*{proposal.anchor}"
            reason = "the same as above"
        elif proposal.anchor:
            value = f"&{proposal.anchor} {value}"
            self._anchors.add(proposal.anchor)
        line = f"{indent}{start} {value}" if proposal.is_on else f"{indent}# {start} {value}"
        if not reason:
            return [line]
        text = " ".join(each.removeprefix("# ") for each in comment(reason))
        beside = f"{line:<{_COMMENT_COLUMN - 2}}  # {text}"
        if len(beside) <= _WIDTH or proposal.is_question:  # check quotes a question by its line
            return [beside]
        return [*comment(reason, indent), line]
