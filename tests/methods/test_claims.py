"""Highest, above the threshold and too uncertain, and the sentences that state them."""

import numpy as np
import pandas as pd
from statsmodels.stats.proportion import confint_proportions_2indep, proportion_confint

import prevatlas as pa
from prevatlas.methods import claims
from prevatlas.methods.areas import far_from_data
from prevatlas.present import sentences, words
from support import grid, people


def from_counts(positive, tested):
    positive = np.asarray(positive)
    lower, upper = proportion_confint(positive, tested, method="wilson")
    table = pd.DataFrame({"estimate": positive / tested, "lower": lower, "upper": upper})
    return table.set_axis([f"D{k}" for k in range(len(table))]).assign(unsampled=False)


def test_one_estimate_is_clearly_above_another_as_by_newcombes_interval():
    rng = np.random.default_rng(0)
    verdicts = []
    for tested in rng.integers(20, 200, (200, 2)):
        positive = rng.binomial(tested, [0.3, 0.15])
        table = from_counts(positive, tested)
        lower, _ = confint_proportions_2indep(positive[0], tested[0], positive[1], tested[1], method="newcomb")
        verdicts.append(claims.is_clearly_above(table.iloc[0], table.iloc[1]))
        assert verdicts[-1] == (lower > 0)
    assert 0.2 < np.mean(verdicts) < 0.8


def test_the_truly_highest_area_is_among_those_named():
    rng = np.random.default_rng(1)
    truth = np.r_[0.3, rng.uniform(0.05, 0.27, 99)]
    tested = rng.integers(30, 300, 100)
    named = [claims.worst(from_counts(rng.binomial(tested, truth), tested)).index for _ in range(200)]
    assert np.mean(["D0" in each for each in named]) > 0.9
    assert np.mean([each[0] == "D0" for each in named]) < 0.5  # so the top estimate alone would mislead


def test_the_highest_is_named_with_those_that_could_equal_it():
    table = from_counts([60, 55, 10, 5], 200)
    assert (
        sentences.worst_area(table) == "D0 has the highest estimate, 30.0% (24.1% to 36.7%), but D1 could be as high."
    )
    assert sentences.worst_area(table.drop("D1")).endswith("clearly above the rest.")
    assert sentences.worst_area(table.assign(unsampled=True)).startswith("D0 (not sampled) has")
    assert sentences.worst_area(from_counts([30, 30, 2], 30)) == "D0 and D1 share the highest estimate, 100.0%."
    assert sentences.worst_area(from_counts([0, 0, 0], 30)) == ""


def test_a_range_covers_all_areas_and_names_no_zero():
    table = from_counts([0] * 40 + [9, 14], 30).assign(data_poor=True)
    assert sentences.area_range(table) == "Estimates for the 42 areas run from 0.0% to 46.7%."
    assert "D0" not in sentences.range_and_worst(table).split("has the highest")[0]
    table.loc["D1", "estimate"] = np.nan
    assert sentences.area_range(table).startswith("Of 42 areas, 41 have an estimate.")


def test_no_flag_takes_an_area_out_of_the_count_above_a_threshold():
    table = from_counts([50, 40, 30, 20], 100).assign(exceedance=[0.6, 0.99, 0.9, 0.1], data_poor=True)
    table.loc["D1", "unsampled"] = True
    assert sentences.lagging_areas(table, 0.25) == (
        "Of 4 areas, 2 are very likely (at least 90% probability) above 25%: D1 (not sampled) and D2. In 1 area it"
        " could be on either side."
    )
    assert list(claims.first_to_look_at(table).index) == ["D1", "D2", "D0", "D3"]


def test_a_printed_chance_is_on_the_same_side_of_very_likely_as_its_value():
    assert [words.chance(p) for p in (0.897, 0.9, 0.1, 0.102, 0.57, 0.29)] == ["89%", "90%", "10%", "11%", "57%", "29%"]


def test_the_flag_follows_the_estimates_through_a_benchmark_and_into_regions():
    polygons = grid(6, 4).assign(region=np.repeat(["west", "east"], 12))
    positive = np.random.default_rng(0).binomial(40, np.tile([0.05, 0.3], 12))
    table = pd.DataFrame({"district": polygons.district, "survey_tested": 40, "survey_positive": positive})
    areas = pa.fit_area_model(table, polygons, draws=150).by_area()
    sizes = pd.Series(1000, areas.table.index)
    moved = areas.benchmark(0.18, 0.04, sizes).table
    assert moved.data_poor.equals(moved.std_error / moved.estimate > 0.3)
    assert moved.data_poor.sum() > areas.table.data_poor.sum() > 6
    assert not areas.aggregate(polygons.set_index("district").region, sizes).table.data_poor.any()


def test_an_area_is_far_if_neither_it_nor_a_neighbour_has_data():
    chain = np.array([[0, 1], [1, 2], [2, 3]])
    assert far_from_data(pd.Series([False, True, False, False, False]), chain).tolist() == [0, 0, 0, 1, 1]


def contrasts(frame, variables):
    survey = pa.Survey(frame, cluster="cluster")
    return pa.findings.contrasts(survey, pa.describe(survey, "out", variables))


def test_a_group_of_two_clusters_carries_no_finding():
    frame = people(60, most=40)
    frame["zone"] = np.where(frame.cluster % 2, "north", "south")
    hamlets = pd.DataFrame({"cluster": np.repeat([98, 99], 55), "out": [1] + [0] * 109, "zone": "hills"})
    frame = pd.concat([frame, hamlets]).drop(columns=["x", "y"])
    (finding,) = contrasts(frame, ["zone"])
    assert "hills" not in finding and finding.endswith("could be chance.")


def test_a_code_and_its_name_give_one_finding():
    frame = people(120)
    frame["code"] = 1 + (frame.sex == "male")
    for variables in (["code", "sex"], ["sex", "code"]):
        (finding,) = contrasts(frame, variables)
        assert "among men" in finding
