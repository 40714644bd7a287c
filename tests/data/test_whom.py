"""Whom a number describes, and options that clash."""

import numpy as np
import pytest

import prevatlas as pa
from prevatlas.data.subject import Context, Subject
from prevatlas.data.whom import describe_people, from_rules
from prevatlas.notes import said_once, scoped
from prevatlas.settings.load.survey import load_survey
from prevatlas.settings.sources import BoundarySource, DataSource
from support import counts_for, grid, people


@pytest.mark.parametrize(
    ("filters", "label", "expected"),
    [
        ({"sti": 1, "age": "15-49"}, "adults aged 15–49", "adults aged 15–49 (only sti: 1)"),
        ({"age": "5-49"}, "adults aged 15–49", "adults aged 15–49, only those aged 5–49"),
        ({"sex": "male"}, "women and men", "women and men, only men"),
        ({"sex": "male"}, "women", "women, only men"),
        ({"sex": "Female", "age": {"min": 15, "max": 24}}, "young women, 15 to 24", "young women, 15 to 24"),
        ({"sex": "female", "age": {"min": 15}}, None, "women aged 15 or more"),
        ({"sex": ["male", "female"], "region": ["b", "a"]}, None, "respondents (only region: a or b)"),
    ],
)
def test_labels_are_written_from_filters(filters, label, expected):
    assert describe_people(from_rules(filters), label) == expected


def test_filters_that_pick_the_same_people_are_one_subject():
    survey = pa.Survey(people().assign(age=lambda f: 10 + f.index % 50))
    ways = [
        survey.where(age="15-49").where(age={"max": 24}, sex="FEMALE", out=True),
        survey.where(out=1, sex=["female"], age={"min": 15, "max": 24}),
        survey.where(out=1, sex="female", age="15-25"),
    ]
    keys = [
        Subject(filters=way.whom, population_label=f"label {name}").key for way, name in zip(ways, "abc", strict=True)
    ]
    assert keys[0] == keys[1] != keys[2]


@pytest.mark.parametrize(
    ("filters", "whom", "counted"),
    [
        ({"age": "15-49"}, None, True),
        ({"age": "15-24"}, None, False),
        ({"age": "15-49", "sex": "female"}, None, False),
        ({"age": "15-49", "sex": "female"}, {"sex": "female", "age": {"min": 15, "max": 49}}, True),
        ({"age": "15-49"}, {"age": "15-64"}, False),
    ],
)
def test_populations_must_count_the_same_people(filters, whom, counted):
    subject = Subject(filters=from_rules(filters), survey_ages=from_rules({"age": "15-49"}))
    assert subject.is_counted_by(whom and from_rules(whom)) == counted


@pytest.mark.slow
def test_an_outcome_asked_of_women_describes_women():
    source = DataSource(simulate={"preset": "malawi_2010", "changes": {"clusters": 110, "women": 900}})
    loaded = load_survey(source, None, {}, Context(population_label="adults"))
    assert (loaded.about("facility_visit").people, loaded.about("tested").people) == ("adults, only women", "adults")


def test_sites_abroad_and_a_lack_of_weights_are_in_the_label(shared):
    counts = {"tested": "NO_EXAM", "positive": "NO_INF"}
    source = DataSource(table=shared / "data/open/loaloa.csv", x="LONGITUDE", y="LATITUDE", crs="4326", counts=counts)
    regions = BoundarySource(file=shared / "data/open/cameroon_regions.geojson")
    subject = load_survey(source, regions, {}, Context()).about("NO_INF")
    assert subject.shown().population_label == "respondents; an unweighted sample; including 30 sites outside the map"
    assert len(subject.cautions()) == 2


def test_a_check_that_several_models_share_is_said_once():
    two, three = "Left out 2 rows.", "Left out 3 rows."
    notes = [*scoped("Map", [two]), *scoped("With covariates", [two]), three, *scoped("Map", [three])]
    assert said_once(notes) == ["Map; With covariates: Left out 2 rows.", "Left out 3 rows."]


SITES = people(40).drop_duplicates("cluster").assign(n=50, k=lambda f: f.cluster % 9, ok=1)
COUNTS = {"tested": "n", "positive": "k"}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pa.fit_geoadditive(pa.Survey(SITES, counts=COUNTS), "k ~ 1", trials="n"), "count them twice"),
        (lambda: pa.fit_geoadditive(pa.Survey(SITES, counts=COUNTS), "k ~ 1", family="poisson", exposure="n"), "twice"),
        (lambda: pa.fit_geoadditive(pa.Survey(SITES, weight="n"), "k ~ 1", trials="n"), "both the 'trials' and"),
        (lambda: pa.fit_geoadditive(pa.Survey(SITES), "k ~ 1", trials="k"), "both 'tested' and 'positive'"),
        (lambda: pa.Survey(SITES, counts=COUNTS, weight="n"), "both 'weight' and 'tested'"),
        (lambda: pa.Survey(SITES, x="x", y="X"), "both 'x' and 'y'"),
        (lambda: pa.Survey(SITES, cluster="cluster", stratum="cluster"), "both 'cluster' and 'stratum'"),
        (lambda: pa.Survey(SITES, positive={"out": 1}, missing={"out": [1, 9]}), "both 'positive' and 'missing'"),
        (lambda: pa.direct_prevalence(pa.Survey(SITES, weight="out"), "out"), "both 'outcome' and 'weight'"),
        (lambda: pa.adjust_nonresponse(pa.Survey(SITES), consent="ok ~ out", status="out ~ 1"), "cannot use 'out'"),
        (lambda: pa.adjust_nonresponse(pa.Survey(SITES), consent="out ~ 1", status="out ~ 1"), "both 'consent' and"),
    ],
)
def test_options_that_clash_are_refused(call, message):
    with pytest.raises(pa.InputError, match=message):
        call()


def test_one_source_cannot_be_both_survey_and_antenatal():
    table = counts_for(areas := grid(4, 4))
    copied = table.assign(anc=np.round(table.survey_positive / 4, 8)).drop(columns="anc_positive")
    for given, options in [(table, {"anc": "survey"}), (copied, {})]:
        with pytest.raises(pa.InputError, match="give the same estimates"):
            pa.fit_shared_component(given, areas, **options)
