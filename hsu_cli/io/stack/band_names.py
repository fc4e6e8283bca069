"""What the names of a cube's bands say of their wavelengths."""

from __future__ import annotations

import re
from itertools import compress

import numpy as np

from hsu_cli.base.band_names import COMMON_BANDS, band_key, normalise_words
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, warning
from hsu_cli.io.raster import Raster
from hsu_cli.io.stack.clouds import find_quality_scheme
from hsu_cli.spectra.sensors import Sensor, flag_other_layers, infer_sensor, sensor_by_name


def with_band_names(raster: Raster, sensor_name: str | None) -> Raster:
    """Flag the layers that are not spectral, and set the wavelengths that the band names imply.

    The sensor is the one that the user names, or else any that the band names or the hint show.
    """
    count = raster.shape[0]
    names = raster.metadata.band_names or ()
    if not (sensor_name or names):
        return raster
    side_names = [layer.name for layer in raster.side_layers]
    hint = raster.metadata.sensor_hint or ""
    sensor = (
        sensor_by_name(sensor_name) if sensor_name else infer_sensor([*names, *side_names], hint)
    )
    unnamed = all(_is_default_name(name, number) for number, name in enumerate(names, 1))
    if sensor_name and sensor and unnamed:
        names = _usual_names(sensor, count, raster.name)
        raster = raster.with_notes(Note(f"Took the bands to be {', '.join(names)}, in this order."))

    left_out = np.array(flag_other_layers(names, sensor))
    if np.sum(~left_out) < 2:  # In a cube of nothing but thermal bands, those are the spectrum.
        left_out[:] = False
    other_names = dict.fromkeys([*compress(names, left_out), *side_names])
    if unused := [name for name in other_names if not find_quality_scheme(name)]:
        text = f"Left out what is no part of a spectrum: {', '.join(unused):.200}."
        raster = raster.with_notes(Note(text))
    raster = raster.with_metadata(band_names=names, other_layers=left_out)

    spectral_names = [name for name, flag in zip(names, left_out, strict=True) if not flag]
    keys = [sensor.band_key_for(name) if sensor else band_key(name) for name in spectral_names]
    known_bands = sensor.bands if sensor else COMMON_BANDS
    all_known = len(set(keys) & known_bands.keys()) == len(keys)
    if sensor_name and not all_known:
        raise HsuError(
            f"{sensor_name} has the bands {', '.join(known_bands)}, but {raster.name} has "
            f"{', '.join(spectral_names):.200}. Give --wavelengths instead of --sensor."
        )
    has_wavelengths = raster.metadata.wavelengths is not None
    if not all_known or (has_wavelengths and not sensor_name):
        return raster
    if has_wavelengths:
        text = f"--sensor replaces the wavelengths that {raster.name} has."
        raster = raster.with_notes(warning("wavelengths", text))
    centres, widths = np.full((2, count), np.nan)
    centres[~left_out], widths[~left_out] = np.transpose([known_bands[key or ""] for key in keys])
    source = (
        f"those of {sensor_name or sensor.name}" if sensor else "the usual ones for their names"
    )
    note = Note(f"Took the bands' wavelengths to be {source} (--sensor, --wavelengths).")
    return raster.with_metadata(wavelengths=centres, fwhm=widths).with_notes(note)


def _is_default_name(name: str, number: int) -> bool:
    """Say whether a name is one that programs give to any band at this position, like Band 3."""
    return bool(re.fullmatch(rf"(band|b|layer|channel)? ?{number}", normalise_words(name)))


def _usual_names(sensor: Sensor, count: int, cube_name: str) -> tuple[str, ...]:
    """Return the bands that a stack of so many from this sensor usually holds."""
    stacks = [tuple(f"B{band}" for band in bands.split()) for bands in sensor.usual_band_sets]
    stacks.append(tuple(sensor.bands))
    for names in stacks:
        if len(names) == count:
            return names
    usual_counts = ", ".join(map(str, sorted({len(names) for names in stacks})))
    raise HsuError(
        f"{cube_name} has {count} bands without names, but a stack of {sensor.name} usually has "
        f"{usual_counts}. Give --wavelengths instead of --sensor."
    )
