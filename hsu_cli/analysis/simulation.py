"""Simulated scenes with a known truth."""

from __future__ import annotations

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.gradpapa.projections import RankProjector
from hsu_cli.numerics.simplex import project_simplex

LANDSCAPE_NAMES = ("vegetation", "soil", "water", "concrete")


def low_rank_truth(
    shape: tuple[int, int, int], materials: int, rank: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the paper's synthetic endmembers and maps for a (rows, cols, bands) cube.

    Both are standard normal: the endmembers cut at zero, and the maps projected in turn onto
    rank L and the simplex until they lie in both.
    """
    endmembers = np.maximum(rng.standard_normal((shape[2], materials)), 0)
    maps = rng.standard_normal((materials, *shape[:2]))
    projector = RankProjector(rank)
    for _ in range(500):
        low_rank = projector(maps)
        maps = project_simplex(low_rank)
        if np.linalg.norm(maps - low_rank) < 1e-4 * np.linalg.norm(maps):
            break
    return endmembers, maps


def landscape_maps(rows: int, cols: int, materials: int, rng: np.random.Generator) -> Array:
    """Return patches of similar total area, with pure cores and mixed margins."""
    from scipy.ndimage import gaussian_filter

    noise = rng.standard_normal((materials, rows, cols))
    width = max(np.sqrt(rows * cols / materials) / 8, 0.5)
    fields = gaussian_filter(noise, (0, width, width))
    fields += 0.03 * gaussian_filter(noise, (0, width / 4, width / 4))
    fields -= fields.mean(axis=(1, 2), keepdims=True)
    fields /= np.maximum(fields.std(axis=(1, 2), keepdims=True), 1e-12)
    return project_simplex(0.7 * fields)


def landscape_spectra(wavelengths: Array, materials: int, rng: np.random.Generator) -> Array:
    """Return smooth reflectances: the `LANDSCAPE_NAMES` in order, then invented minerals."""

    def bump(centre: float, width: float) -> Array:
        return np.asarray(np.exp(-0.5 * ((wavelengths - centre) / width) ** 2))

    def rise(centre: float, width: float) -> Array:
        return np.asarray(0.5 + 0.5 * np.tanh((wavelengths - centre) / width))

    moisture = (1 - 0.55 * bump(1450, 55)) * (1 - 0.75 * bump(1940, 70))
    leaf = 0.46 * rise(715, 25) - 0.19 * rise(1350, 120) - 0.17 * rise(1950, 300)
    spectra = [
        (0.035 + 0.06 * bump(550, 30) + leaf) * moisture * (1 - 0.1 * bump(1200, 45)),
        (0.05 + 0.17 * rise(600, 130) + 0.2 * rise(1100, 400)) * (1 - 0.2 * bump(2200, 40)),
        0.025 + 0.13 * bump(520, 150),
        (0.42 - 0.14 * rise(1500, 700) - 0.1 * bump(350, 120)) * (1 - 0.2 * bump(2330, 45)),
    ]
    while len(spectra) < materials:
        mineral = rng.uniform(0.15, 0.35) + rng.uniform(0, 0.4) * rise(rng.uniform(500, 2000), 300)
        for _ in range(4):
            dip = bump(rng.uniform(450, 2400), rng.uniform(40, 200))
            mineral *= 1 - rng.uniform(0.2, 0.6) * dip
        spectra.append(mineral)
    return np.column_stack(spectra[:materials])


def blur_maps(maps: Array, sigma: float) -> Array:
    """Blur each map with a Gaussian of `sigma` pixels. NaN pixels stay NaN and do not spread."""
    from scipy.ndimage import gaussian_filter

    valid = np.isfinite(maps).all(axis=0)
    blurred = gaussian_filter(np.where(valid, maps, 0).astype(np.float64), (0, sigma, sigma))
    cover = gaussian_filter(valid.astype(np.float64), sigma)
    return np.asarray(blurred / np.where(valid, cover, np.nan))


def cap_purity(maps: Array, cap: float) -> Array:
    """Cut abundances above `cap` and share the excess equally among the other materials."""
    full = np.zeros(maps.shape, bool)
    while (maps > cap).any():
        full |= maps > cap
        excess = np.maximum(maps - cap, 0).sum(axis=0)
        maps = np.where(full, cap, maps + excess / np.maximum((~full).sum(axis=0), 1))
    return maps


def mix(endmembers: Array, maps: Array, snr: float, rng: np.random.Generator) -> Array:
    """Return the float32 cube (bands, rows, cols) of C S, with white noise at `snr` decibels."""
    cube: Array = np.tensordot(endmembers.astype(np.float32), maps.astype(np.float32), 1)
    power = np.mean([np.nanmean(np.square(band, dtype=np.float64)) for band in cube])
    sigma = float(np.sqrt(power * 10 ** (-snr / 10)))
    for band in cube:
        band += sigma * rng.standard_normal(band.shape, np.float32)
    return cube
