"""Methods that take the endmembers from among the pixels."""

from __future__ import annotations

import numpy as np

from hsu_cli.core.fcls import fcls
from hsu_cli.core.starts import spa
from hsu_cli.core.types import Problem, Progress, Solution
from hsu_cli.settings import Settings


def solve_spa(problem: Problem, settings: Settings, progress: Progress | None = None) -> Solution:
    """Pick pixels by the successive projection algorithm, and solve the maps by FCLS."""
    chosen = spa(problem.pixels, problem.materials)
    endmembers = problem.pixels[:, chosen].astype(np.float64)
    return Solution(endmembers, fcls(endmembers, problem.pixels), picks=tuple(chosen))
