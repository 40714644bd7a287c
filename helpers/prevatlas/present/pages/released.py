"""Page functions as notebooks of earlier releases call them. ``moved.py`` puts these under their old names."""

import pandas as pd

from prevatlas.methods.geoadditive.fit import GeoadditiveFit
from prevatlas.methods.joint.fit import SharedComponentFit
from prevatlas.present import findings, words
from prevatlas.present.pages import geoadditive, joint
from prevatlas.present.report import Report


def joint_priorities(
    report: Report,
    basemap: object,
    fit: SharedComponentFit,
    priority: object,
    threshold: float,
    affected: pd.DataFrame | None,
) -> None:
    joint.priorities(report, fit, threshold, None if affected is None else affected.population)


def joint_regions(report: Report, totals: object) -> None:
    """The priorities include the regions."""


def joint_data_poor(fit: SharedComponentFit) -> pd.Series:
    return fit.by_area().table.data_poor


def geoadditive_areas(
    report: Report, fit: GeoadditiveFit, priority: object, locations: object, threshold: float
) -> None:
    geoadditive.areas(report, None if priority is None else fit.by_area(), threshold)


def joint_threshold_sentence(priority: pd.DataFrame, threshold: float, form: words.Format = words.level) -> str:
    return findings.above_threshold(priority, threshold, is_rate=form is words.per_hundred)
