"""The user's choices: how to read a cube and how to unmix it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypeAlias, get_args

from hsu_cli.errors import HsuError
from hsu_cli.methods import Method, find_method

Preset: TypeAlias = Literal["auto", "paper"]
Init: TypeAlias = Literal["spa", "gaussian"]
Brightness: TypeAlias = Literal["auto", "fixed", "free"]
Vertices: TypeAlias = Literal["auto", "facets", "corners", "clusters"]
BandWeights: TypeAlias = Literal["auto", "noise", "equal"]
Outliers: TypeAlias = Literal["ignore", "keep"]
Estimator: TypeAlias = Literal["auto", "hysime", "sd-somp", "hfc", "nwhfc"]
# None means as many as the spectra that were given, and without any, "auto".
MaterialCount: TypeAlias = int | Literal["auto"] | None
MapFormat: TypeAlias = Literal["tiff", "envi"]
MAX_ANGLE = 5.0  # Degrees. A library spectrum further than this does not name a material.
ERROR_METRICS = (
    "mse_endmembers",
    "mse_abundances",
    "sad_degrees",
    "abundance_rmse",
    "abundance_rmse_unit_norm",
)


@dataclass(frozen=True, kw_only=True)
class InputOptions:
    """How to read a cube. Each field takes what the flag of the same name takes."""

    drop_bands: str | None = None
    drop_wavelengths: str | None = None
    nodata: float | None = None
    mask: str | Path | None = None
    window: str | None = None
    variable: str | None = None
    band_axis: int | None = None


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to unmix. A field left at None is decided by the preset or the method."""

    method: str = "gradpapa-lr"
    preset: Preset = "auto"
    init: Init | None = None
    rank: int | None = None
    nuclear_bound: float | None = None
    tv: float | None = None
    brightness: Brightness = "auto"
    vertices: Vertices = "auto"
    band_weights: BandWeights = "auto"
    outliers: Outliers = "ignore"
    sparsity: float | None = None
    anchor: float | None = None
    max_iter: int | None = None
    tol: float | None = None
    seed: int = 0
    extrapolate: bool = True
    weights: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        find_method(self.method)
        for name, weight in self.weights.items():
            if not 0 <= weight < math.inf or (name == "mu" and not weight):
                raise HsuError(f"--weight {name} cannot be {weight}.")
        choices = {
            "preset": get_args(Preset),
            "init": (*get_args(Init), None),
            "brightness": get_args(Brightness),
            "vertices": get_args(Vertices),
            "band_weights": get_args(BandWeights),
            "outliers": get_args(Outliers),
        }
        for name, allowed in choices.items():
            if getattr(self, name) not in allowed:
                expected = " or ".join(filter(None, allowed))
                raise HsuError(f"{flag(name)} must be {expected}, got {getattr(self, name)!r}.")
        zero_or_more = dict.fromkeys(("seed", "tv", "tol", "sparsity", "anchor"), 0)
        for name, least in {"rank": 1, "max_iter": 1, **zero_or_more}.items():
            value = getattr(self, name)
            if value is not None and not least <= value < math.inf:
                raise HsuError(f"{flag(name)} must be a number of at least {least}, got {value}.")
        if self.nuclear_bound is not None and not 0 < self.nuclear_bound < math.inf:
            raise HsuError(f"--nuclear-bound must be above 0, got {self.nuclear_bound}.")

    @property
    def algorithm(self) -> Method:
        """The row of the table of methods that `method` and `preset` select."""
        method = find_method(self.method)
        return method.published if method.published and self.preset == "paper" else method

    @property
    def all_weights(self) -> dict[str, float]:
        """The method's weights, with the user's in place of the defaults."""
        return {name: self.weights.get(name, own) for name, own in self.algorithm.weights.items()}


def flag(name: str) -> str:
    """Return the command-line flag of a setting."""
    return "--" + name.replace("_", "-")
