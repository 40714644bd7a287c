"""A country that has several indicators in the brief."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

from prevatlas.runs.by_country import CountryResults


@dataclass(frozen=True, eq=False)
class Profile:
    """One country's results on each of its indicators. Its pages come first among that country's."""

    indicators: Sequence[CountryResults]
    section: str = ""

    @property
    def name(self) -> str:
        """The country's."""
        return self.indicators[0].name

    @property
    def simulated(self) -> bool:
        """Whether its data are simulated."""
        return self.indicators[0].simulated

    @property
    def names(self) -> Mapping[str, str]:
        """What to call things in the brief's language."""
        return self.indicators[0].names

    @cached_property
    def compared(self) -> list[CountryResults]:
        """The indicators on which areas can be said to lag: those with a model's estimates, on one map and in one year.

        If there are several such maps or years, it is the one that most indicators share.
        """
        frames = {}
        for each in self.indicators:
            if each.mapped and each.mapped.threshold:
                frames[each] = (each.mapped.year, frozenset(each.mapped.area_table().index))
        if not frames:
            return []
        commonest, number = Counter(frames.values()).most_common(1)[0]
        return [each for each, frame in frames.items() if frame == commonest] if number > 1 else []


def profiles_of(countries: Iterable[CountryResults]) -> list[Profile]:
    """A profile for each country that comes more than once."""
    with_several = (each for each in countries if each.section)
    return [Profile(list(group)) for _, group in groupby(with_several, lambda each: (each.simulated, each.name))]


def is_one_country(countries: Iterable[CountryResults]) -> bool:
    """Whether a brief is on one country, and so needs no page on all countries."""
    return len({(each.simulated, each.name) for each in countries}) == 1
