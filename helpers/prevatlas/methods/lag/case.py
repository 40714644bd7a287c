"""One outcome in one group of people, with all the results that Kim's report gives for it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import compress

import numpy as np
import pandas as pd

from prevatlas.errors import some
from prevatlas.methods.disclosure import MIN_PEOPLE, withheld_terms
from prevatlas.methods.lag.bootstrap import LagBootstrap
from prevatlas.methods.lag.decay import DecayComparison, compare_decay
from prevatlas.methods.lag.fit import SpatialLagFit, fit_without_lag
from prevatlas.methods.lag.hot_spots import hot_spots
from prevatlas.methods.lag.moran import Moran
from prevatlas.methods.results import Result
from prevatlas.methods.terms.model_data import ModelData
from prevatlas.notes import scoped


@dataclass(eq=False, repr=False)
class LagCase:
    """Gathers the results for one outcome in one group, and adds hot spots and a comparison of decay rates.

    Args:
        outcome: the variable's name.
        group: the group's, or ``all``.
        data: the rows and terms of the models, as a fit's ``data`` holds them.
        moran: Moran's test.
        fits: spatial lag fits, by method.
        bootstraps: the paper's bootstraps, by method, with one for ``moran``.
        local: a table of hot spots, if there is one already. Anything else is replaced by one.

    Attributes:
        spots: each pooled place, and whether it is a hot or a cold spot.
        decay: the maximum likelihood fit under other decay rates, if it is among the ``fits``.
        effects: the coefficients that findings rest on. They are the lag model's, unless its ρ could be at the limit.

    Examples:
        >>> import prevatlas as pa
        >>> survey = pa.simulate_survey("malawi_2010", clusters=60, women=1200).survey()
        >>> fit = pa.fit_spatial_lag(survey, "tested ~ working", method="ml")
        >>> test = pa.moran(survey, "tested", permutations=99)
        >>> pa.LagCase("tested", "all", fit.data, test, {"ml": fit}, {}).sound
        'ml'
    """

    outcome: str
    group: str
    data: ModelData
    moran: Moran
    fits: Mapping[str, SpatialLagFit]
    bootstraps: Mapping[str, LagBootstrap]
    local: pd.DataFrame | None = None
    spots: pd.DataFrame = field(init=False)
    decay: DecayComparison | None = field(init=False)
    effects: pd.DataFrame = field(init=False)

    def __post_init__(self) -> None:
        """Do all the further fitting here, so that tables and figures need do none."""
        if self.local is None or "people" not in self.local:
            self.local = hot_spots(self.data, seed=self.moran.settings["seed"])
        self.spots = self.local
        self.decay = compare_decay(self.data, self.fits["ml"]) if "ml" in self.fits else None
        fit = self.sound_fit
        self.effects = fit.coefficients if fit and not fit.may_be_at_limit else fit_without_lag(self.data)

    @property
    def withheld(self) -> list[str]:
        """The terms that concern under 25 people."""
        return list(compress(self.data.design.names, withheld_terms(self.data.design, self.data.values)))

    def shown(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table by term, without the withheld ones."""
        return table[~table.index.get_level_values(-1).isin(self.withheld)]

    @property
    def title(self) -> str:
        """The outcome's label, and the group."""
        label = self.data.survey.label(self.outcome)
        return label if self.group == "all" else f"{label}, {self.group}"

    @property
    def key(self) -> str:
        """The same, for file names."""
        return f"{self.outcome}_{self.group}"

    @property
    def is_binary(self) -> bool:
        """Whether the outcome is yes or no."""
        return set(np.unique(self.data.y)) <= {0, 1}

    @property
    def has_spots(self) -> bool:
        """Whether there were enough places to look for hot spots."""
        return bool(self.spots.q_value.notna().any())

    @property
    def sound(self) -> str | None:
        """The consistent estimator that findings rest on."""
        return next((method for method in ("ml", "2sls") if method in self.fits), None)

    @property
    def sound_fit(self) -> SpatialLagFit | None:
        """The fit that findings rest on."""
        if self.decay:
            return self.decay.chosen
        return self.fits[self.sound] if self.sound else None

    @property
    def is_at_limit(self) -> bool:
        """Whether that fit's spatial lag is at its upper limit."""
        return bool(self.sound_fit and self.sound_fit.is_at_limit)

    @property
    def other_rate(self) -> float | None:
        """The α of the fit that findings rest on, if that is not the fit asked for."""
        if self.decay is None or self.decay.chosen is self.decay.asked:
            return None
        return self.decay.chosen.settings["alpha"]

    @property
    def warnings(self) -> list[str]:
        """The notes of all its results, each once."""
        results: list[ModelData | Result] = [self.data, *self.fits.values(), *self.bootstraps.values()]
        notes: list[str] = [*scoped(self.title, dict.fromkeys(text for result in results for text in result.warnings))]
        if self.withheld:
            hidden = some(self.data.design.labels[name] for name in self.withheld)
            notes.append(f"{self.title}: Not shown, since they concern groups of under {MIN_PEOPLE} people: {hidden}.")
        return notes
