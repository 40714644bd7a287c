"""Numbering a sample's clusters, each within its stratum.

A file's ids need not be unique: they may restart in each stratum, or in each area. So a cluster is an id together with
its stratum, and with its area too if many ids occur in several areas.

Standard errors rest on the whole sample. A cluster that the user's filters have emptied is therefore still counted in
its stratum, after the clusters that have rows.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from prevatlas.data.rows import SITE_ROW
from prevatlas.errors import InputError, count
from prevatlas.files.columns import as_categories, source_of
from prevatlas.files.text import label
from prevatlas.notes import Note, NoteKind

_MOST_STRADDLING = 0.2
"""If a larger share of rows have an id that occurs in several areas, the ids restart in each area."""


class DesignColumns(NamedTuple):
    """The columns that the user has named. ``place`` holds those that tell locations apart."""

    cluster: str | None
    stratum: str | None
    area: str | None
    place: list[str]


class Clusters(NamedTuple):
    """Each row's cluster, and each cluster's stratum, as numbers from 0."""

    of_rows: np.ndarray
    strata: np.ndarray
    notes: list[str]


def number_clusters(
    frame: pd.DataFrame, columns: DesignColumns, location: np.ndarray, filtered_out: pd.DataFrame
) -> Clusters:
    """Number the clusters. ``location`` numbers each row's position, and is -1 where it has none."""
    strata = _numbered(frame, columns.stratum) if columns.stratum else np.zeros(len(frame), dtype=int)
    if columns.cluster:
        ids, keys, notes = _ids_from_column(frame, columns.cluster, columns.area, strata)
    else:
        ids, notes = _ids_from_locations(frame, location)
        keys = columns.place
    # One number holds both the id and the stratum, which is its remainder.
    stratum_count = strata.max() + 1
    pairs, of_rows = np.unique(ids * stratum_count + strata, return_inverse=True)
    if len(pairs) > len(np.unique(ids)):
        notes.append("Some cluster ids occur in several strata, and count as a separate cluster in each.")
    emptied = _strata_of_emptied_clusters(frame, filtered_out, keys, columns.stratum, strata)
    cluster_strata = np.concatenate([pairs % stratum_count, emptied])
    lonely = (np.bincount(cluster_strata) == 1).sum()
    if lonely:
        notes.append(
            f"{count(lonely, 'stratum has', 'strata have')} a single cluster, centred on the overall mean for"
            " standard errors."
        )
    return Clusters(of_rows, cluster_strata, notes)


def _ids_from_column(
    frame: pd.DataFrame, cluster: str, area: str | None, strata: np.ndarray
) -> tuple[np.ndarray, list[str], list[str]]:
    """Give each row's id as a number, the columns that tell ids apart, and notes."""
    ids = _numbered(frame, cluster)
    notes = []
    if area:
        areas = as_categories(frame[area]).cat.codes.to_numpy(dtype=int)  # -1 for a blank
        known_areas = pd.Series(areas).where(areas >= 0)
        straddling = known_areas.groupby([ids, strata]).transform("nunique") > 1
        if straddling.mean() > _MOST_STRADDLING:
            notes.append(f"The ids in '{cluster}' restart in each area, so each area's count as separate clusters.")
            return ids * (areas.max() + 2) + areas + 1, [cluster, area], notes
        if straddling.any():  # a few clusters may truly lie across a border
            several = len(np.unique(ids[straddling]))
            notes.append(f"{count(several, 'cluster')} with rows in several areas: each counts as one.")
    return ids, [cluster], notes


def _ids_from_locations(frame: pd.DataFrame, location: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Make each location a cluster, and each row of the file that has none a cluster by itself. Give notes too."""
    file_row = np.asarray(frame.get(SITE_ROW, frame.index))
    ids = np.where(location >= 0, location, location.max() + 1 + file_row)
    if location.max() < 0 and SITE_ROW not in frame:
        text = "With no cluster and no coordinates, respondents are taken as sampled independently."
        return ids, [Note(text, NoteKind.INDEPENDENT_SAMPLE)]
    return ids, []


def _numbered(frame: pd.DataFrame, name: str) -> np.ndarray:
    """Number a column's values from 0, in sorted order. None may be blank."""
    values = frame[name]
    blanks = values.isna().sum()
    if blanks:
        raise InputError(
            f"{source_of(frame)}, column '{name}' is blank in {count(blanks, 'row')}. Fill them in, or"
            f" leave them out with filters: {{{name}: {{not: null}}}}."
        )
    if not pd.api.types.is_numeric_dtype(values):
        values = _as_text(values)
    return pd.factorize(values, sort=True)[0]


def _as_text(values: pd.Series) -> pd.Series:
    return values.astype(object).map({value: label(value) for value in values.dropna().unique()})


def _strata_of_emptied_clusters(
    frame: pd.DataFrame, filtered_out: pd.DataFrame, keys: list[str], stratum: str | None, strata: np.ndarray
) -> np.ndarray:
    """Give the stratum of each cluster that only the ``filtered_out`` rows have.

    A stratum that is wholly empty adds no variance, and is left out. With no ``keys``, each row is a cluster.
    """
    if filtered_out.empty:
        return np.zeros(0, dtype=int)
    their_strata = pd.Series(0, filtered_out.index)
    if stratum:
        numbers = dict(zip(_as_text(frame[stratum]), strata, strict=True))
        their_strata = _as_text(filtered_out[stratum]).map(numbers)
    if not keys:
        return their_strata.dropna().to_numpy(dtype=int)
    kept = set(_distinct_clusters(frame, keys, strata))
    removed = _distinct_clusters(filtered_out, keys, their_strata)
    return np.array([cluster[-1] for cluster in removed if cluster not in kept], dtype=int)


def _distinct_clusters(frame: pd.DataFrame, keys: list[str], strata: np.ndarray | pd.Series) -> list[tuple]:
    """List each cluster once, as its keys and last its stratum. Rows with a blank in any of them are passed over."""
    table = pd.DataFrame({k: _as_text(frame[name]) for k, name in enumerate(keys)}).assign(stratum=strata)
    return list(table.dropna().drop_duplicates().itertuples(index=False, name=None))
