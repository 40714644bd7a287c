"""The brief's first page, which shows every country. One country needs none."""

from collections.abc import Sequence

import pandas as pd

from prevatlas.data.subject import Context
from prevatlas.methods.policy import change
from prevatlas.present import words
from prevatlas.present.language import speaking, tr, trn
from prevatlas.present.pages.brief import figures, sentences
from prevatlas.present.report import Report
from prevatlas.runs.results import CountryResults, Omission

TITLE = "Where the burden lies"
_MOST_FINDINGS = 3


def start(countries: Sequence[CountryResults], title: str, output_dir: str | None, language: str = "en") -> Report:
    simulated = bool(countries) and all(country.simulated for country in countries)
    with speaking(language):
        title = tr("Where the burden lies") if title == TITLE else title
        return Report("policy_brief", tr("Policy brief"), Context(simulated=simulated), output_dir, title)


def page_one(report: Report, countries: Sequence[CountryResults], omitted: Sequence[Omission] = ()) -> None:
    """Real and simulated countries share neither a table nor a figure."""
    report.handover = {"countries": len(countries)}
    report.warn(map(str, omitted))
    if len(countries) == 1:
        return
    places = {(country.simulated, country.name) for country in countries}
    with speaking(report.language):
        elsewhere = " ".join(sentences.omissions(o for o in omitted if o.country not in places or o.why != "other"))
        report.title_page(report.title, "", report.context.simulated)
        if not countries:
            report.text(
                tr("There are no finished runs with estimates to summarise. Run a parameter file first."), elsewhere
            )
            return
        real, invented = ([c for c in countries if c.simulated == kind] for kind in (False, True))
        lead = real or invented
        findings = [_comparison(lead), *(_finding(country, k == 0) for k, country in enumerate(lead))]
        findings = list(filter(None, findings))[:_MOST_FINDINGS]
        if real and invented:
            names = words.listing(map(sentences.name, invented))
            findings.append(
                tr(
                    "Simulated data only show what a brief holds, and say nothing about these countries: {names}.",
                    names=names,
                )
            )
        report.sum_up(trn("{n} country", "{n} countries", len({country.name for country in countries})), findings)
        report.findings(findings)
        groups = list(filter(None, [real, invented]))
        heights = _heights(groups)
        for k, group in enumerate(groups):
            report.simulated = group[0].simulated
            _table(report, group, f"comparison_{k + 1}")
            if k < len(heights):
                name, caption = "summary_simulated" if k else "summary", tr("How far the areas of a country differ.")
                report.key_figure(name, caption, figures.spread(group, heights[k]), fill=k == len(heights) - 1)
        report.cautions(
            [sentences.reading(), tr("Each figure comes from a fuller report, which holds its checks."), elsewhere],
            [
                tr("Differences between countries, unless the same thing was measured in the same people and year."),
                tr("Today's level. Figures are for the time of each survey."),
            ],
        )


def _heights(groups: Sequence[Sequence[CountryResults]]) -> list[float]:
    """In inches, of as many groups' figures as the tables leave room for."""
    room = 6.6 - sum(0.9 + 0.2 * len(group) for group in groups)
    least = [0.8 + len(group) * (0.2 if len({c.indicator for c in group}) == 1 else 0.45) for group in groups]
    while sum(least) > room and least:
        least.pop()
    return [height * room / sum(least) for height in least]


def _finding(country: CountryResults, first: bool) -> str:
    has_overall = len(country.surveys[-1].national()) > 0
    more = sentences.national_change(country) if has_overall else sentences.highest(country, first)
    text = f"{sentences.level(country, first)} {more}".strip()
    return tr("{country}: {indicator}", country=sentences.name(country), indicator=text)


def _comparison(countries: Sequence[CountryResults]) -> str:
    """Only if all measure the same thing in the same people, and each has a figure that stands for it."""
    latest = [country.surveys[-1] for country in countries]
    if len(countries) < 2 or len({country.key for country in countries}) > 1:
        return ""
    if any(survey.national().empty or survey.national_subject().provisos for survey in latest):
        return ""
    first, second = sorted(countries, key=lambda country: -country.surveys[-1].national().estimate.iloc[0])[:2]
    gap = change(*(country.surveys[-1].national().head(1).set_axis([0]) for country in (second, first)))
    names = {"first": sentences.name(first), "second": sentences.name(second)}
    if gap is not None and gap.lower > 0:
        return tr("The highest of the latest estimates: {first}, clearly above the next, {second}.", **names)
    return tr("The highest of the latest estimates: {first}, but not clearly above the next, {second}.", **names)


def _table(report: Report, countries: Sequence[CountryResults], name: str) -> None:
    shown, data, unweighted = [], [], False
    for country in countries:
        latest, moved = country.surveys[-1], country.change()
        national = latest.national().head(1)
        doubtful = bool(len(national) and latest.national_subject().provisos)
        estimates = country.mapped.area_estimates().estimate if country.mapped else pd.Series(dtype=float)
        unweighted |= doubtful
        since = ""
        if moved:
            since = tr(
                "{change} since {year}", change=words.with_interval(moved.difference, words.points), year=moved.start
            )
        row = {
            tr("Measured"): sentences.measured(country),
            tr("Year"): latest.year,
            tr("Overall, %"): "".join(
                words.with_interval(r, words.points) + ("*" if doubtful else "") for r in national.itertuples()
            ),
            tr("Range of areas, %"): words.span(estimates.min(), estimates.max(), words.points),
            tr("Change, points"): since,
        }
        shown.append({heading: text or words.NONE for heading, text in row.items()})
        about = {
            "country": country.name,
            "year": latest.year,
            "indicator": country.indicator,
            "population": country.population,
        }
        data.append(about | (national.iloc[0].to_dict() if len(national) else {}))
    cells = pd.DataFrame(shown, pd.Index(list(map(sentences.name, countries)), name=tr("Country")))
    note = (
        tr("* Not a national figure: the sample has no weights, or includes sites outside the map.")
        if unweighted
        else ""
    )
    report.table(name, tr("The latest estimates, with 95% intervals."), cells, pd.DataFrame(data), note)


def comparison(report: Report, countries: Sequence[CountryResults]) -> None:
    """The first page holds the comparison. Copies of the notebook may still call this."""
