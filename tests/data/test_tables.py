import numpy as np
import pandas as pd
import pytest

import prevatlas as pa

CLEAN = "district,share,people\nZambézia,0.125,1200\nTete,12.5,30\nGaza,,7\n"
EXPECTED = pd.DataFrame(
    {"district": ["Zambézia", "Tete", "Gaza"], "share": [0.125, 12.5, np.nan], "people": [1200, 30, 7]}
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED_AS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "cp1252": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r").encode("mac_roman"),
    "decimal commas": EUROPEAN.replace("1200", "1.200").encode(),
    "declared delimiter": f"sep=;\n{EUROPEAN}".encode(),
    "title": f"Table 1, by district\n\n{CLEAN}".encode(),
    "padded title": f"Table 1,,\n,,\n{CLEAN},,\n".encode(),
    "blank rows and spaces": CLEAN.replace("\n", " \n\n").replace(",", ", ").encode(),
    "thousands": CLEAN.replace("1200", '"1,200"').replace(",,", ",N/A,").encode(),
    "total and footnote": f"{CLEAN}Total,,1237\nSource: a survey\n".encode(),
}


def read(tmp_path, content, **options):
    (tmp_path / "t.csv").write_bytes(content)
    return pa.read_table(tmp_path / "t.csv", **options)


@pytest.mark.parametrize("form", SAVED_AS)
def test_csv_as_people_save_it(tmp_path, form):
    pd.testing.assert_frame_equal(read(tmp_path, SAVED_AS[form]), EXPECTED)


def test_other_formats(tmp_path):
    EXPECTED.to_excel(tmp_path / "t.XLSX", startrow=2, startcol=1, index=False, engine="openpyxl")
    EXPECTED.to_parquet(tmp_path / "t.parquet")
    EXPECTED.to_stata(tmp_path / "t.dta", write_index=False)
    for file in tmp_path.iterdir():
        pd.testing.assert_frame_equal(pa.read_table(file), EXPECTED)


def test_ids_and_country_codes_stay_text(tmp_path):
    frame = read(tmp_path, b"id,country,schooling\n007,NA,None\n010,MW,NA\n")
    assert frame.fillna("?").to_numpy().tolist() == [["007", "NA", "None"], ["010", "MW", "?"]]


def test_an_ambiguous_number_is_asked_about(tmp_path):
    with pytest.raises(pa.InputError, match="t.csv, column 'b'.*'1,234'.*decimal"):
        read(tmp_path, b"a;b\nx;1,234\n")
    assert read(tmp_path, b"a;b\nx;1,234\n", decimal=",").b[0] == 1.234


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"a,b\n", "no rows"),
        (b"1,2\n3,4\n", "no header"),
        (b"a,a\n1,2\n", "two columns named 'a'"),
        (b"a,b,c\n1,2,3\n4,5,6\n1,2,3,4\n", "line 4: 4 values"),
        (b'a,b,c\n1,2,3\n4,"5,6\n7,8,9\n', "quote is never closed"),
        (b"PK\x03\x04\x00\x01\x02\x03\x04\x05", "not a text file"),
    ],
)
def test_broken_files_are_refused(tmp_path, content, message):
    with pytest.raises(pa.InputError, match=message):
        read(tmp_path, content)


@pytest.mark.slow
def test_stata_and_spss(shared):
    folder = shared / "data/stata_spss"
    plain = pa.read_table(folder / "sample.csv")
    for name in ("sample.dta", "sample.sav"):
        assert list(pa.read_table(folder / name).mylabl) == ["Male", "Female", "Male", "Female", "Male"]
        codes = pa.read_table(folder / name, labels=False)
        np.testing.assert_allclose(codes[["mynum", "myord"]], plain[["mynum", "myord"]])
    assert pa.read_table(folder / "sample_missing.sav").loc[5:, ["mynum", "mylabl", "myord"]].isna().all(axis=None)
    assert pa.read_table(folder / "missing_test.dta").iloc[0].isna().tolist() == [True] * 8 + [False]
    assert len(pa.read_table(shared / "data/dhs_model/ZZMR61FL.DTA")) == 3621  # its value labels repeat


def test_repeated_labels_stay_apart(tmp_path):
    pd.DataFrame({"job": [1, 7, 8]}).to_stata(
        tmp_path / "t.dta", value_labels={"job": {1: "farm", 7: "other", 8: "other"}}
    )
    assert list(pa.read_table(tmp_path / "t.dta").job) == ["farm", "other (7)", "other (8)"]


def test_one_stray_byte_does_not_garble_a_utf8_file(tmp_path):
    with pytest.raises(pa.InputError, match="line 4 is in another encoding"):
        read(tmp_path, "a,b\nZambézia,1\nZambézia,2\n".encode() + b"T\xe9te,3\n")
