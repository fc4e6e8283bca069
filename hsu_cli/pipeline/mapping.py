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
from hsu_cli.methods.amounts import material_amounts
from hsu_cli.methods.model import Model, Unmixed
from hsu_cli.methods.patches import MisfitLimits, Patch, UnexplainedPixels
from hsu_cli.methods.problem import Convergence
from hsu_cli.numerics.masking import bounding_box, separate_rows
from hsu_cli.pipeline.scan.scene import Scene
from hsu_cli.report.pixel_spectra import PixelSampling, PixelSpectra
from hsu_cli.report.spot_cards import Place, spectra_in_tile

_MIN_BRIGHTNESS = 1e-3  # Keeps the logarithm of a black pixel finite.


@dataclass(frozen=True)
class Totals:
    """Sums over the mapped pixels of a tile, or of a whole scene.

    Attributes:
        pixels: How many pixels have fractions.
        abundances: The sum of each material's fractions.
        squared_residual: The sum of the squared RMS residuals.
        log_brightness: The sum of the logarithms of the brightness.
        settings: The settings as they were resolved for these pixels.
        outliers: How many pixels were taken for outliers, if the method looks for them.
        featureless: How many valid pixels have no fractions, for lack of an absorption feature.
        ranks: The distinct ranks that the tiles were solved with.
        majorities: How many pixels each material makes up most of, if they were counted.
        areas: Each material's square metres on the ground, if the whole scene's grid gives them.
        patches: The whole scene's patches that no mixture explains, if they were looked for.
    """

    pixels: int
    abundances: Array
    squared_residual: float
    log_brightness: float
    convergence: Convergence = field(default_factory=Convergence)
    settings: Mapping[str, Any] = field(default_factory=dict)
    outliers: int | None = None
    featureless: int = 0
    ranks: tuple[int, ...] = ()
    majorities: tuple[int, ...] = ()
    areas: Array | None = None
    patches: tuple[Patch, ...] | None = None

    @classmethod
    def from_unmixed(cls, unmixed: Unmixed, layers: Mapping[str, Array], used: Array) -> Totals:
        """Add up the pixels that are flagged as used."""
        valid_count = int(used.sum())
        used = used & ~np.isnan(layers["abundances"][0])
        residual = float(np.square(layers["residual"], dtype=np.float64).sum(where=used))
        brightness = float(
            np.log(layers["brightness"].clip(_MIN_BRIGHTNESS)).sum(dtype=float, where=used)
        )
        abundances = layers["abundances"].sum(axis=1, dtype=np.float64, where=used)
        pixels = int(used.sum())
        return cls(
            pixels=pixels,
            abundances=abundances,
            squared_residual=residual,
            log_brightness=brightness,
            convergence=unmixed.convergence,
            settings=unmixed.settings,
            outliers=unmixed.outliers,
            featureless=valid_count - pixels,
            majorities=tuple(
                int(np.count_nonzero((fractions > 0.5) & used))
                for fractions in layers["abundances"]
            ),
        )

    @classmethod
    def from_tiles(cls, tiles: Sequence[Totals]) -> Totals:
        """Add up the totals of tiles. A setting that differs among them takes its largest value."""
        first = tiles[0]
        rounds = _largest([tile.convergence.projection_rounds for tile in tiles])
        convergence = replace(first.convergence, projection_rounds=rounds)
        return cls(
            sum(tile.pixels for tile in tiles),
            np.sum([tile.abundances for tile in tiles], axis=0),
            sum(tile.squared_residual for tile in tiles),
            sum(tile.log_brightness for tile in tiles),
            convergence,
            {name: _largest([tile.settings[name] for tile in tiles]) for name in first.settings},
            None if first.outliers is None else sum(tile.outliers or 0 for tile in tiles),
            sum(tile.featureless for tile in tiles),
            tuple(sorted({tile.settings["rank"] for tile in tiles if "rank" in tile.settings})),
            tuple(map(sum, zip(*(tile.majorities for tile in tiles), strict=True))),
        )

    @property
    def covers(self) -> Array:
        """Each material's mean fraction."""
        return self.abundances / self.pixels

    @property
    def rms_residual(self) -> float:
        return math.sqrt(self.squared_residual / self.pixels)

    @property
    def typical_brightness(self) -> float:
        """The geometric mean, which a few pixels mapped as a dark material cannot sway."""
        return math.exp(self.log_brightness / self.pixels)

    @property
    def misfit(self) -> float:
        """The RMS residual, less the effect of light: that scales variability, but not noise."""
        return self.rms_residual / math.sqrt(self.typical_brightness)


@dataclass(frozen=True)
class Tile:
    """One window of the maps.

    Attributes:
        layers: The values of every layer in the window.
        colours: The cube's bands that the report shows as a picture.
        totals: The sums over its pixels, or None if it has no valid pixel.
        spectra: For the report, the spectra of the pixels that `PixelSampling` chooses.
        unexplained: Its pixels that no mixture explains, if they were looked for.
        spot_spectra: For the report, the spectra of the spots that lie in it.
    """

    window: Window
    layers: tuple[Layer, ...]
    colours: Array
    totals: Totals | None
    spectra: tuple[PixelSpectra, ...] = ()
    unexplained: UnexplainedPixels | None = None
    spot_spectra: Mapping[Place, Array] = field(default_factory=dict)


def map_tile(
    scene: Scene,
    model: Model,
    sampling: PixelSampling | None,
    limits: MisfitLimits | None,
    with_amounts: bool,
    window: Window,
    solved: Unmixed | None = None,
    progress: Progress | None = None,
) -> Tile:
    """Map a window of a cube. `solved` has its fractions, if the fit computed them already."""
    rows, cols = (
        slice(max(span.start - model.margin, 0), min(span.stop + model.margin, size))
        for span, size in zip(window, scene.info.shape, strict=True)
    )
    planes, valid = scene.read(rows, cols)
    # Where the window lies in what was read, which includes the margin.
    core = tuple(
        slice(span.start - padded.start, span.stop - padded.start)
        for span, padded in zip(window, (rows, cols), strict=True)
    )
    if not scene.info.spatial:  # A masked row after each spectrum keeps them from being neighbours.
        planes, valid = separate_rows(planes), separate_rows(valid)
        core = slice(2 * core[0].start, 2 * core[0].stop, 2), core[1]
    # An empty tile still needs every layer, so one stand-in pixel is solved and then masked.
    box = bounding_box(valid) if valid.any() else (slice(0, 1), slice(0, 1))
    valid_in_box = valid[box]
    pixels = planes[:, box[0], box[1]].reshape(len(planes), -1)
    if not valid.any():
        valid_in_box = ~valid_in_box
        pixels = model.mixed_spectra[:, :1].astype(np.float32)
    unmixed = solved or model.transform(pixels, valid_in_box, progress)
    maps = model.layers(unmixed, pixels)

    def on_grid(values: Array) -> Array:
        image = np.empty((*values.shape[:-1], *valid.shape), np.float32)
        image[..., box[0], box[1]] = values.reshape(*values.shape[:-1], *valid_in_box.shape)
        image[..., ~valid] = np.nan
        return image[..., core[0], core[1]]

    counted = np.zeros_like(valid)
    counted[core] = valid[core]
    unexplained = None
    if limits:
        columns, degrees = limits.unexplained_columns(
            pixels, np.flatnonzero(counted[box]), model.nearest_mixtures, maps["residual"]
        )
        down, across = np.divmod(columns, valid_in_box.shape[1])
        unexplained = UnexplainedPixels.from_places(
            down + box[0].start + rows.start, across + box[1].start + cols.start, degrees
        ).condense(window)
    spectra = []
    if sampling and (used := np.flatnonzero(counted[box])).size:
        places = np.array(np.nonzero(counted[core])) + [[span.start] for span in window]
        patches = unexplained.patches() if unexplained else ()
        patch_places = [(patch.row, patch.col) for patch in patches]
        for chosen in sampling.choose_pixels(places, maps["residual"][used], patch_places):
            measured = pixels[:, used[chosen]]
            misfit = maps["residual"][used[chosen]]
            modelled = model.reconstruct(unmixed.amounts[:, used[chosen]], measured)[0]
            spectra.append(PixelSpectra(places[:, chosen], measured, modelled, misfit))

    images = {name: on_grid(values) for name, values in maps.items()}
    if with_amounts:
        images["amounts"] = on_grid(material_amounts(model, pixels))
        if not valid[core].all():  # A pixel with no signal has no fractions, but holds nothing.
            images["amounts"][:, scene.reader.read_empty(*window)] = 0
    names = model.materials.names
    return Tile(
        window,
        tuple(Layer.from_image(name, image, names) for name, image in images.items()),
        planes[scene.info.bands.rgb_positions, core[0], core[1]],
        Totals.from_unmixed(unmixed, maps, counted[box].ravel()) if counted.any() else None,
        tuple(spectra),
        unexplained,
        spectra_in_tile(sampling.spots, window, planes[:, core[0], core[1]]) if sampling else {},
    )


def _largest(values: Sequence[Any]) -> Any:
    """Return the largest of what is known; of lists, the largest at each position."""
    if isinstance(values[0], list):
        return [_largest(column) for column in zip(*values, strict=True)]
    return max((value for value in values if value is not None), default=None)
