"""The public names as an analyst meets them: help, examples, figures, predictions and area estimates."""

import doctest
import inspect
import re
import subprocess
import sys
import warnings
from operator import attrgetter

import geopandas as gpd
import jedi
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure

import prevatlas as pa
from prevatlas.errors import PublishedDefaultWarning
from support import ROOT, people, prevatlas_process, run_notebook


@pytest.fixture(scope="module")
def survey(simulation):
    return simulation.survey().with_areas(simulation.boundaries)


@pytest.fixture(scope="module")
def villages():
    table, counts = pa.read_table("sample:simulated_villages"), {"tested": "tested", "positive": "positive"}
    return pa.Survey(table, x="longitude", y="latitude", crs=4326, counts=counts).with_areas("sample:malawi")


@pytest.fixture(scope="module")
def results(survey, villages, malawi_map):
    return [
        pa.fit_geoadditive(villages, "positive ~ 1"),
        pa.adjust_nonresponse(survey, consent="consented ~ sex", status="hiv ~ sex", replicates=200),
        pa.fit_shared_component(pa.read_table("sample:malawi_2010"), malawi_map, likelihood="known_variance"),
        pa.moran(survey, "tested", permutations=99),
        pa.fit_spatial_lag(survey, "tested ~ wealth", method="ml"),
        pa.bootstrap_spatial_lag(survey, "tested ~ wealth", replicates=50),
        pa.fit_logistic(survey, "hiv ~ sex"),
        pa.select_terms(survey, "hiv ~ sex + working"),
        pa.pca_index(survey, ["radio", "television"]),
    ]


PACKAGES = ["tables", "figures", "findings"]
NAMES = sorted(set(pa.__all__) - {"settings", *PACKAGES})


def assert_documented(thing):
    """Every argument, in order, and what comes back."""
    text = inspect.getdoc(thing)
    section = re.search(r"(?ms)^Args:\n(.*?)(?:\n\n\w|\Z)", text)
    entries = re.findall(r"(?m)^    ([*\w, ]+):", section[1]) if section else []
    documented = [name.strip("* ") for entry in entries for name in entry.split(",")]
    assert documented == list(inspect.signature(thing).parameters)
    assert inspect.isclass(thing) or "\nReturns:\n" in text


@pytest.mark.parametrize("name", NAMES)
def test_each_public_name_gives_its_arguments_in_order_and_what_it_returns(name):
    if name in ("InputError", "AreaEstimates"):  # users do not call these
        assert "Examples:" in inspect.getdoc(getattr(pa, name))
    else:
        assert_documented(getattr(pa, name))


@pytest.mark.parametrize("package", PACKAGES)
def test_so_does_each_table_figure_and_finding(package):
    things = [getattr(getattr(pa, package), name) for name in getattr(pa, package).__all__]
    assert len(things) > 30
    for function in filter(inspect.isfunction, things):
        assert_documented(function)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*NAMES, *PACKAGES, "settings.read_survey"])
def test_each_example_runs_as_pasted(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(attrgetter(name)(pa)), {}, name, None, 0)
    result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert result.attempted and not result.failed


@pytest.mark.slow
def test_editors_see_the_names_while_the_command_line_loads_no_numerical_library(tmp_path):
    code = "import prevatlas as pa\npa.fit_geoadditive(survey, 'y ~ 1').by_area().exc"
    found = jedi.Script(code, project=jedi.Project(ROOT / "helpers")).complete()
    assert [completion.name for completion in found] == ["exceedance"]
    probe = "import sys, prevatlas.batch.cli, prevatlas.settings; assert 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", probe], check=True)
    assert prevatlas_process("--version", cwd=tmp_path).stdout == f"prevatlas {pa.__version__}\n"


@pytest.mark.slow
def test_everything_draws_itself_and_marks_simulated_data(results, survey):
    for result in [survey, *results, *(model.by_area() for model in results[:3])]:
        figure = result.plot()
        assert isinstance(figure, Figure) and figure._repr_png_().startswith(b"\x89PNG")
        assert ("SIMULATED" in figure.get_suptitle()) == result.simulated
    assert [result.simulated for result in results] == [True, True, False, *[True] * 6]


def test_a_published_default_warns_and_names_the_option(survey, malawi_table, malawi_map):
    calls = {
        "method='ml'": lambda: pa.fit_spatial_lag(survey, "tested ~ wealth"),
        "likelihood='known_variance'": lambda: pa.fit_shared_component(malawi_table, malawi_map, draws=50),
    }
    for option, call in calls.items():
        with pytest.warns(UserWarning, match=option):
            assert option in call().warnings[-1]
    with warnings.catch_warnings():
        warnings.simplefilter("error", PublishedDefaultWarning)
        pa.fit_spatial_lag(survey, "tested ~ wealth", method="ols")


def test_logistic_predictions_equal_statsmodels():
    frame, new = people(60), pd.DataFrame({"sex": ["MALE", "female", None], "wealth": [0.5, -1, 0]}, list("abc"))
    fit = pa.fit_logistic(pa.Survey(frame), "out ~ sex * wealth")
    peer = smf.logit("out ~ sex * wealth", frame).fit(disp=0).predict(new.assign(sex=new.sex.str.lower()))
    pd.testing.assert_series_equal(fit.predict(new).estimate, peer, check_names=False)
    with pytest.raises(pa.InputError, match="no level 'other' of 'sex'"):
        fit.predict(new.assign(sex="other"))


def test_geoadditive_predictions_use_each_places_covariates():
    frame = people(120, most=60)
    fit = pa.fit_geoadditive(pa.Survey(frame, crs=None), "out ~ sex + s(wealth)")
    places = frame.sample(frac=1, random_state=0).assign(wealth=lambda f: f.wealth.mask(f.index == 0))
    table = fit.predict(places)
    assert table.index.equals(places.index) and table.estimate.isna().tolist() == list(places.index == 0)
    np.testing.assert_allclose(table.estimate.sort_index()[1:], fit.fitted[1:], atol=0.02)


def test_places_may_be_points_in_any_crs(results):
    places = pd.DataFrame({"longitude": [33.8, 35.0], "latitude": [-14.0, -15.8]})
    points = gpd.GeoDataFrame(geometry=gpd.points_from_xy(*places.to_numpy().T), crs=4326).to_crs(32736)
    pd.testing.assert_frame_equal(results[0].predict(places), results[0].predict(points))


@pytest.mark.parametrize("model", range(3), ids=["geoadditive", "nonresponse", "joint"])
def test_area_estimates_are_one_kind_of_thing(results, model):
    areas = results[model].by_area()
    table, rng = areas.table, np.random.default_rng(0)
    sizes = pd.Series(rng.integers(1000, 9000, len(table)), table.index)
    assert table[["unsampled", "data_poor", "withheld"]].dtypes.eq(bool).all() and areas.draws.columns.equals(
        table.index
    )
    assert (abs(areas.draws.mean() - table.estimate) < 0.25 * areas.draws.std() + 0.005).all()
    assert areas.exceedance(0.1).equals((areas.draws > 0.1).mean())
    np.testing.assert_allclose(areas.ranks().estimate, areas.draws.rank(axis=1, ascending=False).median(), atol=0.5)
    total = areas.total(sizes.sample(frac=1, random_state=0).rename(str.upper))
    assert total.estimate == pytest.approx(np.average(areas.draws.mean(), weights=sizes))
    regions = areas.aggregate("region", sizes)
    pd.testing.assert_series_equal(regions.total(sizes.groupby(areas.to_geodataframe().region).sum()), total)
    assert len(regions.to_geodataframe()) == 3 and areas.people(sizes).estimate.sum() == pytest.approx(
        total.estimate * sizes.sum()
    )
    with pytest.raises(pa.InputError, match="no population for 'Balaka'"):
        areas.total(sizes.iloc[1:])


SMALL = {"data": {"simulate": {"preset": "mozambique_2009", "changes": {"clusters": 50, "women": 1100}}}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("first_map", {}),
        ("survey_overview", SMALL),
        ("kim2019_inverse_distance_bootstrap", SMALL | {"outcomes": "tested", "by": None, "replicates": 50}),
        ("muleia2020_risk_factors", SMALL | {"candidates": "sex, media", "replicates": 0}),
        ("muleia2020_geoadditive", SMALL | {"kernels": [], "folds": 2, "grid_cells": 200}),
        ("manda2015_nonresponse", SMALL | {"replicates": 20}),
        ("manda2015_shared_component", {"sensitivity": False}),
        ("district_estimates", {"draws": 250}),
        ("district_trends", {"draws": 250}),
    ],
)
def test_the_cells_that_batches_skip_run_and_give_a_figure(name, parameters):
    values = []
    run_notebook(name, analyst=values.append, **parameters)
    assert any(isinstance(value, Figure) and value._repr_png_() for value in values)
