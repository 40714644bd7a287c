"""Tables of logistic models and their selection."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from prevatlas.data.survey import Survey
from prevatlas.methods.disclosure import require_enough
from prevatlas.methods.risk.indices import Index
from prevatlas.methods.risk.logistic import LogisticFit
from prevatlas.methods.risk.stepwise import Selection
from prevatlas.methods.terms.comparisons import comparison
from prevatlas.present import cells, words
from prevatlas.present.layout import laid_out

_LARGEST_RATIO = 1000
_LAST_STEPS = 10


def labelled_ratios(fit: LogisticFit) -> pd.DataFrame:
    """The odds ratios that may be shown, with each comparison spelt out as its ``label``."""
    design = fit.data.design
    labels = []
    for parts in design.columns[1:]:
        texts = []
        for factor, level in parts:
            step = comparison(fit.data, factor, level)
            text = design.titles[factor]
            if level is not None or step.high_words != "yes":
                text += f": {step.high_words}"
                if len(parts) == 1 or level is None:
                    text += f" against {step.low_words}"
            texts.append(text)
        labels.append(" × ".join(texts))
    table = fit.stepped_odds_ratios().assign(label=labels)
    return table[~table.withheld].drop(columns="withheld")


def ratios_by_label(fit: LogisticFit) -> pd.DataFrame:
    """The same under their labels, with a dagger on those that a prior sets."""
    table = labelled_ratios(fit)
    labels = [f"{row.label} †" if row.penalised else row.label for row in table.itertuples()]
    return table.set_axis(labels).drop(columns="label")


def _ratio_cell(row: Any) -> str:
    digits = min(4, max(2, words.places(row.std_error, 1)))

    def form(value: float) -> str:
        return f">{_LARGEST_RATIO:,}" if value > _LARGEST_RATIO else words.number(value, digits)

    return words.with_interval(row, form)


def odds_ratios(fit: LogisticFit) -> pd.DataFrame:
    """A logistic model's odds ratios. For a measurement, one compares its upper quartile with its lower.

    Args:
        fit: what ``fit_logistic`` gives.

    Returns:
        The table.
    """
    require_enough(len(fit.data.y))
    table = labelled_ratios(fit).rename_axis("term")
    if table.empty:
        return laid_out(table, "odds_ratios", {}, note="The model has no term to show.")
    columns = {"Odds ratio (95% interval)": cells.by_row(_ratio_cell), "p": cells.value("p_value", words.p_value)}
    return laid_out(table, "odds_ratios", columns, rows="Term", labels=lambda rows: list(rows.label))


def contrasts(fit: LogisticFit) -> pd.DataFrame:
    """The odds ratios within each of a model's interactions.

    Args:
        fit: what ``fit_logistic`` gives.

    Returns:
        The table.
    """
    table = fit.contrasts()
    if table.withheld.astype(bool).all():
        return laid_out(table, "contrasts", {}, note="The model has no interaction to show.")
    columns = {"Odds ratio (95% interval)": cells.by_row(_ratio_cell)}
    note = "Any third variable is at its reference level, or its median."
    return laid_out(table, "contrasts", columns, rows="Among", note=note)


def indices(survey: Survey, components: Mapping[str, Index]) -> pd.DataFrame:
    """The loadings of each composite index.

    Args:
        survey: the people.
        components: the indices that ``add_indices`` gives.

    Returns:
        The table.
    """

    def title(name: str) -> str:
        index = components[name]
        return f"{survey.label(name)}: {index.explained:.0%} of variance, cut at the {index.settings['cut']}"

    if not components:
        return laid_out(pd.DataFrame(), "indices", {}, note="No composite index is among the candidates.")
    loadings = pd.concat({name: index.loadings for name, index in components.items()}, names=["index", "item"])
    return laid_out(
        loadings.to_frame("loading"),
        "indices",
        {"Loading": cells.value("loading")},
        rows="Question",
        labels=lambda rows: [(title(name), survey.label(item)) for name, item in rows.index],
    )


def selection_steps(selection: Selection) -> pd.DataFrame:
    """The steps of a backward selection. A report shows the last ten, and saves all.

    Args:
        selection: what ``select_terms`` gives.

    Returns:
        The table.
    """
    columns = {
        "Dropped": cells.value("label", str, blank=""),
        "Coefficients left": cells.value("coefficients", words.whole),
        "AIC": cells.value("aic", cells.decimals(1)),
    }
    caption = f"These are the last {_LAST_STEPS}." if len(selection.path) > _LAST_STEPS else ""
    return laid_out(
        selection.path, "path", columns, rows="Step", caption=caption, pick=lambda rows: rows.tail(_LAST_STEPS)
    )
