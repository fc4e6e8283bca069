"""The one table of methods, which `unmix`, `compare`, the help and the man pages all read."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

from hsu_cli.errors import HsuError

if TYPE_CHECKING:
    from hsu_cli.core.types import Problem, Progress, Solution
    from hsu_cli.settings import Settings


@dataclass(frozen=True)
class Method:
    """An unmixing method. `solver` is 'module:function', and `options` the settings it reads."""

    name: str
    summary: str
    solver: str
    options: tuple[str, ...] = ()

    def load(self) -> Callable[[Problem, Settings, Progress | None], Solution]:
        """Import the solver, which `hsu --help` must not do."""
        module, function = self.solver.split(":")
        return getattr(import_module(f"hsu_cli.{module}"), function)  # type: ignore[no-any-return]


_ITERATIVE = ("init", "max_iter", "tol")
AUTO_ONLY = ("brightness", "vertices", "band_weights", "outliers", "sparsity", "anchor")
_GRADPAPA = (*_ITERATIVE, "preset", "tv", "extrapolate", *AUTO_ONLY)
METHODS = {
    method.name: method
    for method in (
        Method(
            "gradpapa-lr",
            "GradPAPA with maps of limited rank.",
            "core.presets:solve",
            (*_GRADPAPA, "rank"),
        ),
        Method(
            "gradpapa-nn",
            "GradPAPA with maps of limited nuclear norm.",
            "core.presets:solve",
            (*_GRADPAPA, "nuclear_bound"),
        ),
        Method("spa", "Successive projections and FCLS.", "baselines.pure_pixel:solve_spa"),
    )
}


def find_method(name: str) -> Method:
    """Look a method up by name."""
    if name not in METHODS:
        raise HsuError(f"There is no method {name!r}. Choose from {', '.join(METHODS)}.")
    return METHODS[name]
