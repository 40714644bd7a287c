"""What a run's numbers describe, as it is carried from a survey to reports, chained runs and the brief."""

from typing import Any, ClassVar

from prevatlas.data.whom import describe_people, is_said, stated_in
from prevatlas.errors import count
from prevatlas.files.filters import Filter
from prevatlas.notes import Note, NoteKind, caution
from prevatlas.schema import Country, Strict


class Context(Strict):
    """What a report is about."""

    carries_more: ClassVar[bool] = False
    """Whether the further fields of a subclass survive ``over``."""

    country: Country | None = None
    year: str | None = None
    indicator: str | None = None
    population_label: str | None = None
    simulated: bool = False

    def over(self, fallback: "Context") -> "Context":
        """These values, with gaps filled from ``fallback``. Simulated data stays simulated."""
        values = {name: getattr(self, name) or getattr(fallback, name) for name in Context.model_fields}
        fuller = [each for each in (self, fallback) if each.carries_more]
        return fuller[0].model_copy(update=values) if fuller else Context(**values)


class Subject(Context):
    """``population_label`` is what the user wrote, if anything; ``people`` is what reports show.
    ``survey_ages`` is the survey's own filter on age, before any analysis narrowed it. ``hides_people`` says that
    some area of a weighted survey is withheld, so that reports must give less of the overall figure."""

    carries_more = True

    filters: tuple[Filter, ...] = ()
    weighted: bool = True
    sites_outside: int = 0
    survey_ages: tuple[Filter, ...] = ()
    hides_people: bool = False

    @classmethod
    def of(cls, context: Context) -> "Subject":
        return context if isinstance(context, Subject) else cls(**context.model_dump(include=set(Context.model_fields)))

    @property
    def people(self) -> str:
        return describe_people(self.filters, self.population_label)

    @property
    def provisos(self) -> list[str]:
        """Why a figure for everyone together is not one for the country."""
        outside = [f"including {count(self.sites_outside, 'site')} outside the map"] if self.sites_outside else []
        return outside if self.weighted else ["an unweighted sample", *outside]

    @property
    def key(self) -> tuple[Any, ...]:
        """Equal for runs on the same thing in the same people; by their label only if nothing else is known."""
        return self.indicator, tuple(self._known()) or self.people.casefold()

    def cautions(self) -> list[Note]:
        """Why figures for everyone together are not figures for the country."""
        texts = []
        if not self.weighted:
            texts.append("No weights were given, so figures describe the people sampled, not the country.")
        if self.sites_outside:
            texts.append(f"Figures for everyone together include {count(self.sites_outside, 'site')} outside the map.")
        return [caution(text, NoteKind.SUBJECT) for text in texts]

    def is_counted_by(self, whom: tuple[Filter, ...] | None) -> bool:
        """Whether populations count these people. Those that do not say are taken as everyone of the survey's ages."""
        if whom is None:
            return {rule.key for rule in self.survey_ages} == {rule.key for rule in self.filters}
        return {rule.key for rule in whom} == set(self._known())

    def may_be_counted_by(self, whom: tuple[Filter, ...]) -> bool:
        """Whether populations agree with the filters, and the label has the words for whatever else they say."""
        ours = {rule.key for rule in self.filters}
        further = [rule for rule in whom if rule.key not in ours]
        label = self.population_label or ""
        if stated_in(label) or not ours <= {rule.key for rule in whom}:
            return False
        return all(is_said(rule, label) for rule in further)

    def _known(self) -> list[tuple]:
        """A label counts only for the age and sex that no filter settles."""
        settled = {rule.name for rule in self.filters if not rule.negated}
        stated = [rule for rule in stated_in(self.population_label or "") if rule.name not in settled]
        return sorted(rule.key for rule in (*stated, *self.filters))

    def shown(self) -> Context:
        """With the whole description as the label."""
        known = self.population_label or self.filters or self.provisos
        label = "; ".join([self.people, *self.provisos]) if known else None
        return Context(**self.model_dump(include=set(Context.model_fields)) | {"population_label": label})
