"""What a mixing model does, and the linear one, which changes nothing."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.materials import Materials
from hsu_cli.numerics.subspace import column_blocks
from hsu_cli.options.settings import Brightness

BLOCK_PIXELS = 1024  # Transformed at once, so that their copies in float64 stay small.


@dataclass(frozen=True, kw_only=True)
class Mixing:
    """A transform of values (bands, N) into the space where they mix linearly, and back.

    This class is linear mixing, for which the transform is the identity.

    Attributes:
        MEANING: What a fraction is, unless it is by area.
        BRIGHTNESS: What `--brightness auto` resolves to.
        MAX_TOTAL_AMOUNT: The largest total amount of the spectra in a mixture, if there is one.
    """

    MEANING: ClassVar[str | None] = None
    BRIGHTNESS: ClassVar[Brightness] = "auto"
    MAX_TOTAL_AMOUNT: ClassVar[float | None] = None

    def forward(self, values: Array) -> Array:
        """Return values in the linear space."""
        return values

    def inverse(self, linear: Array) -> Array:
        """Return spectra, in the cube's units, that `forward` takes to these."""
        return linear

    def reconstruct(self, modelled: Array, pixels: Array) -> Array:
        """Return a solver's model of these pixels in the cube's units."""
        return self.inverse(modelled)

    def linear_pixels(self, pixels: Array) -> Array:
        """Return pixels as a solver maps them, in float32. Those that are zero stay so."""
        linear = np.empty(pixels.shape, np.float32)
        for block in column_blocks(pixels.shape[1], BLOCK_PIXELS):
            linear[:, block] = self.forward(pixels[:, block].astype(float))
        return linear

    def pixels_for_fitting(self, pixels: Array, valid: Array) -> Array:
        """Return pixels as a solver is fitted to them. It also measures the noise in these."""
        return pixels if type(self) is Mixing else self.linear_pixels(pixels)

    def linear_materials(self, materials: Materials) -> Materials:
        """Return materials as a solver mixes them."""
        bundles = replace(materials.bundles, spectra=self.forward(materials.bundles.spectra))
        return replace(materials, bundles=bundles)

    def fit(self, pixels: Array, known: Array | None, *, blind: bool, free: bool) -> Self:
        """Return the transform for a scene's valid pixels and the `known` spectra.

        The run is `blind` if any material is still to be found, and `free` if the solver can give
        each pixel a brightness.
        """
        return self

    def with_materials(self, materials: Materials, pixels: Array) -> Self:
        """Return the transform with what it keeps of how the fitted materials suit the pixels."""
        return self

    def resample(self, matrix: Array) -> tuple[Self, Array]:
        """Return the transform on other bands, and the matrix that takes linear values to those."""
        return self, matrix

    def adjust_layers(
        self, pixels: Array, layers: dict[str, Array], materials: Materials
    ) -> dict[str, Array]:
        """Return the maps of some pixels, with whatever this mixing model adds or changes."""
        return layers

    def is_informative(self, pixels: Array) -> Array:
        """Flag the pixels that say anything about their materials."""
        return np.ones(pixels.shape[1], bool)

    def check(self, values: Array, name: str) -> None:
        """Refuse values that the mixing model does not apply to."""
