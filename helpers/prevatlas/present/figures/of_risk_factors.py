"""Charts of logistic models and their selection."""

from matplotlib.figure import Figure

from prevatlas.methods.risk.logistic import LogisticFit
from prevatlas.methods.risk.stepwise import Selection
from prevatlas.present.charts import bars, forest
from prevatlas.present.layout import PENALISED
from prevatlas.present.style import BLUE, GREY, described, new_figure
from prevatlas.present.tables.of_risk_factors import ratios_by_label

_FEWEST_TERMS = 20


def odds_ratios(fit: LogisticFit, most: int | None = None) -> Figure | None:
    """A logistic model's odds ratios, on a log axis. With ``most``, only that many of the clearest are drawn.

    Args:
        fit: what ``fit_logistic`` gives.
        most: how many to draw; by default all.

    Returns:
        The figure, or None if there is nothing to draw.
    """
    ratios = ratios_by_label(fit)
    if ratios.empty and most is None:
        return None
    clearest = ratios.nsmallest(most or len(ratios), "p_value").index
    ratios = ratios[ratios.index.isin(clearest)] if most else ratios
    return described(forest(ratios), "odds_ratios", caption=PENALISED if ratios.penalised.any() else "")


def selection_path(selection: Selection) -> Figure:
    """The AIC after each step of a backward selection.

    Args:
        selection: what ``select_terms`` gives.

    Returns:
        The figure.
    """
    figure = new_figure(1.8)
    figure.add_subplot(xlabel="Terms dropped", ylabel="AIC").plot(selection.path.aic, marker="o", ms=2.5)
    return described(figure, "path")


def stability(selection: Selection) -> Figure | None:
    """How often each term is kept when the selection is repeated on bootstrap samples, if it was.

    Args:
        selection: what ``select_terms`` gives.

    Returns:
        The figure, or None if there is nothing to draw.
    """
    table = selection.stability
    if table is None:
        return None
    top = table.sort_values(["selected", "share"], ascending=False, kind="stable")
    top = top.head(max(_FEWEST_TERMS, table.selected.sum())).sort_values("share", ascending=False, kind="stable")
    colours = top.selected.map({True: BLUE, False: GREY})
    figure = bars(top.set_index("label").share, "Bootstrap samples in which the term is kept (%)", colours)
    figure.axes[0].set_xlim(0, 100)
    figure.axes[0].grid(axis="x")
    return described(figure, "stability", tables={"stability": table})
