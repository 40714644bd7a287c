"""Checks on a design matrix."""

from collections.abc import Iterable, Sequence

import numpy as np

from prevatlas.errors import InputError, some


def independent_columns(gram: np.ndarray, tolerance: float = 1e-11) -> np.ndarray:
    """Which columns are not combinations of earlier ones, from their cross-products."""
    scale = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
    left = gram / np.outer(scale, scale)
    keep = np.zeros(len(gram), dtype=bool)
    for k in range(len(gram)):
        keep[k] = left[k, k] > tolerance
        if keep[k]:
            left[k:, k:] -= np.outer(left[k:, k], left[k, k:] / left[k, k])
    return keep


def redundancy_note(labels: Iterable[str]) -> str:
    return (
        f"No coefficient is estimated for {some(labels, 8)}: such a group is empty, or other terms mark the same people"
        " and carry its effect."
    )


def require_full_rank(design: np.ndarray, names: Sequence[str], where: str = "") -> None:
    """Refuse collinear terms, naming them."""
    if len(design) <= len(names):
        raise InputError(f"{len(names)} coefficients cannot be estimated from {len(design)} rows{where}. Drop terms.")
    gram = design.T @ design
    keep = independent_columns(gram)
    if not keep.all():
        k = int(np.argmin(keep))
        weights = np.linalg.solve(gram[:k, :k], gram[:k, k]) * np.sqrt(np.diag(gram)[:k])
        partners = [name for name, w in zip(names, np.abs(weights), strict=False) if w > 1e-6 * np.sqrt(gram[k, k])]
        cause = f"collinear with {some(partners)}" if partners else "always zero"
        raise InputError(f"The term '{names[k]}' is {cause}{where}. Remove it, or merge its levels.")
