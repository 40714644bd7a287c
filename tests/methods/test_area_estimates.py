"""Every method of ``AreaEstimates``, on every source of it: as fitted, aggregated and benchmarked."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from scipy.special import logit

import prevatlas as pa
from prevatlas.notes import NoteKind
from support import counts_for, grid, people

pytestmark = pytest.mark.slow

SOURCES = ["area model", "one year", "joint map", "binomial", "poisson", "non-response"]
STAGES = ["fitted", "aggregated", "benchmarked"]
ESTIMATES = ["estimate", "std_error", "lower", "upper"]
FORMULAS = {"consent": "consented ~ wealth", "status": "out ~ wealth", "replicates": 100, "progress": False}

# Nine districts over the plane of ``people``, in three regions from west to east.
MAP = grid(3, 3).assign(region=np.repeat(["west", "middle", "east"], 3))
MAP["geometry"] = MAP.scale(34, 34, origin=(0, 0))
REGIONS = MAP.set_index("district").region
POPULATIONS = pd.Series(1000.0 * np.arange(1, 10), REGIONS.index)
REGIONAL_POPULATIONS = POPULATIONS.groupby(REGIONS).sum()


@cache
def survey():
    rng = np.random.default_rng(0)
    frame = people(90, most=24)
    frame["consented"] = rng.random(len(frame)) < 0.85
    frame["visits"] = rng.poisson(1 + frame.x / 50)
    frame["out"] = frame.out.where(frame.consented)
    return pa.Survey(frame, cluster="cluster", weight="w", stratum="stratum").with_areas(MAP)


@cache
def two_years():
    """Prevalence halves between the surveys."""
    first = counts_for(MAP).assign(year=2010)
    last = first.assign(year=2015, survey_positive=first.survey_positive // 2)
    return pa.fit_area_model(pd.concat([first, last]), MAP, year="year", draws=30)


@cache
def fitted(source):
    match source:
        case "area model":
            return pa.fit_area_model(counts_for(MAP), MAP, draws=30).by_area()
        case "one year":
            return two_years().by_area(2015)
        case "joint map":
            return pa.fit_shared_component(counts_for(MAP), MAP, likelihood="known_variance", draws=50).by_area()
        case "binomial":
            return pa.fit_geoadditive(survey(), "out ~ 1", tau=20).by_area(draws=100)
        case "poisson":
            return pa.fit_geoadditive(survey(), "visits ~ 1", family="poisson", tau=20).by_area(draws=100)
        case "non-response":
            return pa.adjust_nonresponse(survey(), **FORMULAS).by_area()


def national(areas):
    """A benchmark a little above the areas' own total, and its error."""
    total = np.average(areas.table.estimate, weights=POPULATIONS)
    return 1.05 * total, 0.02 * total


def at_stage(areas, stage):
    if stage == "aggregated":
        return areas.aggregate("region", POPULATIONS)
    if stage == "benchmarked":
        return areas.benchmark(*national(areas), POPULATIONS)
    return areas


@pytest.fixture(scope="module", params=SOURCES)
def source(request):
    return request.param


@pytest.fixture(scope="module", params=STAGES)
def stage(request):
    return request.param


@pytest.fixture(scope="module")
def areas(source, stage):
    return at_stage(fitted(source), stage)


@pytest.fixture
def populations(stage):
    return REGIONAL_POPULATIONS if stage == "aggregated" else POPULATIONS


def summary(draws):
    """What a table of estimates must hold for these draws."""
    columns = [draws.mean(), draws.std(), draws.quantile(0.025), draws.quantile(0.975)]
    return pd.concat(columns, axis=1, keys=ESTIMATES)


def words_on(figure):
    return {text.get_text().strip() for text in figure.findobj(Text)}


def test_the_estimates_follow_their_data(source):
    if source in ("binomial", "poisson", "non-response"):
        frame = survey().frame.rename(columns={"visits" if source == "poisson" else "out": "result"})
        by_area = frame.dropna(subset="result").groupby(survey().area)
        observed = by_area.apply(lambda rows: np.average(rows.result, weights=rows.w))
    else:
        counts = counts_for(MAP).set_index("district")
        observed = counts.survey_positive // (2 if source == "one year" else 1) / counts.survey_tested
    table = fitted(source).table
    assert table.estimate.mean() == pytest.approx(observed.mean(), rel=0.05)
    assert table.estimate.corr(observed) > 0.8


def test_the_table_describes_the_draws(areas, source, populations):
    table = areas.table
    assert list(table.index) == list(areas.draws.columns) == list(populations.index)
    # Direct estimates are not summaries of their draws, which only resemble them.
    np.testing.assert_allclose(table.estimate, areas.draws.mean(), rtol=1e-3 if source == "non-response" else 1e-9)
    assert ((table.lower < table.estimate) & (table.estimate < table.upper)).all()
    assert table[["unsampled", "data_poor", "withheld"]].dtypes.eq(bool).all()
    assert not (table.unsampled | table.withheld).any()
    assert areas.sound and areas.is_rate == (source == "poisson") == (table.estimate.max() > 1)
    assert table.index[0] in repr(areas) and table.index[0] in areas._repr_html_()


def test_exceedance_ranks_and_priorities(areas):
    threshold = areas.round_threshold()
    assert threshold == pytest.approx(areas.table.estimate.mean(), abs=0.05 if areas.is_rate else 0.005)
    assert threshold == round(threshold, 2)
    exceedance = areas.exceedance(threshold)
    assert exceedance.to_dict() == (areas.draws > threshold).mean().to_dict()
    assert exceedance.min() < 0.5 < exceedance.max()

    ranks = areas.ranks()
    in_each_draw = areas.draws.rank(axis=1, ascending=False)
    for column, level in {"estimate": 0.5, "lower": 0.025, "upper": 0.975}.items():
        assert (
            ranks[column].between(*(in_each_draw.quantile(level, interpolation=i) for i in ("lower", "higher"))).all()
        )

    priorities = areas.priorities(threshold)
    pd.testing.assert_frame_equal(priorities[areas.table.columns], areas.table)
    np.testing.assert_array_equal(
        priorities[["exceedance", "rank", "rank_lower", "rank_upper"]], np.c_[exceedance, ranks]
    )
    with pytest.raises(pa.InputError, match="threshold must be a proportion"):
        areas.exceedance(0 if areas.is_rate else 10)


def test_people_and_totals(areas, populations):
    as_typed = populations[::-1].rename(str.upper)
    affected = areas.people(as_typed)
    np.testing.assert_allclose(affected[ESTIMATES], summary(areas.draws * populations))
    assert list(affected.population) == list(populations)

    overall = np.average(areas.draws, axis=1, weights=populations)
    np.testing.assert_allclose(areas.total_draws(as_typed), overall)
    np.testing.assert_allclose(areas.total(as_typed), summary(pd.DataFrame(overall)).iloc[0])
    for method in (areas.people, areas.total, areas.total_draws):
        with pytest.raises(pa.InputError, match=f"no population for '{populations.index[0]}'"):
            method(populations[1:])


def test_aggregate(areas, populations):
    halves = pd.Series(np.where(np.arange(len(populations)) < 2, "first", "rest"), populations.index)
    larger = areas.aggregate(halves, populations)
    expected = pd.DataFrame(
        {name: np.average(areas.draws[own.index], axis=1, weights=own) for name, own in populations.groupby(halves)}
    )
    np.testing.assert_allclose(larger.draws, expected)
    np.testing.assert_allclose(larger.table[ESTIMATES], summary(expected))
    np.testing.assert_allclose(larger.total(populations.groupby(halves).sum()), areas.total(populations))
    np.testing.assert_allclose(larger.to_geodataframe().area, areas.to_geodataframe().area.groupby(halves).sum())
    with pytest.raises(pa.InputError, match="belongs to no larger area"):
        areas.aggregate(halves[1:], populations)


@pytest.mark.parametrize("whole_map", [False, True])
def test_benchmark(areas, populations, whole_map):
    target = 0.97 * areas.total(populations).estimate
    moved = areas.benchmark(target, target / 50, populations, whole_map)
    total = moved.total(populations)
    assert total.estimate == pytest.approx(target) and total.std_error == pytest.approx(target / 50, rel=0.02)
    np.testing.assert_allclose(moved.table[ESTIMATES], summary(moved.draws))
    assert list(moved.table.unbenchmarked) == list(areas.table.estimate)
    scale = np.log if areas.is_rate else logit
    assert np.ptp((scale(moved.draws) - scale(areas.draws)).to_numpy(), axis=1).max() < 1e-9  # one factor in each draw
    with pytest.raises(pa.InputError, match="is not possible"):
        areas.benchmark(target, 2 * target, populations)


def test_held_against(areas):
    same = pd.DataFrame({"estimate": areas.table.estimate, "effective_n": 2000})
    checked = areas.held_against(same, "2015")
    added = checked.warnings[len(areas.warnings) :]
    assert checked.sound and [(note.kind, note.scope) for note in added] == [(NoteKind.AGREEMENT, "2015")] * 2
    assert "within 5% of" in added[0]
    contradicted = areas.held_against(same.assign(estimate=same.estimate / 5))
    assert not contradicted.sound and "5 times" in contradicted.warnings[-2]


def test_change_since(areas, source, stage):
    earlier = at_stage(two_years().by_area(2010), stage)
    if source != "one year":
        for other in (earlier, areas) if source != "area model" else (earlier,):
            with pytest.raises(pa.InputError, match="two years of one model"):
                areas.change_since(other)
        return
    change = areas.change_since(earlier)
    np.testing.assert_allclose(change[ESTIMATES], summary(areas.draws - earlier.draws))
    np.testing.assert_allclose(change.estimate, -earlier.table.estimate / 2, rtol=0.25)
    assert change.clear.all() and change.probability_of_decline.min() > 0.97
    if stage == "aggregated":
        assert "direct_estimate" not in change
    else:
        positive = counts_for(MAP).survey_positive
        np.testing.assert_allclose(change.direct_estimate, (positive // 2 - positive) / 400)


def test_to_geodataframe(areas):
    layer = areas.to_geodataframe()
    pd.testing.assert_frame_equal(pd.DataFrame(layer[areas.table.columns]), areas.table, check_names=False)
    np.testing.assert_allclose(layer.area, 102**2 / len(layer))


def test_plot(areas):
    figure = areas.plot(threshold=areas.table.estimate.min() / 2)
    words = words_on(figure)
    assert words >= set(areas.table.index)
    assert any(word.startswith("Rate" if areas.is_rate else "Prevalence (%)") for word in words)
    assert any(word.startswith("Very likely above") for word in words) == areas.settings["smoothed"]


def test_direct_estimates_carry_their_sample_sizes_into_regions():
    tested = survey().frame.dropna(subset="out")
    by_region = tested.groupby(tested[survey().area].map(REGIONS).astype(str)).cluster
    regions = at_stage(fitted("non-response"), "aggregated")
    assert regions.table.n.to_dict() == by_region.size().to_dict()
    assert regions.table.clusters.to_dict() == by_region.nunique().to_dict()
    assert words_on(regions.plot()) >= {"west", "middle", "east"}


def direct_estimates(sizes, unplaced=0):
    """Corrected estimates for areas 0, 1, … with these numbers tested, and with some tested people in no area."""
    area = np.repeat([*range(len(sizes)), np.nan], [*sizes, unplaced])
    frame = pd.DataFrame({"area": area, "consented": True, "out": np.arange(len(area)) % 3 == 0})
    frame = pd.concat([frame, frame[::4].assign(consented=False, out=np.nan)], ignore_index=True)
    frame = frame.assign(cluster=frame.index % 20, out=frame.out.astype(float))
    rows = pa.Survey(frame, cluster="cluster")
    return pa.adjust_nonresponse(rows, consent="consented ~ 1", status="out ~ 1", by="area", replicates=20).by_area()


def joined(areas, letters):
    """The areas joined into larger ones, which are named by a letter for each."""
    return areas.aggregate(pd.Series(list(letters), areas.table.index), pd.Series(1000, areas.table.index))


def withheld(areas):
    return "".join(areas.table.index[areas.table.withheld])


@pytest.mark.parametrize(
    ("sizes", "unplaced", "regions", "expected"),
    [
        pytest.param([40, 50, 60], 0, "aab", "", id="nothing is withheld"),
        pytest.param([15, 15, 60], 0, "aab", "", id="small areas add up to enough"),
        pytest.param([10, 10, 20, 60], 0, "aabc", "ab", id="under 25 people"),
        pytest.param([15, 90, 15, 90, 90], 0, "aabbc", "ab", id="the region less its shown part"),
        pytest.param([10, 30, 90, 90], 0, "aaab", "", id="a small area and its partner together"),
        pytest.param([10, 90, 15, 15, 20, 20], 0, "aabbcc", "ab", id="the total less the shown regions"),
        pytest.param([15, 15, 60], 3, "aab", "a", id="people in no area"),
    ],
)
def test_no_region_gives_away_under_25_people(sizes, unplaced, regions, expected):
    larger = joined(direct_estimates(sizes, unplaced), regions)
    assert withheld(larger) == expected
    assert larger.table.n.to_dict() == pd.Series(sizes).groupby(list(regions)).sum().to_dict()
    assert words_on(larger.plot()) >= set(regions) - set(expected)


def test_a_region_of_direct_estimates_is_held_to_the_same_sample_size_as_an_area():
    areas = direct_estimates([40, 40, 40])
    precise = replace(areas, draws=0.5 + areas.draws / 100)
    assert joined(precise, "aab").table.data_poor.to_dict() == {"a": False, "b": True}


def test_a_withheld_region_is_not_drawn():
    larger = joined(direct_estimates([15, 90, 15, 90, 90]), "aabbc")
    drawn = np.array(larger.plot().axes[0].lines[0].get_xdata())
    np.testing.assert_allclose(drawn[~np.isnan(drawn)], [100 * larger.table.estimate["c"]])


def test_regions_joined_again_remember_whom_they_hide():
    regions = joined(direct_estimates([15, 90, 15, 90, 20, 20]), "aabbcc")
    assert withheld(regions) == "ab"
    assert withheld(joined(regions, "xxy")) == ""
    # The people of c are given away already, and so do not protect those of a.
    assert withheld(joined(regions, "xyx")) == "xy"
    assert withheld(joined(regions.benchmark(0.33, 0.01, pd.Series(1000, list("abc"))), "xyx")) == "xy"


def test_an_area_with_no_direct_estimate_has_no_rank_and_allows_no_total():
    sampled = survey().subset((survey().frame[survey().area] != "area 00").to_numpy())
    areas = pa.adjust_nonresponse(sampled, **FORMULAS).by_area()
    assert list(areas.table.index[areas.table.unsampled]) == ["area 00"]
    assert areas.ranks().upper.max() == 8 and areas.priorities(0.4).loc["area 00", ["exceedance", "rank"]].isna().all()
    assert "No estimate is shown" in words_on(areas.plot())
    for method, arguments in [(areas.total, []), (areas.aggregate, ["region"]), (areas.benchmark, [0.4, 0.01])]:
        with pytest.raises(pa.InputError, match="no estimate for 'area 00'"):
            method(*arguments, POPULATIONS)
