"""From a notebook's ``data`` parameter to a survey. Within a batch, each survey is parsed once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from prevatlas.data.area_rows import by_area
from prevatlas.data.rows import Rules
from prevatlas.data.subject import Context, Subject
from prevatlas.data.survey import Survey
from prevatlas.data.whom import about_people, combined, from_rules, is_date_column, picks_people, sex_of
from prevatlas.errors import some
from prevatlas.files.columns import match_column
from prevatlas.files.filters import Filter
from prevatlas.files.text import name_key
from prevatlas.methods.direct import hides_people
from prevatlas.notes import NoteKind
from prevatlas.settings.load.dhs_survey import dhs_survey
from prevatlas.settings.load.scratch import once
from prevatlas.settings.load.table_survey import table_survey
from prevatlas.settings.sources import BoundarySource, DataSource


@dataclass(frozen=True)
class LoadedSurvey:
    """A survey and what it is about.

    A simulated survey comes with its own ``antenatal`` sites, ``area_facts`` and population ``cells``.
    """

    survey: Survey
    context: Context
    antenatal: pd.DataFrame | None = None
    area_facts: pd.DataFrame | None = None
    cells: pd.DataFrame | None = None

    def about(self, outcome: str) -> Subject:
        """The subject of figures on this outcome, which is the indicator unless one was given."""
        label = self.survey.label(outcome)
        indicator = "HIV prevalence" if name_key(label) == "hiv" else label
        with_outcome = self.survey.subset(self.survey.column(outcome).notna())
        own = Context(indicator=indicator, better="higher" if self.survey.high_is_good(outcome) else None)
        if self.survey.column(outcome).name in self.survey.of_adults_only:
            own = own.over(Context(population_label="adults eligible for an interview"))
        subject = _described(with_outcome, self.context.over(own))
        found: dict[str, Any] = {"hides_people": hides_people(self.survey, outcome)}
        of_survey = self.survey.indicator
        if of_survey and of_survey.measure:
            name = self.survey.column(outcome).name
            found["measure"] = of_survey.measure.model_copy(update={"id": name})
            if name == of_survey.measure.id and subject.high_is_good == of_survey.high_is_good:
                found["counted"] = subject.counted or of_survey.counted
        return subject.model_copy(update=found)

    def facts(self, outcome: str) -> pd.DataFrame:
        """A simulated survey's covariates by area, and its populations if they count the people described."""
        if self.area_facts is None or self.survey.boundaries is None:
            return pd.DataFrame()
        names = ["poverty", "density"]
        if not self.survey.indicator and self.about(outcome).is_counted_by(from_rules({"age": "15-49"})):
            names = ["population", *names]
        return by_area(self.area_facts, "district", self.survey.boundaries)[names]


def subject_of_survey(survey: Survey, outcome: str | None = None) -> Subject:
    """Whom a survey's figures describe: those on one outcome, or else on all its rows."""
    context = Context(simulated=survey.simulated)
    if outcome:
        return LoadedSurvey(survey, context).about(outcome)
    has_small_area = bool(survey.area and hides_people(survey, survey.area))
    return _described(survey, context).model_copy(update={"hides_people": has_small_area})


def load_survey(
    source: DataSource,
    boundaries: BoundarySource | None,
    filters: Mapping[str, Any],
    context: Context,
    optional: frozenset[str] = frozenset(),
    outcomes: Sequence[str] = (),
) -> LoadedSurvey:
    """The survey on its map, after its own filters and the analysis's, with whom it describes.

    ``optional`` names the variables that models leave out, with a note, if the survey does not have them. The
    context's ``better`` applies to the ``outcomes``.
    """
    rules = [*source.filters.items(), *filters.items()]
    identity = (source.model_dump_json(exclude={"filters", "labels"}), boundaries)
    if source.table:
        survey = once((identity, rules), lambda: table_survey(source, boundaries, rules))
        loaded = LoadedSurvey(survey, Context())
    else:
        loaded = once(identity, lambda: LoadedSurvey(**dhs_survey(source, boundaries)))
        survey = loaded.survey.where(source.filters).where(filters)
    survey.optional = optional
    _add_labels(survey, source.labels)
    if context.better:
        columns = filter(None, (match_column(survey.frame, name) for name in outcomes))
        survey.better = survey.better | dict.fromkeys(columns, context.better)

    table_filters = source.table.filters if source.table else {}
    people_of_table = about_people(table_filters, source.not_people, by_area=False)
    not_people = _not_about_people(table_filters, rules, source.not_people)
    _set_whom(survey, people_of_table, not_people)

    year = _year_of([*table_filters.items(), *rules], not_people)
    context = context.over(loaded.context).over(Context(simulated=survey.simulated, year=year))
    surveyed = survey.whom
    if "age" in map(str.casefold, filters):  # the analysis narrows the survey's own ages
        surveyed = combined([*people_of_table, *from_rules(source.filters)])
    ages = tuple(rule for rule in surveyed if rule.name == "age")
    subject = Subject.of(context).model_copy(update={"survey_ages": ages})
    return replace(loaded, survey=survey, context=_described(survey, subject))


def _add_labels(survey: Survey, labels: dict[str, str]) -> None:
    """Give the survey the user's labels for its columns, with a note on any that fits none."""
    survey.labels |= {name_key(name): text for name, text in labels.items()}
    unknown = [name for name in labels if not match_column(survey.frame, name)]
    if unknown:
        survey.note(f"'labels' names {some(unknown)}, which is no column of the survey.")


def _not_about_people(table_filters: Mapping[str, Any], rules: Rules, listed: list[str] | None) -> list[str]:
    """The filtered columns that pick the survey from a file of several, and not some of its people.

    They are those that the user has ``listed``. With no list, the table's filters are judged by their columns' names,
    and the survey's and the analysis's ``rules`` are about people unless they pick a date.
    """
    names = [name for name in table_filters if not picks_people(name, listed)]
    if listed is None:
        return names + [name for name, _ in rules if is_date_column(name)]
    return names + [name for name, _ in rules if not picks_people(name, listed)]


def _set_whom(survey: Survey, people_of_table: tuple[Filter, ...], not_people: list[str]) -> None:
    """Record whom the survey describes: its table's filters on people, and its own but for those on ``not_people``."""
    own = [rule for rule in survey.whom if rule.name not in map(str.casefold, not_people)]
    survey.whom = combined([*people_of_table, *own])
    if not_people:
        survey.note(
            f"The filter on {some(not_people)} is taken to pick the survey, not its people: see 'not_people'.",
            kind=NoteKind.SUBJECT,
        )


def _year_of(rules: Rules, not_people: list[str]) -> str | None:
    """The survey's date, where a filter picks it from a file of several."""
    dates = [Filter.of(name, rule).choice for name, rule in rules if name in not_people and is_date_column(name)]
    return dates[0] if len(dates) == 1 else None


def _described(rows: Survey, context: Context) -> Subject:
    """The context, with whom these rows describe. A survey of one sex describes only that, though no filter says so."""
    filters = list(rows.whom)
    sex_column = match_column(rows.frame, "sex")
    if rows.indicator:  # its label says whom it describes
        context = context.over(Context(population_label=rows.indicator.population_label))
    elif sex_column:
        sexes = Filter.of("sex", list(rows.frame[sex_column].dropna().unique()))
        if sex_of(sexes):
            filters.append(sexes)
    off_map = np.flatnonzero(rows.off_map)
    found = {
        "filters": tuple(rule.model_copy(update={"title": rows.label(rule.name)}) for rule in combined(filters)),
        "measure": rows.indicator.measure if rows.indicator else None,
        "weighted": bool(rows.weight),
        "sites_outside": int(np.isin(off_map, rows.design.location).sum()),
    }
    return Subject.of(context).model_copy(update=found)
