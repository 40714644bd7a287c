import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.spatial.distance import pdist

import prevatlas as pa
from support import people


def sites(**columns):
    """Three places in Malawi: Lilongwe, Blantyre and Mzimba."""
    return pd.DataFrame(
        {"id": [1, 2, 3], "x": [33.78, 35.0, 33.6], "y": [-13.98, -15.75, -11.9], "out": [1, 0, 0]} | columns
    )


def test_gambia(gambia):
    assert (len(gambia), len(gambia.locations), gambia.binary("POS").sum()) == (2035, 65, 727)


def test_distances_are_in_km_in_any_crs():
    points = gpd.GeoDataFrame(sites(), geometry=gpd.points_from_xy(sites().x, sites().y), crs=4326)
    geod = points.crs.get_geod()
    truth = sorted(
        geod.inv(*sites().loc[i, ["x", "y"]], *sites().loc[j, ["x", "y"]])[2] / 1000
        for i, j in [(0, 1), (0, 2), (1, 2)]
    )
    for crs in (4326, 32736, 3857):
        survey = pa.Survey(points.to_crs(crs))
        np.testing.assert_allclose(np.sort(pdist(survey.project(survey.locations))), truth, rtol=1e-3)


def test_the_callers_table_is_not_changed():
    frame = sites(out=[1, 2, 9])
    pa.Survey(frame, missing={"out": 9}, positive={"out": 1}).with_areas("sample:malawi")
    pd.testing.assert_frame_equal(frame, sites(out=[1, 2, 9]))


def test_two_clusters_at_one_coordinate_are_one_location():
    survey = pa.Survey(sites(x=[33.0, 33.0, 34.0], y=[-13.0, -13.0, -14.0]), cluster="id", crs=4326)
    assert len(survey.locations) == 2 and "2 clusters share" in survey.notes[0]


@pytest.mark.parametrize("nowhere", [0.0, np.nan])
def test_a_cluster_with_no_position_stays_in_national_estimates(nowhere):
    survey = pa.Survey(sites(x=[nowhere, 35, 34], y=[nowhere, -15, -14]), cluster="id", crs=4326)
    assert survey.design.location[0] == -1 and "1 cluster (1 row)" in survey.notes[0]
    assert pa.direct_prevalence(survey, "out").estimate["All"] == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: pa.Survey(sites(), x="y", y="x", crs=4326).with_areas("sample:malawi"), "swapped"),
        (lambda: pa.Survey(sites(y=[104.9, 105, 103]), crs=4326), "swapped"),
        (lambda: pa.Survey(sites().rename(columns={"x": "Lon", "y": "Lat"}), x="lat", y="lon"), "swapped"),
        (lambda: pa.Survey(sites(x=[349631.0, 358543, 360308]), crs=4326), "metres"),
        (lambda: pa.Survey(sites(), crs=32736), "look like degrees"),
        (lambda: pa.Survey(sites(x=[1.0, 2, 3]), crs=4326).with_areas("sample:malawi"), "No cluster falls on the map"),
        pytest.param(lambda: pa.Survey(sites(), crs="nonsense"), "Unknown crs", marks=pytest.mark.slow),
        (lambda: pa.Survey(sites(w=[1, -1, 1]), weight="w"), "weights must be positive"),
        (lambda: pa.Survey(sites(id=[1, None, 2]), cluster="id"), "blank in 1 row"),
        (lambda: pa.Survey(sites(out=[1, 2, 2])).binary("out"), "Which value is positive"),
        (lambda: pa.Survey(sites(out=[0, 1, 9])).binary("out"), "is '9' missing"),
        (lambda: pa.Survey(sites(out=[1, 2, 9]), positive={"out": 1}), "Only one can mean negative"),
        (lambda: pa.Survey(people()).where(sex="femal"), "Did you mean 'female'"),
        (lambda: pa.Survey(sites(n=[0, 5, 5]), counts={"tested": "n", "positive": "out"}), "whole counts"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(pa.InputError, match=message):
        build()


@pytest.mark.parametrize(
    "values", [["yes", "No", None], ["TRUE", "FALSE", ""], [True, False, None], ["Positive ", "NEGATIVE", None]]
)
def test_outcome_codings(values):
    np.testing.assert_array_equal(pa.Survey(sites(out=values)).binary("out"), [1, 0, np.nan])


def test_clusters_outside_the_map():
    polygons = gpd.GeoDataFrame(
        {"district": ["A", "B"]}, geometry=[shapely.box(33, -14, 34, -13), shapely.box(32, -14, 33, -13)], crs=4326
    )
    survey = pa.Survey(sites(x=[33.5, 34.04, 34.5], y=-13.5), cluster="id", crs=4326).with_areas(polygons)
    assert survey.frame.district.astype(object).fillna("-").tolist() == ["A", "A", "-"]
    assert (
        "just outside the map (up to 4.3 km)" in survey.notes[0] and "too far outside the map ('3')" in survey.notes[1]
    )
    assert pa.direct_prevalence(survey, "out", by="district").n.to_dict() == {"A": 2, "B": 0}


def test_counts_and_separate_coordinates_equal_one_row_per_person():
    frame = people()
    counts = frame.groupby("cluster", as_index=False).agg(n=("out", "size"), out=("out", "sum"))
    places = frame.drop_duplicates("cluster").iloc[::-1]
    places = gpd.GeoDataFrame(
        {"site": places.cluster.map("{:03d}".format)}, geometry=gpd.points_from_xy(places.x, places.y)
    )
    joined = pa.Survey(
        counts, cluster="cluster", coordinates=places, coordinates_key="site", counts={"tested": "n", "positive": "out"}
    )
    plain = pa.Survey(frame, cluster="cluster")
    np.testing.assert_array_equal(joined.locations[joined.design.location], plain.locations[plain.design.location])
    pd.testing.assert_frame_equal(pa.direct_prevalence(joined, "out"), pa.direct_prevalence(plain, "out"))


def test_ids_that_differ_only_in_punctuation_or_case_stay_apart():
    survey = pa.Survey(sites(id=["A1-12", "A11-2", "a1-12"], zone=["Z1-12", "Z11-2", "z1-12"]), cluster="id")
    assert survey.design.cluster.nunique() == 3 and len(pa.direct_prevalence(survey, "out", "zone")) == 2
