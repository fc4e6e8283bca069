"""Whether a cube's values can be reflectance, and which --scale and --offset would make them so."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.spectra.sensors import LANDSAT_OLI, LANDSAT_TM, SENSORS, SENTINEL_2, Sensor

BRIGHTEST_REFLECTANCE = 1.5  # Glint and snow pass 1, but not by more than this.
DARKEST_WATER = 0.004  # Even water reflects more than this in its brightest bands.
_DARKEST_LAND = 0.06  # Sunlit land is brighter than this, and a tenth of any land is darker.
_LAND_INFRARED_RATIO = 1.2  # Land is this much brighter in the infrared than in the visible.
_MIN_LAND_SHARE = 0.25  # Fewer such pixels may be just the shore of a lake, which is dark.
_VISIBLE_END_NM = 700
_INFRARED_START_NM = 750
_PROBE_PIXELS = 2000  # Enough for a percentile.

_CENTRE_TOLERANCE = 1 / 6  # Of a band's width. Catalogues differ on its centre by this much,
_CENTRE_TOLERANCE_NM = 5  # or by this much, where they round it.
_FEWEST_SENSOR_BANDS = 3  # Fewer bands may lie at a sensor's centres by chance.
_USUAL_SCALES = (1e-4, 1e-3, 1e-2, 1.0, 1e2, 1e3, 1e4)  # The last undo a scale applied twice.

# A shift keeps slightly negative reflectance in unsigned counts. It lies within these limits.
_SMALLEST_SHIFT = 0.05
_LARGEST_SHIFT = 0.25
_COUNTS_PER_REFLECTANCE = 1e4  # The unit of a shift that is declared in counts.
_DEEPEST_DIP = 0.04  # An overcorrected atmosphere takes dark ground no further below zero,
_DEEPEST_DIP_SHARE = 0.4  # or than this share of the shift, which is chosen to leave room for it.
_HAZY_END_NM = 600  # Below this, the atmosphere is bright enough to be overcorrected by more.
_NOISY_BAND_SHARE = 0.1  # So many of a pixel's bands may be far below zero through noise.
_FEWEST_IMPOSSIBLE_PIXELS = 3  # Fewer are strays, however small the scene.
PROVING_SHARE = 0.05  # So many impossible pixels are not a scene's edge or its deepest shadow.
_NEARLY_BLACK = 0.05  # Plants reflect less red light than this, and water less infrared.
_SHIFT_TOLERANCE = 0.1  # The darkest shifted counts lie at most this share below the shift.


@dataclass(frozen=True)
class _ShiftedCounts:
    """A satellite's way to store reflectance, which is count * scale + offset."""

    products: str
    sensors: tuple[Sensor, ...]
    scale: float
    offset: float


_SHIFTED_COUNTS = (
    _ShiftedCounts("Sentinel-2 since 2022", (SENTINEL_2,), 1e-4, -0.1),
    _ShiftedCounts("Landsat Level 2", (LANDSAT_OLI, LANDSAT_TM), 2.75e-5, -0.2),
)


@dataclass(frozen=True)
class CubeValues:
    """Some of a cube's pixels, and how they were scaled.

    Attributes:
        pixels: (bands, N), after scaling. Masked ones are zero.
        gain_and_offset: What was applied to the stored values, if it is the same in every band.
        offset_is_stated: Whether the user or a product's metadata gave the offset, even as 0.
        scale_is_given: Whether the user gave the scale, so that the file may have lost its offset.
    """

    name: str
    pixels: Array
    wavelengths: Array | None = None
    gain_and_offset: tuple[float, float] | None = (1.0, 0.0)
    offset_is_stated: bool = False
    scale_is_given: bool = False

    @cached_property
    def probe(self) -> Array:
        """A few of the pixels that are not masked, or all of them if none holds a value."""
        used = np.flatnonzero(self.pixels.any(axis=0))
        chosen = used[:: len(used) // _PROBE_PIXELS + 1] if used.size else slice(None)
        return self.pixels[:, chosen].astype(float)


def satellite_with_bands(wavelengths: Array | None) -> Sensor | None:
    """Return the satellite's sensor that has a band at each of these centres, if there is one."""
    if wavelengths is None or len(wavelengths) < _FEWEST_SENSOR_BANDS:
        return None
    for sensor in SENSORS:
        centres, widths = np.transpose(list(sensor.bands.values()))
        tolerances = np.maximum(_CENTRE_TOLERANCE * widths, _CENTRE_TOLERANCE_NM)
        matches = np.abs(wavelengths[:, None] - centres) <= tolerances
        if len(wavelengths) <= len(centres) and matches.any(axis=1).all():
            return sensor
    return None


def bright_level(pixels: Array) -> float:
    """Return the value of the brighter pixels (bands, N) in their brighter bands."""
    return float(np.percentile(np.percentile(pixels, 90, axis=1), 90))


def is_too_dark_for_land(pixels: Array, wavelengths: Array | None) -> bool:
    """Say whether many pixels have the shape of land's spectra, but are darker than any land.

    Water is as dark, and is told apart by being darker in the infrared than in the visible.
    """
    if wavelengths is None:
        return False
    visible = pixels[wavelengths < _VISIBLE_END_NM]
    infrared = pixels[wavelengths > _INFRARED_START_NM]
    if not (visible.size and infrared.size):
        return False
    is_land = infrared.mean(axis=0) > _LAND_INFRARED_RATIO * np.abs(visible.mean(axis=0))
    if is_land.mean() < _MIN_LAND_SHARE:
        return False
    return bright_level(pixels[:, is_land]) < _DARKEST_LAND


def impossible_share(pixels: Array, wavelengths: Array | None, offset: float) -> float:
    """Return the share of the pixels that a shift, `offset`, took further below zero than can be.

    Only a round offset of a shift's size counts. Any other was derived from the values, to pack
    them, and those may rightly be negative.
    """
    unit = _COUNTS_PER_REFLECTANCE if offset < -1 else 1.0
    shift = round(-offset / unit, 6)
    if not (_SMALLEST_SHIFT <= shift <= _LARGEST_SHIFT and shift == round(shift, 2)):
        return 0.0
    floor = -unit * max(_DEEPEST_DIP, _DEEPEST_DIP_SHARE * shift)
    # What was stored as zero or less is fill that nobody declared.
    too_low = (pixels < floor) & (pixels > offset) & ~np.isclose(pixels, offset)
    impossible = too_low.sum(axis=0) >= max(2, _NOISY_BAND_SHARE * len(pixels))
    if wavelengths is not None:
        impossible &= too_low[wavelengths > _HAZY_END_NM].any(axis=0)
    return float(impossible.mean()) if impossible.sum() >= _FEWEST_IMPOSSIBLE_PIXELS else 0.0


def check_reflectance(cube: CubeValues) -> None:
    """Refuse values that are too large or too small to be the reflectance of a landscape."""
    pixels = cube.probe
    need = "Land cover needs reflectance from 0 to 1"
    _, offset = cube.gain_and_offset or (1.0, 0.0)
    if impossible_share(pixels, cube.wavelengths, offset) >= PROVING_SHARE:
        raise HsuError(
            f"{need}, but the offset {offset:g} takes much of {cube.name} far below zero. Give "
            "--offset 0.",
            code="offset",
        )
    level = bright_level(pixels)
    fault = f"{need}, but {cube.name} has values near {level:.3g}"
    remedy = f"If they are scaled reflectance, {scaling_advice(cube)}."
    if level >= BRIGHTEST_REFLECTANCE:
        raise HsuError(
            f"{fault}. {remedy} Raw counts need --white, and radiance needs an atmospheric "
            "correction.",
            code="units",
        )
    if _is_too_dark(pixels, cube.wavelengths):
        raise HsuError(f"{fault}, too dark for the ground that it shows. {remedy}", code="units")
    if (counts := _unremoved_shift(cube)) and (cube.scale_is_given or _has_floor(cube, counts)):
        refuse_lost_offset(cube, f"Hardly a value lies below {-counts.offset:g}")


def _has_floor(cube: CubeValues, counts: _ShiftedCounts) -> bool:
    """Say whether plants or water, which are nearly black in red or infrared, lie at the shift.

    A desert has no low values either, but is far brighter than the shift in those bands.
    """
    assert cube.wavelengths is not None
    darkest = np.percentile(cube.probe[cube.wavelengths > _HAZY_END_NM], 1, axis=1)
    return bool((darkest + counts.offset < _NEARLY_BLACK).any())


def refuse_lost_offset(cube: CubeValues, symptom: str) -> None:
    """Refuse a cube with this `symptom` of an offset, if its satellite's counts have just that."""
    if not cube.offset_is_stated and _unremoved_shift(cube):
        raise HsuError(
            f"{symptom}, so {cube.name} seems to hold an offset still, which makes the fractions "
            f"wrong. To remove it, {scaling_advice(cube)}.",
            code="offset",
        )


def scaling_advice(cube: CubeValues) -> str:
    """Return a clause that names the flags and values which would make a cube reflectance."""
    general = "give the --scale and --offset that its maker states"
    if cube.gain_and_offset is None:
        return general
    gain, offset = cube.gain_and_offset
    if counts := _unremoved_shift(cube):
        return (
            f"give --scale {_plain(counts.scale)} --offset {counts.offset:g}, as for "
            f"{counts.products} (or --offset 0 if the values have none)"
        )
    stored = (cube.probe - offset) / gain
    flags = [
        f"--scale {_plain(scale)}{' --offset 0' if offset else ''}"
        for scale in _USUAL_SCALES
        if not np.isclose([scale, 0], [gain, offset]).all()
        and bright_level(stored * scale) <= 1
        and not _is_too_dark(stored * scale, cube.wavelengths)
    ]
    # Of two that fit, the brighter is the likelier: few scenes are all water.
    return f"give {' or '.join(reversed(flags))}" if flags else general


def offset_advice(cube: CubeValues, excess: float) -> str:
    """Return a clause that names the flags which would take `excess` off a cube's values."""
    if _unremoved_shift(cube):
        return scaling_advice(cube)
    if cube.gain_and_offset is None:
        return "correct the offsets that the file declares, or give --offset"
    return f"give --offset {_plain(cube.gain_and_offset[1] - excess)}"


def _unremoved_shift(cube: CubeValues) -> _ShiftedCounts | None:
    """Return how the cube's satellite shifts its counts, if the values may still be so shifted."""
    if cube.gain_and_offset is None or cube.gain_and_offset[1]:
        return None
    sensor = satellite_with_bands(cube.wavelengths)
    stored = cube.probe / cube.gain_and_offset[0]
    for counts in _SHIFTED_COUNTS:
        if sensor in counts.sensors:
            scale = 1.0 if bright_level(stored) < BRIGHTEST_REFLECTANCE else counts.scale
            reflectance = stored * scale + counts.offset
            darkest = np.percentile(reflectance, 1, axis=1).min()
            if darkest > _SHIFT_TOLERANCE * counts.offset and bright_level(reflectance) <= 1:
                return replace(counts, scale=scale)
    return None


def _is_too_dark(pixels: Array, wavelengths: Array | None) -> bool:
    """Say whether values are too small for the reflectance of water, or of the land they show."""
    return bright_level(pixels) <= DARKEST_WATER or is_too_dark_for_land(pixels, wavelengths)


def _plain(number: float) -> str:
    """Return a number to three digits and with no exponent, as people type it."""
    return np.format_float_positional(number, 3, fractional=False, trim="-")
