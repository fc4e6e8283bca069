"""Why given spectra fit badly: each likely cause is put right in turn, to see if that helps."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.notes import Note, warning
from hsu_cli.io.cube.cube import CubeInfo
from hsu_cli.methods.mixing.backgrounds import Baseline
from hsu_cli.methods.mixing.hapke import Hapke, is_reflectance
from hsu_cli.methods.model import Model
from hsu_cli.numerics.fcls import fcls, nonnegative_amounts
from hsu_cli.spectra.reflectance import CubeValues, offset_advice, refuse_lost_offset
from hsu_cli.spectra.units import ALIKE_RATIO, FITTED_RATIO, brightness_warning, is_within

_PROBE_PIXELS = 300  # Enough for a median.
_NEGLIGIBLE_MISFIT = 0.003  # Of the pixels' RMS. No measurement repeats much better.
_HELPFUL_SHARE = 0.5  # A remedy helps if it leaves less than this share of the misfit.
_MIN_BASELINE_BANDS = 50  # With no more bands than this, a smooth baseline would fit anything.


def likely_cause(
    model: Model, info: CubeInfo, pixels: Array, spectra_scale: float, any_units: bool
) -> list[Note]:
    """Warn of other units, an offset, intimate mixing or a baseline, if the pixels show one.

    `spectra_scale` is what the model's spectra were divided by already. With `any_units`, their
    brightness is no fault.
    """
    bands = info.bands
    spectra = model.materials.bundles.means
    pixels = pixels[:, :: pixels.shape[1] // _PROBE_PIXELS + 1].astype(float)
    if 2 * spectra.shape[1] > len(spectra):  # So many spectra can mimic any of the causes.
        return []
    amounts = nonnegative_amounts(spectra, pixels)
    gain = np.median(amounts.sum(axis=0))
    misfit = _rms(pixels - spectra @ amounts)
    sum_to_one_misfit = (
        misfit if model.free_brightness else _rms(pixels - spectra @ fcls(spectra, pixels))
    )
    # If a free brightness fits far better, even a small gain is a matter of units.
    limit = ALIKE_RATIO if misfit < _HELPFUL_SHARE * sum_to_one_misfit else FITTED_RATIO
    if gain > 0 and not (any_units or is_within(gain, limit)):
        return [brightness_warning(gain, "the given spectra", spectra_scale / gain)]
    if misfit < _NEGLIGIBLE_MISFIT * _rms(pixels):
        return []
    shifts = bands.axis if bands.unit == "cm-1" and len(bands) > _MIN_BASELINE_BANDS else None
    cube = info.describe_values(pixels)
    share, note = min(_remedies(spectra, cube, misfit, shifts), key=lambda remedy: remedy[0])
    if share >= _HELPFUL_SHARE:
        return []
    if note.code == "offset":
        refuse_lost_offset(cube, "The given spectra fit far better with a constant added")
    return [note]


def _remedies(
    spectra: Array, cube: CubeValues, misfit: float, shifts: Array | None
) -> Iterator[tuple[float, Note]]:
    """Yield the share of the misfit that each remedy would leave, and the advice."""
    pixels = cube.pixels
    symptom = "The given spectra fit badly"
    ones = np.ones((len(spectra), 1))
    centred = nonnegative_amounts(spectra - spectra.mean(axis=0), pixels - pixels.mean(axis=0))
    offset = np.median(np.mean(pixels - spectra @ centred, axis=0))
    text = (
        f"{symptom}, and far better if the cube has an offset of {offset:.3g}. If it does, "
        f"{offset_advice(cube, offset)}."
    )
    yield _misfit(spectra, pixels - offset * ones) / misfit, warning("offset", text)
    if is_reflectance(pixels) and is_reflectance(spectra):
        hapke = Hapke.from_geometry()
        albedos = hapke.forward(spectra)
        modelled = hapke.inverse(albedos @ fcls(albedos, hapke.forward(pixels)))
        text = (
            f"{symptom}, and far better as an intimate mixture. For powders, give --mixing hapke."
        )
        # Its fractions sum to one, so the linear model to halve is the one whose fractions do too.
        linear_misfit = min(_rms(pixels - spectra @ fcls(spectra, pixels)), misfit / _HELPFUL_SHARE)
        yield _rms(pixels - modelled) / linear_misfit, warning("mixing", text)
    if shifts is not None:
        baseline = Baseline.from_axis(shifts)
        text = f"{symptom}, and far better under a smooth background. For that, give --baseline."
        remaining = _misfit(baseline.forward(spectra), baseline.forward(pixels))
        # A baseline has so many terms that it lowers any misfit, so it must do twice as well.
        yield 2 * remaining / misfit, warning("mixing", text)


def _misfit(spectra: Array, pixels: Array) -> float:
    return _rms(pixels - spectra @ nonnegative_amounts(spectra, pixels))


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
