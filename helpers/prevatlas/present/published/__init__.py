"""Figures that the three papers print (all CC BY 4.0), to show beside a user's own."""

from pathlib import Path

import pandas as pd


def published(paper: str) -> pd.DataFrame:
    return pd.read_csv(
        Path(__file__).with_name(f"{paper}.csv"), encoding="utf-8", comment="#", keep_default_na=False, na_values=""
    )
