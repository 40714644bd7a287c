"""What the brief says of the runs that it leaves out."""

from collections.abc import Iterable

from prevatlas.present import words
from prevatlas.present.language import trn
from prevatlas.runs.results import Omission


def omissions(omitted: Iterable[Omission]) -> list[str]:
    """A sentence for each reason that runs were left out."""
    by_reason: dict[str, list[str]] = {}
    for run in omitted:
        by_reason.setdefault(run.why, []).append(run.key)
    return [_omission(why, len(keys), words.listing(keys, len(keys))) for why, keys in by_reason.items()]


def _omission(why: str, n: int, runs: str) -> str:
    if why == "failed":
        return trn("{runs} failed, and is left out.", "{runs} failed, and are left out.", n, runs=runs)
    if why == "unconverged":
        return trn(
            "{runs} did not converge, and is left out.", "{runs} did not converge, and are left out.", n, runs=runs
        )
    if why == "unsound":
        return trn(
            "{runs} contradicts its own data, and is left out.",
            "{runs} contradict their own data, and are left out.",
            n,
            runs=runs,
        )
    return trn(
        "{runs} is not summarised here: see its own report.",
        "{runs} are not summarised here: see their own reports.",
        n,
        runs=runs,
    )
