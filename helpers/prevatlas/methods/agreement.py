"""Holding a map against the direct estimates for the same people. This catches misreads that nobody has foreseen.

A difference counts only if it is both large and beyond chance. Smoothing moves small areas far, but within chance;
a very large sample shows differences that are real but too small to matter.
"""

import numpy as np
import pandas as pd
from scipy.special import betainc, logit

from prevatlas.errors import count, some
from prevatlas.notes import Note, NoteKind, Severity, caution

GROSS_FACTOR = 2.5
"""Odds that are this many times too high or too low, beyond chance, make a map unusable."""
GROSS_ERRORS = 4
NOTABLE_FACTOR = 1.3
NOTABLE_ERRORS = 3
CONFLICT_CHANCE = 0.001
"""An area is in conflict if its odds are off by the gross factor, and chance would do that less often than this."""
MOST_CONFLICTS = 0.2
_FEWEST_CONFLICTS = 3
_MOST_DRAWS = 200
_ADVICE = "Check the units of covariates, and that the grid, the populations and the survey describe the same people."


def compare_with_direct(draws: pd.DataFrame, direct: pd.DataFrame, is_rate: bool = False) -> list[Note]:
    """Compare a map with direct estimates, over all sampled areas together and in each.

    Args:
        draws: the map, draw × area.
        direct: by area, ``estimate`` and ``effective_n``, which may be blank.
        is_rate: whether the estimates are counts per exposure, which may pass 1.
    """
    direct = direct[direct.estimate.notna() & draws.notna().all().reindex(direct.index, fill_value=False)]
    if direct.empty:
        return []
    mapped = draws[direct.index].to_numpy()[:: max(1, len(draws) // _MOST_DRAWS)]
    observed = direct.estimate.to_numpy()
    size = direct.effective_n.fillna(direct.effective_n.median()).fillna(100).to_numpy()
    if is_rate:  # in a unit so small that every rate is a rare event, counts are binomial
        unit = rare_unit(observed)
        mapped, observed, size = mapped / unit, observed / unit, size * unit
    mapped = np.clip(mapped, 1e-9, 1 - 1e-9)
    return [_overall(mapped, observed, size), *_by_area(mapped, observed, size, direct.index)]


def rare_unit(rates: np.ndarray) -> float:
    """What to divide rates by, so that none is above 1 in 100."""
    return 100 * float(np.nanmax(rates)) or 1.0


def _odds_factor(first: np.ndarray | float, second: np.ndarray | float) -> np.ndarray:
    """How many times the larger odds are the smaller."""
    return np.exp(np.abs(logit(first) - logit(second)))


def _severity(factor: float, errors: float) -> Severity:
    if factor > GROSS_FACTOR and errors > GROSS_ERRORS:
        return Severity.FAILURE
    return Severity.CAUTION if factor > NOTABLE_FACTOR and errors > NOTABLE_ERRORS else Severity.INFO


def _overall(mapped: np.ndarray, observed: np.ndarray, size: np.ndarray) -> Note:
    """Both sides weigh each area by its effective sample. Only the sample's error counts: a map that has gone wrong
    by extrapolating has wide intervals, which would excuse it."""
    total = size.sum()
    ours = size @ mapped.mean(axis=0) / total
    theirs = (size @ observed + 0.5) / (total + 1)
    errors = 2 * np.sqrt(total) * abs(np.arcsin(np.sqrt(ours)) - np.arcsin(np.sqrt(theirs)))
    severity = _severity(float(_odds_factor(ours, theirs)), errors)
    text = f"Over the sampled areas together, the map's level is {_times(ours / theirs)} the direct estimates'."
    return Note(f"{text} {_ADVICE}" if severity else text, NoteKind.AGREEMENT, severity)


def _times(ratio: float) -> str:
    """Coarse, since it rests on areas that reports withhold."""
    if 0.95 < ratio < 1.05:
        return "within 5% of"
    return f"{float(f'{ratio:.2g}'):g} times"


def _by_area(mapped: np.ndarray, observed: np.ndarray, size: np.ndarray, names: pd.Index) -> list[Note]:
    cases = np.clip(observed, 0, 1) * size
    at_least = betainc(np.maximum(cases, 1e-9), size - cases + 1, mapped).mean(axis=0)
    at_most = betainc(np.maximum(size - cases, 1e-9), cases + 1, 1 - mapped).mean(axis=0)
    factor = _odds_factor(mapped.mean(axis=0), (cases + 0.5) / (size + 1))
    conflicts = names[(2 * np.minimum(at_least, at_most) < CONFLICT_CHANCE) & (factor > GROSS_FACTOR)]
    if conflicts.empty:
        return [Note("In no area is the map far from the direct estimate, beyond chance.", NoteKind.AGREEMENT)]
    text = (
        f"In {len(conflicts):,} of {count(len(names), 'sampled area')}, the map is far from the direct estimate, beyond"
        f" chance: {some(conflicts, 4)}."
    )
    if len(conflicts) >= _FEWEST_CONFLICTS and len(conflicts) > MOST_CONFLICTS * len(names):
        return [Note(f"{text} {_ADVICE}", NoteKind.AGREEMENT, Severity.FAILURE)]
    return [caution(text, NoteKind.AGREEMENT)]


def compare_with_benchmark(totals: np.ndarray, estimate: float, std_error: float, is_rate: bool) -> list[Note]:
    """A note, if the draws of a map's own total are far from the figure that it is made to add up to."""
    own = totals.mean()
    errors = abs(own - estimate) / np.hypot(std_error, totals.std())
    if errors < 2.5:
        return []
    unit = rare_unit(np.array([own, estimate])) if is_rate else 1
    severity = max(_severity(float(_odds_factor(own / unit, estimate / unit)), errors), Severity.CAUTION)
    text = (
        f"The areas' own total, {own:.1%}, is far from the national figure, {estimate:.1%}. Check that it, the"
        " populations and the survey describe the same people."
    )
    return [Note(text, NoteKind.AGREEMENT, severity)]
