"""Two results of one model, read on the grid of the first."""

from __future__ import annotations

import shlex
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.grids import Georeference
from hsu_cli.base.layout import Window
from hsu_cli.base.notes import Note
from hsu_cli.io.geo.regrid import lies_on_grid, regrid_band
from hsu_cli.io.raster import Raster
from hsu_cli.io.views import take_bands
from hsu_cli.results.comparable import same_model
from hsu_cli.results.stored import StoredResult
from hsu_cli.results.windows import read_maps

# For windows of a scene that has no grid. GDAL would take pixels of size 1 for no grid at all.
_PIXEL_GRID = Georeference((2, 0, 0, 0, -2, 0))


@dataclass(frozen=True)
class ResultPair:
    """An earlier and a later result.

    Attributes:
        before_maps: The earlier fractions.
        after_maps: Rasters on the same grid, whose bands in turn are the later fractions.
    """

    before: StoredResult
    after: StoredResult
    before_maps: Raster
    after_maps: tuple[Raster, ...]

    @classmethod
    def from_results(
        cls, before: StoredResult, after: StoredResult, notes: list[Note]
    ) -> ResultPair:
        """Pair two results. Refuse them if their difference would not be one on the ground."""
        for result in (before, after):
            if result.maps is None or result.row_names:
                raise HsuError(
                    f"{result.name} has no abundance maps, so it cannot show change. Give two "
                    "results of images.",
                    code="no-maps",
                )
        assert before.maps
        if before.spectra.names != after.spectra.names or not same_model(before, after):
            raise _different_models_error(before, after)
        return cls(before, after, before.maps, _maps_on_grid(after, before, notes))

    def read(self, window: Window) -> tuple[Array, Array]:
        """Return the earlier and the later fractions, with NaN wherever either date lacks one."""
        before = read_maps(self.before_maps, *window)
        after = np.concatenate([read_maps(maps, *window) for maps in self.after_maps])
        valid = np.isfinite(before).all(axis=0) & np.isfinite(after).all(axis=0)
        return np.where(valid, before, np.nan), np.where(valid, after, np.nan)

    def read_with_neighbours(self, window: Window) -> tuple[Array, Array]:
        """Read a window and the column to its right, which is NaN past the edge of the maps."""
        rows, cols = window
        if cols.stop < self.before_maps.shape[2]:
            return self.read((rows, slice(cols.start, cols.stop + 1)))
        padding = (0, 0), (0, 0), (0, 1)
        before, after = (
            np.pad(maps, padding, constant_values=np.nan) for maps in self.read(window)
        )
        return before, after


def _different_models_error(before: StoredResult, after: StoredResult) -> HsuError:
    cube = "LATER_CUBE"
    with suppress(HsuError):
        if after.section("input").get("path"):
            cube = str(after.find_cube())
    model = str(before.folder or "BEFORE")
    remapped = f"{after.folder.resolve().name}-applied" if after.folder else "AFTER"
    command = shlex.join(["hsu", "apply", model, cube, "-o", remapped])
    return HsuError(
        f"The models of {before.name} and {after.name} differ, so a change in the fractions would "
        f"not be a change on the ground. Map the later cube with the earlier model, and give that "
        f"result as AFTER: {command}",
        code="different-models",
    )


def _maps_on_grid(
    after: StoredResult, before: StoredResult, notes: list[Note]
) -> tuple[Raster, ...]:
    """Return the later maps on the grid of the earlier."""
    assert after.maps
    maps = after.maps
    grid, shape, origin = before.map_placement
    after_grid, _, after_origin = after.map_placement
    if not (grid and after_grid):
        if before.scene_shape != after.scene_shape:
            unplaced = after if grid else before
            raise HsuError(
                f"The scenes of {before.name} and {after.name} differ in size, and "
                f"{unplaced.name} has no map grid by which to line them up. Give results of cubes "
                "that both have a grid, or have one size.",
                code="different-grids",
            )
        notes.append(Note("With no map grid, the pixels are paired by row and column."))
        grid = _PIXEL_GRID.shifted(*origin)
        maps = maps.with_metadata(georeference=_PIXEL_GRID.shifted(*after_origin))
    if lies_on_grid(maps, grid, shape):
        return (maps,)
    notes.append(Note(f"Averaged {after.name} over the pixels of {before.name}."))
    bands = (take_bands(maps, [band]) for band in range(maps.shape[0]))
    return tuple(regrid_band(band, grid, shape) for band in bands)
