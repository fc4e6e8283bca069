"""What every unmixing method is given, and how an iterative one stops."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

from hsu_cli.base.arrays import Array
from hsu_cli.methods.materials import Bundles, Materials
from hsu_cli.options.settings import Settings

StopReason: TypeAlias = Literal["converged", "max-iter", "direct"]


@dataclass(frozen=True)
class Problem:
    """An image to unmix.

    Attributes:
        pixels: The spectra (bands, rows * cols) as float32, zero where they are not valid.
        valid: Which pixels (rows, cols) hold data.
        materials: R, the number of materials, the known ones included.
        start: Endmembers (bands, R) to start from.
        bundles: The known spectra of the first materials, which are held fixed.
        is_whole_image: Whether it is a whole image, and not patches of one that are laid side by
            side.
        named_shade: The indices of the known endmembers whose names mean shade.
    """

    pixels: Array
    valid: Array
    materials: int
    start: Array | None = None
    bundles: Bundles | None = None
    is_whole_image: bool = True
    wavelengths: Array | None = None
    named_shade: tuple[int, ...] = ()

    @property
    def known_endmembers(self) -> Array | None:
        """The endmembers that are held fixed: the means of the bundles."""
        return self.bundles.means if self.bundles else None

    @property
    def known_count(self) -> int:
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

    def build_materials(self, endmembers: Array) -> Materials:
        """Return the materials of all R endmembers, with the known ones as given, to the bit."""
        estimated = Bundles.from_spectra(endmembers[:, self.known_count :])
        return Materials.from_bundles(self.bundles.join(estimated) if self.bundles else estimated)


@dataclass(frozen=True)
class Schedule:
    """When an iterative method stops, and whether it extrapolates.

    Attributes:
        max_iter: The most iterations that it may take.
        tol: The relative change of the objective under which it has converged.
        extrapolate: Whether each step starts from Nesterov's extrapolation of the last two.
    """

    max_iter: int
    tol: float
    extrapolate: bool = True

    def with_overrides(self, settings: Settings) -> Schedule:
        """Return this default schedule with whatever the user has set."""
        tol = self.tol if settings.tol is None else settings.tol
        return Schedule(settings.max_iter or self.max_iter, tol, settings.extrapolate)

    def has_converged(self, history: Sequence[float]) -> bool:
        """Say whether the objective's last relative change is under `tol`."""
        return len(history) > 1 and abs(history[-1] - history[-2]) < self.tol * abs(history[-2])


@dataclass(frozen=True)
class Convergence:
    """How an iterative method's run went.

    Attributes:
        objective: Its value after each iteration, or NaN where that was not computed.
        stopped: Why the run ended. A method that does not iterate is "direct".
        projection_rounds: The mean number of alternations in a projection of the maps.
    """

    objective: tuple[float, ...] = ()
    stopped: StopReason = "direct"
    projection_rounds: float | None = None

    @property
    def has_objective(self) -> bool:
        """Whether the objective was computed."""
        return bool(self.objective) and not math.isnan(self.objective[0])
