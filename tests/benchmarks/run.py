"""Run the benchmarks, each in a process of its own: ``make bench``, or ``make bench ARGS="joint lag"``."""

import os
import platform
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent

if __name__ == "__main__":
    names = sys.argv[1:] or sorted(file.stem.removeprefix("bench_") for file in HERE.glob("bench_*.py"))
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}", flush=True)
    environment = os.environ | {"PYTHONPATH": str(HERE.parent)}
    failed = [subprocess.run([sys.executable, HERE / f"bench_{n}.py"], env=environment).returncode for n in names]
    sys.exit(any(failed))
