"""Runs with many materials, against other libraries' solvers on the same pixels.

Both sides have one thread and are timed by the processor, so the ratios hold on a busy machine.
"""

from __future__ import annotations

import logging
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import nnls
from sklearn.decomposition import NMF
from sklearn.exceptions import ConvergenceWarning

from benchmarks.common import Targets, print_table, require_data
from benchmarks.workflow import rms
from hsu_cli import Result, load_result, read_cube, read_spectra, unmix
from hsu_cli.base.arrays import Array
from hsu_cli.runtime.threads import compute_threads
from tests.support.paths import DATA

JASPER, BERLIN = DATA / "jasper", DATA / "berlin_hymap"
LIBRARY = BERLIN / "library5.csv"
_NMF_ITERATIONS = 200  # Always this many, so that the yardstick's work is fixed.
_REPEATS = 3


def factorise(pixels: Array) -> None:
    """Run scikit-learn's NMF with 12 components."""
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        NMF(12, max_iter=_NMF_ITERATIONS, tol=0, random_state=0).fit(pixels.T.clip(0))


def solve_each_pixel(pixels: Array) -> None:
    """Run SciPy's NNLS on every pixel, with the library's spectra."""
    spectra = read_spectra(LIBRARY).values
    for pixel in pixels.T:
        nnls(spectra, pixel, maxiter=30 * spectra.shape[1])


class Run(NamedTuple):
    """A run, and its targets: about 1.4 times the ratio measured, and 1.05 times the RMSE."""

    cube: Path
    options: dict[str, Any]
    reference: Path
    yardstick: Callable[[Array], None]
    most_ratio: float
    most_rmse: float


YARDSTICKS = {factorise: "scikit-learn's NMF, R = 12", solve_each_pixel: "SciPy's `nnls` a pixel"}
RUNS = {
    "Jasper Ridge, `-r 12`": Run(
        JASPER / "jasper.hdr", {"materials": 12}, JASPER / "truth", factorise, 4.5, 0.137
    ),
    "Jasper Ridge, counting": Run(
        JASPER / "jasper.hdr", {}, JASPER / "truth", factorise, 2.6, 0.066
    ),
    "Berlin, 71 spectra held": Run(
        BERLIN / "berlin_hymap.hdr",
        {"endmembers": LIBRARY},
        BERLIN / "truth5",
        solve_each_pixel,
        2.9,
        0.274,
    ),
}


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """Return the processor's seconds for some work on one thread, and its answer."""
    with compute_threads(1):
        began = time.process_time()
        answer = work()
        return time.process_time() - began, answer


def error(result: Result, run: Run) -> float:
    """Return the RMSE with each material summed into its class, or the one that it lies on most."""
    truth = load_result(run.reference)
    if "endmembers" in run.options:
        classes = [truth.names.index(name) for name in read_spectra(LIBRARY).attributes["class"]]
    else:
        classes = np.tensordot(result.maps, np.nan_to_num(truth.abundances), 2).argmax(axis=1)
    return rms(result.abundances @ np.eye(len(truth.names))[classes] - truth.abundances)


def rows(targets: Targets) -> Iterator[list[Any]]:
    for name, run in RUNS.items():
        cube = read_cube(run.cube)
        pixels = cube.planes[:, cube.valid]
        ours = theirs = np.inf
        for _ in range(_REPEATS):  # The machine's speed drifts, so the two take turns.
            seconds, result = timed(partial(unmix, cube, **run.options))
            ours = min(ours, seconds)
            theirs = min(theirs, timed(partial(run.yardstick, pixels))[0])
        ratio, rmse = ours / theirs, error(result, run)
        verdict = targets.check(name, ratio <= run.most_ratio and rmse <= run.most_rmse)
        target = f"{run.most_ratio}, {run.most_rmse}: {verdict}"
        yield [name, ours, YARDSTICKS[run.yardstick], theirs, ratio, rmse, target]


if __name__ == "__main__":
    require_data()
    logging.disable()
    verdicts = Targets()
    print_table(["Run", "Seconds", "Against", "Seconds", "Ratio", "RMSE", "Target"], rows(verdicts))
    verdicts.finish()
