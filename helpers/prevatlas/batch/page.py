"""Filling the templates of web pages. Each extends ``page.html.j2``, the frame in the house style."""

from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from prevatlas import __version__

if TYPE_CHECKING:
    import jinja2

TEMPLATES = Path(__file__).parent / "templates"


@cache
def _environment() -> "jinja2.Environment":
    import jinja2  # here, so that the command line starts without it

    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )


def fill(template: str, **values: Any) -> str:
    """Fill an HTML template. Every value is escaped, unless the template marks it as ``safe``."""
    style = (TEMPLATES / "report.css").read_text(encoding="utf-8")
    return _environment().get_template(template).render(values, style=style, version=__version__)
