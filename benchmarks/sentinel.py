"""`--cover` on a simulated Sentinel-2 tile, against decoding its bands, and a rename of the result.

With a folder as its argument, it writes the small product of the README there instead.
"""

from __future__ import annotations

import shutil
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import rasterio

from benchmarks.common import Targets, print_table
from hsu_cli.runtime.threads import allowed_threads
from tests.support.measure import measure
from tests.support.paths import HSU
from tests.support.sentinel2 import landscape, write_product

SIDE = 2196  # Of the 20 m grid. A whole tile has 5,490, and its product takes minutes to write.
BUDGET_MIB = 1024
MAX_DECODINGS = 3.5  # The run's time, over that of decoding its bands.
MAX_RENAME_SHARE = 0.25  # Of the run's time.
REPEATS = 2  # The least time counts.
# The files that a run reads its ten bands from.
BANDS = [f"B{number}_20m" for number in ("02", "03", "04", "05", "06", "07", "8A", "11", "12")]
BANDS += ["B08_10m"]


def decode(path: Path) -> None:
    with rasterio.open(path) as file:
        file.read()


def decoding_seconds(product: Path) -> float:
    """Return rasterio's time for the bands. GDAL's own threads alone would leave cores idle."""
    files = [next(product.rglob(f"*_{band}.jp2")) for band in reversed(BANDS)]  # Largest first.
    began = time.perf_counter()
    with ThreadPoolExecutor(allowed_threads()) as pool:
        list(pool.map(decode, files))
    return time.perf_counter() - began


def measure_round(product: Path, scratch: Path) -> tuple[float, float, float, float, float]:
    """Return the seconds of the decoding, the run and the rename, then the last two's peaks."""
    result, renamed = scratch / "result", scratch / "renamed"
    memory = "--memory", f"{BUDGET_MIB}M"
    decoding = decoding_seconds(product)
    run, run_peak = measure(HSU, "unmix", product, "--cover", *memory, "-o", result)
    rename, rename_peak = measure(
        HSU, "edit", result, "--rename", "soil=bare ground", *memory, "-o", renamed
    )
    for folder in (result, renamed):
        shutil.rmtree(folder)
    return decoding, run, rename, run_peak, rename_peak


def main() -> None:
    if len(sys.argv) > 1:
        write_product(Path(sys.argv[1]), landscape(60))
        return
    with TemporaryDirectory() as scratch:
        product = Path(scratch, "tile.SAFE")
        write_product(product, landscape(SIDE))
        rounds = [measure_round(product, Path(scratch)) for _ in range(REPEATS)]
    columns = list(zip(*rounds, strict=True))
    decoding, run, rename = map(min, columns[:3])
    run_peak, rename_peak = map(max, columns[3:])

    targets = Targets()
    rows = [["Decoding the ten bands on every core", decoding, "", "", ""]]
    for name, seconds, peak, ratio, limit, unit in (
        ("`--cover`, with the report", run, run_peak, run / decoding, MAX_DECODINGS, "decodings"),
        ("A rename of its result", rename, rename_peak, rename / run, MAX_RENAME_SHARE, "runs"),
    ):
        verdict = targets.check(name, ratio <= limit and peak <= BUDGET_MIB)
        target = f"{limit}; {BUDGET_MIB} MiB: {verdict}"
        rows.append([name, seconds, f"{ratio:.2f} {unit}", peak, target])
    print_table([f"{SIDE} x {SIDE} pixels", "Seconds", "Ratio", "Peak MiB", "Target"], rows)
    targets.finish()


if __name__ == "__main__":
    main()
