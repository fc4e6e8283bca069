"""What a mixing model does, and the linear one, which changes nothing."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.materials import Materials
from hsu_cli.numerics.subspace import column_blocks
from hsu_cli.options.settings import Brightness


@dataclass(frozen=True, kw_only=True)
class Mixing:
    """Takes values (bands, N) into the space where they mix linearly, and back.

    `MEANING` says what a fraction is, unless it is by area. No mixture holds more than
    `MOST_AMOUNT` of its spectra in all. `BRIGHTNESS` is what `--brightness auto` comes to.
    """

    MEANING: ClassVar[str | None] = None
    BRIGHTNESS: ClassVar[Brightness] = "auto"
    MOST_AMOUNT: ClassVar[float | None] = None

    def forward(self, values: Array) -> Array:
        return values

    def spectra(self, linear: Array) -> Array:
        """Return spectra, in the cube's units, that `forward` takes to these."""
        return linear

    def backward(self, modelled: Array, pixels: Array) -> Array:
        """Return a model of some pixels in the cube's units."""
        return self.spectra(modelled)

    def pixels(self, values: Array) -> Array:
        """Return what a solver sees of pixels, as float32. Those that are zero stay so."""
        linear = np.empty(values.shape, np.float32)
        for some in column_blocks(values.shape[1], 1024):
            linear[:, some] = self.forward(values[:, some].astype(float))
        return linear

    def for_fitting(self, values: Array, valid: Array) -> Array:
        """Return what a fit sees of pixels, from which it also measures the noise."""
        return values if type(self) is Mixing else self.pixels(values)

    def materials(self, materials: Materials) -> Materials:
        """Return what a solver sees of materials."""
        bundles = replace(materials.bundles, spectra=self.forward(materials.bundles.spectra))
        return replace(materials, bundles=bundles)

    def adapted(self, pixels: Array, known: Array | None, *, blind: bool, free: bool) -> Self:
        """Suit a scene's valid pixels and `known` spectra, and a solver with `free` brightness."""
        return self

    def resampled(self, matrix: Array) -> tuple[Self, Array]:
        """Return the mixing on other bands, and the matrix that takes linear values to those."""
        return self, matrix

    def layers(self, pixels: Array, layers: dict[str, Array]) -> dict[str, Array]:
        """Return the maps of some pixels, with whatever this model adds or changes."""
        return layers

    def informative(self, pixels: Array) -> Array:
        """Flag the pixels that say anything about their materials."""
        return np.ones(pixels.shape[1], bool)

    def check(self, values: Array, name: str) -> None:
        """Refuse values that the model makes no sense of."""
