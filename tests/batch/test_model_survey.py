"""DHS's model survey through the command line, with the default variables."""

import json

import pytest
import yaml

from support import pdf_text, prevatlas

pytestmark = pytest.mark.slow


def test_the_defaults_run_on_young_men_and_page_one_names_what_was_lost(shared, tmp_path):
    data = {"dhs": str(shared.resolve() / "data/dhs_model_full"), "filters": {"age": "15-24", "sex": "male"}}
    analyses = [
        {"id": "overview", "notebook": "survey_overview"},
        {"id": "correction", "notebook": "manda2015_nonresponse", "parameters": {"replicates": 20}},
        {"id": "risk", "notebook": "muleia2020_risk_factors", "parameters": {"replicates": 2}},
    ]
    data["recodes"] = {"working": {"source": "v012", "values": {0: [15, 17, 19, 21, 23], 1: [16, 18, 20, 22]}}}
    (tmp_path / "plan.yaml").write_text(yaml.safe_dump({"surveys": [{"id": "s", "data": data}], "analyses": analyses}))
    done = prevatlas("run", "plan.yaml", "--out", "out", cwd=tmp_path)
    assert done.returncode == 0, done.stdout
    for analysis in analyses:
        notes = json.loads((tmp_path / "out/s" / analysis["id"] / "summary.json").read_text("utf-8"))["warnings"]
        assert any("'sex'" in note and "the same for everyone" in note for note in notes)
    first = " ".join(pdf_text(tmp_path / "out/s/risk/report.pdf", "-l", "1", "-raw").split())
    assert "leaves out" in first and "no value for 'working'" in first
