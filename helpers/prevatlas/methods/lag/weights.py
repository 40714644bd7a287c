"""Inverse-distance weights between people, held as a matrix between locations.

With K the G × G matrix 1/d^α (equation 1), m the locations' sizes and P the membership matrix, the n × n
weights are W = P diag(a) K P', where a = 1/(Km) if rows are normalised and 1 if not. People at one
location have weight zero to each other.

So W is never formed. To apply it, add up the values at each location, multiply by K, scale, and give each person
their location's result.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from prevatlas.data.survey import Survey
from prevatlas.errors import InputError, count, require_choice
from prevatlas.methods.lag.spectrum import Spectrum

MAX_LOCATIONS = 50_000
MAX_DENSE = 5_000
"""Up to here K is stored and can be decomposed; beyond, it is recomputed in blocks for every product."""
_BLOCK_CELLS = 20_000_000
_EARTH_RADIUS_KM = 6371.0088


@dataclass(frozen=True)
class WeightOptions:
    """How distance becomes weight.

    Attributes:
        alpha: the power α in 1/d^α.
        distance: ``euclidean`` (km with a CRS), ``great_circle`` (km) or ``degrees``, which is Euclidean in longitude
            and latitude.
        row_normalise: whether each person's weights add up to 1.
        cutoff: locations further apart than this have weight zero.
    """

    alpha: float = 1.0
    distance: str = "euclidean"
    row_normalise: bool = True
    cutoff: float | None = None

    def __post_init__(self) -> None:
        """Refuse options that are out of range."""
        require_choice("distance", self.distance, ["euclidean", "great_circle", "degrees"])
        cutoff_is_valid = self.cutoff is None or self.cutoff > 0
        if not (0 <= self.alpha <= 20 and cutoff_is_valid):
            raise InputError("'alpha' must lie between 0 and 20, and 'cutoff' must be positive.")


def require_size(locations: int, methods: Collection[str], bootstrap: bool = False) -> None:
    """Refuse the methods that need the whole of K if it is too large, before any time is spent on its products."""
    if locations <= MAX_DENSE:
        return
    if "ml" in methods:
        raise InputError(
            f"Maximum likelihood needs W's eigenvalues, which limits it to {MAX_DENSE:,} locations; "
            f"there are {locations:,}. Use 2sls, or analyse by region."
        )
    if "2sls" in methods and bootstrap:
        raise InputError(f"The 2sls bootstrap is limited to {MAX_DENSE:,} locations; there are {locations:,}.")


class Kernel:
    """K: the weights between the locations that have rows in a survey.

    Attributes:
        options: how distance becomes weight.
        locations: their positions in ``survey.locations``.
        index: each person's position among these locations.
        sizes: the number of people at each.
        size: the number of locations.
        points: the coordinates between which distance is measured.
        matrix: K itself, or None if it is too large to store.
    """

    def __init__(self, survey: Survey, options: WeightOptions) -> None:
        """Find the survey's locations, and store K if it is small enough."""
        self.options = options
        self.locations, self.index, self.sizes = np.unique(
            survey.design.location, return_inverse=True, return_counts=True
        )
        self.size = len(self.locations)
        if not 4 <= self.size <= MAX_LOCATIONS:
            raise InputError(
                f"There are {count(self.size, 'location')}; inverse-distance weights need 4 to {MAX_LOCATIONS:,}."
            )
        units = "km" if options.distance == "euclidean" else "degrees"
        self.points = survey.project(survey.locations[self.locations], units=units)
        if options.distance == "great_circle":  # points on a sphere of radius 1
            east, north = np.radians(self.points.T)
            self.points = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
        self.matrix = self._rows_for(self.points) if self.size <= MAX_DENSE else None

    def _rows_for(self, points: np.ndarray) -> np.ndarray:
        """Compute the rows of K that belong to these points."""
        options = self.options
        distances = cdist(points, self.points)
        if options.distance == "great_circle":  # from the chord to the arc
            distances = 2 * _EARTH_RADIUS_KM * np.arcsin(np.minimum(distances / 2, 1))
        unlinked = distances == 0
        if options.cutoff is not None:
            unlinked |= distances > options.cutoff
        distances[unlinked] = 1  # to avoid dividing by zero

        # The weights overwrite the distances, to save memory.
        if options.alpha == 1:
            weights = np.reciprocal(distances, out=distances)
        else:
            weights = np.power(distances, -options.alpha, out=distances)
        weights[unlinked] = 0
        return weights

    def blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield K some rows at a time, together with which rows they are."""
        if self.matrix is not None:
            yield slice(None), self.matrix
            return
        step = _BLOCK_CELLS // self.size
        for start in range(0, self.size, step):
            rows = slice(start, start + step)
            yield rows, self._rows_for(self.points[rows])

    def times(self, values: np.ndarray) -> np.ndarray:
        """Apply K along the last axis."""
        flat = values.reshape(-1, self.size)
        if self.matrix is not None:
            return (flat @ self.matrix).reshape(values.shape)
        result = np.empty(flat.shape)
        for rows, block in self.blocks():
            result[:, rows] = flat @ block.T
        return result.reshape(values.shape)

    def row_scale(self, sums: np.ndarray) -> np.ndarray:
        """Give the factor a on each row, from the row sums Km. A location with no neighbour keeps its row of zeros."""
        if self.options.row_normalise:
            return 1 / np.where(sums > 0, sums, 1)
        return np.ones_like(sums)


class Weights:
    """W: the weights between people.

    Attributes:
        kernel: the weights between their locations.
        index: each person's location, or None if there is one person at each.
        sizes: m, the number of people at each location.
        n: the number of people.
        sums: Km, the sum of a person's weights at each location, before any normalising.
        scale: a, the factor on each location's row.
        total: S0, the sum of all weights.
    """

    def __init__(self, kernel: Kernel, one_each: bool = False) -> None:
        """Make W for all respondents, or with ``one_each`` for one respondent at each location."""
        self.kernel = kernel
        self.index = None if one_each else kernel.index
        self.sizes = np.ones(kernel.size) if one_each else kernel.sizes.astype(float)
        self.n = int(self.sizes.sum())
        self.sums = kernel.times(self.sizes)
        if not self.sums.any():
            raise InputError("No two locations are within the 'cutoff' of each other. Raise it.")
        self.scale = kernel.row_scale(self.sums)
        self.total = float(self.sizes @ (self.scale * self.sums))

    def gather(self, values: np.ndarray) -> np.ndarray:
        """Add up people's values by location, along the last axis. That is P'."""
        if self.index is None:
            return values
        sums = [np.bincount(self.index, row) for row in values.reshape(-1, self.n)]
        return np.reshape(sums, (*values.shape[:-1], self.kernel.size))

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Give each person their location's value, along the last axis. That is P."""
        return values if self.index is None else values[..., self.index]

    def lag(self, values: np.ndarray) -> np.ndarray:
        """Give the spatial lag of people's values, along the last axis. That is W."""
        return self.spread(self.kernel.times(self.gather(values)) * self.scale)

    def prepare(self, moments: bool, spectrum: bool) -> None:
        """Fill these caches in advance, so that several threads do not each compute them."""
        if moments:
            _ = self.moments
        if spectrum:
            _ = self.spectrum.gram_of_squares
            _ = self.spectrum.grid

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The sums S1 = ½ ΣΣ (w_ij + w_ji)² and S2 = Σ (w_i. + w_.i)², on which the variance of Moran's I rests."""
        m = self.sizes
        a = self.scale
        ma = m * a
        s1 = 0.0
        column_sums = np.empty(len(m))
        for rows, block in self.kernel.blocks():
            column_sums[rows] = block @ ma
            squares = block**2
            s1 += ma[rows] @ (a[rows] * (squares @ m) + squares @ ma)
        s2 = m @ (a * self.sums + column_sums) ** 2
        return s1, float(s2)

    @cached_property
    def spectrum(self) -> Spectrum:
        """W's eigenvalues and eigenvectors, which need K to be stored."""
        require_size(self.kernel.size, ["ml"])
        assert self.kernel.matrix is not None
        return Spectrum(self.kernel.matrix, self.sizes, self.scale)

    @property
    def lag_limit(self) -> float:
        """The ρ at which the model explodes. It is infinite if K is too large to tell."""
        if self.kernel.options.row_normalise:
            return 1.0
        if self.kernel.matrix is None:
            return np.inf
        return self.spectrum.bounds[1]
