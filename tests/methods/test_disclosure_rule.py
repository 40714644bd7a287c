import numpy as np
import pandas as pd
import pytest
import shapely

import prevatlas as pa
from prevatlas.methods.cells import sample_cells
from prevatlas.methods.direct import describe
from prevatlas.methods.disclosure import pooled_places, withheld_groups
from prevatlas.methods.merging import exposed_people
from prevatlas.present.survey_map import SurveyMap
from support import people


@pytest.mark.parametrize(
    ("n", "ungrouped", "hidden"),
    [([10, 40, 30], 0, [1, 0, 1]), ([10, 20, 30], 0, [1, 1, 0]), ([50, 40], 3, [0, 1]), ([0, 40, 50], 0, [1, 0, 0])],
)
def test_what_is_withheld_adds_up_to_25(n, ungrouped, hidden):
    assert withheld_groups(np.array(n), ungrouped).tolist() == hidden


@pytest.mark.parametrize("seed", range(12))
def test_a_planted_difference_between_tables_is_found(seed):
    rng, size = np.random.default_rng(seed), 2 * seed + 1
    tables = [rng.permutation(900) % levels for levels in (2, 5, 20, 8, 6)]
    assert exposed_people(tables) is None
    nearly = (tables[2] < 9) ^ np.isin(np.arange(900), planted := rng.choice(900, size, replace=False))
    assert set(np.flatnonzero(exposed_people([*tables, nearly]))) == set(planted)


def test_merging_ignores_row_order_and_keeps_everyone():
    frame = people(120)
    frame["faith"] = np.random.default_rng(0).choice(
        ["a", "b", "c", "d", None], len(frame), p=[0.6, 0.36, 0.02, 0.01, 0.01]
    )
    table, shuffled = (describe(pa.Survey(f), "out", ["faith"]) for f in (frame, frame.sample(frac=1, random_state=0)))
    pd.testing.assert_frame_equal(table, shuffled)
    assert table.n.min() >= 25 and table.n.sum() == len(frame) and "not known" in table.index[-1][1]


def test_no_mark_and_no_corner_of_the_frame_is_a_home():
    frame = people(700, most=2)
    survey = pa.Survey(frame)
    places = pooled_places(survey, frame.out.to_numpy(dtype=float))
    assert places.people.between(25, 52).all() and places.people @ places["mean"] == pytest.approx(frame.out.sum())
    cells = sample_cells(survey, frame.out.to_numpy(dtype=float))
    for cell in cells.itertuples():
        inside = frame[frame.x.between(cell.west, cell.east) & frame.y.between(cell.south, cell.north)]
        assert len(inside) == cell.people >= 25 and inside.cluster.nunique() >= 3 and inside.out.mean() == cell.mean
    assert cells.people.sum() >= 0.9 * len(frame) and len(cells) > 8
    jittered = pa.Survey(frame.assign(x=frame.x + 1e-3 * np.sin(frame.cluster) * frame.x.between(2, 99)))
    assert shapely.equals_exact(SurveyMap(jittered).shapes[0], SurveyMap(survey).shapes[0], 1e-9)


def test_a_coefficient_is_withheld_if_a_group_that_it_compares_is_small():
    frame = people(150).assign(faith=lambda f: np.where(f.index % 2, "a", "b"))
    frame.loc[frame.index[frame.sex == "female"][:40], "faith"] = "c"
    frame.loc[frame.index[frame.sex == "male"][:6], "faith"] = "c"
    assert not pa.fit_logistic(pa.Survey(frame), "out ~ faith + sex").coefficients.withheld.any()
    fit = pa.fit_logistic(pa.Survey(frame), "out ~ faith * sex")
    assert list(fit.coefficients.index[fit.coefficients.withheld]) == ["faith[T.c]:sex[T.male]"]
    assert fit.contrasts().withheld.sum() == 2
