"""Maps and charts of the correction for non-response."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from prevatlas.data.rates import Z95
from prevatlas.data.survey import Survey
from prevatlas.methods.disclosure import MIN_PEOPLE, too_few
from prevatlas.methods.nonresponse.adjust import NonresponseAdjustment
from prevatlas.present import names, words
from prevatlas.present.area_map import area_map
from prevatlas.present.charts import equality_line, estimates_chart
from prevatlas.present.figures import of_areas
from prevatlas.present.maps import Basemap
from prevatlas.present.style import BLUE, GREY, ORANGE, described, new_figure, shorten
from prevatlas.present.tables.of_nonresponse import method_names, overall_by_method
from prevatlas.present.withholding import publishable

_MOST_TERMS = 12


def corrections(result: NonresponseAdjustment, title: str = "Prevalence") -> Figure:
    """Overall prevalence by each method, with its interval.

    Args:
        result: what ``adjust_nonresponse`` gives.
        title: what is measured, such as "HIV prevalence".

    Returns:
        The figure.
    """
    return estimates_chart(overall_by_method(result).rename(method_names(result)), f"{title} (%), with 95% interval")


def corrected(result: NonresponseAdjustment, title: str = "Prevalence") -> Figure:
    """The map of the corrected estimates; or, if there is none to draw, the overall figure by each method.

    Args:
        result: what ``adjust_nonresponse`` gives.
        title: what is measured, such as "HIV prevalence".

    Returns:
        The figure.
    """
    if result.survey.boundaries is None or result.areas.withheld.all():
        return corrections(result, title)
    caption = "The areas' estimates are not smoothed."
    return described(of_areas.areas(result.by_area(), title), "corrected", caption=caption)


def flow(result: NonresponseAdjustment) -> Figure:
    """How many people were eligible, interviewed, selected and tested: the paper's Figure 1.

    Args:
        result: what ``adjust_nonresponse`` gives.

    Returns:
        The figure.
    """
    counts = result.flow
    stages = {
        "Eligible": counts.eligible,
        "Interviewed": counts.interviewed,
        "Selected for\nthe test": counts.selected_and_interviewed,
        "Tested": counts.tested,
    }
    reasons = [
        f"No interview\n({counts.selected - counts.selected_and_interviewed:,} were selected)",
        "Not selected",
        "Refused, absent\nor no result",
    ]
    figure = new_figure(1.6)
    ax = figure.add_subplot(xlim=(-0.45, 3.45), ylim=(-0.45, 1.4))
    ax.set_axis_off()
    box = {"boxstyle": "square,pad=0.55", "fc": BLUE, "lw": 0}
    for position, (stage, size) in enumerate(stages.items()):
        ax.text(position, 1, f"{stage}\n{size:,}", ha="center", va="center", color="white", weight="bold", bbox=box)
    arrow = {"arrowstyle": "-|>", "color": GREY, "lw": 0.9}
    losses = -np.diff(list(stages.values()))
    for x, lost, reason in zip([0.5, 1.5, 2.5], losses, reasons, strict=True):
        ax.annotate("", (x + 0.23, 1), (x - 0.23, 1), arrowprops=arrow)
        down = arrow | {"arrowstyle": "<|-"}
        ax.annotate(f"{lost:,}\n{reason}", (x, 1), (x, 0.3), ha="center", va="top", size=8.5, arrowprops=down)
    return described(figure, "flow", tables={"flow": counts.to_frame()})


def refusal(survey: Survey, untested: pd.DataFrame | None) -> Figure | None:
    """The share of each area's selected people who were not tested, if there is a map: the paper's Figure 2.

    Args:
        survey: the people.
        untested: a result's ``untested_by_area()``.

    Returns:
        The figure, or None if there is nothing to draw.
    """
    boundaries = survey.boundaries
    if boundaries is None or untested is None or untested.withheld.all():
        return None
    table = publishable(untested)
    flagged = table.assign(data_poor=table.reliability != "ok", unsampled=table.n == 0)
    figure = area_map(Basemap(boundaries.polygons.geometry), flagged, "Not tested", scheme="PuBu", height=4.6)
    saved = table.assign(n=table.n.mask(table.withheld))  # beside the number tested, n would give the share
    return described(figure, "refusal", tables={"refusal": saved})


def corrected_areas(
    result: NonresponseAdjustment, title: str = "Prevalence", clinics: pd.DataFrame | None = None
) -> Figure | None:
    """Maps of three of the methods, and of any antenatal clinics, on one scale: the paper's Figure 3.

    Args:
        result: what ``adjust_nonresponse`` gives.
        title: what is measured, such as "HIV prevalence".
        clinics: by area, the antenatal prevalence ``anc`` and the number tested ``anc_tested``.

    Returns:
        The figure, or None if there is nothing to draw.
    """
    boundaries = result.survey.boundaries
    if boundaries is None:
        return None
    shown = publishable(result.areas).estimate
    methods = ["unweighted", "imputed", names.SOUND_CORRECTION]
    layers = {names.CORRECTIONS[method]: shown.xs(method, level="method") for method in methods}
    if clinics is not None:
        layers["Antenatal clinics"] = clinics.anc.mask(too_few(clinics.anc_tested))
    return of_areas.on_one_scale(Basemap(boundaries.polygons.geometry), layers, title, "methods", result.high_is_good)


def shown_balance(result: NonresponseAdjustment) -> pd.DataFrame:
    """The balance of the terms that concern 25 people or more."""
    return result.balance().drop(result.consent.index[result.consent.withheld], errors="ignore").rename_axis("term")


def weights(result: NonresponseAdjustment) -> Figure:
    """The inverse probability weights, and how far the tested differ from all who were asked, before and after.

    Args:
        result: what ``adjust_nonresponse`` gives.

    Returns:
        The figure.
    """
    balance = shown_balance(result)
    worst = balance.loc[balance.before.abs().nlargest(_MOST_TERMS).index]
    labels = result.probit_tables("consent")[2]
    figure = new_figure(2.4)
    left, right = figure.subplots(1, 2)
    left.hist(result.factors, 40, histtype="stepfilled", color=BLUE, alpha=0.75)
    left.set(title="Weights", xlabel="1 / chance of being tested", ylabel="People")
    right.axvline(0, color=GREY, lw=0.7)
    for column, marker, colour in [("before", "s", ORANGE), ("after", "o", BLUE)]:
        right.plot(worst[column], range(len(worst)), marker, color=colour, ms=3.5, label=words.capital(column))
    right.set_yticks(range(len(worst)), [shorten(labels[term], 30) for term in worst.index])
    right.set(title="Balance", xlabel="Tested minus selected, in SDs", ylim=(len(worst), -1))
    right.legend(handletextpad=0)
    return described(figure, "weights", tables={"balance": balance})


def calibration(tenths: pd.DataFrame) -> Figure:
    """The observed share against the predicted one, in each tenth of predicted risk that has 25 people.

    Args:
        tenths: the second table of a result's ``discrimination()``.

    Returns:
        The figure.
    """
    tenths = tenths[tenths.n >= MIN_PEOPLE]
    margin = Z95 * np.sqrt(tenths.observed * (1 - tenths.observed) / tenths.n)
    figure = new_figure(2.1)
    ax = figure.add_subplot(xlabel="Predicted (%)", ylabel="Observed (%)", box_aspect=0.7)
    ax.errorbar(100 * tenths.predicted, 100 * tenths.observed, 100 * margin, fmt="o", ms=3.5, lw=0.9)
    equality_line(ax)
    return described(figure, "calibration")
