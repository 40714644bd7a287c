"""Replicate weights that come with a survey, in place of its clusters and strata."""

from fnmatch import fnmatch
from typing import NamedTuple

import numpy as np
import pandas as pd

from prevatlas.data.replicate_weights import ReplicateWeights
from prevatlas.errors import InputError, some
from prevatlas.files.columns import as_number, find_column, source_of


class Replicates(NamedTuple):
    """The variance is Σ scale (θ_r − θ)², or around the replicates' mean if ``centred``."""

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
    columns = []
    for name in given.columns:
        matching = [c for c in frame if fnmatch(str(c).lower(), name.lower()) and c != weight]
        columns += matching or [find_column(frame, name)]
    columns = list(dict.fromkeys(columns))
    size = len(columns)
    if size < 2 or weight in columns:
        raise InputError(f"'replicate_weights' needs several columns other than the 'weight', not {some(columns)}.")
    values = np.column_stack([as_number(frame, name) for name in columns])
    bad = ~(values[frame[weight].to_numpy() > 0] >= 0).all(axis=0)
    if bad.any():
        raise InputError(
            f"{source_of(frame)}: the replicate weights {some(np.array(columns)[bad].tolist())} are blank or negative."
        )
    if (given.method == "jkn") != bool(given.scales) or len(given.scales) not in (0, 1, size):
        raise InputError(f"'scales' goes with the method jkn, which needs one number or {size}.")
    if given.fay and given.method != "brr":
        raise InputError("'fay' goes with the method brr.")
    frame[columns] = np.nan_to_num(values)
    sample = whole[[weight, *columns]].apply(pd.to_numeric, errors="coerce").dropna().to_numpy(dtype=float)
    sample = sample[sample[:, 0] > 0]
    if len(sample):
        _require_as_described(sample[:, 0], sample[:, 1:], given, source_of(frame), weight)
    scale = {"jk1": (size - 1) / size, "jk2": 1.0, "jkn": given.scales, "brr": 1 / (size * (1 - given.fay) ** 2)}
    scales = np.broadcast_to(np.asarray(scale[given.method], dtype=float), size)
    return Replicates(columns, scales, given.df or size - 1, given.centre == "mean")


def _require_as_described(
    full: np.ndarray, values: np.ndarray, given: ReplicateWeights, source: str, weight: str
) -> None:
    """Whole weights average about each person's own weight, and multipliers about 1. Only Fay's have no zeros."""
    totals = values.sum(axis=0) / full.sum()
    means = values.mean(axis=1)
    are_multipliers = np.abs(means - 1).mean() < 0.5 * np.abs(means - full).mean()
    if are_multipliers or not ((totals > 1 / 3) & (totals < 3)).all():
        raise InputError(
            f"{source}: the replicate weights do not add up to about the total of '{weight}', person by person. Name"
            " whole weights that belong to it, not multipliers."
        )
    zeros = (values == 0).mean()
    if given.method == "brr" and not given.fay and zeros < 0.05:
        least = np.median((values / full[:, None]).min(axis=1))
        raise InputError(
            f"{source}: plain brr sets half of the replicate weights to zero, but these go down to {least:.2g} of"
            f" '{weight}'. Give the survey's own 'fay'."
        )
    if given.fay and zeros > 0.25:
        raise InputError(f"{source}: with 'fay' no replicate weight is zero, but {zeros:.0%} of these are. Remove it.")
