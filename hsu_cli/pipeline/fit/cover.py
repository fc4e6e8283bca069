"""What `--cover` needs of a scene, and the warnings if it falls short."""

from __future__ import annotations

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, warning
from hsu_cli.io.spectra.cover_library import FEWEST_BANDS
from hsu_cli.methods.materials import Bundles, Materials
from hsu_cli.numerics.fcls import nonnegative
from hsu_cli.numerics.subspace import squared_lengths
from hsu_cli.pipeline.scan.scene import Scene, covered_by
from hsu_cli.spectra.atmosphere import haze_of, sunlight, too_white, vapour_transmittance
from hsu_cli.spectra.units import check_reflectance

# Nanometres. Between these, water vapour leaves its traces even in corrected cubes.
_WINDOWS = np.array([[420, 910], [990, 1100], [1180, 1300], [1500, 1770], [2030, 2400]])
_MUCH_BETTER = 1.5
_ABSORBED = 0.6  # Less light than this at 940 nm is the air's doing: no ground absorbs so.
_HAZY = 0.04  # At 450 nm. Clean air alone gives twice that at the top of the atmosphere.
_UNLIKE_DEGREES, _DARK, _MUCH = 10, 0.05, 0.05
_PROBES = 300
# The wavelengths without which some classes look alike, and what they show.
_NEEDS = (
    ((1500, 2400), "shortwave infrared", ("dry vegetation", "soil", "built")),
    ((750, 1300), "near infrared", ("vegetation", "built", "water")),
    ((420, 700), "visible", ("vegetation", "dry vegetation")),
)


def on_clear_bands(scene: Scene) -> Scene:
    """Return a scene of reflectance at the wavelengths where the air is clear, or refuse it."""
    name, bands = scene.info.name, scene.info.bands
    if (centres := bands.wavelengths) is None:
        raise HsuError(
            f"--cover needs wavelengths, and {name} has none. Give them with --wavelengths, or "
            "name the sensor with --sensor."
        )
    clear = ((centres > _WINDOWS[:, :1]) & (centres < _WINDOWS[:, 1:])).any(axis=0)
    if clear.sum() < FEWEST_BANDS:
        raise HsuError(
            f"--cover needs {FEWEST_BANDS} bands from {_WINDOWS.min()} to {_WINDOWS.max()} nm, "
            f"away from water vapour's; {name} has {clear.sum()}."
        )
    scene = scene.on(bands.take(np.flatnonzero(clear)))
    check_reflectance(probe_pixels(scene), name)
    return scene


def cover_warnings(scene: Scene, materials: Materials) -> list[Note]:
    """Refuse radiance. Warn of haze, of snow and cloud, and of classes that look alike."""
    pixels, centres, library = probe_pixels(scene), scene.info.bands.wavelengths, materials.bundles
    if centres is None:
        return []
    kept = covered_by(materials.bands, scene.info)
    absorbed = vapour_transmittance(pixels, centres) < _ABSORBED
    pixels, centres, name = pixels[kept], centres[kept], scene.info.name
    white, notes = too_white(pixels, centres), _confusable(centres, materials.names)
    ground = pixels[:, ~white]
    tested = pixels if absorbed else ground  # Snow, too, falls off with the wavelength.
    if tested.size and _sunlit(tested, centres, library) > (1 if absorbed else _MUCH_BETTER):
        raise HsuError(
            f"Land cover needs reflectance, but {name} looks like radiance: its spectra fall "
            "off as sunlight does. Use the sensor's Level-2 product, or correct for the atmosphere."
        )
    haze = haze_of(ground, centres) if ground.size else 0
    if absorbed or haze > _HAZY:
        sign = "water vapour absorbs" if absorbed else f"haze adds about {haze:.2f} to its blue"
        text = (
            f"{name} looks uncorrected for the atmosphere: {sign}. The fractions are less sure. "
            "Prefer surface reflectance; if the values still hold an offset, give --offset."
        )
        notes.append(warning("atmosphere", text))
    lit = pixels.mean(axis=0) > _DARK
    unlike = lit & (_misfits(library.spectra[:, ::3], pixels) > _UNLIKE_DEGREES)
    if not too_white(library.means, centres).any():
        unlike |= white
    if unlike.mean() > _MUCH:
        text = (
            f"About {unlike.mean():.0%} of the scene is unlike every class, as snow, cloud and "
            "salt are. The fractions there mean nothing. Leave it out with --mask or --mask-above, "
            "or add a material there with hsu edit."
        )
        notes.append(warning("unexplained", text))
    return notes


def _confusable(centres: Array, classes: tuple[str, ...]) -> list[Note]:
    """Warn of classes that these bands cannot tell apart."""
    notes = []
    for (low, high), light, alike in _NEEDS:
        *others, last = [name for name in alike if name in classes] or [""]
        if others and not ((centres >= low) & (centres <= high)).any():
            text = (
                f"With no band in the {light}, {', '.join(others)} and {last} can hardly be told "
                "apart. Trust their sum, or leave out those that are absent with --select."
            )
            notes.append(warning("confusable", text))
    return notes


def probe_pixels(scene: Scene) -> Array:
    """Return a few valid pixels (bands, N) from all over a scene."""
    sample = scene.sample()
    used = np.flatnonzero(sample.valid)
    chosen = used[np.linspace(0, len(used) - 1, _PROBES).astype(int)]
    return sample.pixels[:, chosen].astype(float)


def _sunlit(pixels: Array, centres: Array, library: Bundles) -> float:
    """Return how many times better the brighter pixels fit land once sunlight is divided out."""
    bright = pixels[:, pixels.mean(axis=0) >= np.median(pixels.mean(axis=0))]
    land = library.means[:, library.means.max(axis=0) > 2 * _DARK]
    plain, divided = (
        np.median(_misfits(land, own)) for own in (bright, bright / sunlight(centres)[:, None])
    )
    return float(plain / max(divided, 1e-3))


def _misfits(spectra: Array, pixels: Array) -> Array:
    """Return each pixel's angle to the nearest mixture, in degrees."""
    left = squared_lengths(pixels - spectra @ nonnegative(spectra, pixels))
    return np.asarray(np.degrees(np.arcsin(np.sqrt(left / (squared_lengths(pixels) + 1e-30)))))
