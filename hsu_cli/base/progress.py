"""What a progress callback is told."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from hsu_cli.base.arrays import Array


@dataclass(frozen=True)
class Step:
    """One iteration, as told to a progress callback."""

    iteration: int
    limit: int
    objective: float
    endmembers: Array


Progress: TypeAlias = Callable[[Step], None]
