"""Real scenes with a library of classes, and their scores."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.stats import spearmanr

import hsu_cli
from hsu_cli.base.arrays import Array
from hsu_cli.base.spectra import Spectra
from hsu_cli.pipeline.result import Result
from tests.support import scenes
from tests.support.paths import DATA

# The scene, its library, and the target RMSE.
CASES = {
    "Berlin, 3 classes": ("berlin_hymap 3", "berlin_hymap/library3.csv", 0.215),
    "Berlin, 5 classes": ("berlin_hymap 5", "berlin_hymap/library5.csv", 0.230),
    "Indian Pines": ("indian_pines", "indian_pines/library.csv", 0.115),
}


def marked(scene: scenes.Scene, seed: int, count: int = 8) -> Spectra:
    """Draw pixels of each class that are 90% pure, or else among its 30 purest."""
    (cube, truth), rng = scene, np.random.default_rng(seed)
    pixels, chosen = cube.planes.reshape(len(cube.planes), -1), []
    for shares in np.nan_to_num(truth.maps).reshape(len(truth.names), -1):
        pure = np.flatnonzero(shares >= min(0.9, np.sort(shares)[-30]))
        chosen += list(rng.choice(pure, count, replace=False))
    names = tuple(np.repeat(truth.names, count).tolist())
    spectra = Spectra(pixels[:, chosen].astype(float), names, cube.info.bands)
    return replace(spectra, attributes={"class": names})


def with_one_spectrum(library: Spectra, classes: list[str]) -> Spectra:
    """Keep only the first spectrum of these classes."""
    labels = list(library.attributes["class"])
    kept = [n for n, label in enumerate(labels) if label not in classes or n == labels.index(label)]
    return library.take(np.array(kept))


def figures(result: Result, maps: Array) -> tuple[float, float, float]:
    """Return the RMSE, the uncertainty's RMS over that, and its rank correlation with the error."""
    errors = np.abs(result.maps - maps)
    known = np.isfinite(errors)
    rmse = float(np.sqrt(np.mean(errors[known] ** 2)))
    if "uncertainty" not in result.layers:
        return rmse, np.nan, np.nan
    stated = np.moveaxis(result.layers["uncertainty"], -1, 0)[known]
    correlation = float(spearmanr(stated, errors[known])[0])
    return rmse, float(np.sqrt(np.mean(stated**2))) / rmse, correlation


def by_class(scene: scenes.Scene, library: Spectra, **options: object) -> tuple[float, ...]:
    cube, truth = scene
    result = hsu_cli.unmix(cube, endmembers=library, classes="class", **options)
    return figures(result, truth.maps[[truth.names.index(name) for name in result.names]])


def scored(case: str, **options: object) -> tuple[float, ...]:
    scene, library, _ = CASES[case]
    return by_class(scenes.real(scene), hsu_cli.read_spectra(DATA / library), **options)
