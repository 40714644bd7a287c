"""The manual: its examples run, its links lead somewhere, and its list of functions is current."""

import re
from collections import Counter

import pytest

import function_reference
import manual
import prevatlas as pa
from support import ROOT, page_one

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
HOW_TOS = sorted((DOCS / "how-to").glob("*.md"))


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.slow
@pytest.mark.parametrize("page", HOW_TOS, ids=name_of)
def test_each_how_to_can_be_followed(page, tmp_path):
    followed = manual.follow(page, tmp_path)
    checked = {command.args[1] for command in followed.commands if command.args[0] == "check"}
    assert checked
    assert checked == {file for file in followed.files if file.endswith(".yaml")}


@pytest.mark.slow
def test_the_tutorial_gives_what_it_shows(tmp_path):
    page = DOCS / "tutorial.md"
    followed = manual.follow(page, tmp_path, for_real=True)
    shown = {block.language: block.text for block in manual.blocks(page)}
    assert shown["csv"] in (tmp_path / "data/villages.csv").read_text(encoding="utf-8")
    assert shown["yaml"] in (tmp_path / "parameters/mine.yaml").read_text(encoding="utf-8")
    assert any(command.stdout.startswith(shown["text"]) for command in followed.commands)
    brief = page_one(tmp_path / "reports/all/brief")
    assert "in 2024 was 10.7% (95% interval 9.5% to 11.9%)" in brief and "Balaka has the highest estimate" in brief
    assert (tmp_path / "reports.zip").exists()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["python.md", "indicators.md"])
def test_the_guides_python_runs(name, tmp_path):
    assert "survey" in manual.follow(DOCS / name, tmp_path).names


@pytest.mark.slow
def test_the_readmes_python_runs_on_a_dhs_download(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pa.simulate_survey("malawi_2010", clusters=110, women=2500).write("data/MW2010")
    names = {}
    for block in manual.blocks(ROOT / "README.md"):
        if block.language == "python" and not block.mark:
            exec(block.text, names)


def test_a_page_is_followed_in_order_and_by_its_marks(tmp_path):
    page = tmp_path / "page.md"
    paragraphs = [
        "1. Save this as\n   `data/a.csv`:",
        "   ```csv\n   n\n   7\n   ```",
        "A fragment, such as `a: 1` is:",
        "```yaml\na: 1\n```",
        "```sh\nmake nothing\nprevatlas --version  # a comment\n```",
        "```python\nfrom pathlib import Path\nsaved = Path('data/a.csv').read_text()\n```",
        "```python\nlines = saved.splitlines()\n```",
        manual.NOT_RUN,
        "```python\nraise ValueError\n```",
        manual.NEEDS_REPORTS,
        "```python\nreports = True\n```",
    ]
    page.write_text("\n\n".join(paragraphs))
    followed = manual.follow(page, tmp_path)
    assert followed.files == ["data/a.csv"]
    assert followed.names["lines"] == ["n", "7"]
    assert [command.stdout for command in followed.commands] == [f"prevatlas {pa.__version__}\n"]
    assert "reports" not in followed.names
    assert "reports" in manual.follow(page, tmp_path, for_real=True).names


def test_a_command_that_fails_is_reported_with_its_line(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# Title\n\n```sh\nprevatlas run absent.yaml --out elsewhere --force\n```\n")
    with pytest.raises(AssertionError, match=r"(?s)page.md, line 3: .*absent.yaml does not exist"):
        manual.follow(page, tmp_path)


def prose(page):
    """A page without its fenced blocks."""
    return manual.FENCED.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """The anchors that GitHub gives a page's headings. A repeated heading gets a number."""
    found = set()
    earlier = Counter()
    for heading in re.findall(r"(?m)^#+ (.+)$", prose(page)):
        words = re.sub(r"\]\([^)]*\)", "", heading).lower()
        anchor = re.sub(r"[^\w -]", "", words).replace(" ", "-")
        found.add(f"{anchor}-{earlier[anchor]}" if earlier[anchor] else anchor)
        earlier[anchor] += 1
    return found


def broken_links(page):
    """The links and pictures of a page that lead to no file, or to no heading. Addresses on the web are not tried."""
    text = prose(page)
    links = re.findall(r"\]\(([^)\s]+)\)", text) + re.findall(r'(?:href|src)="([^"]+)"', text)
    broken = []
    for link in links:
        if re.match(r"https?:|mailto:", link):
            continue
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        needs_heading = anchor and target.suffix == ".md"
        if not target.exists() or (needs_heading and anchor not in anchors(target)):
            broken.append(link)
    return broken


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_a_file_and_a_heading(page):
    assert broken_links(page) == []


def test_a_missing_file_or_heading_is_found(tmp_path):
    page = tmp_path / "page.md"
    headings = "# A country's `data`\n## Twice\n## Twice\n```sh\n# comment\n```\n"
    good = "[a](#a-countrys-data) [b](page.md#twice-1) [c](https://example.org)"
    bad = '[d](#comment) [e](other.md) [f](#twice-2) <img src="map.png">'
    page.write_text(headings + good + bad)
    assert broken_links(page) == ["#comment", "other.md", "#twice-2", "map.png"]


def test_function_reference_is_current():
    text = function_reference.FILE.read_text(encoding="utf-8")
    assert text == function_reference.current_text(), "run: python tests/function_reference.py"


def test_function_reference_has_every_public_name():
    headings = re.findall(r"(?m)^#+ pa\.(\w+)$", function_reference.current_text())
    assert sorted(headings) == sorted(pa.__all__), "list each public name in GROUPS, in tests/function_reference.py"
