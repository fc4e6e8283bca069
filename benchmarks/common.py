"""What the benchmarks share: where the public scenes are, and how tables and targets print."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from typing import Any

from tests.support.paths import DATA


def require_data() -> None:
    """Stop unless the public scenes are at hand."""
    if not (DATA / "samson").is_dir():
        sys.exit(f"The public scenes are not in {DATA}. Set HSU_DATA; see benchmarks/README.md.")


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
