"""The benchmarks' scenes, each as a cube in memory and its truth."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from benchmarks.common import DATA
from hsu_cli.core.types import Array
from hsu_cli.data import Cube, Result
from hsu_cli.io.cube import open_cube, survey_cube
from hsu_cli.io.raster import array_raster
from hsu_cli.io.result import open_result
from hsu_cli.settings import InputOptions
from hsu_cli.workflows.simulate import Recipe, simulate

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
    return survey_cube(array_raster(planes.astype(np.float32), "scene"), InputOptions()).load()


def real(name: str) -> Scene:
    """Return samson, jasper or moffett."""
    cube = open_cube(DATA / name / f"{name}.hdr", InputOptions()).load()
    return cube, open_result(DATA / name / "truth").load()


def simulated(name: str, seed: int = 0, **changes: object) -> Scene:
    """Return one of the `RECIPES`, which `hsu simulate` also makes."""
    planes, truth = simulate(Recipe(**{**RECIPES[name], **changes}, seed=seed))
    return as_cube(planes), truth
