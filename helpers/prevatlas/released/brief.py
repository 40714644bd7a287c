"""The earlier pages of the policy brief."""

from collections.abc import Sequence

from prevatlas.data.subject import Context
from prevatlas.present import figures, findings, tables
from prevatlas.present.language import speaking, tr
from prevatlas.present.reporting import Report
from prevatlas.released import report as earlier
from prevatlas.runs.profile import is_one_country
from prevatlas.runs.results import CountryResults, Omission

TITLE = "Where the burden lies"


def start(countries: Sequence[CountryResults], title: str, output_dir: str | None, language: str = "en") -> Report:
    """The report."""
    simulated = bool(countries) and all(country.simulated for country in countries)
    with speaking(language):
        return earlier.Report(
            "policy_brief",
            "Policy brief",
            Context(simulated=simulated),
            output_dir,
            findings.brief_title(title, countries),
        )


def page_one(report: Report, countries: Sequence[CountryResults], omitted: Sequence[Omission] = ()) -> None:
    """The page on all countries, unless there is only one."""
    report.handover = {"countries": len(countries)}
    report.warn(map(str, omitted))
    with speaking(report.language):
        said = findings.countries(countries, omitted)
        report.sum_up(said.headline, said.findings)
        if is_one_country(countries):
            return
        report.title_page(report.title)
        report.findings(said.findings)
        for simulated in (False, True):
            report.show(tables.countries(countries, simulated))
            report.show(figures.countries(countries, simulated))
        report.cautions(said.trust, said.limits)


def country_pages(report: Report, country: CountryResults, top: int, omitted: Sequence[Omission] = ()) -> None:
    """A country's pages and its workbook. ``top`` is the number of areas to list."""
    countries = [country] if report.handover.get("countries") == 1 else []
    for _ in report.each([country]):
        said = findings.country(country)
        report.title_page(*findings.country_title(country))
        report.findings(said.findings)
        report.show(figures.country_map(country))
        report.cautions(said.trust, said.limits)
        if country.mapped and country.mapped.areas():
            report.new_page()
        if country.mapped:
            report.heading(findings.country_heading(country))
        report.show(tables.priority_areas(country, top))
        report.show(figures.country_details(country, top))
        report.text(findings.country_changes(country), heading=tr("Where it changed"))
        report.text(findings.country_nonresponse(country), heading=tr("Did missed tests matter?"))
        report.note(findings.sources(country, countries, omitted))
        if findings.country_regions(country):
            report.new_page()
            report.text(findings.country_regions(country), heading=findings.country_heading(country, regions=True))
        report.show(figures.country_regions(country))
        report.show(tables.priority_regions(country))
        report.workbook("", *tables.workbook(country, countries, omitted))


def comparison(report: Report, countries: Sequence[CountryResults]) -> None:
    """Nothing: the first page holds the comparison."""
