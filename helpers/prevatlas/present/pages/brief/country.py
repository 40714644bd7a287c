"""A country's two pages, which are also a file of their own."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from prevatlas.present import words
from prevatlas.present.areas import LIKELY, affected, flagged
from prevatlas.present.language import country_name, speaking, tr, trn
from prevatlas.present.pages.brief import figures, sentences
from prevatlas.present.pages.brief.workbook import workbook
from prevatlas.present.report import Report
from prevatlas.present.tables import interval_cells
from prevatlas.runs.results import CountryResults, Omission

_PAGE, _ROW, _LINE = 9.9, 0.2, 115  # inches left by the headings; inches to a row; characters to a line


def country_pages(report: Report, country: CountryResults, top: int, omitted: Sequence[Omission] = ()) -> None:
    """``top`` is the number of areas to list. Of ``omitted``, those of this country are named; if it is the only
    country, all are."""
    slug, alone = f"{'simulated_' * country.simulated}{country.name}", report.handover.get("countries") == 1
    omitted = [each for each in omitted if alone or each.country == (country.simulated, country.name)]
    with speaking(report.language):
        title = tr("{country}: {indicator}", country=sentences.name(country), indicator=sentences.indicator(country))
        with report.part(slug, title, country.simulated) as name:
            about = ", ".join(filter(None, [words.capital(sentences.population(country)), country.surveys[-1].year]))
            report.title_page(title, about, country.simulated)
            _first_page(report, country, name, alone)
            if country.mapped:
                if country.mapped.areas():  # without a map, there is too little to fill two pages
                    report.new_page(None, country.simulated)
                _second_page(report, country, top, name, sentences.sources(country, omitted))
            else:
                _text(report, tr("Did missed tests matter?"), sentences.nonresponse(country))
                report.note(sentences.sources(country, omitted))
            report.workbook(name, *workbook(country, omitted))


def _first_page(report: Report, country: CountryResults, name: str, alone: bool) -> None:
    changed = " ".join(filter(None, [sentences.national_change(country), sentences.area_changes(country)]))
    findings = list(
        filter(None, [sentences.level(country, True), sentences.highest(country), sentences.people(country), changed])
    )
    if alone:
        report.sum_up(country_name(country.name), findings)
    figure, caption = figures.main(country)
    if country.mapped:
        areas = country.mapped.area_estimates()
        caption += " " + flagged(areas, areas, tr("Too little data to rely on, so never listed first."))[1]
    report.findings(findings)
    report.key_figure(
        f"map_{name}", caption.strip(), figure, is_map=True, fill=bool(country.mapped and country.mapped.areas())
    )
    report.cautions(sentences.trust(country), sentences.limits(country))


def _text(report: Report, heading: str, text: str) -> None:
    if text:
        report.heading(heading)
        report.text(text)


def _second_page(report: Report, country: CountryResults, top: int, name: str, sources: str) -> None:
    assert country.mapped
    report.heading(tr("{country}: where to look first", country=sentences.name(country)))
    areas = country.mapped.area_estimates().head(top)
    _priorities(report, country, areas, name)
    texts = {
        tr("Where it changed"): sentences.area_changes(country, 12),
        tr("Did missed tests matter?"): sentences.nonresponse(country),
    }
    if texts[tr("Where it changed")] == sentences.area_changes(country):  # the first page has said all
        del texts[tr("Where it changed")]
    lines = sum(len(text) // _LINE + 3 for text in texts.values() if text) + len(sources) // _LINE
    if figure := figures.details(country, max(_PAGE - _ROW * (len(areas) + 5 + lines), 2.8)):
        notes = {
            tr("Lines are 95% intervals."): "people_estimate" in areas or len(country.over_the_years()) > 1,
            tr("Hatched areas have too little data."): any(
                c.get_hatch() and c.get_paths() for ax in figure.axes for c in ax.collections
            ),
        }
        caption = " ".join(text for text, applies in notes.items() if applies)
        report.key_figure(f"details_{name}", caption, figure, is_map=True, fill=bool(country.mapped.areas()))
    for heading, text in texts.items():
        _text(report, heading, text)
    report.note(sources)


def _priorities(report: Report, country: CountryResults, areas: pd.DataFrame, name: str) -> None:
    assert country.mapped
    shown, note = pd.DataFrame({sentences.axis(country): interval_cells(areas, words.points)}), ""
    if country.mapped.threshold:
        verdicts = np.array([tr("Unlikely"), tr("Uncertain"), tr("Likely"), tr("Very likely")])
        verdict = verdicts[np.digitize(areas.exceedance, [0.3, 0.7, LIKELY])]
        shown[tr("Above {threshold}?", threshold=sentences.threshold(country))] = (
            verdict + " (" + areas.exceedance.map(words.chance) + ")"
        )
        ranks = zip(areas.rank_lower, areas.rank_upper, strict=True)
        shown[tr("Could rank")] = [words.span(low, high, words.whole) for low, high in ranks]
        note = tr(
            "“Very likely” means at least 90% probability. A populous area with a lower level can have more people."
        )
    if "people_estimate" in areas:
        shown[sentences.people_label(country)] = interval_cells(affected(areas), words.people)
    shown, marks = flagged(shown, areas, tr("Too little data to rely on, so never listed first."))
    caption = trn("The first {n} area, with 95% intervals.", "The first {n} areas, with 95% intervals.", len(areas))
    data = pd.DataFrame(areas).filter(
        regex="^(people_)?(estimate|std_error|lower|upper)$|^exceedance|^rank|^data_poor|^unsampled"
    )
    report.table(f"priorities_{name}", caption, shown, data.rename_axis("area"), f"{note} {marks}".strip())
