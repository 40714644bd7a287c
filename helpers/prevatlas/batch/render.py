"""An executed notebook to HTML and PDF: nbconvert, then pandoc, then Typst. No LaTeX, no browser."""

import json
import os
import re
import subprocess
import tempfile
from base64 import b64decode
from collections.abc import Sequence
from html import escape
from itertools import groupby
from pathlib import Path
from typing import Any

import nbformat
import typst
from nbconvert.exporters.templateexporter import TemplateExporter

from prevatlas import __version__
from prevatlas.batch.page import TEMPLATES, page
from prevatlas.errors import InputError
from prevatlas.present.scripts import installed_fonts
from prevatlas.resources import fonts, package_folder
from prevatlas.runs.format import PARTS, SIMULATED

_MARKDOWN = "commonmark+tex_math_dollars+pipe_tables+raw_attribute+smart"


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
    front = _ENGLISH | (_move_page_one_first(notebook) or {"title": executed.stem, "marks": []})
    exporter = TemplateExporter(template_file=str(TEMPLATES / "report.md.j2"))
    markdown, _ = exporter.from_notebook_node(notebook)
    body = _pandoc(markdown, _MARKDOWN, "html", "--mathml")
    if credits:
        body += f'<div class="note"><p>Data: {escape("; ".join(credits))}.</p></div>'
    _write(body, front, folder / "report")
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", []))
    for part, shown in groupby(outputs, lambda output: output.get("metadata", {}).get("prevatlas_part")):
        if part:
            body = re.sub(r'<div class="banner">.*?</div>', "", "".join(output.data["text/html"] for output in shown))
            (folder / PARTS).mkdir(exist_ok=True)
            _write(body, part, folder / PARTS / part["name"])


def _write(body: str, front: dict[str, Any], stem: Path) -> None:
    Path(f"{stem}.html").write_text(_web_page(body, front), encoding="utf-8")
    Path(f"{stem}.pdf").write_bytes(_pdf(re.sub(r'<span class="spots">.*?</span>', "", body), front))


def _move_page_one_first(notebook: nbformat.NotebookNode) -> dict[str, Any] | None:
    notebook.cells = [cell for cell in notebook.cells if "analyst" not in cell.metadata.get("tags", [])]
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if front := output.get("metadata", {}).get("prevatlas"):
                cell.outputs.remove(output)
                notebook.cells.insert(0, nbformat.v4.new_code_cell(outputs=[output]))
                return front
    return None


def _pandoc(text: str, source: str, target: str, *options: str) -> str:
    """The one in pypandoc's wheel. pypandoc itself would prefer any later one that is installed."""
    program = package_folder("pypandoc") / "files" / ("pandoc.exe" if os.name == "nt" else "pandoc")
    if not program.is_file():
        raise InputError("The bundled pandoc is missing. Run: pip install --force-reinstall pypandoc-binary")
    command = [str(program), f"--from={source}", f"--to={target}", "--wrap=none", "--eol=lf", *options]
    done = subprocess.run(command, input=text.encode(), capture_output=True)
    if done.returncode:
        raise RuntimeError(f"pandoc failed: {done.stderr.decode(errors='replace')}")
    return done.stdout.decode()


def _web_page(body: str, front: dict[str, Any]) -> str:
    sections: list[str] = []

    def anchor(heading: re.Match[str]) -> str:
        sections.append(f'<a href="#section-{len(sections) + 1}">{heading[2]}</a>')
        return f'<{heading[1]} id="section-{len(sections)}">{heading[2]}</{heading[1]}>'

    top, title, rest = body.partition("</h1>") if "</h1>" in body else ("", "", body)
    body = top + title + re.sub(r"<(h[12])>(.*?)</\1>", anchor, rest)
    body = re.sub(r"(?s)<table.*?</table>", r'<div class="scroll" tabindex="0">\g<0></div>', body)
    marks = "".join(f'<div class="banner">{escape(mark)}</div>' for mark in front["marks"])
    links = f"<nav>{' '.join(sections)}</nav>" if sections else ""
    names = escape(f'--figure:"{front["words"]["figure"]} ";--table:"{front["words"]["table"]} "')
    content = f'<header>{marks}</header>{links}<main style="{names}">{body}</main>'
    return page(front["title"], content, front["language"], front["words"]["made"])


def _pdf(body: str, front: dict[str, Any]) -> bytes:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        images: list[str] = []

        def to_file(image: re.Match[str]) -> str:
            images.append(f"image{len(images)}.{image[1]}")
            (folder / images[-1]).write_bytes(b64decode(image[2]))
            return f'<img src="{images[-1]}"'

        body = re.sub(r'<img src="data:image/(png|jpeg);base64,([^"]*)"', to_file, body)
        content = _pandoc(body, "html", "typst-citations", f"--lua-filter={TEMPLATES / 'report.lua'}")
        source = folder / "report.typ"
        source.write_text((TEMPLATES / "report.typ").read_text(encoding="utf-8") + content, encoding="utf-8")
        inputs = {"front": json.dumps(front), "version": __version__}
        files = [*fonts(), *map(Path, installed_fonts(content))]
        folders: list[Any] = sorted({str(file.parent) for file in files})
        return typst.compile(str(source), font_paths=folders, ignore_system_fonts=True, sys_inputs=inputs)
