"""What a run's numbers describe, as it is carried from a survey to reports, chained runs and the brief."""

from typing import Any, ClassVar, Literal

from prevatlas.data.whom import describe_people, is_said, stated_in
from prevatlas.errors import count
from prevatlas.files.filters import Filter
from prevatlas.notes import Note, NoteKind, caution
from prevatlas.schema import Country, Strict

Better = Literal["lower", "higher"]
HIGH_IS_GOOD = "high_is_good"
"""The column that marks a table of estimates for which higher is better, as it is for coverage."""


class Typical(float):
    """A threshold that nobody set: the overall level, rounded. Reports do not call it a target."""


class Measure(Strict):
    """Which of DHS's indicators a survey holds.

    Attributes:
        id: the indicator's.
        definition: a hash of its rules. Two surveys may be compared only if theirs are equal.
        noun: what its rows are, such as children or households.
    """

    id: str
    definition: str
    noun: str = "people"


class Context(Strict):
    """What a report is about. ``counted`` names the people that it counts, such as "Children not vaccinated"."""

    carries_more: ClassVar[bool] = False
    """Whether the further fields of a subclass survive ``over``."""

    country: Country | None = None
    year: str | None = None
    indicator: str | None = None
    better: Better | None = None
    counted: str | None = None
    population_label: str | None = None
    simulated: bool = False

    @property
    def high_is_good(self) -> bool:
        """Whether a higher level is better, so that the lowest areas come first."""
        return self.better == "higher"

    def over(self, fallback: "Context") -> "Context":
        """Give these values, with gaps filled from ``fallback``. Simulated data stays simulated."""
        values = {name: getattr(self, name) or getattr(fallback, name) for name in Context.model_fields}
        for context in (self, fallback):
            if context.carries_more:
                return context.model_copy(update=values)
        return Context(**values)


def _context_fields(context: Context) -> dict[str, Any]:
    """Give the fields that every ``Context`` has, without those of a subclass."""
    return context.model_dump(include=set(Context.model_fields))


def _keys(filters: tuple[Filter, ...]) -> set[tuple]:
    """Give filters in the form in which they are compared."""
    return {rule.key for rule in filters}


class Subject(Context):
    """What a report is about, and exactly whom its numbers describe.

    ``population_label`` is what the user wrote, if anything. ``people`` is what reports show.

    Attributes:
        filters: the filters that picked the people.
        weighted: whether the survey has weights.
        sites_outside: how many of its sites lie outside the map.
        survey_ages: the survey's own filter on age, before any analysis narrowed it.
        hides_people: whether some area of a weighted survey is withheld, so that reports must give less of the
            overall figure.
        measure: the DHS indicator, if it is one.
    """

    carries_more = True

    filters: tuple[Filter, ...] = ()
    weighted: bool = True
    sites_outside: int = 0
    survey_ages: tuple[Filter, ...] = ()
    hides_people: bool = False
    measure: Measure | None = None

    @classmethod
    def of(cls, context: Context) -> "Subject":
        """Make a subject of a context, unless it is one already."""
        return context if isinstance(context, Subject) else cls(**_context_fields(context))

    @property
    def people(self) -> str:
        """The people in words: the user's label, with whatever of the filters it does not say."""
        return describe_people(self.filters, self.population_label, self.noun)

    @property
    def noun(self) -> str:
        """What one would call its rows."""
        return self.measure.noun if self.measure else "people"

    @property
    def provisos(self) -> list[str]:
        """Why a figure for everyone together is not one for the country, in phrases for a label."""
        phrases = []
        if not self.weighted:
            phrases.append("an unweighted sample")
        if self.sites_outside:
            phrases.append(f"including {count(self.sites_outside, 'site')} outside the map")
        return phrases

    @property
    def key(self) -> tuple[Any, ...]:
        """A value that is equal for runs on the same indicator in the same people.

        The people are compared by their label only if nothing else is known of them.
        """
        people = tuple(self._known()) or self.people.casefold()
        definition = self.measure.definition if self.measure else None
        return self.indicator, people, self.better or "lower", definition

    def cautions(self) -> list[Note]:
        """Say why figures for everyone together are not figures for the country."""
        texts = []
        if not self.weighted:
            texts.append("No weights were given, so figures describe the people sampled, not the country.")
        if self.sites_outside:
            texts.append(f"Figures for everyone together include {count(self.sites_outside, 'site')} outside the map.")
        return [caution(text, NoteKind.SUBJECT) for text in texts]

    def is_counted_by(self, whom: tuple[Filter, ...] | None) -> bool:
        """Say whether populations with the filters ``whom`` count these people.

        Populations that do not say whom they count are taken as everyone of the survey's ages. For a DHS indicator they
        must say, and its label must give an age or a sex to compare with.
        """
        if self.measure and not (whom and stated_in(self.population_label or "")):
            return False
        if whom is None:
            return _keys(self.survey_ages) == _keys(self.filters)
        return _keys(whom) == set(self._known())

    def may_be_counted_by(self, whom: tuple[Filter, ...]) -> bool:
        """Say whether populations agree with the filters, and the label has the words for whatever else they say."""
        ours = _keys(self.filters)
        label = self.population_label or ""
        if self.measure or stated_in(label) or not ours <= _keys(whom):
            return False
        return all(rule.key in ours or is_said(rule, label) for rule in whom)

    def _known(self) -> list[tuple]:
        """Give the keys of the filters, and of the age and sex that the label states where no filter settles them."""
        settled = {rule.name for rule in self.filters if not rule.negated}
        stated = [rule for rule in stated_in(self.population_label or "") if rule.name not in settled]
        return sorted(rule.key for rule in (*stated, *self.filters))

    def shown(self) -> Context:
        """Give a plain context whose label is the whole description, if anything is known."""
        fields = _context_fields(self)
        fields["population_label"] = None
        if self.population_label or self.filters or self.provisos:
            fields["population_label"] = "; ".join([self.people, *self.provisos])
        return Context(**fields)
