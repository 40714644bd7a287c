"""``AreaEstimates``: what every method that maps ends in, and all that policy asks of a map."""

from dataclasses import dataclass, field, replace
from uuid import UUID

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.special import betaincinv

from prevatlas.data.boundaries import Boundaries, find_neighbours
from prevatlas.data.survey import Survey
from prevatlas.errors import InputError, some
from prevatlas.files.columns import find_column
from prevatlas.files.filters import Filter
from prevatlas.methods import agreement, claims, policy
from prevatlas.methods.change import beside_direct, is_clear
from prevatlas.methods.results import ESTIMATE_COLUMNS, Result, summarise_draws
from prevatlas.notes import NoteKind, Severity, as_notes, scoped

FLAGS = ["unsampled", "data_poor", "withheld"]
FEW_PEOPLE = 50
NOTABLY_UNSAMPLED = 0.05
"""Adjoining unsampled areas that hold more of the people are taken as skipped by the survey, not missed by chance."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class AreaEstimates(Result):
    """Estimates by area, with joint draws, so that ranks and totals keep the areas' dependence.

    Attributes:
        table: by area, ``estimate``, ``std_error``, ``lower`` and ``upper``, and three flags: ``unsampled`` (no data
            of its own), ``data_poor`` (too uncertain to use alone) and ``withheld`` (reports may not show it). A
            model's table also has ``far``: the area is so far from any data that maps leave it grey.
        draws: draw × area.
        whom: the filters that pick the people described.
        settings: the ``estimator``, the ``quantity`` (prevalence or rate), and whether it is ``smoothed``.

    >>> areas = pa.fit_geoadditive(villages, "positive ~ 1").by_area(draws=200)
    >>> bool(areas.exceedance(0.1).max() > 0.9)
    True
    >>> people = pd.Series(50_000, areas.table.index)
    >>> list(areas.aggregate("region", people).table.index)
    ['Central', 'Northern', 'Southern']
    """

    table: pd.DataFrame
    draws: pd.DataFrame = field(repr=False)
    boundaries: Boundaries | None = field(repr=False)
    whom: tuple[Filter, ...] = field(default=(), repr=False)
    fit_mark: UUID | None = field(default=None, repr=False)
    """The same for all the years of one fit, whose draws belong together."""
    direct: pd.DataFrame | None = field(default=None, repr=False)
    """The direct estimates behind one year of an area model."""
    thin: pd.Series | None = field(default=None, repr=False)
    """The areas that are data-poor by the method's own test, however narrow their intervals."""
    sizes: pd.Series | None = field(default=None, repr=False)
    """Numbers in proportion to the areas' people, if the method knows them."""

    @property
    def is_rate(self) -> bool:
        return self.settings["quantity"] == "rate"

    @property
    def sound(self) -> bool:
        """False if the map contradicts its own data so grossly that it must not be used. ``warnings`` says how."""
        return all(note.severity < Severity.FAILURE for note in as_notes(self.warnings, NoteKind.MODEL))

    def held_against(self, direct: pd.DataFrame, scope: str = "") -> "AreaEstimates":
        """These estimates, with notes on how they agree with the ``direct`` ones for the same people.

        Args:
            direct: by area, ``estimate`` and ``effective_n``.
            scope: the survey's date, if the model has several.
        """
        notes = agreement.compare_with_direct(self.draws, direct, self.is_rate)
        return replace(self, warnings=(*self.warnings, *(scoped(scope, notes) if scope else notes)))

    def exceedance(self, threshold: float) -> pd.Series:
        """Each area's probability of being above ``threshold``, a proportion."""
        return self.priorities(threshold).exceedance

    def ranks(self) -> pd.DataFrame:
        """Each area's median rank and its 95% limits; 1 is the highest. Areas with no estimate have none."""
        return policy.ranks(self.draws.dropna(axis=1)).reindex(self.table.index)

    def priorities(self, threshold: float) -> pd.DataFrame:
        """The table with ``exceedance``, ``rank``, ``rank_lower`` and ``rank_upper``."""
        known = self.draws.dropna(axis=1)
        return self.table.join(
            policy.priorities(known.to_numpy(), known.columns, threshold).drop(columns=ESTIMATE_COLUMNS)
        )

    def round_threshold(self) -> float:
        """A round figure near the areas' mean."""
        return policy.round_threshold(self.table.estimate.mean())

    def people(self, populations: pd.Series) -> pd.DataFrame:
        """The number of people affected in each area. ``populations`` is a Series by area."""
        return policy.people_affected(self.draws.to_numpy(), self._aligned(populations))

    def total(self, populations: pd.Series) -> pd.Series:
        """The estimate for all areas together, as a proportion of the ``populations``."""
        return summarise_draws(self.total_draws(populations)[:, None], ["All areas"]).iloc[0]

    def aggregate(self, by: str | pd.Series, populations: pd.Series) -> "AreaEstimates":
        """Estimates for larger areas: those of a column of the map, such as ``region``, or of a Series by area."""
        sizes, polygons = self._aligned(populations), self.boundaries.polygons if self.boundaries else pd.DataFrame()
        groups = (polygons[find_column(polygons, by)] if isinstance(by, str) else by).reindex(self.table.index)
        if groups.isna().any():
            raise InputError(f"{some(groups.index[groups.isna()])} belongs to no larger area. Give each one.")
        self.total_draws(sizes)  # refuses an area with no estimate
        draws = ((self.draws * sizes).T.groupby(groups).sum().T / sizes.groupby(groups).sum()).rename_axis(
            columns="area"
        )
        flags = self.table.filter([*FLAGS, "far"]).groupby(groups).all()
        table = summarise_draws(draws.to_numpy(), draws.columns).join(flags)
        table["data_poor"] = claims.too_uncertain(table, self.is_rate)
        larger = _joined(self.boundaries, groups) if self.boundaries else None
        return replace(self, table=table, draws=draws, boundaries=larger, direct=None, thin=None, sizes=None)

    def benchmark(
        self, estimate: float, std_error: float, populations: pd.Series, whole_map: bool = False
    ) -> "AreaEstimates":
        """Estimates whose total is ``estimate``, with that error. The table keeps the old ones as ``unbenchmarked``.

        Each draw's odds are multiplied by one factor, so areas keep their order. The draw with the kth highest total
        gets the kth highest of the benchmark's values, which moves the draws least.

        Args:
            estimate, std_error: the national figure, as proportions.
            populations: by area.
            whole_map: the figure covers unsampled areas too, as an official one does. A survey's own figure does not
                cover a block of adjoining unsampled areas with over 5% of the people. The other areas then add up to
                it, and the block moves by the same factor.
        """
        ceiling = np.inf if self.is_rate else 1
        if not (0 < estimate < ceiling and 0 <= std_error < min(estimate, ceiling - estimate)):
            raise InputError(
                f"A benchmark of {estimate:g} with an error of {std_error:g} is not possible. Give both as proportions,"
                " such as 0.106 and 0.004."
            )
        sizes = self._aligned(populations)
        left_out = 0.0
        if not whole_map:
            skipped = self._skipped(sizes)
            left_out = float(sizes[skipped].sum() / sizes.sum())
            sizes = sizes.mask(skipped, 0)
        before = self.total_draws(sizes)
        targets = policy.benchmark_values(estimate, std_error, len(before), self.is_rate)
        targets = targets[np.argsort(np.argsort(before))]
        draws = policy.shifted_to(self.draws.to_numpy(), (sizes / sizes.sum()).to_numpy(), targets, self.is_rate)
        table = self.table.assign(**summarise_draws(draws, sizes.index), unbenchmarked=self.table.estimate)
        table["data_poor"] = claims.too_uncertain(table, self.is_rate, self.thin)
        done = {
            "estimate": estimate,
            "std_error": std_error,
            "before": before.mean(),
            "before_error": before.std(),
            "left_out": left_out,
        }
        notes = agreement.compare_with_benchmark(before, estimate, std_error, self.is_rate)
        return replace(
            self,
            table=table,
            draws=pd.DataFrame(draws, columns=self.draws.columns),
            settings={**self.settings, "benchmark": done},
            warnings=(*self.warnings, *notes),
        )

    def _skipped(self, sizes: pd.Series) -> np.ndarray:
        """Which areas lie in a block of unsampled ones that is too populous to have been missed by chance."""
        unsampled = self.table.unsampled.to_numpy()
        shares = np.where(unsampled, sizes / sizes.sum(), 0)
        block = np.arange(len(shares))
        if self.boundaries and shares.sum() > NOTABLY_UNSAMPLED:
            pairs = find_neighbours(self.boundaries)[0]
            first, second = pairs[unsampled[pairs].all(axis=1)].T
            links = coo_array((np.ones(len(first)), (first, second)), shape=(len(shares), len(shares)))
            block = connected_components(links, directed=False)[1]
        return np.bincount(block, shares)[block] > NOTABLY_UNSAMPLED

    def change_since(self, earlier: "AreaEstimates") -> pd.DataFrame:
        """Each area's change from another year of the same fit, with its ``probability_of_decline``.

        ``clear`` marks the areas that reports name as having changed: both surveys sampled them, and their 95%
        interval leaves out zero. The ``direct_*`` columns hold the change in the direct estimates, and ``conflict``
        marks where that is too far from the model's for chance. Aggregated areas have neither.
        """
        if (
            self.fit_mark is None
            or self.fit_mark != earlier.fit_mark
            or not self.table.index.equals(earlier.table.index)
        ):
            raise InputError(
                "A change needs two years of one model, since the draws of separate fits do not belong together. Fit"
                " both surveys in one call of fit_area_model, with 'year'."
            )
        difference = self.draws - earlier.draws
        table = summarise_draws(difference.to_numpy(), self.table.index)
        table["probability_of_decline"] = (difference < 0).mean()
        flags = self.table.filter([*FLAGS, "far"])
        table = table.join(flags | earlier.table[flags.columns])
        table["clear"] = is_clear(table)
        if self.direct is None or earlier.direct is None:
            return table
        return beside_direct(table, earlier.direct, self.direct)

    def to_geodataframe(self) -> gpd.GeoDataFrame:
        """The table with the polygons."""
        if self.boundaries is None:
            raise InputError("These estimates have no map. Use survey.with_areas first.")
        return self.boundaries.polygons.join(self.table)

    def _aligned(self, populations: pd.Series) -> pd.Series:
        given = pd.Series(populations, dtype=float)
        if self.boundaries and not given.index.isin(self.table.index).all():
            given = given.groupby(self.boundaries.match(given.index.to_series(), "The populations", unique=False)).sum()
        if len(lacking := self.table.index[~(given.reindex(self.table.index) >= 0)]):
            raise InputError(f"There is no population for {some(lacking)}. Give a Series indexed by area.")
        return given.reindex(self.table.index)

    def total_draws(self, populations: pd.Series) -> np.ndarray:
        """The draws behind ``total``."""
        sizes = self._aligned(populations)
        if len(unknown := self.table.index[self.table.estimate.isna()]):
            raise InputError(f"There is no estimate for {some(unknown)}, so no total. Use a model that smooths.")
        return self.draws.to_numpy() @ (sizes / sizes.sum()).to_numpy()


def _joined(boundaries: Boundaries, groups: pd.Series) -> Boundaries:
    """One polygon for each group, without the slivers that lie between borders which were simplified one by one."""
    joined = boundaries.polygons[["geometry"]].dissolve(groups).rename_axis("area")
    west, south, east, north = joined.total_bounds
    gap = max(east - west, north - south) / 1000
    widened = shapely.buffer(np.array(joined.geometry), gap, join_style="mitre")
    return Boundaries(joined.set_geometry(list(shapely.buffer(widened, -gap, join_style="mitre")), crs=joined.crs))


def smoothed_areas(
    draws: np.ndarray,
    boundaries: Boundaries,
    flags: dict[str, pd.Series],
    estimator: str,
    quantity: str = "prevalence",
    thin: pd.Series | None = None,
    **more: object,
) -> AreaEstimates:
    """From a model's draws. ``flags`` holds ``unsampled``, ``far`` and any further columns."""
    table = summarise_draws(draws, boundaries.names).assign(**flags)
    table.insert(
        table.columns.get_loc("unsampled") + 1, "data_poor", claims.too_uncertain(table, quantity == "rate", thin)
    )
    return AreaEstimates(
        table=table.assign(withheld=False),
        thin=thin,
        draws=pd.DataFrame(draws, columns=boundaries.names),
        boundaries=boundaries,
        settings={"estimator": estimator, "quantity": quantity, "smoothed": True},
        **more,  # type: ignore[arg-type]
    )


def far_from_data(has_data: pd.Series, neighbours: np.ndarray) -> pd.Series:
    """The areas with no data, whose neighbours have none either. ``neighbours`` holds pairs of positions."""
    own = has_data.to_numpy(dtype=bool)
    first, second = neighbours.T
    near = own.copy()
    near[first[own[second]]] = True
    near[second[own[first]]] = True
    return pd.Series(~near, has_data.index)


def direct_areas(
    table: pd.DataFrame, survey: Survey, estimator: str, replicates: np.ndarray | None = None
) -> AreaEstimates:
    """From design-based estimates. Each area's draws are beta ones at its effective sample size, which stay between
    0 and 1 and vary where nobody is positive. They take their order from the bootstrap's ``replicates``, if any."""
    rng, p, n = np.random.default_rng(0), table.estimate.to_numpy(), table.effective_n.to_numpy()
    order = np.zeros((1000, len(table))) if replicates is None else np.where(np.isfinite(replicates), replicates, p)
    shares = (np.argsort(np.lexsort((rng.random(order.shape), order.round(12)), axis=0), axis=0) + 0.5) / len(order)
    draws = betaincinv(p * n + 0.5 * (p == 0), (1 - p) * n + 0.5 * (p == 1), shares)
    table = table.assign(unsampled=table.n == 0).rename_axis("area")
    thin = (table.n < FEW_PEOPLE) | (table.clusters < 2)
    return AreaEstimates(
        table=table.assign(data_poor=claims.too_uncertain(table, thin=thin)),
        thin=thin,
        draws=pd.DataFrame(draws, columns=table.index.rename("area")),
        boundaries=survey.boundaries if survey.boundaries and table.index.equals(survey.boundaries.names) else None,
        whom=survey.whom,
        simulated=survey.simulated,
        settings={"estimator": estimator, "quantity": "prevalence", "smoothed": False},
    )
