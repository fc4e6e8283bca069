"""How far each pixel is from its model."""

from __future__ import annotations

import numpy as np

from hsu_cli.core.subspace import column_blocks, squared_lengths
from hsu_cli.core.types import Array


def rms_residual(pixels: Array, endmembers: Array, abundances: Array) -> Array:
    """Return the root mean square over bands of y - C s, for every pixel."""
    spectra = endmembers.astype(np.float32)
    squares = np.empty(pixels.shape[1], np.float32)
    for block in column_blocks(len(squares), 1024):
        model = spectra @ abundances[:, block]
        model -= pixels[:, block]
        squares[block] = squared_lengths(model)
    return np.sqrt(squares / len(pixels))
