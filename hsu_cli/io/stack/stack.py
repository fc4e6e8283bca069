"""A cube from a file or a variable for each band: chosen by name, and brought onto one grid."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.band_names import COMMON_BANDS
from hsu_cli.base.errors import HsuError
from hsu_cli.base.grids import Georeference
from hsu_cli.base.notes import Note
from hsu_cli.io.geo.georeference import is_in_metres
from hsu_cli.io.geo.regrid import lies_on_grid, pixel_size, regrid_band
from hsu_cli.io.raster import Raster, StackEntry, check_size, join_bands
from hsu_cli.io.stack.band_names import choose_bands, identify_sensor, standard_name
from hsu_cli.options.inputs import InputOptions
from hsu_cli.spectra.sensors import Sensor, flag_other_layers

FEWEST_BANDS = 3  # Fewer files or variables than this may be named like bands by chance.
_MAX_LISTED_BANDS = 15  # Of more bands than this, a notice names only the first and the last.


def stack_bands(
    name: str,
    entries: Sequence[StackEntry],
    options: InputOptions,
    sensor_hint: str = "",
    expected_flags: str = "",
) -> Raster:
    """Stack the bands in order of wavelength, with the other layers beside them.

    Args:
        name: What messages call the stack.
        entries: The bands and other layers. Each may come at several resolutions.
        sensor_hint: A file name or a platform's code, which may show the sensor.
        expected_flags: The quality layer that such a product has, to warn if it is absent.
    """
    names = [entry.name for entry in entries]
    sensor_hint = sensor_hint or Path(name).name
    sensor = identify_sensor(names, sensor_hint, options)
    notes: list[Note] = []
    is_side_layer = flag_other_layers(names, sensor)
    spectral = [entry for entry, flag in zip(entries, is_side_layer, strict=True) if not flag]
    versions = _open_bands(name, spectral, sensor, options.variable, notes)
    grid, shape, resolution = _common_grid(name, list(versions.values()), options.resolution)
    check_size(name, (len(versions), *shape), np.dtype(np.float32))

    bands = {key: best_version(rasters, resolution) for key, rasters in versions.items()}
    keys = sorted(bands, key=lambda key: _spectral_order(key, bands[key], sensor))
    bands = {key: bands[key] for key in keys}
    notes += dict.fromkeys(
        note for band in bands.values() for note in band.notes if note.is_warning
    )
    if off_grid := [key for key, band in bands.items() if not lies_on_grid(band, grid, shape)]:
        if not (grid and all(bands[key].metadata.georeference for key in off_grid)):
            raise HsuError(
                f"{name}: {off_grid[0]} has another size than the other bands, and no grid to "
                "align it by."
            )
        bands |= {key: regrid_band(bands[key], grid, shape) for key in off_grid}
        text = f"Resampled {', '.join(off_grid)} to pixels of {resolution:g} (--resolution)."
        notes.append(Note(text))

    listing = ", ".join(keys) if len(keys) <= _MAX_LISTED_BANDS else f"{keys[0]} to {keys[-1]}"
    notes.insert(0, Note(f"Read {listing} as the bands."))
    labels = {standard_name(entry.name, sensor): entry.name for entry in spectral}
    raster = join_bands(list(bands.values())).with_metadata(
        wavelengths=_join_if_complete([band.metadata.wavelengths for band in bands.values()]),
        fwhm=_join_if_complete([band.metadata.fwhm for band in bands.values()]),
        band_names=tuple(labels[key] for key in keys),
        sensor_hint=sensor_hint,
    )
    return replace(
        raster,
        name=name,
        notes=tuple(notes),
        resolution=resolution,
        side_layers=tuple(compress(entries, is_side_layer)),
        expected_flags=expected_flags,
    )


def _open_bands(
    name: str,
    entries: Sequence[StackEntry],
    sensor: Sensor | None,
    selection: str | None,
    notes: list[Note],
) -> dict[str, list[Raster]]:
    """Open the bands that --variable lists, or else all but the atmospheric ones.

    Returns each band's versions, one per resolution, by its key.
    """
    available = defaultdict(list)
    for entry in entries:
        available[standard_name(entry.name, sensor)].append(entry)
    labels = [label.strip() for label in selection.split(",")] if selection else []
    keys = choose_bands(name, list(available), sensor, labels)
    if not selection and (atmospheric := [key for key in available if key not in keys]):
        text = f"Left out the atmospheric bands: {', '.join(atmospheric)} (--variable)."
        notes.append(Note(text))
    if len(set(keys)) < 2:
        raise HsuError(f"{name} has fewer than 2 bands to read; unmixing needs a spectrum.")

    versions = {key: [entry.open() for entry in available[key]] for key in keys}
    for key, rasters in versions.items():
        for raster in rasters:
            if raster.shape[0] > 1:
                raise HsuError(
                    f"{raster.name} has several bands. Name the cube to use, not {name}."
                )
        if len(set(map(pixel_size, rasters))) < len(rasters):
            raise HsuError(
                f"{name} has band {key} twice, as in {rasters[0].name} and {rasters[1].name}. "
                "Give each scene a folder of its own."
            )
    return versions


def _common_grid(
    name: str, versions: list[list[Raster]], resolution: float | None
) -> tuple[Georeference | None, tuple[int, int], float]:
    """Return the stack's georeference, shape and pixel size.

    With no `resolution`, in metres, that is the finest grid that most of the bands can fill.
    """
    finest = sorted((min(rasters, key=pixel_size) for rasters in versions), key=pixel_size)
    median_band = finest[len(finest) // 2]
    grid = median_band.metadata.georeference
    shape = median_band.shape[1:]
    size = pixel_size(median_band)
    if resolution is None or resolution == size:
        return grid, shape, size
    if not (grid and is_in_metres(grid)):
        raise HsuError(f"--resolution needs a grid in metres, which {name} does not have.")
    zoom = resolution / size
    a, b, c, d, e, f = grid.transform
    transform = a * zoom, b * zoom, c, d * zoom, e * zoom, f
    rows, cols = (math.ceil(round(side / zoom, 4)) for side in shape)
    return Georeference(transform, grid.crs), (rows, cols), resolution


def _join_if_complete(arrays: list[Array | None]) -> Array | None:
    """Concatenate the arrays, or return None if any is absent."""
    present = [array for array in arrays if array is not None]
    return np.concatenate(present) if len(present) == len(arrays) else None


def best_version(versions: list[Raster], resolution: float) -> Raster:
    """Return the version at this resolution, or else the next finer, or else the next coarser."""

    def distance(raster: Raster) -> tuple[bool, float]:
        size = pixel_size(raster)
        return size > resolution, abs(size - resolution)

    return min(versions, key=distance)


def _spectral_order(key: str, band: Raster, sensor: Sensor | None) -> tuple[float, list[float]]:
    """Return what bands are sorted by: their wavelength, and then the numbers in their key."""
    declared = band.metadata.wavelengths
    known_bands = sensor.bands if sensor else COMMON_BANDS
    centre = known_bands.get(key, (0, 0))[0] if declared is None else declared[0]
    return centre, [float(number) for number in re.findall(r"\d+(?:\.\d+)?", key)]
