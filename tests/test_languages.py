"""The catalogues hold every sentence that the code translates, and no other."""

import ast
import re
from string import Formatter

import pytest
from babel.messages.pofile import read_po

from prevatlas.data.dhs.indicators import load_indicators
from prevatlas.present import words
from prevatlas.present.language import CATALOGUES, LOCALES, country_name, speaking, trn
from prevatlas.runs.format import SIMULATED
from prevatlas.settings import BriefSettings
from support import ROOT


def messages():
    found = set()
    for file in (ROOT / "helpers/prevatlas").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and (name := getattr(node.func, "id", "")) in ("tr", "trn"):
                texts = [SIMULATED if ast.unparse(a) == "SIMULATED" else a.value for a in node.args[: len(name) - 1]]
                found.add(texts[0] if name == "tr" else tuple(texts))
    for notebook in (ROOT / "notebooks").glob("*.ipynb"):
        found |= set(re.findall(r'report\.say\(\\"(.*?)\\"', notebook.read_text(encoding="utf-8")))
    for entry in load_indicators().values():
        found |= {entry.label, entry.whom, entry.counted} | {change.whom for change in entry.by_phase.values()}
    found = {text for text in found if text and not re.fullmatch(r"women aged \d+–\d+", str(text))}
    return found | {
        "Policy brief",
        "Where the burden lies",
        "Where the need is greatest",
    }  # a report translates its own kind and title


def fields(text):
    return {name for _, name, _, _ in Formatter().parse(text) if name}


@pytest.mark.parametrize("language", sorted(set(LOCALES) - {"en"}))
def test_no_translation_is_missing_or_left_over(language):
    assert language in BriefSettings.model_fields["language"].annotation.__args__
    with (CATALOGUES / f"{language}.po").open("rb") as file:
        entries = [entry for entry in read_po(file) if entry.id]
    assert {entry.id for entry in entries} == messages()
    for entry in entries:
        pairs = zip(entry.id, entry.string, strict=True) if entry.pluralizable else [(entry.id, entry.string)]
        assert not entry.fuzzy and all(ours and fields(ours) == fields(english) for english, ours in pairs), entry.id


@pytest.mark.parametrize(
    ("language", "expected"),
    [
        ("en", ["1,230,000", "−1.8", "10.6%", "7.5%", "a, b and c", "1 country", "2 countries", "Cameroon"]),
        ("fr", ["1 230 000", "−1,8", "10,6 %", "7,5 %", "a, b et c", "1 pays", "2 pays", "Cameroun"]),
        ("pt", ["1 230 000", "−1,8", "10,6%", "7,5%", "a, b e c", "1 país", "2 países", "Camarões"]),
    ],
)
def test_numbers_lists_plurals_and_countries(language, expected):
    with speaking(language):
        written = [words.people(1_234_567), words.points(-0.018), words.percent(0.106), words.level(0.075)]
        written += [words.listing("abc"), *(trn("{n} country", "{n} countries", n) for n in (1, 2))]
        written += [country_name("Cameroon")]
    assert [text.replace("\xa0", " ") for text in written] == expected and words.percent(0.106) == "10.6%"
