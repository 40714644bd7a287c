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


def read_replicates(frame: pd.DataFrame, weight: str | None, given: ReplicateWeights) -> Replicates:
    """Check the columns, and make them numbers in ``frame``."""
    if not weight:
        raise InputError("'replicate_weights' need the full sample's 'weight'.")
    columns = []
    for name in given.columns:
        matching = [c for c in frame if fnmatch(str(c).lower(), name.lower()) and c != weight]
        columns += matching or [find_column(frame, name)]
    size = len(columns := list(dict.fromkeys(columns)))
    if size < 2 or weight in columns:
        raise InputError(f"'replicate_weights' needs several columns other than the 'weight', not {some(columns)}.")
    values, full = np.column_stack([as_number(frame, name) for name in columns]), frame[weight].fillna(0).to_numpy()
    if (bad := ~(values[full > 0] >= 0).all(axis=0)).any():
        raise InputError(
            f"{source_of(frame)}: the replicate weights {some(np.array(columns)[bad].tolist())} are blank or negative."
        )
    if not (np.abs(np.log(np.nansum(values[full > 0], axis=0) / full.sum() + 1e-300)) < np.log(3)).all():
        raise InputError(
            f"{source_of(frame)}: the replicate weights do not add up to about the total of '{weight}'. Name whole"
            " weights that belong to it, not multipliers."
        )
    if (given.method == "jkn") != bool(given.scales) or len(given.scales) not in (0, 1, size):
        raise InputError(f"'scales' goes with the method jkn, which needs one number or {size}.")
    if given.fay and given.method != "brr":
        raise InputError("'fay' goes with the method brr.")
    frame[columns] = np.nan_to_num(values)
    scale = {"jk1": (size - 1) / size, "jk2": 1.0, "jkn": given.scales, "brr": 1 / (size * (1 - given.fay) ** 2)}
    scales = np.broadcast_to(np.asarray(scale[given.method], dtype=float), size)
    return Replicates(columns, scales, given.df or size - 1, given.centre == "mean")
