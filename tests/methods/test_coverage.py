"""Where higher is better, every claim is the mirror image of that on the share without the outcome."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import prevatlas as pa
from prevatlas.data.boundaries import read_boundaries
from prevatlas.data.population_parts import summed_over
from prevatlas.methods import claims
from prevatlas.methods.areas import smoothed_areas
from prevatlas.methods.lagging import number_lagging
from prevatlas.present.maps import Scale
from support import counts_for, grid, people


def mirrored(seed):
    """Estimates of coverage, and those of its lack."""
    rng = np.random.default_rng(seed)
    boundaries = read_boundaries(grid(4, 3).assign(region=np.repeat(list("abcd"), 3)))
    draws = expit(rng.normal(1.2, 0.7, 12) + rng.normal(0, 0.25, (1000, 12)))
    flags = {"unsampled": pd.Series(False, boundaries.names)}
    covered = smoothed_areas(draws, boundaries, flags, "area model").with_better("higher")
    return covered, smoothed_areas(1 - draws, boundaries, flags, "area model")


@pytest.mark.parametrize("seed", range(4))
def test_ranks_thresholds_and_counts_mirror(seed):
    covered, missed = mirrored(seed)
    sizes = pd.Series(np.arange(1000, 13000, 1000), covered.table.index)
    pd.testing.assert_frame_equal(covered.ranks(), missed.ranks())
    pd.testing.assert_frame_equal(covered.people(sizes), missed.people(sizes))
    np.testing.assert_allclose(covered.shortfall(0.8), missed.exceedance(0.2))
    ours = pa.tables.areas(covered, 0.8, sizes)
    theirs = pa.tables.areas(missed, 0.2, sizes)
    pd.testing.assert_frame_equal(*(pd.DataFrame(table).filter(regex="rank|people") for table in (ours, theirs)))
    for claim in (claims.worst, claims.lagging, claims.not_lagging, claims.first_to_look_at):
        assert list(claim(ours).index) == list(claim(theirs).index)
    totals = [pa.tables.totals(covered, 0.8, sizes), pa.tables.totals(missed, 0.2, sizes)]
    pd.testing.assert_frame_equal(*(pd.DataFrame(table).filter(like="people").astype(float) for table in totals))
    assert covered.benchmark(0.75, 0.01, sizes).aggregate("region", sizes).better == "higher"


def test_words_and_colours_turn():
    covered, _ = mirrored(0)
    assert f"{covered.table.estimate.idxmin()} has the lowest estimate" in pa.findings.highest_area(covered)
    assert "below the 80% target" in pa.findings.above_threshold(covered, 0.8)
    assert "target" not in pa.findings.above_threshold(covered, covered.round_threshold())
    totals = pa.tables.totals(covered, 0.8, pd.Series(1000, covered.table.index))
    assert pa.findings.people_affected(totals, "Children not vaccinated").startswith("Children not vaccinated: about")
    for is_good in (False, True):
        low, high = Scale.levels([[0.1, 0.9]], "", is_good).colours.to_rgba(np.array([0.11, 0.89])).sum(axis=1)
        assert (low < high) == is_good


def test_the_direction_travels_from_a_survey_or_a_table_to_every_map():
    frame = people(120, most=40)
    areas = grid(4, 3).set_geometry(grid(4, 3).scale(25, 34, origin=(0, 0)))
    survey = pa.Survey(frame, cluster="cluster", better={"out": "higher"}).with_areas(areas)
    table = pa.area_table(survey, "out").reset_index()
    assert pa.fit_area_model(table, areas, area="area", draws=50).by_area().better == "higher"
    assert pa.fit_geoadditive(survey, "out ~ 1").by_area(draws=50).better == "higher"
    assert "high_is_good" not in pa.direct_prevalence(survey.assign(other=frame.out), "other")
    counts = counts_for(grid(4, 3)).assign(high_is_good=True)
    assert pa.fit_shared_component(counts, grid(4, 3), likelihood="binomial", draws=50).by_area().better == "higher"


def test_the_number_of_lags_equals_the_enumeration():
    chances = pd.DataFrame(np.random.default_rng(0).beta(0.4, 0.4, (9, 6)))
    table = number_lagging(chances)
    outcomes = np.array(list(product([0, 1], repeat=6)))
    for area, own in chances.iterrows():
        weights = np.where(outcomes, own, 1 - own).prod(axis=1)
        number = outcomes.sum(axis=1)
        limits = np.quantile(number, [0.025, 0.975], weights=weights, method="inverted_cdf")
        assert list(table.loc[area, ["lower", "upper"]]) == list(limits)
        assert table.estimate[area] == pytest.approx(weights @ number)
        assert table.std_error[area] ** 2 == pytest.approx(weights @ number**2 - (weights @ number) ** 2)


def test_populations_are_summed_only_if_nobody_counts_twice_or_is_left_out():
    keys = pd.MultiIndex.from_product(
        [["a", "b"], ["female", "male"], ["15-19", "20-24"]], names=["area", "sex", "age"]
    )
    table = pd.DataFrame({"people": range(1000, 9000, 1000)}, keys).reset_index()
    assert summed_over(table, "area", "people", ["sex", "age"]).people.tolist() == [10_000, 26_000]
    faulty = {
        "'both' would count": table.replace("male", "both"),
        "'15-19', '15-24' would count": table.replace("20-24", "15-24"),
        "'a' lacks some": table.iloc[1:],
        "'a' has several rows": pd.concat([table, table.iloc[:1]]),
    }
    for message, rows in faulty.items():
        with pytest.raises(pa.InputError, match=message):
            summed_over(rows, "area", "people", ["sex", "age"])


@pytest.mark.parametrize("extra", ["15+", "80+", "60 years and over", "18 ans et plus", "Under 18", "<5", "3"])
def test_an_age_group_with_an_open_end_is_not_counted_twice(extra):
    table = pd.DataFrame({"area": "a", "age": ["<1", "1-14", "15-64", "65+", extra], "people": 1000})
    assert summed_over(table[:4], "area", "people", ["age"]).people.tolist() == [4000]
    with pytest.raises(pa.InputError, match="would count people twice"):
        summed_over(table, "area", "people", ["age"])
