"""The one table of methods, which `unmix`, `compare` and the help all read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal, TypeAlias

from hsu_cli.base.errors import HsuError

SolverName: TypeAlias = Literal[
    "auto",
    "paper",
    "spa",
    "vca",
    "mvcnmf",
    "sisal",
    "mvntf",
    "mvntf-tv",
    "sswntf",
    "splrtf",
    "bundles",
    "mesma",
    "fcls",
]


@dataclass(frozen=True)
class Method:
    """An unmixing method, and what it can do. No other code tests a method's name.

    `solver` is a key of `methods.table.SOLVERS`, which `hsu --help` must not load. `options` are
    the settings that it reads, and `weights` the defaults of what `--weight` can change.

    A `tileable` method can be fitted to a sample, and then map a scene tile by tile. One that
    `holds_spectra` keeps given endmembers fixed; of classes, it takes the means. One that
    `needs_spectra` finds none itself, and uses every spectrum of a class. `low_rank` names the
    setting that bounds its maps. `value_bytes` is its working memory for each value of the cube.
    `published` is what `--preset paper` runs in its place. One that `has_shade` of its own takes
    no black spectrum. One that `selects` maps only some of the given spectra.
    """

    name: str
    solver: SolverName
    options: tuple[str, ...] = ()
    weights: Mapping[str, float] = field(default_factory=dict)
    reconstruction: bool = False
    tileable: bool = True
    holds_spectra: bool = False
    needs_spectra: bool = False
    has_shade: bool = False
    selects: bool = False
    low_rank: Literal["rank", "nuclear_bound"] | None = None
    value_bytes: int = 16
    published: Method | None = None


_ITERATIVE = ("init", "max_iter", "tol")
_AUTO = ("brightness", "vertices", "band_weights", "outliers", "sparsity", "anchor")


def _gradpapa(name: str, low_rank: Literal["rank", "nuclear_bound"]) -> Method:
    options = (*_ITERATIVE, "preset", "tv", "extrapolate", low_rank)
    published = Method(
        name,
        "paper",
        options,
        tileable=False,
        holds_spectra=True,
        low_rank=low_rank,
        value_bytes=8,
    )
    return replace(
        published,
        solver="auto",
        options=(*options, *_AUTO),
        tileable=True,
        published=published,
    )


_tensor = partial(Method, options=(*_ITERATIVE, "rank"), tileable=False, low_rank="rank")
_from_library = partial(Method, holds_spectra=True, needs_spectra=True)
_TABLE = (
    _gradpapa("gradpapa-lr", "rank"),
    _gradpapa("gradpapa-nn", "nuclear_bound"),
    Method("spa", "spa", value_bytes=8),
    Method("vca", "vca"),
    Method("mvcnmf", "mvcnmf", _ITERATIVE, {"tau": 0.015}),
    Method("sisal", "sisal", _ITERATIVE, {"tau": 1.0}),
    _tensor("mvntf", "mvntf", weights={"delta": 0.4}),
    _tensor("mvntf-tv", "mvntf-tv", weights={"delta": 0.4, "lambda": 0.01, "mu": 1.0}),
    _tensor(
        "sswntf", "sswntf", weights={"delta": 0.4, "lambda": 1e-3, "mu": 1.0}, reconstruction=True
    ),
    _tensor(
        "splrtf",
        "splrtf",
        weights={"delta": 0.4, "lambda1": 0.01, "lambda2": 0.01, "mu": 0.1},
        reconstruction=True,
    ),
    _from_library("bundles", "bundles", ("band_weights", "adapt"), has_shade=True),
    _from_library("mesma", "mesma", has_shade=True),
    _from_library("fcls", "fcls"),
    _from_library(
        "sparse",
        "auto",
        ("max_iter", "tol", "tv", "extrapolate", "rank", *_AUTO),
        selects=True,
        low_rank="rank",
    ),
)
METHODS = {method.name: method for method in _TABLE}
BLIND_METHODS = {name: method for name, method in METHODS.items() if not method.needs_spectra}
CLASS_METHOD, LARGE_LIBRARY_METHOD = "bundles", "sparse"


def find_method(name: str) -> Method:
    """Look a method up by name."""
    if name not in METHODS:
        raise HsuError(f"There is no method {name!r}. Choose from {', '.join(METHODS)}.")
    return METHODS[name]
