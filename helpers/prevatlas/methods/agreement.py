"""Checking a map against the direct estimates for the same people. This catches misreads that nobody has foreseen.

A difference counts only if it is both large and beyond chance. Smoothing moves small areas far, but within chance;
a very large sample shows differences that are real but too small to matter.
"""

import numpy as np
import pandas as pd
from scipy.special import betainc, logit

from prevatlas.errors import count, some
from prevatlas.methods.results import to_figures
from prevatlas.notes import Note, NoteKind, Severity, caution

GROSS_FACTOR = 2.5
"""Odds that are this many times too high or too low, beyond chance, make a map unusable."""
GROSS_ERRORS = 4
"""How many standard errors count as beyond chance for that."""
NOTABLE_FACTOR = 1.3
"""A smaller difference, which earns a caution if it is over ``NOTABLE_ERRORS`` standard errors."""
NOTABLE_ERRORS = 3
CONFLICT_CHANCE = 0.001
"""An area is in conflict if its odds are off by the gross factor, and chance would do that less often than this."""
MOST_CONFLICTS = 0.2
"""A map is unusable if more than this share of its areas are in conflict, and at least ``_FEWEST_CONFLICTS``."""
_FEWEST_CONFLICTS = 3
_BENCHMARK_ERRORS = 2.5
"""A map's total is far from a benchmark if they are this many standard errors apart."""
_ASSUMED_SAMPLE = 100
"""The effective sample size of each area, if none is known."""
_MOST_DRAWS = 200
_ADVICE = "Check the units of covariates, and that the grid, the populations and the survey describe the same people."


def compare_with_direct(draws: pd.DataFrame, direct: pd.DataFrame, is_rate: bool = False) -> list[Note]:
    """Compare a map with direct estimates, over all sampled areas together and in each.

    Args:
        draws: the map, draw × area.
        direct: by area, ``estimate`` and ``effective_n``, which may be blank.
        is_rate: whether the estimates are counts per exposure, which may pass 1.
    """
    direct = direct[direct.estimate.notna() & direct.index.isin(draws.dropna(axis=1).columns)]
    if direct.empty:
        return []
    stride = max(1, len(draws) // _MOST_DRAWS)
    mapped = draws[direct.index].to_numpy()[::stride]
    observed = direct.estimate.to_numpy()
    size = direct.effective_n.fillna(direct.effective_n.median()).fillna(_ASSUMED_SAMPLE).to_numpy()
    if is_rate:  # in a unit so small that every rate is a rare event, counts are binomial
        unit = rare_unit(observed)
        mapped = mapped / unit
        observed = observed / unit
        size = size * unit
    mapped = np.clip(mapped, 1e-9, 1 - 1e-9)
    return [_overall(mapped, observed, size), _by_area(mapped, observed, size, direct.index)]


def rare_unit(rates: np.ndarray) -> float:
    """What to divide rates by, so that none is above 1 in 100."""
    return 100 * float(np.nanmax(rates)) or 1.0


def _odds_factor(first: np.ndarray | float, second: np.ndarray | float) -> np.ndarray:
    """How many times the larger odds are the smaller."""
    return np.exp(np.abs(logit(first) - logit(second)))


def _severity(first: float, second: float, errors: float) -> Severity:
    """How serious it is that two shares, which should agree, are this many standard ``errors`` apart."""
    factor = _odds_factor(first, second)
    if factor > GROSS_FACTOR and errors > GROSS_ERRORS:
        return Severity.FAILURE
    if factor > NOTABLE_FACTOR and errors > NOTABLE_ERRORS:
        return Severity.CAUTION
    return Severity.INFO


def _overall(mapped: np.ndarray, observed: np.ndarray, size: np.ndarray) -> Note:
    """A note on the map's level over all sampled areas together.

    Both sides weigh each area by its effective sample. Only the sample's error counts: a map that has gone wrong
    by extrapolating has wide intervals, which would excuse it.
    """
    total = size.sum()
    on_map = size @ mapped.mean(axis=0) / total
    in_sample = (size @ observed + 0.5) / (total + 1)
    # On the arcsine scale, any share of n people has a standard error of 1 / (2 √n).
    gap = abs(np.arcsin(np.sqrt(on_map)) - np.arcsin(np.sqrt(in_sample)))
    severity = _severity(on_map, in_sample, errors=2 * np.sqrt(total) * gap)
    text = f"Over the sampled areas together, the map's level is {_times(on_map / in_sample)} the direct estimates'."
    return Note(f"{text} {_ADVICE}" if severity else text, NoteKind.AGREEMENT, severity)


def _times(ratio: float) -> str:
    """A ratio in words. It is coarse, since it rests on areas that reports withhold."""
    if 0.95 < ratio < 1.05:
        return "within 5% of"
    return f"{to_figures(ratio, 2):g} times"


def _by_area(mapped: np.ndarray, observed: np.ndarray, size: np.ndarray, names: pd.Index) -> Note:
    """A note on the areas where the map conflicts with the direct estimate."""
    cases = np.clip(observed, 0, 1) * size
    # The binomial chances of at least and at most so many cases, averaged over the map's draws.
    at_least = betainc(np.maximum(cases, 1e-9), size - cases + 1, mapped).mean(axis=0)
    at_most = betainc(np.maximum(size - cases, 1e-9), cases + 1, 1 - mapped).mean(axis=0)
    factor = _odds_factor(mapped.mean(axis=0), (cases + 0.5) / (size + 1))
    chance = 2 * np.minimum(at_least, at_most)
    conflicts = names[(chance < CONFLICT_CHANCE) & (factor > GROSS_FACTOR)]
    if conflicts.empty:
        return Note("In no area is the map far from the direct estimate, beyond chance.", NoteKind.AGREEMENT)
    text = (
        f"In {len(conflicts):,} of {count(len(names), 'sampled area')}, the map is far from the direct estimate, beyond"
        f" chance: {some(conflicts, 4)}."
    )
    if len(conflicts) >= _FEWEST_CONFLICTS and len(conflicts) > MOST_CONFLICTS * len(names):
        return Note(f"{text} {_ADVICE}", NoteKind.AGREEMENT, Severity.FAILURE)
    return caution(text, NoteKind.AGREEMENT)


def compare_with_benchmark(totals: np.ndarray, estimate: float, std_error: float, is_rate: bool) -> list[Note]:
    """A note, if the draws of a map's own total are far from the figure that it is made to add up to."""
    own = totals.mean()
    errors = abs(own - estimate) / np.hypot(std_error, totals.std())
    if errors < _BENCHMARK_ERRORS:
        return []
    unit = rare_unit(np.array([own, estimate])) if is_rate else 1
    severity = max(_severity(own / unit, estimate / unit, errors), Severity.CAUTION)
    text = (
        f"The areas' own total, {own:.1%}, is far from the national figure, {estimate:.1%}. Check that it, the"
        " populations and the survey describe the same people."
    )
    return [Note(text, NoteKind.AGREEMENT, severity)]
