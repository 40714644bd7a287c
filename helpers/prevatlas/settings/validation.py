"""Parameters of the simulation study."""

from typing import TYPE_CHECKING

from pydantic import Field

from prevatlas.schema import Listed
from prevatlas.settings.base import Settings

if TYPE_CHECKING:
    import pandas as pd


class ValidationSettings(Settings):
    scope = "alone"
    paths = ("results",)

    surveys: int = Field(ge=2, le=100_000)
    scenarios: Listed[str]
    results: str | None
    jobs: int | None = Field(ge=1)
    seed: int = Field(ge=0)

    def load(self) -> "tuple[pd.DataFrame, pd.DataFrame]":
        """Each survey's results, simulated now or read from an earlier study, and their summary."""
        from prevatlas.resources import locate
        from prevatlas.runs.tables import read_run_table
        from prevatlas.simulation.study import SCENARIOS, run_study, summarise

        names = self.scenarios or list(SCENARIOS)
        if self.results:
            trials = read_run_table(locate(self.results))
        else:
            trials = run_study(names, self.surveys, self.seed, self.jobs)
        return trials, summarise(trials)
