import pytest

import prevatlas as pa
from prevatlas.batch.plan import make_plan
from prevatlas.settings.joint import SharedComponentSettings

FILE = """
surveys:
  - id: {id}
    country: {country}
    area_table: sample:malawi_2010
    {survey}
analyses:
  - id: map
    notebook: manda2015_shared_component
    parameters: {{{parameters}}}
"""


def plan(folder, id="a", country="X", survey="", parameters="", encoding="utf-8"):
    text = FILE.format(id=id, country=country, survey=survey, parameters=parameters)
    (folder / "p.yaml").write_text(text, encoding=encoding)
    return make_plan(folder / "p.yaml")


def settings(folder, **options):
    run = plan(folder, **options).runs["a/map"]
    return run.notebook.validate(run.parameters, "")


@pytest.mark.parametrize("country", ["NA", "NO", "Côte d'Ivoire"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_countries_stay_text(tmp_path, country, encoding):
    assert settings(tmp_path, country=country, encoding=encoding).country == country


@pytest.mark.parametrize("text", ["[a, b]", "'a, b'", "\"['a', 'b']\""])
def test_a_list_may_be_text(tmp_path, text):
    assert settings(tmp_path, parameters=f"covariates: {text}").covariates == ["a", "b"]


@pytest.mark.parametrize("text", ["0.1", "10%", "10", "1e-1"])
def test_a_threshold_may_be_a_percentage(tmp_path, text):
    assert settings(tmp_path, parameters=f"threshold: {text}").threshold == 0.1


def test_overrides_win(tmp_path):
    assert settings(tmp_path, parameters="seed: 2", survey="overrides: {map: {seed: 3}}").seed == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameters": "treshold: 0.1"}, "a/map: unknown parameter 'treshold'. Did you mean 'threshold'"),
        ({"parameters": "priors: {rat: 1}"}, "Did you mean 'rate'"),
        ({"parameters": "chains: many"}, "chains: .*integer.*'many'"),
        ({"parameters": "seed: 1, seed: 2"}, "line 10: 'seed' is given twice"),
        ({"survey": "boundries: x"}, "Did you mean 'boundaries'"),
        ({"survey": "analyses: [mapp]"}, "Did you mean 'map'"),
        ({"survey": 'boundaries: "C:\\Users\\x"'}, "Windows paths"),
        ({"id": "../x"}, "cannot name a folder"),
        ({"id": "NUL"}, "cannot name a folder"),
        ({"country": "!!python/object/apply:os.getcwd []"}, "line 4"),
    ],
)
def test_mistakes_are_named(tmp_path, options, message):
    with pytest.raises(pa.InputError, match=message):
        plan(tmp_path, **options)


def test_a_misspelt_parameter_is_caught_inside_the_notebook_too(tmp_path):
    defaults = plan(tmp_path).runs["a/map"].notebook.defaults
    with pytest.raises(pa.InputError, match="Did you mean 'threshold'"):
        SharedComponentSettings.take(defaults | {"treshold": 0.2})
    earlier = SharedComponentSettings.take(defaults)
    after_a_first_run = defaults | {"p": earlier, "covariate": "x", "seed": 2}
    assert SharedComponentSettings.take(after_a_first_run).seed == 2


@pytest.mark.parametrize(
    ("first", "message"),
    [
        ("notebook: manda2015_nonresponse", "a/map: the joint map needs the survey's 'antenatal'"),
        ("notebook: survey_overview", "must be an analysis with the notebook manda2015_nonresponse"),
        ("notebook: manda2015_shared_component, input: map", "form a circle"),
    ],
)
def test_a_chain_that_cannot_work_is_refused_before_anything_runs(tmp_path, first, message):
    analyses = f"[{{id: map, notebook: manda2015_shared_component, input: first}}, {{id: first, {first}}}]"
    (tmp_path / "p.yaml").write_text(f"surveys: [{{id: a, data: {{dhs: folder}}}}]\nanalyses: {analyses}")
    with pytest.raises(pa.InputError, match=message):
        make_plan(tmp_path / "p.yaml")
