"""The sentences that state the claims of ``methods/claims.py``. Reports and the brief use the same ones."""

import pandas as pd

from prevatlas.methods import claims
from prevatlas.present import words
from prevatlas.present.language import tr, trn

_MOST_NAMED = 3


def with_unit(indicator: str, is_rate: bool) -> str:
    """The title of an axis or a legend."""
    return tr("{indicator} (per 100)", indicator=indicator) if is_rate else f"{indicator} (%)"


def level_form(is_rate: bool) -> words.Format:
    """How a prevalence, or a rate, is written."""
    return words.per_hundred if is_rate else words.percent


def threshold_text(threshold: float, is_rate: bool = False) -> str:
    """A threshold, with only the decimals that it has."""
    return words.per_hundred(threshold) if is_rate else words.level(threshold)


def named(table: pd.DataFrame) -> list[str]:
    """The areas' names. One that was not sampled is never named without saying so."""
    unsampled = table.get("unsampled", pd.Series(False, table.index))
    return [tr("{area} (not sampled)", area=area) if unsampled[area] else str(area) for area in table.index]


def area_range(table: pd.DataFrame, is_rate: bool = False) -> str:
    """The lowest and highest of all estimates. The lowest area is not named, since many are usually as low."""
    estimates = table.estimate.dropna()
    if len(estimates) < 2:
        return ""
    form = level_form(is_rate)
    values = {"total": words.whole(len(table)), "low": form(estimates.min()), "high": form(estimates.max())}
    if len(estimates) == len(table):
        return tr("Estimates for the {total} areas run from {low} to {high}.", **values)
    shown = words.whole(len(estimates))
    return tr("Of {total} areas, {shown} have an estimate. These run from {low} to {high}.", shown=shown, **values)


def highest_area(table: pd.DataFrame, is_rate: bool = False, first: bool = False) -> str:
    """The highest area, with those that could be as high. The ``first`` sentence of a text names the interval."""
    if table.estimate.nunique() < 2:
        return ""
    contenders = claims.highest(table)
    top = contenders.iloc[0]
    form = level_form(is_rate)
    tied = contenders[contenders.estimate == top.estimate]
    if len(tied) > 1:
        areas = words.listing(named(tied), _MOST_NAMED)
        return tr("{areas} share the highest estimate, {value}.", areas=areas, value=form(top.estimate))
    name, *others = named(contenders)
    values = {"area": name, "value": words.stated(top, form, first)}
    if not others:
        return tr("{area} has the highest estimate, {value}, clearly above the rest.", **values)
    return trn(
        "{area} has the highest estimate, {value}, but {others} could be as high.",
        "{area} has the highest estimate, {value}, but {others} could each be as high.",
        len(others),
        others=words.listing(others, _MOST_NAMED),
        **values,
    )


def range_and_highest(table: pd.DataFrame, is_rate: bool = False, first: bool = False) -> str:
    """The first finding of a map."""
    return f"{area_range(table, is_rate)} {highest_area(table, is_rate, first)}".strip()


def above_threshold(table: pd.DataFrame, threshold: float, is_rate: bool = False) -> str:
    """Which areas are very likely above the threshold, and how many cannot be placed."""
    above = claims.above_threshold(table)
    unsure = table.exceedance.count() - len(above) - len(claims.below_threshold(table))
    values = {"total": words.whole(len(table)), "threshold": threshold_text(threshold, is_rate)}
    said = tr("Of {total} areas, none is very likely (at least 90% probability) above {threshold}.", **values)
    if len(above):
        said = trn(
            "Of {total} areas, {n} is very likely (at least 90% probability) above {threshold}: {areas}.",
            "Of {total} areas, {n} are very likely (at least 90% probability) above {threshold}: {areas}.",
            len(above),
            areas=words.listing(named(above)),
            **values,
        )
    if not unsure:
        return said
    rest = trn("In {n} area it could be on either side.", "In {n} areas it could be on either side.", unsure)
    return f"{said} {rest}"


def regions_above_threshold(regions: pd.DataFrame, threshold: float, is_rate: bool = False) -> str:
    """Which regions are very likely above the threshold."""
    above = claims.above_threshold(regions)
    values = {"total": words.whole(len(regions)), "threshold": threshold_text(threshold, is_rate)}
    if above.empty:
        return tr("Of {total} regions, none is very likely above {threshold}.", **values)
    return trn(
        "Of {total} regions, {n} is very likely above {threshold}: {areas}.",
        "Of {total} regions, {n} are very likely above {threshold}: {areas}.",
        len(above),
        areas=words.listing(named(above)),
        **values,
    )


def surface_range(low: float, high: float, is_rate: bool = False) -> str:
    """``low`` and ``high`` are the 5th and 95th percentiles of a surface's estimates, where it is near data."""
    form = level_form(is_rate)
    return tr(
        "Across nine tenths of the land near sampled places, the estimate runs from {low} to {high}.",
        low=form(low),
        high=form(high),
    )


def too_uncertain(table: pd.DataFrame) -> str:
    """How many estimates are too uncertain to use alone; and which, if they are few."""
    known = table.dropna(subset="estimate")
    poor = known[known.data_poor]
    total = words.whole(len(known))
    if poor.empty:
        return tr("Every area's estimate is precise enough to use.")
    if len(poor) > _MOST_NAMED + 1:
        return tr("Of {total} estimates, {n} are too uncertain to use alone.", n=words.whole(len(poor)), total=total)
    return trn(
        "Of {total} estimates, {n} is too uncertain to use alone: {areas}.",
        "Of {total} estimates, {n} are too uncertain to use alone: {areas}.",
        len(poor),
        total=total,
        areas=words.listing(named(poor)),
    )


def is_mostly_uncertain(table: pd.DataFrame) -> bool:
    """Whether over half of the estimates are too uncertain to use alone."""
    return bool(table.data_poor[table.estimate.notna()].mean() > 0.5)
