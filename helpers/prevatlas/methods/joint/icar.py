"""The intrinsic conditional autoregressive (ICAR) prior on a neighbour graph (equation 4)."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from prevatlas.errors import some


class Icar:
    """An ICAR field of unit precision.

    Each connected component sums to zero, and an island has an independent standard normal effect.
    The covariance is ``basis @ diag(variances) @ basis.T``. If ``scaled``, each component's variances have a
    geometric mean of 1, so that a prior means the same on every map.
    """

    def __init__(self, size: int, pairs: np.ndarray, scaled: bool = False) -> None:
        edges = sparse.coo_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), shape=(size, size))
        self.size = size
        self.adjacency = (edges + edges.T).tocsr()
        self.degree = self.adjacency.sum(axis=1)
        self.islands = self.degree == 0
        labels = connected_components(self.adjacency, directed=False)[1]
        self.components = [np.flatnonzero(labels == k) for k in np.unique(labels[~self.islands])]
        self.precision = np.diag(self.degree + self.islands) - self.adjacency.toarray()
        for members in self.components if scaled else ():
            block, constant = np.ix_(members, members), 1 / len(members)
            variances = np.diag(np.linalg.inv(self.precision[block] + constant)) - constant
            self.precision[block] *= np.exp(np.log(variances).mean())
        eigenvalues, self.basis = np.linalg.eigh(self.precision)
        self.variances = np.zeros(size)
        null = len(self.components)
        self.variances[null:] = 1 / eigenvalues[null:]
        self.covariance = (self.basis * self.variances) @ self.basis.T
        # The symmetric root is unique, so draws do not depend on which eigenvectors LAPACK picks.
        self.root = (self.basis * np.sqrt(self.variances)) @ self.basis.T

    @cached_property
    def narrow_order(self) -> np.ndarray:
        """An order of the areas that keeps neighbours close, since a banded factor costs the gap squared.

        Cuthill–McKee's order is improved by moving each area to the middle of its outermost neighbours.
        """
        rows, columns = (self.adjacency + sparse.eye_array(self.size)).nonzero()
        starts = np.searchsorted(rows, np.arange(self.size))
        position = np.argsort(reverse_cuthill_mckee(self.adjacency, symmetric_mode=True))
        best, narrowest = position, self.size
        for _ in range(300):
            around = position[columns]
            if (gap := (position[rows] - around).max()) < narrowest:
                best, narrowest = position, gap
            middle = np.minimum.reduceat(around, starts) + np.maximum.reduceat(around, starts) + position
            position = np.argsort(np.argsort(middle, kind="stable"))
        return np.argsort(best)

    def notes(self, names: pd.Index) -> list[str]:
        notes = []
        if self.islands.any():
            notes.append(f"No neighbours for {some(names[self.islands])}: given an independent effect.")
        if len(self.components) > 1:
            notes.append(
                f"The map has {len(self.components)} separate groups of areas; each is smoothed within itself."
            )
        return notes
