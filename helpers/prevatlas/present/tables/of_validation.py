"""Tables of the simulation study."""

import numpy as np
import pandas as pd

from prevatlas.errors import count
from prevatlas.present import cells, words
from prevatlas.present.layout import laid_out
from prevatlas.simulation.study import SCENARIOS

_SCORES = {
    "Bias": ("bias", 2),
    "RMSE": ("rmse", 2),
    "Coverage": ("coverage", 1),
    "False positives": ("false_positives", 1),
}
"""Each heading, with its column and decimals."""


def scenarios(summary: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The simulation study's table for each scenario, by its title.

    Args:
        summary: the simulation study's scores.

    Returns:
        The tables.
    """

    def by_quantity(rows: pd.DataFrame) -> pd.DataFrame:
        return rows.iloc[np.argsort(pd.factorize(rows.index.get_level_values("quantity"))[0], kind="stable")]

    tables = {}
    for name, table in summary.groupby(level="scenario", sort=False):
        scenario = SCENARIOS[str(name)]
        columns = {}
        for heading, (score, digits) in _SCORES.items():
            if table[score].notna().any():
                columns[heading] = cells.with_error(score, f"{score}_mc_error", digits, unit=100, blank="")
        if (table.verdict != "").any():
            columns["Target"] = cells.value("verdict", words.capital)
        by_design = "The methods' assumptions fail here by design, so no target applies to their intervals."
        tables[scenario.title] = laid_out(
            table,
            str(name),
            columns,
            pick=by_quantity,
            labels=lambda rows: [(quantity, f"{method} ({role})") for _, quantity, method, role in rows.index],
            caption=f"From {count(table.surveys.min(), 'survey')}.",
            note="" if scenario.fair else by_design,
        )
    return tables
