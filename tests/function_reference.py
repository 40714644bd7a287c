"""Writes docs/functions.md from the signatures and docstrings of the public names. A test keeps it current."""

import inspect
import re
import textwrap
from functools import cached_property
from typing import NamedTuple

import prevatlas as pa
from support import ROOT

FILE = ROOT / "docs" / "functions.md"
WIDTH = 120
CODE_WIDTH = 96

INTRODUCTION = """\
# Functions

<!-- Written by: python tests/function_reference.py -->

This page lists every public name of prevatlas, with its arguments and what it returns. It is made from the docstrings.
[Python](python.md) shows how the functions fit together, and [Methods](methods.md) explains the statistics.

Each name is an attribute of the package, after `import prevatlas as pa`. In a signature, the arguments after a `*` must
be given by name. For an example that runs as pasted, use `help(pa.read_dhs)`, or press Shift-Tab in JupyterLab."""

GROUPS = {
    "Reading data": [
        "read_dhs",
        "indicators",
        "read_table",
        "join_tables",
        "read_boundaries",
        "population_grid",
        "simulate_survey",
        "settings.read_survey",
        "InputError",
    ],
    "A survey": ["Survey"],
    "Direct estimates": ["direct_prevalence", "describe"],
    "District estimates and trends": ["area_table", "fit_area_model"],
    "Maps from positions": ["fit_geoadditive", "compare_kernels", "cross_validate", "non_spatial"],
    "The joint map": ["fit_shared_component", "Priors", "compare_models", "prior_sensitivity"],
    "Estimates by area": ["AreaEstimates"],
    "Correcting for refusal": ["adjust_nonresponse"],
    "Risk factors": ["pca_index", "add_indices", "select_terms", "fit_logistic"],
    "Spatial pattern": ["moran", "fit_spatial_lag", "bootstrap_spatial_lag", "LagCase"],
    "A report": ["Report"],
}
WITH_METHODS = {"Survey": "survey", "AreaEstimates": "areas", "Report": "report"}
"""The classes whose methods are listed, and what the manual calls an instance of each."""
NOT_CALLED = {"AreaEstimates", "InputError"}
"""The classes that users are given, and do not make."""
PACKAGES = ["tables", "figures", "findings"]
TOPICS = {
    "of_surveys": "a survey",
    "of_areas": "estimates by area",
    "of_geoadditive": "the geoadditive model",
    "surface": "the geoadditive model",
    "of_joint_map": "the joint map",
    "of_nonresponse": "non-response",
    "of_risk_factors": "risk factors",
    "of_lag": "spatial pattern",
    "of_brief": "the policy brief",
    "workbooks": "the policy brief",
    "of_profile": "a country's profile",
    "of_papers": "the papers' results",
    "of_validation": "the validation study",
    "summary": "any report",
}
"""What the functions of each module of tables, figures and findings are about, in the order of the page."""
_USUAL_RETURNS = re.compile(r"The (table|figure|text)(, or None if there is nothing to \w+|, which is empty if .*)?\.")
"""What the introduction to a package says already."""


class Docstring(NamedTuple):
    """A docstring as Markdown: its opening paragraphs, and its sections apart from the examples."""

    paragraphs: list[str]
    arguments: list[tuple[str, str]]
    attributes: list[tuple[str, str]]
    returns: str


def _inline(text):
    """Put text on one line, with Markdown's quotes for code."""
    return " ".join(text.split()).replace("``", "`")


def _wrapped(text, indent=""):
    return textwrap.fill(text, WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)


def _paragraph(text):
    if text.startswith("    "):  # an equation
        return f"```text\n{textwrap.dedent(text)}\n```"
    return _wrapped(_inline(text).replace("::", ":"))


def _entries(section):
    """Split a section of arguments or attributes into names and meanings."""
    entries = []
    for entry in re.split(r"\n(?=\S)", textwrap.dedent(section).strip()):
        if entry:
            names, _, meaning = entry.partition(":")
            quoted = ", ".join(f"`{name.strip()}`" for name in names.split(","))
            entries.append((quoted, _inline(meaning)))
    return entries


def read_docstring(thing):
    opening, *rest = re.split(r"(?m)^(Args|Attributes|Returns|Yields|Raises|Examples):$", inspect.getdoc(thing))
    sections = dict(zip(rest[::2], rest[1::2], strict=True))
    return Docstring(
        paragraphs=[_paragraph(text) for text in opening.rstrip().split("\n\n")],
        arguments=_entries(sections.get("Args", "")),
        attributes=_entries(sections.get("Attributes", "")),
        returns=_inline(sections.get("Returns") or sections.get("Yields", "")),
    )


def call(name, thing):
    """Write a signature with its defaults, and without its types."""
    parameters = []
    for parameter in inspect.signature(thing).parameters.values():
        if parameter.name != "self":
            parameters.append(parameter.replace(annotation=parameter.empty))
    return name + str(inspect.Signature(parameters)).replace("'", '"')


def _list(entries):
    return "\n".join(_wrapped(f"- {name}: {meaning}", "  ") for name, meaning in entries)


def _returns(text):
    return _wrapped(f"**Returns.** {text}")


def full_entry(name):
    """Write the paragraphs on one public name, and on its methods if those are listed."""
    thing = pa
    for step in name.split("."):
        thing = getattr(thing, step)
    docstring = read_docstring(thing)
    parts = [f"### pa.{name}"]
    if name not in NOT_CALLED:
        signature = textwrap.fill(call(f"pa.{name}", thing), CODE_WIDTH, subsequent_indent="    ")
        parts.append(f"```text\n{signature}\n```")
    parts += _explained(docstring)
    if docstring.attributes:
        parts += ["**Attributes.**", _list(docstring.attributes)]
    if name in WITH_METHODS:
        parts += method_entries(thing, WITH_METHODS[name])
    return parts


def method_entries(cls, instance):
    """Write the paragraphs on each public method and property of a class, in alphabetical order."""
    parts = []
    for name, member in inspect.getmembers(cls):
        is_property = isinstance(member, property | cached_property)
        if name.startswith("_") or not (is_property or inspect.isfunction(member)):
            continue
        docstring = read_docstring(member)
        parts.append(f"#### {instance}.{name}")
        if not is_property:
            parts.append(f"`{call(f'{instance}.{name}', member)}`")
        parts += _explained(docstring)
    return parts


def _explained(docstring):
    """Write what a function does, its arguments, and what it returns."""
    parts = list(docstring.paragraphs)
    if docstring.arguments:
        parts.append(_list(docstring.arguments))
    if docstring.returns:
        parts.append(_returns(docstring.returns))
    return parts


def _short_row(name, thing):
    docstring = read_docstring(thing)
    meaning = _inline(docstring.paragraphs[0])
    if docstring.returns and not _USUAL_RETURNS.fullmatch(docstring.returns):
        meaning += f" *Returns:* {docstring.returns}"
    if docstring.attributes:
        meaning += f" *Attributes:* {', '.join(names for names, _ in docstring.attributes)}."
    written = name if inspect.isclass(thing) else call(name, thing)
    return f"| `{written}` | {meaning} |"


def package_entries(name):
    """Write a table of a package's names for each topic."""
    package = getattr(pa, name)
    rows = {topic: [] for topic in TOPICS.values()}
    for member in sorted(package.__all__):
        thing = getattr(package, member)
        module = thing.__module__.rpartition(".")[2]
        rows[TOPICS[module]].append(_short_row(member, thing))
    parts = [f"## pa.{name}", *read_docstring(package).paragraphs]
    parts.append(f"For the meaning of a function's arguments, use `help(pa.{name}.NAME)`.")
    for topic, lines in rows.items():
        if lines:
            parts.append(f"### {name.capitalize()} for {topic}")
            parts.append("\n".join([f"| `pa.{name}.` | What it gives |", "|---|---|", *lines]))
    return parts


def settings_entry():
    classes = ", ".join(f"`{name}`" for name in pa.settings.__all__ if inspect.isclass(getattr(pa.settings, name)))
    text = (
        "Each shipped notebook checks its parameters, and reads its data, with one of these classes:"
        f" {classes}. Their fields are the [notebooks' parameters](parameters.md#notebooks). A notebook of your own"
        " needs none of them, and can use [`pa.settings.read_survey`](#pasettingsread_survey)."
    )
    return ["## pa.settings", _wrapped(text)]


def contents():
    rows = ["| Topic | Names |", "|---|---|"]
    for title, names in GROUPS.items():
        links = [f"[`{name}`](#pa{name.lower().replace('.', '')})" for name in names]
        rows.append(f"| {title} | {', '.join(links)} |")
    links = [f"[`{name}`](#pa{name})" for name in [*PACKAGES, "settings"]]
    rows.append(f"| The parts of the shipped notebooks | {', '.join(links)} |")
    return "\n".join(rows)


def current_text():
    parts = [INTRODUCTION, contents()]
    for title, names in GROUPS.items():
        parts.append(f"## {title}")
        for name in names:
            parts += full_entry(name)
    for name in PACKAGES:
        parts += package_entries(name)
    parts += settings_entry()
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    FILE.write_text(current_text(), encoding="utf-8")
