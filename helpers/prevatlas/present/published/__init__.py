"""Figures that the three papers print (all CC BY 4.0), to show beside a user's own."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from prevatlas.present.words import NONE, capital, number


def published(paper: str) -> pd.DataFrame:
    return pd.read_csv(
        Path(__file__).with_name(f"{paper}.csv"), encoding="utf-8", comment="#", keep_default_na=False, na_values=""
    )


def term_key(term: str) -> str:
    """A coefficient's name, whatever its letter case and the order of its factors."""
    return ":".join(sorted(term.casefold().split(":")))


def term_label(term: str) -> str:
    """A readable name for a published term that this run's model lacks."""
    return " × ".join(capital(part.replace("[T.", ": ").rstrip("]").replace("_", " ")) for part in term.split(":"))


def beside(paper: pd.DataFrame, column: str, ours: pd.DataFrame, error: str, labels: Mapping[str, str]) -> pd.DataFrame:
    """Published coefficients with their errors, and ours for the same terms."""
    own = {term_key(str(term)): term for term in ours.index[~ours.withheld]}
    rows = {}
    for row in paper.dropna(subset=column).to_dict("records"):
        term = own.get(term_key(row["term"]))
        name = labels[term] if term else term_label(row["term"])
        here = f"{number(ours.estimate[term], 3)} ({number(ours[error][term], 3)})" if term else NONE
        rows[name] = [f"{number(row[column], 3)} ({number(row[column + '_se'], 3)})", here]
    return pd.DataFrame.from_dict(rows, "index", columns=["Paper", "Here"]).rename_axis("Term")
