"""A command's time and peak memory."""

from __future__ import annotations

import subprocess
import sys

# A child's peak counts the memory of the process that started it, so a bare Python starts it.
_LAUNCHER = """
import os, subprocess, sys, time
began = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(time.perf_counter() - began, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 1024))
sys.exit(status != 0)
"""


def measure(*command: object, repeats: int = 1) -> tuple[float, float]:
    """Run a command, and return its least wall time in seconds and its peak memory in MiB."""
    runs = []
    for _ in range(repeats):
        words = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
        run = subprocess.run(words, capture_output=True, text=True)
        if run.returncode:
            raise RuntimeError(f"{command} failed: {run.stderr}")
        runs.append(tuple(map(float, run.stdout.split())))
    return min(seconds for seconds, _ in runs), max(peak for _, peak in runs)
