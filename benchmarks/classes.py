"""Class fractions and their uncertainty."""

from __future__ import annotations

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.optimize import nnls

import hsu_cli
from benchmarks.common import Targets, print_table, require_data
from hsu_cli.io.formats.envi import create_envi
from hsu_cli.numerics.metrics import best_matching, spectral_angles
from tests.support import scenes
from tests.support.class_cases import CASES, by_class, figures, marked, scored, with_one_spectrum
from tests.support.measure import measure
from tests.support.paths import DATA, HSU

MARKED = ("berlin_hymap 5", "jasper", "samson", "moffett", "urban_road5", "urban_field")
METHODS = ("bundles", "mesma", "fcls")


def blind(scene: scenes.Scene) -> tuple[float, ...]:
    cube, truth = scene
    result = hsu_cli.unmix(cube, len(truth.names))
    order = best_matching(spectral_angles(result.endmembers, truth.endmembers))[1]
    return figures(result, truth.maps[order])


def single_spectra() -> None:
    """Cut each class in turn to one spectrum, and see how true the uncertainty is, if written."""
    rows = []
    for name in (*MARKED, "indian_pines"):
        scene = scenes.real(name)
        library = marked(scene, 11)
        libraries = [with_one_spectrum(library, [single]) for single in scene[1].names]
        ratios = np.array([by_class(scene, spectra)[1] for spectra in libraries])
        written = ratios[np.isfinite(ratios)]
        span = f"{written.min():.2f} to {written.max():.2f}" if written.size else ""
        rows.append([f"`{name}`", f"{written.size} of {ratios.size}", span])
    print_table(["With a class of one spectrum", "Written", "Uncertainty / RMSE"], rows)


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

    single_spectra()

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
