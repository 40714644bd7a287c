import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import papermill
import pytest
from scipy.stats import binom

from prevatlas.simulation.study import SCENARIOS, run_study, summarise
from support import ROOT

SURVEYS = 30


@pytest.fixture(scope="module")
def small_study():
    """The two scenarios that cost least, in one process."""
    return run_study(["no_pattern", "true_lag"], SURVEYS, jobs=1)


def binomial_bounds(rate, trials):
    """The range that holds the observed share 99 times in 100, if ``rate`` is the true one."""
    low, high = binom.interval(0.99, trials, rate)
    return low / trials, high / trials


def mean_of_each_survey(rows, column):
    """A survey's rows are not independent, so it counts as one trial. Its mean varies less than a yes or no would."""
    return rows.groupby(["scenario", "seed"])[column].mean().dropna()


@pytest.mark.slow
def test_the_notebook_runs_every_scenario_from_plain_papermill(tmp_path, monkeypatch, small_study):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    parameters = {"surveys": 2, "output_dir": str(tmp_path)}
    papermill.execute_notebook(
        ROOT / "notebooks/method_validation.ipynb", tmp_path / "out.ipynb", parameters, progress_bar=False
    )
    summary = pd.read_csv(tmp_path / "tables/summary.csv")
    assert set(summary.scenario) == set(SCENARIOS) and (summary.surveys == 2).all()
    assert summary.coverage.fillna(summary.false_positives).notna().all()

    # Two surveys say little of one method, so all that have a target are pooled.
    results = pd.read_csv(tmp_path / "tables/results.csv")
    fair = [name for name, scenario in SCENARIOS.items() if scenario.fair]
    recommended = results[results.scenario.isin(fair) & (results.role == "recommended")]
    for rows, column, rate in [
        (recommended, "covered", 0.95),
        (recommended, "rejected", 0.05),
        (results[results.role == "check"], "rejected", 0.01),
    ]:
        shares = mean_of_each_survey(rows, column)
        low, high = binomial_bounds(rate, len(shares))
        assert low <= shares.mean() <= high, (column, rate)

    alone = small_study[(small_study.scenario == "true_lag") & small_study.seed.isin(results.seed)]
    np.testing.assert_allclose(results.query("scenario == 'true_lag'").error, alone.error, rtol=1e-6)


@pytest.mark.slow
def test_recommended_intervals_and_tests_keep_their_level_where_the_published_do_not(small_study):
    summary = summarise(small_study)
    assert (summary.surveys == SURVEYS).all()
    recommended = summary.xs("recommended", level="role")

    low, high = binomial_bounds(0.95, SURVEYS)
    assert recommended.coverage.between(low, high).sum() == 6
    assert summary.coverage["true_lag", "Spatial lag", "OLS", "as published"] < low

    low, high = binomial_bounds(0.05, SURVEYS)
    assert low <= recommended.false_positives["no_pattern", "Spatial pattern", "Moran, clusters permuted"] <= high


@pytest.mark.parametrize(
    ("hits", "verdict"), [(475, "met"), (460, "unclear"), (440, "missed: too confident"), (498, "missed: too cautious")]
)
def test_summary(hits, verdict):
    error = np.tile([1.0, 3.0], 250)
    keys = {"scenario": "surface", "quantity": "q", "method": "m", "role": "recommended", "rejected": np.nan}
    results = pd.DataFrame(keys | {"error": error, "squared_error": error**2, "covered": 1.0 * (np.arange(500) < hits)})
    row = summarise(results).iloc[0]
    binomial_error = np.sqrt(hits * (500 - hits) / 499) / 500
    assert [row.bias, row.rmse, row.coverage_mc_error] == pytest.approx([2, 5**0.5, binomial_error])
    assert row.verdict == verdict
