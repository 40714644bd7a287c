"""Inverse-distance weights between people, held as a matrix between locations.

With K the G × G matrix 1/d^α (equation 1), m the locations' sizes and P the membership matrix, the n × n
weights are W = P diag(a) K P', where a = 1/(Km) if rows are normalised and 1 if not. People at one
location have weight zero to each other.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigh
from scipy.spatial.distance import cdist

from prevatlas.data.survey import Survey
from prevatlas.errors import InputError, count, require_choice

MAX_LOCATIONS = 50_000
MAX_DENSE = 5_000
"""Up to here K is stored and can be decomposed; beyond, it is recomputed in blocks for every product."""
_BLOCK_CELLS = 20_000_000
_EARTH_KM = 6371.0088


@dataclass(frozen=True)
class WeightOptions:
    """``distance`` is ``euclidean`` (km with a CRS), ``great_circle`` (km) or ``degrees``: Euclidean in
    longitude and latitude. Locations further apart than ``cutoff`` have weight zero."""

    alpha: float = 1.0
    distance: str = "euclidean"
    row_normalise: bool = True
    cutoff: float | None = None

    def __post_init__(self) -> None:
        require_choice("distance", self.distance, ["euclidean", "great_circle", "degrees"])
        if not 0 <= self.alpha <= 20 or (self.cutoff is not None and not self.cutoff > 0):
            raise InputError("'alpha' must lie between 0 and 20, and 'cutoff' must be positive.")


def require_size(locations: int, methods: Collection[str], bootstrap: bool = False) -> None:
    """Refuse what needs the whole of K, before any time is spent on its products."""
    if locations > MAX_DENSE and "ml" in methods:
        raise InputError(
            f"Maximum likelihood needs W's eigenvalues, which limits it to {MAX_DENSE:,} locations; "
            f"there are {locations:,}. Use 2sls, or analyse by region."
        )
    if locations > MAX_DENSE and "2sls" in methods and bootstrap:
        raise InputError(f"The 2sls bootstrap is limited to {MAX_DENSE:,} locations; there are {locations:,}.")


class Kernel:
    """K, for the locations that have rows in a survey."""

    def __init__(self, survey: Survey, options: WeightOptions) -> None:
        self.options = options
        self.locations, self.index, self.sizes = np.unique(
            survey.design.location, return_inverse=True, return_counts=True
        )
        self.size = len(self.locations)
        if not 4 <= self.size <= MAX_LOCATIONS:
            raise InputError(
                f"There are {count(self.size, 'location')}; inverse-distance weights need 4 to {MAX_LOCATIONS:,}."
            )
        self.points = survey.project(
            survey.locations[self.locations], units="km" if options.distance == "euclidean" else "degrees"
        )
        if options.distance == "great_circle":
            east, north = np.radians(self.points.T)
            self.points = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
        self.matrix = self._from_distance(cdist(self.points, self.points)) if self.size <= MAX_DENSE else None

    def _from_distance(self, d: np.ndarray) -> np.ndarray:
        if self.options.distance == "great_circle":
            d = 2 * _EARTH_KM * np.arcsin(np.minimum(d / 2, 1))
        unlinked = d == 0 if self.options.cutoff is None else (d == 0) | (d > self.options.cutoff)
        d[unlinked] = 1
        k = np.reciprocal(d, out=d) if self.options.alpha == 1 else np.power(d, -self.options.alpha, out=d)
        k[unlinked] = 0
        return k

    def blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """K, some rows at a time."""
        if self.matrix is not None:
            yield slice(None), self.matrix
            return
        step = _BLOCK_CELLS // self.size
        for start in range(0, self.size, step):
            yield slice(start, start + step), self._from_distance(cdist(self.points[start : start + step], self.points))

    def times(self, values: np.ndarray) -> np.ndarray:
        """K applied along the last axis."""
        flat = values.reshape(-1, self.size)
        if self.matrix is not None:
            return (flat @ self.matrix).reshape(values.shape)
        result = np.empty(flat.shape)
        for rows, block in self.blocks():
            result[:, rows] = flat @ block.T
        return result.reshape(values.shape)

    def row_scale(self, sums: np.ndarray) -> np.ndarray:
        """a, from the row sums Km. A location with no neighbour keeps its row of zeros."""
        return 1 / np.where(sums > 0, sums, 1) if self.options.row_normalise else np.ones_like(sums)


class Weights:
    """W for all respondents, or for one respondent at each location."""

    def __init__(self, kernel: Kernel, one_each: bool = False) -> None:
        self.kernel, self.index = kernel, None if one_each else kernel.index
        self.sizes = np.ones(kernel.size) if one_each else kernel.sizes.astype(float)
        self.n = int(self.sizes.sum())
        self.sums = kernel.times(self.sizes)
        if not self.sums.any():
            raise InputError("No two locations are within the 'cutoff' of each other. Raise it.")
        self.scale = kernel.row_scale(self.sums)
        self.total = float(self.sizes @ (self.scale * self.sums))  # S0

    def gather(self, values: np.ndarray) -> np.ndarray:
        """P' along the last axis: sums by location."""
        if self.index is None:
            return values
        rows = [np.bincount(self.index, row, self.kernel.size) for row in values.reshape(-1, self.n)]
        return np.reshape(rows, (*values.shape[:-1], self.kernel.size))

    def spread(self, values: np.ndarray) -> np.ndarray:
        """P along the last axis: each person takes their location's value."""
        return values if self.index is None else values[..., self.index]

    def lag(self, values: np.ndarray) -> np.ndarray:
        """W along the last axis."""
        return self.spread(self.kernel.times(self.gather(values)) * self.scale)

    def prepare(self, moments: bool, spectrum: bool) -> None:
        """Compute what is cached now, before several threads would each do so."""
        _ = moments and self.moments, spectrum and (self.spectrum.gram_of_squares, self.spectrum.grid)

    @cached_property
    def moments(self) -> tuple[float, float]:
        """S1 = ½ ΣΣ (w_ij + w_ji)² and S2 = Σ (w_i. + w_.i)²."""
        m, a = self.sizes, self.scale
        s1, columns = 0.0, np.empty(len(m))
        for rows, block in self.kernel.blocks():
            columns[rows] = block @ (m * a)
            squares = block**2
            s1 += (m * a)[rows] @ (a[rows] * (squares @ m) + squares @ (m * a))
        return s1, float(m @ (a * self.sums + columns) ** 2)

    @cached_property
    def spectrum(self) -> "Spectrum":
        require_size(self.kernel.size, ["ml"])
        assert self.kernel.matrix is not None
        return Spectrum(self.kernel.matrix, self.sizes, self.scale)


class Spectrum:
    """W's non-zero eigenvalues λ are those of the symmetric D K D = V Λ V', with D = diag(√(m a)).

    The multiplier W (I − ρW)⁻¹ is then P B P', with B = M⁻¹ D V diag(λ / (1 − ρλ)) V' D⁻¹.
    """

    def __init__(self, kernel: np.ndarray, sizes: np.ndarray, scale: np.ndarray) -> None:
        self.sizes, self.scale, self.root = sizes, scale, np.sqrt(sizes * scale)
        self.values, self.vectors = eigh(kernel * np.outer(self.root, self.root), overwrite_a=True, driver="evd")
        self.bounds = 1 / self.values[0], 1 / self.values[-1]

    @cached_property
    def grid(self) -> tuple[np.ndarray, np.ndarray]:
        """Values of ρ across its range, closer together at the ends, and log|I − ρW| at each."""
        shares = (1 - np.cos(np.linspace(0, np.pi, 200))) / 2
        rho = (1 - 1e-9) * np.concatenate([self.bounds[0] * shares[:0:-1], self.bounds[1] * shares])
        return rho, np.log1p(-rho[:, None] * self.values).sum(axis=1)

    def gains(self, rho: np.ndarray) -> np.ndarray:
        """The multiplier's eigenvalues: batch × location."""
        return self.values / (1 - rho[:, None] * self.values)

    def multiply(self, gains: np.ndarray, sums: np.ndarray) -> np.ndarray:
        """B applied to sums by location."""
        return (((sums / self.root) @ self.vectors) * gains) @ self.vectors.T * (self.root / self.sizes)

    def multiplier(self, gains: np.ndarray) -> np.ndarray:
        """B itself, for one value of ρ."""
        return (self.vectors * gains * (self.root / self.sizes)[:, None]) @ (self.vectors.T / self.root)

    @cached_property
    def gram_of_squares(self) -> np.ndarray:
        """T, such that the multiplier's sum of squares is gains' T gains."""
        up, down = (self.vectors * (self.scale**power)[:, None] for power in (0.5, -0.5))
        return (up.T @ up) * (down.T @ down)
