"""A cube from a file or a variable for each band: chosen by name, and brought onto one grid."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.band_names import COMMON_BANDS, band_key
from hsu_cli.base.errors import HsuError
from hsu_cli.base.grids import Georeference
from hsu_cli.base.notes import Note
from hsu_cli.io.geo.georeference import pixel_area
from hsu_cli.io.geo.regrid import lies_on, pixel_size, regridded
from hsu_cli.io.raster import Raster, check_size, stacked
from hsu_cli.io.stack.band_names import with_band_names
from hsu_cli.io.stack.clouds import cloud_layer, with_cloud_layer, without_clouds
from hsu_cli.options.settings import InputOptions
from hsu_cli.spectra.sensors import Sensor, evident_sensor, other_layers, sensor_called


@dataclass(frozen=True)
class Part:
    """A named band or other layer, which is opened only if it is used."""

    name: str
    open: Callable[[], Raster]


def band_stack(
    name: str, parts: Sequence[Part], options: InputOptions, file: str = "", flags: str = ""
) -> Raster:
    """Stack the bands in order of wavelength, and apply any layer of clouds.

    A band may come at several resolutions. The name of a `file` may tell the sensor. `flags` names
    the layer of clouds that there should be.
    """
    names = [part.name for part in parts]
    sensor = sensor_called(options.sensor) if options.sensor else evident_sensor(names, file)
    notes: list[Note] = []
    versions = _chosen(name, parts, sensor, options.variable, notes)
    where, shape, size = _grid(name, list(versions.values()), options.resolution)
    check_size(name, (len(versions), *shape), np.dtype(np.float32))
    bands = {key: _nearest(own, size) for key, own in versions.items()}
    bands = {key: bands[key] for key in sorted(bands, key=lambda k: _order(k, bands[k], sensor))}
    notes += dict.fromkeys(note for band in bands.values() for note in band.notes if note.warning)
    if moved := [key for key, band in bands.items() if not lies_on(band, where, shape)]:
        if not (where and all(bands[key].metadata.georeference for key in moved)):
            raise HsuError(f"{name}: {moved[0]} has another size than the others, and no grid.")
        bands |= {key: regridded(bands[key], where, shape) for key in moved}
        notes.append(Note(f"Resampled {', '.join(moved)} to pixels of {size:g} (--resolution)."))
    raster, each = stacked(list(bands.values())), [band.metadata for band in bands.values()]
    centres, widths = _joined([m.wavelengths for m in each]), _joined([m.fwhm for m in each])
    metadata = replace(raster.metadata, wavelengths=centres, fwhm=widths, band_names=tuple(bands))
    listed = ", ".join(bands) if len(bands) < 16 else f"{next(iter(bands))} to {list(bands)[-1]}"
    notes.insert(0, Note(f"Read {listed} as the bands."))
    raster = replace(raster, name=name, metadata=metadata, notes=tuple(notes), resolution=size)
    raster = with_band_names(raster, options.sensor, file)
    kind = next(filter(None, map(cloud_layer, names)), None)
    if kind is None:
        return without_clouds(raster, options, None, flags) if flags else raster
    layers = [part.open() for part in parts if cloud_layer(part.name) is kind]
    return with_cloud_layer(raster, _nearest(layers, size), kind, options)


def _chosen(
    name: str, parts: Sequence[Part], sensor: Sensor | None, wanted: str | None, notes: list[Note]
) -> dict[str, list[Raster]]:
    """Open each band that is wanted, at all its resolutions."""

    def key_of(label: str) -> str:
        return (sensor and sensor.key_of(label)) or band_key(label, whole=True) or label

    found, others = defaultdict(list), []
    for part, other in zip(parts, other_layers([p.name for p in parts], sensor), strict=True):
        if not other:
            found[key_of(part.name)].append(part)
        elif not cloud_layer(part.name):
            others.append(part.name)
    if others:
        listed = ", ".join(dict.fromkeys(others))
        notes.append(Note(f"Left out what is no part of a spectrum: {listed:.200}."))
    keys = [key for key in found if not (sensor and key in sensor.atmospheric)]
    if wanted:
        keys = [key_of(label.strip()) for label in wanted.split(",")]
        if lacking := [key for key in keys if key not in found]:
            raise HsuError(f"--variable: {name} has no {lacking[0]}, only {', '.join(found):.200}.")
    elif air := [key for key in found if key not in keys]:
        notes.append(Note(f"Left out the atmospheric bands: {', '.join(air)} (--variable)."))
    if len(set(keys)) < 2:
        raise HsuError(f"{name} has fewer than 2 bands to read; unmixing needs a spectrum.")
    versions = {key: [part.open() for part in found[key]] for key in keys}
    for key, own in versions.items():
        if many := next((raster for raster in own if raster.shape[0] > 1), None):
            raise HsuError(f"{many.name} has several bands. Name the cube to use, not {name}.")
        if len(set(map(pixel_size, own))) < len(own):
            raise HsuError(
                f"{name} has band {key} twice, as in {own[0].name} and {own[1].name}. Give each "
                "scene a folder of its own."
            )
    return versions


def _grid(
    name: str, versions: list[list[Raster]], metres: float | None
) -> tuple[Georeference | None, tuple[int, int], float]:
    """Return the grid, its shape and its pixel size. The default is the finest of most bands."""
    finest = sorted((min(own, key=pixel_size) for own in versions), key=pixel_size)
    usual = finest[len(finest) // 2]
    where, shape, size = usual.metadata.georeference, usual.shape[1:], pixel_size(usual)
    if metres is None or metres == size:
        return where, shape, size
    if not (where and pixel_area(where)):
        raise HsuError(f"--resolution needs a grid in metres, which {name} does not have.")
    (a, b, c, d, e, f), zoom = where.transform, metres / size
    rows, cols = (math.ceil(round(side / zoom, 4)) for side in shape)
    transform = a * zoom, b * zoom, c, d * zoom, e * zoom, f
    return Georeference(transform, where.crs), (rows, cols), metres


def _joined(values: list[Array | None]) -> Array | None:
    known = [own for own in values if own is not None]
    return np.concatenate(known) if len(known) == len(values) else None


def _nearest(versions: list[Raster], size: float) -> Raster:
    """Return the one at this resolution, or else the next finer, or else the next coarser."""
    return min(versions, key=lambda own: (pixel_size(own) > size, abs(pixel_size(own) - size)))


def _order(key: str, band: Raster, sensor: Sensor | None) -> tuple[float, list[float]]:
    stated, table = band.metadata.wavelengths, sensor.bands if sensor else COMMON_BANDS
    centre = table.get(key, (0, 0))[0] if stated is None else stated[0]
    return centre, [float(number) for number in re.findall(r"\d+(?:\.\d+)?", key)]
