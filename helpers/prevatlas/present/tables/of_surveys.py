"""Tables of a survey and its direct estimates."""

from collections.abc import Sequence

import pandas as pd

from prevatlas.data.background import USUAL
from prevatlas.data.survey import Survey
from prevatlas.errors import some
from prevatlas.methods import claims
from prevatlas.methods.direct import hides_people
from prevatlas.methods.disclosure import MIN_PEOPLE, too_few
from prevatlas.present import cells, names, sentences, words
from prevatlas.present.layout import laid_out
from prevatlas.present.tables.of_areas import percent_error
from prevatlas.present.withholding import publishable


def direct_areas(overall: pd.DataFrame, by_area: pd.DataFrame | None = None, noun: str = "people") -> pd.DataFrame:
    """Direct estimates for each area, and last for everyone.

    Args:
        overall: what ``direct_prevalence`` gives for everyone.
        by_area: what it gives by area, if the survey has areas.
        noun: what the survey's rows are.

    Returns:
        The table.
    """
    columns = {
        noun.capitalize(): cells.value("n", words.whole),
        "Clusters": cells.value("clusters", words.whole),
        f"{sentences.quantity(claims.high_is_good(overall))}, %": cells.direct(),
        "Design effect": cells.value("design_effect"),
        "Relative error, %": lambda rows: percent_error(rows).where(rows.cv.notna()).map(words.whole),
    }
    table = pd.concat([by_area, overall]).rename_axis("area")
    notes = [names.NO_AREAS] if by_area is None else []
    if (publishable(table).estimate > 0.5).any():
        notes.append("Above 50%, the error is relative to the share without the outcome.")
    return laid_out(table, "areas", columns, rows="Area", overall=True, note=" ".join(notes))


def varying(described: pd.DataFrame) -> pd.DataFrame:
    """The variables of ``describe`` that have more than one level."""
    return described[described.index.get_level_values(0).duplicated(keep=False)]


def groups(survey: Survey, described: pd.DataFrame, warn: bool = True) -> pd.DataFrame:
    """Prevalence at each level of each characteristic, with the tests. One with a single level is left out.

    Args:
        survey: the people.
        described: what ``describe`` gives.
        warn: whether the data checks name the variables that are left out.

    Returns:
        The table.
    """
    table = varying(described)
    constant = described.index.difference(table.index).get_level_values(0)
    notes = []
    if warn and len(constant):
        notes.append(
            f"Not tabulated: {some(constant, 12)}. Each is the same for everyone, or beside the other tables would give"
            f" away a group of under {MIN_PEOPLE}."
        )
    if table.empty:
        return laid_out(
            table, "groups", {}, notes, note="There are no characteristics to tabulate. Name some under 'variables'."
        )
    estimate = "Weighted" if survey.weight else "Estimate"
    positive = "Covered" if claims.high_is_good(table) else "Positive"
    columns = {
        survey.noun.capitalize(): cells.value("n", words.whole),
        positive: cells.value("positive", words.whole),
        "Unweighted, %": lambda rows: (rows.positive / rows.n).map(words.points),
        f"{estimate}, % (95% interval)": cells.direct(),
        "p, design-based": cells.once_in_group("p_value", words.p_value),
        "p, plain χ²": cells.once_in_group("pearson_p_value", words.p_value),
    }
    return laid_out(
        table,
        "groups",
        columns,
        notes,
        labels=lambda rows: [(survey.label(name), words.capital(str(level))) for name, level in rows.index],
        note=(
            "The design-based (Rao–Scott) test allows for clustering: rely on it. Levels are merged to keep 25 people"
            " in each."
        ),
        overall=True,
        unweighted=[positive, "Unweighted, %", "p, plain χ²"],
    )


def means(survey: Survey, outcome: str, variables: Sequence[str], by: str | None = None) -> pd.DataFrame | None:
    """The size, mean and standard deviation of the numeric variables, as in the appendix of Kim et al.

    Args:
        survey: the people.
        outcome: a yes-or-no variable.
        variables: the other variables to summarise.
        by: a variable whose groups also get rows.

    Returns:
        The table, or None if there is nothing to show.
    """
    chosen = [name for name in variables if name != outcome]
    if not hides_people(survey, outcome):  # its mean is an unweighted total
        chosen.insert(0, outcome)
    numbers = pd.DataFrame({survey.label(name): survey.column(name) for name in chosen}).select_dtypes("number")
    if numbers.empty:
        return None
    parts = {"All": numbers}
    if by:
        grouped = numbers.groupby(survey.tabulated[by] if by in survey.tabulated else survey.column(by), dropna=False)
        is_safe = ~too_few(grouped.count()).any(axis=0)  # or else all less the others would give a small group away
        for level, part in grouped:
            if pd.notna(level) and is_safe.any():
                parts[words.capital(str(level))] = part.loc[:, is_safe]
    summaries = {name: part.agg(["count", "mean", "std"]).T for name, part in parts.items()}
    table = pd.concat(summaries, names=["group", "variable"]).rename(columns={"count": "n"})
    columns = {
        survey.noun.capitalize(): cells.value("n", words.whole),
        "Mean": cells.value("mean", words.significant),
        "SD": cells.value("std", words.significant),
    }
    return laid_out(table, "means", columns, rows="Variable")


def files(survey: Survey) -> pd.DataFrame | None:
    """The DHS files that a survey was read from, with their rows.

    Args:
        survey: the people.

    Returns:
        The table, or None if there is nothing to show.
    """
    if survey.files is None:
        return None
    lacking = [name for name in USUAL if name not in survey.frame]
    notes = [f"These files lack the usual variables {some(lacking, 12)}."] if lacking and not survey.indicator else []
    content, read, joined = survey.files.columns
    columns = {
        "Content": cells.value(content, str),
        "Rows read": cells.value(read, words.whole),
        "Rows used": cells.value(joined, words.whole),
    }
    return laid_out(survey.files, "files", columns, notes, rows="File")
