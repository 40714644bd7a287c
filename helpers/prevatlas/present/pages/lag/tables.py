"""The tables of the inverse-distance report."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from prevatlas.errors import some
from prevatlas.methods.disclosure import MIN_PEOPLE
from prevatlas.methods.lag.bootstrap import MORAN
from prevatlas.methods.lag.fit import LAG, within_bounds
from prevatlas.methods.lag.hot_spots import NEIGHBOURHOOD
from prevatlas.methods.results import ESTIMATE_COLUMNS
from prevatlas.methods.terms.comparisons import column_steps, simple_comparisons
from prevatlas.present import words
from prevatlas.present.pages.lag.case import METHODS, Case
from prevatlas.present.pages.lag.summary import SPOTS
from prevatlas.present.published import published
from prevatlas.present.report import Report
from prevatlas.present.style import GREY, panels, shorten
from prevatlas.present.tables import rounded_cells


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
        ax.scatter(table["mean"], around, 7, table.kind.map(SPOTS | {"neither": GREY}), alpha=0.7, linewidths=0)
        ax.set(title=shorten(case.title, 34), xlabel="Level at a place", ylabel="At its four nearest")
    report.figure(
        "moran_scatter", "Each place against its neighbours. A rising cloud means that neighbours are alike.", figure
    )


def full_data(report: Report, case: Case) -> None:
    """Every estimator side by side, and the effects on the outcome's own scale."""
    labels, key = next(iter(case.fits.values())).labels, f"{case.outcome}_{case.group}"
    sound = case.sound_fit
    fits = dict(case.fits)
    titles = dict(METHODS)
    note = (
        "The spatial lag is at its upper limit, so its value measures nothing." if sound and sound.is_at_limit else ""
    )
    if sound and case.other_rate is not None:
        fits["ml_best_alpha"] = sound
        titles["ml_best_alpha"] = f"With α = {case.other_rate:g}"
        note = note or (
            "Maximum likelihood puts the spatial lag at its upper limit, so the effects below use the last column. Its"
            " intervals span those of all weights that fit nearly as well, or better."
        )
    tables = {method: case.shown(within_bounds(fit.coefficients, fit.lag_limit)) for method, fit in fits.items()}
    shown = pd.DataFrame({titles[method]: _cells(table) for method, table in tables.items()})
    report.table(
        f"full_{key}",
        f"{case.title}: coefficients from all respondents, with cluster-robust 95% intervals.",
        shown.rename(labels).rename_axis("Term"),
        pd.concat(tables, names=["method", "term"]),
        note,
    )
    _decay_table(report, case, key)
    if case.withheld:
        hidden = some(labels[name] for name in case.withheld)
        report.warn([f"{case.title}: Not shown, since they concern groups of under {MIN_PEOPLE} people: {hidden}."])
    effects = {}
    if case.sound and sound:
        report.estimates(
            f"coefficient: {case.title}",
            case.sound,
            "term",
            case.shown(within_bounds(sound.coefficients, sound.lag_limit)).drop([LAG] if sound.is_at_limit else []),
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


def _cells(table: pd.DataFrame) -> pd.Series:
    """Estimates with their intervals. A ρ that has none is beyond its bound."""
    beyond = table.estimate.map(lambda value: f"{words.number(value)} (beyond its bound)")
    return rounded_cells(table).mask(table.upper.isna() & table.estimate.notna(), beyond)


def _decay_table(report: Report, case: Case, key: str) -> None:
    if case.decay is None:
        return
    table = case.decay.table()
    shown = pd.DataFrame(
        {
            "Spatial lag": rounded_cells(table) + np.where(table.at_limit, ", at its limit", ""),
            "Log likelihood, less the best": table.log_likelihood.map(partial(words.number, digits=1)),
        }
    )
    report.table(
        f"decay_{key}",
        f"{case.title}: weights of 1 / distance to the power α, compared by likelihood, with an effect for each place.",
        shown.rename(lambda alpha: f"α = {alpha:g}").rename_axis("Weights"),
        table,
        "A larger α gives more of the weight to the nearest places. The lag has a different meaning at each α.",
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
            coefficients = case.shown(within_bounds(run.coefficients, fit.lag_limit))
            data[method, size] = coefficients.assign(failed=run.failed)
            if size < max(replicates) and method not in ("ols", "probit"):
                continue
            table = coefficients.drop("Intercept")
            percentile = table.assign(lower=table.percentile_lower, upper=table.percentile_upper)
            digits = table.std_error.map(words.places)
            cells = {
                "Full data (SE)": [
                    f"{words.number(b, d)} ({words.significant(se, 2)})"
                    for b, se, d in zip(full.estimate, full.classical_std_error, digits, strict=True)
                ],
                "Mean (± 1.96 SE)": _cells(table),
                "SE": table.std_error.map(partial(words.significant, figures=2)),
                "Percentile interval": rounded_cells(percentile).str.extract(r"\((.*)\)", expand=False).fillna(""),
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
