"""The intrinsic conditional autoregressive (ICAR) prior on a neighbour graph (Manda et al. 2015, equation 4).

Each area's effect is normal around the average of its neighbours', and the more neighbours it has, the closer it
stays. That says nothing of the overall level, so the effects of each connected group of areas are made to sum to zero.
An island has no neighbours, and gets an independent standard normal effect.
"""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from prevatlas.errors import some

_REORDERINGS = 300


class Icar:
    """An ICAR field of unit precision.

    Attributes:
        components: the positions of the areas in each connected group. Islands are in none.
        basis: the eigenvectors of the covariance, which is ``basis @ diag(variances) @ basis.T``.
        variances: its eigenvalues.
        root: its symmetric square root. That is unique, so draws do not depend on which eigenvectors LAPACK picks.
    """

    def __init__(self, size: int, pairs: np.ndarray, scaled: bool = False) -> None:
        """Build the field's precision and covariance.

        Args:
            size: the number of areas.
            pairs: the positions of each two neighbours, one pair to a row.
            scaled: give each connected group's variances a geometric mean of 1, so that a prior means the same on
                every map.
        """
        self.size = size
        edges = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(size, size))
        self.adjacency = (edges + edges.T).tocsr()
        neighbour_counts = self.adjacency.sum(axis=1)
        self.islands = neighbour_counts == 0
        _, labels = connected_components(self.adjacency, directed=False)
        self.components = [np.flatnonzero(labels == label) for label in np.unique(labels[~self.islands])]
        self.precision = np.diag(neighbour_counts + self.islands) - self.adjacency.toarray()
        if scaled:
            for members in self.components:
                block = np.ix_(members, members)
                self.precision[block] *= _typical_variance(self.precision[block])

        eigenvalues, self.basis = np.linalg.eigh(self.precision)
        levels = len(self.components)  # the first eigenvectors are the groups' levels, which are held at zero
        self.variances = np.zeros(size)
        self.variances[levels:] = 1 / eigenvalues[levels:]
        self.covariance = (self.basis * self.variances) @ self.basis.T
        self.root = (self.basis * np.sqrt(self.variances)) @ self.basis.T

    @cached_property
    def narrow_order(self) -> np.ndarray:
        """An order of the areas that keeps neighbours close together.

        The cost of a banded factorisation grows with the square of the widest gap between two neighbours. Cuthill and
        McKee's order is improved by moving each area, again and again, to the middle of its outermost neighbours.
        """
        areas, neighbours = (self.adjacency + sparse.eye_array(self.size)).nonzero()
        starts = np.searchsorted(areas, np.arange(self.size))  # where each area's list of neighbours begins
        position = np.argsort(reverse_cuthill_mckee(self.adjacency, symmetric_mode=True))
        best = position
        narrowest = self.size
        for _ in range(_REORDERINGS):
            around = position[neighbours]
            gap = (position[areas] - around).max()
            if gap < narrowest:
                best = position
                narrowest = gap
            middle = np.minimum.reduceat(around, starts) + np.maximum.reduceat(around, starts) + position
            position = np.argsort(np.argsort(middle, kind="stable"))
        return np.argsort(best)

    def notes(self, names: pd.Index) -> list[str]:
        """Tell the reader of any islands and separate groups of areas."""
        notes = []
        if self.islands.any():
            notes.append(f"No neighbours for {some(names[self.islands])}: given an independent effect.")
        if len(self.components) > 1:
            notes.append(
                f"The map has {len(self.components)} separate groups of areas; each is smoothed within itself."
            )
        return notes


def _typical_variance(precision: np.ndarray) -> float:
    """Give the geometric mean of the variances in one connected group, whose effects sum to zero."""
    constant = 1 / len(precision)  # makes the precision invertible, and is taken off again
    variances = np.diag(np.linalg.inv(precision + constant)) - constant
    return np.exp(np.log(variances).mean())
