"""A reduced copy of a result for the report, gathered tile by tile, so any scene fits a page."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import IO, Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.grids import Georeference
from hsu_cli.base.layers import Layer
from hsu_cli.base.layout import Window
from hsu_cli.io.cube.cube import CubeInfo
from hsu_cli.numerics.masking import bounding_box
from hsu_cli.report.earlier_page import PagePreview
from hsu_cli.report.pixel_spectra import PixelSampling, PixelSpectra, find_places
from hsu_cli.report.spot_cards import SpotViewBuilder

# For a page's images before compression, apart from the uncertainties, which may add as much again.
_MAX_IMAGE_BYTES = 3_900_000
_CELL_BYTES = 8  # For a cell's colour, misfit and other layers. Each material adds one byte.
_LOOKUP_BYTES = 8  # For a cell's row and column in a swath.
_MAX_SIDE = 8192  # The longest side of a canvas that every browser supports.
_MAX_PATCH_PIXELS = 120  # Ten times the patches that are listed, which are known only at the end.
_SUBSAMPLED_LAYERS = {"abundances", "uncertainty", "depth", "colours"}
_SAMPLED_LAYERS = {"abundances", "uncertainty", "residual"}


@dataclass(frozen=True)
class Preview:
    """A result reduced to every `step`th row and column. Each pixel that remains is a cell.

    Attributes:
        maps: The abundances, (R, rows, cols).
        residual: The largest RMS residual among the pixels that each cell stands for.
        rgb: The picture of the cube, as bytes (3, rows, cols). Without the cube there may be none.
        uncertainty: The abundances' standard deviations, (R, rows, cols), if the model has them.
            They are NaN for a material whose uncertainty is unknown.
        depth: The depth of the absorption features, if those were unmixed.
        places: Each cell's row and column in the cube's file, (2, rows, cols).
        step: The stride in rows and columns.
        corner: The row and column of the first cell in the result's maps.
        grid: The position on the map of the first cell, with the result's pixel size.
        spectra: Sampled pixels: those on the grid of `sampling`, and then those that fit worst.
        sampled_layers: The "abundances", "residual" and any "uncertainty" of the sampled pixels,
            (bands, N), and their "positions": their rows and columns in the result's maps. A pixel
            of a swath that the maps lack has NaN.
        regular_count: How many of the sampled pixels lie on that grid.
        sampling: How the pixels were sampled.
        origin: The row and column of the file at which the sampling grid starts.
        spot_views: What the spots' cards show of the cube.
    """

    maps: Array
    residual: Array
    rgb: Array | None
    uncertainty: Array | None
    depth: Array | None
    places: Array
    step: int
    corner: tuple[int, int]
    grid: Georeference | None
    spectra: PixelSpectra
    sampled_layers: dict[str, Array]
    regular_count: int
    sampling: PixelSampling
    origin: tuple[int, int]
    spot_views: dict[str, Any]

    def nearest_sample_maps(self, values: Array) -> Array:
        """Turn values (K, regular_count) at the sampled pixels into maps, by nearest neighbour."""
        step = self.sampling.step
        origin = np.reshape(self.origin, (2, 1))
        nodes = (self.spectra.places[:, : self.regular_count] - origin) // step
        coarse = np.full((len(values), *nodes.max(axis=1, initial=0) + 1), np.nan, np.float32)
        coarse[:, nodes[0], nodes[1]] = values
        valid = np.isfinite(self.residual)
        nearest = (self.places[:, valid] - origin + step // 2) // step
        nearest = np.minimum(nearest, np.reshape(coarse.shape[1:], (2, 1)) - 1)
        maps = np.full((len(values), *valid.shape), np.nan, np.float32)
        maps[:, valid] = coarse[:, nearest[0], nearest[1]]
        return maps


class PreviewBuilder:
    """Builds a scene's `Preview` from its tiles. Sampled spectra wait in a scratch file."""

    def __init__(self, scratch: IO[bytes]) -> None:
        self.spots = SpotViewBuilder()
        self._scratch = scratch
        self._saved_tiles = 0
        self._images: dict[str, Array] = {}
        self._worst: list[PixelSpectra] = []  # The patches' pixels, and the worst fits.
        self._page: PagePreview | None = None
        self._sampled_places: Array = np.empty((2, 0), int)  # All but those of the worst fits.
        self._sampled_layers: list[dict[str, Array]] = []

    def begin(self, info: CubeInfo, pixels: int, materials: int) -> PixelSampling:
        """Choose the stride for a scene of so many valid pixels, and how to sample its spectra."""
        cell_bytes = materials + _CELL_BYTES + (_LOOKUP_BYTES if info.lookup else 0)
        rows, cols = info.map_shape
        step = math.ceil(max(rows, cols) / _MAX_SIDE)
        while math.ceil(rows / step) * math.ceil(cols / step) > _MAX_IMAGE_BYTES // cell_bytes:
            step += 1
        self._info = info
        self._step = step
        self._sampling = PixelSampling.for_scene(pixels, len(info.bands), info.shape)
        return replace(self._sampling, spots=self.spots.places)

    def begin_without_cube(self, info: CubeInfo, materials: int, page: PagePreview | None) -> None:
        """Take the stride, the picture and the spectra from an earlier page, if there is one."""
        self.begin(info, 1, materials)
        if page:
            self._page = page
            self._sampled_places = page.positions
            self._step = max(page.step, self._step)
            self._sampling = PixelSampling(max(page.spectra_step, 1), 0, 1)

    def add_maps(self, window: Window, layers: Iterable[Layer], colours: Array) -> None:
        """Copy the cells that lie in a tile's window from its layers and its colour bands."""
        step = self._step
        images = {layer.name: layer.values for layer in layers} | {"colours": colours}
        self._add_residual(window, images["residual"][0])
        swath_places = self._info.swath_places(*window)[0] if self._info.lookup else None
        self._add_sampled_layers(window, images, swath_places)
        images = {name: image for name, image in images.items() if name in _SUBSAMPLED_LAYERS}
        if swath_places is not None:
            images["places"] = swath_places
        first_row, first_col = (-span.start % step for span in window)
        rows, cols = (
            slice(math.ceil(span.start / step), math.ceil(span.stop / step)) for span in window
        )
        for name, image in images.items():
            cells = image[:, first_row::step, first_col::step]
            self._image(name, len(image))[:, rows, cols] = cells

    def add_spectra(
        self, regular: PixelSpectra, worst: PixelSpectra, patches: PixelSpectra
    ) -> None:
        """Keep a tile's pixels on the grid, and the worst fits and patches of all tiles so far."""
        for values in vars(regular).values():
            np.save(self._scratch, values)
        self._saved_tiles += 1
        self._sampled_places = np.hstack([self._sampled_places, regular.places])
        if self._worst:
            pairs = zip(self._worst, (patches, worst), strict=True)
            patches, worst = map(PixelSpectra.concatenate, pairs)
        self._worst = [
            patches.worst_fits(_MAX_PATCH_PIXELS),
            worst.worst_fits(self._sampling.worst_count),
        ]

    def preview(self) -> Preview:
        """Return what was gathered, without any empty border."""
        from hsu_cli.report.pictures import stretch_to_bytes

        info = self._info
        step = self._step
        valid = np.isfinite(self._images["abundances"][0])
        rows, cols = bounding_box(valid if valid.any() else ~valid)
        images = {
            name: np.where(valid, image, np.nan)[:, rows, cols]
            for name, image in self._images.items()
        }
        places = images.get("places", step * np.mgrid[rows, cols])
        grid = info.map_grid
        places = (np.nan_to_num(places) + np.reshape(info.origin, (2, 1, 1))).astype(np.int32)
        rgb = None
        if len(images["colours"]):
            rgb = stretch_to_bytes(images["colours"], info.bands.has_true_colour)
        spectra, regular_count = self._sampled_spectra()
        sampled_places = spectra.places - np.reshape(info.origin, (2, 1))
        if (page := self._page) and page.rgb.shape[1:] == places.shape[1:]:
            rgb = page.rgb
            places = places if page.places is None else page.places
            spectra = page.spectra
            regular_count = page.regular_count
            sampled_places = page.positions
        return Preview(
            maps=images["abundances"],
            residual=images["residual"][0],
            rgb=rgb,
            uncertainty=images.get("uncertainty"),
            depth=images["depth"][0] if "depth" in images else None,
            places=places,
            step=step,
            corner=(step * int(rows.start), step * int(cols.start)),
            grid=grid.shifted(step * rows.start, step * cols.start) if grid else None,
            spectra=spectra,
            sampled_layers=self._layers_at(sampled_places),
            regular_count=regular_count,
            sampling=self._sampling,
            origin=info.origin,
            spot_views=self.spots.views(),
        )

    def _sampled_spectra(self) -> tuple[PixelSpectra, int]:
        """Return the pixels that were sampled, if any, and how many of them lie on the grid."""
        if not self._saved_tiles:
            no_spectra = np.empty((len(self._info.bands), 0), np.float32)
            return PixelSpectra(np.empty((2, 0), int), no_spectra, no_spectra, no_spectra[0]), 0
        self._scratch.seek(0)
        regular = [
            PixelSpectra(*(np.load(self._scratch) for _ in fields(PixelSpectra)))
            for _ in range(self._saved_tiles)
        ]
        spectra = PixelSpectra.concatenate([*regular, *self._worst])
        spectra.places[:] += np.reshape(self._info.origin, (2, 1))
        return spectra, sum(len(tile.misfit) for tile in regular)

    def _add_sampled_layers(
        self, window: Window, images: Mapping[str, Array], swath_places: Array | None
    ) -> None:
        """Keep the layers' values at the sampled pixels that lie in a tile's window."""
        places = np.hstack([self._sampled_places, *(worst.places for worst in self._worst)])
        start = np.array([[span.start] for span in window])
        shape = images["residual"].shape[1:]
        if swath_places is None:
            in_tile = places - start
            is_inside = ((in_tile >= 0) & (in_tile < np.reshape(shape, (2, 1)))).all(axis=0)
            rows, cols = in_tile[:, is_inside]
        else:
            indices = find_places(places, swath_places.reshape(2, -1))
            is_inside = indices >= 0
            rows, cols = np.unravel_index(indices[is_inside], shape)
        values = {name: images[name][:, rows, cols] for name in _SAMPLED_LAYERS & images.keys()}
        self._sampled_layers.append(
            {**values, "positions": start + np.array([rows, cols]), "places": places[:, is_inside]}
        )

    def _layers_at(self, places: Array) -> dict[str, Array]:
        """Return the values that were kept for some places, with NaN for those that had none."""
        tiles = self._sampled_layers
        layers = {name: np.hstack([tile[name] for tile in tiles]) for name in tiles[0]}
        indices = find_places(places, layers.pop("places"))
        return {
            name: np.c_[values, np.full(len(values), np.nan, np.float32)][:, indices]
            for name, values in layers.items()
        }

    def _add_residual(self, window: Window, residual: Array) -> None:
        """Keep the largest residual in each cell, so that a small patch of misfit still shows."""
        step = self._step
        if step > 1:
            for axis, span in enumerate(window):
                starts = np.union1d(0, np.arange(-span.start % step, residual.shape[axis], step))
                residual = np.fmax.reduceat(residual, starts, axis)
        rows, cols = (slice(span.start // step, math.ceil(span.stop / step)) for span in window)
        largest = self._image("residual", 1)[0, rows, cols]
        np.fmax(largest, residual, out=largest)  # A cell may straddle several tiles.

    def _image(self, name: str, bands: int) -> Array:
        """Return the reduced image of this name, which is all NaN at first."""
        if name not in self._images:
            shape = (math.ceil(size / self._step) for size in self._info.map_shape)
            self._images[name] = np.full((bands, *shape), np.nan, np.float32)
        return self._images[name]
