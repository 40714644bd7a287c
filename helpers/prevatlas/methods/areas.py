"""``AreaEstimates``: what every method that maps ends in, and all that policy asks of a map.

The class checks its inputs and keeps each area's flags. The sums over draws are in ``policy.py``.
"""

from dataclasses import dataclass, field, replace
from typing import Any
from uuid import UUID

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.special import betaincinv

from prevatlas.data.boundaries import Boundaries, find_neighbours
from prevatlas.data.subject import HIGH_IS_GOOD, Better
from prevatlas.data.survey import Survey
from prevatlas.errors import InputError, require_choice, some
from prevatlas.files.columns import find_column
from prevatlas.files.filters import Filter
from prevatlas.methods import agreement, claims, policy
from prevatlas.methods.change import beside_direct, is_clear
from prevatlas.methods.direct import BRACKET_BELOW, is_withheld
from prevatlas.methods.disclosure import withheld_groups
from prevatlas.methods.results import ESTIMATE_COLUMNS, Result, summarise_draws
from prevatlas.notes import NoteKind, Severity, as_notes, scoped

FLAGS = ["unsampled", "data_poor", "withheld"]
NOTABLY_UNSAMPLED = 0.05
"""Adjoining unsampled areas that hold more of the people are taken as skipped by the survey, not missed by chance."""
_DIRECT_DRAWS = 1000


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class AreaEstimates(Result):
    """Estimates by area, with joint draws, so that ranks and totals keep the areas' dependence.

    Attributes:
        settings: the ``estimator``, the ``quantity`` (prevalence or rate), and whether it is ``smoothed``.
        warnings: what to know before using the estimates, such as how they agree with the direct ones.
        simulated: whether they come from simulated data.
        table: by area, ``estimate``, ``std_error``, ``lower`` and ``upper``, and three flags: ``unsampled`` (no data
            of its own), ``data_poor`` (too uncertain to use alone) and ``withheld`` (reports may not show it). A
            model's table also has ``far``: the area is so far from any data that maps leave it grey. A table of direct
            estimates has the ``n`` people and the ``clusters`` that each rests on. Where higher is better, the
            column ``high_is_good`` says so.
        draws: draw × area. Each row is one plausible map.
        boundaries: the map, if there is one.
        whom: the filters that pick the people described.
        fit_mark: the same for all the years of one fit, whose draws belong together.
        direct: the direct estimates behind one year of an area model.
        thin: the areas that are data-poor by the method's own test, however narrow their intervals.
        sizes: numbers in proportion to the areas' people, if the method knows them.
        hidden_people: for direct estimates, how many respondents in each area are in no estimate that may be shown.
        unplaced_people: for direct estimates, how many respondents are in no area.

    Examples:
        >>> import prevatlas as pa
        >>> import pandas as pd
        >>> simulation = pa.simulate_survey(clusters=120, women=3000)
        >>> survey = simulation.survey().where(consented=1).with_areas(simulation.boundaries)
        >>> areas = pa.fit_geoadditive(survey, "hiv ~ 1").by_area(draws=200)
        >>> bool(areas.exceedance(0.05).max() > 0.9)
        True
        >>> populations = pd.Series(50_000, areas.table.index)
        >>> list(areas.aggregate("region", populations).table.index)
        ['Central', 'Northern', 'Southern']
    """

    table: pd.DataFrame
    draws: pd.DataFrame = field(repr=False)
    boundaries: Boundaries | None = field(repr=False)
    whom: tuple[Filter, ...] = field(default=(), repr=False)
    fit_mark: UUID | None = field(default=None, repr=False)
    direct: pd.DataFrame | None = field(default=None, repr=False)
    thin: pd.Series | None = field(default=None, repr=False)
    sizes: pd.Series | None = field(default=None, repr=False)
    hidden_people: pd.Series | None = field(default=None, repr=False)
    unplaced_people: int = field(default=0, repr=False)

    @property
    def is_rate(self) -> bool:
        """Whether the estimates are counts per exposure, which may pass 1, and not proportions."""
        return self.settings["quantity"] == "rate"

    @property
    def better(self) -> Better:
        """Whether ``lower`` or ``higher`` is better. Ranks and counts of people start from the other end."""
        return "higher" if claims.high_is_good(self.table) else "lower"

    def with_better(self, better: Better) -> "AreaEstimates":
        """Say which way is better, for estimates whose survey or table did not.

        Args:
            better: ``higher``, as for coverage, or ``lower``.

        Returns:
            The same estimates, whose ranks, counts and maps go by that.
        """
        require_choice("better", better, ["lower", "higher"])
        return replace(self, table=claims.marked(self.table, better == "higher"))

    @property
    def sound(self) -> bool:
        """False if the map contradicts its own data so grossly that it must not be used. ``warnings`` says how."""
        return all(note.severity < Severity.FAILURE for note in as_notes(self.warnings, NoteKind.MODEL))

    def held_against(self, direct: pd.DataFrame, scope: str = "") -> "AreaEstimates":
        """Check these estimates against the direct ones for the same people.

        Args:
            direct: by area, ``estimate`` and ``effective_n``.
            scope: the survey's date, if the model has several.

        Returns:
            The same estimates, with notes on the agreement among their ``warnings``.
        """
        notes = agreement.compare_with_direct(self.draws, direct, self.is_rate)
        if scope:
            notes = scoped(scope, notes)
        return replace(self, warnings=(*self.warnings, *notes))

    def exceedance(self, threshold: float) -> pd.Series:
        """Find each area's probability of being above a threshold.

        Args:
            threshold: a proportion, such as 0.1 for 10%.

        Returns:
            The probability, by area.
        """
        return self.priorities(threshold).exceedance

    def shortfall(self, threshold: float) -> pd.Series:
        """Find each area's probability of not being above a threshold, such as a target for coverage.

        Args:
            threshold: a proportion, such as 0.8 for 80%.

        Returns:
            The probability, by area.
        """
        return (1 - self.exceedance(threshold)).rename("shortfall")

    def ranks(self) -> pd.DataFrame:
        """Rank the areas, with 1 for the highest; or, if higher is better, for the lowest.

        Returns:
            By area, the median rank as ``estimate``, and its 95% limits. Areas with no estimate have none.
        """
        known = self.draws.dropna(axis=1)
        return policy.ranks(-known if self.better == "higher" else known).reindex(self.table.index)

    def priorities(self, threshold: float) -> pd.DataFrame:
        """Put each area's rank, and its probability of being above a threshold, beside its estimate.

        Args:
            threshold: a proportion, such as 0.1 for 10%.

        Returns:
            The table with ``exceedance``, ``rank``, ``rank_lower`` and ``rank_upper``. If higher is better, rank 1 is
            the lowest, and ``shortfall`` is the probability of not being above the threshold.
        """
        known = self.draws.dropna(axis=1)
        priorities = policy.priorities(known.to_numpy(), known.columns, threshold)
        if self.better == "higher":
            priorities[["rank", "rank_lower", "rank_upper"]] = policy.ranks(-known)
            priorities["shortfall"] = 1 - priorities.exceedance
        return self.table.join(priorities.drop(columns=ESTIMATE_COLUMNS))

    def round_threshold(self) -> float:
        """Suggest a threshold.

        Returns:
            A round figure near the areas' mean.
        """
        return policy.round_threshold(self.table.estimate.mean())

    def people(self, populations: pd.Series) -> pd.DataFrame:
        """Estimate the number of people affected in each area; or, if higher is better, of those not covered.

        Args:
            populations: the number of people, by area.

        Returns:
            By area, the number with its error and interval, and the ``population``.
        """
        shares = self.draws.to_numpy()
        if self.better == "higher":
            if self.is_rate:
                raise InputError("A rate does not say how many people are not covered. Leave out the 'populations'.")
            shares = 1 - shares
        return policy.people_affected(shares, self._aligned(populations))

    def total(self, populations: pd.Series) -> pd.Series:
        """Estimate the prevalence or rate of all areas together.

        Args:
            populations: the number of people, by area.

        Returns:
            ``estimate``, ``std_error``, ``lower`` and ``upper``, as proportions of all the people.
        """
        return summarise_draws(self.total_draws(populations)[:, None], [policy.ALL_AREAS]).iloc[0]

    def total_draws(self, populations: pd.Series) -> np.ndarray:
        """Give the draws behind ``total``.

        Args:
            populations: the number of people, by area.

        Returns:
            The prevalence or rate of all areas together, in each draw.
        """
        sizes = self._aligned(populations)
        self._require_every_estimate()
        return policy.overall_draws(self.draws.to_numpy(), sizes)

    def aggregate(self, by: str | pd.Series, populations: pd.Series) -> "AreaEstimates":
        """Join the areas into larger ones.

        Args:
            by: a column of the map, such as ``region``, or a Series that gives each area's larger area.
            populations: the number of people, by area.

        Returns:
            Estimates for the larger areas. Direct ones have the sums of their parts' ``n`` and ``clusters``. They are
            ``withheld`` where they rest on under 25 people, or where subtraction would give away so few.
        """
        sizes = self._aligned(populations)
        groups = self._larger_areas(by)
        self._require_every_estimate()
        draws = policy.regional_draws(self.draws, sizes, groups).rename_axis(columns="area")
        table = summarise_draws(draws.to_numpy(), draws.columns).join(self._flags.groupby(groups).all())
        hidden_people = None
        thin = None
        if self.hidden_people is not None:
            table = table.join(self.table[["n", "clusters"]].groupby(groups).sum())
            hidden_people = _still_hidden(self.hidden_people.groupby(groups).sum(), self.unplaced_people)
            table["withheld"] = hidden_people > 0
            thin = _has_thin_sample(table)
        table["data_poor"] = claims.too_uncertain(table, self.is_rate, thin)
        return replace(
            self,
            table=table,
            draws=draws,
            boundaries=_joined(self.boundaries, groups) if self.boundaries else None,
            direct=None,
            thin=thin,
            sizes=None,
            hidden_people=hidden_people,
        )

    def benchmark(
        self, estimate: float, std_error: float, populations: pd.Series, whole_map: bool = False
    ) -> "AreaEstimates":
        """Adjust the areas so that together they have a national figure, with its error.

        Each draw's odds are multiplied by one factor, so areas keep their order. The draw with the kth highest total
        gets the kth highest of the benchmark's values, which moves the draws least.

        Args:
            estimate: the national figure, as a proportion.
            std_error: its standard error, as a proportion.
            populations: the number of people, by area.
            whole_map: the figure covers unsampled areas too, as an official one does. A survey's own figure does not
                cover a block of adjoining unsampled areas with over 5% of the people. The other areas then add up to
                it, and the block moves by the same factor.

        Returns:
            The adjusted estimates. Their table keeps the old ones as ``unbenchmarked``.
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
        rank = before.argsort().argsort()
        targets = policy.benchmark_values(estimate, std_error, len(before), self.is_rate)[rank]
        draws = policy.shifted_to(self.draws.to_numpy(), sizes, targets, self.is_rate)
        table = self.table.assign(**summarise_draws(draws, sizes.index), unbenchmarked=self.table.estimate)
        table["data_poor"] = claims.too_uncertain(table, self.is_rate, self.thin)
        record = {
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
            settings={**self.settings, "benchmark": record},
            warnings=(*self.warnings, *notes),
        )

    def change_since(self, earlier: "AreaEstimates") -> pd.DataFrame:
        """Estimate each area's change since another year of the same fit.

        Args:
            earlier: the estimates for that year.

        Returns:
            By area, the change with its error, interval and ``probability_of_decline``. ``clear`` marks the areas that
            reports name as having changed: both surveys sampled them, and their 95% interval leaves out zero. The
            ``direct_*`` columns hold the change in the direct estimates, and ``conflict`` marks where that is too far
            from the model's for chance. Aggregated areas have neither.
        """
        is_same_fit = self.fit_mark is not None and self.fit_mark == earlier.fit_mark
        if not (is_same_fit and self.table.index.equals(earlier.table.index)):
            raise InputError(
                "A change needs two years of one model, since the draws of separate fits do not belong together. Fit"
                " both surveys in one call of fit_area_model, with 'year'."
            )
        difference = self.draws - earlier.draws
        table = summarise_draws(difference.to_numpy(), self.table.index)
        table["probability_of_decline"] = (difference < 0).mean()
        table = table.join(self._flags | earlier._flags)
        table["clear"] = is_clear(table)
        if self.direct is None or earlier.direct is None:
            return table
        return beside_direct(table, earlier.direct, self.direct)

    def to_geodataframe(self) -> gpd.GeoDataFrame:
        """Put the estimates on their map.

        Returns:
            The map's polygons and columns, joined with the table.
        """
        if self.boundaries is None:
            raise InputError("These estimates have no map. Use survey.with_areas first.")
        return self.boundaries.polygons.join(self.table)

    @property
    def _flags(self) -> pd.DataFrame:
        return self.table.filter([*FLAGS, "far", HIGH_IS_GOOD])

    def _aligned(self, populations: pd.Series) -> pd.Series:
        """The populations in the order of the table. Names are matched to the map's, and none may be lacking."""
        sizes = pd.Series(populations, dtype=float)
        if self.boundaries and not sizes.index.isin(self.table.index).all():
            on_map = self.boundaries.match(sizes.index.to_series(), "The populations", unique=False)
            sizes = sizes.groupby(on_map).sum()
        sizes = sizes.reindex(self.table.index)
        lacking = sizes.index[~(sizes >= 0)]  # blank or negative
        if len(lacking):
            raise InputError(f"There is no population for {some(lacking)}. Give a Series indexed by area.")
        return sizes

    def _larger_areas(self, by: str | pd.Series) -> pd.Series:
        """Each area's larger area, in the order of the table."""
        if isinstance(by, str):
            polygons = self.boundaries.polygons if self.boundaries else pd.DataFrame()
            by = polygons[find_column(polygons, by)]
        groups = by.reindex(self.table.index)
        if groups.isna().any():
            raise InputError(f"{some(groups.index[groups.isna()])} belongs to no larger area. Give each one.")
        return groups

    def _require_every_estimate(self) -> None:
        unknown = self.table.index[self.table.estimate.isna()]
        if len(unknown):
            raise InputError(f"There is no estimate for {some(unknown)}, so no total. Use a model that smooths.")

    def _skipped(self, sizes: pd.Series) -> np.ndarray:
        """Which areas lie in a block of unsampled ones that is too populous to have been missed by chance."""
        unsampled = self.table.unsampled.to_numpy()
        shares = np.where(unsampled, sizes / sizes.sum(), 0)
        block = np.arange(len(shares))  # each area is a block of its own, unless a map joins them
        if self.boundaries and shares.sum() > NOTABLY_UNSAMPLED:
            pairs = find_neighbours(self.boundaries)[0]
            first, second = pairs[unsampled[pairs].all(axis=1)].T
            links = coo_array((np.ones(len(first)), (first, second)), shape=(len(shares), len(shares)))
            _, block = connected_components(links, directed=False)
        return np.bincount(block, shares)[block] > NOTABLY_UNSAMPLED


def _still_hidden(hidden_people: pd.Series, unplaced_people: int) -> pd.Series:
    """The people in each larger area's withheld parts, or 0 where the larger area may be shown.

    A larger area less its shown parts gives its withheld parts together, so the people in those are the group that the
    disclosure rule must judge. An area of under 25 people has only withheld parts, and so is withheld too.
    """
    at_risk = hidden_people[hidden_people > 0]
    withheld = withheld_groups(at_risk.to_numpy(), unplaced_people)
    return at_risk[withheld].reindex(hidden_people.index, fill_value=0)


def _joined(boundaries: Boundaries, groups: pd.Series) -> Boundaries:
    """One polygon for each group, without the slivers that lie between borders which were simplified one by one."""
    joined = boundaries.polygons[["geometry"]].dissolve(groups).rename_axis("area")
    west, south, east, north = joined.total_bounds
    gap = max(east - west, north - south) / 1000
    # Growing a polygon fills its slivers, and shrinking it again restores its outline.
    grown = shapely.buffer(np.array(joined.geometry), gap, join_style="mitre")
    shrunk = shapely.buffer(grown, -gap, join_style="mitre")
    return Boundaries(joined.set_geometry(list(shrunk), crs=joined.crs))


def smoothed_areas(
    draws: np.ndarray,
    boundaries: Boundaries,
    flags: dict[str, pd.Series],
    estimator: str,
    quantity: str = "prevalence",
    thin: pd.Series | None = None,
    high_is_good: bool = False,
    **more: Any,
) -> AreaEstimates:
    """Make ``AreaEstimates`` from a model's draws.

    ``flags`` holds ``unsampled``, ``far`` and any further columns, and ``more`` holds further attributes.
    """
    table = summarise_draws(draws, boundaries.names).assign(**flags, withheld=False)
    data_poor = claims.too_uncertain(table, quantity == "rate", thin)
    table.insert(table.columns.get_loc("unsampled") + 1, "data_poor", data_poor)
    return AreaEstimates(
        table=claims.marked(table, high_is_good),
        thin=thin,
        draws=pd.DataFrame(draws, columns=boundaries.names),
        boundaries=boundaries,
        settings={"estimator": estimator, "quantity": quantity, "smoothed": True},
        **more,
    )


def far_from_data(has_data: pd.Series, neighbours: np.ndarray) -> pd.Series:
    """The areas with no data, whose neighbours have none either. ``neighbours`` holds pairs of positions."""
    own = has_data.to_numpy(dtype=bool)
    near = own.copy()
    near[neighbours[own[neighbours].any(axis=1)]] = True  # both areas of each pair in which one has data
    return pd.Series(~near, has_data.index)


def _has_thin_sample(table: pd.DataFrame) -> pd.Series:
    """The areas with too few people or clusters for a direct estimate to stand alone."""
    return (table.n < BRACKET_BELOW) | (table.clusters < 2)


def direct_areas(
    table: pd.DataFrame, survey: Survey, estimator: str, replicates: np.ndarray | None = None, unplaced_people: int = 0
) -> AreaEstimates:
    """Make ``AreaEstimates`` from design-based estimates, and from the bootstrap's ``replicates`` of them, if any."""
    table = table.assign(unsampled=table.n == 0).rename_axis("area")
    thin = _has_thin_sample(table)
    is_on_map = survey.boundaries and table.index.equals(survey.boundaries.names)
    return AreaEstimates(
        table=table.assign(data_poor=claims.too_uncertain(table, thin=thin)),
        thin=thin,
        hidden_people=table.n.where(is_withheld(table), 0),
        unplaced_people=unplaced_people,
        draws=pd.DataFrame(_beta_draws(table, replicates), columns=table.index),
        boundaries=survey.boundaries if is_on_map else None,
        whom=survey.whom,
        simulated=survey.simulated,
        settings={"estimator": estimator, "quantity": "prevalence", "smoothed": False},
    )


def _beta_draws(table: pd.DataFrame, replicates: np.ndarray | None) -> np.ndarray:
    """Draw × area: evenly spaced quantiles of a beta distribution at each area's effective sample size.

    Such draws stay between 0 and 1, and vary even where nobody is positive. They take their order from the bootstrap's
    ``replicates``, so that areas move together as they did there. Without those, and among ties, the order is random.
    """
    p = table.estimate.to_numpy()
    n = table.effective_n.to_numpy()
    if replicates is None:
        order = np.zeros((_DIRECT_DRAWS, len(table)))
    else:
        order = np.where(np.isfinite(replicates), replicates, p).round(12)
    tie_breaks = np.random.default_rng(0).random(order.shape)
    rank = np.lexsort((tie_breaks, order), axis=0).argsort(axis=0)
    positives = p * n + 0.5 * (p == 0)
    negatives = (1 - p) * n + 0.5 * (p == 1)
    return betaincinv(positives, negatives, (rank + 0.5) / len(order))
