"""Class fractions and their uncertainty: the tables of docs/classes.md."""

from __future__ import annotations

import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.optimize import nnls

import hsu_cli
from benchmarks.common import Targets, print_table, require_data
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.formats.envi import create_envi
from hsu_cli.numerics.metrics import best_matching, spectral_angles
from tests.support import scenes
from tests.support.class_cases import CASES, by_class, figures, scored
from tests.support.measure import measure
from tests.support.paths import DATA, HSU

MARKED = ("berlin_hymap 5", "jasper", "samson", "moffett", "urban_road5", "urban_field")
METHODS = ("bundles", "mesma", "fcls")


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


def blind(scene: scenes.Scene) -> tuple[float, ...]:
    cube, truth = scene
    result = hsu_cli.unmix(cube, len(truth.names))
    order = best_matching(spectral_angles(result.endmembers, truth.endmembers))[1]
    return figures(result, truth.maps[order])


def speed(targets: Targets) -> None:
    """Time a whole run on Berlin tiled 8 x 8, and SciPy's `nnls` on one tile."""
    cube, library = scenes.real("berlin_hymap 5")[0], DATA / "berlin_hymap/library5.csv"
    spectra, began = hsu_cli.read_spectra(library).values, time.perf_counter()
    for pixel in cube.data.reshape(-1, len(spectra)):
        nnls(spectra, pixel)
    theirs, planes = 64 * (time.perf_counter() - began), np.tile(cube.planes, (1, 8, 8))
    with TemporaryDirectory() as folder:
        path = Path(folder, "tiled.hdr")
        create_envi(path, planes.shape, {}).write(planes, 0, 0)
        words = "unmix", path, "--endmembers", library, "--classes", "class"
        ours = measure(HSU, *words, "-o", Path(folder, "out"))[0]
    row = [ours, theirs, theirs / ours, targets.check("speed", theirs > 3 * ours)]
    print_table(["Whole run, seconds", "`nnls`, seconds", "Times faster", "Target of 3"], [row])


def main() -> None:
    require_data()
    targets, calibration = Targets(), ["Uncertainty / RMSE", "Rank correlation"]
    rows = []
    for case, (_, _, goal) in CASES.items():
        runs = np.array([scored(case, seed=seed) for seed in range(5)])
        met = (runs[:, 0] <= goal) & (np.abs(np.log(runs[:, 1])) < np.log(1.5))
        targets.check(case, bool(np.all(met & (runs[:, 2] >= 0.45))))
        others = [scored(case, method=method)[0] for method in METHODS[1:]]
        rmse, *rest = runs.mean(axis=0)
        rows.append([case, f"{rmse:.3f} ({runs[:, 0].max():.3f})", goal, *others, *rest])
    header = ["With its library", "`bundles` (worst seed)", "Target", "`mesma`", "`fcls`"]
    print_table([*header, *calibration], rows)

    rows = []
    for name in MARKED:
        scene = scenes.real(name)
        libraries = [marked(scene, seed) for seed in (11, 12, 13)]
        means = [np.mean([by_class(scene, s, method=m) for s in libraries], 0) for m in METHODS]
        rows.append([f"`{name}`", *(each[0] for each in means), *means[0][1:]])
    print_table(["With marked pixels", *(f"`{name}`" for name in METHODS), *calibration], rows)

    rows = []
    for snr in (20, 35):
        rows.append([f"Simulated Urban, {snr} dB", *blind(scenes.simulated("urban", snr=snr))])
        targets.check(rows[-1][0], 1 / 1.5 < rows[-1][2] < 1.5)
    rows.append(["The same with no pure pixel, 30 dB", *blind(scenes.simulated("mixed4"))])
    rows += [[f"`{name}`", *blind(scenes.real(name))] for name in (*MARKED, "indian_pines")]
    print_table(["Blind", "RMSE", *calibration], rows)
    speed(targets)
    targets.finish()


if __name__ == "__main__":
    main()
