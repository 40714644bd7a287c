"""Computes X'VX quickly, for one design matrix X and thousands of diagonal weightings V.

Each entry of X'VX is a weighted sum of the products of two columns. Interactions of categories are mostly zeros, and
so are those products. They are therefore stored once in a sparse matrix, and X'VX is one sparse multiplication by the
weights. A matrix with few zeros stays dense, and stores no products.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

_MOST_PRODUCTS = 20_000_000
_DENSE_ADVANTAGE = 8  # how many multiplications BLAS does in the time of one sparse one


@dataclass(frozen=True)
class CrossProducts:
    """A design matrix, with the products of its pairs of columns.

    Attributes:
        x: the design matrix, row × column.
        products: pair × row, for the pairs whose product is not always zero. It is None if ``x`` is dense.
        pairs: 2 × pair: the two columns of each pair, the later one first.
    """

    x: np.ndarray | sparse.csr_array
    products: sparse.csr_array | None
    pairs: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray) -> "CrossProducts":
        """Store a design matrix in the form that will be faster."""
        sparse_cost = (np.count_nonzero(x, axis=1) ** 2).sum() / 2
        dense_cost = x.size * x.shape[1] / 2 / _DENSE_ADVANTAGE
        if sparse_cost > min(_MOST_PRODUCTS, dense_cost):
            return cls(x, None, np.empty((2, 0), dtype=int))

        blocks = []
        for j, column in enumerate(x.T):
            # Multiply this column by itself and by each earlier one, in the rows where it is not zero.
            rows = np.flatnonzero(column).astype(np.int32)
            block = sparse.csr_array(x.T[: j + 1, rows] * column[rows])
            # Put those products back at their places among all rows.
            blocks.append(sparse.csr_array((block.data, rows[block.indices], block.indptr), shape=(j + 1, len(x))))
        products = sparse.vstack(blocks, format="csr")
        pairs = np.array(np.tril_indices(x.shape[1]))
        used = np.diff(products.indptr) > 0
        return cls(sparse.csr_array(x), products[used], pairs[:, used])

    def rows(self, keep: np.ndarray) -> "CrossProducts":
        """Keep the marked rows."""
        products = None if self.products is None else self.products[:, keep]
        return CrossProducts(self.x[keep], products, self.pairs)

    def columns(self, keep: np.ndarray) -> "CrossProducts":
        """Keep the marked columns."""
        both_kept = keep[self.pairs].all(axis=0)
        products = None if self.products is None else self.products[both_kept]
        new_position = np.cumsum(keep) - 1
        return CrossProducts(self.x[:, keep], products, new_position[self.pairs[:, both_kept]])

    @cached_property
    def transposed(self) -> np.ndarray | sparse.csr_array:
        """X', in the form that multiplies a vector fastest."""
        return self.x.T if self.products is None else sparse.csr_array(self.x.T)

    @cached_property
    def _cells(self) -> np.ndarray:
        """Each pair's position in X'VX, when that is laid out column after column."""
        return self.pairs[0] + self.x.shape[1] * self.pairs[1]

    def weighted(self, weights: np.ndarray) -> np.ndarray:
        """Compute X'VX in Fortran order. Only its lower triangle is sure to be filled."""
        if self.products is None:
            scaled = self.x * np.sqrt(weights)[:, None]
            return (scaled.T @ scaled).T
        result = np.zeros(self.x.shape[1] ** 2)
        result[self._cells] = self.products @ weights
        return result.reshape(self.x.shape[1], -1).T
