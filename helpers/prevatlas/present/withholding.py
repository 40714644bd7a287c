"""The one place where a table loses what may not be shown. The rule itself is in ``methods/disclosure.py``.

It goes by a table's columns, so it also covers a table that an analyst has made:

- With a column ``n``, a row of under 25 people, or one marked ``withheld``, keeps only its size.
- With ``withheld`` but no ``n``, as in a table of coefficients, such a row is left out.
- With ``direct_withheld``, or any other prefix, the columns of that prefix are blanked in the same way.
"""

import pandas as pd

from prevatlas.data.subject import HIGH_IS_GOOD
from prevatlas.methods.direct import is_withheld
from prevatlas.methods.disclosure import coarsened

_HARMLESS = ["n", "clusters", "reliability", "withheld", "unsampled", "data_poor", "label", HIGH_IS_GOOD]
_UNWEIGHTED = ["positive", "pearson_p_value"]


def publishable(table: pd.DataFrame) -> pd.DataFrame:
    """The table without the figures that rest on under 25 people, or that would give such figures away."""
    table = pd.DataFrame(table).copy()
    names = [name for name in table.columns if isinstance(name, str)]
    for flag in (name for name in names if name.endswith("_withheld")):
        prefix = flag.removesuffix("withheld")
        own = [name for name in names if name.startswith(prefix) and name.removeprefix(prefix) not in _HARMLESS]
        table[own] = table[own].mask(table[flag].eq(True), axis=0)
    if "n" in names:
        own = [name for name in table.columns if name not in _HARMLESS and not _is_label(table[name])]
        table[own] = table[own].mask(is_withheld(table).eq(True), axis=0)
    elif "withheld" in names:
        table = table[~table.withheld.eq(True)]
    return table


def _is_label(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype | pd.StringDtype)


def beside_withheld_areas(table: pd.DataFrame) -> pd.DataFrame:
    """Figures for everyone, or for groups that add up to everyone, where a weighted survey has a withheld area."""
    return coarsened(table.drop(columns=_UNWEIGHTED, errors="ignore"))
