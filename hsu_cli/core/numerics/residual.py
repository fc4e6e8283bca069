"""How far each pixel is from its model."""

from __future__ import annotations

import numpy as np

from hsu_cli.core.numerics.subspace import column_blocks, squared_lengths
from hsu_cli.core.types import Array


def rms_residual(pixels: Array, endmembers: Array, abundances: Array, free: bool) -> Array:
    """Return the root mean square over bands of y - d C s; d is one, or if `free` the best."""
    scale = float(np.abs(endmembers).max()) or 1.0  # Squares of large values overflow float32.
    spectra = (endmembers / scale).astype(np.float32)
    squares = np.empty(pixels.shape[1], np.float32)
    for block in column_blocks(len(squares), 1024):
        model, seen = spectra @ abundances[:, block], pixels[:, block] * (1 / scale)
        if free:
            model *= np.einsum("kn,kn->n", model, seen) / np.maximum(squared_lengths(model), 1e-30)
        model -= seen
        squares[block] = squared_lengths(model)
    return np.sqrt(squares / len(pixels)) * scale
