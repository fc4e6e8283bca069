"""The mixing model that the settings ask for, and the bands that it works on."""

from __future__ import annotations

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import Bands
from hsu_cli.methods.mixing.backgrounds import Baseline, Continuum
from hsu_cli.methods.mixing.base import Mixing
from hsu_cli.methods.mixing.hapke import Hapke
from hsu_cli.options.settings import Settings
from hsu_cli.pipeline.scene import Scene
from hsu_cli.spectra.ranges import bands_in_ranges

_FEWEST_BANDS = 4  # A line takes two, and a feature's shape two more.


def mixing_on(bands: Bands, settings: Settings) -> Mixing:
    """Return the mixing model, not yet adapted to a scene."""
    if settings.continuum:
        return Continuum.on(bands.axis, _ranges(bands, settings, []))
    if settings.baseline:
        return Baseline.on(bands.axis)
    if settings.mixing == "hapke":
        return Hapke(geometry=settings.geometry or Hapke.geometry)
    return Mixing()


def within_continuum(scene: Scene, settings: Settings, notes: list[Note]) -> Scene:
    """Drop the bands outside any `--continuum`."""
    if not settings.continuum:
        return scene
    bands = scene.info.bands
    return scene.on(bands.take(np.flatnonzero(np.any(_ranges(bands, settings, notes), axis=0))))


def _ranges(bands: Bands, settings: Settings, notes: list[Note]) -> list[Array]:
    ranges = bands_in_ranges(str(settings.continuum), "--continuum", bands, notes)
    ranges = [flags for flags in ranges if flags.any()]
    if min((flags.sum() for flags in ranges), default=0) < _FEWEST_BANDS:
        raise HsuError(
            f"--continuum {settings.continuum}: a range needs {_FEWEST_BANDS} bands, and those "
            f"in use run from {bands.span}."
        )
    if np.sum(ranges, axis=0).max() > 1:
        raise HsuError(f"--continuum {settings.continuum}: the ranges overlap.")
    return ranges
