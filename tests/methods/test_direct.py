import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chi2_contingency

import prevatlas as pa
from prevatlas.methods.direct import association, suppressed
from support import people, reference


@pytest.fixture(scope="module")
def men(shared):
    return pa.read_dhs(shared / "data/dhs_model")


@pytest.mark.slow
def test_dhs_published_prevalence_by_age(men):
    table = pa.direct_prevalence(men, "hiv", by="age_group")
    assert list((100 * table.estimate).round(1))[:7] == [0.5, 1.2, 2.2, 4.8, 1.3, 1.3, 1.7]
    adults = pa.direct_prevalence(men.where(age="15-49"), "hiv").iloc[0]
    assert (table.n.sum(), adults.n, round(100 * adults.estimate, 1)) == (3361, 3046, 1.7)


@pytest.mark.slow
def test_equals_r_survey_with_subgroups_and_a_lonely_psu(men):
    assert any("single cluster" in note for note in men.notes)
    ours = {
        "hiv_by_region": pa.direct_prevalence(men, "hiv", by="region"),
        "tested_by_residence_and_wealth": pa.direct_prevalence(men, "tested", by=["residence", "wealth"]),
        "young_tested_by_region": pa.direct_prevalence(men.where(age={"max": 24}), "tested", by="region"),
        "tested": pa.direct_prevalence(men, "tested"),
    }
    expected = reference("direct")
    for case, table in ours.items():
        for column, values in expected[case].items():
            np.testing.assert_allclose(table[column], values, rtol=1e-8, err_msg=f"{case} {column}")
    assert association(men, "tested", "household_head")["p_value"] == pytest.approx(expected["rao_scott"], rel=1e-8)
    test = association(men, "hiv", "wealth")
    assert test["p_value"] == pytest.approx(expected["rao_scott_hiv"], rel=1e-8)
    assert test["pearson_p_value"] == pytest.approx(
        chi2_contingency(pd.crosstab(men.frame.hiv, men.frame.wealth)).pvalue
    )


@pytest.mark.slow
@settings(max_examples=10, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000), unit=st.floats(1e-3, 1e6))
def test_row_order_labels_and_weight_units_do_not_matter(seed, unit):
    def estimate(frame):
        return pa.direct_prevalence(pa.Survey(frame, cluster="cluster", weight="w", stratum="stratum"), "out", "sex")

    frame = people(seed=seed)
    other = frame.assign(w=frame.w * unit, cluster="v" + (99 - frame.cluster).astype(str)).sample(
        frac=1, random_state=seed
    )
    pd.testing.assert_frame_equal(estimate(frame), estimate(other))


def test_no_positives_and_small_samples():
    sizes = {"a": 24, "b": 25, "c": 200}
    frame = pd.DataFrame(
        {"area": np.repeat(list(sizes), list(sizes.values())), "out": 0, "cluster": np.arange(249) // 5}
    )
    table = pa.direct_prevalence(pa.Survey(frame, cluster="cluster"), "out", "area")
    assert list(table.estimate) == [0, 0, 0] and list(table.reliability) == ["suppress", "caution", "ok"]
    assert list(table.upper) == pytest.approx([1 - 0.025 ** (1 / n) for n in sizes.values()])
    assert suppressed(table).loc["a", ["estimate", "upper", "positive"]].isna().all()


def test_a_single_cluster_gives_no_false_certainty():
    table = pa.direct_prevalence(pa.Survey(people(), cluster="cluster"), "out", by="cluster")
    assert (table.upper - table.lower).min() > 0.2 and "one cluster only" in table.attrs["warnings"][0]
