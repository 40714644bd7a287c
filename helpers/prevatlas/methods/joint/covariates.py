"""Covariates of areas, as the columns of a design matrix."""

import numpy as np
import pandas as pd

from prevatlas.data.areas import SOURCE_NAMES, AreaData
from prevatlas.errors import InputError, require_choice
from prevatlas.methods.terms.rank import require_full_rank


def covariate_design(data: AreaData, form: str) -> pd.DataFrame:
    """Build the design matrix: an intercept, and then each covariate.

    A ``continuous`` covariate is standardised. As ``quartiles`` it is cut into fourths, and the upper three are
    compared with the lowest.
    """
    require_choice("covariate_form", form, ["quartiles", "continuous"])
    design = pd.DataFrame({"Intercept": 1.0}, index=data.covariates.index)
    for name, values in data.covariates.items():
        if values.nunique() == 1:
            raise InputError(f"The covariate '{name}' is the same in every area. Remove it.")
        if form == "continuous":
            design[name] = (values - values.mean()) / values.std()
            continue
        fourths = np.searchsorted(values.quantile([0.25, 0.5, 0.75]), values) + 1
        if len(set(fourths)) < 4:
            raise InputError(f"'{name}' has too many ties to cut into fourths. Use covariate_form='continuous'.")
        for fourth in (2, 3, 4):
            design[f"{name}[Q{fourth}]"] = (fourths == fourth).astype(float)
    for source, rates in data.rates.items():
        rows = design[rates.estimate.notna()]
        require_full_rank(rows.to_numpy(), list(design), f" in the areas with {SOURCE_NAMES.get(source, source)} data")
    return design
