"""The real examples, from a server on loopback that stands in for their host."""

import re
import shutil
import threading
from contextlib import contextmanager
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest
import yaml

import prevatlas as pa
from prevatlas import examples
from prevatlas.batch.parameters import read_parameter_file
from support import ROOT, pdf_text, prevatlas

pytestmark = pytest.mark.slow

FOUR_SURVEYS = "data/open/malawi_four_surveys.csv"


@contextmanager
def serving(folder, monkeypatch):
    """Gives the paths that have been asked for."""
    asked = []

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            asked.append(self.path)

    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv(examples.HOST_VARIABLE, f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        try:
            yield asked
        finally:
            server.shutdown()


@pytest.fixture
def host(shared, tmp_path, monkeypatch):
    monkeypatch.setenv(examples.CACHE_VARIABLE, str(tmp_path / "cache"))
    for example in examples.EXAMPLES.values():
        (file := tmp_path / "host" / example.path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(shared / "data/open" / file.name, file)
    return tmp_path / "host"


def test_every_example_is_downloaded_once_and_then_needs_no_network(host, tmp_path, monkeypatch):
    with serving(host, monkeypatch) as asked:
        chosen = [f"--only={name}" for name in ("liberia", "loaloa", "malawi-phia-2016")]
        done = prevatlas("check", ROOT / "parameters/examples.yaml", "--jobs", 1, *chosen, cwd=tmp_path)
    assert "11 runs checked, 0 with errors" in done.stdout, done.stderr
    assert sorted(asked) == sorted(f"/{example.path}" for example in examples.EXAMPLES.values())
    assert len(pa.read_table("example:liberia")) == 90


def test_a_wrong_hash_and_no_network_are_named_and_nothing_is_kept(host, tmp_path, monkeypatch):
    (host / examples.EXAMPLES["liberia"].path).write_text("something else")
    with serving(host, monkeypatch), pytest.raises(pa.InputError, match="its hash differs"):
        pa.read_table("example:liberia")
    with pytest.raises(pa.InputError, match="loaloa.rdata could not be downloaded: the connection is.*put a copy in"):
        pa.read_table("example:loaloa")  # the server has stopped
    assert not list((tmp_path / "cache").iterdir())


def test_a_failed_download_tells_the_address_from_the_cache(host, tmp_path, monkeypatch):
    (host / examples.EXAMPLES["liberia"].path).unlink()
    with serving(host, monkeypatch):
        with pytest.raises(pa.InputError, match="the address is at fault.*answers 404"):
            pa.read_table("example:liberia")
        (tmp_path / "a file").touch()
        monkeypatch.setenv(examples.CACHE_VARIABLE, str(tmp_path / "a file" / "cache"))
        with pytest.raises(pa.InputError, match=f"the cache is at fault.*{examples.CACHE_VARIABLE}"):
            pa.read_table("example:loaloa")
    monkeypatch.setenv(examples.CACHE_VARIABLE, str(tmp_path / "cache"))
    monkeypatch.setenv(examples.HOST_VARIABLE, "no scheme")
    with pytest.raises(pa.InputError, match=f"the address is at fault.*{examples.HOST_VARIABLE}"):
        pa.read_table("example:loaloa")


def test_the_demo_needs_no_download():
    assert examples.PREFIX not in (ROOT / "parameters/demo.yaml").read_text(encoding="utf-8")


def brief_of(tmp_path, survey, analysis):
    plan = {"surveys": [survey], "analyses": [analysis, "policy_brief"]}
    (tmp_path / "p.yaml").write_text(yaml.safe_dump(plan))
    done = prevatlas("run", "p.yaml", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    pages = pdf_text(tmp_path / "reports/all/policy_brief/report.pdf", "-raw").split("\f")[:-1]
    return [" ".join(page.split()) for page in pages]


def example(name):
    surveys = read_parameter_file(ROOT / "parameters/examples.yaml").surveys
    return next(survey for survey in surveys if survey.id == name).model_dump(exclude={"analyses", "overrides"})


def test_a_brief_on_loa_loa_speaks_of_loa_loa_and_leads_with_no_unsampled_region(host, tmp_path, monkeypatch):
    with serving(host, monkeypatch):
        analysis = {"notebook": "district_estimates", "parameters": {"outcome": "NO_INF", "draws": 400}}
        first, second = brief_of(tmp_path, example("loaloa"), analysis)
    findings = first.partition("How far to trust")[0]
    assert "Cameroon: Loa loa prevalence" in first and "Est has the highest estimate" in findings
    assert findings.count("Nord (not sampled)") == len(re.findall(r"Nord\b(?!-)", findings)) == 2
    assert not any(word in first + second for word in ("HIV", "treatment", "tested", "infections"))
    assert second.index("Adamaoua") < second.index("Extrême-Nord ‡") and "Diggle et al. 2007" in second
    assert "Diggle et al. 2007" in pdf_text(tmp_path / "reports/loaloa/district_estimates/report.pdf")


def test_a_country_with_only_a_long_table_is_in_the_brief(shared, tmp_path):
    survey = example("malawi-dhs-2004") | {"year": None}
    survey["area_table"] |= {"year": "survey_mid_calendar_quarter", "file": str(shared.resolve() / FOUR_SURVEYS)}
    survey["area_table"]["filters"] |= {"survey_id": "*DHS"}
    first, second = brief_of(tmp_path, survey, {"notebook": "district_trends", "parameters": {"draws": 400}})
    assert "Adults aged 15–49, 2015 Q4" in first and "Between 2004 Q4 and 2015 Q4 it clearly fell" in first
