"""Timing, memory, R, and one line of output per figure."""

import json
import multiprocessing
import shutil
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import psutil

from support import ROOT


def timed(function, repeats=1):
    """The median seconds, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return sorted(seconds)[repeats // 2], result


def _with_peak(function, arguments):
    result = function(*arguments)
    if sys.platform == "win32":
        return result, psutil.Process().memory_info().peak_wset / 1e9
    if sys.platform == "linux":  # getrusage would inherit the parent's peak
        with open("/proc/self/status") as status:
            return result, next(int(line.split()[1]) for line in status if "VmHWM" in line) * 1024 / 1e9
    import resource

    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def alone(function, *arguments):
    """The result of a call in a fresh process, and that process's peak memory in GB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, arguments).result()


def rscript(name, *arguments):
    """The JSON that a script in tests/reference prints, or None if R or one of its packages is missing."""
    command = ["Rscript", ROOT / "tests" / "reference" / name, *arguments]
    result = subprocess.run(command, capture_output=True, text=True) if shutil.which("Rscript") else None
    if result is None or result.returncode:
        print(
            f"  no peer: {name} needs R and its packages (docs/development.md)."
            f" {result.stderr[-200:] if result else ''}"
        )
        return None
    return json.loads(result.stdout)


def show(name, value, unit="", at_least=None, under=None):
    verdict = ""
    if at_least is not None:
        verdict = f"target {at_least:,} or more: {'met' if value >= at_least else 'MISSED'}"
    if under is not None:
        verdict = f"target under {under:,}: {'met' if value < under else 'MISSED'}"
    print(f"  {name:<64}{f'{value:,.0f}' if value >= 100 else f'{value:.3g}':>9} {unit:<6}{verdict}", flush=True)
