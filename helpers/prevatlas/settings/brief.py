"""Parameters of the policy brief."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from pydantic import Field

from prevatlas.runs.format import LEFT_OUT, SUMMARY
from prevatlas.schema import Listed
from prevatlas.settings.base import Settings

if TYPE_CHECKING:
    from prevatlas.runs.results import CountryResults, Omission


class BriefSettings(Settings):
    scope = "batch"

    run_dirs: list[str] | None
    reports_dir: str | None
    missing_runs: Listed[str]
    title: str
    language: Literal["en", "fr", "pt"] = "en"
    names: dict[str, str] = {}
    priorities: int = Field(ge=1, le=12)

    def load(self) -> "tuple[list[CountryResults], list[Omission]]":
        """The finished runs by country, and those left out."""
        from prevatlas.runs.results import collect

        countries, omitted = collect(self.folders(), self.missing_runs)
        return [replace(country, names=self.names) for country in countries], omitted

    def folders(self) -> list[Path]:
        """The runs named, or else all in ``reports_dir`` that are up to date, and whose last attempt did not fail."""
        if self.run_dirs is not None:
            return [Path(name) for name in self.run_dirs]
        for place in [self.reports_dir] if self.reports_dir else ["reports", "../reports"]:
            found = [file.parent for file in sorted(Path(place).glob(f"[!.]*/[!.]*/{SUMMARY}"))]
            if found:
                return [f for f in found if not (f.with_name(f"{f.name}.failed").exists() or (f / LEFT_OUT).exists())]
        return []
