"""How far each pixel is from its model."""

from __future__ import annotations

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.numerics.subspace import column_blocks, squared_lengths


def residual_and_brightness(
    pixels: Array, endmembers: Array, abundances: Array, free: bool
) -> tuple[Array, Array]:
    """Return the root mean square over bands of y - d C s, and d: one, or if `free` the best."""
    scale = float(np.abs(endmembers).max()) or 1.0  # Squares of large values overflow float32.
    spectra = (endmembers / scale).astype(np.float32)
    squares, brightness = np.empty(pixels.shape[1]), np.ones(pixels.shape[1], np.float32)
    for block in column_blocks(len(squares), 1024):
        model, seen = spectra @ abundances[:, block], pixels[:, block] * (1 / scale)
        if free:
            overlap = np.einsum("kn,kn->n", model, seen)
            brightness[block] = overlap / np.maximum(squared_lengths(model), 1e-30)
            model *= brightness[block]
        model -= seen
        squares[block] = squared_lengths(model)
        if (huge := np.flatnonzero(np.isinf(squares[block]))).size:
            squares[block.start + huge] = squared_lengths(model[:, huge].astype(np.float64))
    return (np.sqrt(squares / len(pixels)) * scale).astype(np.float32), brightness
