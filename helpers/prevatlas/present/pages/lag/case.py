"""One outcome in one group, with all its results."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd

from prevatlas.methods.disclosure import withheld_terms
from prevatlas.methods.lag.bootstrap import LagBootstrap
from prevatlas.methods.lag.decay import DecayComparison, compare_decay
from prevatlas.methods.lag.fit import SpatialLagFit
from prevatlas.methods.lag.hot_spots import hot_spots
from prevatlas.methods.lag.moran import Moran
from prevatlas.methods.results import Result
from prevatlas.methods.terms.model_data import ModelData
from prevatlas.notes import Note, scoped
from prevatlas.present import words

METHODS = {"ols": "OLS", "probit": "Probit", "2sls": "2SLS", "ml": "Maximum likelihood"}


@dataclass
class Case:
    """One outcome in one group, with the results that the notebook adds to it."""

    outcome: str
    group: str
    data: ModelData
    moran: Moran
    fits: Mapping[str, SpatialLagFit]
    bootstraps: Mapping[str, LagBootstrap]
    local: pd.DataFrame | None = None
    """The result of ``hot_spots``, which replaces anything else that is given, such as a table by location."""

    def __post_init__(self) -> None:
        if self.local is None or "people" not in self.local:
            self.local = hot_spots(self.data, seed=self.moran.settings["seed"])

    @property
    def spots(self) -> pd.DataFrame:
        assert self.local is not None
        return self.local

    @property
    def withheld(self) -> list[str]:
        return list(compress(self.data.design.names, withheld_terms(self.data.design, self.data.values)))

    def shown(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table by term, without those that concern under 25 people."""
        return table[~table.index.get_level_values(-1).isin(self.withheld)]

    @property
    def title(self) -> str:
        return self.data.survey.label(self.outcome) + ("" if self.group == "all" else f", {self.group}")

    @property
    def subject(self) -> str:
        """``the share of women recorded as “ever tested”``."""
        name = words.in_sentence(self.data.survey.label(self.outcome))
        people = {"all": "people", "female": "women", "male": "men"}.get(
            self.group, f"people in the group “{self.group}”"
        )
        return f"the share of {people} recorded as “{name}”" if self.is_binary else f"the mean “{name}” of {people}"

    @property
    def is_binary(self) -> bool:
        return set(np.unique(self.data.y)) <= {0, 1}

    @property
    def sound(self) -> str | None:
        """The consistent estimator that findings rest on."""
        return next((method for method in ("ml", "2sls") if method in self.fits), None)

    @cached_property
    def decay(self) -> DecayComparison | None:
        return compare_decay(self.data, self.fits["ml"]) if "ml" in self.fits else None

    @property
    def other_rate(self) -> float | None:
        """The α of the fit that findings rest on, if that is not the fit asked for."""
        if self.decay is None or self.decay.chosen is self.decay.asked:
            return None
        return self.decay.chosen.settings["alpha"]

    @property
    def sound_fit(self) -> SpatialLagFit | None:
        """The fit that findings rest on."""
        if self.decay:
            return self.decay.chosen
        return self.fits[self.sound] if self.sound else None

    @property
    def warnings(self) -> list[Note]:
        results: list[ModelData | Result] = [self.data, *self.fits.values(), *self.bootstraps.values()]
        return scoped(self.title, dict.fromkeys(text for result in results for text in result.warnings))
