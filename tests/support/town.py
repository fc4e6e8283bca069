"""A scene whose materials vary."""

import numpy as np
from scipy.ndimage import gaussian_filter

BANDS = np.linspace(0, 1, 40)
SOIL = 0.15 + 0.25 * BANDS
GRASS = 0.04 + 0.4 * np.exp(-(((BANDS - 0.45) / 0.15) ** 2))
WATER = 0.035 - 0.025 * BANDS
SPECTRA = np.column_stack([SOIL, GRASS, WATER])
LAKE = slice(5, 20), slice(30, 46)


def town(seed=0):
    """Return shaded soil and grass that vary, around a dark lake that covers 7%."""
    rng = np.random.default_rng(seed)

    def smooth_field(width, *depth):
        values = gaussian_filter(rng.normal(size=(60, 60, *depth)), width, axes=(0, 1))
        return values / values.std()

    grass = np.clip(0.5 + smooth_field(2), 0, 1)
    maps = np.stack([1 - grass, grass, 0 * grass], axis=-1)
    maps[LAKE] = 0, 0, 1
    variations = np.cos(np.outer(np.arange(1, 31), BANDS) * np.pi) / np.arange(1, 31)[:, None]
    log_factors = 0.12 * smooth_field(0.7, 30) @ variations + 0.25 * smooth_field(0.7, 1)
    land = 1 - maps[..., 2:]
    cube = maps @ SPECTRA.T * np.exp(land * log_factors) + rng.normal(0, 0.001, (60, 60, 40))
    return cube.astype(np.float32), maps
