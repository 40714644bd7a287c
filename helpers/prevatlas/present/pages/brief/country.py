"""A country's pages, which are also a file of their own."""

from collections.abc import Sequence

import pandas as pd

from prevatlas.methods import claims
from prevatlas.present import words
from prevatlas.present.area_map import coloured
from prevatlas.present.areas import affected, flagged
from prevatlas.present.language import country_name, speaking, tr, trn
from prevatlas.present.pages.brief import figures, sentences
from prevatlas.present.pages.brief.workbook import workbook
from prevatlas.present.report import Report, font_advice
from prevatlas.present.tables import interval_cells
from prevatlas.runs.results import CountryResults, Omission

_MOST_REGIONS = 16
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
                if sentences.needs_regions(country):
                    _regions_page(report, country, name)
            else:
                _text(report, tr("Did missed tests matter?"), sentences.nonresponse(country))
                report.note(sentences.sources(country, omitted))
            report.workbook(name, *workbook(country, omitted))


def _first_page(report: Report, country: CountryResults, name: str, alone: bool) -> None:
    changed = " ".join(filter(None, [sentences.national_change(country), sentences.area_changes(country)]))
    has_overall = len(country.surveys[-1].national()) > 0
    level = sentences.level(country, True)
    said = [
        f"{level if has_overall else ''} {changed}".strip(),
        sentences.highest(country, first=not has_overall),
        sentences.above(country),
        sentences.people(country),
    ]
    said = list(filter(None, said)) or [level]
    if alone:
        report.sum_up(country_name(country.name), said)
    report.findings(said)
    if main := figures.main(country):
        figure, caption = main
        report.key_figure(f"map_{name}", caption, figure, is_map=True, fill=figure.get_figheight() > 4)
    names = country.mapped.area_table().index if country.mapped else []
    fonts = font_advice([sentences.name(country), *said, *map(str, names)])
    report.cautions([fonts, *sentences.trust(country)], ["" if has_overall else level, *sentences.limits(country)])


def _text(report: Report, heading: str, text: str) -> None:
    if text:
        report.heading(heading)
        report.text(text)


def _second_page(report: Report, country: CountryResults, top: int, name: str, sources: str) -> None:
    assert country.mapped
    report.heading(tr("{country}: where to look first", country=sentences.name(country)))
    areas = claims.first_to_look_at(country.mapped.area_table()).head(top)
    caption = trn("The first {n} area, with 95% intervals.", "The first {n} areas, with 95% intervals.", len(areas))
    _priorities(report, country, areas, f"priorities_{name}", caption, tr("Area"))
    texts = {
        tr("Where it changed"): sentences.area_changes(country, 12),
        tr("Did missed tests matter?"): sentences.nonresponse(country),
    }
    if texts[tr("Where it changed")] == sentences.area_changes(country):  # the first page has said all
        del texts[tr("Where it changed")]
    lines = sum(len(text) // _LINE + 3 for text in texts.values() if text) + len(sources) // _LINE
    if figure := figures.details(country, max(_PAGE - _ROW * (len(areas) + 5 + lines), 2.8)):
        has_lines = "people_estimate" in areas or len(country.over_the_years()) > 1
        caption = tr("Lines are 95% intervals.") if has_lines else ""
        if country.mapped.areas() and coloured(country.mapped.area_table()).isna().any():
            caption = f"{caption} {tr('Grey areas have no estimate, or are far from any data.')}".strip()
        report.key_figure(f"details_{name}", caption, figure, is_map=True, fill=bool(country.mapped.areas()))
    for heading, text in texts.items():
        _text(report, heading, text)
    report.note(sources)


def _regions_page(report: Report, country: CountryResults, name: str) -> None:
    assert country.mapped and country.mapped.regions is not None
    regions = country.mapped.regions
    report.new_page(None, country.simulated)
    report.heading(tr("{country}: the regions", country=sentences.name(country)))
    report.text(sentences.regions(country))
    caption = tr("By region. A region rests on more data than its areas do.")
    report.key_figure(f"regions_{name}", caption, figures.of_areas(country, regions), is_map=True, fill=True)
    first = claims.first_to_look_at(regions).head(_MOST_REGIONS)
    caption = tr("Regions, with 95% intervals.")
    if len(first) < len(regions):
        caption = tr("The first {n} regions, with 95% intervals. The workbook has all.", n=len(first))
    _priorities(report, country, first, f"regions_{name}", caption, tr("Region"))


def _priorities(
    report: Report, country: CountryResults, areas: pd.DataFrame, name: str, caption: str, heading: str
) -> None:
    """A table of areas or of regions."""
    assert country.mapped
    shown = pd.DataFrame({sentences.axis(country): interval_cells(areas, words.points)})
    notes = []
    if country.mapped.threshold:
        verdict = pd.Series(tr("Uncertain"), areas.index)
        verdict[claims.above_threshold(areas).index] = tr("Very likely")
        verdict[claims.below_threshold(areas).index] = tr("Very unlikely")
        question = tr("Above {threshold}?", threshold=sentences.threshold(country))
        shown[question] = verdict + " (" + areas.exceedance.map(words.chance) + ")"
        ranks = zip(areas.rank_lower, areas.rank_upper, strict=True)
        shown[tr("Could rank")] = [words.span(low, high, words.whole) for low, high in ranks]
        notes.append(tr("“Very likely” means at least 90% probability; those come first."))
    notes.append(tr("A populous area with a lower level can have more people."))
    if "people_estimate" in areas:
        shown[sentences.people_label(country)] = interval_cells(affected(areas), words.people)
    shown, marks = flagged(shown, areas, tr("Too uncertain to use alone") + ".")
    data = pd.DataFrame(areas).filter(
        regex="^(people_)?(estimate|std_error|lower|upper)$|^exceedance|^rank|^data_poor|^unsampled"
    )
    report.table(name, caption, shown.rename_axis(heading), data.rename_axis("area"), " ".join([*notes, marks]).strip())
