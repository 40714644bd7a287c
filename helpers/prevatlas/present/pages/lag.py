"""The results pages of the inverse-distance report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from prevatlas.errors import count, some
from prevatlas.methods.disclosure import MIN_PEOPLE, withheld_terms
from prevatlas.methods.lag.bootstrap import MORAN, LagBootstrap
from prevatlas.methods.lag.fit import LAG, SpatialLagFit, fit_without_lag
from prevatlas.methods.lag.hot_spots import NEIGHBOURHOOD, hot_spots
from prevatlas.methods.lag.moran import Moran
from prevatlas.methods.results import ESTIMATE_COLUMNS
from prevatlas.methods.terms.comparisons import column_steps, simple_comparisons
from prevatlas.methods.terms.model_data import ModelData
from prevatlas.present import words
from prevatlas.present.maps import Scale
from prevatlas.present.published import published
from prevatlas.present.report import Report
from prevatlas.present.style import BLUE, GREY, PALE, RED, panels, shorten
from prevatlas.present.survey_map import SurveyMap
from prevatlas.present.tables import rounded_cells

METHODS = {"ols": "OLS", "probit": "Probit", "2sls": "2SLS", "ml": "Maximum likelihood"}
_SPOTS = {"neither": PALE, "cold spot": BLUE, "hot spot": RED}
_SPOTS_CAPTION = (
    f"Each dot pools at least {MIN_PEOPLE} people. A hot or cold spot is a place that, with its four nearest,"
    " is clearly"
    " above or below the typical place."
)


@dataclass
class Case:
    """One outcome in one group, with the results that the notebook adds to it."""

    outcome: str
    group: str
    data: ModelData
    moran: Moran
    fits: Mapping[str, SpatialLagFit]
    bootstraps: Mapping[str, LagBootstrap]
    local: pd.DataFrame | None = None
    """The result of ``hot_spots``. Anything else, such as a table by location, is replaced by it."""

    def __post_init__(self) -> None:
        if self.local is None or "people" not in self.local:
            self.local = hot_spots(self.data, seed=self.moran.settings["seed"])

    @property
    def spots(self) -> pd.DataFrame:
        assert self.local is not None
        return self.local

    @property
    def withheld(self) -> list[str]:
        return list(compress(self.data.design.names, withheld_terms(self.data.design, self.data.values)))

    def shown(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table by term, without those that concern under 25 people."""
        return table[~table.index.get_level_values(-1).isin(self.withheld)]

    @property
    def title(self) -> str:
        return self.data.survey.label(self.outcome) + ("" if self.group == "all" else f", {self.group}")

    @property
    def subject(self) -> str:
        """``the share of women recorded as “ever tested”``."""
        name = words.in_sentence(self.data.survey.label(self.outcome))
        people = {"all": "people", "female": "women", "male": "men"}.get(
            self.group, f"people in the group “{self.group}”"
        )
        return f"the share of {people} recorded as “{name}”" if self.is_binary else f"the mean “{name}” of {people}"

    @property
    def is_binary(self) -> bool:
        return set(np.unique(self.data.y)) <= {0, 1}

    @property
    def sound(self) -> str | None:
        """The consistent estimator that findings rest on."""
        return next((method for method in ("ml", "2sls") if method in self.fits), None)

    @property
    def warnings(self) -> list[str]:
        results = [*self.fits.values(), *self.bootstraps.values()]
        return [
            f"{self.title}: {text}" for text in dict.fromkeys(text for result in results for text in result.warnings)
        ]


def page_one(report: Report, basemap: SurveyMap, cases: Sequence[Case]) -> None:
    first = cases[0]
    clustered = [case for case in cases if case.moran.p_value < 0.05]
    verdict = "more alike" if first.moran.p_value < 0.05 else "not clearly more alike"
    pattern = f"Nearby places are {verdict} than distant ones in {first.subject}."
    if len(cases) > 1:
        pattern += f" A pattern shows in {len(clustered)} of the {len(cases)} analyses here."
    at_limit = [case for case in cases if case.sound and case.fits[case.sound].is_at_limit]
    misled = [case for case in cases if case.moran.analytic_p_value < 0.05 <= case.moran.p_value]
    report.page_one(
        headline=f"Spatial pattern in {len(clustered)} of {count(len(cases), 'analysis', 'analyses')}",
        findings=[pattern, _spots_sentence(first), _effect_sentence(first)],
        figure=cluster_maps(basemap, first),
        caption=f"{first.title}. {_SPOTS_CAPTION}",
        trust=[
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
    steps, fit = simple_comparisons(case.data), case.fits[case.sound] if case.sound else None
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


def cluster_maps(basemap: SurveyMap, case: Case) -> Figure:
    spots, tested = case.spots, case.spots.q_value.notna().any()
    scale = Scale.covering([spots["mean"]], "Percent" if case.is_binary else "Mean", unit=100 if case.is_binary else 1)
    figure, axes = basemap.panels(2 if tested else 1, 3.7)
    basemap.coloured_dots(axes[0], spots, spots["mean"].to_numpy(dtype=float), scale, "Level at each place")
    scale.legend(figure, axes[:1])
    if tested:
        basemap.frame(axes[1], "Hot and cold spots")
        for kind, colour in _SPOTS.items():
            rows = spots[spots.kind == kind]
            basemap.dots(axes[1], rows, colour, f"{words.capital(kind)} ({len(rows)})")
        axes[1].legend(
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=3 if basemap.flat else 2,
            markerscale=1.5,
            columnspacing=0.8,
            handletextpad=0,
        )
    return figure


def moran_table(report: Report, cases: Sequence[Case], replicates: Sequence[int]) -> None:
    """The paper's Table 1."""
    rows, data = {}, {}
    for case in cases:
        test = case.moran
        rows[case.title, f"All {test.n:,} respondents"] = [
            test.statistic,
            np.sqrt(test.variance),
            words.p_value(test.analytic_p_value),
            words.p_value(test.p_value),
        ]
        data[case.outcome, case.group, 0] = {
            "estimate": test.statistic,
            "std_error": np.sqrt(test.variance),
            "analytic_p_value": test.analytic_p_value,
            "p_value": test.p_value,
        }
        for size in replicates:
            run = case.bootstraps["moran"].first(size)
            row = run.coefficients.loc[MORAN]
            mean_p = run.mean_p_value(-1 / (test.locations - 1))
            rows[case.title, f"{size:,} replicates of {test.locations:,}"] = [
                row.estimate,
                row.std_error,
                words.p_value(mean_p),
                "",
            ]
            data[case.outcome, case.group, size] = {**row, "analytic_p_value": mean_p}
    shown = pd.DataFrame(
        list(rows.values()),
        pd.MultiIndex.from_tuples(rows),
        ["Moran's I", "SD", "p, as published", "p, clusters permuted"],
    )
    shown[["Moran's I", "SD"]] = shown[["Moran's I", "SD"]].map(partial(words.number, digits=4))
    note = (
        "I near zero means no pattern. The published test takes respondents as independent; for replicates it is their"
        " mean p. Tests are one-sided."
    )
    report.table(
        "moran",
        "Spatial autocorrelation.",
        shown,
        pd.DataFrame(data).T.rename_axis(["outcome", "group", "replicates"]),
        note,
    )
    tested = [case for case in cases if case.spots.q_value.notna().any()]
    if not tested:
        return
    figure, axes = panels(len(tested), 3, 2.1)
    for ax, case in zip(axes, tested, strict=True):
        table = case.spots
        around = (NEIGHBOURHOOD * table.local - table["mean"]) / (NEIGHBOURHOOD - 1)
        ax.scatter(table["mean"], around, 7, table.kind.map(_SPOTS | {"neither": GREY}), alpha=0.7, linewidths=0)
        ax.set(title=shorten(case.title, 34), xlabel="Level at a place", ylabel="At its four nearest")
    report.figure(
        "moran_scatter", "Each place against its neighbours. A rising cloud means that neighbours are alike.", figure
    )


def other_maps(report: Report, basemap: SurveyMap, cases: Sequence[Case]) -> None:
    for case in cases[1:]:
        report.figure(
            f"clusters_{case.outcome}_{case.group}",
            f"{case.title}. {_SPOTS_CAPTION}",
            cluster_maps(basemap, case),
            is_map=True,
        )


def full_data(report: Report, case: Case) -> None:
    """Every estimator side by side, and the effects on the outcome's own scale."""
    labels, key = next(iter(case.fits.values())).labels, f"{case.outcome}_{case.group}"
    tables = {method: case.shown(fit.coefficients) for method, fit in case.fits.items()}
    shown = pd.DataFrame({METHODS[method]: rounded_cells(table) for method, table in tables.items()})
    sound = case.fits[case.sound] if case.sound else None
    report.table(
        f"full_{key}",
        f"{case.title}: coefficients from all respondents, with cluster-robust 95% intervals.",
        shown.rename(labels).rename_axis("Term"),
        pd.concat(tables, names=["method", "term"]),
        "The spatial lag is at its upper limit, so its value measures nothing." if sound and sound.is_at_limit else "",
    )
    if case.withheld:
        hidden = some(labels[name] for name in case.withheld)
        report.warn([f"{case.title}: Not shown, since they concern groups of under {MIN_PEOPLE} people: {hidden}."])
    effects = {}
    if case.sound and sound:
        report.estimates(
            f"coefficient: {case.title}",
            case.sound,
            "term",
            tables[case.sound].drop([LAG] if sound.is_at_limit else []),
        )
        if sound.impacts is not None and len(sound.impacts):
            kinds = ["direct", "indirect", "total"]
            effects = {f"{words.capital(kind)} impact": sound.impacts.loc[kind] for kind in kinds}
    if "probit" in case.fits and (marginal := case.fits["probit"].marginal_effects) is not None and len(marginal) > 1:
        effects["Probit marginal effect"] = marginal.drop(LAG)
    if not effects:
        return
    design, steps = case.data.design, pd.Series(column_steps(case.data), case.data.design.names)
    effects = {
        name: case.shown(table[ESTIMATE_COLUMNS].mul(steps[table.index], axis=0)) for name, table in effects.items()
    }
    unit, scale = (100, "percentage points") if case.is_binary else (1, "the outcome's units")
    cells = {}
    for name, table in effects.items():
        unmeasured = sound and sound.is_at_limit and name.startswith(("Indirect", "Total"))
        effects[name] = table.assign(estimate=np.nan, std_error=np.nan) if unmeasured else table
        spans = pd.Series(
            [words.span(unit * a, unit * b, _rounded) for a, b in zip(table.lower, table.upper, strict=True)],
            table.index,
        )
        cells[name] = spans if unmeasured else rounded_cells(table * unit)
    over = {
        name: f"{labels[name]}: {step.high_words} against {step.low_words}"
        for name, step in simple_comparisons(case.data).items()
        if step.factor not in design.levels
    }
    report.table(
        f"effects_{key}",
        f"{case.title}: effects in {scale}. A measurement goes from its lower to its upper quartile.",
        pd.DataFrame(cells).rename({**labels, **over}).rename_axis("Term"),
        pd.concat(effects, names=["effect", "term"]),
        "Direct: on the person. Indirect: through everyone else. If the spatial lag could be at its limit, indirect and"
        " total effects could be of any size (∞).",
    )


def _rounded(value: float) -> str:
    return words.significant(value, 2)


def bootstrap_tables(report: Report, case: Case, replicates: Sequence[int]) -> None:
    """The paper's Tables 2 to 5."""
    blocks, data = {}, {}
    for method, fit in case.fits.items():
        if method not in case.bootstraps:
            continue
        full = case.shown(fit.coefficients.drop("Intercept"))
        for size in replicates:
            run = case.bootstraps[method].first(size)
            data[method, size] = case.shown(run.coefficients).assign(failed=run.failed)
            if size < max(replicates) and method not in ("ols", "probit"):
                continue
            table = case.shown(run.coefficients.drop("Intercept"))
            percentile = table.assign(lower=table.percentile_lower, upper=table.percentile_upper)
            digits = table.std_error.map(words.places)
            cells = {
                "Full data (SE)": [
                    f"{words.number(b, d)} ({words.significant(se, 2)})"
                    for b, se, d in zip(full.estimate, full.classical_std_error, digits, strict=True)
                ],
                "Mean (± 1.96 SE)": rounded_cells(table),
                "SE": table.std_error.map(partial(words.significant, figures=2)),
                "Percentile interval": rounded_cells(percentile).str.extract(r"\((.*)\)", expand=False),
                "Coverage, %": table.coverage.map(words.points),
                "MSE": table.mse.map(partial(words.significant, figures=2)),
            }
            blocks[f"{METHODS[method]}, {size:,} replicates ({run.failed:,} failed)"] = pd.DataFrame(cells).rename(
                fit.labels
            )
    if blocks:
        note = (
            "Full-data SEs here are the classical ones, as in the paper. Coverage and MSE are against the full-data"
            " value."
        )
        table = pd.concat(data, names=["method", "replicates", "term"])
        report.table(
            f"bootstrap_{case.outcome}_{case.group}",
            f"{case.title}: one respondent per location.",
            pd.concat(blocks),
            table,
            note,
        )


def beside_published(report: Report, cases: Sequence[Case]) -> None:
    report.heading("Beside the published figures")
    report.text(
        "The paper used Malawi's 2015–16 DHS. Its “women” and “men” number 7,289 and 17,273, and both have facility"
        " visits, so its",
        "groups may not be the respondent's sex. Here they are set beside female and male. Agreement is not"
        " guaranteed.",
    )
    ours = {(case.outcome, {"female": "women", "male": "men"}.get(case.group)): case for case in cases}
    rows = {}
    for row in published("kim2019").sort_values(["outcome", "group"], ascending=False, kind="stable").itertuples():
        case = ours.get((row.outcome, row.group))
        run = case.bootstraps.get(row.method) if case else None
        mine = (
            case.shown(run.coefficients).reindex([row.term]).iloc[0]
            if case and run
            else pd.Series(np.nan, ["full_data", "estimate", "coverage"])
        )
        outcome = {"tested": "Ever tested for HIV", "facility_visit": "Visited a health facility"}[row.outcome]
        term = "Moran's I" if row.method == "moran" else f"{METHODS[row.method]}: {row.term.replace('_', ' ')}"
        values = [words.number(v, 3) for v in (row.full, mine.full_data, row.bootstrap, mine.estimate)]
        rows[f"{outcome}, {row.group}", term] = [*values, words.number(row.coverage, 1), words.points(mine.coverage)]
    columns = [f"{what}: {whose}" for what in ("Full data", "Bootstrap", "Coverage") for whose in ("paper", "here")]
    report.table(
        "published",
        "Kim et al. (2019), Tables 1 to 5, and this run.",
        pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows, names=["analysis", "Term"]), columns),
    )
