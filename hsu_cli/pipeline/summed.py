"""The maps of a merge, a rename or a calibration, which follow from those of the source."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.layers import Layer
from hsu_cli.base.layout import Layout, Window, split_by_bytes
from hsu_cli.io.cube.checksums import sha256
from hsu_cli.methods.calibrated import apply_factors, calibrate_deviations
from hsu_cli.methods.derived_uncertainty import can_derive_uncertainty, uncertainty_of_sums
from hsu_cli.methods.patches import Patch
from hsu_cli.pipeline.mapping import Tile, Totals
from hsu_cli.results.stored import StoredResult
from hsu_cli.results.windows import read_layer, read_maps

_BY_MATERIAL = ("abundances", "uncertainty", "amounts")  # The other layers have one band.
_TILES_ACROSS = 4  # A window is written line by line, so a narrower one is slow.


@dataclass(frozen=True)
class SummedMaps:
    """An earlier result's maps, added up, which are written in place of the model's.

    The maps thus stay the source's, whichever method or release made them.

    Attributes:
        source: The result that is edited.
        parts: For each new material, the indices of the source's materials that it sums.
        factors: The calibration of the sums, if there is one.
    """

    source: StoredResult
    parts: Sequence[Sequence[int]]
    factors: Array | None = None

    @property
    def has_merges(self) -> bool:
        return any(len(parts) > 1 for parts in self.parts)

    @property
    def lacks_uncertainty(self) -> bool:
        """Whether only the cube can give the uncertainty of the merged materials."""
        model = self.source.model
        is_wanted = self.has_merges and "uncertainty" in self.source.other_layers
        return is_wanted and not (model and self._has_all_layers and can_derive_uncertainty(model))

    @property
    def layout(self) -> Layout:
        """The maps' layout, with chunks such that a window decodes no tile of theirs in part."""
        maps = self.source.maps
        assert maps
        _, rows, cols = maps.chunk
        return Layout(maps.shape, chunk=(1, rows, cols * _TILES_ACROSS if cols > 1 else 1))

    def read_tile(self, names: tuple[str, ...], window: Window) -> Tile:
        """Return a window of every layer, for materials of these names. It has no colours."""
        images = self._read_images(window)
        layers = tuple(
            Layer.from_image(name, values if name in _BY_MATERIAL else values[0], names)
            for name, values in images.items()
        )
        layers = tuple(replace(layer, original=self._original(layer.name)) for layer in layers)
        return Tile(window, layers, images["abundances"][:0], None)

    def replace_layers(self, tile: Tile) -> Tile:
        """Return a solved tile with the source's values in it, as far as the source has any."""
        images = self._read_images(tile.window)
        layers = []
        for layer in tile.layers:
            values = images.get(layer.name, layer.values)
            if layer.name == "uncertainty":
                is_unknown = np.isnan(values) & np.isfinite(images["abundances"])
                values = np.where(is_unknown, layer.values, values)
            layers.append(replace(layer, values=values))
        return replace(tile, layers=tuple(layers))

    def totals(self, totals: Totals) -> Totals:
        """Return the totals with the covers, the residual and the patches of these maps."""
        if (recorded := self.source.run.unexplained_patches) is not None:
            totals = replace(totals, patches=tuple(Patch(**vars(patch)) for patch in recorded))
        residual = (self.source.run.rms_residual or totals.rms_residual) ** 2 * totals.pixels
        return replace(totals, abundances=self._covers() * totals.pixels, squared_residual=residual)

    def as_record(self) -> dict[str, Any]:
        """Return what `hsu rerun` needs to make these maps again."""
        files = self.source.maps.files if self.source.maps else ()
        record: dict[str, Any] = {
            "parts": self.parts,
            "sha256": sha256(files[0]) if files else None,
        }
        if self.factors is not None:
            record["factors"] = self.factors.tolist()
        return record

    @property
    def _has_all_layers(self) -> bool:
        return {"residual", "brightness"} <= self.source.other_layers.keys()

    def _original(self, layer: str) -> Path | None:
        """Return the source's GeoTIFF of a layer, if the layer keeps the values stored there."""
        maps = self.source.maps
        assert maps
        keeps_materials = list(map(list, self.parts)) == [[part] for part in range(maps.shape[0])]
        if layer in _BY_MATERIAL and not (keeps_materials and self.factors is None):
            return None
        raster = self.source.other_layers.get(layer, maps)
        declared = raster.metadata
        changes = (declared.gain, declared.offset, declared.reflectance_scale, raster.read_mask)
        is_as_stored = all(change is None for change in changes)
        is_as_stored &= bool(np.isnan(declared.nodata or ()).all())
        tiffs = [file for file in raster.files if file.suffix == ".tif"]
        return tiffs[0] if tiffs and is_as_stored else None

    def _read_images(self, window: Window) -> dict[str, Array]:
        """Return each layer's new values (bands, rows, cols). An unknown uncertainty is NaN."""
        assert self.source.maps
        stored = {"abundances": read_maps(self.source.maps, *window)}
        for name, raster in self.source.other_layers.items():
            stored[name] = read_layer(raster, *window)
        shape = stored["abundances"].shape[1:]
        stored = {name: values.reshape(len(values), -1) for name, values in stored.items()}
        layers = {**stored, "abundances": self._sum_parts(stored["abundances"])}
        if "amounts" in stored:
            layers["amounts"] = self._sum_parts(stored["amounts"])
        if "uncertainty" in stored:
            layers["uncertainty"] = self._uncertainty(stored)
        if self.factors is not None:
            fractions = layers["abundances"]
            layers["abundances"] = apply_factors(fractions, self.factors).astype(np.float32)
            if "uncertainty" in stored:
                errors = calibrate_deviations(layers["uncertainty"], fractions, self.factors)
                layers["uncertainty"] = errors.astype(np.float32)
        return {name: values.reshape(-1, *shape) for name, values in layers.items()}

    def _uncertainty(self, stored: Mapping[str, Array]) -> Array:
        """Return the stored deviations, and for each merged material those of its sum."""
        deviations = stored["uncertainty"][[parts[0] for parts in self.parts]]
        merged = np.array([len(parts) > 1 for parts in self.parts])
        if self.lacks_uncertainty:
            deviations[merged] = np.nan
        elif self.has_merges:
            assert self.source.model
            sums = self._sum_parts(np.eye(len(stored["abundances"]), dtype=np.float32))
            deviations[merged] = uncertainty_of_sums(self.source.model, sums, stored)[merged]
        return deviations

    def _covers(self) -> Array:
        """Return the mean fractions. Those of a calibration do not follow from the source's."""
        if self.factors is None:
            return self._sum_parts(np.array([entry.cover for entry in self.source.run.materials]))
        maps = self.source.maps
        assert maps
        count, rows, cols = maps.shape
        sums = np.zeros(len(self.parts))
        for strip in split_by_bytes(rows, 8 * count * cols):
            fractions = self._sum_parts(read_maps(maps, strip).reshape(count, -1))
            sums += np.nansum(apply_factors(fractions, self.factors), axis=1)
        return np.asarray(sums / sums.sum())

    def _sum_parts(self, values: Array) -> Array:
        return np.array([values[sorted(parts)].sum(axis=0) for parts in self.parts])
