"""The fits that several trials share. They make fewer draws than a report does, to keep the study quick."""

from typing import Any

import pandas as pd

from prevatlas.data.boundaries import Boundaries
from prevatlas.data.survey import Survey
from prevatlas.methods.districts.fit import AreaModelFit, fit_area_model
from prevatlas.methods.geoadditive.fit import GeoadditiveFit, fit_geoadditive

AREA_MODEL = "Area model"
GEOADDITIVE = "Geoadditive, with a grid"
GEOADDITIVE_DRAWS = 400


def area_model(table: pd.DataFrame, boundaries: Boundaries, seed: int, **options: Any) -> AreaModelFit:
    """Fit the area model to a table of direct estimates."""
    return fit_area_model(table, boundaries, draws=150, seed=seed, **options)


def geoadditive(survey: Survey, outcome: str) -> GeoadditiveFit:
    """Fit the geoadditive model as a report does, with residence and cluster effects."""
    return fit_geoadditive(survey, f"{outcome} ~ residence", cluster_effect=True, restricted=True, trend=False)
