"""Amounts: min ||y - C a|| over a >= 0 for each pixel y, with no sum to one.

An amount of 1 is a material's spectrum at the strength that the model has it.
"""

from __future__ import annotations

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.model import Model
from hsu_cli.numerics.fcls import nonnegative_amounts


def material_amounts(model: Model, pixels: Array) -> Array:
    """Return how much of each material the pixels (bands, N) hold, as float32 (materials, N).

    A class counts by its mean spectrum, and a merged material is the sum of its classes.
    """
    spectra = model.as_mixed(model.materials.bundles.means).astype(np.float64)
    # At unit length, the solver's ridge is as slight for a faint spectrum as for a bright one.
    lengths = np.linalg.norm(spectra, axis=0)
    lengths[lengths == 0] = 1
    amounts = nonnegative_amounts(spectra / lengths, model.as_mixed(pixels))
    amounts /= lengths[:, None]
    return model.materials.sum_classes(amounts.astype(np.float32))
