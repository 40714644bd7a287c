"""Parameters of the policy brief."""

from pathlib import Path
from typing import TYPE_CHECKING, Literal

from pydantic import Field

from prevatlas.schema import Listed
from prevatlas.settings.base import Settings, from_notebook
from prevatlas.settings.lazy import loader

if TYPE_CHECKING:
    from prevatlas.runs.profile import Profile
    from prevatlas.runs.results import CountryResults, Omission


class BriefSettings(Settings):
    """The parameters of the brief, which sums up a batch's other runs."""

    notebook = "policy_brief"
    scope = "batch"

    run_dirs: list[str] | None
    reports_dir: str | None
    missing_runs: Listed[str]
    title: str
    language: Literal["en", "fr", "pt"] = from_notebook()
    names: dict[str, str] = from_notebook()
    priorities: int = Field(ge=1, le=12)

    def load(self) -> "tuple[list[CountryResults], list[Omission]]":
        """The finished runs by country, and those left out."""
        return loader("brief").load(self)

    def profiles(self, countries: "list[CountryResults]") -> "list[Profile]":
        """A profile of each country that has several indicators."""
        return loader("brief").profiles_of(countries)

    def folders(self) -> list[Path]:
        """The runs named, or else all in ``reports_dir`` that are up to date, and whose last attempt did not fail."""
        return loader("brief").folders(self)
