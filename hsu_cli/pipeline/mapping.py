"""The third stage: a model turns each tile of a cube into layers. Tiles are independent."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.layers import Layer
from hsu_cli.base.layout import Window
from hsu_cli.base.progress import Progress
from hsu_cli.methods.model import Model, Unmixed
from hsu_cli.methods.problem import Convergence
from hsu_cli.numerics.masking import bounding_box, set_apart
from hsu_cli.pipeline.scan.scene import Scene
from hsu_cli.report.pixel_spectra import PixelSpectra, Sampling

_DARKEST = 1e-3


@dataclass(frozen=True)
class Totals:
    """Sums over so many valid `pixels`: of the abundances, the squared residual and the log
    brightness. The rest is as in `Unmixed`, with the `ranks` of all the tiles. Other pixels
    may be `featureless`, and have no fractions."""

    pixels: int
    abundances: Array
    residual: float
    brightness: float
    convergence: Convergence = field(default_factory=Convergence)
    settings: Mapping[str, Any] = field(default_factory=dict)
    outliers: int | None = None
    featureless: int = 0
    ranks: tuple[int, ...] = ()

    @classmethod
    def of(cls, unmixed: Unmixed, layers: Mapping[str, Array], used: Array) -> Totals:
        """Add up the pixels that are flagged as used."""
        count, used = int(used.sum()), used & ~np.isnan(layers["abundances"][0])
        residual = float(np.square(layers["residual"], dtype=np.float64).sum(where=used))
        brightness = float(np.log(layers["brightness"].clip(_DARKEST)).sum(dtype=float, where=used))
        abundances = layers["abundances"].sum(axis=1, dtype=np.float64, where=used)
        solve = unmixed.convergence, unmixed.settings, unmixed.outliers
        return cls(
            int(used.sum()), abundances, residual, brightness, *solve, count - int(used.sum())
        )

    @classmethod
    def joined(cls, tiles: Sequence[Totals]) -> Totals:
        """Describe tiles, which all took the same steps, as one: each setting at its largest."""
        runs, first = [tile.convergence for tile in tiles], tiles[0]
        rounds = _largest([run.projection_rounds for run in runs])
        convergence = replace(first.convergence, projection_rounds=rounds)
        return cls(
            sum(tile.pixels for tile in tiles),
            np.sum([tile.abundances for tile in tiles], axis=0),
            sum(tile.residual for tile in tiles),
            sum(tile.brightness for tile in tiles),
            convergence,
            {name: _largest([tile.settings[name] for tile in tiles]) for name in first.settings},
            None if first.outliers is None else sum(tile.outliers or 0 for tile in tiles),
            sum(tile.featureless for tile in tiles),
            tuple(sorted({tile.settings["rank"] for tile in tiles if "rank" in tile.settings})),
        )

    @property
    def covers(self) -> Array:
        """Each material's mean fraction."""
        return self.abundances / self.pixels

    @property
    def rms_residual(self) -> float:
        return math.sqrt(self.residual / self.pixels)

    @property
    def typical_brightness(self) -> float:
        """The geometric mean. A few pixels mapped as a dark material would sway any other."""
        return math.exp(self.brightness / self.pixels)

    @property
    def misfit(self) -> float:
        """The RMS residual, less the effect of light: that scales variability, but not noise."""
        return self.rms_residual / math.sqrt(self.typical_brightness)


@dataclass(frozen=True)
class Tile:
    """A `window` of every layer, and of the bands that a report shows as `colours`.

    One with no valid pixel has no `totals`. For a report, it has the `spectra` of some pixels on a
    grid, and of some that fit worst.
    """

    window: Window
    layers: tuple[Layer, ...]
    colours: Array
    totals: Totals | None
    spectra: tuple[PixelSpectra, ...] = ()


def map_tile(
    scene: Scene,
    model: Model,
    sampling: Sampling | None,
    window: Window,
    solved: Unmixed | None = None,
    progress: Progress | None = None,
) -> Tile:
    """Map a window of a cube. The fit may have `solved` it already."""
    rows, cols = (
        slice(max(span.start - model.margin, 0), min(span.stop + model.margin, size))
        for span, size in zip(window, scene.info.shape, strict=True)
    )
    planes, valid = scene.read(rows, cols)
    own = tuple(
        slice(span.start - wider.start, span.stop - wider.start)
        for span, wider in zip(window, (rows, cols), strict=True)
    )
    if not scene.info.spatial:
        planes, valid = set_apart(planes), set_apart(valid)
        own = slice(2 * own[0].start, 2 * own[0].stop, 2), own[1]
    # An empty tile still needs every layer, so one stand-in pixel is solved and then masked.
    box = bounding_box(valid) if valid.any() else (slice(0, 1), slice(0, 1))
    inside, pixels = valid[box], planes[:, box[0], box[1]].reshape(len(planes), -1)
    if not valid.any():
        inside, pixels = ~inside, model.mixed_spectra[:, :1].astype(np.float32)
    unmixed = solved or model.transform(pixels, inside, progress)
    maps = model.layers(unmixed, pixels)

    def on_grid(values: Array) -> Array:
        image = np.empty((*values.shape[:-1], *valid.shape), np.float32)
        image[..., box[0], box[1]] = values.reshape(*values.shape[:-1], *inside.shape)
        image[..., ~valid] = np.nan
        return image[..., own[0], own[1]]

    counted = np.zeros_like(valid)
    counted[own] = valid[own]
    spectra = []
    if sampling and (used := np.flatnonzero(counted[box])).size:
        places = np.array(np.nonzero(counted[own])) + [[span.start] for span in window]
        for chosen in sampling.chosen(places, maps["residual"][used]):
            measured, misfit = pixels[:, used[chosen]], maps["residual"][used[chosen]]
            modelled = model.reconstruct(unmixed.amounts[:, used[chosen]], measured)[0]
            spectra.append(PixelSpectra(places[:, chosen], measured, modelled, misfit))
    return Tile(
        window,
        tuple(Layer.of(name, on_grid(v), model.materials.names) for name, v in maps.items()),
        planes[scene.info.bands.colours, own[0], own[1]],
        Totals.of(unmixed, maps, counted[box].ravel()) if counted.any() else None,
        tuple(spectra),
    )


def _largest(values: Sequence[Any]) -> Any:
    """Return the largest of what is known; of lists, the largest at each position."""
    if isinstance(values[0], list):
        return [_largest(column) for column in zip(*values, strict=True)]
    return max((value for value in values if value is not None), default=None)
