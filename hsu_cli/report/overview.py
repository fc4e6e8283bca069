"""A reduced copy of a result for the report, gathered tile by tile, so any scene fits a page."""

from __future__ import annotations

import math
from collections.abc import Iterable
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
from hsu_cli.report.pixel_spectra import PixelSampling, PixelSpectra
from hsu_cli.report.spot_cards import SpotViewBuilder

_MAX_IMAGE_BYTES = 3_900_000  # For all the images of a page, before compression.
_CELL_BYTES = 8  # For a cell's colour, misfit and other layers. Each material adds one byte.
_LOOKUP_BYTES = 8  # For a cell's row and column in a swath.
_MAX_SIDE = 8192  # The longest side of a canvas that every browser supports.
_SUBSAMPLED_LAYERS = {"abundances", "uncertainty", "depth", "colours"}


@dataclass(frozen=True)
class Preview:
    """A result reduced to every `step`th row and column. Each pixel that remains is a cell.

    Attributes:
        maps: The abundances, (R, rows, cols).
        residual: The largest RMS residual among the pixels that each cell stands for.
        rgb: The picture of the cube, as bytes (3, rows, cols). Without the cube there may be none.
        uncertainty: The abundances' standard deviations, (R, rows, cols), if the model has them.
        depth: The depth of the absorption features, if those were unmixed.
        places: Each cell's row and column in the cube's file, (2, rows, cols).
        step: The stride in rows and columns.
        grid: The position on the map of the first cell, with the result's pixel size.
        spectra: Sampled pixels: those on the grid of `sampling`, and then those that fit worst.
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
    grid: Georeference | None
    spectra: PixelSpectra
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
        self._worst: list[PixelSpectra] = []
        self._page: PagePreview | None = None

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
            self._step = max(page.step, self._step)
            self._sampling = PixelSampling(max(page.spectra_step, 1), 0, 1)

    def add_maps(self, window: Window, layers: Iterable[Layer], colours: Array) -> None:
        """Copy the cells that lie in a tile's window from its layers and its colour bands."""
        step = self._step
        images = {layer.name: layer.values for layer in layers} | {"colours": colours}
        self._add_residual(window, images["residual"][0])
        images = {name: image for name, image in images.items() if name in _SUBSAMPLED_LAYERS}
        if self._info.lookup:
            images["places"] = self._info.swath_places(*window)[0]
        first_row, first_col = (-span.start % step for span in window)
        rows, cols = (
            slice(math.ceil(span.start / step), math.ceil(span.stop / step)) for span in window
        )
        for name, image in images.items():
            cells = image[:, first_row::step, first_col::step]
            self._image(name, len(image))[:, rows, cols] = cells

    def add_spectra(self, regular: PixelSpectra, worst: PixelSpectra) -> None:
        """Keep a tile's pixels on the sampling grid, and the worst fits of all tiles so far."""
        for values in vars(regular).values():
            np.save(self._scratch, values)
        self._saved_tiles += 1
        candidates = PixelSpectra.concatenate([*self._worst, worst])
        self._worst = [candidates.worst_fits(self._sampling.worst_count)]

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
        if (page := self._page) and page.rgb.shape[1:] == places.shape[1:]:
            rgb = page.rgb
            places = places if page.places is None else page.places
            spectra = page.spectra
            regular_count = page.regular_count
        uncertainty = images.get("uncertainty")
        if uncertainty is not None and (np.isnan(uncertainty) & valid[rows, cols]).any():
            uncertainty = None  # The largest of a pixel's is unknown if that of one material is.
        return Preview(
            maps=images["abundances"],
            residual=images["residual"][0],
            rgb=rgb,
            uncertainty=uncertainty,
            depth=images["depth"][0] if "depth" in images else None,
            places=places,
            step=step,
            grid=grid.shifted(step * rows.start, step * cols.start) if grid else None,
            spectra=spectra,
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
