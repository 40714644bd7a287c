"""Store what users of a release hold: ``python tests/release/pin.py COMMIT`` writes ``COMMIT.tar.xz`` here.

The archive has the commit's notebooks and parameter files, the run folders that its code makes of
``small.yaml``, and ``interface.json``: its flags, and the arguments of all that it exports or its notebooks import.
"""

import ast
import inspect
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from importlib import import_module
from pathlib import Path

HERE = Path(__file__).resolve().parent
EMPTIED = (".html", ".pdf", ".png", ".ipynb")
"""Large, and never read back. Executed notebooks also hold local paths."""


def arguments(thing):
    """Each argument's name, whether it can go by position, and whether it is required."""
    try:
        parameters = inspect.signature(thing).parameters.values()
    except ValueError:
        return []
    named = (p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD) and p.name[0] != "_")
    return [[p.name, p.kind != p.KEYWORD_ONLY, p.default is p.empty] for p in named]


def flags():
    from typer.main import get_command

    from prevatlas.batch.cli import app

    return {name: sorted(o for p in c.params for o in p.opts) for name, c in get_command(app).commands.items()}


def _interface(notebooks):
    import prevatlas

    wanted = {("prevatlas", name) for name in prevatlas.__all__}
    for file in notebooks.glob("*.ipynb"):
        cells = json.loads(file.read_text(encoding="utf-8"))["cells"]
        for node in ast.walk(ast.parse("\n".join("".join(c["source"]) for c in cells if c["cell_type"] == "code"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("prevatlas"):
                wanted |= {(node.module, alias.name) for alias in node.names}
    found = {}
    while wanted:
        module, name = wanted.pop()
        thing = getattr(import_module(module), name, None) or import_module(f"{module}.{name}")
        if inspect.ismodule(thing):
            own = (n for n, v in vars(thing).items() if getattr(v, "__module__", "") == thing.__name__)
            wanted |= {(thing.__name__, n) for n in own if n[0] != "_"}
            continue
        found[f"{module}:{name}"] = arguments(thing) if callable(thing) else []
        for member, value in vars(thing).items() if inspect.isclass(thing) else ():
            if member[0] != "_" and inspect.isfunction(value):
                found[f"{module}:{name}.{member}"] = arguments(value)
    return {"names": dict(sorted(found.items())), "flags": flags()}


def _anonymous(entry):
    return entry.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


def pin(commit):
    with tempfile.TemporaryDirectory() as name:
        tree = Path(name)
        exported = subprocess.run(["git", "archive", commit], cwd=HERE.parents[1], capture_output=True, check=True)
        subprocess.run(["tar", "-x"], input=exported.stdout, cwd=tree, check=True)
        shutil.copy(HERE / "small.yaml", tree / "parameters")
        released = {"cwd": tree, "env": os.environ | {"PYTHONPATH": str(tree / "helpers")}, "check": True}
        subprocess.run([sys.executable, "-m", "prevatlas", "run", "parameters/small.yaml", "--out", "runs"], **released)
        subprocess.run([sys.executable, __file__, "--interface"], **released)
        for file in (tree / "runs").rglob("*"):
            if file.suffix in EMPTIED:
                file.write_bytes(b"")
        with tarfile.open(HERE / f"{commit}.tar.xz", "w:xz") as archive:
            for part in ("notebooks", "parameters", "runs", "interface.json"):
                archive.add(tree / part, part, filter=_anonymous)


if __name__ == "__main__":
    if sys.argv[1] == "--interface":
        Path("interface.json").write_text(json.dumps(_interface(Path("notebooks"))), encoding="utf-8")
    else:
        pin(sys.argv[1])
