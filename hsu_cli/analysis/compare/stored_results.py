"""Another program's endmembers and abundances, as a result that is scored like one of ours."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsu_cli.analysis.evaluate.pixel_order import other_orders
from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import number_ranges
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.containers.find_cube import find_vector
from hsu_cli.io.cube.cube import Cube, CubeInfo
from hsu_cli.io.formats.registry import ContainerFormat, find_format
from hsu_cli.io.spectra.matrices import BARE_ARRAY_FORMAT
from hsu_cli.io.spectra.matrix_roles import SceneSize
from hsu_cli.methods.materials import Bundles, Materials
from hsu_cli.methods.model import Unmixed
from hsu_cli.methods.supervised.fcls import LeastSquaresModel
from hsu_cli.pipeline.given import scene_size
from hsu_cli.pipeline.result import Result
from hsu_cli.results.stored import StoredResult, open_reference
from hsu_cli.results.windows import read_maps
from hsu_cli.spectra.resampling import align_to_bands

_FIT_MARGIN = 1.2  # How many times smaller the RMS residual must be to prove another pixel order.


def read_outside_result(path: Path, cube: Cube) -> Result:
    """Read a result folder, or a file of matrices, on the cube's bands and pixels."""
    try:
        stored = open_solution(path, scene_size(cube.info))
        _maps_in_window(stored, cube.info)
    except HsuError:
        if cube.info.shape == cube.info.file_shape:
            raise
        # It may be a result of the window alone.
        stored = open_solution(path, replace(scene_size(cube.info), grid=cube.info.shape))
    endmembers = align_to_bands(stored.spectra, cube.info.bands, [])
    if missing_bands := cube.info.bands.numbers[np.isnan(endmembers).any(axis=1)].tolist():
        raise HsuError(
            f"{path} lacks some of the bands. Add --drop-bands {number_ranges(missing_bands)}.",
            code="missing-bands",
        )
    spectra = Spectra(endmembers, stored.spectra.names, cube.info.bands, str(path))
    settings = stored.section("settings")
    result = result_on_cube(
        cube,
        spectra,
        maps_on_cube(stored, endmembers, cube),
        stated_seconds(stored),
        free_brightness=settings.get("brightness") == "free",
    )
    return replace(result, record={**result.record, "settings": settings})


def open_solution(path: Path, size: SceneSize) -> StoredResult:
    """Open a folder or a file that holds both endmembers and abundances."""
    stored = open_reference(path, size)
    if stored.maps is None:
        raise HsuError(
            f"{path} has spectra but no abundance maps. Save both, as M and A.", code="no-maps"
        )
    if not len(stored.spectra.bands):
        raise HsuError(
            f"{path} has abundance maps but no spectra. Save both, as M and A.", code="no-spectra"
        )
    return stored


def stated_seconds(stored: StoredResult) -> float | None:
    """Return the `seconds` of a folder's record, or the variable of that name in a file."""
    seconds = stored.record.get("seconds")
    if not stored.folder and isinstance(reader := find_format(stored.files[0]), ContainerFormat):
        variable = find_vector(reader.variables(stored.files[0]), "seconds", [1])
        seconds = variable.values().item() if variable else None
    return float(seconds) if isinstance(seconds, int | float) and 0 <= seconds < math.inf else None


def maps_on_cube(stored: StoredResult, endmembers: Array, cube: Cube) -> Array:
    """Return the maps on the cube's pixels, (materials, rows, cols).

    A bare array may have been reshaped by rows or by columns, and the cube shows which.
    """
    assert stored.maps
    maps = _maps_in_window(stored, cube.info)
    if stored.maps.format != BARE_ARRAY_FORMAT:
        return maps

    def misfit(candidate: Array) -> float:
        return _root_mean_square(_residual_map(cube, endmembers, candidate, free_brightness=True))

    reordered = [_maps_in_window(other, cube.info) for other in other_orders(stored)]
    best = min(reordered, key=misfit, default=maps)
    return best if _FIT_MARGIN * misfit(best) < misfit(maps) else maps


def result_on_cube(
    cube: Cube, spectra: Spectra, maps: Array, seconds: float | None, free_brightness: bool = False
) -> Result:
    """Return a result of the cube's valid pixels, on the grid that our own results have."""
    maps = np.where(cube.valid & np.isfinite(maps).all(axis=0), maps, np.nan).astype(np.float32)
    if np.isnan(maps).all():
        raise HsuError(f"{spectra.source} and the cube have no valid pixel in common.")
    residual = _residual_map(cube, spectra.values, maps, free_brightness)
    record = {
        "input": {**cube.info.placement, "bands": cube.info.bands.total},
        "materials": [{"name": name} for name in spectra.names],
        "rms_residual": _root_mean_square(residual),
        "seconds": seconds,
    }
    abundances = np.moveaxis(_on_map_grid(maps, cube.info), 0, -1)
    return Result(
        spectra, abundances, _on_map_grid(residual, cube.info), cube.info.map_grid, record
    )


def _maps_in_window(stored: StoredResult, info: CubeInfo) -> Array:
    """Read maps of the cube's window, or that part of maps of its whole file."""
    assert stored.maps
    shape = stored.maps.shape[1:]
    if shape == info.shape:
        return read_maps(stored.maps)
    if shape == info.file_shape:
        return read_maps(stored.maps, *(slice(*span) for span in info.window))
    raise HsuError(
        f"The maps of {stored.name} are {shape[0]} x {shape[1]}, but the cube is "
        f"{info.shape[0]} x {info.shape[1]}. Give a result of the same scene.",
        code="wrong-shape",
    )


def _residual_map(cube: Cube, endmembers: Array, maps: Array, free_brightness: bool) -> Array:
    """Return each pixel's RMS residual, or NaN where the cube or the maps have no data."""
    used = cube.valid & np.isfinite(maps).all(axis=0)
    materials = Materials.from_bundles(Bundles.from_spectra(endmembers))
    model = LeastSquaresModel(materials=materials, free_brightness=free_brightness)
    residual = np.full(used.shape, np.nan, np.float32)
    unmixed = Unmixed(maps[:, used], maps[:, used])
    residual[used] = model.layers(unmixed, cube.planes[:, used])["residual"]
    return residual


def _root_mean_square(residual: Array) -> float:
    """Return the RMS of a map's values, or infinity if it has none."""
    values = residual[~np.isnan(residual)]
    return math.sqrt(np.mean(np.square(values, dtype=float))) if values.size else math.inf


def _on_map_grid(images: Array, info: CubeInfo) -> Array:
    """Put a swath's images (..., rows, cols) on its map grid. Others are on it already."""
    if info.lookup is None:
        return images
    places, inside = info.swath_places(*(slice(0, side) for side in info.map_shape))
    rows, cols = places[:, inside]
    mapped = np.full((*images.shape[:-2], *info.map_shape), np.nan, np.float32)
    mapped[..., inside] = images[..., rows, cols]
    return mapped
