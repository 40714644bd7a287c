import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import prevatlas as pa
from prevatlas.data.area_rows import read_populations
from prevatlas.data.areas import area_data
from prevatlas.data.boundaries import find_neighbours
from prevatlas.data.rates import read_rates
from support import grid, squares


def join(table, boundaries):
    return area_data(table, boundaries, area="district", survey="survey", anc="anc")


def test_bundled_table_has_the_papers_mean_and_median(malawi_table):
    assert malawi_table.survey.agg(["mean", "median"]).tolist() == pytest.approx([10.45, 10.09], abs=0.011)


def test_names_match_across_case_accents_and_spaces(malawi_table, malawi_map):
    typed = malawi_table.replace({"Nkhata Bay": "NKHATA-BAY ", "Dedza": "Dédza", "Mwanza/Neno": "mwanza / neno"})
    pd.testing.assert_frame_equal(join(typed, malawi_map).rates["anc"], join(malawi_table, malawi_map).rates["anc"])


def test_other_names_need_an_alias(malawi_table, malawi_map):
    typed = malawi_table.replace({"Chikwawa": "Chikhwawa"})
    with pytest.raises(pa.InputError, match="malawi_2010.csv.*'Chikhwawa': Did you mean 'Chikwawa'.*aliases"):
        join(typed, malawi_map)
    aliased = pa.read_boundaries(malawi_map, aliases={"Chikhwawa": "chikwawa"})
    assert join(typed, aliased).rates["anc"].estimate["Chikwawa"] == pytest.approx(0.1142)


def test_duplicate_names_are_refused(malawi_table, malawi_map):
    with pytest.raises(pa.InputError, match="more than one row for 'Dowa', 'DOWA'"):
        join(malawi_table.replace({"Zomba": "DOWA"}), malawi_map)
    with pytest.raises(pa.InputError, match="more than one polygon is named 'a', 'A'"):
        pa.read_boundaries(squares([(0, 0), (1, 0)], ["a", "A"]), name="district")


def test_invalid_and_empty_polygons_are_handled_with_a_note():
    polygons = grid(4, 1)
    polygons.loc[1, "geometry"] = shapely.Polygon([(1, 0), (2, 1), (2, 0), (1, 1)])
    polygons.loc[3, "geometry"] = None
    boundaries = pa.read_boundaries(polygons)
    assert boundaries.polygons.is_valid.all()
    assert "area 01" in boundaries.notes[0] and "area 03" in boundaries.notes[1]
    assert find_neighbours(boundaries)[0].tolist() == [[0, 1], [1, 2]]


def test_a_thin_gap_is_bridged_and_a_strait_is_not():
    boxes = [shapely.box(west, -14, west + 0.5, -13.5) for west in (33, 33.5002, 34.05)]
    pairs, notes = find_neighbours(pa.read_boundaries(gpd.GeoDataFrame({"n": list("abc")}, geometry=boxes, crs=4326)))
    assert pairs.tolist() == [[0, 1]] and "thin gap" in notes[0]


def test_a_real_island_has_no_neighbours(shared):
    boundaries = pa.read_boundaries(shared / "data/malawi/districts_ocha.geojson")
    linked = set(boundaries.names[find_neighbours(boundaries)[0].ravel()])
    assert set(boundaries.names) - linked == {"Likoma"}


def test_errors_intervals_and_counts_give_one_variance():
    p, n = np.array([0.1, 0.2, 0.05]), 400
    se = np.sqrt(p * (1 - p) / n)
    forms = [
        {"a": 100 * p, "a_se": 100 * se},
        {"a": p, "a_lower": p - 1.959964 * se, "a_upper": p + 1.959964 * se},
        {"a": [f"{100 * v}%" for v in p], "a_n": n},
        {"a_positive": p * n, "a_tested": n},
    ]
    for form in forms:
        np.testing.assert_allclose(
            read_rates(pd.DataFrame(form), "a")[0][["estimate", "std_error"]], np.c_[p, se], rtol=1e-6
        )


def test_two_columns_for_one_role_get_a_caution_if_they_differ():
    table = pd.DataFrame({"a": ["10%", "20%"], "a_tested": [400, 300], "a_n": [40, 60]})
    _, notes = read_rates(table, "a")
    (note,) = [note for note in notes if note.startswith("Caution")]
    assert "'a_n' was read as 'tested', and 'a_tested', which differs, was not used" in note
    rates, notes = read_rates(table, {"estimate": "a", "tested": "a_tested"})
    assert list(rates.tested) == [400, 300] and "differs" not in str(notes)
    assert "differs" not in str(read_rates(table.assign(a_n=table.a_tested), "a")[1])
    assert "differs" not in str(read_rates(table.assign(a_n=["400", "300.0"]), "a")[1])
    assert "differs" in str(read_rates(table.assign(a_tested=["yes", "no"]), "a")[1])


def test_a_zero_gets_an_interval_from_its_own_sample():
    rates, _ = read_rates(pd.DataFrame({"a_positive": [0, 0], "a_tested": [30, 300]}), "a")
    assert list(rates.upper) == pytest.approx([1 - 0.025 ** (1 / 30), 1 - 0.025 ** (1 / 300)])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (
            {"a": [0.96, 9], "a_lower": [7.09, 8], "a_upper": [12.96, 10]},
            r"outside its own interval in '0 \(0.96\)'",
        ),
        ({"a": [0.5, 0.9, 0.7]}, "percentage or a proportion"),
        ({"a": [0.1, 0.12, 14.0, 0.08]}, "mix proportions"),
        ({"a": [10, 140]}, "too large"),
        ({"a": [10, -99]}, "negative"),
        ({"a": [10, 12], "a_se": [0.015, 0.02]}, "one unit"),
        ({"a_positive": [5], "a_tested": [4]}, "more positive than tested"),
        ({"a": ["10", "about 5"]}, "'about 5' cannot be read"),
    ],
)
def test_doubtful_rates_are_refused(columns, message):
    with pytest.raises(pa.InputError, match=message):
        read_rates(pd.DataFrame(columns), "a")


def test_populations_of_merged_areas_are_added(shared, malawi_map):
    table = pa.read_table(shared / "data/malawi/district_population.csv")
    people = read_populations(table, malawi_map, "district", "pop_2010")
    assert len(people) == 26 and people.sum() == table.pop_2010.sum()
    for absent in ("Dowa", "Neno"):
        with pytest.raises(pa.InputError, match=f"no population for '{absent}'"):
            read_populations(table[table.district != absent], malawi_map, "district", "pop_2010")
