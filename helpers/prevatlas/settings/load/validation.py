"""Running the simulation study, or reading an earlier one."""

import pandas as pd

from prevatlas.resources import locate
from prevatlas.runs.tables import read_run_table
from prevatlas.settings.validation import ValidationSettings
from prevatlas.simulation.study import SCENARIOS, run_study, summarise


def load(settings: ValidationSettings) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each simulated survey's results, and their summary."""
    if settings.results:
        trials = read_run_table(locate(settings.results))
    else:
        scenarios = settings.scenarios or list(SCENARIOS)
        trials = run_study(scenarios, settings.surveys, settings.seed, settings.jobs)
    return trials, summarise(trials)
