"""Finds the columns of a design matrix that add nothing to the earlier ones.

The columns are taken in order, and each is regressed out of all later ones. A column of which next to nothing is left
when its turn comes is a combination of earlier columns. Only the cross-products X'X are needed for this.
"""

from collections.abc import Iterable, Sequence
from itertools import compress

import numpy as np

from prevatlas.errors import InputError, some

_LEAST_LEFT = 1e-11
"""The share of a column's sum of squares that must be left for it to count as independent."""
_LEAST_CONTRIBUTION = 1e-6
"""An error names an earlier column if it makes up more than this share of the collinear one."""


def independent_columns(gram: np.ndarray) -> np.ndarray:
    """Mark the columns that are not combinations of earlier ones, given their cross-products."""
    squares = np.diag(gram)
    lengths = np.sqrt(np.where(squares > 0, squares, 1))
    left = gram / np.outer(lengths, lengths)
    keep = np.zeros(len(gram), dtype=bool)
    for k in range(len(gram)):
        if left[k, k] > _LEAST_LEFT:
            keep[k] = True
            left[k:, k:] -= np.outer(left[k:, k], left[k, k:] / left[k, k])
    return keep


def redundancy_note(labels: Iterable[str]) -> str:
    """Write the note that these columns get no coefficient."""
    return (
        f"No coefficient is estimated for {some(labels, 8)}: such a group is empty, or other terms mark the same people"
        " and carry its effect."
    )


def require_full_rank(design: np.ndarray, names: Sequence[str], where: str = "") -> None:
    """Refuse collinear terms, and name them. ``where`` is a phrase that says which rows these are."""
    if len(design) <= len(names):
        raise InputError(f"{len(names)} coefficients cannot be estimated from {len(design)} rows{where}. Drop terms.")
    gram = design.T @ design
    keep = independent_columns(gram)
    if keep.all():
        return

    # Regress the first redundant column on those before it, to see which of them make it up.
    k = int(np.argmin(keep))
    lengths = np.sqrt(np.diag(gram))
    contributions = np.linalg.solve(gram[:k, :k], gram[:k, k]) * lengths[:k]
    partners = list(compress(names, np.abs(contributions) > _LEAST_CONTRIBUTION * lengths[k]))
    cause = f"collinear with {some(partners)}" if partners else "always zero"
    raise InputError(f"The term '{names[k]}' is {cause}{where}. Remove it, or merge its levels.")
