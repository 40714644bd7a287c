import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import papermill
import pytest

from prevatlas.simulation.study import SCENARIOS, run_study, summarise
from support import ROOT


def test_the_notebook_runs_every_scenario_from_plain_papermill(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    parameters = {"surveys": 2, "output_dir": str(tmp_path)}
    papermill.execute_notebook(
        ROOT / "notebooks/method_validation.ipynb", tmp_path / "out.ipynb", parameters, progress_bar=False
    )
    summary = pd.read_csv(tmp_path / "tables/summary.csv")
    assert set(summary.scenario) == set(SCENARIOS) and (summary.surveys == 2).all()
    assert summary.coverage.fillna(summary.false_positives).between(0, 1).all()
    alone = run_study(["true_lag"], 2, jobs=1)
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "tables/results.csv").query("scenario == 'true_lag'").error, alone.error, rtol=1e-6
    )


@pytest.mark.parametrize(
    ("hits", "verdict"), [(475, "met"), (460, "unclear"), (440, "missed: too confident"), (498, "missed: too cautious")]
)
def test_summary(hits, verdict):
    error = np.tile([1.0, 3.0], 250)
    keys = {"scenario": "surface", "quantity": "q", "method": "m", "role": "recommended", "rejected": np.nan}
    row = summarise(
        pd.DataFrame(keys | {"error": error, "squared_error": error**2, "covered": 1.0 * (np.arange(500) < hits)})
    ).iloc[0]
    assert [row.bias, row.rmse, row.coverage_mc_error] == pytest.approx(
        [2, 5**0.5, np.sqrt(hits * (500 - hits) / 499) / 500]
    )
    assert row.verdict == verdict
