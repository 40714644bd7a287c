"""One run as the policy brief sees it: finished with something to report, or left out for a reason."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import pandas as pd

from prevatlas.data.subject import Subject
from prevatlas.files.geodata import read_geodata
from prevatlas.notes import CHECKS
from prevatlas.runs.format import notes_of
from prevatlas.runs.surface import SURFACE
from prevatlas.runs.tables import levels_of
from prevatlas.runs.upgrade import current_summary, with_flags

AREA_METHODS = {
    "shared_component": "joint model",
    "district_estimates": "area model",
    "district_trends": "area model",
    "geoadditive": "geoadditive model",
    "nonresponse": "doubly robust",
    "overview": "direct",
}
"""The methods that estimate by area, the best first, each with the name of its estimator."""
Place = tuple[bool, str]
"""Whether the data are simulated, and the country."""
_REASONS = {
    "failed": "failed",
    "unconverged": "did not converge",
    "unsound": "contradicts its data",
    "other": "is about something else",
}


class Omission(NamedTuple):
    """A run that is not used, because it ``failed``, is ``unconverged`` or ``unsound``, or for any ``other`` reason."""

    key: str
    why: str
    country: Place | None = None

    def __str__(self) -> str:
        """The omission as a sentence."""
        return f"{self.key} {_REASONS[self.why]}, and is left out."


@dataclass(frozen=True, eq=False)
class FinishedRun:
    """A run that has a level to report.

    In ``estimates`` that level is always the quantity ``prevalence``, even if it is a rate, or a trend's level at the
    end of its period.
    """

    folder: Path
    summary: dict[str, Any]
    estimates: pd.DataFrame
    subject: Subject
    is_rate: bool = False

    @property
    def key(self) -> str:
        """Its name in the batch: ``survey/analysis``."""
        return key_of(self.folder)

    @property
    def method(self) -> str:
        """One of ``AREA_METHODS``."""
        return self.summary["method"]

    @property
    def year(self) -> str:
        """Its survey's date, or empty text if that is not known."""
        return self.subject.year or ""

    @property
    def is_averaged_over_people(self) -> bool:
        """Whether its areas are averages over a population grid."""
        return self.summary["handover"].get("averaged_over") == "people"

    @property
    def doubts_its_data(self) -> bool:
        """Whether a check against its data put a caution on its first page."""
        return any(note.severity and note.kind in CHECKS for note in notes_of(self.summary))

    def layer(self, name: str) -> gpd.GeoDataFrame | None:
        """Its map of this name, by area, if it saved one."""
        file = self.folder / "maps" / f"{name}.gpkg"
        if not file.is_file():
            return None
        return with_flags(read_geodata(file).set_index("area"))


def key_of(folder: Path) -> str:
    """A run's name in its batch: ``survey/analysis``."""
    return f"{folder.parent.name}/{folder.name}"


def has_surface(folder: Path, summary: dict[str, Any]) -> bool:
    """Whether a run predicted a surface, and still has its file."""
    return "surface" in summary["handover"] and (folder / "maps" / SURFACE).is_file()


def read_finished(folder: Path, method: str) -> FinishedRun | None:
    """The run of this method in this folder, or None if it has no level to report."""
    if method not in AREA_METHODS or not (folder / "tables" / "estimates.csv").is_file():
        return None
    estimates = levels_of(folder)
    summary = current_summary(folder)
    subject = Subject(**summary["subject"])

    is_rate = bool((estimates.quantity == "rate").any())
    if method == "district_trends":
        _, end = summary["handover"]["period"]
        subject = subject.model_copy(update={"year": end})
        estimates["quantity"] = estimates.quantity.replace(f"prevalence in {end}", "prevalence")
    else:
        estimates["quantity"] = estimates.quantity.replace("rate", "prevalence")

    if has_surface(folder, summary):
        is_rate = summary["handover"]["surface"]["is_rate"]
    elif estimates.estimate[estimates.quantity == "prevalence"].isna().all():
        return None
    return FinishedRun(folder, summary, estimates, subject, is_rate)
