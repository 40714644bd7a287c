"""The made-up folders in ``guesses``: files whose meaning is easy to mistake. Each gives its right value, or an error
that names the cause."""

from pathlib import Path

import numpy as np
import pytest

import prevatlas as pa
from prevatlas.batch.plan import make_plan
from prevatlas.data.rounds import survey_rounds
from prevatlas.notes import NoteKind, Severity, as_notes

CASES = Path(__file__).parent / "guesses"
TESTED = set()


def cases(names, *rows):
    """``parametrize``, which also records the folders, so that none goes untested."""
    TESTED.update(row[0] for row in rows)
    return pytest.mark.parametrize(names, rows, ids=[row[0] for row in rows])


@pytest.fixture
def settings(monkeypatch):
    """A folder's parameters, with changes to those that its survey gives."""

    def read(name, **changes):
        monkeypatch.chdir(CASES / name)
        (run,) = make_plan("params.yaml").runs.values()
        parameters = dict(run.parameters)
        for key, change in changes.items():
            given = parameters[key]
            parameters[key] = ({"file": given} if isinstance(given, str) else given) | change
        return run.notebook.validate(parameters, name)

    return read


def direct_by_area(settings):
    inputs = settings.load()
    columns = {key: value for key, value in inputs.options.items() if key in ("area", "survey", "scale", "year")}
    return survey_rounds(inputs.table, inputs.boundaries, **columns)


def mapped(settings):
    loaded = settings.load()
    grid, formula = settings.grid(loaded)
    fit = pa.fit_geoadditive(loaded.survey, formula, cluster_effect=True, restricted=True, trend=False)
    return fit.by_area(grid)


def cautions(notes):
    return [note for note in as_notes(notes, NoteKind.OTHER) if note.severity >= Severity.CAUTION]


@cases(
    ("name", "message"),
    ("upper_limit_over_one", "a percentage or a proportion.*'scale'"),
    ("variance_as_error", "Are they variances"),
    ("covariate_other_unit", r"'elevation' averages.*at_sites: \[elevation\]"),
    ("covariate_nodata", "'elevation'.*nodata: -32768"),
    ("grid_nodata_65535", "pop.tif holds 65535.*nodata: 65535"),
    ("urban_share_over_one", "above 1 for 'Larch'"),
    ("indicator_differs_by_year", "different things, since 'IndicatorId'"),
    ("replicate_multipliers", "not multipliers"),
    ("replicate_fay_unstated", "down to 0.5 of 'w'.*'fay'"),
    ("unit_differs_by_year", "'2010' look like proportions"),
    ("split_district_slash", "'Alder', 'Birch' have a row each in 2016.*Combine them"),
    ("grid_two_tiles", "Make it one GeoTIFF"),
    ("benchmark_bare_percent", "its error is larger than the figure"),
)
def test_what_cannot_be_known_is_asked(settings, name, message):
    with pytest.raises(pa.InputError, match=message) as refusal:
        settings(name).check()
    assert "boolean" not in str(refusal.value)


@cases(
    ("name", "changes", "estimate"),
    ("percent_under_one", {}, 0.0027),
    ("per_thousand", {}, 0.027),
    ("negative_lower_limit", {}, 0.006),
    ("upper_limit_over_one", {"area_table": {"scale": "proportion"}}, 0.35),
    ("split_district_counts", {}, 0.082),
)
def test_estimates_are_read_in_their_own_unit(settings, name, changes, estimate):
    latest = list(direct_by_area(settings(name, **changes)).rates.values())[-1]
    assert latest.estimate["Alder"] == pytest.approx(estimate)
    assert latest.lower.min() >= 0 and latest.upper.max() <= 1
    assert name != "split_district_counts" or latest.tested["Alder"] == 1000


@cases(
    ("name", "dates"),
    ("month_read_as_span", [2008.708, 2008.875]),
    ("span_read_as_month", [2005.5, 2011.5]),
    ("month_names", [2018.958, 2020.042]),
    ("period_yyyymm", [2015.875, 2019.875]),
)
def test_a_column_of_dates_has_one_reading(settings, name, dates):
    assert direct_by_area(settings(name)).dates == pytest.approx(dates, abs=1e-3)


@cases(("name", "people"), ("populations_in_thousands", 5_560_100), ("populations_whole_and_parts", None))
def test_populations(settings, name, people):
    found = settings(name).load().populations
    assert found.sum() == pytest.approx(people) if people else found["Alder/Birch"] == 250_000


@cases(("name", "years"), ("national_named_total", 1), ("national_total_over_years", 2))
def test_the_row_that_national_names_stays(settings, name, years):
    inputs = settings(name).load()
    figures = [inputs.national] if years == 1 else list(inputs.targets.values())
    assert [figure.estimate for figure in figures] == pytest.approx([0.103] * years)


@cases(
    ("name", "named"),
    ("merged_area_one_part", "no row for 'Birch' in 2016"),
    ("grid_stops_short", "'Dogwood', 'Hazel', 'Larch'"),
)
def test_what_is_lacking_is_a_caution(settings, name, named):
    assert any(named in note for note in cautions(settings(name).check()))


@cases(
    ("name", "people", "positive"),
    ("rows_taken_for_totals", None, None),
    ("capital_taken_for_total", 1230, 110),
    ("r_user_missing", 60, None),
    ("r_integer64", 73, None),
    ("r_workspace_with_function", 240, None),
    ("r_factor_with_na_level", 240, None),
    ("r_windows_text", 240, None),
    ("r_sf_points", 240, None),
)
def test_everyone_is_read(settings, name, people, positive):
    chosen = settings(name)
    survey = chosen.load().survey
    row = pa.direct_prevalence(survey, chosen.outcome).iloc[0]
    assert row.n == people if people else row.clusters == 40
    assert positive in (None, row.positive)
    assert name != "r_windows_text" or (survey.frame == "Ségou").any(axis=None)
    assert name != "r_sf_points" or (len(survey.locations), len(pa.read_boundaries("sfmap.rds").names)) == (24, 12)


@cases(("name", "label"), ("filter_leaves_label", "respondents (only Education level: none)"))
def test_a_filter_on_people_is_in_the_label(settings, name, label):
    subject = settings(name).load().context
    assert subject.people == label and not subject.is_counted_by(None)


@cases(
    ("name", "changes", "error"),
    ("replicate_pattern_brackets", {}, 0.0288),
    ("replicate_fay_unstated", {"replicate_weights": {"columns": "rw*", "method": "brr", "fay": 0.5}}, 0.0287),
)
def test_replicate_weights(settings, name, changes, error):
    survey = settings(name, data=changes).load().survey
    assert len(survey.replicates.columns) == 16
    assert pa.direct_prevalence(survey, "res").std_error.iloc[0] == pytest.approx(error, abs=1e-4)


@cases(("name", "people"), ("grid_0_360_meridian", 250), ("grid_0_360_west", 6250), ("grid_alpha_band", 6250))
def test_grids_in_other_forms(settings, name, people):
    chosen = settings(name)
    cells = chosen.grid(chosen.load())[0].cells
    np.testing.assert_allclose(cells.people.groupby(cells.area).sum(), [people] * 12, rtol=0.01)


@pytest.mark.slow
@cases(
    ("name", "grid", "area", "estimate"),
    ("covariate_other_unit", {"at_sites": "elevation"}, "Alder", 0.136),
    ("covariate_nodata", {"covariates": {"elevation": {"file": "elevation.tif", "nodata": -32768}}}, "Alder", 0.138),
    ("grid_nodata_65535", {"nodata": 65535}, "Dogwood", 0.286),
    ("coarse_grid_nodata_zero", {}, "Cedar", 0.208),
)
def test_maps_over_grids(settings, name, grid, area, estimate):
    areas = mapped(settings(name, population_grid=grid))
    assert areas.table.estimate[area] == pytest.approx(estimate, abs=0.003) and areas.sound


@cases(("name", "covariate"), ("town_mask_nodata_zero", "residence"), ("covariate_polygons", "rain"))
def test_layers(settings, name, covariate):
    chosen = settings(name)
    cells = chosen.grid(chosen.load())[0].cells
    if covariate == "rain":
        assert (cells.rain.min(), cells.rain.max()) == (600, 1500)
    else:
        assert np.average(cells.residence == "urban", weights=cells.people) == pytest.approx(0.003, abs=0.0005)


def test_every_folder_is_tested():
    assert {folder.name for folder in CASES.iterdir()} == TESTED
