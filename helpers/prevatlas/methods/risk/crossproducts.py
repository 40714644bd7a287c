"""X'VX for one design matrix and thousands of weightings."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

_MOST_PRODUCTS = 20_000_000
_DENSE_ADVANTAGE = 8  # how many multiplications BLAS does in the time of one sparse one


@dataclass(frozen=True)
class CrossProducts:
    """Interactions of categories are mostly zeros, so the products of pairs of columns are stored, as ``products``
    (pair × row), and X'VX is one sparse multiplication. A matrix with few zeros stays dense and stores none."""

    x: np.ndarray | sparse.csr_array
    products: sparse.csr_array | None
    pairs: np.ndarray  # 2 × pair: the columns, the later one first

    @classmethod
    def of(cls, x: np.ndarray) -> "CrossProducts":
        size = ((x != 0).sum(axis=1) ** 2).sum() / 2
        if size > min(_MOST_PRODUCTS, x.size * x.shape[1] / 2 / _DENSE_ADVANTAGE):
            return cls(x, None, np.empty((2, 0), dtype=int))
        blocks = []
        for j, column in enumerate(x.T):
            rows = np.flatnonzero(column).astype(np.int32)
            block = sparse.csr_array(x.T[: j + 1, rows] * column[rows])
            blocks.append(sparse.csr_array((block.data, rows[block.indices], block.indptr), (j + 1, len(x))))
        products = sparse.vstack(blocks, format="csr")
        used = np.diff(products.indptr) > 0
        return cls(sparse.csr_array(x), products[used], np.array(np.tril_indices(x.shape[1]))[:, used])

    def rows(self, keep: np.ndarray) -> "CrossProducts":
        return CrossProducts(self.x[keep], None if self.products is None else self.products[:, keep], self.pairs)

    def columns(self, keep: np.ndarray) -> "CrossProducts":
        both = keep[self.pairs].all(axis=0)
        products = None if self.products is None else self.products[both]
        return CrossProducts(self.x[:, keep], products, (np.cumsum(keep) - 1)[self.pairs[:, both]])

    @cached_property
    def transposed(self) -> np.ndarray | sparse.csr_array:
        return self.x.T if self.products is None else sparse.csr_array(self.x.T)

    @cached_property
    def _cells(self) -> np.ndarray:
        return self.pairs[0] + self.x.shape[1] * self.pairs[1]

    def weighted(self, v: np.ndarray) -> np.ndarray:
        """X'VX in Fortran order. Only its lower triangle is sure to be filled."""
        if self.products is None:
            rooted = self.x * np.sqrt(v)[:, None]
            return (rooted.T @ rooted).T
        result = np.zeros(self.x.shape[1] ** 2)
        result[self._cells] = self.products @ v
        return result.reshape(self.x.shape[1], -1).T
