"""Which band is which: what a cube's band names and its sensor say of each layer."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import compress
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.band_names import (
    COMMON_BANDS,
    band_key,
    is_non_spectral_layer,
    is_plain_numbering,
    listed_bands,
    normalise_words,
)
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, warning
from hsu_cli.io.raster import Raster
from hsu_cli.io.stack.band_order import usual_band_names
from hsu_cli.io.stack.clouds import find_quality_scheme
from hsu_cli.options.inputs import InputOptions
from hsu_cli.spectra.sensors import Sensor, flag_other_layers, infer_sensor, sensor_by_name
from hsu_cli.spectra.wavelengths import centres_in_names, to_nanometres

_MAKERS_NUMBER = re.compile(r"(?<![A-Za-z])B\d")  # Programs count bands as b1 or Band 1 instead.


def with_band_names(raster: Raster, options: InputOptions) -> Raster:
    """Identify the bands, give them wavelengths, and flag the layers that are not to be unmixed."""
    selection = listed_bands(options.variable)
    if not (options.sensor or raster.metadata.band_names or selection):
        return raster
    numbers = range(1, raster.shape[0] + 1)
    names = raster.metadata.band_names or tuple(f"Band {number}" for number in numbers)
    side_names = [layer.name for layer in raster.side_layers]
    hint = raster.metadata.sensor_hint or _hint_in_names(raster.name, names)
    sensor = identify_sensor([*names, *side_names], hint, options)
    if options.sensor and sensor and _lacks_names(names, sensor, hint):
        raster, names = _with_usual_names(raster, names, sensor)

    is_other = _flag_other_layers(raster, names, sensor)
    other_names = dict.fromkeys([*compress(names, is_other), *side_names])
    if unused := [name for name in other_names if not find_quality_scheme(name)]:
        text = f"Left out what is no part of a spectrum: {', '.join(unused):.200}."
        raster = raster.with_notes(Note(text))
    raster = raster.with_metadata(band_names=names, other_layers=is_other)
    if options.wavelengths is None:
        raster = _with_implied_wavelengths(raster, names, ~is_other, sensor, options.sensor)

    keys = [standard_name(name, sensor) for name in names]
    chosen = choose_bands(raster.name, list(compress(keys, ~is_other)), sensor, selection)
    raster = raster.with_metadata(unchosen_bands=~(is_other | np.isin(keys, chosen)))
    if options.sensor:  # Spectra may then call a band B4 that the cube calls red.
        raster = raster.with_metadata(band_names=tuple(np.where(is_other, names, keys).tolist()))
    return raster


def identify_sensor(names: Sequence[str], hint: str, options: InputOptions) -> Sensor | None:
    """Return the sensor that the user names, or else any that the hint or the names show."""
    return sensor_by_name(options.sensor) if options.sensor else infer_sensor(names, hint)


def standard_name(name: str, sensor: Sensor | None) -> str:
    """Return the key of the band that a name means, or else the name itself."""
    sensor_key = sensor.band_key_for(name) if sensor else None
    return sensor_key or band_key(name, whole=True) or name


def choose_bands(
    source: str, keys: Sequence[str], sensor: Sensor | None, selection: Sequence[str]
) -> list[str]:
    """Return the keys of the bands that --variable lists, or else of all that see the ground."""
    if selection:
        chosen = [standard_name(name, sensor) for name in selection]
        if absent := [key for key in chosen if key not in keys]:
            raise HsuError(
                f"--variable: {source} has no {absent[0]}, only {', '.join(keys):.200}.",
                code="band-names",
            )
        return chosen
    atmospheric = [key for key in keys if sensor and key in sensor.atmospheric]
    if not atmospheric or len(keys) - len(atmospheric) < 2:
        return list(keys)
    return [key for key in keys if key not in atmospheric]


def _hint_in_names(cube_name: str, names: Sequence[str]) -> str:
    """Return the names of a stack's file and first band, unless its bands are only counted."""
    keys = [key for name in names if (key := band_key(name)) and not is_non_spectral_layer(name)]
    if is_plain_numbering(keys) and not any(map(_MAKERS_NUMBER.search, names)):
        return ""
    return f"{Path(cube_name).name} {names[0]}"


def _is_default_name(name: str, number: int) -> bool:
    """Say whether a name is one that programs give to any band at this position, like Band 3."""
    pattern = rf"((band|b|layer|lyr|channel)? ?{number})?"
    return bool(re.fullmatch(pattern, normalise_words(name)))


def _lacks_names(names: Sequence[str], sensor: Sensor, hint: str) -> bool:
    """Say whether the names of the spectral bands only count them.

    B1, B2, B3 and so on are the sensor's own if a file's name shows that sensor, or unless
    its usual stacks of that size hold other bands.
    """
    bands = {n: name for n, name in enumerate(names, 1) if not is_non_spectral_layer(name)}
    if not all(_is_default_name(name, number) for number, name in bands.items()):
        return False
    if not all(map(_MAKERS_NUMBER.match, bands.values())):
        return True
    stacks = [stack for stack in sensor.usual_stacks if len(stack) == len(bands)]
    is_usual_stack = tuple(bands.values()) in stacks
    return bool(stacks) and not is_usual_stack and infer_sensor([], hint) is not sensor


def _with_usual_names(
    raster: Raster, names: Sequence[str], sensor: Sensor
) -> tuple[Raster, tuple[str, ...]]:
    """Name the unnamed bands as the sensor's, and return the raster with a notice of that."""
    is_unnamed = np.array([not is_non_spectral_layer(name) for name in names])
    usual_names = usual_band_names(raster, is_unnamed, sensor)
    all_names = np.array(names, object)
    all_names[is_unnamed] = usual_names
    note = Note(f"Took the bands to be {', '.join(usual_names)}, in this order.")
    return raster.with_notes(note), tuple(all_names)


def _flag_other_layers(raster: Raster, names: Sequence[str], sensor: Sensor | None) -> Array:
    """Flag the layers that are named as no part of a spectrum, and any strays among named bands.

    A stray has no name or, if the sensor is known, one that is no band's.
    """
    is_other = np.array(flag_other_layers(names, sensor))
    if np.sum(~is_other) < 2:  # In a cube of nothing but thermal bands, those are the spectrum.
        return np.zeros(len(names), bool)
    if raster.metadata.wavelengths is not None:
        return is_other
    is_unnamed = np.array([name in ("", f"Band {n}") for n, name in enumerate(names, 1)])
    named = list(compress(names, ~(is_unnamed | is_other)))
    if any(name.startswith("Band ") for name in named):  # Such are the names of this cube's bands.
        is_unnamed = np.array([not name for name in names])
    is_stray = is_unnamed
    known_count = len(named)
    if centres_in_names(named)[0] is None:
        known_count = sum(bool(band_key(name)) for name in named)
        if sensor:
            is_stray = is_stray | [not (band_key(name) or name in sensor.bands) for name in names]
    return is_other | is_stray if known_count > np.sum(is_stray & ~is_other) else is_other


def _with_implied_wavelengths(
    raster: Raster,
    names: Sequence[str],
    is_spectral: Array,
    sensor: Sensor | None,
    sensor_flag: str | None,
) -> Raster:
    """Give the bands the centres and widths that their names imply, if the file has none."""
    spectral_names = list(compress(names, is_spectral))
    keys = [sensor.band_key_for(name) if sensor else band_key(name) for name in spectral_names]
    known_bands = sensor.bands if sensor else COMMON_BANDS
    all_known = len(set(keys) & known_bands.keys()) == len(keys)
    if sensor_flag and not all_known:
        repeated = [key for key in keys if key and keys.count(key) > 1]
        cause = f"has the band {repeated[0]} twice" if repeated else "has others"
        raise HsuError(
            f"{sensor_flag} has the bands {', '.join(known_bands)}, but {raster.name} {cause}: "
            f"{', '.join(spectral_names):.200}. Give --wavelengths instead of --sensor.",
            code="band-names",
        )
    if raster.metadata.wavelengths is not None:
        if not sensor_flag:
            return raster
        text = f"--sensor replaces the wavelengths that {raster.name} has."
        raster = raster.with_notes(warning("wavelengths", text))
        raster = raster.with_metadata(unit=None, coordinates=None, unit_assumed=False)
    centres, widths = np.full((2, len(names)), np.nan)
    if not all_known:
        # The reader found no centres in the names if some other layer was among them.
        named_centres, unit = centres_in_names(spectral_names)
        axis = to_nanometres(named_centres, None, unit, [])
        if is_spectral.all() or axis["wavelengths"] is None:
            return raster
        centres[is_spectral] = axis["wavelengths"]
        return raster.with_metadata(wavelengths=centres, unit=axis["unit"])
    responses = np.transpose([known_bands[key or ""] for key in keys])
    centres[is_spectral], widths[is_spectral] = responses
    source = (
        f"those of {sensor_flag or sensor.name}" if sensor else "the usual ones for their names"
    )
    note = Note(f"Took the bands' wavelengths to be {source} (--sensor, --wavelengths).")
    return raster.with_metadata(wavelengths=centres, fwhm=widths).with_notes(note)
