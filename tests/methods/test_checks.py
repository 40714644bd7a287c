"""Every result is held against its data: rows, a grid's covariates, and the direct estimates."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import prevatlas as pa
from prevatlas.methods.agreement import compare_with_direct
from prevatlas.notes import DataWarning, NoteKind, Severity
from support import counts_for, grid


def test_losses_are_counted_in_rows_of_the_file_and_in_people():
    sites = pd.DataFrame({"year": [2010] * 10 + [2014] * 20, "tested": 50, "positive": np.arange(30) % 7.0})
    sites = sites.assign(x=np.arange(30.0) + 1, y=np.arange(30.0) ** 2 % 11 + 1)
    sites.loc[[0, 1, 2, 10], "positive"] = np.nan
    sites.loc[[11, 12], "x"] = np.nan
    counts = {"tested": "tested", "positive": "positive"}
    early = pa.Survey(sites, counts=counts, filters={"year": 2014})
    late = pa.Survey(sites, counts=counts).where(year=2014)
    assert "The filter 'year 2014' left out 10 rows." in late.notes
    for survey in (early, late):
        with pytest.warns(
            DataWarning, match="uses 17 of 20 rows, and leaves out 15%, with 150 of 1,000 people"
        ) as said:
            pa.fit_geoadditive(survey, "positive ~ 1")
        assert "2 with no coordinates (100 people); 1 with a blank 'positive'" in str(said[0].message)
        assert said[0].filename == __file__
        assert pa.direct_prevalence(survey, "positive").attrs["warnings"][0].severity == Severity.INFO  # 5% exactly


def severity(factor, areas=slice(None), size=400, is_rate=False):
    rng = np.random.default_rng(0)
    truth = np.full(30, 0.1)
    direct = pd.DataFrame({"estimate": rng.binomial(size, truth) / size, "effective_n": size})
    centre = logit(truth)
    centre[areas] += np.log(factor)
    draws = pd.DataFrame(expit(centre + rng.normal(0, 0.1, (400, 30))))
    if is_rate:
        draws, direct = 50 * draws, direct.assign(estimate=50 * direct.estimate, effective_n=size / 50)
    return max(note.severity for note in compare_with_direct(draws, direct, is_rate))


@pytest.mark.parametrize("is_rate", [False, True])
def test_a_map_fails_only_if_it_is_far_off_and_beyond_chance(is_rate):
    assert severity(1, is_rate=is_rate) == severity(1.1, size=100_000, is_rate=is_rate) == Severity.INFO
    assert severity(1.6, is_rate=is_rate) == severity(6, [3], is_rate=is_rate) == Severity.CAUTION
    assert severity(1 / 4, is_rate=is_rate) == severity(4, is_rate=is_rate) == Severity.FAILURE
    assert severity(3, size=1, is_rate=is_rate) < Severity.FAILURE


def test_areas_that_are_swapped_fail_though_the_total_is_right():
    direct = pd.DataFrame({"estimate": [0.03, 0.3] * 10, "effective_n": 300})
    draws = pd.DataFrame(np.tile([0.3, 0.03], (50, 10)))
    assert [note.severity for note in compare_with_direct(draws, direct)] == [Severity.INFO, Severity.FAILURE]


@pytest.mark.slow
def test_a_benchmark_in_another_unit_fails():
    areas = pa.fit_area_model(counts_for(polygons := grid(4, 4)), polygons, draws=100).by_area()
    people = pd.Series(1000, areas.table.index)
    assert areas.sound and areas.benchmark(0.105, 0.005, people).sound
    with pytest.warns(DataWarning, match="far from the national figure"):
        assert not areas.benchmark(0.0105, 0.0005, people).sound


@pytest.fixture(scope="module")
def tanzania(shared):
    folder = shared / "data/tanzania"
    table = pa.read_table(folder / "tz_malaria.rdata")
    survey = pa.Survey(table, x="utm_x", y="utm_y", crs=32736, counts={"tested": "Ex", "positive": "Pf"})
    return survey.with_areas(folder / "districts.gpkg"), pa.read_table(folder / "tz_covariates.rdata")


@pytest.mark.slow
def test_tanzania_as_published_is_stopped(tanzania):
    survey, cells = tanzania
    fit = pa.fit_geoadditive(survey, "Pf ~ ITN + Temperature", cluster_effect=True, trend=False)
    with pytest.raises(pa.InputError, match="'ITN' holds -9999"):
        fit.by_area(pa.population_grid(cells, survey, people="Population"))
    with pytest.raises(pa.InputError, match="'ITN' averages 57.1 in the survey and 0.573 in the grid"):
        fit.by_area(pa.population_grid(cells, survey, people="Population", nodata=-9999))
    in_percent = cells.assign(ITN=100 * cells.ITN.where(cells.ITN > 0, 0.57))
    with pytest.warns(DataWarning, match="'Temperature' averages 31.7 in the survey and 26.9"):
        fit.by_area(pa.population_grid(in_percent, survey, people="Population"), draws=50)


@pytest.mark.slow
def test_values_beyond_the_surveys_range_are_a_caution(tanzania):
    survey, cells = tanzania
    fit = pa.fit_geoadditive(survey, "Pf ~ EVI", cluster_effect=True, trend=False)
    strange = cells.assign(EVI=cells.EVI.mask(cells.Population > 20, 1.0))
    notes = fit.by_area(pa.population_grid(strange, survey, people="Population"), draws=50).warnings
    assert any(
        note.kind == NoteKind.GRID and note.severity and "far beyond the survey's range" in note for note in notes
    )


def test_people_whom_dhs_never_selected_for_the_test_are_no_loss(simulation):
    survey = simulation.survey()
    selected = int(survey.frame.selected.sum())
    with pytest.warns(DataWarning, match=f"uses {survey.frame.hiv.count():,} of {selected:,} rows"):
        table = pa.direct_prevalence(survey, "hiv")
    assert f"sets aside {len(survey) - selected:,} rows" in table.attrs["warnings"][0]
