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

    Attributes:
        settings: the options with which it was made.
        warnings: what to know before using it. Each is a ``Note``: text with a ``kind`` and a ``severity``.
        simulated: whether it comes from simulated data.
    """

    settings: Mapping[str, Any]
    warnings: tuple[str, ...] = ()
    simulated: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        """Make each warning a ``Note``, and raise those of failed checks as Python warnings."""
        notes = as_notes(self.warnings, NoteKind.MODEL)
        object.__setattr__(self, "warnings", notes)  # the way to set a field of a frozen dataclass
        warn_of_checks(notes)

    def plot(self, **options: Any) -> "Figure":
        """Draw the result's main figure.

        Args:
            **options: for the figure. Maps take a ``threshold``.

        Returns:
            A Matplotlib figure.
        """
        return import_module("prevatlas.present.plots").plot(self, self.simulated, **options)

    @property
    def _title(self) -> str:
        return type(self).__name__ + (" (SIMULATED DATA)" if self.simulated else "")

    def _shown(self) -> dict[str, Any]:
        """The fields to display, by name."""
        return {each.name: getattr(self, each.name) for each in fields(self) if each.repr and each.name != "warnings"}

    def __repr__(self) -> str:
        """The display as plain text."""
        lines = [self._title]
        for name, value in self._shown().items():
            gap = "\n" if isinstance(value, pd.DataFrame) else " "
            lines.append(f"{name}:{gap}{value}")
        lines += [f"note: {text}" for text in self.warnings]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        html = f"<h4>{self._title}</h4>"
        for text in self.warnings:
            html += f"<p><b>Note:</b> {escape(text)}</p>"
        for name, value in self._shown().items():
            if isinstance(value, pd.DataFrame):
                html += f"<p><b>{name}</b></p>" + value.to_html(max_rows=40, float_format="{:.4g}".format)
            else:
                text = f"{value:.5g}" if isinstance(value, float) else str(value)
                html += f"<div><b>{name}:</b> {escape(text)}</div>"
        return f'<div class="mathjax_ignore">{html}</div>'


def unsound_default(text: str) -> tuple[str]:
    """Warn the caller of a public function that its published default misleads, and return the warning."""
    warnings.warn(text, PublishedDefaultWarning, stacklevel=3)
    return (text,)


def to_figures(value: float, figures: int) -> float:
    """The value rounded to this many significant figures."""
    return float(f"{value:.{figures}g}")


def summarise_draws(draws: np.ndarray, index: Iterable[Any]) -> pd.DataFrame:
    """A table of estimates from draws (draw × quantity): their mean, standard deviation and central 95%."""
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    columns = {"estimate": draws.mean(axis=0), "std_error": draws.std(axis=0, ddof=1), "lower": lower, "upper": upper}
    return pd.DataFrame(columns, index=index)


def wald_table(
    estimate: np.ndarray, std_error: np.ndarray, index: Iterable[Any], df: float | None = None
) -> pd.DataFrame:
    """Estimates with 95% intervals and two-sided p-values: normal, or Student's with ``df``."""
    with np.errstate(divide="ignore", invalid="ignore"):
        z = -np.abs(estimate / std_error)
    margin = std_error * (Z95 if df is None else stdtrit(df, 0.975))
    one_tail = ndtr(z) if df is None else stdtr(df, z)
    columns = {
        "estimate": estimate,
        "std_error": std_error,
        "lower": estimate - margin,
        "upper": estimate + margin,
        "p_value": 2 * one_tail,
    }
    return pd.DataFrame(columns, index=index)
