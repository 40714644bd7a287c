"""The main map of estimates by area, with marks that stay readable whether few or most of them are uncertain."""

from textwrap import fill

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Patch

from prevatlas.methods import claims
from prevatlas.present import sentences, words
from prevatlas.present.charts import intervals
from prevatlas.present.labels import MAX_LABELS
from prevatlas.present.language import tr
from prevatlas.present.maps import HATCH, HIGHLIGHT, Basemap, Scale, add_key, grey_key
from prevatlas.present.pointing import add_tips
from prevatlas.present.style import GREY, INK, PREVALENCE, RED, new_figure, shorten, turned

_TALL = 1.9
"""A map this much higher than wide leaves room for the ranking beside it."""
_LABELS_AMONG_MANY = 14


def coloured(table: pd.DataFrame, column: str = "estimate") -> pd.Series:
    """A column as maps colour it: blank, and so grey, for an area that is far from any data."""
    return table[column].mask(table.get("far", pd.Series(False, table.index)).astype(bool))


def what_to_hatch(table: pd.DataFrame) -> str:
    """The flag whose areas are hatched, or "" for none.

    Hatching over most of a map hides it. So where most estimates are too uncertain, the text says so, and only the
    unsampled areas are hatched, unless they too are the majority.
    """
    has_colour = coloured(table).notna()
    return next((flag for flag in ("data_poor", "unsampled") if table[flag][has_colour].mean() <= 0.5), "")


def draw_areas(
    ax: Axes, basemap: Basemap, table: pd.DataFrame, scale: Scale, title: str = "", hatch: str | None = None
) -> list[Patch]:
    """Colour the areas by their estimates, and hatch those with the flag ``hatch``, by default ``what_to_hatch``.

    Returns:
        The entries for the map's key.
    """
    values = coloured(table)
    has_colour = values.notna()
    hatch = what_to_hatch(table) if hatch is None else hatch
    hatched = table[hatch] & has_colour if hatch else None
    basemap.choropleth(ax, values, scale, title, hatched)
    key = []
    if hatched is not None and hatched.any():
        label = _unsampled_label() if hatch == "unsampled" else tr("Too uncertain to use alone")
        key.append(Patch(facecolor="white", edgecolor=INK, hatch=HATCH, lw=0.4, label=label))
    if table.estimate.isna().any():
        key.append(grey_key(tr("No estimate is shown")))
    elif not has_colour.all():
        key.append(grey_key(tr("Far from any data")))
    return key


def area_map(
    basemap: Basemap,
    table: pd.DataFrame,
    title: str,
    threshold: float | None = None,
    *,
    is_rate: bool = False,
    scheme: str = PREVALENCE,
    height: float = 5.6,
) -> Figure:
    """A labelled map, as large as its shape allows, and the areas in order where there is room for them.

    Args:
        basemap: the areas' shapes.
        table: what may be published of ``AreaEstimates``. With ``exceedance``, those that very likely lag
            are outlined.
        title: what is measured.
        threshold: to mark.
        is_rate: whether the values are rates.
        scheme: a colour map's name.
        height: of the figure, in inches.
    """
    ranked = claims.worst_first(table)
    title = sentences.with_unit(title, is_rate)
    has_ranking = basemap.aspect >= _TALL
    figure = new_figure(min(height, 1.6 + 6 * basemap.aspect))
    panel: Figure | SubFigure = figure
    if has_ranking:
        cells = figure.add_gridspec(1, 2, width_ratios=[6, 5])
        panel = figure.add_subfigure(cells[0])
        _ranking(figure.add_subfigure(cells[1]).add_subplot(), ranked, title, threshold, is_rate)

    ax = panel.add_subplot()
    scale = Scale.covering([coloured(table)], title, turned(scheme, claims.high_is_good(table)))
    key = draw_areas(ax, basemap, table, scale)
    lagging = claims.lagging(table) if "exceedance" in table else table.iloc[:0]
    if threshold is not None and len(lagging):
        basemap.highlight(ax, lagging.index)
        level = sentences.threshold_text(threshold, is_rate)
        label = tr("Very likely above {threshold}", threshold=level)
        if claims.high_is_good(table):
            label = tr("Very likely below {threshold}", threshold=level)
        key.insert(0, Patch(facecolor="white", edgecolor=HIGHLIGHT, lw=1.1, label=label))
    add_tips(ax, basemap.shapes, table, sentences.level_form(is_rate))
    labelled = _worth_naming(table).head(_LABELS_AMONG_MANY if len(ranked) > MAX_LABELS else MAX_LABELS)
    basemap.label(ax, _labels(labelled))
    if has_ranking:  # room for the labels
        middle = basemap.bounds[::2].mean()
        half = max(basemap.width * 0.85, basemap.height * 0.42)
        ax.set_xlim(middle - half, middle + half)
    scale.legend(panel, [ax], short=not has_ranking)
    has_sign = labelled.unsampled.any() or (has_ranking and ranked.unsampled.head(MAX_LABELS).any())
    if has_sign and _unsampled_label() not in (entry.get_label() for entry in key):
        key.append(Patch(visible=False, label=_unsampled_label()))
    add_key(figure, key, 4)
    return figure


def _unsampled_label() -> str:
    return f"‡ {tr('Not sampled')}"


def _worth_naming(table: pd.DataFrame) -> pd.DataFrame:
    """The areas in the order in which they get labels: the worst, and then as the findings name them."""
    ordered = claims.first_to_look_at(table)
    first = claims.worst_first(table).head(4)
    return pd.concat([first, ordered.drop(first.index)])


def _labels(table: pd.DataFrame) -> dict[str, str]:
    return {area: shorten(area, 18) + (" ‡" if unsampled else "") for area, unsampled in table.unsampled.items()}


def _ranking(ax: Axes, ranked: pd.DataFrame, title: str, threshold: float | None, is_rate: bool) -> None:
    shown = ranked.head(MAX_LABELS)
    intervals(ax, {"": shown.rename(_labels(shown))}, 100)
    ax.set_xlabel(fill(tr("{indicator}, with 95% interval", indicator=title), 42))
    if len(shown) < len(ranked):
        text = tr("The first {shown} of {total} areas", shown=len(shown), total=words.whole(len(ranked)))
        ax.set_title(text, color=GREY, weight="normal", loc="left")
    if threshold is not None:
        ax.axvline(100 * threshold, color=RED, lw=0.8, ls="--")
        ax.set_ylim(len(shown) + 0.5 + len(shown) / 60, -0.7)
        text = tr("Threshold {level}", level=sentences.threshold_text(threshold, is_rate))
        ax.text(100 * threshold, ax.get_ylim()[0], f" {text}", color=RED, size=7.5, va="bottom")
    ax.set_xlim(left=max(ax.get_xlim()[0], 0))
