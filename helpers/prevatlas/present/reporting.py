"""``Report``: shows a notebook's text, tables and figures, and saves them in its run folder.

Everything is displayed as escaped HTML, so the same output serves JupyterLab, the web page and the PDF. An output's
metadata tells the renderer which one is page one, and which belong to a country's own brief.
"""

import sys
import warnings
from base64 import b64encode
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
from IPython.display import display
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from prevatlas.data.subject import Context, Subject
from prevatlas.data.survey import Survey
from prevatlas.errors import InputError
from prevatlas.files.workbook_export import write_workbook
from prevatlas.notes import DataWarning, Note, NoteKind, Severity, as_notes, library_note, said_once
from prevatlas.present import checks, country_words, records, sentences, words
from prevatlas.present.folder import Record, RunFolder, file_name
from prevatlas.present.language import speak, speaking, tr, translated
from prevatlas.present.layout import layout_of, present
from prevatlas.present.markup import blocks, table_html
from prevatlas.present.pointing import spots_of
from prevatlas.present.style import about_figure, picture_size, text_of, to_png
from prevatlas.present.summary import Summary
from prevatlas.present.withholding import publishable
from prevatlas.runs.format import PARTS, SIMULATED, SUMMARY, write_json
from prevatlas.runs.profile import Profile
from prevatlas.runs.results import CountryResults
from prevatlas.runs.tables import as_coverage
from prevatlas.settings.load.survey import subject_of_survey

NOT_CONVERGED = "THE MODEL DID NOT CONVERGE: do not use these numbers"
UNSOUND = "THE MAP CONTRADICTS ITS OWN DATA: do not use these numbers"
_LONG_TABLE = 40
"""A table with more rows, and no subheadings, goes to the appendix."""
_FIRST_ROWS = 20
_TALL_FIGURE = 4.5
"""Inches. Page one shrinks a taller figure to the room that its text leaves."""
_LONGEST_NAME = 40
Country = TypeVar("Country", CountryResults, Profile)


class Report:
    """A report that a notebook builds, one table, figure or paragraph at a time.

    In JupyterLab each item appears under its cell. In a batch they become the HTML and the PDF, and their numbers
    and pictures are saved beside those.

    Args:
        title: by default the indicator, country and year, followed by the ``question``.
        about: the ``Survey``, or the subject that a notebook's settings give. It says whom the figures describe and
            whether they are simulated. A survey's notes join the data checks.
        output_dir: the run folder. With None, the report is shown and nothing is written.
        question: ends the default title.
        kind: the line above the title, and the report's name in the index.
        method: a short name for the kind of report, in ``summary.json`` and ``estimates.csv``.
        outcome: the survey's variable that the report is about, if it has one.
        country: for the title and the index.
        year: likewise.
        population_label: whom the figures describe, such as "adults aged 15–49".
        simulated: mark every page as simulated, even if ``about`` does not say so.
        language: ``en``, ``fr`` or ``pt``, for number formats and the package's own sentences.

    Attributes:
        indicator: what is measured, for titles and axes.
        counted: what to call the people who are counted, if the subject says.
        subject: whom the figures describe.
        warnings: the notes so far.
        handover: facts for a later analysis, which ``summary.json`` holds.

    Examples:
        >>> import prevatlas as pa
        >>> survey = pa.simulate_survey("malawi_2010", clusters=60, women=1200).survey()
        >>> report = pa.Report("HIV by wealth", about=survey, outcome="hiv")
        >>> report.show(pa.direct_prevalence(survey, "hiv", by="wealth"), "HIV in each fifth")  # doctest: +ELLIPSIS
        {...Estimate, % (95% interval)...}
        >>> report.summary(["A finding."])  # doctest: +ELLIPSIS
        {...A finding...}
        >>> report.finish()
    """

    def __init__(
        self,
        title: str | None = None,
        about: Survey | Context | None = None,
        output_dir: str | Path | None = None,
        *,
        question: str = "",
        kind: str = "Report",
        method: str = "report",
        outcome: str | None = None,
        country: str | None = None,
        year: str | int | None = None,
        population_label: str | None = None,
        simulated: bool = False,
        language: str = "en",
    ) -> None:
        """Start the report. From here on, numbers and sentences are in its language."""
        speak(language)
        self.language = language
        self.method = method
        self.kicker = translated(kind)
        year = None if year is None else str(year)
        stated = Context(country=country, year=year, population_label=population_label, simulated=simulated)
        self.subject = _subject(about, outcome, stated)
        self.context = self.subject.shown()
        self.indicator = words.capital(self.subject.indicator or sentences.quantity(self.subject.high_is_good))
        self.counted = self.subject.counted or ""
        self.title = translated(title) if title else self._default_title(question)
        self.simulated = self.subject.simulated
        """Whether what is shown next is simulated. Only the brief changes it, country by country."""
        self.marks = [tr(SIMULATED)] if self.simulated else []
        self.warnings: list[Note] = self.subject.cautions()
        self.warn(about.notes if isinstance(about, Survey) else ())
        self.handover: dict[str, Any] = {}

        self.folder = Path(output_dir) if output_dir else None
        self._files = RunFolder(output_dir) if output_dir else None
        self._show_warning = warnings.showwarning
        if output_dir:  # in a batch nobody sees the error stream
            warnings.showwarning = self._library_warned
        self._estimates: list[pd.DataFrame] = []
        self._for_the_index: dict[str, Any] = {"headline": None, "findings": []}
        self._appendix: list[Markup] = []
        self._letters: set[str] = set()
        self._names: set[str] = set()
        self._has_title = False
        self._part: dict[str, Any] | None = None
        self._parts: dict[tuple[bool, str], dict[str, Any]] = {}

    def _default_title(self, question: str) -> str:
        place = ", ".join(filter(None, [self.subject.country, self.subject.year]))
        title = f"{self.indicator} in {place}" if place else self.indicator
        return f"{title}: {question}" if question else title

    # Notes, and whether the results may be used

    def warn(self, *groups: Iterable[str]) -> None:
        """Keep notes for the data checks and the run's record. A failure marks every page, and ends the findings.

        Args:
            *groups: lists of notes, such as a result's ``warnings``.
        """
        notes = {str(note): note for note in self.warnings}
        for group in groups:
            for note in as_notes([group] if isinstance(group, str) else group, NoteKind.OTHER):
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
        """Mark every page, and give no findings, if the model behind them did not converge.

        Args:
            converged: whether it did.
        """
        self.marks = [mark for mark in self.marks if mark != NOT_CONVERGED]
        if not converged:
            self.marks.append(NOT_CONVERGED)

    @property
    def usable(self) -> bool:
        """Whether the model converged, and agrees with its data."""
        return NOT_CONVERGED not in self.marks and UNSOUND not in self.marks

    def data_checks(self, *notes: str) -> None:
        """List what was inferred, repaired or left out.

        Args:
            *notes: further notes to list.
        """
        self.warn(notes)
        self._display(blocks.bullets(checks.data_checks(self.warnings)))

    # Text

    def text(self, *sentences: str, heading: str = "") -> None:
        """Show a paragraph. If it is empty, nothing is shown.

        Args:
            *sentences: plain text. Nothing in it is read as HTML or Markdown.
            heading: to put above it.
        """
        paragraph = " ".join(filter(None, sentences))
        if paragraph:
            self._display(blocks.heading(heading) if heading else "", blocks.paragraph(paragraph))

    def finding(self, *sentences: str, heading: str = "") -> None:
        """Show a paragraph that interprets results. It is left out if they cannot be trusted.

        Args:
            *sentences: plain text.
            heading: to put above it.
        """
        if self.usable:
            self.text(*sentences, heading=heading)

    def heading(self, text: str) -> None:
        """Show a heading that is computed. A fixed one is better written in a Markdown cell.

        Args:
            text: the heading.
        """
        self._display(blocks.heading(text))

    def note(self, text: str) -> None:
        """Show a paragraph in small print.

        Args:
            text: plain text.
        """
        self._display(blocks.note(text))

    # Tables and figures

    def show(
        self,
        item: pd.DataFrame | pd.Series | Figure | Axes | None,
        caption: str = "",
        *,
        name: str = "",
        note: str = "",
        percent: bool | None = None,
    ) -> None:
        """Show a table or a figure, and save it in the run folder.

        A table's numbers are rounded, and estimates get their intervals. If it has a column ``n``, rows of under 25
        people are withheld, here and in its CSV file. A table of over 40 rows goes to the appendix.

        Args:
            item: a DataFrame or Series, or a matplotlib figure. None shows nothing.
            caption: says what it shows.
            name: of its file. By default it is the item's own, or is made from the caption.
            note: small print to go under it.
            percent: whether a table's estimates are proportions, to show in percent. By default, direct estimates and
                those of areas are.
        """
        if isinstance(item, pd.Series):
            item = item.to_frame(item.name or "value")
        if isinstance(item, Axes):
            item = item.figure.figure
        if isinstance(item, pd.DataFrame):
            self._show_table(item, caption, name, note, percent)
        elif isinstance(item, Figure):
            self._display(self._figure(item, f"{caption} {note}", name))
        elif item is not None:
            raise InputError(
                f"report.show takes a table or a figure, not a {type(item).__name__}. Give it a result's table, such"
                " as fit.coefficients, or its .plot()."
            )

    def _show_table(self, table: pd.DataFrame, caption: str, name: str, note: str, percent: bool | None) -> None:
        self.warn(table.attrs.get("warnings", ()))
        layout = layout_of(table, percent)
        data, written, own_note = present(table, layout, self.subject.hides_people)
        if written.columns.empty:
            self.text(own_note)
        if written.empty:
            return
        caption = f"{caption} {layout.caption}".strip()
        simulated = self.simulated or layout.simulated
        self._save_table(self._name_for(name or layout.name, caption), data, simulated)
        self._show_cells(written, caption, f"{own_note} {note}".strip(), simulated, layout.ranked)

    def _show_cells(self, written: pd.DataFrame, caption: str, note: str, simulated: bool, ranked: bool) -> None:
        if simulated:
            caption = f"{caption} {tr('Simulated data.')}"
        whole = table_html(written, caption) + blocks.note(note)
        if len(written) <= _LONG_TABLE or written.index.nlevels > 1 or self.method == "policy_brief":
            self._display(whole)
            return
        self._appendix.append(whole)
        self._letters |= set(whole)
        if ranked:
            caption += f" These are the first {_FIRST_ROWS}; the appendix has all {len(written):,}."
            self._display(table_html(written.head(_FIRST_ROWS), caption), blocks.note(note))
        else:
            self.text(f"The appendix has this table, of {len(written):,} rows: {caption}")

    def _figure(self, figure: Figure, caption: str, name: str, place: str = "") -> Markup:
        """Save a figure, with any tables behind it, and give its HTML."""
        about = about_figure(figure)
        caption = " ".join(f"{caption} {about.caption}".split())
        simulated = self.simulated or about.simulated
        png = to_png(figure, simulated)
        self._letters |= set(text_of(figure))
        if self._files:
            name = self._name_for(name or about.name, caption)
            self._files.file("maps" if about.is_map else "figures", f"{name}.png").write_bytes(png)
        for title, table in about.tables.items():
            self._save_table(title, publishable(table), simulated)
        if "matplotlib.pyplot" in sys.modules:  # or the notebook would show it a second time
            sys.modules["matplotlib.pyplot"].close(figure)
        spots = spots_of(figure, *picture_size(figure, simulated))
        return blocks.figure(b64encode(png).decode(), caption, spots, place or about.place)

    def _name_for(self, name: str, caption: str) -> str:
        """A file's name: the one given, with that of the country in a brief; or else a new one from the caption."""
        if name:
            return f"{name}_{self._stem()}" if self._part else name
        return self._unused(file_name(caption.casefold()[:_LONGEST_NAME]).strip("._") or "item")

    def _stem(self) -> str:
        """The name of the country whose turn it is, with that of its indicator if it has several."""
        part = self._part or {"name": "tables"}
        return "_".join(filter(None, [part["name"], part.get("section")]))

    def _unused(self, name: str) -> str:
        """The name, with a number if it is taken. Names that differ only in case are one on many file systems."""
        chosen = name
        number = 1
        while chosen.casefold() in self._names:
            number += 1
            chosen = f"{name}_{number}"
        self._names.add(chosen.casefold())
        return chosen

    def _save_table(self, name: str, table: pd.DataFrame, simulated: bool) -> None:
        if self._files:
            self._files.write_table(name, table, self._row_marks(simulated))

    def _row_marks(self, simulated: bool) -> dict[str, bool]:
        """The columns that mark every saved row of a run that is simulated, or must not be used."""
        marks = {}
        if NOT_CONVERGED in self.marks:
            marks["converged"] = False
        if UNSOUND in self.marks:
            marks["sound"] = False
        if simulated:
            marks["simulated"] = True
        return marks

    # Results for other runs

    def record(self, result: object, **facts: Any) -> None:
        """Save a result for ``estimates.csv``, the policy brief and later models. Nothing is shown.

        Args:
            result: ``AreaEstimates``, or another result of a shipped notebook.
            **facts: what that kind of result needs beside it. ``AreaEstimates`` take a ``threshold`` and
                ``populations``. The shipped notebooks show the others.
        """
        self._keep(records.record_of(result, **facts))

    def _keep(self, record: Record) -> None:
        self.warn(record.notes)
        self.handover |= record.handover
        self._estimates += record.estimates
        if self._files:
            tags = {"title": self.title, "marks": "; ".join(self.marks)}
            self._files.write(record, self._row_marks(self.simulated), tags)

    # Page one, and the end

    def summary(self, findings: Sequence[str] | Summary, figure: Figure | None = None, caption: str = "") -> None:
        """Show page one. Wherever in the notebook it is made, it is rendered first.

        The report's cautions join "How far to trust this". A report whose model cannot be used gets no findings.

        Args:
            findings: up to three sentences; or a summary from ``pa.findings``, which also says how far to trust them.
            figure: the main figure.
            caption: the figure's.
        """
        said = Summary.of(findings)
        if not self.usable:
            why = "The model did not converge" if NOT_CONVERGED in self.marks else "The map contradicts its own data"
            reasons = [f"{why}, so this report gives no findings.", *checks.reasons_for_no_findings(self.warnings)]
            self.sum_up(None, [])
            self._page_one(blocks.findings("No findings", reasons, numbered=False))
            return
        self.sum_up(said.headline, said.findings)
        picture = ""
        if figure is not None:
            place = "fill" if figure.get_figheight() > _TALL_FIGURE else "key"
            picture = self._figure(figure, caption, "summary", place)
        fonts = checks.font_advice([*self._letters, self.title, *said.findings])
        trust = [fonts, *checks.cautions_for_page_one(self.warnings), *said.trust]
        self._page_one(blocks.findings(tr("Main findings"), said.findings), picture, _cautions(trust, said.limits))

    def _page_one(self, *parts: str) -> None:
        who = words.capital(self.context.population_label or "")
        top = blocks.title_block(self.marks, self.kicker, self.title, who)
        self._display(blocks.page_one([top, *parts]), is_first=True)

    def sum_up(self, headline: str | None, findings: Sequence[str]) -> None:
        """Say what the index and ``summary.json`` give for this report. ``summary`` does this too.

        Args:
            headline: a few words.
            findings: sentences.
        """
        self._for_the_index = {"headline": headline, "findings": list(findings)}

    def finish(self) -> None:
        """Show any appendix, and write ``estimates.csv`` and ``summary.json``. A report without it is not bundled."""
        if not self._has_title:
            self._page_one()
        if self._appendix:
            self._display(blocks.page(False, "Appendix"), *self._appendix)
            self._appendix = []
        speak("en")
        if not self._files:
            return
        warnings.showwarning = self._show_warning
        if self._estimates and self.usable:
            estimates = pd.concat(self._estimates).drop_duplicates()
            self._save_table(
                "estimates", as_coverage(estimates) if self.subject.high_is_good else estimates, self.simulated
            )
        notes = said_once(self.warnings)
        summary = {
            "method": self.method,
            "method_title": self.kicker,
            "title": self.title,
            "context": self.context.model_dump(),
            "subject": self.subject.model_dump(),
            "converged": NOT_CONVERGED not in self.marks,
            "sound": UNSOUND not in self.marks,
            **self._for_the_index,
            "warnings": notes,
            "notes": [note.as_record() for note in notes],
            "handover": self.handover,
        }
        write_json(self._files.file("", SUMMARY), summary)

    # The pages of the policy brief

    def each(self, countries: Iterable[Country]) -> Iterator[Country]:
        """Go through a brief's countries. What is shown in a country's turn goes on that country's pages.

        Args:
            countries: those of the brief, or their profiles.

        Yields:
            Each country.
        """
        for country in countries:
            with speaking(self.language):
                place = (country.simulated, country.name)
                if place not in self._parts:
                    name = f"simulated_{country.name}" if country.simulated else country.name
                    self._parts[place] = self._new_part(name, country_words.title(country), country.simulated)
                part = self._parts[place] | {"place": place, "section": country.section}
                with self._in_part(part, country.simulated):
                    yield country

    def _new_part(self, name: str, title: str, simulated: bool) -> dict[str, Any]:
        return {"name": self._unused(file_name(name)), **self._frame(title, [tr(SIMULATED)] if simulated else [])}

    @contextmanager
    def _in_part(self, part: dict[str, Any], simulated: bool) -> Iterator[None]:
        """What is shown inside is also rendered by itself, as ``briefs/NAME``."""
        self._part = part
        self.simulated = simulated
        try:
            yield
        finally:
            self._part = None
            self.simulated = self.subject.simulated

    def say(self, text: str, **values: object) -> str:
        """A sentence of the package's catalogue, in the report's language.

        Args:
            text: in English, with a name in braces for each value.
            **values: what to fill in.

        Returns:
            The sentence. One that the catalogue lacks stays in English.
        """
        with speaking(self.language):
            return translated(text).format(**values)

    def title_page(self, title: str, who: str = "", simulated: bool | None = None) -> None:
        """Start a page with a title block.

        Args:
            title: the page's.
            who: the line under it.
            simulated: whether the page is of simulated data; by default, as the report or country is.
        """
        marks = [] if self._has_title else self.marks
        self._start_page(simulated, block=blocks.title_block(marks, self.kicker, title, who))

    def new_page(self, title: str | None = None, simulated: bool | None = None) -> None:
        """Start a page.

        Args:
            title: a heading for it.
            simulated: whether the page is of simulated data; by default, as the report or country is.
        """
        self._start_page(simulated, title=title or "")

    def _start_page(self, simulated: bool | None, title: str = "", block: str = "") -> None:
        if simulated is not None:
            self.simulated = simulated
        needs_banner = self.simulated and not self.context.simulated and bool(title or block)
        page = blocks.page(self.simulated, title, block, tr(SIMULATED) if needs_banner else "")
        self._display(page, is_first=bool(block) and not self._has_title)

    def findings(self, sentences: Iterable[str]) -> None:
        """Show a box of main findings.

        Args:
            sentences: one for each finding.
        """
        self._display(blocks.findings(tr("Main findings"), list(sentences)))

    def cautions(self, trust: Iterable[str], limits: Iterable[str]) -> None:
        """Show the two lists that end a first page.

        Args:
            trust: how far to trust the findings.
            limits: what cannot be concluded.
        """
        self._display(_cautions(trust, limits))

    def workbook(self, name: str, sheets: Mapping[str, pd.DataFrame], formats: Mapping[str, str]) -> None:
        """Save tables as an Excel workbook, in ``briefs/``.

        Args:
            name: of the file. In a country's turn, "" stands for the country's.
            sheets: by title.
            formats: Excel's number format for each column's heading.
        """
        if self._files:
            stem = name or self._stem()
            write_workbook(self._files.file(PARTS, f"{stem}.xlsx"), sheets, formats)

    # What reaches the notebook

    def _frame(self, title: str, marks: list[str]) -> dict[str, Any]:
        """What the renderer needs for the frame of the pages."""
        texts = {
            "figure": tr("Figure"),
            "table": tr("Table"),
            "page": tr("Page {page} of {pages}", page="{page}", pages="{pages}"),
            "made": tr("Made with prevatlas"),
            "simulated": tr(SIMULATED),
        }
        return {"title": title, "marks": marks, "language": self.language, "words": texts}

    def _display(self, *parts: str, is_first: bool = False) -> None:
        html = str(blocks.output(parts))
        self._letters |= set(html)
        metadata = {}
        if is_first:
            self._has_title = True
            metadata["prevatlas"] = self._frame(self.title, self.marks)
        if self._part:
            metadata["prevatlas_part"] = self._part
        display({"text/html": html}, raw=True, metadata=metadata)


def _subject(about: Survey | Context | None, outcome: str | None, stated: Context) -> Subject:
    if not isinstance(about, Survey | Context | None):
        raise InputError(f"A report's 'about' is a Survey, not a {type(about).__name__}.")
    known = subject_of_survey(about, outcome) if isinstance(about, Survey) else about
    return Subject.of(stated.over(known or Context()))


def _cautions(trust: Iterable[str], limits: Iterable[str]) -> Markup:
    boxes = {tr("How far to trust this"): trust, tr("What cannot be concluded"): limits}
    filled = {title: list(filter(None, items)) for title, items in boxes.items()}
    return blocks.cautions({title: items for title, items in filled.items() if items})
