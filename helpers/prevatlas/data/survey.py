"""``Survey``: respondents with their sampling design and locations.

This module holds what a survey is, and the order of the steps that make one. The steps themselves are in ``rows``
(which rows to keep), ``locations`` (where people are), ``clusters`` (the design) and ``placing`` (their areas).
"""

from collections.abc import Mapping
from copy import copy
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from prevatlas.data.boundaries import Boundaries, read_boundaries
from prevatlas.data.clusters import DesignColumns, number_clusters
from prevatlas.data.codes import Codes
from prevatlas.data.coordinates import check_coordinates, planar_crs, transform
from prevatlas.data.locations import (
    Axes,
    join_coordinates,
    plain_tables,
    read_locations,
    refuse_dhs_sites,
    wide_cluster_notes,
)
from prevatlas.data.placing import assign_areas, placing_notes
from prevatlas.data.replicate_weights import ReplicateWeights
from prevatlas.data.replicates import Replicates, read_replicates
from prevatlas.data.rows import SITE_ROW, TOTAL_OF, ChosenRows, Rules, apply_filter
from prevatlas.data.subject import Better, Subject
from prevatlas.data.whom import combined
from prevatlas.errors import InputError, count, require_choice, some
from prevatlas.files.columns import (
    as_binary,
    as_categories,
    as_number,
    find_column,
    is_marked_simulated,
    match_column,
    refuse_shared,
    source_of,
)
from prevatlas.files.geodata import parse_crs
from prevatlas.files.numbers import would_merge
from prevatlas.files.selection import matches
from prevatlas.files.tally import Tally
from prevatlas.files.text import name_key
from prevatlas.notes import NoteKind, as_notes, without_kind

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_GROUPS = 12


class Survey:
    """A table with one row per person, and each person's cluster, stratum, weight and position.

    The caller's table is not changed.

    Args:
        frame: the table. A GeoDataFrame brings its own coordinates and CRS.
        x: the column of longitudes or eastings. One column of GPS readings can be both ``x`` and ``y``.
        y: the column of latitudes or northings.
        cluster: the column of sampling clusters. Without it, each distinct location is a cluster.
        crs: the coordinate system, such as 4326. With one, distances are in km. Without, coordinates are planar and
            used as given.
        weight: the column of sampling weights.
        stratum: the column of sampling strata.
        area: the column of area names, if people are placed by name and not by position.
        coordinates: a table or GIS layer of positions, with one row per cluster, or per ``location``.
        coordinates_key: the column of ``coordinates`` on which they are joined, if it has another name there.
        counts: ``{"tested": COLUMN, "positive": COLUMN}``, to expand counts per site to one row per person.
        positive: for each column, the codes that mean yes.
        missing: for each column, the codes that mean missing.
        outcome_weights: for each outcome that has a weight of its own, that weight's column.
        labels: for each column, the name that reports show.
        simulated: whether to mark every result as simulated.
        location: the column of ids on which ``coordinates`` are joined, if that differs from the sampling cluster.
        names: for each column, the word for each of its codes.
        replicate_weights: ``{"columns": ..., "method": ...}``, from which direct estimates then take their errors.
        filters: the rows to keep, as for ``where``. These are applied first, so a fault in another row blocks nothing.
        keep_totals: with ``counts``, whether to take every row as a site. By default it is as ``read_table`` was told.
        public_sites: whether the positions are public, as those of schools are, so that maps may draw them. Never
            set it for DHS.
        better: ``"higher"`` for each outcome where that is so, as for coverage. Its maps then put the lowest first.

    Attributes:
        frame: the variables.
        design: for each row, its ``cluster`` and ``location`` as numbers from 0. The location is -1 if unknown.
        locations: the distinct positions, in ``crs``, sorted.
        off_map: which of the locations lie outside the boundaries.
        displacement_km: how far a position may be from the true one: one distance, or one per location.
        boundaries: the map, after ``with_areas``.
        cluster_strata: the stratum of every sampled cluster, including those that a filter has emptied.
        replicates: the replicate weights, if there are any.
        notes: what was inferred, repaired or left out.
        tally: the rows read from the file, and those that were set aside.
        files: the DHS files that were read, if the survey comes from ``read_dhs``.
        from_counts: whether the rows were expanded from ``counts``.
        whom: the filters applied so far, as data.
        filters: the same filters in words.
        tabulated: variables as a report's tables group them, if it has settled that. ``split`` follows it.
        skipped: for some yes-or-no variables, why a filter question skipped each row. Models make it a level.
        value_names: words for the values of some numeric variables.
        optional: variables that a model leaves out, with a warning, if the survey lacks them.
        indicator: what is measured, and in whom, if the survey is that of a DHS indicator.
        of_adults_only: the variables that DHS's household file has for everyone, but this survey only for adults.

    Examples:
        >>> import prevatlas as pa
        >>> import pandas as pd
        >>> table = pd.DataFrame({"lon": [34.1, 34.1, 35.2], "lat": [-13.7, -13.7, -15.0], "hiv": ["no", "yes", "no"]})
        >>> survey = pa.Survey(table, x="lon", y="lat", crs=4326)
        >>> len(survey), len(survey.locations)
        (3, 2)
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        x: str | None = "x",
        y: str | None = "y",
        cluster: str | None = None,
        crs: Any = None,
        weight: str | None = None,
        stratum: str | None = None,
        area: str | None = None,
        *,
        coordinates: pd.DataFrame | None = None,
        coordinates_key: str | None = None,
        counts: Mapping[str, str] | None = None,
        positive: Mapping[str, Any] | None = None,
        missing: Mapping[str, Any] | None = None,
        outcome_weights: Mapping[str, str] | None = None,
        labels: Mapping[str, str] | None = None,
        simulated: bool = False,
        location: str | None = None,
        names: Mapping[str, Mapping[Any, str]] | None = None,
        replicate_weights: Mapping[str, Any] | ReplicateWeights | None = None,
        filters: Mapping[str, Any] | Rules | None = None,
        keep_totals: bool | None = None,
        public_sites: bool = False,
        better: Mapping[str, Better] | None = None,
    ) -> None:
        """Check the table and work out its design. The order of the steps is the order of the notes."""
        self._start(frame, coordinates, public_sites)
        whole, places, axes = plain_tables(frame, coordinates, Axes(x, y, crs))

        # Who is in the survey.
        rows = ChosenRows(whole, keep_totals)
        rows.decode_and_filter(Codes(positive or {}, missing or {}, names or {}), filters or ())
        self.cluster, self.weight, self.stratum, self.area = _find_columns(whole, cluster, weight, stratum, area)
        _refuse_shared_columns(whole, {"x": axes.x, "weight": weight, **(counts or {})})
        _refuse_shared_columns(whole, {"cluster": cluster, "stratum": stratum, "weight": weight})
        self._take_rows(rows, counts)
        self._restore_numbers(location)

        # Where they are, and what their variables are.
        self._join_coordinates(places, cluster, location, coordinates_key, axes)
        self._name_axes(axes)
        self._describe_variables(whole, outcome_weights or {}, labels or {}, simulated)
        self.better = {find_column(whole, outcome): way for outcome, way in (better or {}).items()}
        for way in self.better.values():
            require_choice("better", way, ["lower", "higher"])

        # How they were sampled.
        self._set_design(whole, location, rows.filtered_out)
        self._note_locations()
        self._check_weights()
        self._set_replicates(replicate_weights, whole)
        self._note_blank_areas()

    def _start(self, frame: pd.DataFrame, coordinates: pd.DataFrame | None, public_sites: bool) -> None:
        """Check what was given, take over the notes of its files, and leave empty what is filled in later."""
        if not isinstance(frame, pd.DataFrame) or frame.empty:
            raise InputError("A Survey needs a table with rows. Read a file with read_table first.")
        if public_sites:
            refuse_dhs_sites(frame, coordinates)
        self.public_sites = public_sites
        self.notes = as_notes(frame.attrs.get("notes", ()), NoteKind.FILE)
        self.note(*getattr(coordinates, "attrs", {}).get("notes", ()), kind=NoteKind.FILE)
        self.boundaries: Boundaries | None = None
        self.files: pd.DataFrame | None = None
        self.displacement_km: float | np.ndarray = 5.0

    def _take_rows(self, rows: ChosenRows, counts: Mapping[str, str] | None) -> None:
        """Keep the rows that can be used, one for each person, and the account of the others."""
        self.keep_totals = rows.keep_totals
        self.from_counts = bool(counts)
        design = [name for name in (self.cluster, self.stratum) if name]
        rows.keep_usable(counts, self.weight, design)
        self.frame = rows.frame.reset_index(drop=True)
        self.frame.attrs.pop("tally", None)
        self.tally: Tally | None = rows.tally
        self._unusable = rows.unusable
        self.filters = tuple(applied.words for applied in rows.filters)
        self.whom = combined(applied.parsed for applied in rows.filters)
        if rows.tally.set_aside or "source" in self.frame.attrs:
            people = len(self.frame) + rows.unusable._people.sum() if counts else None
            self.note(rows.tally.reading_note(source_of(self.frame), people))
        self.note(*rows.notes, kind=NoteKind.FILE)

    def _restore_numbers(self, location: str | None) -> None:
        """Read as numbers the columns of values such as 1.1 and 1.10, which were left as text in case they held ids."""
        ids = {self.cluster, self.stratum, self.area, location and find_column(self.frame, location)}
        for name in self.frame.select_dtypes("str"):
            if name not in ids and would_merge(self.frame[name]):
                self.frame[name] = as_number(self.frame, name)
                self.note(f"'{name}' is read as numbers, so values such as 1.1 and 1.10 are one.", kind=NoteKind.FILE)

    def _join_coordinates(
        self, places: pd.DataFrame | None, cluster: str | None, location: str | None, their_key: str | None, axes: Axes
    ) -> None:
        """Add the positions from a separate table of ``places``, if there is one."""
        if places is None:
            if location:
                raise InputError("'location' names the id on which 'coordinates' are joined. Give those, or remove it.")
            return
        key = location or cluster
        if not (key and axes.x and axes.y):
            raise InputError("To join separate coordinates, name the 'cluster' or 'location', and 'x' and 'y'.")
        join_coordinates(self.frame, key, places, their_key or key, self.area, [axes.x, axes.y])

    def _name_axes(self, axes: Axes) -> None:
        """Find the columns of positions. A table need not have the default ones, unless a CRS is given."""
        x, y, crs = axes
        are_default = x == "x" and y == "y"
        if are_default and not (match_column(self.frame, "x") and match_column(self.frame, "y")) and crs is None:
            x = y = None
        self.x, self.y = _find_columns(self.frame, x, y)
        self.crs = None if crs is None else parse_crs(crs)

    def _describe_variables(
        self, whole: pd.DataFrame, outcome_weights: Mapping[str, str], labels: Mapping[str, str], simulated: bool
    ) -> None:
        """Keep what the caller says of the variables. DHS's reader and the reports fill in the rest."""
        self.outcome_weights = {
            find_column(whole, outcome): find_column(whole, weight) for outcome, weight in outcome_weights.items()
        }
        self.labels = {name_key(name): text for name, text in labels.items()}
        self.simulated = simulated or is_marked_simulated(whole)
        self.skipped = pd.DataFrame(index=self.frame.index)
        self.tabulated = pd.DataFrame(index=self.frame.index)
        self.optional: frozenset[str] = frozenset()
        self.value_names: dict[str, dict[float, str]] = {}
        self.indicator: Subject | None = None
        self.of_adults_only: list[str] = []

    def _set_design(self, whole: pd.DataFrame, location: str | None, filtered_out: pd.DataFrame) -> None:
        """Give each row its location and its cluster, and each cluster its stratum."""
        if location:
            place = [find_column(whole, location)]
        else:
            place = [name for name in dict.fromkeys([self.x, self.y]) if name and name in whole]
        columns = DesignColumns(self.cluster, self.stratum, self.area, place)
        found = read_locations(self.frame, Axes(self.x, self.y, self.crs), columns)
        clusters = number_clusters(self.frame, columns, found.of_rows, filtered_out)
        self.frame = found.frame
        self.x, self.y, self.crs = found.axes
        self.locations = found.points
        self.off_map = np.zeros(len(self.locations), dtype=bool)
        self.cluster_strata = clusters.strata
        self.design = pd.DataFrame({"cluster": clusters.of_rows, "location": found.of_rows})
        self.note(*found.notes, *clusters.notes)

    def _note_locations(self) -> None:
        """Note the clusters that have no position, that are spread widely, or that share a position."""
        pairs = self.design.drop_duplicates()
        placed = pairs[pairs.location >= 0]
        unplaced = len(pairs) - len(placed)
        if self.x and unplaced:
            self.note(
                f"{count(unplaced, 'cluster')} ({count(self.rows_in(self.design.location < 0), 'row')}) with"
                " no coordinates, or at (0, 0): left out of spatial models, kept in national estimates."
            )
        if self.cluster and self.crs and placed.cluster.duplicated().any():
            self.note(*wide_cluster_notes(self.project(self.locations), placed))
        shared = placed.location.duplicated(keep=False).sum()
        if shared:
            self.note(f"{shared} clusters share their coordinates with another; each such group is one location.")

    def _check_weights(self) -> None:
        """Read each column of weights as numbers. None may be negative, and some must be positive."""
        for name in filter(None, {self.weight, *self.outcome_weights.values()}):
            weights = as_number(self.frame, name)
            self.frame[name] = weights
            if (weights < 0).any() or not (weights > 0).any():
                raise InputError(
                    f"{source_of(self.frame)}, column '{name}': weights must be positive, not"
                    f" {some(weights[~(weights > 0)].unique())}."
                )

    def _set_replicates(
        self, replicate_weights: Mapping[str, Any] | ReplicateWeights | None, whole: pd.DataFrame
    ) -> None:
        self.replicates: Replicates | None = None
        if not replicate_weights:
            return
        given = ReplicateWeights.checked(replicate_weights, "'replicate_weights'")
        self.replicates = read_replicates(self.frame, self.weight, given, whole)
        self.notes = without_kind(self.notes, NoteKind.INDEPENDENT_SAMPLE)
        basis = "the clusters and strata" if self.cluster else "no clusters, since none is named, and are too sure"
        self.note(
            f"Direct estimates take their errors from {len(self.replicates.columns)} replicate weights"
            f" ({given.method}, {self.replicates.df} degrees of freedom). Tests and models use {basis}."
        )

    def _note_blank_areas(self) -> None:
        if self.area and self.frame[self.area].hasnans:
            self.note(
                f"{count(self.rows_in(self.frame[self.area].isna()), 'row')} with no '{self.area}' count in overall"
                f" figures, but in no area. If a blank repeats the name above it, set blanks: {{{self.area}: above}}."
            )

    def __len__(self) -> int:
        """The number of people."""
        return len(self.frame)

    def __repr__(self) -> str:
        """The survey's size, variables and notes."""
        kind = "Simulated survey" if self.simulated else "Survey"
        title = f"{kind}: {len(self):,} rows in {self.design.cluster.nunique():,} clusters"
        variables = ", ".join(map(str, self.frame.columns))
        return "\n".join([title, f"Variables: {variables}", *self.notes])

    def plot(self, outcome: str | None = None) -> "Figure":
        """Map the sampled places, pooled to 25 people or more.

        Args:
            outcome: a yes-or-no variable by which to colour the places.

        Returns:
            The figure.
        """
        return import_module("prevatlas.present.plots").plot(self, self.simulated, outcome=outcome)

    def note(self, *notes: str, kind: NoteKind = NoteKind.DESIGN) -> None:
        """Add notes to this survey.

        Args:
            *notes: notes, or plain sentences.
            kind: what the plain sentences are about. They become information of this kind.
        """
        self.notes = (*self.notes, *as_notes(notes, kind))

    def rows_in(self, people: np.ndarray | pd.Series) -> int:
        """Count the rows of the file that some people come from.

        Args:
            people: true or false for each row of ``frame``.

        Returns:
            The number of rows. With ``counts``, a row of the file is a site.
        """
        chosen = np.asarray(people, dtype=bool)
        return self.frame[SITE_ROW][chosen].nunique() if self.from_counts else int(chosen.sum())

    def losses(self) -> Tally:
        """Account for the rows that pass the filters, but could not be used.

        Returns:
            The survey's ``tally``, with the rows that were lost on reading, by reason.
        """
        tally = self.tally or Tally(0)
        for reason, rows in self._unusable.groupby("_reason", sort=False):
            tally = tally.losing(str(reason), len(rows), rows._people.sum())
        return tally

    def label(self, name: str) -> str:
        """Name a variable for readers.

        Args:
            name: the variable.

        Returns:
            Its entry in ``labels``, or else its name with spaces and a capital.
        """
        plain = name.replace("_", " ")
        return self.labels.get(name_key(name), plain[:1].upper() + plain[1:])

    @property
    def noun(self) -> str:
        """What its rows are: people, or an indicator's children, women, births or households."""
        return self.indicator.noun if self.indicator else "people"

    def high_is_good(self, outcome: str) -> bool:
        """Say whether more of an outcome is better.

        Args:
            outcome: the variable.

        Returns:
            True if its entry in ``better`` is ``higher``.
        """
        return self.better.get(match_column(self.frame, outcome) or "") == "higher"

    def column(self, name: str) -> pd.Series:
        """Look up a variable.

        Args:
            name: the variable. Case, accents and spacing do not matter.

        Returns:
            Its value in each row.
        """
        return self.frame[find_column(self.frame, name)]

    def binary(self, name: str) -> pd.Series:
        """Read a variable as yes or no.

        Args:
            name: the variable.

        Returns:
            1, 0 or NaN for each row.
        """
        return as_binary(self.frame, name)

    def weights(self, outcome: str | None = None) -> np.ndarray:
        """Give the weights that go with an outcome.

        Args:
            outcome: the variable, which may have a weight of its own in ``outcome_weights``.

        Returns:
            Each row's weight, or 0 where it has none. In a survey without weights, all are 1.
        """
        column = find_column(self.frame, outcome) if outcome else ""
        name = self.outcome_weights.get(column, self.weight)
        refuse_shared({"outcome": column, "weight": name}, source_of(self.frame))
        return self.frame[name].fillna(0).to_numpy() if name else np.ones(len(self))

    @cached_property
    def plane(self) -> tuple[Any, float]:
        """The CRS in which distances are measured, and the km in its unit."""
        return planar_crs(self.locations, self.crs)

    def project(self, xy: np.ndarray, crs: Any = None, units: str = "km") -> np.ndarray:
        """Put points where distances between them can be measured.

        Args:
            xy: the points, one to a row.
            crs: their coordinate system, if it is not the survey's.
            units: ``km`` for the survey's plane, or ``degrees`` for longitude and latitude.

        Returns:
            The points in those units.
        """
        require_choice("units", units, ["km", "degrees"])
        if units == "km":
            plane, km_per_unit = self.plane
            return transform(xy, crs or self.crs, plane) * km_per_unit
        if self.crs is None:
            raise InputError("Distances in degrees or along great circles need the survey's 'crs'.")
        degrees = transform(xy, crs or self.crs, 4326)
        longitudes = transform(self.locations, self.crs, 4326)[:, 0]
        if np.ptp(longitudes) > 180:  # the survey lies across the 180th meridian
            degrees[:, 0] %= 360
        return degrees

    def unproject(self, xy: np.ndarray, crs: Any) -> np.ndarray:
        """Take points from the survey's plane to another coordinate system.

        Args:
            xy: the points in km, one to a row.
            crs: the coordinate system that is wanted.

        Returns:
            The points in that system.
        """
        plane, km_per_unit = self.plane
        return transform(xy / km_per_unit, plane, crs)

    def subset(self, keep: np.ndarray | pd.Series) -> "Survey":
        """Keep some rows, with no account of the others. Standard errors still rest on the whole design.

        Args:
            keep: true or false for each row.

        Returns:
            A survey of those rows.
        """
        part = copy(self)
        mask = np.asarray(keep, dtype=bool)
        for name in ("frame", "design", "skipped", "tabulated"):
            setattr(part, name, getattr(self, name)[mask].reset_index(drop=True))
        part.tally = None
        part._unusable = self._unusable.iloc[:0]
        return part

    def where(self, filters: Mapping[str, Any] | None = None, **more: Any) -> "Survey":
        """Keep the rows that pass every filter, as in ``where(age="15-24", sex="female", region={"not": "North"})``.

        Args:
            filters: a rule for each variable: a value, a list, a range, or ``{"not": RULE}``.
            **more: further rules, by variable.

        Returns:
            A survey of those rows, with a note of how many each filter left out.
        """
        survey = self
        for name, rule in {**(filters or {}), **more}.items():
            survey = survey._filtered(name, rule)
        return survey

    def _filtered(self, name: str, rule: Any) -> "Survey":
        """Apply one filter. It applies to the rows lost on reading too, so that losses are of the same people."""
        keep, applied = apply_filter(self.frame, name, rule)
        part = self.subset(keep)
        part.filters = (*self.filters, applied.words)
        part.whom = combined([*self.whom, applied.parsed])
        part.tally = self.tally
        part._unusable = self._unusable
        if match_column(self._unusable, name):
            passing, _ = matches(self._unusable, name, rule, strict=False)
            part._unusable = self._unusable[passing.to_numpy()]
        removed = self.rows_in(~keep) + len(self._unusable) - len(part._unusable)
        if removed:
            part.note(f"The filter '{applied.words}' left out {count(removed, 'row')}.", kind=NoteKind.ROWS)
        return part

    def split(self, name: str) -> dict[str, "Survey"]:
        """Divide the survey by a variable.

        Args:
            name: the variable. It may have up to 12 levels.

        Returns:
            One survey for each level.
        """
        values = as_categories(self.tabulated[name] if name in self.tabulated else self.column(name))
        levels = values.cat.categories
        if len(levels) > MAX_GROUPS:
            raise InputError(f"'{name}' has {len(levels):,} levels; the limit for groups is {MAX_GROUPS}.")
        return {level: self.subset(values == level) for level in levels}

    def assign(self, **columns: Any) -> "Survey":
        """Add or replace variables.

        Args:
            **columns: the values of each variable, as for ``DataFrame.assign``.

        Returns:
            A copy of the survey with those variables.
        """
        other = copy(self)
        other.frame = self.frame.assign(**columns)
        other.tabulated = self.tabulated.drop(columns=columns, errors="ignore")
        return other

    def with_areas(self, boundaries: Any, displacement_km: float | None = None) -> "Survey":
        """Place each row in an area: by name if the survey has an ``area`` column, or else by position.

        Args:
            boundaries: the map, or anything that ``read_boundaries`` reads.
            displacement_km: how far outside the map a position may lie and still join the nearest area. By default
                it is the survey's own ``displacement_km``.

        Returns:
            A copy of the survey with its ``boundaries``, and with each row's area in the column that ``area`` names.
        """
        other = copy(self)
        other.frame = self.frame.copy(deep=False)
        if self.area:
            names = self.frame[self.area].dropna().unique()
            boundaries = read_boundaries(boundaries, expected=names).merged_for(names)
            areas = boundaries.match_rows(self.frame, self.area, unique=False)
        else:
            boundaries = read_boundaries(boundaries)
            areas = other._place(boundaries, displacement_km)
            other.area = "area" if match_column(self.frame, boundaries.kind) else boundaries.kind
        other.boundaries = boundaries
        other.frame[other.area] = pd.Categorical(areas, boundaries.names)
        if not match_column(other.frame, "area"):
            other.frame["area"] = other.frame[other.area]
        other.note(*boundaries.notes)
        return other

    def _place(self, boundaries: Boundaries, displacement_km: float | None) -> pd.Series:
        """Give each row's area from its position, and note the clusters whose area is in doubt."""
        if not len(self.locations):
            raise InputError(
                "Clusters cannot be placed on the map without coordinates. Give those, or an 'area' column."
            )
        if self.crs is None and boundaries.polygons.crs is not None:
            self._adopt_crs(boundaries.polygons.crs)
        given = self.displacement_km if displacement_km is None else displacement_km
        reach = np.broadcast_to(given if self.crs else 0.0, len(self.locations))
        found = assign_areas(self.locations, self.crs, boundaries, reach)
        if self.files is not None or displacement_km:  # a displaced position just off the map may well lie on it
            self.off_map = found.area.isna().to_numpy()
        else:
            self.off_map = found.outside.to_numpy() > 0
        rows = found.reindex(self.design.location).reset_index(drop=True)
        ids = self.frame[self.cluster] if self.cluster else None
        self.note(*placing_notes(rows, self.design.cluster, ids))
        return rows.area

    def _adopt_crs(self, crs: Any) -> None:
        """Take coordinates that have no CRS to be in that of the boundaries."""
        self.crs = crs
        self.__dict__.pop("plane", None)  # forget the cached plane
        check_coordinates(self.locations, crs, str(self.x), str(self.y), source_of(self.frame))
        self.notes = without_kind(self.notes, NoteKind.NO_CRS)
        self.note("The coordinates have no 'crs' and were taken to be in that of the boundaries.")


def _find_columns(frame: pd.DataFrame, *names: str | None) -> list[str | None]:
    """Give each name as the table spells it, or None where no name is given."""
    return [find_column(frame, name) if name else None for name in names]


def _refuse_shared_columns(frame: pd.DataFrame, roles: Mapping[str, str | None]) -> None:
    refuse_shared({role: match_column(frame, name) for role, name in roles.items() if name}, source_of(frame))


def require_survey(survey: object) -> None:
    """Refuse anything but a ``Survey``, and a survey of counts in which some rows are the sums of others."""
    if not isinstance(survey, Survey):
        raise InputError(f"Expected a Survey, not a {type(survey).__name__}. Wrap a table in pa.Survey(table, ...).")
    frame = survey.frame
    if survey.from_counts and TOTAL_OF in frame and frame[TOTAL_OF].nunique() > 1:
        name = frame[TOTAL_OF].max()  # the rows that are no totals hold ""
        level = frame[name][frame[TOTAL_OF] == name].iloc[0]
        raise InputError(
            f"The rows whose '{name}' is '{level}' are the sums of others, and would count twice. Filter on it."
        )


def require_locations(survey: Survey) -> None:
    """Refuse a survey that has no coordinates."""
    if not len(survey.locations):
        raise InputError("A spatial model needs coordinates. Name 'x' and 'y', or add DHS's GPS file.")
