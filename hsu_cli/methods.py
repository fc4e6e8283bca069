"""The one table of methods, which `unmix`, `compare`, the help and the man pages all read."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING

from hsu_cli.errors import HsuError

if TYPE_CHECKING:
    from hsu_cli.core.types import Problem, Progress, Solution
    from hsu_cli.settings import Settings


@dataclass(frozen=True)
class Method:
    """An unmixing method.

    `basis` says what the implementation rests on, and `solver` is 'module:function'. `options` are
    the settings that it reads, and `weights` the defaults of what `--weight` can change.
    """

    name: str
    summary: str
    basis: str
    solver: str
    options: tuple[str, ...] = ()
    weights: Mapping[str, float] = field(default_factory=dict)
    reconstruction: bool = False

    def load(self) -> Callable[[Problem, Settings, Progress | None], Solution]:
        """Import the solver, which `hsu --help` must not do."""
        module, function = self.solver.split(":")
        return getattr(import_module(f"hsu_cli.{module}"), function)  # type: ignore[no-any-return]


AUTO_ONLY = ("brightness", "vertices", "band_weights", "outliers", "sparsity", "anchor")
_ITERATIVE = ("init", "max_iter", "tol")
_GRADPAPA = (*_ITERATIVE, "preset", "tv", "extrapolate", *AUTO_ONLY)
_TENSOR = (*_ITERATIVE, "rank")
_TABLE = (
    Method(
        "gradpapa-lr",
        "LL1 decomposition with maps of limited rank",
        "the paper of Ding, Fu and Zhao",
        "core.gradpapa.presets:solve",
        (*_GRADPAPA, "rank"),
    ),
    Method(
        "gradpapa-nn",
        "The same with maps of limited nuclear norm",
        "the same paper",
        "core.gradpapa.presets:solve",
        (*_GRADPAPA, "nuclear_bound"),
    ),
    Method(
        "spa",
        "Successive projections, then FCLS",
        "the mathematics of Gillis's code",
        "baselines.pure_pixel:solve_spa",
    ),
    Method(
        "vca",
        "Vertex component analysis, then FCLS",
        "the mathematics of the authors' code",
        "baselines.pure_pixel:solve_vca",
    ),
    Method(
        "mvcnmf",
        "Minimum-volume constrained NMF",
        "the authors' objective; our inner solvers",
        "baselines.mvcnmf:solve",
        _ITERATIVE,
        {"tau": 0.015},
    ),
    Method(
        "sisal",
        "Minimum volume with soft edges, then FCLS",
        "the author's algorithm; our scaling of tau",
        "baselines.sisal:solve",
        _ITERATIVE,
        {"tau": 1.0},
    ),
    Method(
        "mvntf",
        "LL1 decomposition by multiplicative updates",
        "the authors' update rules, regrouped",
        "baselines.mvntf:solve",
        _TENSOR,
        {"delta": 0.4},
    ),
    Method(
        "mvntf-tv",
        "MVNTF with total variation",
        "the printed objective; our weights",
        "baselines.mvntf_terms:solve_tv",
        _TENSOR,
        {"delta": 0.4, "lambda": 0.01, "mu": 1.0},
    ),
    Method(
        "sswntf",
        "MVNTF with weighted sparsity",
        "a reconstruction from the abstract",
        "baselines.mvntf_terms:solve_sswntf",
        _TENSOR,
        {"delta": 0.4, "lambda": 1e-3, "mu": 1.0},
        reconstruction=True,
    ),
    Method(
        "splrtf",
        "MVNTF with sparse and low-rank terms",
        "a reconstruction from the abstract",
        "baselines.mvntf_terms:solve_splrtf",
        _TENSOR,
        {"delta": 0.4, "lambda1": 0.01, "lambda2": 0.01, "mu": 0.1},
        reconstruction=True,
    ),
)
METHODS = {method.name: method for method in _TABLE}


def find_method(name: str) -> Method:
    """Look a method up by name."""
    if name not in METHODS:
        raise HsuError(f"There is no method {name!r}. Choose from {', '.join(METHODS)}.")
    return METHODS[name]


def weights_of(settings: Settings) -> dict[str, float]:
    """Return the weights of the settings' method, with the user's in place of the defaults."""
    defaults = METHODS[settings.method].weights
    return {name: settings.weights.get(name, value) for name, value in defaults.items()}


def methods_help() -> str:
    """Return a paragraph of help that lists the methods, and what each rests on."""
    lines = [f"  {method.name:12} {method.summary} ({method.basis})." for method in _TABLE]
    return "\n".join(["\b", "Methods:", *lines])
