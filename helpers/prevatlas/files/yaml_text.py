"""Writing YAML as a person would type it, for drafts and for messages to paste from."""

import json
import re
from collections.abc import Iterable, Mapping

_PLAIN = re.compile(r"[^\W\d][\w./() '+-]*[\w)]|[^\W\d]|\.\.?/[\w./-]+|[A-Za-z]+:\w+")
"""Text that needs no quotes, even in a list: words, a relative path, or a code such as EPSG:4326."""
_NOT_TEXT = {"null", "true", "false", "yes", "no", "on", "off"}
"""Words that some readers of YAML take for something else."""


def as_yaml(value: object) -> str:
    """Write text, a number, None, or a list or mapping of those. Text is read back as the same text."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{as_yaml(key)}: {as_yaml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(as_yaml, value)) + "]"
    if isinstance(value, str) and _PLAIN.fullmatch(value) and value.lower() not in _NOT_TEXT:
        return value
    text = json.dumps(value, ensure_ascii=False)
    return "".join(character if character.isprintable() else f"\\U{ord(character):08x}" for character in text)


def aliases_block(lines: Iterable[str]) -> str:
    """Put proposed entries of ``aliases`` together, with how to use them."""
    advice = "# Paste this under 'boundaries', and read each line: a close name may be another place."
    return "\n".join([advice, "aliases:", *(f"  {line}" for line in lines)])
