"""What the report shows, thinned as the tiles go by, so that a scene of any size fits."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import IO

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.grids import Georeference
from hsu_cli.base.layers import Layer
from hsu_cli.base.layout import Window
from hsu_cli.io.cube.cube import CubeInfo
from hsu_cli.numerics.masking import bounding_box
from hsu_cli.report.pixel_spectra import PixelSpectra, Sampling

_MOST_BYTES = 3_900_000  # A pixel takes one for each material, and those below.
_OTHER_BYTES, _PLACE_BYTES = 8, 8
_LONGEST = 8192  # What every browser's canvas holds.


@dataclass(frozen=True)
class Preview:
    """Every `step`th row and column of a result, on the `grid` that these then have.

    `residual` is the largest in each cell, and `uncertainty` has one band per material. `places`
    are the cells' rows and columns in the cube's file. The first `regular` of the `spectra` lie on
    a grid of `sampling`, which starts at the file's row and column `origin`.
    """

    maps: Array
    residual: Array
    colours: Array
    uncertainty: Array | None
    depth: Array | None
    places: Array
    step: int
    grid: Georeference | None
    spectra: PixelSpectra
    regular: int
    sampling: Sampling
    origin: tuple[int, int]

    def spread(self, values: Array) -> Array:
        """Return maps of values (K, regular) that belong to the regular spectra."""
        step, start = self.sampling.step, np.reshape(self.origin, (2, 1))
        valid, cells = (
            np.isfinite(self.residual),
            (self.spectra.places[:, : self.regular] - start) // step,
        )
        nodes = np.full((len(values), *cells.max(axis=1, initial=0) + 1), np.nan, np.float32)
        nodes[:, cells[0], cells[1]] = values
        nearest = (self.places[:, valid] - start + step // 2) // step
        nearest = np.minimum(nearest, np.reshape(nodes.shape[1:], (2, 1)) - 1)
        maps = np.full((len(values), *valid.shape), np.nan, np.float32)
        maps[:, valid] = nodes[:, nearest[0], nearest[1]]
        return maps


class Overview:
    """Gathers a scene's `Preview`. The pixels' spectra wait in a `scratch` file."""

    def __init__(self, scratch: IO[bytes]) -> None:
        self._scratch, self._saved = scratch, 0
        self._images: dict[str, Array] = {}
        self._worst: list[PixelSpectra] = []

    def begin(self, info: CubeInfo, pixels: int, materials: int) -> Sampling:
        """Take in a scene with so many valid pixels. Return how to sample its spectra."""
        size = materials + _OTHER_BYTES + (_PLACE_BYTES if info.lookup else 0)
        (rows, cols), most = info.map_shape, _MOST_BYTES // size
        self._info, self._step = info, -(-max(rows, cols) // _LONGEST)
        while math.ceil(rows / self._step) * math.ceil(cols / self._step) > most:
            self._step += 1
        self._sampling = Sampling.of(pixels, len(info.bands), info.shape)
        return self._sampling

    def add_maps(self, window: Window, layers: Iterable[Layer], colours: Array) -> None:
        info, step = self._info, self._step
        named = {layer.name: layer.values for layer in layers} | {"colours": colours}
        firsts = [-span.start % step for span in window]
        cells = [slice(-(-span.start // step), -(-span.stop // step)) for span in window]
        for name in named.keys() & {"abundances", "uncertainty", "depth", "colours"}:
            part = named[name][:, firsts[0] :: step, firsts[1] :: step]
            self._image(name, len(part))[:, cells[0], cells[1]] = part
        if info.lookup:
            places = info.swath_places(*window)[0][:, firsts[0] :: step, firsts[1] :: step]
            self._image("places", 2)[:, cells[0], cells[1]] = places
        largest = named["residual"][0]
        for axis, first in enumerate(firsts):
            starts = np.union1d(0, np.arange(first, largest.shape[axis], step))
            largest = np.fmax.reduceat(largest, starts, axis) if step > 1 else largest
        rows, cols = (slice(span.start // step, -(-span.stop // step)) for span in window)
        image = self._image("residual", 1)[0, rows, cols]
        np.fmax(image, largest, out=image)

    def add_spectra(self, regular: PixelSpectra, worst: PixelSpectra) -> None:
        for values in vars(regular).values():
            np.save(self._scratch, values)
        self._saved += 1
        self._worst = [PixelSpectra.joined([*self._worst, worst]).worst(self._sampling.worst)]

    def preview(self) -> Preview:
        """Return what was gathered, less any empty border."""
        info, step, valid = self._info, self._step, np.isfinite(self._images["abundances"][0])
        rows, cols = bounding_box(valid if valid.any() else ~valid)
        shown = {k: np.where(valid, v, np.nan)[:, rows, cols] for k, v in self._images.items()}
        places = shown.get("places", step * np.mgrid[rows, cols])
        grid = info.map_grid and info.map_grid.shifted(step * rows.start, step * cols.start)
        self._scratch.seek(0)
        parts = [
            PixelSpectra(*(np.load(self._scratch) for _ in range(4))) for _ in range(self._saved)
        ]
        spectra = PixelSpectra.joined([*parts, *self._worst])
        spectra.places[:] += np.reshape(info.origin, (2, 1))
        return Preview(
            shown["abundances"],
            shown["residual"][0],
            shown["colours"],
            shown.get("uncertainty"),
            shown["depth"][0] if "depth" in shown else None,
            (np.nan_to_num(places) + np.reshape(info.origin, (2, 1, 1))).astype(np.int32),
            step,
            grid,
            spectra,
            sum(len(part.misfit) for part in parts),
            self._sampling,
            info.origin,
        )

    def _image(self, name: str, bands: int) -> Array:
        if name not in self._images:
            sides = (-(-size // self._step) for size in self._info.map_shape)
            self._images[name] = np.full((bands, *sides), np.nan, np.float32)
        return self._images[name]
