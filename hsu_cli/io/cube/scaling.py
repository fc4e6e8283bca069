"""The gain and offset that turn a cube's stored values into its units, for every kind of source.

`--scale` and `--offset` each take the place of the declared one, and leave the other. What is
declared is checked against the values: it is corrected where they prove it wrong and show what is
right, and refused where they only prove it wrong.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, number_ranges, warning
from hsu_cli.base.spectra import Bands
from hsu_cli.io.raster import HUGE_VALUE, Raster
from hsu_cli.options.inputs import InputOptions
from hsu_cli.spectra.reflectance import (
    PROVING_SHARE,
    CubeValues,
    bright_level,
    impossible_share,
    is_too_dark_for_land,
    satellite_with_bands,
    scaling_advice,
)

_MAX_REFLECTANCE = 2  # Values that stay below this are reflectance already, and not counts.
_MIN_COUNT_GAIN = 1e-6  # A gain from this size,
_MAX_COUNT_GAIN = 0.01  # up to this, is meant for counts.
_TINY_VALUE = 1e-30  # No measurement peaks this low, so the gain must be wrong.
_OTHER_UNITS_RATIO = 10  # No band of a spectrum is this many times as bright as all the others.
_MIN_CORRELATION = 0.5  # A band of a spectrum is at least this like some other band.
_DOUBTFUL_SHARE = 0.01  # More impossible pixels than this put an offset in doubt.
_USUAL_COUNT_GAIN = 1e-4  # Whoever takes the offset out of counts leaves them with this gain.


@dataclass(frozen=True)
class Scaling:
    """A stored value v stands for (v * gain + offset) / divisor. The arrays go by band."""

    gain: Array
    offset: Array
    divisor: float = 1.0

    def apply(self, stored: Array) -> Array:
        """Return the scaled values of pixels (bands, N)."""
        return np.asarray((stored * self.gain[:, None] + self.offset[:, None]) / self.divisor)

    def without_divisor(self) -> Scaling:
        """Return the same scaling as a gain and an offset alone."""
        return Scaling(self.gain / self.divisor, self.offset / self.divisor)

    @property
    def gain_and_offset(self) -> tuple[float, float] | None:
        """What --scale and --offset would be, if all the bands are scaled alike."""
        if not (_is_uniform(self.gain) and _is_uniform(self.offset)):
            return None
        return float(self.gain[0] / self.divisor), float(self.offset[0] / self.divisor)

    @property
    def description(self) -> str | None:
        """The scaling in words, if it changes anything."""
        steps = []
        if self.gain_and_offset is None:
            steps.append("a gain and offset per band")
        elif self.gain[0] != 1 or self.offset[0]:
            steps.append(f"gain {self.gain[0]:g} and offset {self.offset[0]:g}")
        if self.divisor != 1:
            steps.append(f"the reflectance scale factor {self.divisor:g}")
        return ", then ".join(steps) or None


@dataclass(frozen=True)
class StoredValues:
    """What is known of a cube's values before they are scaled.

    Attributes:
        bands: The bands that are kept.
        pixels: A sample (bands, N) of those that hold data. It may be empty.
        peak: The largest value of all.
    """

    bands: Bands
    pixels: Array
    peak: float


def resolve_scaling(
    raster: Raster, options: InputOptions, stored: StoredValues, notes: list[Note]
) -> Scaling:
    """Return the scaling of the bands that are kept."""
    name = raster.name
    count = len(stored.bands)
    scaling = _declared_scaling(raster, stored.bands)
    if stored.pixels.size and None in (options.scale, options.offset):
        scaling = _complete_bare_bands(scaling, stored, name, options, notes)
    if options.scale is not None:
        scaling = replace(scaling.without_divisor(), gain=np.full(count, options.scale))
    elif _is_scaled_already(scaling, stored, raster.dtype.kind == "f"):
        scaling = _drop_gain(scaling, stored, name, options, notes)
    if options.offset is not None:
        scaling = replace(scaling.without_divisor(), offset=np.full(count, options.offset))

    with np.errstate(over="ignore"):
        peak = np.max(np.abs(stored.peak * scaling.gain) + np.abs(scaling.offset)) / scaling.divisor
    if not _TINY_VALUE < peak < HUGE_VALUE:
        raise HsuError(f"{name} has values near {peak:g} once scaled. Check its gain.")
    if stored.pixels.size:
        scaling = _check_offset(scaling, stored, name, options, notes)
        notes += _dark_land_warnings(scaling, stored, name)
    if scaling.description:
        notes.append(Note(f"Applied {scaling.description}."))
    return scaling


def _declared_scaling(raster: Raster, bands: Bands) -> Scaling:
    metadata = raster.metadata
    kept = bands.numbers - 1
    gain = np.ones(len(kept)) if metadata.gain is None else metadata.gain[kept]
    offset = np.zeros(len(kept)) if metadata.offset is None else metadata.offset[kept]
    return Scaling(gain, offset, metadata.reflectance_scale or 1)


def _complete_bare_bands(
    scaling: Scaling, stored: StoredValues, name: str, options: InputOptions, notes: list[Note]
) -> Scaling:
    """Give the bands that hold counts, but declare no scaling, that of the other bands."""
    is_declared = (scaling.gain != 1) | (scaling.offset != 0)
    if not is_declared.any():
        _check_one_unit(stored, name)
        return scaling
    if scaling.gain[is_declared].max() > 1 / _OTHER_UNITS_RATIO:
        return scaling
    levels = np.percentile(np.abs(scaling.apply(stored.pixels)), 90, axis=1)
    limit = _OTHER_UNITS_RATIO * levels[is_declared].max()
    is_bare = ~is_declared & (levels > limit)
    if not is_bare.any():
        return scaling

    others = Scaling(scaling.gain[is_declared], scaling.offset[is_declared])
    gain, offset = others.gain_and_offset or (np.nan, np.nan)
    numbers = number_ranges(stored.bands.numbers[is_bare])
    fault = f"{name} declares a scale for some bands, but none for {_list_bands(stored, is_bare)}"
    fits = levels[is_bare].max() * gain + offset / scaling.divisor < limit
    if fits and _are_spectral(stored, is_bare, is_declared):
        if options.scale is None:
            notes.append(Note(f"{fault}, whose values are like the others'. They got the same."))
        return replace(
            scaling,
            gain=np.where(is_bare, gain, scaling.gain),
            offset=np.where(is_bare, offset, scaling.offset),
        )
    if options.scale is not None:
        return scaling
    raise HsuError(
        f"{fault}, which would outweigh them. Leave those out with --drop-bands {numbers:.200}, or "
        "give all the bands one --scale.",
        code="units",
    )


def _check_one_unit(stored: StoredValues, name: str) -> None:
    """Refuse named bands of which some are reflectance, and the others counts of unknown scale."""
    if not stored.bands.names:
        return
    is_whole = (stored.pixels % 1 == 0).all(axis=1)
    peaks = stored.pixels.max(axis=1)
    is_reflectance = ~is_whole & (peaks <= _MAX_REFLECTANCE)
    is_count = is_whole & (peaks > 1 / _MAX_COUNT_GAIN)
    if is_reflectance.any() and is_count.any():
        raise HsuError(
            f"{name} has reflectance in {_list_bands(stored, is_reflectance)}, but counts in "
            f"{_list_bands(stored, is_count)}. Export them alike, or give --drop-bands "
            f"{number_ranges(stored.bands.numbers[is_count])}.",
            code="units",
        )


def _list_bands(stored: StoredValues, flags: Array) -> str:
    """Return the names of the flagged bands, or else their numbers."""
    if stored.bands.names:
        return ", ".join(np.compress(flags, stored.bands.names))
    return f"band {number_ranges(stored.bands.numbers[flags]):.200}"


def _are_spectral(stored: StoredValues, in_doubt: Array, known: Array) -> bool:
    """Say whether some bands belong to the spectrum: by wavelength, by name, or by their image."""
    if stored.bands.wavelengths is not None or stored.bands.names:
        return True
    centred = stored.pixels - stored.pixels.mean(axis=1, keepdims=True)
    images = centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), _TINY_VALUE)
    return bool(((images[in_doubt] @ images[known].T).max(axis=1) > _MIN_CORRELATION).all())


def _is_scaled_already(scaling: Scaling, stored: StoredValues, is_float: bool) -> bool:
    """Say whether values that are declared to be counts are reflectance."""
    largest_gain = np.abs(scaling.gain).max()
    if scaling.divisor >= 1 / _MAX_COUNT_GAIN:
        return bool(stored.peak * largest_gain + np.abs(scaling.offset).max() <= _MAX_REFLECTANCE)
    is_for_counts = _MIN_COUNT_GAIN <= largest_gain <= _MAX_COUNT_GAIN
    return bool(is_float and is_for_counts and stored.peak <= _MAX_REFLECTANCE)


def _drop_gain(
    scaling: Scaling, stored: StoredValues, name: str, options: InputOptions, notes: list[Note]
) -> Scaling:
    """Return the scaling of values that lie below 2, and so have had their scale applied."""
    symptom = f"The values already lie below {_MAX_REFLECTANCE}"
    if scaling.divisor >= 1 / _MAX_COUNT_GAIN:
        text = f"{symptom}, so the scale factor {scaling.divisor:g} was ignored."
        notes.append(warning("units", text))
        return replace(scaling, divisor=1)
    text = f"{symptom}, so the gain {scaling.gain.max():g} was ignored (--scale)."
    notes.append(warning("units", text))
    unscaled = replace(scaling, gain=np.ones_like(scaling.gain))
    offset = float(scaling.offset[0])
    if options.offset is None and offset and _impossible_share(unscaled, stored) < PROVING_SHARE:
        raise HsuError(
            f"{name} declares a gain that its values have had already. They do not show whether "
            f"its offset was applied too. If it was, give --offset 0; if not, --offset {offset:g}.",
            code="offset",
        )
    return unscaled


def _check_offset(
    scaling: Scaling, stored: StoredValues, name: str, options: InputOptions, notes: list[Note]
) -> Scaling:
    """Leave out a declared offset that the values prove to be removed already."""
    share = _impossible_share(scaling, stored)
    if share < _DOUBTFUL_SHARE or scaling.gain_and_offset is None:
        return scaling
    gain, offset = scaling.gain_and_offset
    symptom = f"The offset {offset:g} takes {share:.0%} of the pixels of {name} far below zero"
    if options.offset is not None:
        if share < PROVING_SHARE:
            return scaling
        text = f"{symptom}, so it seems to have been removed already. If so, give --offset 0."
        # Other data may have a background that the user means to take below zero.
        if satellite_with_bands(stored.bands.wavelengths):
            raise HsuError(text, code="offset")
        notes.append(warning("offset", text))
        return scaling
    # If the offset leaves nothing above zero, the gain may be wrong as well.
    gain_holds = bright_level(scaling.apply(stored.pixels)) > 0 or any(
        np.isclose(gain, [_USUAL_COUNT_GAIN, 1, options.scale or 1])
    )
    if not gain_holds:
        advice = scaling_advice(_scaled_values(scaling, stored, name))
        raise HsuError(
            f"{symptom}, so the values are not the counts that it declares. If they are scaled "
            f"reflectance, {advice}.",
            code="offset",
        )
    if share < PROVING_SHARE:
        raise HsuError(
            f"{symptom}. If it was removed already, give --offset 0. If those pixels are faulty, "
            f"give --offset {offset:g}.",
            code="offset",
        )
    notes.append(Note(f"{symptom}, so it was removed already, and is left out (--offset)."))
    return replace(scaling, offset=np.zeros_like(scaling.offset))


def _dark_land_warnings(scaling: Scaling, stored: StoredValues, name: str) -> list[Note]:
    """Warn of a scale that leaves a satellite's land too dark, which only deep shade would be."""
    wavelengths = stored.bands.wavelengths
    if not (scaling.description and satellite_with_bands(wavelengths)):
        return []
    cube = _scaled_values(scaling, stored, name)
    if not is_too_dark_for_land(cube.pixels, wavelengths):
        return []
    text = f"Once scaled, {name} is too dark for land. Unless it is all in shade,"
    return [warning("units", f"{text} {scaling_advice(cube)}.")]


def _scaled_values(scaling: Scaling, stored: StoredValues, name: str) -> CubeValues:
    pixels = scaling.apply(stored.pixels)
    return CubeValues(name, pixels, stored.bands.wavelengths, scaling.gain_and_offset)


def _impossible_share(scaling: Scaling, stored: StoredValues) -> float:
    """Return the share of the pixels that an offset, common to all bands, takes far below zero."""
    if not (scaling.offset.any() and _is_uniform(scaling.offset)):
        return 0.0
    offset = float(scaling.offset[0] / scaling.divisor)
    return impossible_share(scaling.apply(stored.pixels), stored.bands.wavelengths, offset)


def _is_uniform(values: Array) -> bool:
    """Say whether values are the same, but for being stored in single or double precision."""
    return bool(np.allclose(values, values[0], rtol=1e-6, atol=0))
