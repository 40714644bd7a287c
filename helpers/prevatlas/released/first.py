"""Functions of the first release whose arguments the second one changed."""

import pandas as pd

from prevatlas.methods.geoadditive.fit import GeoadditiveFit
from prevatlas.methods.joint.fit import SharedComponentFit
from prevatlas.present import sentences, words
from prevatlas.present.reporting import Report
from prevatlas.released import geoadditive, joint


def joint_priorities(
    report: Report,
    basemap: object,
    fit: SharedComponentFit,
    priority: object,
    threshold: float,
    affected: pd.DataFrame | None,
) -> None:
    """The areas in order, and the regions."""
    joint.priorities(report, fit, threshold, None if affected is None else affected.population)


def joint_regions(report: Report, totals: object) -> None:
    """Nothing: the priorities include the regions."""


def joint_data_poor(fit: SharedComponentFit) -> pd.Series:
    """The areas that are too uncertain to use alone."""
    return fit.by_area().table.data_poor


def joint_threshold_sentence(priority: pd.DataFrame, threshold: float, form: words.Format = words.level) -> str:
    """Which areas are very likely above the threshold."""
    return sentences.lagging_areas(priority, threshold, is_rate=form is words.per_hundred)


def geoadditive_areas(
    report: Report, fit: GeoadditiveFit, priority: object, locations: object, threshold: float
) -> None:
    """The areas in order."""
    geoadditive.areas(report, None if priority is None else fit.by_area(), threshold)
