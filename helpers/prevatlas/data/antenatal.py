"""Antenatal results, by site or by area, as counts or as rates, added up to the areas of a map."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from prevatlas.data.boundaries import Boundaries
from prevatlas.data.rates import read_rates
from prevatlas.errors import InputError, count, some
from prevatlas.files.columns import as_number, find_column, match_column, source_of
from prevatlas.files.tally import tally_of
from prevatlas.files.totals import find_totals, without_totals
from prevatlas.notes import Note

_USUAL = {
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
    """Each area's ``anc``, its effective number ``anc_tested`` and its ``anc_sites``; blank where it has none.

    Sites are pooled by their numbers tested, or else by their precision. Rates with neither are averaged.
    ``columns`` maps roles to names; by default ``prevalence``, ``tested``, ``positive`` and so on are found.
    """
    where = f"{source_of(table)}, column '{area}'"
    roles = columns or {role: name for role, name in _USUAL.items() if match_column(table, name)}
    skipped: list[Note] = []
    if {"tested", "positive"} <= set(roles) and not table.attrs.get("keep_totals"):
        counts = {find_column(table, roles[role]): as_number(table, roles[role]) for role in ("tested", "positive")}
        totals = find_totals(table.assign(**counts), list(counts))
        if totals.crossed:
            raise InputError(
                f"{source_of(table)}: some rows are the sums of others. Keep one '{totals.crossed}', with 'filters'."
            )
        table, skipped = without_totals(table, totals)
    written = table[find_column(table, area)]
    if written.isna().any():
        raise InputError(f"{where}: {count(written.isna().sum(), 'row')} with no area name. Name or remove them.")
    if (site := match_column(table, "site")) and (twice := table.duplicated([site, written.name])).any():
        raise InputError(
            f"{source_of(table)}: more than one row for the site {some(table[site][twice])}. Keep one survey"
            " round, with 'filters'."
        )
    names = pd.Index(boundaries.match_rows(table, area, unique=False), dtype="str")
    rates, notes = read_rates(table.set_axis(names), roles, scale)
    tally = tally_of(table).losing("with no result", rates.estimate.isna().sum())
    notes += [tally.reading_note(source_of(table)), *tally.notes("The antenatal map", rates.estimate.count())]
    rates = rates.dropna(subset="estimate")
    weight = next((rates[name] for name in ("tested", "effective_n") if rates[name].notna().all()), None)
    if weight is None:
        weight = pd.Series(1.0, rates.index)
        notes.append(f"{source_of(table)} lacks numbers tested, so sites count equally and their precision is unknown.")
    sums = pd.DataFrame(
        {"weight": weight, "positive": weight * rates.estimate, "spread": weight**2 / rates.effective_n, "sites": 1}
    )
    sums = sums.groupby(level=0).sum(skipna=False).reindex(boundaries.names)
    result = {
        "anc": sums.positive / sums.weight,
        "anc_tested": np.square(sums.weight) / sums.spread,
        "anc_sites": sums.sites,
    }
    return pd.DataFrame(result), [*table.attrs.get("notes", []), *skipped, *notes]
