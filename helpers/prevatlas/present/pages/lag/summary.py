"""Page one of the inverse-distance report, and its maps."""

from collections.abc import Sequence
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from prevatlas.errors import count
from prevatlas.methods.cells import cell_of, on_lattice
from prevatlas.methods.disclosure import MIN_PEOPLE
from prevatlas.methods.lag.fit import fit_without_lag
from prevatlas.methods.terms.comparisons import simple_comparisons
from prevatlas.present import words
from prevatlas.present.maps import Scale
from prevatlas.present.pages.lag.case import Case
from prevatlas.present.report import Report
from prevatlas.present.style import BLUE, PALE, RED
from prevatlas.present.survey_map import SurveyMap, places_caption, shown_places

SPOTS = {"neither": PALE, "cold spot": BLUE, "hot spot": RED}


def spots_caption(case: Case) -> str:
    survey = case.data.survey
    text = (
        f"{case.title}. {places_caption(survey, case.data.y)} A hot or cold spot is a place of {MIN_PEOPLE} people or"
        " more that, with its four nearest, is clearly above or below the typical place."
    )
    return text if survey.public_sites else f"{text} A cell is marked if it holds one."


def page_one(report: Report, cases: Sequence[Case]) -> None:
    first = cases[0]
    clustered = [case for case in cases if case.moran.p_value < 0.05]
    verdict = "more alike" if first.moran.p_value < 0.05 else "not clearly more alike"
    pattern = f"Nearby places are {verdict} than distant ones in {first.subject}."
    if len(cases) > 1:
        pattern += f" A pattern shows in {len(clustered)} of the {len(cases)} analyses here."
    at_limit = [case for case in cases if case.sound_fit and case.sound_fit.is_at_limit]
    misled = [case for case in cases if case.moran.analytic_p_value < 0.05 <= case.moran.p_value]
    report.page_one(
        headline=f"Spatial pattern in {len(clustered)} of {count(len(cases), 'analysis', 'analyses')}",
        findings=[pattern, _spots_sentence(first), _effect_sentence(first)],
        figure=cluster_maps(first),
        caption=spots_caption(first),
        trust=[
            _decay_sentence(cases),
            (
                f"The spatial lag is at its upper limit in {count(len(at_limit), 'analysis', 'analyses')}. The pattern"
                " is then broader than the model can describe, and the lag does not measure how much neighbours matter."
                " No finding rests on it."
                if at_limit
                else ""
            ),
            "Tests allow for people in one place being alike. The paper's, also shown, overstate the evidence.",
            (
                "Here the paper's test finds a pattern that the sound test does not in"
                f" {count(len(misled), 'analysis', 'analyses')}."
                if misled
                else ""
            ),
            "As in the paper, no survey weights are used.",
        ],
        limits=[
            "That neighbours influence each other: they may just share services or conditions.",
            "That any characteristic is a cause.",
            "Levels for an area or the country. Use the survey overview for those.",
        ],
    )


def _decay_sentence(cases: Sequence[Case]) -> str:
    rates = [case.other_rate for case in cases if case.other_rate is not None]
    if not rates:
        return ""
    named = " or ".join(f"{alpha:g}" for alpha in sorted(set(rates)))
    return (
        f"In {count(len(rates), 'analysis', 'analyses')} the weights asked for put the spatial lag at its limit, so"
        f" the tables of effects use the best weights that do not (α = {named}). The lag's size depends on that choice."
    )


def _spots_sentence(case: Case) -> str:
    spots = case.spots
    if not spots.q_value.notna().any():
        return "There are too few places to look for hot spots."
    typical = (words.percent if case.is_binary else words.significant)(spots.local.median())
    parts = []
    for kind, side in {"hot spot": "higher", "cold spot": "lower"}.items():
        if len(found := spots[spots.kind == kind]):
            areas = found.area.astype(object).value_counts().index
            parts.append(f"clearly {side} in {len(found)}" + (f" (in {words.listing(areas, 3)})" if len(areas) else ""))
    standing = f"Of {len(spots):,} places, it is {', and '.join(parts)}." if parts else "No place stands out clearly."
    return f"In the typical place it is {typical}. {standing}"


def _effect_sentence(case: Case) -> str:
    """From the lag model, unless its ρ could be at the limit."""
    steps, fit = simple_comparisons(case.data), case.sound_fit
    table = fit.coefficients if fit and not fit.may_be_at_limit else fit_without_lag(case.data)
    table = case.shown(table[table.index.isin(steps)])
    if table.empty:
        return ""
    row = table.loc[table.p_value.idxmin()]
    if row.p_value >= 0.05:
        return "None of the characteristics examined is clearly linked to it."
    step, name = steps[str(row.name)], steps[str(row.name)].factor.column
    size = (step.step if step.factor not in case.data.design.levels else 1) * (100 if case.is_binary else 1)
    low, high = sorted(abs(size * end) for end in (row.lower, row.upper))
    form = partial(words.number, digits=words.places(high - low, 2))
    more, fewer = (words.group(name, case.data.survey.label(name), w) for w in (step.high_words, step.low_words))
    return (
        f"It is {form(abs(size * row.estimate))}{' percentage points' if case.is_binary else ''}"
        f" {'higher' if row.estimate > 0 else 'lower'} (95% interval {form(low)} to {form(high)}) among {more} than"
        f" among {fewer}, other things being equal."
    )


def _marked_places(case: Case) -> pd.DataFrame:
    """What the maps draw, with each one's ``kind``. A cell takes the kind of most of the spots that it holds."""
    survey, spots = case.data.survey, case.spots
    if survey.public_sites:
        return spots
    cells = shown_places(survey, case.data.y)
    standing_out = spots[spots.kind.isin(["hot spot", "cold spot"])]
    points = survey.unproject(standing_out[["x", "y"]].to_numpy(dtype=float), survey.crs)
    kinds = standing_out.kind.groupby(cell_of(cells, on_lattice(survey, points))).agg(lambda own: own.mode().iloc[0])
    return cells.assign(kind=kinds.reindex(cells.index).fillna("neither"))


def cluster_maps(case: Case) -> Figure:
    basemap = SurveyMap(case.data.survey)
    places = _marked_places(case)
    tested = case.spots.q_value.notna().any()
    scale = Scale.covering([places["mean"]], "Percent" if case.is_binary else "Mean", unit=100 if case.is_binary else 1)
    figure, axes = basemap.panels(2 if tested else 1, 3.7)
    basemap.coloured_dots(axes[0], places, places["mean"].to_numpy(dtype=float), scale, "Level")
    scale.legend(figure, axes[:1])
    if tested:
        basemap.frame(axes[1], "Hot and cold spots")
        for kind, colour in SPOTS.items():
            basemap.dots(axes[1], places[places.kind == kind], colour, words.capital(kind))
        axes[1].legend(
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=3 if basemap.flat else 2,
            markerscale=1.5,
            columnspacing=0.8,
            handletextpad=0,
        )
    return figure


def other_maps(report: Report, cases: Sequence[Case]) -> None:
    for case in cases[1:]:
        report.figure(
            f"clusters_{case.outcome}_{case.group}",
            spots_caption(case),
            cluster_maps(case),
            is_map=True,
        )
