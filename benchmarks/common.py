"""What the benchmarks share: where the public scenes are, and how tables and targets print."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

DATA = Path(os.environ.get("HSU_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
HSU = Path(sys.executable).with_name("hsu")


def require_data() -> None:
    """Stop unless the public scenes are at hand."""
    if not (DATA / "samson").is_dir():
        sys.exit(f"The public scenes are not in {DATA}. Set HSU_DATA; see docs/development.md.")


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print Markdown, a row at a time as the rows are measured."""
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


class Targets:
    """Collects verdicts, so that a benchmark's exit status says whether all were met."""

    def __init__(self) -> None:
        self.missed: list[str] = []
        self.known: list[str] = []

    def check(self, name: str, met: bool, above_floor: bool = False) -> str:
        """A known miss passes for as long as it stays `above_floor`, which is its last figure."""
        if met:
            return "met"
        (self.known if above_floor else self.missed).append(name)
        return "a known miss" if above_floor else "MISSED"

    def finish(self) -> None:
        if self.known:
            print(f"\nKnown misses, no worse than before: {'; '.join(self.known)}")
        if self.missed:
            sys.exit(f"\nMissed: {'; '.join(self.missed)}")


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
