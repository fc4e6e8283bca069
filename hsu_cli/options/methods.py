"""The one table of methods, which `unmix`, `compare` and the help all read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal, TypeAlias

from hsu_cli.options.checking import check_name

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

    Attributes:
        name: What `--method` calls it.
        solver: Its key in `methods.registry.SOLVERS`, a module that `hsu --help` must not load.
        options: The settings that it reads.
        weights: The defaults of the weights that `--weight` can change.
        reconstruction: Whether it was rebuilt from an incomplete description, and so may differ
            from the published algorithm.
        tileable: Whether it can be fitted to a sample, and then map a scene tile by tile.
        can_fix_spectra: Whether it can keep given endmembers fixed. Of classes, it takes the means.
        needs_spectra: Whether it finds no endmembers itself. It uses every spectrum of a class.
        has_shade: Whether it models shade itself, and so takes no black spectrum.
        selects_spectra: Whether it maps only a subset of the given spectra.
        low_rank: The setting that bounds the rank of its maps.
        bytes_per_value: Its working memory for each value of the cube.
        published: The method that `--preset paper` runs in its place.
    """

    name: str
    solver: SolverName
    options: tuple[str, ...] = ()
    weights: Mapping[str, float] = field(default_factory=dict)
    reconstruction: bool = False
    tileable: bool = True
    can_fix_spectra: bool = False
    needs_spectra: bool = False
    has_shade: bool = False
    selects_spectra: bool = False
    low_rank: Literal["rank", "nuclear_bound"] | None = None
    bytes_per_value: int = 16
    published: Method | None = None

    @property
    def frees_brightness(self) -> bool:
        """Whether it can fit each pixel as a mixture times any factor."""
        return "brightness" in self.options or self.solver == "bundles"


_ITERATION_OPTIONS = ("init", "max_iter", "tol")
_AUTO_OPTIONS = ("brightness", "vertices", "band_weights", "outliers", "sparsity", "anchor")


def _gradpapa_method(name: str, low_rank: Literal["rank", "nuclear_bound"]) -> Method:
    """Return a variant of GradPAPA with the auto preset, which links to its published form."""
    options = (*_ITERATION_OPTIONS, "preset", "tv", "extrapolate", low_rank)
    published = Method(
        name,
        "paper",
        options,
        tileable=False,
        can_fix_spectra=True,
        low_rank=low_rank,
        bytes_per_value=8,
    )
    return replace(
        published,
        solver="auto",
        options=(*options, *_AUTO_OPTIONS),
        tileable=True,
        published=published,
    )


_tensor_method = partial(
    Method, options=(*_ITERATION_OPTIONS, "rank"), tileable=False, low_rank="rank"
)
_library_method = partial(Method, can_fix_spectra=True, needs_spectra=True)
_TABLE = (
    _gradpapa_method("gradpapa-lr", "rank"),
    _gradpapa_method("gradpapa-nn", "nuclear_bound"),
    Method("spa", "spa", bytes_per_value=8),
    Method("vca", "vca"),
    Method("mvcnmf", "mvcnmf", _ITERATION_OPTIONS, {"tau": 0.015}),
    Method("sisal", "sisal", _ITERATION_OPTIONS, {"tau": 1.0}),
    _tensor_method("mvntf", "mvntf", weights={"delta": 0.4}),
    _tensor_method("mvntf-tv", "mvntf-tv", weights={"delta": 0.4, "lambda": 0.01, "mu": 1.0}),
    _tensor_method(
        "sswntf", "sswntf", weights={"delta": 0.4, "lambda": 1e-3, "mu": 1.0}, reconstruction=True
    ),
    _tensor_method(
        "splrtf",
        "splrtf",
        weights={"delta": 0.4, "lambda1": 0.01, "lambda2": 0.01, "mu": 0.1},
        reconstruction=True,
    ),
    _library_method("bundles", "bundles", ("band_weights", "adapt"), has_shade=True),
    _library_method("mesma", "mesma", has_shade=True),
    _library_method("fcls", "fcls"),
    _library_method(
        "sparse",
        "auto",
        ("max_iter", "tol", "tv", "extrapolate", "rank", *_AUTO_OPTIONS),
        selects_spectra=True,
        low_rank="rank",
    ),
)
METHODS = {method.name: method for method in _TABLE}
BLIND_METHODS = {name: method for name, method in METHODS.items() if not method.needs_spectra}
CLASS_METHOD = "bundles"  # The default with --classes or --cover.
LARGE_LIBRARY_METHOD = "sparse"  # The default for a library that is too large to map whole.


def find_method(name: str) -> Method:
    """Look a method up by name."""
    check_name(name, METHODS, "method")
    return METHODS[name]
