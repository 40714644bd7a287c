"""``Survey``: respondents with their sampling design and locations."""

from collections.abc import Mapping
from copy import copy
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd

from prevatlas.data.boundaries import Boundaries, read_boundaries
from prevatlas.data.clusters import DesignColumns, number_clusters
from prevatlas.data.codes import Codes, merged_spellings
from prevatlas.data.coordinates import assign_areas, check_coordinates, located, planar_crs, point_table, transform
from prevatlas.data.positions import read_positions
from prevatlas.data.replicate_weights import ReplicateWeights
from prevatlas.data.replicates import Replicates, read_replicates
from prevatlas.data.rows import SITE_ROW, TOTAL_OF, ChosenRows, Rules, join_coordinates
from prevatlas.data.whom import combined
from prevatlas.errors import InputError, count, some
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
from prevatlas.files.text import label, name_key
from prevatlas.notes import Note, NoteKind, as_notes, without_kind

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_GROUPS = 12
_WIDEST_CLUSTER_KM = 50
_DHS_COLUMNS = {"dhsid", "dhsclust", "latnum", "longnum", "v001", "hv001", "mv001", "hivclust"}


class Survey:
    """One row per person, with cluster, stratum, weight and position. The caller's table is not changed.

    Without ``cluster``, each distinct location is one. With a ``crs``, distances are in km; without,
    coordinates are planar and used as given. A GeoDataFrame brings its own coordinates and CRS.

    ``coordinates`` is a table or GIS layer with one row per cluster, joined on ``coordinates_key``; or with one row
    per ``location``, if that differs from the sampling cluster. One column of GPS readings can be both ``x`` and ``y``.
    ``replicate_weights={"columns": ..., "method": ...}`` gives direct estimates their errors. ``names`` maps a
    column's codes to words.
    ``counts={"tested": ..., "positive": ...}`` expands counts per site to people. ``missing`` and
    ``positive`` map columns to their codes. ``outcome_weights`` maps an outcome to a weight of its own.
    ``labels`` maps columns to the names that reports show.

    Attributes:
        frame: the variables.
        design: for each row, its ``cluster`` and ``location`` as numbers from 0; the location is -1 if unknown.
        locations: the distinct positions, in ``crs``, sorted.
        off_map: which of them lie outside the boundaries.
        cluster_strata: the stratum of every sampled cluster, including those that a filter has emptied.
        notes: what was inferred, repaired or left out.
        tally: the rows read from the file, and those that were set aside.
        whom: the filters applied so far, as data; ``filters`` has them in words.
        tabulated: variables as a report's tables group them, if it has settled that. ``split`` follows it.
        skipped: for some yes-or-no variables, why a filter question skipped each row. Models make it a level.
        value_names: words for the values of some numeric variables.
        optional: variables that a model leaves out, with a warning, if the survey lacks them.

    Args:
        frame: the table.
        x, y, crs: the columns of positions, longitude first, and their coordinate system, such as 4326.
        cluster, stratum, weight: the columns of the sample design.
        area: the column of area names, if people are placed by name and not by position.
        filters: the rows to keep, as for ``where``. These are applied first, so a fault in another row blocks nothing.
        keep_totals: with ``counts``, take every row as a site. By default it is as ``read_table`` was told.
        simulated: mark every result as simulated.
        public_sites: the positions are public, as those of schools are, so maps may draw them. Never for DHS.

    >>> table = pd.DataFrame({"lon": [34.1, 34.1, 35.2], "lat": [-13.7, -13.7, -15.0], "hiv": ["no", "yes", "no"]})
    >>> len(pa.Survey(table, x="lon", y="lat", crs=4326).locations)
    2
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
    ) -> None:
        if not isinstance(frame, pd.DataFrame) or frame.empty:
            raise InputError("A Survey needs a table with rows. Read a file with read_table first.")
        self.notes: tuple[Note, ...] = ()
        self.note(
            *frame.attrs.get("notes", ()), *getattr(coordinates, "attrs", {}).get("notes", ()), kind=NoteKind.FILE
        )
        layer = frame if coordinates is None else coordinates
        if isinstance(layer, gpd.GeoDataFrame):
            x, y, crs = x or "x", y or "y", layer.crs or crs
            layer = point_table(layer, x, y)
        whole = (layer if coordinates is None else frame).reset_index(drop=True)
        whole.attrs = {key: value for key, value in frame.attrs.items() if key != "notes"}
        if keep_totals is not None:
            whole.attrs["keep_totals"] = keep_totals
        self.keep_totals = bool(whole.attrs.get("keep_totals"))
        self.from_counts = bool(counts)
        self.public_sites = public_sites
        if public_sites:
            _refuse_dhs_sites(frame, coordinates)

        rows = ChosenRows.of(whole)
        rules = filters.items() if isinstance(filters, Mapping) else filters or ()
        rows.decode_and_filter(Codes(positive or {}, missing or {}, names or {}), rules)
        self.cluster, self.weight, self.stratum, self.area = (
            find_column(whole, name) if name else None for name in (cluster, weight, stratum, area)
        )
        _refuse_shared_columns(whole, {"x": x, "weight": weight, **(counts or {})})
        _refuse_shared_columns(whole, {"cluster": cluster, "stratum": stratum, "weight": weight})
        self._take_rows(rows, counts)
        self._restore_numbers(location)
        if coordinates is not None:
            self._join_coordinates(layer, location or cluster, coordinates_key, x, y)
        elif location:
            raise InputError("'location' names the id on which 'coordinates' are joined. Give those, or remove it.")
        if (
            (x, y) == ("x", "y")
            and not (match_column(self.frame, "x") and match_column(self.frame, "y"))
            and crs is None
        ):
            x = y = None
        self.x, self.y = (find_column(self.frame, name) if name else None for name in (x, y))
        self.crs = parse_crs(crs) if crs is not None else None
        self.outcome_weights = {
            find_column(whole, k): find_column(whole, v) for k, v in (outcome_weights or {}).items()
        }
        self.labels = {name_key(name): text for name, text in (labels or {}).items()}
        self.simulated = simulated or is_marked_simulated(whole)
        self.boundaries: Boundaries | None = None
        self.skipped = pd.DataFrame(index=self.frame.index)
        self.tabulated = pd.DataFrame(index=self.frame.index)
        self.optional: frozenset[str] = frozenset()
        self.value_names: dict[str, dict[float, str]] = {}
        self.files: pd.DataFrame | None = None
        self.displacement_km: float | np.ndarray = 5.0
        """How far a position may be from the true one: one distance, or one per location."""

        place = (
            [find_column(whole, location)]
            if location
            else [name for name in (self.x, self.y) if name and name in whole]
        )
        self._set_design(DesignColumns(self.cluster, self.stratum, self.area, place), rows.filtered_out)
        self.off_map = np.zeros(len(self.locations), dtype=bool)
        for name in {self.weight, *self.outcome_weights.values()} - {None}:
            self._check_weight(str(name))
        self.replicates: Replicates | None = None
        if replicate_weights:
            self._set_replicates(ReplicateWeights.checked(replicate_weights, "'replicate_weights'"), whole)
        self._note_blank_areas()

    def _take_rows(self, rows: ChosenRows, counts: Mapping[str, str] | None) -> None:
        """Keep the rows that can be used, one for each person, and the account of the others."""
        if counts and set(counts) != {"tested", "positive"}:
            raise InputError("'counts' names two columns: counts: {tested: COLUMN, positive: COLUMN}.")
        names = [find_column(rows.frame, counts[role]) for role in ("tested", "positive")] if counts else []
        spellings = merged_spellings(rows.frame)
        if names and not self.keep_totals:
            rows.skip_totals(*names)
        if self.weight:
            design = [name for name in (self.cluster, self.stratum) if name]
            rows.lose_rows_outside_design(self.weight, design, next(iter(names), None))
        if names:
            rows.expand_counts(*names)
        self.frame = rows.frame.reset_index(drop=True)
        self.frame.attrs.pop("tally", None)
        self.tally: Tally | None = rows.tally
        self._unusable = rows.unusable
        self.filters = tuple(f"{name} {parsed.choice}" for name, parsed in rows.filters)
        self.whom = combined(parsed for _, parsed in rows.filters)
        if rows.tally.set_aside or "source" in self.frame.attrs:
            people = len(self.frame) + rows.unusable._people.sum() if names else None
            self.note(rows.tally.reading_note(source_of(self.frame), people))
        self.note(*rows.notes, *spellings, kind=NoteKind.FILE)

    def _restore_numbers(self, location: str | None) -> None:
        """A column of values such as 1.1 and 1.10 was left as text in case it held ids."""
        ids = {self.cluster, self.stratum, self.area, location and find_column(self.frame, location)}
        for name in self.frame.select_dtypes("str"):
            if name not in ids and would_merge(self.frame[name]):
                self.frame[name] = as_number(self.frame, name)
                self.note(f"'{name}' is read as numbers, so values such as 1.1 and 1.10 are one.", kind=NoteKind.FILE)

    def _join_coordinates(
        self, places: pd.DataFrame, key: str | None, their_key: str | None, x: str | None, y: str | None
    ) -> None:
        if not (key and x and y):
            raise InputError("To join separate coordinates, name the 'cluster' or 'location', and 'x' and 'y'.")
        join_coordinates(self.frame, places, (key, their_key or key), self.area, (x, y))

    def _set_replicates(self, given: ReplicateWeights, whole: pd.DataFrame) -> None:
        self.replicates = read_replicates(self.frame, self.weight, given, whole)
        self.notes = without_kind(self.notes, NoteKind.INDEPENDENT_SAMPLE)
        basis = "the clusters and strata" if self.cluster else "no clusters, since none is named, and are too sure"
        self.note(
            f"Direct estimates take their errors from {len(self.replicates.columns)} replicate weights"
            f" ({given.method}, {self.replicates.df} degrees of freedom). Tests and models use {basis}."
        )

    def _note_blank_areas(self) -> None:
        if self.area and self.frame[self.area].isna().any():
            self.note(
                f"{count(self.rows_in(self.frame[self.area].isna()), 'row')} with no '{self.area}' count in overall"
                f" figures, but in no area. If a blank repeats the name above it, set blanks: {{{self.area}: above}}."
            )

    def _set_locations(self) -> np.ndarray:
        xy = np.full((len(self), 2), np.nan)
        if self.x and self.y:
            xy, from_text = read_positions(self.frame, self.x, self.y)
            if from_text:
                if self.x == self.y:
                    self.x, self.y = f"{self.x}_longitude", f"{self.y}_latitude"
                    self.frame = self.frame.drop(columns=self.x.removesuffix("_longitude"))
                self.frame[self.x], self.frame[self.y] = xy.T
                self.crs = self.crs or parse_crs(4326)
                self.note(*from_text)
            xy[~located(xy, self.crs)] = np.nan
            if self.cluster and np.isnan(xy).any():  # a position given once holds for its whole cluster
                grouped = pd.DataFrame(xy).groupby(
                    [self.frame[c] for c in (self.cluster, self.stratum, self.area) if c], dropna=False
                )
                fixed = grouped.transform("min").where(grouped.transform("min") == grouped.transform("max"))
                xy = np.where(np.isnan(xy) & fixed.notna().all(axis=1).to_numpy()[:, None], fixed, xy)
        known = np.isfinite(xy[:, 0])
        distinct, codes = np.unique(xy[known, 0] + 1j * xy[known, 1], return_inverse=True)
        self.locations = np.column_stack([distinct.real, distinct.imag])
        if self.x and self.y:
            self.note(*check_coordinates(self.locations, self.crs, self.x, self.y, source_of(self.frame)))
        location = np.full(len(self), -1)
        location[known] = codes
        return location

    def _set_design(self, columns: DesignColumns, filtered_out: pd.DataFrame) -> None:
        place = list(dict.fromkeys(columns.place))
        as_written = self.frame
        self.frame = self.frame.copy(deep=False)
        location = self._set_locations()
        clusters = number_clusters(as_written, columns._replace(place=place), location, filtered_out)
        self.cluster_strata = clusters.strata
        self.design = pd.DataFrame({"cluster": clusters.of_rows, "location": location})
        self.note(*clusters.notes)
        pairs = self.design.drop_duplicates()
        placed = pairs[pairs.location >= 0]
        if self.x and len(placed) < len(pairs):
            self.note(
                f"{count(len(pairs) - len(placed), 'cluster')} ({count(self.rows_in(location < 0), 'row')}) with"
                " no coordinates, or at (0, 0): left out of spatial models, kept in national estimates."
            )
        if self.cluster and self.crs and placed.cluster.duplicated().any():
            points = pd.DataFrame(self.project(self.locations)[placed.location]).groupby(placed.cluster.to_numpy())
            wide = int(((points.max() - points.min()).max(axis=1) > _WIDEST_CLUSTER_KM).sum())
            if wide:
                self.note(
                    f"{count(wide, 'cluster spans', 'clusters span')} over {_WIDEST_CLUSTER_KM} km. If ids restart in"
                    " each district, name that column as 'area'."
                )
        shared = int(placed.location.duplicated(keep=False).sum())
        if shared:
            self.note(f"{shared} clusters share their coordinates with another; each such group is one location.")

    def _check_weight(self, name: str) -> None:
        weights = self.frame[name] = as_number(self.frame, name)
        if (weights < 0).any() or not (weights > 0).any():
            raise InputError(
                f"{source_of(self.frame)}, column '{name}': weights must be positive, not"
                f" {some(weights[~(weights > 0)].unique())}."
            )

    def __len__(self) -> int:
        return len(self.frame)

    def __repr__(self) -> str:
        size = f"{len(self):,} rows in {self.design.cluster.nunique():,} clusters"
        title = f"{'Simulated survey' if self.simulated else 'Survey'}: {size}"
        return "\n".join([title, f"Variables: {', '.join(map(str, self.frame.columns))}", *self.notes])

    def plot(self, outcome: str | None = None) -> "Figure":
        """The sampled places, pooled to 25 people or more, and coloured by a yes-or-no ``outcome`` if one is given."""
        return import_module("prevatlas.present.plots").plot(self, self.simulated, outcome=outcome)

    def note(self, *notes: str, kind: NoteKind = NoteKind.DESIGN) -> None:
        """Add notes. Plain sentences become information of this ``kind``."""
        self.notes = (*self.notes, *as_notes(notes, kind))

    def rows_in(self, people: np.ndarray | pd.Series) -> int:
        """How many rows of the file these people come from. With ``counts``, a row is a site."""
        chosen = np.asarray(people, dtype=bool)
        return self.frame[SITE_ROW][chosen].nunique() if self.from_counts else int(chosen.sum())

    def losses(self) -> Tally:
        """The rows that were lost on reading, of those that pass the filters."""
        tally = self.tally or Tally(0)
        for reason, rows in self._unusable.groupby("_reason", sort=False):
            tally = tally.losing(str(reason), len(rows), rows._people.sum())
        return tally

    def label(self, name: str) -> str:
        """A variable's name for readers."""
        plain = name.replace("_", " ")
        return self.labels.get(name_key(name), plain[:1].upper() + plain[1:])

    def column(self, name: str) -> pd.Series:
        return self.frame[find_column(self.frame, name)]

    def binary(self, name: str) -> pd.Series:
        return as_binary(self.frame, name)

    def weights(self, outcome: str | None = None) -> np.ndarray:
        """The weights that go with an outcome; 0 where there is none."""
        column = find_column(self.frame, outcome) if outcome else ""
        name = self.outcome_weights.get(column, self.weight)
        refuse_shared({"outcome": column, "weight": name}, source_of(self.frame))
        return self.frame[name].fillna(0).to_numpy() if name else np.ones(len(self))

    @cached_property
    def plane(self) -> tuple[Any, float]:
        """The CRS in which distances are measured, and the km in its unit."""
        return planar_crs(self.locations, self.crs)

    def project(self, xy: np.ndarray, crs: Any = None, units: str = "km") -> np.ndarray:
        """Points, by default in the survey's CRS, on its plane in km, or as longitude and latitude."""
        if units == "degrees":
            if self.crs is None:
                raise InputError("Distances in degrees or along great circles need the survey's 'crs'.")
            degrees = transform(xy, crs or self.crs, 4326)
            if np.ptp(transform(self.locations, self.crs, 4326)[:, 0]) > 180:  # across the 180th meridian
                degrees[:, 0] %= 360
            return degrees
        return transform(xy, crs or self.crs, self.plane[0]) * self.plane[1]

    def unproject(self, xy: np.ndarray, crs: Any) -> np.ndarray:
        """From the survey's plane to another CRS."""
        return transform(xy / self.plane[1], self.plane[0], crs)

    def subset(self, keep: np.ndarray | pd.Series) -> "Survey":
        """These rows, with no account of the others. Standard errors still rest on the whole design."""
        part = copy(self)
        mask = np.asarray(keep, dtype=bool)
        for name in ("frame", "design", "skipped", "tabulated"):
            setattr(part, name, getattr(self, name)[mask].reset_index(drop=True))
        part.tally = None
        part._unusable = self._unusable.iloc[:0]
        return part

    def where(self, filters: Mapping[str, Any] | None = None, **more: Any) -> "Survey":
        """The rows that pass every filter, as in ``where(age="15-24", sex="female", region={"not": "North"})``."""
        survey = self
        for name, rule in {**(filters or {}), **more}.items():
            survey = survey._filtered(name, rule)
        return survey

    def _filtered(self, name: str, rule: Any) -> "Survey":
        keep, parsed = matches(self.frame, name, rule)
        words = f"{name} {parsed.choice}"
        if not keep.any():
            raise InputError(f"No row passes the filter '{words}'. Loosen it.")
        part = self.subset(keep)
        part.filters = (*self.filters, words)
        part.whom = combined([*self.whom, parsed])
        part.tally = self.tally
        part._unusable = self._unusable
        if match_column(self._unusable, name):
            part._unusable = self._unusable[matches(self._unusable, name, rule, strict=False)[0].to_numpy()]
        removed = self.rows_in(~keep) + len(self._unusable) - len(part._unusable)
        if removed:
            part.note(f"The filter '{words}' left out {count(removed, 'row')}.", kind=NoteKind.ROWS)
        return part

    def split(self, name: str) -> dict[str, "Survey"]:
        """One survey for each level of a variable."""
        levels = as_categories(self.tabulated[name] if name in self.tabulated else self.column(name))
        if len(levels.cat.categories) > MAX_GROUPS:
            raise InputError(
                f"'{name}' has {len(levels.cat.categories):,} levels; the limit for groups is {MAX_GROUPS}."
            )
        return {level: self.subset(levels == level) for level in levels.cat.categories}

    def assign(self, **columns: Any) -> "Survey":
        """The survey with more variables."""
        other = copy(self)
        other.frame, other.tabulated = (
            self.frame.assign(**columns),
            self.tabulated.drop(columns=columns, errors="ignore"),
        )
        return other

    def with_areas(self, boundaries: Any, displacement_km: float | None = None) -> "Survey":
        """Place each row in an area: by name if the survey has an ``area`` column, or else by position."""
        other = copy(self)
        other.frame = self.frame.copy(deep=False)
        if self.area:
            names = self.frame[self.area].dropna().unique()
            other.boundaries = read_boundaries(boundaries, expected=names).merged_for(names)
            areas = other.boundaries.match_rows(self.frame, self.area, unique=False)
        else:
            other.boundaries = read_boundaries(boundaries)
            areas = other._place(other.boundaries, displacement_km)
            other.area = other.boundaries.kind if not match_column(self.frame, other.boundaries.kind) else "area"
        other.frame[other.area] = pd.Categorical(areas, other.boundaries.names)
        if not match_column(other.frame, "area"):
            other.frame["area"] = other.frame[other.area]
        other.note(*other.boundaries.notes)
        return other

    def _place(self, boundaries: Boundaries, displacement_km: float | None) -> pd.Series:
        if not len(self.locations):
            raise InputError(
                "Clusters cannot be placed on the map without coordinates. Give those, or an 'area' column."
            )
        if self.crs is None and boundaries.polygons.crs is not None:
            self.crs = boundaries.polygons.crs
            self.__dict__.pop("plane", None)
            check_coordinates(self.locations, self.crs, str(self.x), str(self.y), source_of(self.frame))
            self.notes = without_kind(self.notes, NoteKind.NO_CRS)
            self.note("The coordinates have no 'crs' and were taken to be in that of the boundaries.")
        given = self.displacement_km if displacement_km is None else displacement_km
        reach = np.broadcast_to(given if self.crs else 0.0, len(self.locations))
        found = assign_areas(self.locations, self.crs, boundaries, reach)
        displaced = self.files is not None or displacement_km  # then a position just off the map may well lie on it
        self.off_map = (found.area.isna() if displaced else found.outside > 0).to_numpy()
        rows = found.reindex(self.design.location).reset_index(drop=True)
        clusters = rows.assign(cluster=self.design.cluster).dropna(subset="outside").drop_duplicates("cluster")
        if (moved := clusters[clusters.area.notna() & (clusters.outside > 0)]).size:
            self.note(
                f"{count(len(moved), 'cluster')} just outside the map (up to {moved.outside.max():.1f} km) joined the"
                " nearest area."
            )
        if (lost := clusters[clusters.area.isna()]).size:
            ids = f" ({some(self.frame[self.cluster][lost.index].map(label), 10)})" if self.cluster else ""
            self.note(f"{count(len(lost), 'cluster')} too far outside the map{ids}: left out of area estimates.")
        if near := int(clusters.near_border.sum()):
            self.note(f"{count(near, 'cluster')} close to a border could have been displaced across it.")
        return rows.area


def _refuse_shared_columns(frame: pd.DataFrame, roles: Mapping[str, str | None]) -> None:
    refuse_shared({role: match_column(frame, name) for role, name in roles.items() if name}, source_of(frame))


def require_survey(survey: object) -> None:
    if not isinstance(survey, Survey):
        raise InputError(f"Expected a Survey, not a {type(survey).__name__}. Wrap a table in pa.Survey(table, ...).")
    if survey.from_counts and TOTAL_OF in survey.frame and survey.frame[TOTAL_OF].nunique() > 1:
        name = survey.frame[TOTAL_OF].max()
        level = survey.frame[name][survey.frame[TOTAL_OF] == name].iloc[0]
        raise InputError(
            f"The rows whose '{name}' is '{level}' are the sums of others, and would count twice. Filter on it."
        )


def _refuse_dhs_sites(*tables: pd.DataFrame | None) -> None:
    found = [name for table in tables if table is not None for name in table if name_key(name) in _DHS_COLUMNS]
    if found:
        raise InputError(
            f"'public_sites' is set, but the column '{found[0]}' is from DHS's files, whose positions may not be"
            " shared. Remove 'public_sites'."
        )


def require_locations(survey: Survey) -> None:
    if not len(survey.locations):
        raise InputError("A spatial model needs coordinates. Name 'x' and 'y', or add DHS's GPS file.")
