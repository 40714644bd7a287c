"""Second tables, replicate weights, R's files, and the PHIA template that needs the first two."""

import contextlib
import shutil
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit, stdtrit

import prevatlas as pa
from prevatlas.batch.plan import make_plan
from prevatlas.files import rparser
from support import ROOT, prevatlas, reference


def sample():
    i = np.arange(300)
    frame = pd.DataFrame({"y": (i * i) % 7 < 2, "w": 1 + i % 5, "group": np.array(list("abc"))[(i * 7) % 11 % 3]})
    return frame.assign(**{f"w{r:02d}": frame.w * ((i // 10 * (1 + r % 4) + r) % 5) / 2 for r in range(1, 13)})


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("jk1", {"method": "JK1"}),
        ("jk2", {"method": "jk2"}),
        ("jk2_mean", {"method": "jk2", "centre": "mean"}),
        ("jkn", {"method": "jkn", "scales": [0.5, 0.75] * 6}),
        ("brr", {"method": "brr"}),
        ("fay", {"method": "brr", "fay": 0.3, "centre": "mean"}),
    ],
)
def test_replicate_errors_equal_svrepdesign(name, options):
    survey = pa.Survey(sample(), weight="w", replicate_weights={"columns": "w*", **options})
    errors = [*pa.direct_prevalence(survey, "y").std_error, *pa.direct_prevalence(survey, "y", "group").std_error]
    np.testing.assert_allclose(errors, reference("replicates")[name], rtol=1e-10)
    assert pa.direct_prevalence(survey.where(group="b"), "y").std_error.iloc[0] == pytest.approx(errors[2], rel=1e-10)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.assign(w03=f.w03 / 100), "not multipliers"),
        (lambda f: f.assign(w03=f.w03.mask(f.y)), "'w03' are blank"),
    ],
)
def test_replicates_that_cannot_be_right_are_refused(change, message):
    with pytest.raises(pa.InputError, match=message):
        pa.Survey(change(sample()), weight="w", replicate_weights={"columns": "w*", "method": "brr"})


def test_a_join_keeps_every_respondent_and_counts_what_did_not_match():
    people = pd.DataFrame({"ea": [1, 1, 2, 3, None], "home": ["01", "02", "01", "01", "01"], "age": range(5)})
    homes = pd.DataFrame({"EA": [2.0, 1, 1, 9, None], "hh": [1, 2, 1, 1, 1], "roof": list("abcde"), "age": 7})
    joined = pa.join_tables(people, homes, {"ea": "ea", "home": "hh"})
    assert joined.roof.fillna("-").tolist() == ["c", "b", "a", "-", "-"] and joined.age.tolist() == list(range(5))
    assert "2 rows found no match" in joined.attrs["notes"][0] and "other values for 'age'" in joined.attrs["notes"][1]
    with pytest.raises(pa.InputError, match="repeat the 'ea'"):
        pa.join_tables(people, homes, "ea")


def test_r_files():
    folder = ROOT / "tests/reference"
    table = pa.read_table(folder / "table.rds")
    expected = {
        "name": ["Zambézia", None, "पटना"],
        "n": [10, np.nan, 30],
        "share": [0.5, np.nan, 1],
        "seen": [1, np.nan, 0],
        "size": pd.Categorical(["small", "large", None], ["small", "large"]),
        "day": pd.to_datetime(["2020-03-01", None, "1969-12-31"]).astype(table.day.dtype),
        "sex": pd.Categorical(["male", "female", "male"], ["male", "female"]),
    }
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected))
    assert table.attrs["notes"] == ["table.rds: skipped the list columns 'nested'."]
    pd.testing.assert_frame_equal(pa.read_table(folder / "tables.rda", sheet="sites"), table)
    assert pa.read_table(folder / "tables.rda", sheet="other").row_name.tolist() == ["Alto", "Bela"]
    with pytest.raises(pa.InputError, match="holds the tables 'sites', 'other'. Choose one with 'sheet'"):
        pa.read_table(folder / "tables.rda")


@pytest.mark.parametrize("name", ["liberia", "loaloa"])
def test_real_r_files_equal_their_csv(shared, name):
    ours, plain = (pa.read_table(shared / f"data/open/{name}.{suffix}") for suffix in ("rdata", "csv"))
    pd.testing.assert_frame_equal(ours, plain, check_dtype=False)


@pytest.mark.slow
def test_a_long_published_table_is_cut_by_filters(shared, monkeypatch):
    monkeypatch.setattr(rparser, "parse_r_file", cache(rparser.parse_r_file))  # it takes seconds, and is read twice
    filters = {"indicator": "prevalence", "survey_id": "DEMO2010DHS", "sex": "both", "age_group": "Y015_049"}
    files = ("demo_survey_hiv_indicators.rda", "malawi_four_surveys.csv")
    tables = [pa.read_table(shared / "data/open" / f, filters=filters | {"area_id": "MWI_3_*"}) for f in files]
    pd.testing.assert_frame_equal(*tables, check_dtype=False)
    assert tables[0].area_name.is_unique and len(tables[0]) >= 27
    assert len(pa.read_table(shared / "data/open" / files[0])) == 35843


@pytest.mark.slow
def test_the_phia_template_gives_the_paired_jackknife(tmp_path, simulation):
    people = simulation.survey().frame.dropna(subset="longitude").query("selected == 1").reset_index(drop=True)
    pair, side = divmod(pd.factorize(people.cluster)[0], 2)
    ids = pd.DataFrame(
        {"personid": [f"MW{k:07d}" for k in people.index], "householdid": [f"H{k // 2}" for k in people.index]}
    )
    bio = ids.assign(
        hivstatusfinal=(2 - people.hiv).fillna(99),
        bt_status=2 - people.hiv.notna(),
        age=people.age,
        btwt0=people.hiv_weight.where(people.hiv.notna()),
        varstrat=pair,
        varunit=side + 1,
        centroidid=people.cluster.map("C{}".format),
    )
    bio = bio.assign(
        **{f"btwt{r + 1:03d}": bio.btwt0 * np.where(pair == r, 2 * side, 1) for r in range(pair.max() + 1)}
    )
    files = {
        "adultbio": bio,
        "adultind": ids.assign(gender=1 + (people.sex == "female")).sample(frac=1, random_state=0),
        "hh": ids.assign(urban=1 + (people.residence == "rural"))
        .drop(columns="personid")
        .drop_duplicates("householdid"),
        "centroids": people[["longitude", "latitude"]].assign(centroidid=bio.centroidid).drop_duplicates(),
    }
    (tmp_path / "data/PHIA").mkdir(parents=True)
    for name, table in files.items():
        table.to_csv(tmp_path / f"data/PHIA/mphia2015{name}.csv", index=False)
    shutil.copytree(ROOT / "parameters", tmp_path / "parameters")
    result = prevatlas("run", "parameters/phia.yaml", cwd=tmp_path)
    assert "2 done" in result.stdout, result.stderr

    rows = bio.query("bt_status == 1 and age <= 49")
    p, *again = (np.average(rows.hivstatusfinal == 1, weights=w) for _, w in rows.filter(like="btwt").items())
    error = np.sqrt(np.sum((np.array(again) - p) ** 2))
    row = (
        pd.read_csv(tmp_path / "reports/estimates.csv").query("analysis == 'overview' and level == 'national'").iloc[0]
    )
    upper = expit(logit(p) + stdtrit(25, 0.975) * error / (p * (1 - p)))
    # An area is withheld, so the report rounds its overall figures. The function does not.
    assert [row.estimate, row.std_error, row.upper] == [round(p, 3), round(error, 4), round(upper, 3)]
    with contextlib.chdir(tmp_path / "parameters"):
        run = next(iter(make_plan("phia.yaml").runs.values()))
        settings = run.notebook.validate(run.parameters, run.key)
        exact = pa.direct_prevalence(settings.load().survey, settings.outcome).iloc[0]
    assert [exact.estimate, exact.std_error, exact.upper] == pytest.approx([p, error, upper], rel=1e-8)
    assert (row.indicator, row.population_label) == ("HIV prevalence", "adults aged 15–49")
