"""GradPAPA's entry in the table of methods: one loop, set up by either preset."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hsu_cli.core.paper import paper_start, solve_paper
from hsu_cli.core.types import Problem, Progress, Solution
from hsu_cli.settings import Settings


def solve(problem: Problem, settings: Settings, progress: Progress | None = None) -> Solution:
    """Run GradPAPA with the preset that the settings name."""
    if settings.preset == "auto":
        # Take L and the bound from the start's maps: the rank that holds 99.9% of their energy.
        maps = paper_start(problem, settings)[1].reshape(-1, *problem.valid.shape)
        values = np.linalg.svd(maps, compute_uv=False).astype(np.float64)
        energy = np.cumsum(values**2, axis=1)
        rank = int((energy < 0.999 * energy[:, -1:]).sum(axis=1).max()) + 1
        bound = settings.nuclear_bound or float(values.sum(axis=1).max())
        settings = replace(settings, rank=settings.rank or rank, nuclear_bound=bound)
    return solve_paper(problem, settings, progress)
