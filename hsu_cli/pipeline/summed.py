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
    """Stands in for what the model gives. Each new material is the sum of its `parts`.

    So the maps are the source's whichever method or release made them. Only what they cannot tell,
    such as the uncertainty of a sum, is the model's.
    """

    source: StoredResult
    parts: Sequence[Sequence[int]]

    def over(self, tile: Tile) -> Tile:
        """Return a tile of the maps' grid with the source's values in it."""
        return replace(tile, layers=tuple(self._layer(own, tile.window) for own in tile.layers))

    def totals(self, totals: Totals) -> Totals:
        """Return the totals with the source's covers and residual."""
        covers = self._sums(np.array([material.cover for material in self.source.run.materials]))
        residual = (self.source.run.rms_residual or totals.rms_residual) ** 2 * totals.pixels
        return replace(totals, abundances=covers * totals.pixels, residual=residual)

    def _layer(self, layer: Layer, window: Window) -> Layer:
        fractions = layer.name == "abundances"
        if not (raster := self.source.maps if fractions else self.source.others.get(layer.name)):
            return layer
        before = read_maps(raster, *window)
        if fractions:
            return replace(layer, values=self._sums(before))
        if len(before) == 1:
            return replace(layer, values=before)
        pairs = zip(self.parts, layer.values, strict=True)
        values = [before[parts[0]] if len(parts) == 1 else own for parts, own in pairs]
        return replace(layer, values=np.array(values))

    def _sums(self, values: Array) -> Array:
        return np.array([values[sorted(parts)].sum(axis=0) for parts in self.parts])
