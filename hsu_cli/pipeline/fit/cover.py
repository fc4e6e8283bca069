"""What `--cover` needs of a scene, and the warnings if it falls short."""

from __future__ import annotations

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, warning
from hsu_cli.io.spectra.cover_library import FEWEST_BANDS
from hsu_cli.methods.materials import Bundles, Materials
from hsu_cli.numerics.fcls import nonnegative_amounts
from hsu_cli.numerics.subspace import squared_lengths
from hsu_cli.pipeline.scan.scene import Scene, covered_by
from hsu_cli.spectra.atmosphere import (
    estimate_haze,
    is_snow_or_cloud,
    sunlight,
    vapour_transmittance,
)
from hsu_cli.spectra.reflectance import check_reflectance, offset_advice

# Nanometres. Between these, water vapour leaves its traces even in corrected cubes.
_CLEAR_WINDOWS = np.array([[420, 910], [990, 1100], [1180, 1300], [1500, 1770], [2030, 2400]])
_RADIANCE_RATIO = 1.5  # Radiance fits land this many times better with sunlight divided out.
_MIN_TRANSMITTANCE = 0.6  # At 940 nm. Only the air absorbs more than this; no ground does.
_MAX_HAZE = 0.04  # At 450 nm. Clean air alone gives twice that at the top of the atmosphere.
_UNLIKE_DEGREES = 10  # A pixel this far from every mixture belongs to no class.
_DARK_REFLECTANCE = 0.05  # Under this reflectance, a spectrum's angle is mostly noise.
_MAX_UNLIKE_SHARE = 0.05  # Of the scene. More pixels of no class than this deserve a warning.
_VISIBLE_END_NM = 700
_NEAR_INFRARED_NM = (750, 910)
_WATER_INFRARED_RATIO = 0.5  # Of the visible. Even the radiance of land does not fall so far.
_PROBE_PIXELS = 300  # Enough for a median or a share.
# The wavelengths without which some classes look alike, and what they show.
_NEEDED_RANGES = (
    ((1500, 2400), "shortwave infrared", ("dry vegetation", "soil", "built")),
    ((750, 1300), "near infrared", ("vegetation", "built", "water")),
    ((420, 700), "visible", ("vegetation", "dry vegetation")),
)


def on_clear_bands(scene: Scene) -> Scene:
    """Return a scene of reflectance at the wavelengths where the air is clear, or refuse it."""
    name = scene.info.name
    bands = scene.info.bands
    if (centres := bands.wavelengths) is None:
        raise HsuError(
            f"--cover needs wavelengths, and {name} has none. Give them with --wavelengths, or "
            "name the sensor with --sensor."
        )
    clear = ((centres > _CLEAR_WINDOWS[:, :1]) & (centres < _CLEAR_WINDOWS[:, 1:])).any(axis=0)
    if clear.sum() < FEWEST_BANDS:
        raise HsuError(
            f"--cover needs {FEWEST_BANDS} bands from {_CLEAR_WINDOWS.min()} to "
            f"{_CLEAR_WINDOWS.max()} nm, away from water vapour's; {name} has {clear.sum()}."
        )
    scene = scene.on_bands(bands.take(np.flatnonzero(clear)))
    check_reflectance(scene.sample_values())
    return scene


def cover_warnings(scene: Scene, materials: Materials) -> list[Note]:
    """Refuse radiance. Warn of haze, of snow and cloud, and of classes that look alike."""
    pixels = _probe_pixels(scene)
    centres = scene.info.bands.wavelengths
    library = materials.bundles
    if centres is None:
        return []
    kept = covered_by(materials.bands, scene.info)
    absorbed = vapour_transmittance(pixels, centres) < _MIN_TRANSMITTANCE
    pixels = pixels[kept]
    centres = centres[kept]
    name = scene.info.name
    white = is_snow_or_cloud(pixels, centres)
    notes = _confusion_warnings(centres, materials.names)
    ground = pixels[:, ~white]
    # Snow and water, too, fall off with the wavelength.
    tested = pixels if absorbed else ground[:, ~_is_water(ground, centres)]
    if tested.size and _radiance_ratio(tested, centres, library) > (
        1 if absorbed else _RADIANCE_RATIO
    ):
        raise HsuError(
            f"Land cover needs reflectance, but {name} looks like radiance: its spectra fall "
            "off as sunlight does. Use a product of reflectance, or correct for the atmosphere."
        )
    haze = estimate_haze(ground, centres) if ground.size else 0
    if absorbed or haze > _MAX_HAZE:
        sign = "water vapour absorbs" if absorbed else f"haze adds about {haze:.2f} to its blue"
        text = (
            f"{name} looks uncorrected for the atmosphere: {sign}. The fractions are less sure. "
            "Prefer surface reflectance."
        )
        darkest = float(np.percentile(pixels, 1, axis=1).min())
        if darkest > _DARK_REFLECTANCE:
            advice = offset_advice(scene.sample_values(), darkest)
            text += f" No band is darker than {darkest:.2f}; if that is an offset, {advice}."
        notes.append(warning("atmosphere", text))
    return notes + unlike_warnings(scene, materials)


def unlike_warnings(scene: Scene, materials: Materials) -> list[Note]:
    """Warn if much of a scene is unlike every class of land cover."""
    centres = materials.bands.wavelengths
    if centres is None:
        return []
    pixels = _probe_pixels(scene)[covered_by(materials.bands, scene.info)]
    library = materials.bundles
    notes = []
    lit = pixels.mean(axis=0) > _DARK_REFLECTANCE
    unlike = lit & (_angles_to_mixtures(library.spectra[:, ::3], pixels) > _UNLIKE_DEGREES)
    if not is_snow_or_cloud(library.means, centres).any():
        unlike |= is_snow_or_cloud(pixels, centres)
    if unlike.mean() > _MAX_UNLIKE_SHARE:
        text = (
            f"About {unlike.mean():.0%} of the scene is unlike every class, as snow, cloud and "
            "salt are. The fractions there mean nothing. Leave it out with --mask or --mask-above, "
            "or add a material there with hsu edit."
        )
        notes.append(warning("unexplained", text))
    return notes


def _is_water(pixels: Array, centres: Array) -> Array:
    """Flag the dark pixels that are far darker still in the near infrared than in the visible."""
    visible = pixels[centres < _VISIBLE_END_NM]
    infrared = pixels[(centres > _NEAR_INFRARED_NM[0]) & (centres < _NEAR_INFRARED_NM[1])]
    if not (visible.size and infrared.size):
        return np.zeros(pixels.shape[1], bool)
    falls_off = infrared.mean(axis=0) < _WATER_INFRARED_RATIO * visible.mean(axis=0)
    return np.asarray(falls_off & (infrared.mean(axis=0) < _DARK_REFLECTANCE))


def _confusion_warnings(centres: Array, classes: tuple[str, ...]) -> list[Note]:
    """Warn of classes that these bands cannot tell apart."""
    notes = []
    for (low, high), region, alike in _NEEDED_RANGES:
        *others, last = [name for name in alike if name in classes] or [""]
        if others and not ((centres >= low) & (centres <= high)).any():
            text = (
                f"With no band in the {region}, {', '.join(others)} and {last} can hardly be told "
                "apart. Trust their sum, or leave out those that are absent with --select."
            )
            notes.append(warning("confusable", text))
    return notes


def _probe_pixels(scene: Scene) -> Array:
    """Return a few valid pixels (bands, N) from all over a scene."""
    sample = scene.sample()
    used = np.flatnonzero(sample.valid)
    chosen = used[np.linspace(0, len(used) - 1, _PROBE_PIXELS).astype(int)]
    return sample.pixels[:, chosen].astype(float)


def _radiance_ratio(pixels: Array, centres: Array, library: Bundles) -> float:
    """Return how many times better the brighter pixels fit land once sunlight is divided out."""
    bright = pixels[:, pixels.mean(axis=0) >= np.median(pixels.mean(axis=0))]
    land = library.means[:, library.means.max(axis=0) > 2 * _DARK_REFLECTANCE]
    plain = np.median(_angles_to_mixtures(land, bright))
    divided = np.median(_angles_to_mixtures(land, bright / sunlight(centres)[:, None]))
    return float(plain / max(divided, 1e-3))


def _angles_to_mixtures(spectra: Array, pixels: Array) -> Array:
    """Return each pixel's angle to the nearest mixture, in degrees."""
    residual = squared_lengths(pixels - spectra @ nonnegative_amounts(spectra, pixels))
    return np.asarray(np.degrees(np.arcsin(np.sqrt(residual / (squared_lengths(pixels) + 1e-30)))))
