"""The benchmarks' scenes, each as a cube in memory and its truth."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeAlias

import numpy as np
from scipy.ndimage import gaussian_filter

from hsu_cli import read_cube
from hsu_cli.analysis import simulate as make
from hsu_cli.analysis.simulate import Recipe, simulate
from hsu_cli.base.arrays import Array
from hsu_cli.base.spectra import Bands, Spectra, default_names
from hsu_cli.io.cube.cube import Cube
from hsu_cli.io.cube.source import CubeInput
from hsu_cli.io.raster import array_raster
from hsu_cli.methods.gradpapa.projections import RankProjector
from hsu_cli.numerics.metrics import spectral_angles
from hsu_cli.numerics.simplex import project_simplex
from hsu_cli.options.inputs import InputOptions
from hsu_cli.pipeline.result import Result
from hsu_cli.results.stored import open_result
from tests.support.paths import DATA

Scene: TypeAlias = tuple[Cube, Result]

RECIPES = {
    "synthetic": {"materials": 5, "rank": 30, "snr": 25},
    "urban": {"reference": DATA / "urban4/truth", "snr": 30},
    "mixed4": {"reference": DATA / "urban4/truth", "snr": 30, "blur": 2, "max_purity": 0.7},
    "mixed5": {"reference": DATA / "urban5/truth", "snr": 40, "blur": 2, "max_purity": 0.7},
    "urban6": {"reference": DATA / "urban6/truth", "snr": 30},
}


def as_cube(planes: Array) -> Cube:
    """Prepare a (bands, rows, cols) array as the command would."""
    return CubeInput(array_raster(planes.astype(np.float32), "scene"), InputOptions()).load()


def real(name: str) -> Scene:
    """Return a public scene. One with several references is named as in 'berlin_hymap 3'."""
    name, _, classes = name.partition(" ")
    cube = read_cube(DATA / name / f"{name}.hdr")
    return cube, Result.of_stored(open_result(DATA / name / f"truth{classes}"))


def part_of(scene: Scene, bands: slice, rows: slice, cols: slice) -> Scene | None:
    """Return some bands of a crop, or None if it has lost most of a material's pure pixels."""
    cube, truth = scene
    maps = truth.maps[:, rows, cols]
    left, pure = (np.sum(each > 0.6, axis=(1, 2)) for each in (maps, truth.maps))
    if np.any(left < np.minimum(0.3 * pure, 30)):
        return None
    return as_cube(cube.planes[bands, rows, cols]), as_truth(truth.endmembers[bands], maps)


def simulated(name: str, seed: int = 0, **changes: object) -> Scene:
    """Return one of the `RECIPES`, which `hsu simulate` also makes."""
    planes, truth = simulate(Recipe(**{**RECIPES[name], **changes}, seed=seed))
    return as_cube(planes), truth


def as_truth(endmembers: Array, maps: Array) -> Result:
    bands = Bands(np.arange(1, len(endmembers) + 1))
    return Result(Spectra(endmembers, default_names(len(maps)), bands), np.moveaxis(maps, 0, -1))


def minerals(count: int, rng: np.random.Generator) -> Array:
    """Draw USGS spectra that lie at least 5 degrees apart."""
    library = np.fromfile(DATA / "libraries/usgs1995.sli", "<f4").reshape(-1, 224).astype(float)
    chosen = []
    for spectrum in rng.permutation(library):
        if not chosen or spectral_angles(spectrum[:, None], np.transpose(chosen)).min() > 5:
            chosen.append(spectrum)
        if len(chosen) == count:
            break
    return np.transpose(chosen)


def usgs(materials: int, snr: float, kind: str = "patches", seed: int = 0, size: int = 80) -> Scene:
    """Mix minerals in `patches` with pure cores, or by `dirichlet` draws with no pure pixel."""
    rng = np.random.default_rng([seed, materials, int(snr)])
    endmembers = minerals(materials, rng)
    if kind == "patches":
        maps = make.landscape_maps(size, size, materials, rng)
    else:
        maps = np.moveaxis(rng.dirichlet(np.ones(materials), (size, size)), -1, 0)
    return as_cube(make.mix_with_noise(endmembers, maps, snr, rng)), as_truth(endmembers, maps)


def smooth_field(shape: tuple[int, ...], width: float, rng: np.random.Generator) -> Array:
    """Return a random field of unit variance."""
    field = gaussian_filter(rng.standard_normal(shape), width)
    return (field - field.mean()) / field.std()


def disturbed(
    truth: Result,
    seed: int = 0,
    shading: float = 0.0,
    variability: float = 0.0,
    uneven_noise: bool = False,
    snr: float = 30.0,
) -> Scene:
    """Mix a truth with shade, smooth changes of each spectrum, or noise that differs by band.

    `shading` and `variability` are relative standard deviations.
    """
    rng = np.random.default_rng([seed, 7])
    bands, shape = len(truth.endmembers), truth.maps.shape[1:]
    planes = np.zeros((bands, *shape))
    for spectrum, fractions in zip(truth.endmembers.T, truth.maps, strict=True):
        shapes = np.array([smooth_field((bands,), bands / (4 + 3 * k), rng) for k in range(4)])
        amounts = np.array([smooth_field(shape, 1.5, rng) / (k + 1) for k in range(4)]) / 1.2
        changes = 1 + variability * np.tensordot(shapes.T, amounts, 1)
        planes += spectrum[:, None, None] * changes * fractions
    planes *= np.exp(shading * smooth_field(shape, 2, rng))
    levels = np.exp(smooth_field((bands,), 3, rng) * uneven_noise)
    levels *= np.sqrt(np.mean(planes**2) * 10 ** (-snr / 10) / np.mean(levels**2))
    return as_cube(planes + levels[:, None, None] * rng.standard_normal(planes.shape)), truth


def urban_truth(materials: int, step: int = 2) -> Result:
    """Return an Urban reference, thinned to every `step`-th row and column."""
    truth = Result.of_stored(open_result(DATA / f"urban{materials}/truth"))
    return replace(truth, abundances=truth.abundances[::step, ::step])


def rare_material(seed: int = 0, **disturbances: float) -> Scene:
    """Five minerals, one of which covers 2% of the scene."""
    rng = np.random.default_rng([seed, 2])
    patch = np.zeros((100, 100))
    patch[30:44, 55:69] = 1
    patch = gaussian_filter(patch, 1.5)
    maps = np.vstack([make.landscape_maps(100, 100, 4, rng) * (1 - patch), patch[None]])
    return disturbed(as_truth(minerals(5, rng), maps), seed, **disturbances)


def blocks(seed: int = 0) -> Scene:
    """Five minerals in equal shares, under a grid of patches of two or three. None is pure."""
    rng = np.random.default_rng([seed, 6])
    maps = np.full((5, 100, 100), 0.2)
    for top, left in np.ndindex(5, 5):
        shares, present = np.zeros(5), rng.choice(5, rng.integers(2, 4), replace=False)
        shares[present] = rng.dirichlet(np.full(len(present), 6))
        maps[:, 20 * top + 4 : 20 * top + 16, 20 * left + 4 : 20 * left + 16] = shares[
            :, None, None
        ]
    return disturbed(as_truth(minerals(5, rng), maps), seed)


def tiny(seed: int = 0) -> Scene:
    """Three minerals in 200 pixels, fewer than there are bands."""
    rng = np.random.default_rng([seed, 3])
    return disturbed(as_truth(minerals(3, rng), make.landscape_maps(10, 20, 3, rng)), seed)


def low_rank(seed: int = 0, materials: int = 5, rank: int = 30, snr: float = 30.0) -> Scene:
    """Minerals in maps of exactly low rank. They start as products of positive factors, and so
    have no pure pixel and almost none that lacks a material."""
    rng = np.random.default_rng([seed, 4])
    left, right = rng.random((2, materials, 100, rank // 2 + 1)) ** 4
    maps, projector = left @ right.transpose(0, 2, 1), RankProjector(rank)
    maps /= maps.sum(axis=0)
    for _ in range(300):
        maps = project_simplex(projector(maps))
    return disturbed(as_truth(minerals(materials, rng), maps), seed, snr=snr)


def with_outliers(scene: Scene, seed: int = 0, share: float = 0.001) -> Scene:
    """Replace some pixels by random values up to five times the peak."""
    rng = np.random.default_rng([seed, 5])
    planes = scene[0].planes.copy()
    flat = planes.reshape(len(planes), -1)
    chosen = rng.choice(flat.shape[1], round(share * flat.shape[1]), replace=False)
    flat[:, chosen] = rng.uniform(0, 5 * planes.max(), (len(planes), len(chosen)))
    return as_cube(planes), scene[1]
