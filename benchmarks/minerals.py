"""Intimate mixtures, large libraries, absorption features and Raman spectra."""

from __future__ import annotations

import csv
import logging
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy.optimize import nnls

import hsu_cli
from benchmarks.common import Targets, print_table, require_data
from tests.support.laboratory import CUPRITE, USGS, raman
from tests.support.measure import measure
from tests.support.paths import DATA, HSU

DRAWS = 10
CUPRITE_RANGES = ("2020-2400", "2000-2450", "2100-2350", "1980-2480", "2050-2300")
TARGETS = Targets()


def row(name: str, value: float, target: float, least: bool = False) -> list[Any]:
    met = TARGETS.check(name, value >= target if least else value <= target)
    return [name, float(value), f"{'at least' if least else 'at most'} {target:g}: {met}"]


def powders() -> Iterator[list[Any]]:
    truth = DATA / "relab/truth"
    result = hsu_cli.unmix(DATA / "relab/relab.hdr", endmembers=truth, mixing="hapke")
    yield row("relab, true spectra: RMSE", hsu_cli.evaluate(result, truth).abundance_rmse, 0.03)
    clays = DATA / "clays"
    result = hsu_cli.unmix(clays / "mixtures.csv", endmembers=clays / "pure.csv", mixing="hapke")
    with (clays / "prepared.csv").open() as file:
        known = list(csv.DictReader(file))
    by_mass = hsu_cli.edit(result, calibrate=known[::4])
    error = hsu_cli.evaluate(by_mass, [own for n, own in enumerate(known) if n % 4]).abundance_rmse
    yield row("clays, calibrated on every fourth sample: RMSE of the rest", error, 0.055)


def sre(truth: np.ndarray, found: np.ndarray) -> float:
    return float(10 * np.log10(np.sum(truth**2) / np.sum((truth - found) ** 2)))


def nine_of(library: hsu_cli.Spectra, seed: int, snr: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a cube, and its true fractions of the whole library."""
    maps = hsu_cli.read_cube(DATA / "fractals/abundances.tif").data
    rng, truth = np.random.default_rng(seed), np.zeros((*maps.shape[:2], len(library.names)))
    truth[..., rng.choice(len(library.names), 9, replace=False)] = maps
    cube = truth @ library.values.T
    return cube + rng.normal(0, np.sqrt(np.mean(cube**2) / 10 ** (snr / 10)), cube.shape), truth


def large_library() -> Iterator[list[Any]]:
    library = hsu_cli.read_spectra(USGS)
    for snr, target in ((20, 17), (30, 24)):
        ours, plain, exact = [], [], 0
        for seed in range(DRAWS):
            cube, truth = nine_of(library, seed, snr)
            result, found = hsu_cli.unmix(cube, endmembers=library), np.zeros_like(truth)
            for index, name in enumerate(result.names):
                if name != "unidentified":
                    found[..., library.names.index(name)] = result.abundances[..., index]
            ours.append(sre(truth, found))
            exact += np.array_equal(found.any(axis=(0, 1)), truth.any(axis=(0, 1)))
            pixels, began = cube[::7, ::7].reshape(-1, cube.shape[2]), time.perf_counter()
            each = np.array([nnls(library.values, y, maxiter=9999)[0] for y in pixels])
            seconds = (time.perf_counter() - began) * cube[..., 0].size / len(pixels)
            plain.append(sre(truth[::7, ::7].reshape(each.shape), each))
        yield row(f"Nine of 498 at {snr} dB: median SRE, dB", np.median(ours), target, least=True)
        yield ["Draws in which exactly the nine are chosen", f"{exact} of {DRAWS}", ""]
        yield [f"NNLS on the whole library, {seconds:.0f} s a scene", float(np.median(plain)), ""]
    with TemporaryDirectory() as folder:
        np.save(path := Path(folder, "cube.npy"), cube)
        run = HSU, "unmix", path, "-o", Path(folder, "out"), "--overwrite"
        sparse, blind = (
            measure(*run, *own, repeats=3)[0] for own in (("--endmembers", USGS), ("-r", 9))
        )
    yield row(f"Its time, {sparse:.1f} s, over that of a blind run", sparse / blind, 4)


def cuprite() -> Iterator[list[Any]]:
    options = {"classes": "first-word", "endmembers": USGS}
    expected = {"Alunite", "Kaolinite"}
    complete = 0
    other_names: set[str] = set()
    for wavelengths in CUPRITE_RANGES:
        result = hsu_cli.unmix(
            f"{CUPRITE}.mat",
            wavelengths=f"{CUPRITE}_wavelengths.txt",
            continuum=wavelengths,
            **options,
        )
        complete += expected <= set(result.names)
        other_names |= set(result.names) - expected - {"unidentified"}
    count = len(CUPRITE_RANGES)
    yield row(f"Cuprite: ranges of {count} that name alunite and kaolinite", complete, count, True)
    yield row("Other names in any of them", len(other_names), 0)


def fluorescence() -> Iterator[list[Any]]:
    blind, given, right = [], [], 0
    for seed in range(DRAWS):
        cube, spectra, maps = raman(seed)
        right += hsu_cli.estimate_r(cube, baseline=True).materials == 3
        for errors, options in ((blind, {"materials": 3}), (given, {"endmembers": spectra})):
            result = hsu_cli.unmix(cube, baseline=True, **options)
            errors.append(hsu_cli.evaluate(result, maps).abundance_rmse)
    yield row("Raman under fluorescence, given spectra: worst RMSE", max(given), 0.03)
    yield row("The same, blind", max(blind), 0.03)
    yield row(f"Draws of {DRAWS} that are counted as three", right, DRAWS, least=True)


def main() -> None:
    require_data()
    logging.getLogger("hsu_cli").setLevel(logging.ERROR)
    parts = powders, large_library, cuprite, fluorescence
    asked = [part for part in parts if part.__name__ in sys.argv[1:]] or parts
    print_table(["What", "Measured", "Target"], (own for part in asked for own in part()))
    TARGETS.finish()


if __name__ == "__main__":
    main()
