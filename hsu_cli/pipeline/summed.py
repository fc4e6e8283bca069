"""The maps of a merge or a rename: those of the source, added up, and otherwise untouched."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.layers import Layer
from hsu_cli.base.layout import Window
from hsu_cli.pipeline.mapping import Tile, Totals
from hsu_cli.results.stored import StoredResult, read_maps


@dataclass(frozen=True)
class SummedMaps:
    """An earlier result's maps, added up, which are written in place of the model's.

    The maps thus stay the source's, whichever method or release made them. Only what cannot be
    derived from them, such as the uncertainty of a sum, comes from the model.

    Attributes:
        source: The result that is edited.
        parts: For each new material, the indices of the source's materials that it sums.
    """

    source: StoredResult
    parts: Sequence[Sequence[int]]

    def replace_layers(self, tile: Tile) -> Tile:
        """Return a tile of the maps' grid with the source's values in it."""
        return replace(
            tile, layers=tuple(self._summed_layer(layer, tile.window) for layer in tile.layers)
        )

    def totals(self, totals: Totals) -> Totals:
        """Return the totals with the source's covers and residual."""
        covers = self._sum_parts(
            np.array([material.cover for material in self.source.run.materials])
        )
        residual = (self.source.run.rms_residual or totals.rms_residual) ** 2 * totals.pixels
        return replace(totals, abundances=covers * totals.pixels, squared_residual=residual)

    def _summed_layer(self, layer: Layer, window: Window) -> Layer:
        is_abundances = layer.name == "abundances"
        if not (
            raster := self.source.maps
            if is_abundances
            else self.source.other_layers.get(layer.name)
        ):
            return layer
        stored = read_maps(raster, *window)
        if is_abundances:
            return replace(layer, values=self._sum_parts(stored))
        if len(stored) == 1:
            return replace(layer, values=stored)
        pairs = zip(self.parts, layer.values, strict=True)
        values = [stored[parts[0]] if len(parts) == 1 else modelled for parts, modelled in pairs]
        return replace(layer, values=np.array(values))

    def _sum_parts(self, values: Array) -> Array:
        return np.array([values[sorted(parts)].sum(axis=0) for parts in self.parts])
