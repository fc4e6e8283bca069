"""Small scenes with known answers."""

import numpy as np


def small_scene(rows=14, cols=19, bands=24, noise=0.002):
    """Return a (rows, cols, bands) cube of three materials, its spectra and its maps."""
    x = np.linspace(0, 1, bands)
    spectra = np.stack([0.1 + 0.5 * x, 0.6 - 0.45 * x**2, 0.15 + 0.4 * np.sin(3 * x) ** 4], 1)
    row, col = np.mgrid[0 : 1 : rows * 1j, 0 : 1 : cols * 1j]
    centres = [(0.2, 0.2), (0.3, 0.8), (0.8, 0.5)]
    maps = np.stack([np.exp(-22 * ((row - r) ** 2 + (col - c) ** 2)) for r, c in centres], -1)
    maps /= maps.sum(-1, keepdims=True)
    cube = maps @ spectra.T + np.random.default_rng(3).normal(0, noise, (rows, cols, bands))
    return cube.astype(np.float32), spectra, maps


def land_spectra(centres):
    """Return the reflectance (bands, 3) of a crop, a loam and a lake, drawn by hand."""
    nm = [400, 490, 555, 670, 700, 745, 790, 1100, 1300, 1450, 1650, 1950, 2200, 2500]
    percent = [
        [2, 3, 7, 3, 8, 34, 42, 43, 37, 10, 21, 4, 10, 3],
        [6, 9, 13, 19, 20, 22, 23, 29, 33, 32, 36, 31, 32, 28],
        [2, 3, 4, 2, 1.8, 1, 0.8, 0.4, 0.3, 0.3, 0.3, 0.2, 0.2, 0.2],
    ]
    return np.transpose([np.interp(centres, nm, own) for own in percent]) / 100


def landscape(centres, rows=24, cols=30):
    """Return a cube (rows, cols, bands) of `land_spectra`, and their fractions."""
    maps = small_scene(rows, cols)[2]
    noise = np.random.default_rng(5).normal(0, 0.001, (rows, cols, len(centres)))
    return maps @ land_spectra(centres).T + noise, maps
