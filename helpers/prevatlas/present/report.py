"""``Report``: shows a notebook's text, tables and figures, and saves them in its run folder.

Everything is displayed as escaped HTML, so the same output serves JupyterLab, the web page and the PDF.
"""

import warnings
from base64 import b64encode
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
from IPython.display import display
from matplotlib.figure import Figure

from prevatlas.data.subject import Context, Subject
from prevatlas.files.export import write_csv
from prevatlas.methods.results import ESTIMATE_COLUMNS
from prevatlas.notes import DataWarning, Note, NoteKind, Severity, as_notes, library_note, said_once
from prevatlas.present.language import current, tr
from prevatlas.present.pointing import overlay
from prevatlas.present.scripts import escape, missing_fonts
from prevatlas.present.style import picture_size, text_of, to_png
from prevatlas.present.tables import table_html
from prevatlas.present.words import capital, listing
from prevatlas.runs.format import PARTS, PRIVATE, SIMULATED, SUMMARY, write_json
from prevatlas.runs.surface import SURFACE, Raster

NOT_CONVERGED = "THE MODEL DID NOT CONVERGE: do not use these numbers"
UNSOUND = "THE MAP CONTRADICTS ITS OWN DATA: do not use these numbers"
_MOST_CAUTIONS = 4
_LONG_TABLE = 40
"""A table of areas with more rows goes to the appendix."""
_FIRST_ROWS = 20
_TALL_FIGURE = 4.5
"""Inches. Page one shrinks a taller figure to the room that its text leaves."""
_QUESTIONS = {
    "overview": ": what did the survey find?",
    "lag": ": are neighbours alike?",
    "nonresponse": ": do missed tests matter?",
    "risk_factors": ": who is most affected?",
    "geoadditive": ": how does it vary by place?",
    "shared_component": ": which areas come first?",
    "district_estimates": ": how high is it in each area?",
    "district_trends": ": where did it change?",
}


class Report:
    """One report. With ``output_dir=None`` it is shown and nothing is written."""

    def __init__(
        self, method: str, kicker: str, context: Context, output_dir: str | None, title: str | None = None
    ) -> None:
        self.method, self.kicker, self.subject = method, kicker, Subject.of(context)
        self.context = self.subject.shown()
        self.folder = Path(output_dir) if output_dir else None
        self.indicator = capital(context.indicator or "Prevalence")
        place = ", ".join(filter(None, [context.country, context.year]))
        self.title = title or self.indicator + (f" in {place}" if place else "") + _QUESTIONS.get(method, "")
        self.language = current()
        self.marks = [tr(SIMULATED)] if context.simulated else []
        self.simulated = context.simulated
        """Whether what is shown next is simulated. Only the brief changes it, page by page."""
        self.warnings: list[Note] = self.subject.cautions()
        self._show_warning = warnings.showwarning
        if output_dir:  # in a batch nobody sees the error stream
            warnings.showwarning = self._library_warned
        self.handover: dict[str, Any] = {}
        self._front: dict[str, Any] = {}
        self._estimates: list[pd.DataFrame] = []
        self._part: dict[str, Any] | None = None
        self._part_names: set[str] = set()
        self._has_title = False
        self._appendix: list[str] = []
        self._letters: set[str] = set()

    def warn(self, *groups: Iterable[str]) -> None:
        """Keep notes for the data checks and the run's record. A failure marks every page, and ends the findings."""
        notes = {str(note): note for note in self.warnings}
        for group in groups:
            for note in as_notes(group, NoteKind.OTHER):
                if note not in notes or note.kind != NoteKind.OTHER:
                    notes[str(note)] = note
        self.warnings = list(notes.values())
        if UNSOUND not in self.marks and any(note.severity == Severity.FAILURE for note in self.warnings):
            self.marks.append(UNSOUND)

    def _library_warned(self, message: Any, category: type[Warning], *more: Any, **options: Any) -> None:
        if not issubclass(category, DataWarning):  # our own reach the report with their results
            self.warn(filter(None, [library_note(message, category)]))
            self._show_warning(message, category, *more, **options)

    def require(self, converged: bool) -> None:
        """If the model behind the findings did not converge, mark every page and give no findings."""
        self.marks = [mark for mark in self.marks if mark != NOT_CONVERGED] + [NOT_CONVERGED] * (not converged)

    @property
    def usable(self) -> bool:
        return NOT_CONVERGED not in self.marks and UNSOUND not in self.marks

    def heading(self, text: str) -> None:
        self._show(f"<h3>{escape(text)}</h3>")

    def new_page(self, title: str | None, simulated: bool) -> None:
        """Start a page of real or of simulated results."""
        self._show(self._page(f"<h2>{escape(title)}</h2>" if title else "", simulated))

    def title_page(self, title: str, who: str, simulated: bool) -> None:
        """Start a page with a title block. In the brief, each country has one."""
        marks = "" if self._has_title else self._mark_blocks()
        self._show(self._page(marks + self._title_block(title, who), simulated), front=not self._has_title)
        self._has_title = True

    @contextmanager
    def part(self, name: str, title: str, simulated: bool) -> Iterator[str]:
        """What is shown inside is also rendered by itself, as ``briefs/NAME``. Gives a name that no other part has."""
        names = (_file_name(name) + (f"_{k}" if k > 1 else "") for k in count(1))
        name = next(each for each in names if each.casefold() not in self._part_names)
        self._part_names.add(name.casefold())
        self._part = {"name": name, **self._about(title, [tr(SIMULATED)] if simulated else [])}
        try:
            yield name
        finally:
            self._part = None

    def findings(self, sentences: Iterable[str]) -> None:
        self._show(_findings(sentences))

    def sum_up(self, headline: str, findings: Sequence[str]) -> None:
        """What the index and ``summary.json`` say."""
        self._front = {"headline": headline, "findings": list(findings)}

    def cautions(self, trust: Iterable[str], limits: Iterable[str]) -> None:
        self._show(_cautions(trust, limits))

    def note(self, text: str) -> None:
        self._show(_note(text))

    def key_figure(self, name: str, caption: str, figure: Figure, is_map: bool = False, fill: bool = False) -> None:
        """A figure with no number. To ``fill`` is to take what room is left on the printed page."""
        self._show(
            f'<div class="{"fill" if fill else "key"}-figure">{self._figure(name, caption, figure, is_map)}</div>'
        )

    def workbook(self, name: str, sheets: Mapping[str, pd.DataFrame], formats: Mapping[str, str]) -> None:
        from prevatlas.files.workbook_export import write_workbook

        if self.folder:
            write_workbook(self._file(PARTS, f"{name}.xlsx"), sheets, formats)

    def text(self, *sentences: str) -> None:
        self._show(f"<p>{escape(' '.join(filter(None, sentences)))}</p>")

    def finding(self, *sentences: str) -> None:
        """Text that interprets results, left out when they cannot be trusted."""
        if self.usable:
            self.text(*sentences)

    def bullets(self, items: Iterable[str]) -> None:
        self._show(_list("ul", items))

    def table(
        self,
        name: str,
        caption: str,
        shown: pd.DataFrame,
        data: pd.DataFrame | None = None,
        note: str = "",
        ranked: bool = False,
    ) -> None:
        """Show formatted cells, and save the ``data`` behind them as ``tables/NAME.csv``.

        A long table with no subheadings goes to the appendix. If it is ``ranked``, its first rows stay here too.
        """
        self.save(name, shown if data is None else data)
        caption = f"{caption} {tr('Simulated data.')}" if self.simulated else caption
        whole = table_html(shown, caption) + _note(note)
        if len(shown) <= _LONG_TABLE or shown.index.nlevels > 1 or self.method == "policy_brief":
            self._show(whole)
            return
        self._appendix.append(whole)
        self._letters |= set(whole)
        if ranked:
            caption += f" These are the first {_FIRST_ROWS}; the appendix has all {len(shown):,}."
            self._show(table_html(shown.head(_FIRST_ROWS), caption) + _note(note))
        else:
            self.text(f"The appendix has this table, of {len(shown):,} rows: {caption}")

    def save(self, name: str, data: pd.DataFrame) -> None:
        if self.folder:
            write_csv(self._marked(data), self._file("tables", f"{name}.csv"))

    def hand_over(self, name: str, data: pd.DataFrame) -> None:
        """Save unsuppressed values for a later model, in the private part of the run folder."""
        if self.folder:
            write_csv(self._marked(data), self._file(PRIVATE, f"{name}.csv"))

    def figure(self, name: str, caption: str, figure: Figure, is_map: bool = False) -> None:
        self._show(self._figure(name, caption, figure, is_map))

    def layer(self, name: str, shapes: gpd.GeoDataFrame, values: pd.DataFrame) -> None:
        """Save polygons with their estimates as ``maps/NAME.gpkg``."""
        if self.folder:
            layer = self._marked(shapes.join(values)).reset_index()
            layer.set_crs(layer.crs or _UNKNOWN_CRS).to_file(self._file("maps", f"{name}.gpkg"), layer=name)

    def surface(self, raster: Raster) -> None:
        """Save a predicted surface as ``maps/surface.tif``."""
        if self.folder:
            tags = {"title": self.title, "marks": "; ".join(self.marks)}
            raster.write(self._file("maps", SURFACE), tags)

    def estimates(self, quantity: str, estimator: str, level: str, table: pd.DataFrame) -> None:
        """Add rows to ``tables/estimates.csv``, which has the same columns in every run."""
        keys = {"quantity": quantity, "estimator": estimator, "level": level, "name": table.index.map(str)}
        self._estimates.append(pd.DataFrame(keys | {c: table[c].to_numpy() for c in ESTIMATE_COLUMNS}))

    def page_one(
        self,
        *,
        headline: str,
        findings: Sequence[str],
        figure: Figure,
        caption: str,
        trust: Sequence[str],
        limits: Sequence[str],
        is_map: bool = True,
    ) -> None:
        """The summary. Wherever it is made, it is rendered first. Each caution joins ``trust``."""
        self._front = {"headline": headline, "findings": list(findings)} if self.usable else {}
        if self.usable:
            kind = "fill-figure" if figure.get_figheight() > _TALL_FIGURE else "key-figure"
            body = _findings(findings)
            body += f'<div class="{kind}">{self._figure("summary", caption, figure, is_map)}</div>'
            fonts = font_advice([*self._letters, self.title, *findings])
            self.front(body + _cautions([fonts, *self._page_one_cautions(), *trust], limits))
            return
        why = "The model did not converge" if NOT_CONVERGED in self.marks else "The map contradicts its own data"
        notes = sorted(said_once(self.warnings), key=_importance)
        reasons = [note for note in notes if note.severity > Severity.INFO or note.kind == NoteKind.MODEL]
        self.front(
            _box("findings", "No findings", _list("ul", [f"{why}, so this report gives no findings.", *reasons]))
        )

    def _page_one_cautions(self) -> list[str]:
        """There is room for few, so each kind gets its first before any gets a second."""
        cautions = [note for note in said_once(self.warnings) if note.severity == Severity.CAUTION]
        earlier: Counter[NoteKind] = Counter()
        turns = {}
        for note in cautions:
            turns[note] = earlier[note.kind]
            earlier[note.kind] += 1
        cautions.sort(key=lambda note: (turns[note], _importance(note)))
        texts = [f"{note.scope}: {note.body}" if note.scope else note.body for note in cautions]
        if len(texts) > _MOST_CAUTIONS:
            texts[_MOST_CAUTIONS:] = [f"The data checks hold {len(texts) - _MOST_CAUTIONS} more such."]
        return texts

    def front(self, html: str) -> None:
        """The title block, followed by ``html``, which must be escaped already."""
        top = self._title_block(self.title, capital(self.context.population_label or ""))
        self._show(f'<div class="page-one">{self._mark_blocks()}{top}{html}</div>', front=True)

    def data_checks(self, *notes: str) -> None:
        """List what was inferred, repaired or left out."""
        self.warn(notes)
        checks = said_once(self.warnings)
        kinds = {note.kind for note in checks}
        if NoteKind.ROWS in kinds and NoteKind.LOSS not in kinds:
            checks.append(Note("Every row that was not set aside is used.", NoteKind.ROWS))
        checks.sort(key=_importance)
        self.bullets(checks or ["Nothing had to be repaired or left out."])

    def finish(self) -> None:
        """Show any appendix, and write the estimates and ``summary.json``."""
        if self._appendix:
            self._show(f'<div class="new-page"><h2>Appendix</h2></div>{"".join(self._appendix)}')
            self._appendix = []
        if not self.folder:
            return
        warnings.showwarning = self._show_warning
        if self._estimates and self.usable:
            self.save("estimates", pd.concat(self._estimates).drop_duplicates())
        summary = {
            "method": self.method,
            "method_title": self.kicker,
            "title": self.title,
            "context": self.context.model_dump(),
            "subject": self.subject.model_dump(),
            "converged": NOT_CONVERGED not in self.marks,
            "sound": UNSOUND not in self.marks,
            "headline": self._front.get("headline"),
            "findings": self._front.get("findings", []),
            "warnings": said_once(self.warnings),
            "notes": [note.as_record() for note in said_once(self.warnings)],
            "handover": self.handover,
        }
        write_json(self._file("", SUMMARY), summary)

    def _marked(self, table: pd.DataFrame) -> pd.DataFrame:
        if NOT_CONVERGED in self.marks:
            table = table.assign(converged=False)
        if UNSOUND in self.marks:
            table = table.assign(sound=False)
        return table.assign(simulated=True) if self.simulated else table

    def _file(self, subfolder: str, name: str) -> Path:
        assert self.folder
        (self.folder / subfolder).mkdir(parents=True, exist_ok=True)
        return self.folder / subfolder / _file_name(name)

    def _figure(self, name: str, caption: str, figure: Figure, is_map: bool) -> str:
        png = to_png(figure, self.simulated)
        self._letters |= set(text_of(figure))
        if self.folder:
            self._file("maps" if is_map else "figures", f"{name}.png").write_bytes(png)
        source = f"data:image/png;base64,{b64encode(png).decode()}"
        image = f'<img src="{source}" alt="{escape(caption.split(". ")[0])}" style="width:100%;max-width:52rem">'
        spots = overlay(figure, *picture_size(figure, self.simulated))
        return f'<figure><span class="picture">{image}{spots}</span><figcaption>{escape(caption)}</figcaption></figure>'

    def _mark_blocks(self) -> str:
        return "".join(f'<div class="mark"><p><strong>{escape(mark)}</strong></p></div>' for mark in self.marks)

    def _title_block(self, title: str, who: str) -> str:
        top = f'<div class="kicker"><p>{escape(self.kicker)}</p></div><h1>{escape(title)}</h1>'
        return f'{top}<div class="who"><p>{escape(who)}</p></div>'

    def _page(self, heading: str, simulated: bool) -> str:
        self.simulated = simulated
        if simulated and heading and not self.context.simulated:
            heading += f'<div class="banner"><p>{escape(tr(SIMULATED))}</p></div>'
        return f'<div class="{"simulated-page" if simulated else "new-page"}">{heading}</div>'

    def _about(self, title: str, marks: list[str]) -> dict[str, Any]:
        """What the renderer needs for the frame of the pages."""
        frame = {
            "figure": tr("Figure"),
            "table": tr("Table"),
            "page": tr("Page {page} of {pages}", page="{page}", pages="{pages}"),
            "made": tr("Made with prevatlas"),
            "simulated": tr(SIMULATED),
        }
        return {"title": title, "marks": marks, "language": self.language, "words": frame}

    def _show(self, html: str, front: bool = False) -> None:
        self._letters |= set(html)
        metadata = {"prevatlas": self._about(self.title, self.marks) if front else None, "prevatlas_part": self._part}
        bundle = {"text/html": f'<div class="mathjax_ignore">{html}</div>'}
        display(bundle, raw=True, metadata={name: value for name, value in metadata.items() if value})


_UNKNOWN_CRS = 'LOCAL_CS["Undefined Cartesian SRS",UNIT["metre",1]]'


def font_advice(texts: Iterable[str]) -> str:
    """Which font to install, if this computer cannot draw some of these texts' letters."""
    needed = missing_fonts(texts)
    if not needed:
        return ""
    return tr(
        "Some names print as boxes in figures and the PDF. Install the font {fonts}, and make the report again.",
        fonts=listing(needed),
    )


def _importance(note: Note) -> tuple[int, int]:
    return -note.severity, list(NoteKind).index(note.kind)


def _list(tag: str, items: Iterable[str]) -> str:
    return f"<{tag}>" + "".join(f"<li>{escape(item)}</li>" for item in items if item) + f"</{tag}>"


def _file_name(name: str) -> str:
    return "".join(c if c.isalnum() or c in "._-" else "_" for c in name)


def _note(text: str) -> str:
    return f'<div class="note"><p>{escape(text)}</p></div>' if text else ""


def _findings(sentences: Iterable[str]) -> str:
    return _box("findings", tr("Main findings"), _list("ol", sentences))


def _cautions(trust: Iterable[str], limits: Iterable[str]) -> str:
    boxes = {tr("How far to trust this"): trust, tr("What cannot be concluded"): limits}
    return f'<div class="cautions">{"".join(_box("trust", t, _list("ul", items)) for t, items in boxes.items())}</div>'


def _box(kind: str, title: str, html: str) -> str:
    return f'<div class="{kind}"><h4>{title}</h4>{html}</div>'
