"""Finding files: those that come with prevatlas, and those that a user names."""

from importlib.util import find_spec
from pathlib import Path

from prevatlas import examples
from prevatlas.errors import InputError, suggest

PACKAGE = Path(__file__).resolve().parent
SAMPLE_PREFIX = "sample:"
MALAWI_MERGES = {"Mwanza/Neno": ["Mwanza", "Neno"], "Nkhata Bay": ["Likoma"]}
"""From the 28 districts of ``sample:malawi`` to the 26 of its 2010 survey."""


def shipped(folder: str) -> Path:
    """Find the ``notebooks`` or ``parameters`` folder, which is inside a wheel, or at the top of a checkout."""
    packaged = PACKAGE / "workspace" / folder
    return packaged if packaged.is_dir() else PACKAGE.parents[1] / folder


def _sample(name: str) -> Path:
    folder = PACKAGE / "data" / "samples"
    samples = {file.stem: file for file in folder.iterdir() if file.suffix != ".md"}
    if name not in samples:
        raise InputError(f"There is no bundled sample '{name}'. {suggest(name, sorted(samples))}")
    return samples[name]


def locate(path: str | Path) -> Path:
    """Find an existing file or folder. ``sample:NAME`` is a bundled sample, and ``example:NAME`` a download."""
    text = str(path)
    if text.startswith(examples.PREFIX):
        return examples.fetch(text.removeprefix(examples.PREFIX))
    if text.startswith(SAMPLE_PREFIX):
        return _sample(text.removeprefix(SAMPLE_PREFIX))
    found = Path(path).expanduser()
    if not found.exists():
        found = Path(str(found).replace("\\", "/"))  # a parameter file written on Windows
    if found.exists():
        return found
    beside = [file.name for file in found.parent.iterdir()] if found.parent.is_dir() else []
    remedy = suggest(found.name, beside)
    if not remedy.startswith("Did"):  # no name there is close
        remedy = "Paths in a parameter file are relative to that file."
    raise InputError(f"{path} does not exist. {remedy}")


def package_folder(package: str) -> Path:
    """Find an installed package's folder without importing it."""
    spec = find_spec(package)
    assert spec and spec.origin, f"{package} is not installed"
    return Path(spec.origin).parent


def fonts() -> list[Path]:
    """List the files of the report's typeface, and of DejaVu Sans for the characters it lacks."""
    main = package_folder("font_source_sans_pro") / "files"
    fallback = package_folder("matplotlib") / "mpl-data" / "fonts" / "ttf"
    styles = [main / f"SourceSansPro-{style}.ttf" for style in ("Regular", "Bold", "It", "BoldIt")]
    return [*styles, fallback / "DejaVuSans.ttf", fallback / "DejaVuSans-Bold.ttf"]
