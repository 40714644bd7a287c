"""The policy brief: two pages for each country, and a comparison."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from prevatlas.data.subject import Context
from prevatlas.errors import count
from prevatlas.methods.policy import change
from prevatlas.present import words
from prevatlas.present.areas import POOR, affected, threshold_sentence
from prevatlas.present.charts import estimates_chart, map_and_ranking
from prevatlas.present.maps import Basemap
from prevatlas.present.pages.nonresponse import correction_sentence
from prevatlas.present.report import Report
from prevatlas.present.tables import interval_cells
from prevatlas.runs.results import CountryResults, FinishedRun, SurveyResults

_BASIS = {
    "doubly robust": "Corrected for non-response",
    "direct": "The survey alone",
    "joint model": "Joint map and populations",
    "area model": "District estimates and populations",
    "geoadditive model": "Smooth map and populations",
}
_MAP_BASIS = {
    "shared_component": "smoothed with antenatal data and neighbouring areas",
    "district_estimates": "smoothed over neighbouring areas",
    "geoadditive": "smoothed over nearby survey clusters",
    "nonresponse": "corrected for non-response, not smoothed",
    "overview": "from the survey alone, not smoothed",
}
_MAX_BARS = 30


def _name(country: CountryResults) -> str:
    return country.name + " (SIMULATED)" * country.simulated


def _when(survey: SurveyResults) -> str:
    return f" in {survey.year}" if survey.year else ""


def _proviso(survey: SurveyResults) -> str:
    subject = survey.national_subject()
    reasons = [] if subject.weighted else ["the sample has no weights"]
    if subject.sites_outside:
        reasons.append(f"it includes {count(subject.sites_outside, 'site')} outside the map")
    return f" Take care in reading this as national: {words.listing(reasons)}." if reasons else ""


def _basis(survey: SurveyResults, estimator: str) -> str:
    subject = survey.national_subject()
    return "; ".join([_BASIS[estimator], *subject.provisos])


def _level(country: CountryResults, first: bool = False) -> str:
    latest = country.surveys[-1]
    subject = f"{words.capital(country.indicator)} among {country.population}{_when(latest)}"
    if len(national := latest.national()):
        return f"{subject} was {words.stated(national.iloc[0], first=first)}.{_proviso(latest)}"
    areas = latest.area_estimates().sort_values("estimate")
    low, high = areas.iloc[0], areas.iloc[-1]
    return f"{subject} ran from {words.stated(low, first=first)} in {low.name} to {words.stated(high)} in {high.name}."


def _area_sentence(run: FinishedRun, layer: pd.DataFrame) -> str:
    if "exceedance" in layer:
        return threshold_sentence(layer, run.summary["handover"]["threshold"])
    top = layer.loc[layer.estimate.idxmax()]
    return f"The estimate is highest in {top.name}, at {words.stated(top)}."


def _latest_change(country: CountryResults) -> tuple[str, pd.Series] | None:
    *before, latest = country.surveys
    earlier = next((survey for survey in reversed(before) if survey.year and survey.year != latest.year), None)
    difference = change(earlier.national(), latest.national()) if earlier else None
    return (f"{earlier.year} to {latest.year}", difference) if earlier and difference is not None else None


def _change_sentence(country: CountryResults) -> str:
    if (found := _latest_change(country)) is None:
        return "There is no earlier comparable national estimate, so nothing can be said about change."
    period, difference = found
    return (
        f"From {period} it {words.direction(difference)}: the difference is {words.stated(difference, words.points)}"
        " percentage points."
    )


def _comparable(countries: Sequence[CountryResults]) -> list[list[CountryResults]]:
    """Countries with a national figure, in groups that may share a table: real first, and by subject."""

    def kind(country: CountryResults) -> tuple[bool, str]:
        return country.simulated, str(country.key)

    national = sorted(
        (c for c in countries if len(c.surveys[-1].national())),
        key=lambda c: (kind(c), -c.surveys[-1].national().estimate.iloc[0]),
    )
    return [list(group) for _, group in groupby(national, kind)]


def _chart(rows: pd.DataFrame, indicator: str) -> Figure:
    figure = estimates_chart(rows, f"{words.capital(indicator)} (%), with 95% interval")
    figure.axes[0].set_xlim(left=0)
    return figure


def _latest(group: Sequence[CountryResults]) -> pd.DataFrame:
    return pd.DataFrame({f"{c.name} {c.surveys[-1].year}".strip(): c.surveys[-1].national().iloc[0] for c in group}).T


def _map(country: CountryResults) -> tuple[Figure, str] | None:
    if (found := country.surveys[-1].areas()) is None:
        return None
    run, layer = found
    poor = layer["data_poor"].astype(bool) if "data_poor" in layer else ~(layer.std_error < 0.3 * layer.estimate)
    figure = map_and_ranking(
        Basemap(layer.geometry),
        layer,
        words.capital(country.indicator),
        poor,
        POOR,
        run.summary["handover"].get("threshold"),
    )
    return figure, f"{_name(country)}{_when(country.surveys[-1])}, by area: {_MAP_BASIS[run.summary['method']]}."


def start(countries: Sequence[CountryResults], title: str, output_dir: str | None) -> Report:
    simulated = bool(countries) and all(country.simulated for country in countries)
    return Report("policy_brief", "Policy brief", Context(simulated=simulated), output_dir, title)


def page_one(report: Report, countries: Sequence[CountryResults]) -> None:
    if not countries:
        report.front(
            "<p>There are no finished runs with estimates of prevalence to summarise. Run a parameter file first.</p>"
        )
        return
    real = [country for country in countries if not country.simulated]
    lead, groups = real or countries, _comparable(real or countries)
    report.simulated = not real
    largest = max(groups, key=len, default=[])
    findings = [
        f"{_name(c)}: {words.in_sentence(_level(c, k == 0))} {_change_sentence(c) if _latest_change(c) else ''}".strip()
        for k, c in enumerate((largest if len(largest) > 2 else lead)[:3])
    ]
    if len(findings) < 3 and (found := lead[0].surveys[-1].areas()):
        findings.append(f"{_name(lead[0])}: {words.in_sentence(_area_sentence(*found))}")
    if len(findings) < 3 and len(lead) < len(countries):
        findings.append(
            f"The later pages on {words.listing(c.name for c in countries if c.simulated)} use simulated data. They"
            " show what a brief holds, and say nothing about those countries."
        )
    shown = _map(lead[0]) if len(largest) < 2 else None
    if shown is None:
        rows = _latest(largest).head(22) if largest else lead[0].surveys[-1].area_estimates().nlargest(22, "estimate")
        shown = _chart(rows, (largest or lead)[0].indicator), "The latest estimates, highest first."
    report.page_one(
        headline=count(len({country.name for country in countries}), "country", "countries"),
        findings=findings,
        figure=shown[0],
        caption=shown[1],
        is_map=False,
        trust=[
            "The range in brackets after a figure is where the true value very probably lies.",
            "Real and simulated results never share a table or figure." * any(c.simulated for c in countries),
            "Each figure comes from a fuller report, which holds its checks.",
        ],
        limits=[
            (
                "Where new infections happen, or what programmes achieved: prevalence also rises when treatment keeps"
                " people alive."
            ),
            "Today's level. Figures are for the year of each survey.",
        ],
    )


def country_pages(report: Report, country: CountryResults, top: int) -> None:
    latest, slug = country.surveys[-1], f"{'simulated_' * country.simulated}{country.name}"
    report.new_page(_name(country), country.simulated)
    found, counted = latest.areas(), latest.rows("people affected")
    report.bullets(
        [
            _level(country, first=True),
            (
                f"About {words.stated(counted.iloc[0], words.people)} people were affected."
                if len(counted)
                else (
                    "The number of people affected is not known: it needs a smoothed map, and populations of these"
                    " same people."
                )
            ),
            _area_sentence(*found) if found else "",
        ]
    )
    if shown := _map(country):
        report.figure(f"map_{slug}", shown[1], shown[0], is_map=True)
    report.new_page(None, country.simulated)
    report.heading(f"{_name(country)}: where to look first")
    areas = latest.area_estimates()
    if len(areas):
        _priorities(
            report,
            areas.nlargest(top, "estimate"),
            found[0].summary["handover"].get("threshold") if found else None,
            slug,
        )
    else:
        report.text("The runs give no estimates by area.")
    report.heading("Did refusing the test matter?")
    correction, what_if = (
        latest.rows("correction for non-response"),
        latest.rows("prevalence if the untested differ", "odds ratio").iloc[1:],
    )
    report.text(
        (
            correction_sentence(correction.iloc[0][["estimate", "lower", "upper"]].astype(float))
            if len(correction)
            else "That was not examined for this survey."
        ),
        (
            f"If the untested had {float(what_if['name'].iloc[-1]):g} times the odds (roughly, the chance) of"
            " being positive that"
            f" similar people have, the level would be {words.stated(what_if.iloc[-1])}. The survey cannot rule"
            " that out."
            if len(what_if)
            else ""
        ),
    )
    report.heading("Is it changing?")
    report.text(_change_sentence(country))
    if latest_change := _latest_change(country):
        estimator = latest_change[1].name
        years = pd.DataFrame(
            {s.year: s.national().loc[estimator] for s in country.surveys if estimator in s.national().index}
        ).T
        report.figure(
            f"years_{slug}",
            f"{_name(country)}, by survey. {_basis(latest, str(estimator))}.",
            _chart(years.tail(8), country.indicator),
        )


def _priorities(report: Report, areas: pd.DataFrame, threshold: float | None, slug: str) -> None:
    shown = pd.DataFrame({"Level, % (95% interval)": interval_cells(areas, words.points)})
    note = "These estimates are not smoothed, so the highest are probably too high."
    if "exceedance" in areas and threshold:
        verdict = np.array(["Unlikely", "Uncertain", "Likely", "Very likely"])[
            np.digitize(areas.exceedance, [0.3, 0.7, 0.9])
        ]
        shown[f"Above {words.level(threshold)}?"] = verdict + " (" + areas.exceedance.map(words.chance) + ")"
        shown["Could rank"] = [
            words.span(a, b, words.whole) for a, b in zip(areas.rank_lower, areas.rank_upper, strict=True)
        ]
        note = "A high level is not the same as many people: a populous area with a lower level can have more."
    if "people_estimate" in areas:
        shown["People affected"] = interval_cells(affected(areas), words.people)
    poor = areas.get("data_poor", pd.Series(False, areas.index)).astype(bool)
    data = (
        pd.DataFrame(areas)
        .filter(regex="^(people_)?(estimate|std_error|lower|upper)$|^exceedance|^rank|^data_poor|^unsampled")
        .rename_axis("area")
    )
    report.table(
        f"priorities_{slug}",
        f"The {count(len(areas), 'area')} with the highest estimates.",
        shown.rename(lambda name: f"{name} †" if poor[name] else name).rename_axis("Area"),
        data,
        f"{note} † {POOR}." if poor.any() else note,
    )


def comparison(report: Report, countries: Sequence[CountryResults]) -> None:
    groups = _comparable(countries)
    for k, group in enumerate(groups):
        first, rows = group[0], _latest(group)
        if k == 0 or first.simulated != groups[k - 1][0].simulated:
            report.new_page("Countries compared" + " (SIMULATED)" * first.simulated, first.simulated)
        if len(group) > 1:
            gap = change(rows.iloc[[1]].set_axis([0]), rows.iloc[[0]].set_axis([0]))
            clear = gap is not None and gap.lower > 0
            report.text(
                f"The latest estimate is highest in {rows.index[0]}, {'clearly' if clear else 'but not clearly'} above"
                f" {rows.index[1]}. Surveys from different years are not strictly comparable."
            )
        changes = [_latest_change(country) for country in group]
        shown = {
            "Level, %": interval_cells(rows, words.points),
            "Change, points": [
                words.with_interval(found[1], words.points) if found else words.NONE for found in changes
            ],
            "Over": [found[0] if found else words.NONE for found in changes],
            "Basis": [_basis(country.surveys[-1], country.surveys[-1].national().index[0]) for country in group],
        }
        caption = f"{words.capital(first.indicator)} among {first.population}, with 95% intervals."
        report.table(
            f"comparison_{k + 1}", caption, pd.DataFrame(shown).rename_axis("Survey"), rows.rename_axis("survey")
        )
        if len(group) > 1:
            report.figure(
                f"comparison_{k + 1}",
                "The latest estimates, highest first.",
                _chart(rows.head(_MAX_BARS), first.indicator),
            )
    compared = {id(country) for group in groups for country in group}
    if others := [
        country.name + ("" if country.simulated else " (real data)")
        for country in countries
        if id(country) not in compared
    ]:
        report.warn(
            [
                f"No national figure for {words.listing(others)}: left out of the comparison. It needs a survey, or"
                " populations."
            ]
        )
