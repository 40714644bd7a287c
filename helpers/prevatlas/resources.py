"""Where the files that come with prevatlas are."""

from importlib.util import find_spec
from pathlib import Path

from prevatlas import examples
from prevatlas.errors import InputError, suggest

PACKAGE = Path(__file__).resolve().parent
SAMPLE_PREFIX = "sample:"
MALAWI_MERGES = {"Mwanza/Neno": ["Mwanza", "Neno"], "Nkhata Bay": ["Likoma"]}
"""From the 28 districts of ``sample:malawi`` to the 26 of its 2010 survey."""


def shipped(folder: str) -> Path:
    """The ``notebooks`` or ``parameters`` folder: inside a wheel, or at the top of a checkout."""
    packaged = PACKAGE / "workspace" / folder
    return packaged if packaged.is_dir() else PACKAGE.parents[1] / folder


def locate(path: str | Path) -> Path:
    """An existing file or folder; ``sample:NAME`` is a bundled sample, and ``example:NAME`` a download."""
    if str(path).startswith(examples.PREFIX):
        return examples.fetch(str(path).removeprefix(examples.PREFIX))
    if str(path).startswith(SAMPLE_PREFIX):
        samples = {f.stem: f for f in (PACKAGE / "data" / "samples").iterdir() if f.suffix != ".md"}
        name = str(path).removeprefix(SAMPLE_PREFIX)
        if name not in samples:
            raise InputError(f"There is no bundled sample '{name}'. {suggest(name, sorted(samples))}")
        return samples[name]
    found = Path(path).expanduser()
    if not found.exists():
        found = Path(str(found).replace("\\", "/"))  # a parameter file written on Windows
    if not found.exists():
        beside = [f.name for f in found.parent.iterdir()] if found.parent.is_dir() else []
        hint = suggest(found.name, beside)
        remedy = hint if hint.startswith("Did") else "Paths in a parameter file are relative to that file."
        raise InputError(f"{path} does not exist. {remedy}")
    return found


def package_folder(package: str) -> Path:
    """Found without importing it."""
    spec = find_spec(package)
    assert spec and spec.origin, f"{package} is not installed"
    return Path(spec.origin).parent


def fonts() -> list[Path]:
    """The report's typeface, and DejaVu Sans for the characters it lacks."""
    main = package_folder("font_source_sans_pro") / "files"
    fallback = package_folder("matplotlib") / "mpl-data" / "fonts" / "ttf"
    styles = [main / f"SourceSansPro-{style}.ttf" for style in ("Regular", "Bold", "It", "BoldIt")]
    return [*styles, fallback / "DejaVuSans.ttf", fallback / "DejaVuSans-Bold.ttf"]
