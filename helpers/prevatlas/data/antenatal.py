"""Antenatal results, by site or by area, as counts or as rates, added up to the areas of a map.

An area's prevalence is the weighted mean of its sites. The weights are the numbers tested, or else each site's
precision; rates with neither are averaged. The area's effective number tested is the size of a simple random sample
that would give this mean's variance.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from prevatlas.data.area_rows import with_numbers
from prevatlas.data.boundaries import Boundaries
from prevatlas.data.rates import read_rates
from prevatlas.errors import InputError, count, some
from prevatlas.files.columns import find_column, match_column, source_of
from prevatlas.files.tally import tally_of
from prevatlas.files.totals import find_totals, without_totals
from prevatlas.notes import Note

_USUAL_COLUMNS = {
    "estimate": "prevalence",
    "std_error": "std_error",
    "lower": "lower",
    "upper": "upper",
    "tested": "tested",
    "positive": "positive",
}


def antenatal_by_area(
    table: pd.DataFrame,
    boundaries: Boundaries,
    *,
    area: str = "district",
    columns: Mapping[str, str] | None = None,
    scale: str = "auto",
) -> tuple[pd.DataFrame, list[str]]:
    """Give each area's prevalence ``anc``, its effective number ``anc_tested`` and its ``anc_sites``; and notes.

    An area with no site is blank. ``columns`` maps roles to names; by default ``prevalence``, ``tested``,
    ``positive`` and so on are found.
    """
    roles = columns or {role: name for role, name in _USUAL_COLUMNS.items() if match_column(table, name)}
    table, skipped = _without_total_rows(table, roles)
    _require_named_sites(table, area)
    areas = pd.Index(boundaries.match_rows(table, area, unique=False), dtype="str")
    rates, notes = read_rates(table.set_axis(areas), roles, scale)
    tally = tally_of(table).losing("with no result", rates.estimate.isna().sum())
    notes.append(tally.reading_note(source_of(table)))
    notes += tally.notes("The antenatal map", rates.estimate.count())
    rates = rates.dropna(subset="estimate")
    if not rates.tested.hasnans:
        weight = rates.tested
    elif not rates.effective_n.hasnans:
        weight = rates.effective_n
    else:
        weight = pd.Series(1.0, rates.index)
        notes.append(f"{source_of(table)} lacks numbers tested, so sites count equally and their precision is unknown.")
    return _pooled(rates, weight, boundaries), [*table.attrs.get("notes", []), *skipped, *notes]


def _without_total_rows(table: pd.DataFrame, roles: Mapping[str, str]) -> tuple[pd.DataFrame, list[Note]]:
    """Skip the rows that the counts, if there are any, show to be totals."""
    if "tested" not in roles or "positive" not in roles or table.attrs.get("keep_totals"):
        return table, []
    counts = list(dict.fromkeys(find_column(table, roles[role]) for role in ("tested", "positive")))
    totals = find_totals(with_numbers(table, counts), counts)
    if totals.crossed:
        raise InputError(
            f"{source_of(table)}: some rows are the sums of others. Keep one '{totals.crossed}', with 'filters'."
        )
    return without_totals(table, totals)


def _require_named_sites(table: pd.DataFrame, area: str) -> None:
    """Refuse a row with no area, and a site that has several rows."""
    column = find_column(table, area)
    unnamed = table[column].isna().sum()
    if unnamed:
        raise InputError(
            f"{source_of(table)}, column '{area}': {count(unnamed, 'row')} with no area name. Name or remove them."
        )
    site = match_column(table, "site")
    if site:
        repeated = table[site][table.duplicated([site, column])]
        if len(repeated):
            raise InputError(
                f"{source_of(table)}: more than one row for the site {some(repeated)}. Keep one survey"
                " round, with 'filters'."
            )


def _pooled(rates: pd.DataFrame, weight: pd.Series, boundaries: Boundaries) -> pd.DataFrame:
    """Pool the sites of each area, with these weights."""
    sites = pd.DataFrame(
        {"weight": weight, "positive": weight * rates.estimate, "spread": weight**2 / rates.effective_n, "sites": 1}
    )
    sums = sites.groupby(level=0).sum(skipna=False).reindex(boundaries.names)
    return pd.DataFrame(
        {
            "anc": sums.positive / sums.weight,
            "anc_tested": np.square(sums.weight) / sums.spread,
            "anc_sites": sums.sites,
        }
    )
