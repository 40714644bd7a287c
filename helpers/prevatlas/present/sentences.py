"""The sentences that state the claims of ``methods/claims.py``. Reports and the brief use the same ones."""

import pandas as pd

from prevatlas.data.subject import Typical
from prevatlas.methods import claims
from prevatlas.present import words
from prevatlas.present.language import tr, translated, trn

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


def quantity(high_is_good: bool) -> str:
    """What to call a proportion that has no name of its own."""
    return "Coverage" if high_is_good else "Prevalence"


def counted_label(high_is_good: bool, counted: str | None = None) -> str:
    """A heading for numbers of people. ``counted`` is the indicator's own, if it has one."""
    if counted:
        return words.capital(translated(counted))
    return tr("People not covered") if high_is_good else tr("People affected")


def target_text(threshold: float, is_rate: bool = False) -> str:
    """A threshold that coverage should reach. It is called a target only if somebody set it."""
    text = threshold_text(threshold, is_rate)
    return text if isinstance(threshold, Typical) else tr("the {level} target", level=text)


def chance_title(table: pd.DataFrame, threshold: float, is_rate: bool = False) -> str:
    """The title of a map or a column of ``claims.chance_of_lagging``."""
    if claims.high_is_good(table):
        return tr("Chance of being below {threshold}", threshold=threshold_text(threshold, is_rate))
    return tr("Chance of being above {threshold}", threshold=threshold_text(threshold, is_rate))


def named(table: pd.DataFrame) -> list[str]:
    """The areas' names. One that was not sampled is never named without saying so."""
    unsampled = table.get("unsampled", pd.Series(False, table.index))
    return [tr("{area} (not sampled)", area=area) if unsampled[area] else str(area) for area in table.index]


def area_range(table: pd.DataFrame, is_rate: bool = False) -> str:
    """The lowest and highest of all estimates. The best area is not named, since many are usually as good."""
    estimates = table.estimate.dropna()
    if len(estimates) < 2:
        return ""
    form = level_form(is_rate)
    values = {"total": words.whole(len(table)), "low": form(estimates.min()), "high": form(estimates.max())}
    if len(estimates) == len(table):
        return tr("Estimates for the {total} areas run from {low} to {high}.", **values)
    shown = words.whole(len(estimates))
    return tr("Of {total} areas, {shown} have an estimate. These run from {low} to {high}.", shown=shown, **values)


def worst_area(table: pd.DataFrame, is_rate: bool = False, first: bool = False) -> str:
    """The worst area, with those that could be as bad. The ``first`` sentence of a text names the interval."""
    if table.estimate.nunique() < 2:
        return ""
    contenders = claims.worst(table)
    top = contenders.iloc[0]
    form = level_form(is_rate)
    is_lowest = claims.high_is_good(table)
    tied = contenders[contenders.estimate == top.estimate]
    if len(tied) > 1:
        values = {"areas": words.listing(named(tied), _MOST_NAMED), "value": form(top.estimate)}
        if is_lowest:
            return tr("{areas} share the lowest estimate, {value}.", **values)
        return tr("{areas} share the highest estimate, {value}.", **values)
    name, *others = named(contenders)
    values = {"area": name, "value": words.stated(top, form, first), "others": words.listing(others, _MOST_NAMED)}
    return _lowest(len(others), values) if is_lowest else _highest(len(others), values)


def _highest(others: int, values: dict[str, str]) -> str:
    if not others:
        return tr("{area} has the highest estimate, {value}, clearly above the rest.", **values)
    return trn(
        "{area} has the highest estimate, {value}, but {others} could be as high.",
        "{area} has the highest estimate, {value}, but {others} could each be as high.",
        others,
        **values,
    )


def _lowest(others: int, values: dict[str, str]) -> str:
    if not others:
        return tr("{area} has the lowest estimate, {value}, clearly below the rest.", **values)
    return trn(
        "{area} has the lowest estimate, {value}, but {others} could be as low.",
        "{area} has the lowest estimate, {value}, but {others} could each be as low.",
        others,
        **values,
    )


def range_and_worst(table: pd.DataFrame, is_rate: bool = False, first: bool = False) -> str:
    """The first finding of a map."""
    return f"{area_range(table, is_rate)} {worst_area(table, is_rate, first)}".strip()


def _about_lagging(table: pd.DataFrame, threshold: float, is_rate: bool) -> tuple[int, dict[str, str]]:
    """How many areas very likely lag, and what a sentence on them needs."""
    lagging = claims.lagging(table)
    text = target_text if claims.high_is_good(table) else threshold_text
    values = {"total": words.whole(len(table)), "threshold": text(threshold, is_rate)}
    return len(lagging), values | {"areas": words.listing(named(lagging))}


def lagging_areas(table: pd.DataFrame, threshold: float, is_rate: bool = False) -> str:
    """Which areas are very likely on the wrong side of the threshold, and how many cannot be placed."""
    number, values = _about_lagging(table, threshold, is_rate)
    said = _areas_below(number, values) if claims.high_is_good(table) else _areas_above(number, values)
    unsure = table.exceedance.count() - number - len(claims.not_lagging(table))
    if not unsure:
        return said
    rest = trn("In {n} area it could be on either side.", "In {n} areas it could be on either side.", unsure)
    return f"{said} {rest}"


def _areas_above(number: int, values: dict[str, str]) -> str:
    if not number:
        return tr("Of {total} areas, none is very likely (at least 90% probability) above {threshold}.", **values)
    return trn(
        "Of {total} areas, {n} is very likely (at least 90% probability) above {threshold}: {areas}.",
        "Of {total} areas, {n} are very likely (at least 90% probability) above {threshold}: {areas}.",
        number,
        **values,
    )


def _areas_below(number: int, values: dict[str, str]) -> str:
    if not number:
        return tr("Of {total} areas, none is very likely (at least 90% probability) below {threshold}.", **values)
    return trn(
        "Of {total} areas, {n} is very likely (at least 90% probability) below {threshold}: {areas}.",
        "Of {total} areas, {n} are very likely (at least 90% probability) below {threshold}: {areas}.",
        number,
        **values,
    )


def lagging_regions(regions: pd.DataFrame, threshold: float, is_rate: bool = False) -> str:
    """Which regions are very likely on the wrong side of the threshold."""
    number, values = _about_lagging(regions, threshold, is_rate)
    return _regions_below(number, values) if claims.high_is_good(regions) else _regions_above(number, values)


def _regions_above(number: int, values: dict[str, str]) -> str:
    if not number:
        return tr("Of {total} regions, none is very likely above {threshold}.", **values)
    return trn(
        "Of {total} regions, {n} is very likely above {threshold}: {areas}.",
        "Of {total} regions, {n} are very likely above {threshold}: {areas}.",
        number,
        **values,
    )


def _regions_below(number: int, values: dict[str, str]) -> str:
    if not number:
        return tr("Of {total} regions, none is very likely below {threshold}.", **values)
    return trn(
        "Of {total} regions, {n} is very likely below {threshold}: {areas}.",
        "Of {total} regions, {n} are very likely below {threshold}: {areas}.",
        number,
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


def how_to_read() -> str:
    """What an interval is."""
    return tr("The range after a figure is its 95% interval: the true value very probably lies within it.")
