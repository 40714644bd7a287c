"""``Report``: shows a notebook's text, tables and figures, and saves them in its run folder.

Everything is displayed as escaped HTML, so the same output serves JupyterLab, the web page and the PDF.
"""

import warnings
from base64 import b64encode
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
from IPython.display import display
from matplotlib.figure import Figure

from prevatlas.data.subject import Context, Subject
from prevatlas.errors import CAUTION, library_note
from prevatlas.files.export import write_csv
from prevatlas.methods.results import ESTIMATE_COLUMNS
from prevatlas.present.style import to_png
from prevatlas.present.tables import table_html
from prevatlas.present.words import capital, said_once
from prevatlas.runs.format import PRIVATE, SIMULATED, SUMMARY, write_json

NOT_CONVERGED = "THE MODEL DID NOT CONVERGE: do not use these numbers"
_MOST_CAUTIONS = 4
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
        self.marks = [SIMULATED] if context.simulated else []
        self.simulated = context.simulated
        """Whether what is shown next is simulated. Only the brief changes it, page by page."""
        self.warnings: list[str] = self.subject.cautions()
        self._show_warning = warnings.showwarning
        if output_dir:  # in a batch nobody sees the error stream
            warnings.showwarning = self._library_warned
        self.handover: dict[str, Any] = {}
        self._front: dict[str, Any] = {}
        self._estimates: list[pd.DataFrame] = []

    def warn(self, *groups: Iterable[str]) -> None:
        """Keep warnings for the data checks and the run's record."""
        self.warnings = list(dict.fromkeys([*self.warnings, *(text for group in groups for text in group)]))

    def _library_warned(self, message: Any, category: type[Warning], *more: Any, **options: Any) -> None:
        self.warn(filter(None, [library_note(message, category)]))
        self._show_warning(message, category, *more, **options)

    def require(self, converged: bool) -> None:
        """If the model behind the findings did not converge, mark every page and give no findings."""
        self.marks = [mark for mark in self.marks if mark != NOT_CONVERGED] + [NOT_CONVERGED] * (not converged)

    @property
    def usable(self) -> bool:
        return NOT_CONVERGED not in self.marks

    def heading(self, text: str) -> None:
        _show(f"<h3>{escape(text)}</h3>")

    def new_page(self, title: str | None, simulated: bool) -> None:
        """Start a page of real or of simulated results."""
        self.simulated = simulated
        mark = f'<div class="banner"><p>{SIMULATED}</p></div>' * (
            simulated and bool(title) and not self.context.simulated
        )
        heading = f"<h2>{escape(title)}</h2>" if title else ""
        _show(f'<div class="{"simulated-page" if simulated else "new-page"}">{heading}{mark}</div>')

    def text(self, *sentences: str) -> None:
        _show(f"<p>{escape(' '.join(filter(None, sentences)))}</p>")

    def finding(self, *sentences: str) -> None:
        """Text that interprets results, left out when they cannot be trusted."""
        if self.usable:
            self.text(*sentences)

    def bullets(self, items: Iterable[str]) -> None:
        _show(_list("ul", items))

    def table(
        self, name: str, caption: str, shown: pd.DataFrame, data: pd.DataFrame | None = None, note: str = ""
    ) -> None:
        """Show formatted cells, and save the unrounded ``data`` behind them as ``tables/NAME.csv``."""
        self.save(name, shown if data is None else data)
        caption += " Simulated data." * self.simulated
        _show(table_html(shown, caption) + (f'<div class="note"><p>{escape(note)}</p></div>' if note else ""))

    def save(self, name: str, data: pd.DataFrame) -> None:
        if self.folder:
            write_csv(self._marked(data), self._file("tables", f"{name}.csv"))

    def hand_over(self, name: str, data: pd.DataFrame) -> None:
        """Save unsuppressed values for a later model, in the private part of the run folder."""
        if self.folder:
            write_csv(self._marked(data), self._file(PRIVATE, f"{name}.csv"))

    def figure(self, name: str, caption: str, figure: Figure, is_map: bool = False) -> None:
        _show(self._figure(name, caption, figure, is_map))

    def layer(self, name: str, shapes: gpd.GeoDataFrame, values: pd.DataFrame) -> None:
        """Save polygons with their estimates as ``maps/NAME.gpkg``."""
        if self.folder:
            layer = self._marked(shapes.join(values)).reset_index()
            layer.set_crs(layer.crs or _UNKNOWN_CRS).to_file(self._file("maps", f"{name}.gpkg"), layer=name)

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
        """The summary. Wherever it is made, it is rendered first. Each warning marked ``CAUTION`` joins ``trust``."""
        self._front = {"headline": headline, "findings": list(findings)} if self.usable else {}
        if self.usable:
            body = _box("findings", "Main findings", _list("ol", findings))
            body += f'<div class="key-figure">{self._figure("summary", caption, figure, is_map)}</div>'
        else:
            reasons = ["The model did not converge, so this report gives no findings.", *self.warnings]
            body = _box("findings", "No findings", _list("ul", reasons))
        grave = [text.replace(CAUTION, "") for text in said_once(self.warnings) if CAUTION in text and self.usable]
        if len(grave) > _MOST_CAUTIONS:
            grave[_MOST_CAUTIONS - 1 :] = [
                f"The data checks hold {len(grave) - _MOST_CAUTIONS + 1} more such cautions."
            ]
        cautions = _box("trust", "How far to trust this", _list("ul", [*grave, *trust]))
        cautions += _box("trust", "What cannot be concluded", _list("ul", limits))
        self.front(f'{body}<div class="cautions">{cautions}</div>')

    def front(self, html: str) -> None:
        """The title block, followed by ``html``, which must be escaped already."""
        marks = "".join(f'<div class="mark"><p><strong>{mark}</strong></p></div>' for mark in self.marks)
        who = f'<div class="who"><p>{escape(capital(self.context.population_label or ""))}</p></div>'
        top = f'<div class="kicker"><p>{escape(self.kicker)}</p></div><h1>{escape(self.title)}</h1>{who}'
        _show(f'<div class="page-one">{marks}{top}{html}</div>', {"title": self.title, "marks": self.marks})

    def data_checks(self, *notes: str) -> None:
        """List what was inferred, repaired or left out."""
        self.warn(note for note in notes if CAUTION in note)
        self.bullets(said_once([*notes, *self.warnings]) or ["Nothing had to be repaired or left out."])

    def finish(self) -> None:
        """Write the estimates and ``summary.json``."""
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
            "converged": self.usable,
            "headline": self._front.get("headline"),
            "findings": self._front.get("findings", []),
            "warnings": said_once(self.warnings),
            "handover": self.handover,
        }
        write_json(self._file("", SUMMARY), summary)

    def _marked(self, table: pd.DataFrame) -> pd.DataFrame:
        table = table if self.usable else table.assign(converged=False)
        return table.assign(simulated=True) if self.simulated else table

    def _file(self, subfolder: str, name: str) -> Path:
        assert self.folder
        (self.folder / subfolder).mkdir(parents=True, exist_ok=True)
        return self.folder / subfolder / "".join(c if c.isalnum() or c in "._-" else "_" for c in name)

    def _figure(self, name: str, caption: str, figure: Figure, is_map: bool) -> str:
        png = to_png(figure, self.simulated)
        if self.folder:
            self._file("maps" if is_map else "figures", f"{name}.png").write_bytes(png)
        source = f"data:image/png;base64,{b64encode(png).decode()}"
        image = f'<img src="{source}" alt="{escape(caption.split(". ")[0])}" style="width:100%;max-width:52rem">'
        return f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>"


_UNKNOWN_CRS = 'LOCAL_CS["Undefined Cartesian SRS",UNIT["metre",1]]'


def _list(tag: str, items: Iterable[str]) -> str:
    return f"<{tag}>" + "".join(f"<li>{escape(item)}</li>" for item in items if item) + f"</{tag}>"


def _box(kind: str, title: str, html: str) -> str:
    return f'<div class="{kind}"><h4>{title}</h4>{html}</div>'


def _show(html: str, front: Mapping[str, Any] | None = None) -> None:
    bundle = {"text/html": f'<div class="mathjax_ignore">{html}</div>'}
    display(bundle, raw=True, metadata={"prevatlas": front} if front else {})
