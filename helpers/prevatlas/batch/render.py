"""An executed notebook to HTML and PDF: nbconvert, then pandoc, then Typst. No LaTeX, no browser.

nbconvert drops the code, and writes the text and the outputs as Markdown. pandoc turns that into the report's body, in
HTML. The web page is that body in a frame. For the PDF, pandoc turns the body into Typst's language, and Typst sets it.

The *front matter* is what ``Report`` attaches to page one: the ``title``, the ``marks`` for the red banner, the
``language``, and the ``words`` that the frames need in that language.
"""

import json
import os
import re
import subprocess
import tempfile
from base64 import b64decode
from collections.abc import Sequence
from itertools import count, groupby
from pathlib import Path
from typing import Any

import nbformat
import typst
from nbconvert.exporters.templateexporter import TemplateExporter

from prevatlas import __version__
from prevatlas.batch.page import TEMPLATES, fill
from prevatlas.errors import InputError
from prevatlas.present.scripts import installed_fonts
from prevatlas.resources import fonts, package_folder
from prevatlas.runs.format import PARTS, SIMULATED

_MARKDOWN = "commonmark+tex_math_dollars+pipe_tables+raw_attribute+smart"
_BANNER = r'<div class="banner">.*?</div>'
_HOVER_LABELS = r'<span class="spots">.*?</span>'
_EMBEDDED_IMAGE = r'<img src="data:image/(?P<format>png|jpeg);base64,(?P<data>[^"]*)"'
_SECTION_HEADING = r"<(?P<tag>h[12])>(?P<text>.*?)</(?P=tag)>"
_ENGLISH = {
    "language": "en",
    "words": {
        "figure": "Figure",
        "table": "Table",
        "page": "Page {page} of {pages}",
        "made": "Made with prevatlas",
        "simulated": SIMULATED,
    },
}


def render(executed: Path, folder: Path, credits: Sequence[str] = ()) -> None:
    """Write ``report.html`` and ``report.pdf``: page one first, and no code. Each part gets its own pair too."""
    notebook = nbformat.read(executed, as_version=4)
    notebook.cells = [cell for cell in notebook.cells if "analyst" not in cell.metadata.get("tags", [])]
    _gather_parts(notebook)
    front = _move_page_one_first(notebook) or {"title": executed.stem, "marks": []}
    exporter = TemplateExporter(template_file=str(TEMPLATES / "report.md.j2"))
    markdown, _ = exporter.from_notebook_node(notebook)
    body = _to_html(markdown)
    if credits:
        body += fill("credits.html.j2", credits=credits)
    _write(body, _ENGLISH | front, folder / "report")
    _write_parts(notebook, folder / PARTS)


def _to_html(markdown: str) -> str:
    """Convert Markdown to HTML. The images' data, which pandoc would only copy, and slowly, are held back."""
    held: list[str] = []

    def hold(image: re.Match[str]) -> str:
        held.append(image["data"])
        return f'<img src="data:image/{image["format"]};base64,#{len(held) - 1}"'

    def restore(number: re.Match[str]) -> str:
        return held[int(number[1])]

    html = _pandoc(re.sub(_EMBEDDED_IMAGE, hold, markdown), _MARKDOWN, "html", "--mathml")
    return re.sub(r'(?<=;base64,)#(\d+)(?=")', restore, html)


def _part_of(output: nbformat.NotebookNode) -> dict[str, Any] | None:
    return output.get("metadata", {}).get("prevatlas_part")


def _gather_parts(notebook: nbformat.NotebookNode) -> None:
    """Put the outputs of each part together, where the first part began. A cell may show one item for many parts.

    A part is one country's pages. It has a section for each indicator, if there are several.
    """
    cells = [cell for cell in notebook.cells if any(map(_part_of, cell.get("outputs", [])))]
    sections: dict[tuple, list[nbformat.NotebookNode]] = {}
    for cell in cells:
        for output in cell.outputs:
            part = _part_of(output)
            if part:
                place = tuple(part.get("place", ()))
                key = (place, part["name"], part.get("section"))
                sections.setdefault(key, []).append(output)
        cell.outputs = [output for output in cell.outputs if not _part_of(output)]
    for key in sorted(sections, key=lambda key: key[0]):
        cells[0].outputs += sections[key]


def _write_parts(notebook: nbformat.NotebookNode, folder: Path) -> None:
    """Write each part that stands alone, such as one country's brief. Its outputs carry its own front matter."""
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    for name, group in groupby(outputs, lambda output: (_part_of(output) or {}).get("name")):
        members = list(group)
        front = _part_of(members[0])
        if front:
            body = "".join(output.data["text/html"] for output in members)
            folder.mkdir(exist_ok=True)
            _write(re.sub(_BANNER, "", body), front, folder / str(name))


def _write(body: str, front: dict[str, Any], stem: Path) -> None:
    Path(f"{stem}.html").write_text(_web_page(body, front), encoding="utf-8")
    printable = re.sub(_HOVER_LABELS, "", body)
    Path(f"{stem}.pdf").write_bytes(_pdf(printable, front))


def _move_page_one_first(notebook: nbformat.NotebookNode) -> dict[str, Any] | None:
    """Move the output that is page one to the start, and give its front matter. Gives None if there is none."""
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            front = output.get("metadata", {}).get("prevatlas")
            if front:
                cell.outputs.remove(output)
                notebook.cells.insert(0, nbformat.v4.new_code_cell(outputs=[output]))
                return front
    return None


def _pandoc(text: str, source: str, target: str, *options: str) -> str:
    """Convert text with the pandoc in pypandoc's wheel. pypandoc itself would prefer any later one that it finds."""
    name = "pandoc.exe" if os.name == "nt" else "pandoc"
    program = package_folder("pypandoc") / "files" / name
    if not program.is_file():
        raise InputError("The bundled pandoc is missing. Run: pip install --force-reinstall pypandoc-binary")
    command = [str(program), f"--from={source}", f"--to={target}", "--wrap=none", "--eol=lf", *options]
    done = subprocess.run(command, input=text.encode(), capture_output=True)
    if done.returncode:
        raise RuntimeError(f"pandoc failed: {done.stderr.decode(errors='replace')}")
    return done.stdout.decode()


def _web_page(body: str, front: dict[str, Any]) -> str:
    """Put a report's body in its frame, with a link to each section and with tables that can scroll."""
    headings: list[str] = []

    def add_anchor(heading: re.Match[str]) -> str:
        headings.append(heading["text"])
        return heading.expand(rf'<\g<tag> id="section-{len(headings)}">\g<text></\g<tag>>')

    title, end_of_title, rest = body.partition("</h1>")
    if end_of_title:  # the report's own title is not a section
        body = title + end_of_title + re.sub(_SECTION_HEADING, add_anchor, rest)
    else:
        body = re.sub(_SECTION_HEADING, add_anchor, body)
    body = re.sub(r"(?s)<table.*?</table>", r'<div class="scroll" tabindex="0">\g<0></div>', body)
    return fill("report.html.j2", body=body, headings=headings, **front)


def _save_images(body: str, folder: Path) -> str:
    """Write the embedded images to files, as Typst needs them. Gives the body with their names in their place."""
    numbers = count()

    def save(image: re.Match[str]) -> str:
        name = f"image{next(numbers)}.{image['format']}"
        (folder / name).write_bytes(b64decode(image["data"]))
        return f'<img src="{name}"'

    return re.sub(_EMBEDDED_IMAGE, save, body)


def _pdf(body: str, front: dict[str, Any]) -> bytes:
    """Typeset a report's body in the design of ``report.typ``."""
    with tempfile.TemporaryDirectory() as folder:
        body = _save_images(body, Path(folder))
        content = _pandoc(body, "html", "typst-citations", f"--lua-filter={TEMPLATES / 'report.lua'}")
        design = (TEMPLATES / "report.typ").read_text(encoding="utf-8")
        source = Path(folder, "report.typ")
        source.write_text(design + content, encoding="utf-8")
        inputs = {"front": json.dumps(front), "version": __version__}
        font_files = [*fonts(), *map(Path, installed_fonts(content))]
        font_folders: list[Any] = sorted({str(file.parent) for file in font_files})
        return typst.compile(str(source), font_paths=font_folders, ignore_system_fonts=True, sys_inputs=inputs)
