"""The sums that a spreadsheet puts below a table. Their values must prove them to be sums."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from hsu_cli.base.arrays import Array

_TOTAL = re.compile(
    r"((grand |sub-?)?tota+l(s|e|t)?|sum(me|m?a)?|somm[ea]|gesamt|итого|合计|合計)\W*",
    re.IGNORECASE,
)
_TOLERANCE = 0.01  # How far rounding may put a total from the sum, as a share of it.
_HEADING_ROWS = 60  # The rows that a total adds up start among this many, or below another total.
_FEWEST_TERMS = 2


def is_called_total(name: str) -> bool:
    """Say whether a name is a word for a sum. A sample may have it too, as the Somme does."""
    return bool(_TOTAL.fullmatch(name))


def find_totals(labels: Sequence[str], rows: Sequence[Array]) -> set[int]:
    """Return the positions of the rows that are called totals, and add up the rows above them."""
    called_total = {index for index, label in enumerate(labels) if is_called_total(label)}
    totals: set[int] = set()
    if not called_total:
        return totals
    # The sums so far, with the count of their rows at the end.
    running = np.zeros(max(map(len, rows)) + 1)
    possible_starts = [running.copy()]
    for index, row in enumerate(rows[: max(called_total) + 1]):
        if index in called_total and any(
            _adds_up(row, running - start) for start in possible_starts
        ):
            totals.add(index)
            possible_starts[_HEADING_ROWS:] = [running.copy()]
            continue
        if np.isfinite(row).any():
            running[: len(row)] += np.where(np.isfinite(row), row, 0)
            running[-1] += 1
        if len(possible_starts) < _HEADING_ROWS:
            possible_starts.append(running.copy())
    return totals


def _adds_up(row: Array, sums: Array) -> bool:
    """Say whether most of a row's numbers are these sums, or the count of rows that ends them.

    The others may be means. A zero proves nothing.
    """
    count = sums[-1]
    telling = np.isfinite(row) & (row != 0)
    numbers = row[telling]
    are_sums = np.abs(numbers - sums[: len(row)][telling]) <= _TOLERANCE * np.abs(numbers)
    is_count = len(numbers) == 1 and len(row) > 2 and numbers[0] == count
    return bool(count >= _FEWEST_TERMS and (is_count or 2 * are_sums.sum() > len(numbers)))
