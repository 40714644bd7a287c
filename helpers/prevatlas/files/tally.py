"""How many rows a file had, and where the others went."""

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
        """After a filter, or after skipping rows that are labelled as totals."""
        return replace(self, set_aside=(*self.set_aside, Loss(reason, int(rows)))) if rows else self

    def losing(self, reason: str, rows: int, people: int = 0) -> "Tally":
        """After leaving out rows that the user did not ask to leave out."""
        return replace(self, lost=(*self.lost, Loss(reason, int(rows), int(people)))) if rows else self

    def note(self, subject: str, rows_used: int, people_used: int | None = None, unit: str = "row") -> Note:
        """The whole account in one note, which is a caution if a notable share was lost.

        Args:
            subject: what uses the rows, such as "The model of 'hiv'".
            rows_used: how many it uses.
            people_used: how many people those count, if a row is not one person.
            unit: what to call a row.
        """
        rows_lost = sum(loss.rows for loss in self.lost)
        rows = rows_used + rows_lost
        share = rows_lost / max(rows, 1)
        text = f"{subject} uses {rows_used:,} of {count(rows, unit)}"
        if people_used is not None:
            people = people_used + sum(loss.people for loss in self.lost)
            share = max(share, 1 - people_used / max(people, 1))
            text += f", with {people_used:,} of {count(people, 'person', 'people')}"
        if self.lost:
            largest_first = sorted(self.lost, key=lambda loss: -loss.rows)
            text += ". Left out: " + "; ".join(_described(loss, people_used is not None) for loss in largest_first)
        return Note(f"{text}.", NoteKind.ROWS, Severity.CAUTION if share > NOTABLE_LOSS else Severity.INFO)

    def reading_note(self, source: str) -> Note:
        """The rows read, and those set aside on purpose."""
        text = f"{source}: read {count(self.read, 'row')}"
        if self.set_aside:
            text += ", and set aside " + "; ".join(f"{loss.rows:,} {loss.reason}" for loss in self.set_aside)
        return Note(f"{text}.", NoteKind.ROWS)


def _described(loss: Loss, with_people: bool) -> str:
    people = f" ({count(loss.people, 'person', 'people')})" if with_people and loss.people else ""
    return f"{loss.rows:,} {loss.reason}{people}"


def tally_of(table: pd.DataFrame) -> Tally:
    """The account that ``read_table`` began, or a new one if the table has been changed since or made by hand."""
    tally = table.attrs.get("tally")
    if tally and tally.read == len(table) + sum(loss.rows for loss in (*tally.set_aside, *tally.lost)):
        return tally
    return Tally(len(table))
