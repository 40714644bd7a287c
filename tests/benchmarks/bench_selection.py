"""Stepwise selection beside stepAIC, and the default risk-factor report on DHS's model survey."""

import os
import tempfile
from pathlib import Path

import yaml
from measure import rscript, show, timed

import prevatlas as pa
from prevatlas.batch.notebooks import read_notebook
from prevatlas.methods.risk.indices import add_indices
from prevatlas.settings.muleia import RiskFactorSettings
from support import ROOT, prevatlas_process

DEFAULTS = read_notebook(ROOT / "notebooks/muleia2020_risk_factors.ipynb").defaults
PAPER = yaml.safe_load((ROOT / "parameters/muleia2020.yaml").read_text())["analyses"][1]["parameters"]["candidates"]


def select(title, changes, peer=False, under=None):
    settings = RiskFactorSettings.checked(DEFAULTS | changes)
    formula, indices = settings.model()
    survey = add_indices(settings.load().survey, indices)[0]
    seconds, result = timed(lambda: pa.select_terms(survey, formula))
    show(
        f"{title}: {result.path.coefficients[0]} coefficients, {len(result.path) - 1} steps", seconds, "s", under=under
    )
    if not peer:
        return
    rows = result.data.survey
    table = rows.frame[settings.candidates].assign(y=result.data.y, w=rows.weights("hiv") / rows.weights("hiv").mean())
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "people.csv"), index=False)
        theirs = rscript("selection.R", Path(folder, "people.csv"))
    if theirs:
        same = sum(a == b for a, b in zip(theirs["dropped"], result.path.dropped[1:], strict=False))
        show(f"stepAIC, {len(theirs['dropped'])} steps ({same} the same as ours)", theirs["seconds"], "s")


if __name__ == "__main__":
    print("Stepwise selection")
    select("simulated, default candidates", {}, peer=True)
    select("simulated, the paper's 15", {"candidates": PAPER}, under=10)
    if not (shared := os.environ.get("PREVATLAS_TEST_DATA")):
        print("  The model survey needs PREVATLAS_TEST_DATA (docs/development.md).")
        raise SystemExit
    data = {"dhs": str(Path(shared, "data/dhs_model_full").resolve()), "filters": {"age": "15-24"}}
    select("model survey, the paper's 15", {"candidates": PAPER, "data": data}, under=10)
    with tempfile.TemporaryDirectory() as folder:
        plan = {"surveys": [{"id": "young", "data": data}], "analyses": [{"notebook": "muleia2020_risk_factors"}]}
        Path(folder, "plan.yaml").write_text(yaml.safe_dump(plan))
        seconds, done = timed(lambda: prevatlas_process("run", "plan.yaml", "--out", "out", cwd=folder))
        assert done.returncode == 0, done.stdout
    show("model survey, the default report with its 51 selections", seconds, "s", under=90)
