"""Whether a cube and some spectra are in the same units, and bringing them there if not."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, number_ranges, warning
from hsu_cli.base.spectra import Spectra, abridge_names
from hsu_cli.numerics.fcls import nonnegative_amounts
from hsu_cli.spectra.mixed_units import bears_out_factor
from hsu_cli.spectra.reflectance import (
    BRIGHTEST_REFLECTANCE,
    DARKEST_WATER,
    CubeValues,
    bright_level,
    is_too_dark_for_land,
    offset_advice,
    refuse_lost_offset,
    scaling_advice,
)

# How many times as bright, or as dark, as the spectra the pixels may be in the same units. The more
# is known of the two, the closer they must agree.
_ANY_MATERIAL_RATIO = 8  # By their lengths alone, before a fit: materials differ this much.
FITTED_RATIO = 5.0  # Against the best mixture: light and grain size account for this much.
OTHER_SCENE_RATIO = 3.0  # Against another scene's endmembers: the sun and the season do.
_GUESSED_SCALE_RATIO = 2.0  # After a guessed factor, which a wider gap puts in doubt.
ALIKE_RATIO = 1.5  # As evidence for one factor against another, or against none.
_BYTE_SCALE_RATIO = 1.35  # For a factor of 255, which lies so near to percent.

_USUAL_SCALES = (1e2, 1e3, 1e4, 1e-2, 1e-3, 1e-4)  # Either side may be stored as integers.
_LEAST_OFFSET = 0.15  # Of the typical value. A smaller offset changes the fractions little.


def is_within(ratio: float, limit: float) -> bool:
    """Say whether a ratio of brightness is under a limit, whichever side is the brighter."""
    return 1 / limit < ratio < limit


def brightness_warning(ratio: float, spectra_name: str, scale: float | None = None) -> Note:
    """Warn of pixels that are `ratio` times as bright as some spectra, and suggest any `scale`."""
    flag = "--spectra-scale" if scale is None else f"--spectra-scale {scale:.3g}"
    text = f"The pixels are {ratio:.2g} times as bright as {spectra_name}."
    return warning("units", f"{text} If their units differ, give {flag}.")


def known_in_cube_units(
    spectra: Spectra, cube: CubeValues, scale: float | None, notes: list[Note]
) -> tuple[Spectra, float]:
    """Return known spectra in the cube's units, and what they were all divided by.

    Their file may mix two units.
    """
    pixels = cube.pixels
    values = spectra.values
    if pixels.max() <= 0:
        return replace(spectra, values=values / (scale or 1.0)), scale or 1.0
    too_bright, factor = _find_mixed_units(values / (scale or 1), pixels)
    if factor > 1 and bears_out_factor(values / (scale or 1), too_bright, factor, pixels):
        values = values / np.where(too_bright, factor, 1)
        text = (
            f"{spectra.source} seems to mix units, such as percent and fractions, so the spectra "
            f"of {_flagged_names(spectra, too_bright)} were divided by {factor:g}. Check the file."
        )
        notes.append(warning("units", text))
    divisor = units_divisor(values, spectra.source, cube, scale, notes)
    spectra = replace(spectra, values=values / divisor)
    notes += _wild_value_warnings(spectra, pixels)
    return spectra, divisor


def units_divisor(
    spectra: Array,
    source: str,
    cube: CubeValues,
    scale: float | None,
    notes: list[Note],
    *,
    is_start: bool = False,
) -> float:
    """Return what spectra must be divided by, to be in the units of the pixels.

    That is the user's `scale`, or else a usual factor that the values bear out. A start for the
    solver need only be near, so any factor will do for it.
    """
    pixels = cube.pixels
    divisor = scale or 1.0
    nonzero = spectra[:, spectra.any(axis=0)]
    if not (nonzero.size and pixels.max() > 0):
        return divisor
    if not (scale or is_start):
        _refuse_dark_land(nonzero, source, cube)
    if ratio := _units_ratio(nonzero / divisor, pixels):
        comparison = f"The cube's values are about {ratio:.3g} times those of {source}"
        if scale:
            advice = _units_advice(nonzero, cube)
            notes.append(
                warning("units", f"{comparison} after --spectra-scale {scale:g}. {advice}")
            )
            return scale
        if is_start:
            notes.append(Note(f"{comparison}; the start was rescaled."))
            return 1 / ratio
        if not (divisor := _evident_scale(nonzero, pixels) or 0):
            advice = _units_advice(nonzero, cube)
            raise HsuError(f"{comparison}, so their units differ. {advice}", code="units")
        text = f"{comparison}, so the spectra were divided by {divisor:g} (--spectra-scale)."
        gain = _relative_brightness(nonzero / divisor, pixels)
        if is_within(gain, _GUESSED_SCALE_RATIO):
            notes.append(Note(text))
        else:
            doubt = (
                f"The pixels are then {gain:.2g} times as bright, so check that factor; "
                f"--spectra-scale {divisor / max(gain, 1e-30):.3g} would match them."
            )
            notes.append(warning("units", f"{text} {doubt}"))
    if not is_start and (offset := _evident_offset(nonzero / divisor, pixels, divisor != 1)):
        symptom = f"The cube's darkest values lie {offset:.3g} above those of {source}"
        refuse_lost_offset(cube, symptom)
        text = (
            f"{symptom}, so it seems to have an offset, which makes the fractions wrong. If it "
            f"does, {offset_advice(cube, offset)}."
        )
        notes.append(warning("offset", text))
    return divisor


def _units_advice(spectra: Array, cube: CubeValues) -> str:
    """Return sentences on the flags that would bring spectra, as given, and a cube together."""
    advice = "Give --spectra-scale."
    if gain := _relative_brightness(spectra, cube.pixels):
        advice = f"About --spectra-scale {1 / gain:.2g} would match them."
    if bright_level(spectra) < BRIGHTEST_REFLECTANCE < bright_level(cube.probe):
        return f"If the cube holds scaled reflectance, {scaling_advice(cube)}. {advice}"
    return advice


def _refuse_dark_land(spectra: Array, source: str, cube: CubeValues) -> None:
    """Refuse land that was given too small a scale, as spectra of reflectance show."""
    was_scaled = cube.gain_and_offset is not None and cube.gain_and_offset[0] != 1
    if not (was_scaled and is_too_dark_for_land(cube.probe, cube.wavelengths)):
        return
    gain = _relative_brightness(spectra, cube.pixels)
    if gain < 1 / FITTED_RATIO and bright_level(spectra) < BRIGHTEST_REFLECTANCE:
        raise HsuError(
            f"Once scaled, {cube.name} is {gain:.2g} times as bright as {source}, and too dark for "
            f"land. To mend its scale, {scaling_advice(cube)}. If it is rightly so dark, give "
            "--spectra-scale.",
            code="units",
        )


def _find_mixed_units(spectra: Array, pixels: Array) -> tuple[Array, float]:
    """Flag spectra that alone are far too bright, and return their factor; 1 if there is none."""
    too_bright = _too_bright(spectra, pixels)
    usual = ~too_bright & spectra.any(axis=0)
    if not (too_bright.any() and usual.any()) or _units_ratio(spectra[:, usual], pixels):
        return too_bright, 1.0
    if too_bright.sum() > usual.sum():
        return too_bright, _evident_scale(spectra[:, too_bright], pixels) or 1.0
    # A few may be dark ones, such as water. Percent and scaled integers are powers of a hundred.
    sizes = np.percentile(np.abs(spectra), 90, axis=0)
    ratio = np.median(sizes[too_bright]) / max(np.median(sizes[usual]), 1e-30)
    return too_bright, 100.0 ** max(round(np.log10(2 * ratio) / 2), 0)


def _flagged_names(spectra: Spectra, flags: Array) -> str:
    return abridge_names(tuple(dict.fromkeys(np.array(spectra.names)[flags].tolist())))


def _wild_value_warnings(spectra: Spectra, pixels: Array) -> list[Note]:
    """Warn of values far outside those of both the pixels and the library as a whole."""
    sample = pixels[:, :: pixels.shape[1] // 4000 + 1]
    size = max(np.abs(sample).max(), np.percentile(np.abs(spectra.values), 90))
    wild = (spectra.values > 5 * size) | (spectra.values < min(3 * sample.min(), -size))
    if not wild.any():
        return []
    which = _flagged_names(spectra, wild.any(axis=0))
    bands = number_ranges(spectra.bands.numbers[wild.any(axis=1)])
    worst = spectra.values[wild][np.abs(spectra.values[wild]).argmax()]
    text = (
        f"{spectra.source} has values such as {worst:g}, far outside the cube's, in {which}. If "
        f"they are noise or stand for no data, empty those cells or give --drop-bands {bands:.80}."
    )
    return [warning("no-data", text)]


def _units_ratio(spectra: Array, pixels: Array) -> float | None:
    """Return how many times longer the pixels are, if no material could differ that much."""
    darkest, typical, brightest = _pixel_lengths(pixels)
    lengths = np.linalg.norm(spectra, axis=0)
    # Water, on either side, may be nearly as dark as the other's units are small.
    darker = 2 * lengths.max() < darkest and _ANY_MATERIAL_RATIO * lengths.max() < typical
    brighter = (
        lengths.min() > 2 * brightest and np.median(lengths) > _ANY_MATERIAL_RATIO * brightest
    )
    return float(typical / np.median(lengths)) if darker or brighter else None


def _evident_scale(spectra: Array, pixels: Array) -> float | None:
    """Return the usual factor to divide the spectra by, if one makes them like the pixels."""
    darkest, _, brightest = _pixel_lengths(pixels)
    length = float(np.median(np.linalg.norm(spectra, axis=0)))
    usual_scales = [
        scale
        for scale in _USUAL_SCALES
        if darkest / ALIKE_RATIO < length / scale < brightest * ALIKE_RATIO
    ]
    gain = _relative_brightness(spectra, pixels) or np.nan
    byte_scales = [scale for scale in (255, 1 / 255) if is_within(scale * gain, _BYTE_SCALE_RATIO)]
    if len(usual_scales) > 1:
        usual_scales = [scale for scale in usual_scales if is_within(scale * gain, ALIKE_RATIO)]
    return next(iter(byte_scales + usual_scales), None)


def _relative_brightness(spectra: Array, pixels: Array) -> float:
    """Return how many times as bright a typical pixel is as the mixture that is most like it."""
    sample = pixels[:, :: pixels.shape[1] // 100 + 1].astype(float)
    spectra = spectra[:, :: spectra.shape[1] // 200 + 1]
    sample = sample[:, sample.any(axis=0)]
    if not sample.size:
        return 0.0
    # A dark spectrum would claim a large amount for a little signal, so lengths are compared.
    lengths = np.linalg.norm(spectra, axis=0)
    signals = nonnegative_amounts(spectra / lengths, sample)
    bright = lengths >= np.median(lengths) / 2
    return float(np.percentile((signals[bright] / lengths[bright, None]).sum(axis=0), 75))


def _too_bright(spectra: Array, pixels: Array) -> Array:
    """Flag spectra that lie far above every pixel. Beside reflectance, they must also pass 1."""
    sample = pixels[:, :: pixels.shape[1] // 4000 + 1]
    brightest = float(np.percentile(np.percentile(sample, 90, axis=0), 99))
    may_be_reflectance = DARKEST_WATER < brightest <= 1.2
    limit = BRIGHTEST_REFLECTANCE if may_be_reflectance else _ANY_MATERIAL_RATIO * brightest
    return np.asarray(np.percentile(spectra, 90, axis=0) > limit)


def _evident_offset(spectra: Array, pixels: Array, rescaled: bool) -> float | None:
    """Return how far the darkest values lie above the spectra's, if a constant explains that.

    Counts often have an offset. For values that needed no factor, it must also halve the misfit.
    """
    sample = pixels[:, :: max(pixels.shape[1] // 4000, 1)].astype(float)
    sample = sample[:, sample.any(axis=0)]
    excess = float(np.percentile(sample, 1, axis=1).min() - spectra.min()) if sample.size else 0
    if not excess > _LEAST_OFFSET * np.median(np.abs(spectra)):
        return None
    if spectra.shape[1] >= len(spectra):  # Then they can mimic any constant.
        return excess if rescaled else None
    sample = sample[:, :: len(sample.T) // 200 + 1]
    with_constant = np.c_[spectra, np.ones(len(spectra))]
    amounts = nonnegative_amounts(with_constant, sample)
    plain_misfit = np.linalg.norm(sample - spectra @ nonnegative_amounts(spectra, sample))
    helps = rescaled or 2 * np.linalg.norm(sample - with_constant @ amounts) < plain_misfit
    return excess if helps and 3 * np.median(amounts[-1]) > excess else None


def _pixel_lengths(pixels: Array) -> Array:
    """Return the length of a dark pixel, a typical one and a bright one."""
    lengths = np.linalg.norm(pixels[:, :: max(pixels.shape[1] // 4000, 1)].astype(float), axis=0)
    return np.asarray(np.percentile(lengths[lengths > 0] if lengths.any() else [0], [2, 50, 98]))
