"""`--cover` on a whole simulated Sentinel-2 tile, against one NNLS a pixel. It needs 4 GB of disk.

With a folder as its argument, it writes the small product of the README there instead.
"""

from __future__ import annotations

import resource
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.optimize import nnls

import hsu_cli
from benchmarks.common import Targets, print_table
from hsu_cli.io.spectra.cover_library import cover_library
from hsu_cli.spectra.resampling import align_to_bands
from tests.support.measure import measure
from tests.support.paths import HSU
from tests.support.sentinel2 import landscape, write_product

TILE, BUDGET = 5490, 1024


def nnls_seconds(product: Path) -> float:
    """Return SciPy's time for a pixel, on the library of `--cover` at the product's bands."""
    cube = hsu_cli.read_cube(product, window="100:300,100:300")
    library = np.ascontiguousarray(align_to_bands(cover_library("class"), cube.info.bands, []))
    pixels, began = cube.data[cube.valid].astype(float), time.perf_counter()
    for pixel in pixels:
        nnls(library, pixel)
    return (time.perf_counter() - began) / len(pixels)


def main() -> None:
    if len(sys.argv) > 1:
        write_product(Path(sys.argv[1]), landscape(60))
        return
    targets = Targets()
    with TemporaryDirectory() as scratch:
        product, output = Path(scratch, "tile.SAFE"), Path(scratch, "out")
        pixels = write_product(product, landscape(TILE)).sum()
        seconds, peak = measure(HSU, "unmix", product, "--cover", "--memory", "1G", "-o", output)
        cores = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) / seconds
        ratio = pixels * nnls_seconds(product) / seconds
    verdict = targets.check("a whole tile", peak <= BUDGET and ratio >= 3 and cores > 1.5)
    header = ["Seconds", "Peak MiB", "Cores busy", "Times faster than NNLS", "Target"]
    print_table(header, [[seconds, peak, cores, ratio, f"{BUDGET} MiB; 3 times: {verdict}"]])
    targets.finish()


if __name__ == "__main__":
    main()
