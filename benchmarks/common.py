"""What the benchmarks share: where the public scenes are, and how tables and targets print."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

DATA = Path(os.environ.get("HSU_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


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

    def check(self, name: str, met: bool) -> str:
        if not met:
            self.missed.append(name)
        return "met" if met else "MISSED"

    def finish(self) -> None:
        if self.missed:
            sys.exit(f"\nMissed: {'; '.join(self.missed)}")
