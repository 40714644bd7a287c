"""Finding and gathering the runs of a policy brief."""

from dataclasses import replace
from pathlib import Path

from prevatlas.runs.format import LEFT_OUT, SUMMARY
from prevatlas.runs.profile import profiles_of
from prevatlas.runs.results import CountryResults, Omission, collect
from prevatlas.settings.brief import BriefSettings

__all__ = ["folders", "load", "profiles_of"]


def load(settings: BriefSettings) -> tuple[list[CountryResults], list[Omission]]:
    """The finished runs by country, and those left out."""
    countries, omitted = collect(settings.folders(), settings.missing_runs)
    return [replace(country, names=settings.names) for country in countries], omitted


def folders(settings: BriefSettings) -> list[Path]:
    """The runs named, or else the usable ones in the first output folder that has any runs."""
    if settings.run_dirs is not None:
        return [Path(name) for name in settings.run_dirs]
    places = [settings.reports_dir] if settings.reports_dir else ["reports", "../reports"]
    for place in places:
        summaries = sorted(Path(place).glob(f"[!.]*/[!.]*/{SUMMARY}"))  # survey/analysis, neither of them hidden
        if summaries:
            return [file.parent for file in summaries if _is_usable(file.parent)]
    return []


def _is_usable(folder: Path) -> bool:
    """Whether a run is up to date, and its last attempt did not fail."""
    failed_attempt = folder.with_name(f"{folder.name}.failed")
    return not (failed_attempt.exists() or (folder / LEFT_OUT).exists())
