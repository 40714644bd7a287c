"""Tables of Moran's I, the spatial lag models and their bootstrap."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from prevatlas.methods.lag.bootstrap import MORAN
from prevatlas.methods.lag.case import LagCase
from prevatlas.methods.lag.fit import LAG, within_bounds
from prevatlas.methods.results import ESTIMATE_COLUMNS
from prevatlas.methods.terms.comparisons import column_steps, simple_comparisons
from prevatlas.present import cells, names, words
from prevatlas.present.layout import laid_out


def moran(cases: Sequence[LagCase], replicates: Sequence[int]) -> pd.DataFrame:
    """Moran's I from all respondents, and from one at each location: the paper's Table 1.

    Args:
        cases: a ``LagCase`` for each outcome and group.
        replicates: the numbers of replicates to give rows for.

    Returns:
        The table.
    """
    rows = {}
    labels = {}
    for case in cases:
        test = case.moran
        key = case.outcome, case.group, 0
        labels[key] = case.title, f"All {test.n:,} respondents"
        rows[key] = {
            "estimate": test.statistic,
            "std_error": np.sqrt(test.variance),
            "analytic_p_value": test.analytic_p_value,
            "p_value": test.p_value,
        }
        for size in replicates:
            run = case.bootstraps["moran"].first(size)
            key = case.outcome, case.group, size
            labels[key] = case.title, f"{size:,} replicates of {test.locations:,}"
            rows[key] = {**run.coefficients.loc[MORAN], "analytic_p_value": run.mean_p_value(-1 / (test.locations - 1))}
    columns = {
        "Moran's I": cells.value("estimate", cells.decimals(4)),
        "SD": cells.value("std_error", cells.decimals(4)),
        "p, as published": cells.value("analytic_p_value", words.p_value),
        "p, clusters permuted": cells.value("p_value", words.p_value, blank=""),
    }
    note = (
        "I near zero means no pattern. The published test takes respondents as independent; for replicates it is their"
        " mean p. Tests are one-sided."
    )
    table = pd.DataFrame(rows).T.rename_axis(["outcome", "group", "replicates"])
    return laid_out(table, "moran", columns, labels=lambda shown: [labels[key] for key in shown.index], note=note)


def _coefficient_cell(row: Any) -> str:
    """An estimate with its interval. A ρ that has none is beyond its bound."""
    if np.isnan(row.upper) and not np.isnan(row.estimate):
        return f"{words.number(row.estimate)} (beyond its bound)"
    return words.with_interval(row, cells.form_for_error(row.std_error))


def _labels(case: LagCase) -> dict[str, str]:
    return dict(next(iter(case.fits.values())).labels)


def lag_coefficients(case: LagCase) -> pd.DataFrame:
    """Every estimator's coefficients from all respondents, side by side.

    Args:
        case: one outcome in one group.

    Returns:
        The table.
    """
    fits = dict(case.fits)
    titles = dict(names.LAG_METHODS)
    note = ""
    if case.sound_fit and case.other_rate is not None:
        fits["ml_best_alpha"] = case.sound_fit
        titles["ml_best_alpha"] = f"With α = {case.other_rate:g}"
        note = (
            "Maximum likelihood puts the spatial lag at its upper limit, so the table of effects uses the last column."
            " Its intervals span those of all weights that fit nearly as well, or better."
        )
    if case.is_at_limit:
        note = "The spatial lag is at its upper limit, so its value measures nothing."
    parts = {method: case.shown(within_bounds(fit.coefficients, fit.lag_limit)) for method, fit in fits.items()}
    return laid_out(
        pd.concat(parts, names=["method", "term"]),
        f"full_{case.key}",
        {"": cells.by_row(_coefficient_cell)},
        rows="Term",
        across=("method", titles),
        labels=lambda rows: rows.rename(_labels(case)).index,
        note=note,
    )


def decay_rates(case: LagCase) -> pd.DataFrame | None:
    """The spatial lag and the likelihood at each decay rate α.

    Args:
        case: one outcome in one group.

    Returns:
        The table, or None if there is nothing to show.
    """

    def lag(row: Any) -> str:
        text = words.with_interval(row, cells.form_for_error(row.std_error))
        return f"{text}, at its limit" if row.at_limit else text

    if case.decay is None:
        return None
    return laid_out(
        case.decay.table(),
        f"decay_{case.key}",
        {
            "Spatial lag": cells.by_row(lag),
            "Log likelihood, less the best": cells.value("log_likelihood", cells.decimals(1)),
        },
        rows="Weights",
        labels=lambda rows: [f"α = {alpha:g}" for alpha in rows.index],
        note="A larger α gives more of the weight to the nearest places. The lag has a different meaning at each α.",
    )


def _effects(case: LagCase) -> dict[str, pd.DataFrame]:
    """Each kind of effect, over each term's usual step. With the lag at its limit, some have only an interval."""
    found = {}
    impacts = case.sound_fit.impacts if case.sound_fit else None
    if impacts is not None and len(impacts):
        found = {f"{words.capital(kind)} impact": impacts.loc[kind] for kind in ("direct", "indirect", "total")}
    marginal = case.fits["probit"].marginal_effects if "probit" in case.fits else None
    if marginal is not None and len(marginal) > 1:
        found["Probit marginal effect"] = marginal.drop(LAG)

    steps = pd.Series(column_steps(case.data), case.data.design.names)
    effects = {}
    for title, table in found.items():
        table = case.shown(table[ESTIMATE_COLUMNS].mul(steps[table.index], axis=0))
        is_unmeasured = case.is_at_limit and title.startswith(("Indirect", "Total"))
        effects[title] = table.assign(estimate=np.nan, std_error=np.nan) if is_unmeasured else table
    return effects


def lag_effects(case: LagCase) -> pd.DataFrame | None:
    """The direct, indirect and total effects of each covariate, on the outcome's own scale.

    Args:
        case: one outcome in one group.

    Returns:
        The table, or None if there is nothing to show.
    """
    unit = 100 if case.is_binary else 1

    def write(row: Any) -> str:
        if np.isnan(row.estimate):
            return words.span(unit * row.lower, unit * row.upper, cells.figures(2))
        return words.with_interval(row, cells.form_for_error(row.std_error, unit))

    effects = _effects(case)
    if not effects:
        return None
    labels = _labels(case)
    for term, step in simple_comparisons(case.data).items():
        if step.factor not in case.data.design.levels:
            labels[term] += f": {step.high_words} against {step.low_words}"
    return laid_out(
        pd.concat(effects, names=["effect", "term"]),
        f"effects_{case.key}",
        {"": cells.by_row(write)},
        rows="Term",
        across=("effect", {}),
        labels=lambda rows: rows.rename(labels).index,
        caption="Effects are in percentage points." if case.is_binary else "Effects are in the outcome's units.",
        note=(
            "Direct: on the person. Indirect: through everyone else. If the spatial lag could be at its limit, indirect"
            " and total effects could be of any size (∞)."
        ),
    )


def _percentile_cell(row: Any) -> str:
    if np.isnan(row.percentile_lower):
        return ""
    return words.span(row.percentile_lower, row.percentile_upper, cells.form_for_error(row.std_error))


def lag_bootstrap(case: LagCase, replicates: Sequence[int]) -> pd.DataFrame | None:
    """The bootstrap of one respondent at each location, beside the full data: the paper's Tables 2 to 5.

    A report shows the paper's two models at every number of replicates, and the others at the largest.

    Args:
        case: one outcome in one group.
        replicates: the numbers of replicates to give rows for.

    Returns:
        The table, or None if there is nothing to show.
    """

    def chosen(table: pd.DataFrame) -> pd.DataFrame:
        is_papers = table.index.get_level_values("method").isin(["ols", "probit"])
        is_largest = table.index.get_level_values("replicates") == max(replicates)
        return table[is_papers | is_largest].drop("Intercept", level="term")

    def labels(table: pd.DataFrame) -> list[tuple[str, str]]:
        return [
            (f"{names.LAG_METHODS[method]}, {size:,} replicates ({failed:,} failed)", case.fits[method].labels[term])
            for (method, size, term), failed in table.failed.items()
        ]

    parts = {}
    for method, fit in case.fits.items():
        for size in replicates if method in case.bootstraps else ():
            run = case.bootstraps[method].first(size)
            table = case.shown(within_bounds(run.coefficients, fit.lag_limit))
            parts[method, size] = table.assign(failed=run.failed, full_data_se=fit.coefficients.classical_std_error)
    if not parts:
        return None
    columns = {
        "Full data (SE)": cells.with_error("full_data", "full_data_se"),
        "Mean (± 1.96 SE)": cells.by_row(_coefficient_cell),
        "SE": cells.value("std_error", cells.figures(2)),
        "Percentile interval": cells.by_row(_percentile_cell),
        "Coverage, %": cells.value("coverage", words.points),
        "MSE": cells.value("mse", cells.figures(2)),
    }
    note = (
        "Full-data SEs here are the classical ones, as in the paper. Coverage and MSE are against the full-data value."
    )
    table = pd.concat(parts, names=["method", "replicates", "term"])
    return laid_out(table, f"bootstrap_{case.key}", columns, pick=chosen, labels=labels, note=note)
