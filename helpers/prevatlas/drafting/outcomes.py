"""Proposing what a table of sites or people measures: counts of tested and positive, or a result for each person."""

from dataclasses import dataclass, field
from itertools import product

import pandas as pd

from prevatlas.drafting.headers import best_for, has_role, is_whole, numbers_in, own_words
from prevatlas.drafting.outline import Outline, Proposal, option, question
from prevatlas.errors import some
from prevatlas.files.columns import yes_or_no
from prevatlas.files.text import label, name_words

_MOST_CODES = 6
_SAME_SHARE = 0.95  # a correlation
_NOT_COUNTS = ("estimate", "year", "date", "identifier", "cluster", "site", "stratum", "negative", "clusters")
_USUAL_BLANK_CODES = {"8", "9", "88", "99", "98", "999", "-1", "-9", "-99", "-999"}


@dataclass
class Outcome:
    """A column to analyse, or a question about it. ``settings`` go under ``data``."""

    column: Proposal
    settings: Outline = field(default_factory=dict)

    @property
    def name(self) -> str | None:
        """The column, unless it is a question."""
        return self.column.value


def find_outcomes(table: pd.DataFrame) -> list[Outcome]:
    """List the outcomes that a table's headers show. There are none if it seems to have no results."""
    return _counted(table) or _of_people(table)


def count_columns(table: pd.DataFrame, role: str) -> list[str]:
    """List the columns of whole numbers whose headers fit ``tested`` or ``positive``."""
    named = [name for name in table if has_role(name, role) and not has_role(name, "estimate")]
    return [name for name in named if is_whole(numbers_in(table, name))]


def _counted(table: pd.DataFrame) -> list[Outcome]:
    """Pair each column of positives with its column of people tested."""
    tested = [name for name in count_columns(table, "tested") if _largest(table, name) > 2]
    positives = [name for name in count_columns(table, "positive") if name not in tested]
    if tested and not positives:
        return [] if _of_people(table) else _unnamed_count(table, tested)
    outcomes = []
    for name in positives:
        partner = _tested_for(name, tested)
        if _largest(table, name) <= 1:  # a row may be a person, and "n" or "sample" their number
            if all(table[other].is_unique for other in tested):
                continue
            partner = question(
                f"is a row a site? Then name its number tested, {some(tested)}. If not, remove 'counts'."
            )
        elif not tested and table[name].nunique() <= _MOST_CODES:
            continue
        positive = Proposal(name, "its header suggests the number positive")
        outcomes.append(Outcome(Proposal(name), {"counts": {"tested": partner, "positive": positive}}))
    return outcomes


def _unnamed_count(table: pd.DataFrame, tested: list[str]) -> list[Outcome]:
    """Ask which column counts the positives, unless the table's own column of shares shows it."""
    possible = [name for name in table if name not in tested and _could_count(table, name, tested[0])]
    if not possible:
        return []
    numbers = pd.DataFrame({name: numbers_in(table, name) for name in table}).dropna(axis=1, how="all")
    shares = [name for name in numbers if has_role(name, "estimate", "transformed")]
    positive = question(f"which column counts the positives? It may be {some(possible, 8)}.", anchor="outcome")
    for name, share in product(possible, shares):
        if name != share and numbers[share].corr(numbers[name] / numbers[tested[0]]) > _SAME_SHARE:
            positive = Proposal(name, f"as a share of those tested, it follows '{share}'")
            break
    return [Outcome(positive, {"counts": {"tested": _tested_for("", tested), "positive": positive}})]


def _largest(table: pd.DataFrame, name: str) -> float:
    numbers = numbers_in(table, name)
    return 0 if numbers is None else numbers.max()


def _could_count(table: pd.DataFrame, name: str, tested: str) -> bool:
    """Say whether a column could count some of the people tested."""
    numbers = numbers_in(table, name)
    if numbers is None or not is_whole(numbers) or has_role(name, *_NOT_COUNTS):
        return False
    return bool(numbers.dropna().ge(0).all() and not (numbers > numbers_in(table, tested)).any())


def _tested_for(positive: str, tested: list[str]) -> Proposal:
    """Propose the number tested: the column that has the positives' other words, as ``hk_examined`` for ``hk_pos``."""
    partners = [name for name in tested if own_words(name, "tested") == own_words(positive, "positive")]
    found = partners or best_for("tested", tested)
    if len(found) == 1:
        return Proposal(found[0], "its header suggests the number tested")
    return question("which column counts the people tested?" + (f" It may be {some(found, 8)}." if found else ""))


def _of_people(table: pd.DataFrame) -> list[Outcome]:
    """Find the columns of a few codes whose headers suggest a result."""
    coded = [name for name in table.select_dtypes(exclude="geometry") if 1 < table[name].nunique() <= _MOST_CODES]
    coded = [name for name in coded if not has_role(name, "was_tested")]
    results = [name for name in coded if has_role(name, "positive", "outcome")]
    reason = "its header suggests a result"
    if not results:
        results = [name for name in coded if has_role(name, "coverage")]
    return [Outcome(Proposal(name, reason), _codes(table, name)) for name in results]


def unnamed_outcome(table: pd.DataFrame) -> Outcome:
    """Ask for the outcome of a table whose headers show none. Even a lone column of yes and no may be another thing."""
    columns = table.select_dtypes(exclude="geometry")
    binary = [name for name in columns if name != "simulated" and set(_meanings(table[name]).values()) == {0, 1}]
    hint = f"It may be {some(binary, 8)}." if binary else "If a row has many people, give 'counts' under 'data' too."
    counts = option({"tested": "COLUMN", "positive": "COLUMN"}, "if a row is a site, and not a person")
    return Outcome(question(f"which column is the outcome? {hint}", anchor="outcome"), {"counts": counts})


def _meanings(values: pd.Series) -> dict[str, float | None]:
    """Give 1, 0 or None for each of a column's values, if it has only a few."""
    distinct = values.dropna().unique()
    return {label(value): yes_or_no(value) for value in distinct} if len(distinct) <= _MOST_CODES else {}


def _codes(table: pd.DataFrame, name: str) -> Outline:
    """Say what a result's values mean, unless they are all yes or no. A code such as 2 could be either."""
    meanings = _meanings(table[name])
    unclear = sorted(value for value, meaning in meanings.items() if meaning is None)
    if not unclear:
        return {}
    has_both = {0, 1} <= set(meanings.values())
    if has_both and set(unclear) <= _USUAL_BLANK_CODES:
        return {"missing": {name: Proposal(unclear, "the usual codes for no result")}}
    values = some(sorted(meanings), _MOST_CODES)
    positive = question(f"which of {values} mean positive? List them, as in [1].")
    if len(meanings) == 2:
        return {"positive": {name: positive}}
    missing = option(unclear, "list any that mean no result: only one value can mean negative")
    return {"positive": {name: positive}, "missing": {name: missing}}


def describe(header: str | None) -> Outline:
    """Propose what the reports call a measure, and which way is better, from its header."""
    is_coverage = has_role(header, "coverage") and not has_role(header, "negation")
    if has_role(header, "negation"):
        words = name_words(header)
    else:
        words = [word for word in own_words(header or "", "positive", "estimate", "coverage", "any_result") if word[1:]]
    kind = "coverage" if is_coverage else "prevalence"
    title = " ".join([*(_as_written(word, header or "") for word in words), kind])
    source = "from the header" if words else "the header does not say of what"
    found = {"indicator": Proposal(title[0].upper() + title[1:], f"{source}; reports use this title")}
    if is_coverage:
        found["better"] = Proposal("higher", "the header suggests coverage")
    else:
        found["better"] = option("higher", "if more is better, as for vaccination")
    return found


def _as_written(word: str, header: str) -> str:
    """Keep an abbreviation in capitals."""
    is_abbreviation = word in ("hiv", "vih", "rdt", "tdr") or (len(word) <= 4 and word.upper() in header)
    return word.upper() if is_abbreviation else word
