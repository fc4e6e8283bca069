"""What the names of a cube's bands say of their wavelengths."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from hsu_cli.base.band_names import COMMON_BANDS, band_key, words_of
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, warning
from hsu_cli.io.raster import Raster
from hsu_cli.spectra.sensors import Sensor, evident_sensor, other_layers, sensor_called


def with_band_names(raster: Raster, given: str | None, file: str = "") -> Raster:
    """Flag a cube's other layers, and give it the wavelengths that its bands' names imply."""
    metadata, count, notes = raster.metadata, raster.shape[0], list[Note]()
    names = metadata.band_names or ()
    if metadata.other_layers is not None or not (given or names):
        return raster
    sensor = sensor_called(given) if given else evident_sensor(names, file)
    if given and sensor and not any(_is_own_name(name, n + 1) for n, name in enumerate(names)):
        names = _usual_names(sensor, count, raster.name)
        notes.append(Note(f"Took the bands to be {', '.join(names)}, in this order."))
    other = np.array(other_layers(names, sensor))
    other &= np.sum(~other) >= 2  # A cube of nothing but heat has that for its spectrum.
    if other.any():
        listed = ", ".join(np.compress(other, names))
        notes.append(Note(f"Left out what is no part of a spectrum: {listed}."))
    metadata = replace(metadata, band_names=names, other_layers=other)
    spectral = [name for name, flag in zip(names, other, strict=True) if not flag]
    keys = [sensor.key_of(name) if sensor else band_key(name) for name in spectral]
    table = sensor.bands if sensor else COMMON_BANDS
    known = len(set(keys) & table.keys()) == len(keys)
    if given and not known:
        raise HsuError(
            f"{given} has the bands {', '.join(table)}, but {raster.name} has "
            f"{', '.join(spectral):.200}. Give --wavelengths instead of --sensor."
        )
    if known and (given or metadata.wavelengths is None):
        sizes = np.full((2, count), np.nan)
        sizes[:, ~other] = np.transpose([table[key or ""] for key in keys])
        if metadata.wavelengths is not None:
            notes.append(warning("wavelengths", f"--sensor replaces those that {raster.name} has."))
        metadata = replace(metadata, wavelengths=sizes[0], fwhm=sizes[1])
        whose = f"those of {given or sensor.name}" if sensor else "the usual ones for their names"
        notes.append(Note(f"Took the bands' wavelengths to be {whose} (--sensor, --wavelengths)."))
    return replace(raster, metadata=metadata).noting(*notes)


def _is_own_name(name: str, number: int) -> bool:
    """Say whether a band's name is more than the one that a program gives to that position."""
    return not re.fullmatch(rf"(band|b|layer|channel)? ?{number}", words_of(name))


def _usual_names(sensor: Sensor, count: int, name: str) -> tuple[str, ...]:
    sets = [tuple(f"B{band}" for band in own.split()) for own in sensor.usual]
    sets.append(tuple(sensor.bands))
    if found := next((own for own in sets if len(own) == count), None):
        return found
    sizes = ", ".join(map(str, sorted({len(own) for own in sets})))
    raise HsuError(
        f"{name} has {count} bands without names, but a stack of {sensor.name} usually has "
        f"{sizes}. Give --wavelengths instead of --sensor."
    )
