"""Which of a sensor's bands an unnamed stack holds, and in what order.

People stack one sensor's bands in several orders. The right one makes the pixels look most like
land and water: it has the least mean Mahalanobis length under the second moments of the land-cover
library's shapes. Each spectrum's mean is removed first, so that no scale or offset matters.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.raster import Raster, missing_values
from hsu_cli.io.spectra.cover_library import cover_library
from hsu_cli.spectra.sensors import Sensor

_PROOF_RATIO = 1.25  # How many times further from the library every other order must lie.
_BAND_ERROR = 0.01  # Of a spectrum's length: what noise, calibration and resampling add to a band.
_WINDOWS_PER_SIDE = 5  # Enough to find data in the corner of a tile that is mostly empty.
_WINDOW_SIDE = 64


def usual_band_names(raster: Raster, is_spectral: Array, sensor: Sensor) -> tuple[str, ...]:
    """Return the names of the flagged bands, and refuse if their count and values leave it open."""
    count = int(is_spectral.sum())
    orders = [names for names in sensor.usual_stacks if len(names) == count]
    remedy = "Name its bands, or give their centres with --wavelengths instead of --sensor."
    if not orders:
        counts = ", ".join(map(str, sorted({len(names) for names in sensor.usual_stacks})))
        raise HsuError(
            f"{raster.name} has {count} bands without names, but a stack of {sensor.name} usually "
            f"has {counts}. {remedy}",
            code="band-names",
        )
    if len(orders) == 1:
        return orders[0]
    pixels = _sample_pixels(raster, is_spectral)
    library = cover_library("class")
    distances = [_distance_from_library(pixels, names, sensor, library) for names in orders]
    best, second = sorted(range(len(orders)), key=distances.__getitem__)[:2]
    if not distances[second] > _PROOF_RATIO * distances[best]:
        raise HsuError(
            f"{raster.name} has no names for its bands, and its values do not show whether their "
            f"order is {', '.join(orders[best])} or {', '.join(orders[second])}. {remedy}",
            code="band-order",
        )
    return orders[best]


def _distance_from_library(
    pixels: Array, names: tuple[str, ...], sensor: Sensor, library: Spectra
) -> float:
    """Return the pixels' mean Mahalanobis length in the bands that see the ground; 0 if none."""
    if not pixels.size:
        return 0.0
    ground = [index for index, key in enumerate(names) if key not in sensor.atmospheric]
    centres = np.array([sensor.bands[names[index]][0] for index in ground])
    shapes = library.values[np.abs(library.bands.wavelengths - centres[:, None]).argmin(axis=1)]
    shapes = (shapes - shapes.mean(axis=0)) / np.linalg.norm(shapes, axis=0)
    moments = shapes @ shapes.T / shapes.shape[1] + _BAND_ERROR**2 * np.eye(len(ground))
    centred = pixels[ground] - pixels[ground].mean(axis=0)
    return float(np.sqrt(np.sum(centred * np.linalg.solve(moments, centred), axis=0)).mean())


def _sample_pixels(raster: Raster, is_spectral: Array) -> Array:
    """Return the flagged bands (bands, pixels) of the pixels with data in a grid of windows."""
    parts = []
    for window in product(*map(_spread_spans, raster.shape[1:])):
        stored = raster.read(*window)[is_spectral]
        stored = stored.reshape(len(stored), -1)
        missing = missing_values(stored, raster.metadata.nodata or ())
        parts.append(stored if missing is None else stored[:, ~missing.any(axis=0)])
    return np.hstack(parts, dtype=float)


def _spread_spans(size: int) -> list[slice]:
    """Return spans that lie evenly along a side of the image, or one that covers a short side."""
    if size <= _WINDOWS_PER_SIDE * _WINDOW_SIDE:
        return [slice(0, size)]
    starts = np.linspace(0, size - _WINDOW_SIDE, _WINDOWS_PER_SIDE, dtype=int).tolist()
    return [slice(start, start + _WINDOW_SIDE) for start in starts]
