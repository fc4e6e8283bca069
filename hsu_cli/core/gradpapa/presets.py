"""GradPAPA's entry in the table of methods: one loop, set up by either preset."""

from __future__ import annotations

from hsu_cli.core.gradpapa.auto import solve_auto
from hsu_cli.core.gradpapa.paper import solve_paper
from hsu_cli.core.types import Problem, Progress, Solution
from hsu_cli.settings import Settings


def solve(problem: Problem, settings: Settings, progress: Progress | None = None) -> Solution:
    """Run GradPAPA with the preset that the settings name."""
    return (solve_auto if settings.preset == "auto" else solve_paper)(problem, settings, progress)
