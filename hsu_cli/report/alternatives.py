"""What else the scene might hold: a rival answer's spectra, and one material more, with maps."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.model import Model
from hsu_cli.numerics.metrics import spectral_angles
from hsu_cli.report.overview import Preview

_MOST_RIVALS = 3


@dataclass(frozen=True)
class Alternative:
    """A spectrum and its map. It lies so many `degrees` from the material of this `index`.

    A `rival` stands in that one's place.
    """

    spectrum: Array
    fractions: Array
    index: int
    degrees: float
    rival: bool


def alternatives(preview: Preview, model: Model, details: Mapping[str, Any]) -> list[Alternative]:
    """Return the spectra in which any rival differs most, and what a larger R would add."""
    endmembers, found = model.materials.spectra.values, []

    def maps_of(spectra: Array, chosen: list[int]) -> Array:
        pixels = preview.spectra.measured[:, : preview.regular]
        some = (
            model.fractions_with(spectra, pixels) if pixels.size else np.empty((len(spectra.T), 0))
        )
        return preview.spread(some[chosen])

    if rival := details.get("rival"):
        degrees, spectra = np.array(rival["degrees"]), np.transpose(rival["spectra"])
        apart = [n for n in np.argsort(-degrees)[:_MOST_RIVALS] if degrees[n] >= degrees.max() / 3]
        for index, image in zip(apart, maps_of(spectra, apart), strict=True):
            found.append(Alternative(spectra[:, index], image, index, degrees[index], True))
    if more := details.get("one_more"):
        spectrum = np.array(more["spectrum"])
        angles = spectral_angles(endmembers, spectrum[:, None])[:, 0]
        image = maps_of(np.c_[endmembers, spectrum], [-1])[0]
        found.append(Alternative(spectrum, image, int(angles.argmin()), angles.min(), False))
    return found
