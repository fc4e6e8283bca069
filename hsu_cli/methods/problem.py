"""What every unmixing method is given, and how an iterative one stops."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

from hsu_cli.base.arrays import Array
from hsu_cli.methods.materials import Bundles, Materials

StopReason: TypeAlias = Literal["converged", "max-iter", "direct"]


@dataclass(frozen=True)
class Problem:
    """An image to unmix.

    `pixels` is (bands, rows * cols) float32, and zero wherever `valid` (rows, cols) is false.
    `start` holds spectra to start from, and `bundles` those of the first materials, held fixed.
    Unless it is a `whole` image, it is patches from all over one, laid side by side.
    """

    pixels: Array
    valid: Array
    materials: int
    start: Array | None = None
    bundles: Bundles | None = None
    whole: bool = True
    wavelengths: Array | None = None

    @property
    def known(self) -> Array | None:
        """The endmembers that are held fixed: the means of the bundles."""
        return self.bundles.means if self.bundles else None

    @property
    def fixed(self) -> int:
        """How many endmembers are known."""
        return len(self.bundles.sizes) if self.bundles else 0

    @property
    def valid_pixels(self) -> Array:
        """The columns of `pixels` that hold data."""
        return self.pixels if self.valid.all() else self.pixels[:, self.valid.ravel()]

    @cached_property
    def peak(self) -> float:
        """The largest magnitude in the cube."""
        return max(float(self.pixels.max()), -float(self.pixels.min()))

    def materials_of(self, endmembers: Array) -> Materials:
        """Return the materials of all R endmembers, with the known ones as given, to the bit."""
        found = Bundles.of(endmembers[:, self.fixed :])
        return Materials.of(self.bundles.joined(found) if self.bundles else found)


@dataclass(frozen=True)
class Schedule:
    """When an iterative method stops, and whether it extrapolates."""

    max_iter: int
    tol: float
    extrapolate: bool = True

    def converged(self, history: Sequence[float]) -> bool:
        """Say whether the objective's last relative change is under `tol`."""
        return len(history) > 1 and abs(history[-1] - history[-2]) < self.tol * abs(history[-2])


@dataclass(frozen=True)
class Convergence:
    """The `objective` after each iteration, and how many rounds a projection took on average.

    The objective is NaN where it was not worked out.
    """

    objective: tuple[float, ...] = ()
    stopped: StopReason = "direct"
    projection_rounds: float | None = None

    @property
    def measured(self) -> bool:
        return bool(self.objective) and not math.isnan(self.objective[0])
