"""What a progress callback is told."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from hsu_cli.base.arrays import Array


@dataclass(frozen=True)
class Step:
    """The state of a run after one iteration, tile or scene.

    Attributes:
        iteration: How many are done.
        limit: The most that there can be.
        objective: The solver's objective, or NaN for work that has none.
        endmembers: The current estimate, (bands, R).
    """

    iteration: int
    limit: int
    objective: float
    endmembers: Array


Progress: TypeAlias = Callable[[Step], None]
