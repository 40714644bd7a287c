"""Replicate weights that come with a survey, in place of its clusters and strata.

Each column of replicate weights gives the estimate again, as if part of the sample had been left out. The spread of
those estimates, scaled as the method requires, is the sampling variance. A wrong method gives a wrong variance without
any sign, so the weights are checked against what the user says of them.
"""

from fnmatch import fnmatch
from typing import NamedTuple

import numpy as np
import pandas as pd

from prevatlas.data.replicate_weights import ReplicateWeights
from prevatlas.errors import InputError, some
from prevatlas.files.columns import as_number, find_column, source_of


class Replicates(NamedTuple):
    """Checked replicate weights. The variance is Σ scale (θ_r − θ)², or around the replicates' mean if ``centred``."""

    columns: list[str]
    scales: np.ndarray
    df: int
    centred: bool


def read_replicates(
    frame: pd.DataFrame, weight: str | None, given: ReplicateWeights, whole: pd.DataFrame
) -> Replicates:
    """Check the columns, and make them numbers in ``frame``. ``whole`` is the table before any filter."""
    if not weight:
        raise InputError("'replicate_weights' need the full sample's 'weight'.")
    columns = _matching_columns(frame, given.columns, weight)
    values = np.column_stack([as_number(frame, name) for name in columns])
    has_weight = frame[weight].to_numpy() > 0
    is_valid = (values[has_weight] >= 0).all(axis=0)
    if not is_valid.all():
        invalid = np.array(columns)[~is_valid].tolist()
        raise InputError(f"{source_of(frame)}: the replicate weights {some(invalid)} are blank or negative.")
    scales = _scales(given, len(columns))
    frame[columns] = np.nan_to_num(values)
    sample = whole[[weight, *columns]].apply(pd.to_numeric, errors="coerce").dropna().to_numpy(dtype=float)
    sample = sample[sample[:, 0] > 0]
    if len(sample):
        _require_as_described(sample[:, 0], sample[:, 1:], given, source_of(frame), weight)
    return Replicates(columns, scales, given.df or len(columns) - 1, given.centre == "mean")


def _matching_columns(frame: pd.DataFrame, patterns: list[str], weight: str) -> list[str]:
    """List once each column that a name or a pattern stands for."""
    columns = []
    for pattern in patterns:
        matching = [name for name in frame if fnmatch(str(name).lower(), pattern.lower()) and name != weight]
        columns += matching or [find_column(frame, pattern)]
    columns = list(dict.fromkeys(columns))
    if len(columns) < 2 or weight in columns:
        raise InputError(f"'replicate_weights' needs several columns other than the 'weight', not {some(columns)}.")
    return columns


def _scales(given: ReplicateWeights, replicates: int) -> np.ndarray:
    """Give the factor on each replicate's squared deviation."""
    if (given.method == "jkn") != bool(given.scales) or len(given.scales) not in (0, 1, replicates):
        raise InputError(f"'scales' goes with the method jkn, which needs one number or {replicates}.")
    if given.fay and given.method != "brr":
        raise InputError("'fay' goes with the method brr.")
    by_method = {
        "jk1": (replicates - 1) / replicates,
        "jk2": 1.0,
        "jkn": given.scales,
        "brr": 1 / (replicates * (1 - given.fay) ** 2),
    }
    return np.broadcast_to(np.asarray(by_method[given.method], dtype=float), replicates)


def _require_as_described(
    full: np.ndarray, replicates: np.ndarray, given: ReplicateWeights, source: str, weight: str
) -> None:
    """Refuse replicate weights that do not go with the ``full`` weights, or with the method.

    Whole weights average about each person's own weight, and multipliers about 1. Only Fay's have no zeros.
    """
    relative_totals = replicates.sum(axis=0) / full.sum()
    totals_agree = ((relative_totals > 1 / 3) & (relative_totals < 3)).all()
    means = replicates.mean(axis=1)
    are_multipliers = np.abs(means - 1).mean() < 0.5 * np.abs(means - full).mean()
    if are_multipliers or not totals_agree:
        raise InputError(
            f"{source}: the replicate weights do not add up to about the total of '{weight}', person by person. Name"
            " whole weights that belong to it, not multipliers."
        )
    zeros = (replicates == 0).mean()
    if given.method == "brr" and not given.fay and zeros < 0.05:
        least = np.median((replicates / full[:, None]).min(axis=1))
        raise InputError(
            f"{source}: plain brr sets half of the replicate weights to zero, but these go down to {least:.2g} of"
            f" '{weight}'. Give the survey's own 'fay'."
        )
    if given.fay and zeros > 0.25:
        raise InputError(f"{source}: with 'fay' no replicate weight is zero, but {zeros:.0%} of these are. Remove it.")
