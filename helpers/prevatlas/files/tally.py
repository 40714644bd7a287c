"""How many rows a file had, and where the others went."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import pandas as pd

from prevatlas.errors import count
from prevatlas.notes import Note, NoteKind, Severity

NOTABLE_LOSS = 0.05
"""A larger share of rows or people, lost other than by the user's filters, is said on page one."""


class Loss(NamedTuple):
    """Rows that were left out. ``reason`` completes "left out 3 rows ...", and ``people`` is those that they count."""

    reason: str
    rows: int
    people: int = 0


@dataclass(frozen=True)
class Tally:
    """The rows ``read``, those that were ``set_aside`` on purpose, and those that were ``lost``."""

    read: int
    set_aside: tuple[Loss, ...] = ()
    lost: tuple[Loss, ...] = ()

    def setting_aside(self, reason: str, rows: int) -> "Tally":
        """The tally after a filter, or after skipping rows that are labelled as totals."""
        return replace(self, set_aside=(*self.set_aside, Loss(reason, int(rows)))) if rows else self

    def losing(self, reason: str, rows: int, people: int = 0) -> "Tally":
        """The tally after leaving out rows that the user did not ask to leave out."""
        return replace(self, lost=(*self.lost, Loss(reason, int(rows), int(people)))) if rows else self

    def notes(self, subject: str, rows_used: int, people_used: int | None = None) -> list[Note]:
        """The account of the lost rows, if there are any. It is a caution if they are a notable share.

        Args:
            subject: what uses the rows, such as "The model of 'hiv'".
            rows_used: how many it uses.
            people_used: how many people those count, if a row is not one person.
        """
        if not self.lost:
            return []
        rows_lost = _rows_in(self.lost)
        rows = rows_used + rows_lost
        share = rows_lost / rows
        percent = f"{share:.0%}" if share >= 0.01 else "under 1%"
        text = f"{subject} uses {rows_used:,} of {count(rows, 'row')}, and leaves out {percent}"
        if people_used is not None:
            people_lost = sum(loss.people for loss in self.lost)
            people = people_used + people_lost
            text += f", with {people_lost:,} of {count(people, 'person', 'people')}"
            share = max(share, people_lost / max(people, 1))
        largest_first = sorted(self.lost, key=lambda loss: -loss.rows)
        reasons = _reasons(largest_first, with_people=people_used is not None)
        severity = Severity.CAUTION if share > NOTABLE_LOSS else Severity.INFO
        return [Note(f"{text}: {reasons}.", NoteKind.LOSS, severity)]

    def reading_note(self, source: str, people: int | None = None) -> Note:
        """A note of the rows read, those set aside on purpose, and the ``people`` whom the rest count."""
        text = f"{source}: read {count(self.read, 'row')}."
        if self.set_aside:
            rest = self.read - _rows_in(self.set_aside)
            text += f" Set aside {_reasons(self.set_aside)}. That leaves {rest:,}."
        if people is not None:
            text += f" They count {count(people, 'person', 'people')}."
        return Note(text, NoteKind.ROWS)


def _rows_in(losses: Iterable[Loss]) -> int:
    return sum(loss.rows for loss in losses)


def _reasons(losses: Iterable[Loss], with_people: bool = False) -> str:
    """The losses in words, such as ``3 with no district (120 people); 1 with no count``."""
    texts = []
    for loss in losses:
        people = f" ({count(loss.people, 'person', 'people')})" if with_people and loss.people else ""
        texts.append(f"{loss.rows:,} {loss.reason}{people}")
    return "; ".join(texts)


def tally_of(table: pd.DataFrame) -> Tally:
    """The account that ``read_table`` began, or a new one if the table has been changed since or made by hand."""
    tally = table.attrs.get("tally")
    if tally and tally.read == len(table) + _rows_in(tally.set_aside + tally.lost):
        return tally
    return Tally(len(table))
