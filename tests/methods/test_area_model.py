import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit

import prevatlas as pa
from prevatlas.data.dates import decimal_year
from prevatlas.methods.districts.model import AreaModel
from prevatlas.methods.districts.prior import AreaPrior, SharePrior
from prevatlas.methods.joint import posterior
from prevatlas.methods.joint.icar import Icar
from support import counts_for, grid, reference, squares

QUICK = {"draws": 100}


@pytest.fixture(scope="module")
def long():
    return pa.read_table("sample:simulated_districts")


@pytest.fixture(scope="module")
def trend(long, malawi_map):
    return pa.fit_area_model(long, malawi_map, year="year", **QUICK)


def agree(ours, expected):
    mean = expected["mean"][: len(ours)]
    sd = expected["sd"][: len(ours)]
    assert np.max(np.abs(ours.estimate.to_numpy() - mean) / sd) < 0.1
    np.testing.assert_allclose(ours.std_error, sd, rtol=0.1)


def jags_case(case, long, malawi_table):
    """The table and options of one case in area_model.R."""
    table = malawi_table[["district", "survey", "anc"]].assign(survey_n=300)
    plain = {"sd_limit": 1, "exceptions": 0}
    if case == "covariate":
        table.loc[[2, 9], "survey"] = np.nan
        return table, {"covariates": "anc", "likelihood": "known_variance", **plain}
    if case == "binomial":
        cases = np.floor(np.maximum(table.survey / 100 - 0.03, 0) * 50)
        return table[["district"]].assign(survey_tested=40, survey_positive=cases), plain
    if case == "sparse":
        cases = reference("area_model")["sparse_cases"]
        return table[["district"]].assign(survey_tested=150, survey_positive=cases), {}
    table = long.drop(index=[1, 52 + 6])
    if case == "trend":
        return table, {"year": "year", **plain}
    before = table.survey[52 + 4] / 100
    after = expit(logit(before) + 1)
    table.loc[52 + 4, "survey"] = 100 * after
    table.loc[52 + 4, "survey_se"] *= after * (1 - after) / (before * (1 - before))
    return table, {"year": "year"}


@pytest.mark.slow
@pytest.mark.parametrize("case", ["covariate", "binomial", "trend", "sparse", "jump"])
def test_posterior_matches_jags(case, long, malawi_table, malawi_map):
    table, options = jags_case(case, long, malawi_table)
    neighbours = pd.DataFrame(reference("area_model")["neighbours"])
    expected = reference("area_model")[case]
    fit = pa.fit_area_model(table, malawi_map, neighbours=neighbours, draws=3000, **options)
    assert fit.converged and (fit.settings["likelihood"] == "binomial") == (case in ("binomial", "sparse"))
    agree(fit.areas, expected["prevalence"])
    agree(fit.hyperparameters.iloc[::2], expected["sd"])
    agree(fit.hyperparameters.iloc[1::2], expected["share"])
    if case == "covariate":
        agree(fit.coefficients.loc[["anc"]], expected["beta"])
    if "year" in options:
        agree(fit.change(2004, 2015), expected["change"])


@pytest.mark.slow
def test_sample_sizes_alone_are_taken_as_counts(malawi_table, malawi_map):
    counts = malawi_table[["district", "survey"]].assign(survey_n=3000)
    chosen = [pa.fit_area_model(t, malawi_map, **QUICK).settings["likelihood"] for t in (counts, malawi_table)]
    assert chosen == ["binomial", "known_variance"]


@pytest.mark.slow
def test_king_county_matches_the_published_fit(shared):
    """The figures are those of INLA, as printed in the vignette of R's SUMMER."""
    table = pa.read_table(shared / "data/small_area/king_county.csv").fillna(0)
    fit = pa.fit_area_model(
        table,
        squares([(k, 0) for k in table.index], list(table.hracode)),
        area="hracode",
        survey={"estimate": "diab2", "std_error": "se"},
        covariates=list(table.filter(like="educau")),
        neighbours=pa.read_table(shared / "data/small_area/king_county_neighbours.csv"),
        sd_limit=1,
        exceptions=0,
        draws=10_000,
    )
    agree(fit.coefficients, {"mean": [-2.67, 1.93, -1.36, 1.59, -0.74], "sd": [0.071, 3.206, 1.350, 1.144, 0.507]})


@pytest.mark.slow
def test_three_dhs_predict_mphia_better_than_the_direct_estimates(shared):
    table = pa.read_table(shared / "data/open/malawi_four_surveys.csv", filters={"sex": "both", "area_id": "MWI_3_*"})
    mphia = table[table.survey_id == "DEMO2016PHIA"].set_index("area_name").estimate
    dhs = table[table.survey_id.str.endswith("DHS")]
    boundaries = shared / "data/malawi/districts_ocha.geojson"
    options = {"area": "area_name", "survey": {"estimate": "estimate", "std_error": "std_error"}}
    three = pa.fit_area_model(dhs, boundaries, year="survey_mid_calendar_quarter", **options)
    one = pa.fit_area_model(dhs[dhs.survey_id == "DEMO2015DHS"], boundaries, **options)
    tables = three.by_area(year=2015).table, one.areas, one.data.rates["survey"]
    errors = [((each.estimate - mphia) ** 2).mean() ** 0.5 for each in tables]
    assert errors == sorted(errors)
    plain = pa.fit_area_model(dhs, boundaries, year="survey_mid_calendar_quarter", exceptions=0, sd_limit=1, **options)
    assert ((plain.by_area(2015).table.estimate - mphia) ** 2).mean() ** 0.5 < 0.038
    assert three.by_area(2004).table.unsampled["Likoma"]  # one cluster, and a standard error of 6e-17
    options["survey"] |= {"tested": "n_observations", "clusters": "n_clusters"}
    first = pa.fit_area_model(dhs[dhs.survey_id == "DEMO2004DHS"], boundaries, **options, **QUICK).data.rates["survey"]
    assert (first.tested / first.effective_n)[["Likoma", "Neno"]].between(1.2, 2.5).all()


def test_algebra_equals_the_dense_gaussian_model():
    rng = np.random.default_rng(0)
    dates = np.array([2000, 2002, 2009.5])
    icar = Icar(9, np.array([(0, 1), (1, 2), (0, 2), (2, 3), (3, 4), (5, 6), (6, 7)]), scaled=True)
    assert [stats.gmean(np.diag(icar.covariance)[k]) for k in (*icar.components, [8])] == pytest.approx([1, 1, 1])
    y = rng.normal(size=(9, 3))
    known = rng.uniform(0.05, 0.3, (9, 3))
    x = rng.normal(size=(9, 1))
    y[4] = y[1, 0] = np.nan
    priors = pa.Priors("exponential", coefficient_precision=0.5)
    model = AreaModel(y, known, AreaPrior(x, tuple(dates), icar, priors, exceptions=0))
    seen = np.isfinite(y).ravel()
    time = (dates - dates.mean()) / 5
    centre = np.eye(3) - 1 / 3
    theta = rng.normal(-1, 0.7, (3, 4))
    values = y.ravel()[seen]
    differences = []
    for row in theta:
        own, walk, level, slope = np.exp(row)
        signal = np.kron(icar.covariance, level + slope * np.outer(time, time))
        signal += np.kron(np.eye(9), own + walk * centre @ np.minimum.outer(time, time) @ centre)
        signal += np.kron(np.ones((9, 9)), 1e7 * np.eye(3)) + np.kron(2 * x @ x.T, np.ones((3, 3)))
        total = (signal + np.diag(known.ravel()))[np.ix_(seen, seen)]
        inverse = np.linalg.inv(total)
        dense = model.unpack(row[None]).log_prior[0] - (np.linalg.slogdet(total)[1] + values @ inverse @ values) / 2
        differences.append(model.log_posterior(row[None])[0] - dense)
    assert np.ptp(differences) < 1e-5
    left_out = stats.norm.logpdf(inverse @ values / np.diag(inverse), scale=np.diag(inverse) ** -0.5)
    np.testing.assert_allclose(model.leave_one_out(theta[2:])[0].ravel()[seen], left_out, atol=1e-5)
    draws = model.draw_latent(theta[2:], rng, 20_000).mean.reshape(20_000, -1)
    gain = np.linalg.solve(total, signal[seen]).T
    sd = np.sqrt(np.diag(signal - gain @ signal[seen]))
    assert np.max(np.abs(draws.mean(axis=0) - gain @ values) / sd) < 0.03
    np.testing.assert_allclose(draws.std(axis=0), sd, rtol=0.03)
    density = np.exp(SharePrior(icar).log_density(np.linspace(-20, 20, 4000)))
    assert density[:2000].sum() / density.sum() == pytest.approx(2 / 3, abs=1e-3)


@pytest.mark.slow
def test_the_shortcut_for_large_maps_gives_the_same_posterior(monkeypatch):
    polygons = grid(9, 8)
    table = counts_for(polygons)
    clinics = counts_for(polygons, 5)
    table = table.assign(anc_tested=clinics.survey_tested, anc_positive=clinics.survey_positive).iloc[3:]
    plain = pa.fit_shared_component(table, polygons, likelihood="known_variance")
    monkeypatch.setattr(posterior, "LARGE_MAP", 10)
    screened = pa.fit_shared_component(table, polygons, likelihood="known_variance")
    for ours, theirs in [(screened.areas, plain.areas), (screened.hyperparameters, plain.hyperparameters)]:
        agree(ours, {"mean": theirs.estimate.to_numpy(), "sd": theirs.std_error.to_numpy()})


@pytest.mark.slow
def test_row_order_units_and_the_calendar_do_not_matter(long, malawi_map, trend):
    other = long.sample(frac=1, random_state=0)
    other = other.assign(survey=other.survey / 100, survey_se=other.survey_se / 100, year=other.year + 7)
    again = pa.fit_area_model(other.assign(district=other.district.str.upper()), malawi_map, year="year", **QUICK)
    pd.testing.assert_frame_equal(trend.change(2004, 2010), again.change(2011, "2017"), atol=1e-6)
    first = long[long.year == 2004]
    slopes = [
        pa.fit_area_model(first.assign(x=first.population * unit), malawi_map, covariates="x", **QUICK).coefficients
        for unit in (1, 1e-3)
    ]
    assert slopes[1].estimate.x == pytest.approx(1000 * slopes[0].estimate.x)


@pytest.mark.slow
def test_zeros_gaps_islands_and_components():
    polygons = squares([(x, y) for x in (0, 1, 2, 5, 6) for y in range(3)] + [(9, 9)])
    table = counts_for(polygons).drop(index=7)
    table.loc[0, "survey_positive"] = 0
    areas = pa.fit_area_model(table, polygons).by_area().table
    assert areas.lower.gt(0).all() and list(areas.index[areas.unsampled]) == ["area 07"] and areas.data_poor["area 07"]
    apart = squares([(3 * k, 0) for k in range(16)])
    assert pa.fit_area_model(table, apart).converged


@pytest.mark.parametrize(
    ("written", "date"),
    [
        (2015, 2015.5),
        ("2015–16", 2016),
        ("2015/2016", 2016),
        ("2010-11", 2011),
        ("2015-11", 2015.875),
        ("CY2015Q4", 2015.875),
        (2015.25, 2015.25),
        ("DHS 2004", 2004.5),
        (pd.Timestamp("2015-07-01"), 2015.5),
        ("1999-00", 2000),
    ],
)
def test_dates(written, date):
    assert decimal_year(written) == pytest.approx(date, abs=0.01)


@pytest.mark.slow
def test_refusals(long, malawi_map, trend):
    split = long.assign(district=long.district.mask((long.year == 2015) & (long.district == "Zomba"), "Zomba City"))
    tables = {
        "different things, since 'sex'": long.assign(sex=np.where(long.year == 2004, "female", "both")),
        "on the same map": split,
        "'round two' is not a date": long.assign(year=long.year.astype(object).replace(2010, "round two")),
        "no sampling variance": long.drop(columns="survey_se"),
    }
    for message, table in tables.items():
        with pytest.raises(pa.InputError, match=message):
            pa.fit_area_model(table, malawi_map, year="year")
    with pytest.raises(pa.InputError, match="'survey_se' differs between years"):
        pa.fit_area_model(long, malawi_map, year="year", covariates="survey_se")
    for year, message in {2020: "Nothing is projected to 2020", 2012: "no survey in 2012"}.items():
        with pytest.raises(pa.InputError, match=message):
            trend.by_area(year)
    with pytest.raises(pa.InputError, match="Without antenatal data, use the notebook district_estimates"):
        pa.fit_shared_component(long[long.year == 2004], malawi_map)


@pytest.mark.slow
@pytest.mark.parametrize("clusters", [1, 2, 6])
def test_effective_sizes_give_the_true_variance_with_few_clusters_to_an_area(clusters):
    rng = np.random.default_rng(clusters)
    areas = 12_000 // clusters
    sizes = rng.integers(5, 60, areas * clusters)
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    frame = pd.DataFrame(
        {"cluster": cluster, "area": cluster // clusters, "w": rng.uniform(0.5, 2, len(sizes))[cluster]}
    )
    frame["out"] = 1 * (rng.random(len(frame)) < rng.beta(4, 16, len(sizes))[cluster])
    table = pa.area_table(pa.Survey(frame, cluster="cluster", area="area", weight="w"), "out")
    assert ((table.survey - 0.2) ** 2 * table.survey_tested / 0.16).mean() == pytest.approx(1, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("error", [0, 0.004])
def test_benchmarked_areas_regions_and_nation_agree(trend, long, error):
    areas = trend.by_area()
    people = long.groupby("district").population.first()
    moved = areas.benchmark(0.114, error, people)
    total = moved.total(people)
    assert [total.estimate, total.std_error] == pytest.approx([0.114, error], abs=2e-5)
    regions = moved.aggregate("region", people).total(people.groupby(moved.to_geodataframe().region).sum())
    pd.testing.assert_series_equal(regions, total)
    assert np.ptp((logit(moved.draws) - logit(areas.draws)).to_numpy(), axis=1).max() < 1e-9
    assert moved.table.unbenchmarked.equals(areas.table.estimate) and moved.ranks().equals(areas.ranks())
    own = areas.total(people)
    np.testing.assert_allclose(areas.benchmark(own.estimate, own.std_error, people).draws, areas.draws, rtol=0.03)
    with pytest.raises(pa.InputError, match="as proportions"):
        areas.benchmark(11.4, 0.4, people)
