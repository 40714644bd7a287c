"""What every result shares: settings, warnings, a notebook display, and tables of estimates."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from html import escape
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr, stdtrit

from prevatlas.data.rates import Z95
from prevatlas.errors import PublishedDefaultWarning
from prevatlas.notes import NoteKind, as_notes, warn_of_checks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ESTIMATE_COLUMNS = ["estimate", "std_error", "lower", "upper"]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    """A fitted result. Fields declared with ``repr=False`` stay out of its display.

    Each of its ``warnings`` is a ``Note``: text with a ``kind`` and a ``severity``.
    """

    settings: Mapping[str, Any]
    warnings: tuple[str, ...] = ()
    simulated: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        notes = as_notes(self.warnings, NoteKind.MODEL)
        object.__setattr__(self, "warnings", notes)
        warn_of_checks(notes)

    def plot(self, **options: Any) -> "Figure":
        """The result's main figure. Maps take a ``threshold``."""
        return import_module("prevatlas.present.plots").plot(self, self.simulated, **options)

    @property
    def _title(self) -> str:
        return type(self).__name__ + (" (SIMULATED DATA)" if self.simulated else "")

    def _shown(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.repr and f.name != "warnings"}

    def __repr__(self) -> str:
        lines = [
            f"{name}:\n{v}" if isinstance(v, pd.DataFrame) else f"{name}: {v}" for name, v in self._shown().items()
        ]
        return "\n".join([self._title, *lines, *(f"note: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        parts = [
            f"<h4>{self._title}</h4>",
            *(f"<p><b>Note:</b> {escape(w)}</p>" for w in self.warnings),
        ]
        for name, value in self._shown().items():
            if isinstance(value, pd.DataFrame):
                parts.append(f"<p><b>{name}</b></p>" + value.to_html(max_rows=40, float_format="{:.4g}".format))
            else:
                parts.append(
                    f"<div><b>{name}:</b> {escape(f'{value:.5g}' if isinstance(value, float) else str(value))}</div>"
                )
        return f'<div class="mathjax_ignore">{"".join(parts)}</div>'


def unsound_default(text: str) -> tuple[str]:
    """Warn the caller of a public function that its published default misleads, and return the warning."""
    warnings.warn(text, PublishedDefaultWarning, stacklevel=3)
    return (text,)


def summarise_draws(draws: np.ndarray, index: Iterable[Any]) -> pd.DataFrame:
    """Mean, standard deviation and central 95% of draws × quantities."""
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    columns = [draws.mean(axis=0), draws.std(axis=0, ddof=1), lower, upper]
    return pd.DataFrame(dict(zip(ESTIMATE_COLUMNS, columns, strict=True)), index=index)


def wald_table(
    estimate: np.ndarray, std_error: np.ndarray, index: Iterable[Any], df: float | None = None
) -> pd.DataFrame:
    """Estimates with 95% intervals and two-sided p-values: normal, or Student's with ``df``."""
    half = std_error * (Z95 if df is None else stdtrit(df, 0.975))
    with np.errstate(divide="ignore", invalid="ignore"):
        z = -np.abs(estimate / std_error)
    table = dict(zip(ESTIMATE_COLUMNS, [estimate, std_error, estimate - half, estimate + half], strict=True))
    return pd.DataFrame(table | {"p_value": 2 * (ndtr(z) if df is None else stdtr(df, z))}, index=index)
