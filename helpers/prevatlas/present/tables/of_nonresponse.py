"""Tables of the correction for non-response."""

from typing import Any

import numpy as np
import pandas as pd

from prevatlas.methods.direct import readable_levels
from prevatlas.methods.nonresponse.adjust import NonresponseAdjustment
from prevatlas.present import cells, names, sentences, words
from prevatlas.present.cells import Rule
from prevatlas.present.layout import NO_COUNTS, PENALISED, laid_out
from prevatlas.present.withholding import publishable

_OTHER_TERMS = "Other terms"


def method_names(result: NonresponseAdjustment) -> dict[str, str]:
    """What to call each way of estimating. A survey without weights has none to speak of."""
    if result.survey.weight:
        return names.CORRECTIONS
    return names.CORRECTIONS | {"survey_weighted": "Uncorrected"}


def overall_by_method(result: NonresponseAdjustment) -> pd.DataFrame:
    """The overall estimates that may be shown. Beside a withheld area, the unweighted one may not."""
    if not result.hides_people:
        return result.national
    table = result.national.drop("unweighted")
    return table.assign(**table.filter(like="naive_").round(3))


def corrections(result: NonresponseAdjustment) -> pd.DataFrame:
    """Overall prevalence by each method, and how far each is from the survey's own.

    Args:
        result: what ``adjust_nonresponse`` gives.

    Returns:
        The table.
    """

    def change(rows: pd.DataFrame) -> pd.Series:
        return cells.interval("", cells.decimals(2, 100))(result.corrections).reindex(rows.index)

    columns = {
        f"{sentences.quantity(result.high_is_good)}, % (95% interval)": cells.interval(),
        "The paper's naive interval": cells.span("naive_lower", "naive_upper", words.points),
        "Change from the survey's own, points": change,
    }
    note = (
        "The naive interval ignores the sample design and counts imputed values as observed. It is too narrow. In"
        " simulations the imputed estimate's own interval is slightly narrow too."
    )
    return laid_out(
        overall_by_method(result),
        "national",
        columns,
        rows="Method",
        labels=lambda rows: rows.rename(method_names(result)).index,
        note=f"{note} {NO_COUNTS}" if result.hides_people else note,
        overall=True,
    )


def corrected_areas(result: NonresponseAdjustment) -> pd.DataFrame:
    """Each area's prevalence by each method.

    Args:
        result: what ``adjust_nonresponse`` gives.

    Returns:
        The table.
    """
    if result.areas.empty:
        return laid_out(pd.DataFrame(), "areas", {}, note=names.NO_AREAS)
    return laid_out(
        result.areas,
        "areas",
        {"Tested": cells.value("n", words.whole), "": cells.direct()},
        rows="Area",
        across=("method", method_names(result)),
        note="Imputation draws areas towards the national level, since the status model knows nothing of place.",
    )


def refusal_sensitivity(result: NonresponseAdjustment) -> pd.DataFrame:
    """Overall prevalence if the untested have higher odds of being positive than predicted.

    Args:
        result: what ``adjust_nonresponse`` gives.

    Returns:
        The table.
    """
    return laid_out(
        result.sensitivity,
        "sensitivity",
        {f"{sentences.quantity(result.high_is_good)}, % (95% interval)": cells.interval()},
        rows="Their odds",
        labels=lambda rows: ["As predicted" if odds == 1 else f"{odds:g} times" for odds in rows.index],
        overall=True,
    )


def tipping_points(result: NonresponseAdjustment, area_tips: pd.Series) -> pd.DataFrame:
    """The odds at which each area that is not withheld would reach the threshold.

    Args:
        result: what ``adjust_nonresponse`` gives.
        area_tips: the areas' odds from the result's ``tipping_points``.

    Returns:
        The table.
    """
    shown = publishable(result.areas).estimate.dropna().index.get_level_values(0)
    table = area_tips[area_tips.index.isin(shown)].rename_axis("area").to_frame("odds")
    return laid_out(
        table, "tipping_points", {"Times the predicted odds": cells.value("odds", cells.decimals(1))}, rows="Area"
    )


def _spellings(name: str, level: str) -> list[str]:
    """The names that a level's coefficient may have."""
    return [f"{name}[T.{level}]", f"C({name})[T.{level}]", name if level == "yes" else ""]


def probit_coefficients(result: NonresponseAdjustment, model: str) -> pd.DataFrame:
    """The ``unadjusted_*`` and ``adjusted_*`` coefficients that may be shown, by term.

    An unadjusted one gives its level's share exactly. So it and its reference each need a row in the counts.
    """
    counts, unadjusted, _ = result.probit_tables(model)
    unmerged = []
    for name in counts.index.unique(0):
        values = result.survey.column(name)
        levels = counts.loc[name].index
        if values.dtype.kind in "iuf" and values.nunique() > 2:
            unmerged += [term for term in unadjusted.index if "[T." not in term and name in term]
        elif str(readable_levels(values).cat.categories[0]) in levels:
            unmerged += [term for level in levels for term in _spellings(name, level)]
    adjusted = getattr(result, model)
    adjusted = adjusted[~adjusted.withheld].drop(columns="withheld")
    unadjusted = unadjusted[unadjusted.index.isin(unmerged) & ~unadjusted.withheld].drop(columns="withheld")
    return unadjusted.add_prefix("unadjusted_").join(adjusted.add_prefix("adjusted_"), how="right")


def _coefficient_cells(prefix: str) -> Rule:
    def write(row: Any) -> str:
        if row.is_reference:
            return "0"
        if np.isnan(row.estimate):
            return ""
        return words.with_interval(row) + (" †" if row.penalised else "")

    return lambda rows: cells.by_row(write)(
        cells.with_prefix(rows, prefix).assign(is_reference=rows.is_reference.eq(True))
    )


def _share_cell(row: Any) -> str:
    if np.isnan(row.n):
        return ""
    if np.isnan(row.positive) or not row.n:
        return cells.SmallSample("*")
    return f"{row.positive:,.0f} ({words.percent(row.positive / row.n)})"


def probit(result: NonresponseAdjustment, model: str) -> pd.DataFrame:
    """Each level's count, and its probit coefficient alone and with the others: the paper's Table 1 or 3.

    Args:
        result: what ``adjust_nonresponse`` gives.
        model: ``consent`` or ``status``.

    Returns:
        The table.
    """
    counts, _, labels = result.probit_tables(model)
    coefficients = probit_coefficients(result, model)
    terms = []
    references = []
    for name, level in counts.index:
        term = next((term for term in _spellings(name, level) if term in coefficients.index), None)
        is_first = level == counts.loc[name].index[0]
        terms.append(term)
        references.append(term is None and is_first and (name not in coefficients.index or level == "no"))
    levels = counts.assign(is_reference=references).join(coefficients.reindex(terms).set_axis(counts.index))
    others = coefficients.drop([term for term in terms if term]).rename(labels)
    others = pd.concat({_OTHER_TERMS: others.assign(withheld=False)})
    table = pd.concat([levels, others]).rename_axis(["variable", "level"])

    event = "Tested" if model == "consent" else "Positive"
    columns = {
        "People": cells.value("n", words.whole, blank=""),
        event: cells.by_row(_share_cell),
        "Unadjusted": _coefficient_cells("unadjusted_"),
        "Adjusted": _coefficient_cells("adjusted_"),
    }
    note = "0 marks the reference level. Levels under 25 people are merged here, though not in the model."
    is_penalised = coefficients.filter(like="penalised").eq(True).any(axis=None)
    return laid_out(
        table,
        model,
        columns,
        labels=lambda rows: [(result.survey.label(name), words.capital(level)) for name, level in rows.index],
        note=f"{note} {PENALISED}" if is_penalised else note,
        overall=model == "status",
        unweighted=["Positive"] if model == "status" else [],
    )


def discrimination(auc: pd.DataFrame) -> pd.DataFrame:
    """How well the status model tells positives from negatives.

    Args:
        auc: the first table of the result's ``discrimination()``.

    Returns:
        The table.
    """
    titles = {"in_sample": "Same data, as published", "cross_validated": "Held-out clusters"}
    columns = {"AUC (95% interval)": cells.interval("", cells.decimals(3))}
    table = auc.rename_axis("data")
    return laid_out(table, "auc", columns, rows="Judged on", labels=lambda rows: rows.rename(titles).index)
