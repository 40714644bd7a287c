"""Within a batch, each survey's files are parsed once and kept in its private folder."""

import hashlib
import os
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from prevatlas.files.disk import patiently
from prevatlas.runs.format import SCRATCH_VARIABLE

T = TypeVar("T")


def once(identity: object, make: Callable[[], T]) -> T:
    """What ``make`` gives. In a batch it is called only for the first run that has this ``identity``."""
    folder = os.environ.get(SCRATCH_VARIABLE)
    if not folder:
        return make()
    digest = hashlib.sha256(repr(identity).encode()).hexdigest()
    file = Path(folder, f"{digest}.pickle")
    if not file.exists():
        partial = file.with_suffix(f".{os.getpid()}")
        partial.write_bytes(pickle.dumps(make()))
        patiently(lambda: file.exists() or partial.replace(file))  # another run may have been quicker
    return pickle.loads(file.read_bytes())  # written by this batch, in a folder only its user can open
