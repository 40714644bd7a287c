"""Numbering a sample's clusters, each within its stratum."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from prevatlas.data.rows import SITE_ROW
from prevatlas.errors import InputError, count
from prevatlas.files.columns import as_categories, source_of
from prevatlas.files.text import label
from prevatlas.notes import Note, NoteKind

_STRADDLING = 0.2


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
    """Number the clusters. Without a column of them, each location is one, and so is each row that has none.

    Clusters that only the ``filtered_out`` rows have come last, since standard errors rest on the whole sample.
    """
    notes: list[str] = []
    strata = _codes(frame, columns.stratum) if columns.stratum else np.zeros(len(frame), dtype=int)
    keys = columns.place
    if columns.cluster:
        ids = _codes(frame, columns.cluster)
        keys = [columns.cluster]
        if columns.area:
            area = as_categories(frame[columns.area]).cat.codes.to_numpy(dtype=int)
            straddling = pd.Series(area).where(area >= 0).groupby([ids, strata]).transform("nunique") > 1
            if straddling.mean() > _STRADDLING:
                notes.append(
                    f"The ids in '{columns.cluster}' restart in each area, so each area's count as separate clusters."
                )
                ids = ids * (area.max() + 2) + area + 1
                keys = [columns.cluster, columns.area]
            elif straddling.any():  # a few clusters may truly lie across a border
                several = count(len(np.unique(ids[straddling])), "cluster")
                notes.append(f"{several} with rows in several areas: each counts as one.")
    else:
        alone = np.asarray(frame.get(SITE_ROW, frame.index))
        ids = np.where(location >= 0, location, location.max() + 1 + alone)
        if location.max() < 0 and SITE_ROW not in frame:
            text = "With no cluster and no coordinates, respondents are taken as sampled independently."
            notes.append(Note(text, NoteKind.INDEPENDENT_SAMPLE))
    nested, of_rows = np.unique(ids * (strata.max() + 1) + strata, return_inverse=True)
    if len(nested) > len(np.unique(ids)):
        notes.append("Some cluster ids occur in several strata, and count as a separate cluster in each.")
    emptied = _emptied_strata(frame, filtered_out, keys, columns.stratum, strata)
    cluster_strata = np.r_[nested % (strata.max() + 1), emptied]
    lonely = int((np.bincount(cluster_strata) == 1).sum())
    if lonely:
        notes.append(
            f"{count(lonely, 'stratum has', 'strata have')} a single cluster, centred on the overall mean for"
            " standard errors."
        )
    return Clusters(of_rows, cluster_strata, notes)


def _codes(frame: pd.DataFrame, name: str) -> np.ndarray:
    values = frame[name]
    if values.isna().any():
        raise InputError(
            f"{source_of(frame)}, column '{name}' is blank in {count(values.isna().sum(), 'row')}. Fill them in, or"
            f" leave them out with filters: {{{name}: {{not: null}}}}."
        )
    return pd.factorize(values if pd.api.types.is_numeric_dtype(values) else _texts(values), sort=True)[0]


def _texts(values: pd.Series) -> pd.Series:
    return values.astype(object).map({value: label(value) for value in values.dropna().unique()})


def _emptied_strata(
    frame: pd.DataFrame, filtered_out: pd.DataFrame, keys: list[str], stratum: str | None, strata: np.ndarray
) -> np.ndarray:
    """The stratum of each cluster that a filter has emptied. A stratum that is wholly empty adds no variance."""
    if filtered_out.empty:
        return np.zeros(0, dtype=int)
    own = pd.Series(0, filtered_out.index)
    if stratum:
        own = _texts(filtered_out[stratum]).map(dict(zip(_texts(frame[stratum]), strata, strict=True)))
    if not keys:
        return own.dropna().to_numpy(dtype=int)
    ours = pd.DataFrame({k: _texts(frame[name]) for k, name in enumerate(keys)}).assign(stratum=strata)
    theirs = pd.DataFrame({k: _texts(filtered_out[name]) for k, name in enumerate(keys)}).assign(stratum=own)
    theirs = theirs.dropna().drop_duplicates().astype({"stratum": int})
    known = set(ours.drop_duplicates().itertuples(index=False, name=None))
    return np.array([row[-1] for row in theirs.itertuples(index=False, name=None) if row not in known], dtype=int)
