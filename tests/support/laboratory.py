"""A simulated Raman map, and where the mineral data are."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import gaussian_filter

from tests.support.paths import DATA

USGS = DATA / "libraries/usgs1995.hdr"
CUPRITE = DATA / "instruments/Rcuprite50x90x188"
SHIFTS = np.linspace(200, 1800, 400)


def raman(seed: int, side: int = 40) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a map under fluorescence of up to three times its peaks, its spectra and fractions."""
    rng = np.random.default_rng(seed)
    centres, widths = rng.uniform(260, 1740, (3, 6, 1)), rng.uniform(5, 14, (3, 6, 1))
    peaks = rng.uniform(0.2, 1, (3, 6, 1)) / (1 + ((SHIFTS - centres) / widths) ** 2)
    spectra = (peaks.sum(axis=1).T / peaks.sum(axis=1).max(axis=1)).astype(float)
    maps = np.exp(36 * gaussian_filter(rng.normal(size=(side, side, 3)), (3, 3, 0)))
    maps /= maps.sum(axis=-1, keepdims=True)
    height, centre, width = (
        rng.uniform(*own, (side, side, 1)) for own in ((0, 3), (400, 1600), (400, 900))
    )
    cube = maps @ spectra.T + height * np.exp(-0.5 * ((SHIFTS - centre) / width) ** 2)
    return cube + rng.normal(0, 0.01, cube.shape), spectra, maps
