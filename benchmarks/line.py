"""A flight line's time and reads, in units of going through it once. It needs 2.5 GB of disk."""

from __future__ import annotations

import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import h5py
import numpy as np
import tifffile
from threadpoolctl import threadpool_limits

from benchmarks.common import Targets, print_table, require_data
from benchmarks.scale import BUDGET, stack_urban
from hsu_cli import simulate
from hsu_cli.io.formats.envi import create_envi
from hsu_cli.io.formats.registry import open_plain
from tests.support.measure import measure
from tests.support.paths import HSU

_COUNT_READS = """
import atexit, psutil
from hsu_cli.commands.app import main
atexit.register(lambda: print(psutil.Process().io_counters().read_chars))
main()
"""


def least_time(work: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def gram_pass(header: Path) -> None:
    """Read a band-sequential file block by block on one thread, and sum block @ block.T."""
    bands = open_plain(header).shape[0]
    values = np.memmap(header.with_suffix(".img"), "<f4", "r").reshape(bands, -1)
    total = np.zeros((bands, bands))
    with threadpool_limits(1):
        for start in range(0, values.shape[1], 2**16):
            block = np.array(values[:, start : start + 2**16])
            total += block @ block.T


def flight_line(scratch: Path) -> Iterator[tuple[str, float, float, str, float]]:
    stack_urban(scratch, 30)
    header = scratch / "scene.hdr"
    words = ["unmix", header, "--memory", f"{BUDGET}M", "--overwrite", "-o", scratch / "out"]
    unit = least_time(lambda: gram_pass(header))
    for name, more, target in (
        ("`-r 4 --no-report`", ["-r", 4, "--no-report"], 3.5),
        ("Counting, with the report", [], 4.2),
    ):
        yield name, measure(HSU, *words, *more, repeats=3)[0], unit, "a Gram pass, s", target
    applying = ["apply", scratch / "out", header, *words[2:5], "-o", scratch / "applied"]
    for name, more, target in (("`apply --no-report`", ["--no-report"], 5), ("`apply`", [], 8)):
        yield name, measure(HSU, *applying, *more, repeats=3)[0], unit, "a Gram pass, s", target
    size = header.with_suffix(".img").stat().st_size
    for name, command in (("counting", words), ("`apply`", applying)):
        counting = [sys.executable, "-c", _COUNT_READS, *map(str, command)]
        read = int(subprocess.run(counting, capture_output=True, check=True).stdout.split()[-1])
        yield (
            f"All that {name} reads, Python's files too",
            read / 1e9,
            size / 1e9,
            "the cube, GB",
            2.1,
        )


def compressed(scratch: Path) -> Iterator[tuple[str, float, float, str, float]]:
    planes = simulate(4, (700, 700, 198)).cube.planes
    counts, tiff = (planes * 1e4).astype(np.int16), scratch / "tiled.tif"
    layout = {"tile": (256, 256), "planarconfig": "contig", "photometric": "minisblack"}
    tifffile.imwrite(tiff, np.moveaxis(counts, 0, -1), compression="deflate", **layout)
    unit = least_time(lambda: tifffile.imread(tiff, maxworkers=1))
    seconds = measure(HSU, "info", tiff, repeats=3)[0]
    yield "`info`, deflated TIFF with 256-pixel tiles", seconds, unit, "a full decode, s", 3

    create_envi(scratch / "plain.hdr", planes.shape, {}).write(planes)
    with h5py.File(scratch / "bands.nc", "w") as file:
        file.create_dataset("cube", data=planes, chunks=(1, 700, 700), compression="gzip")
    words = ["-r", 4, "--no-report", "--memory", "400M", "--overwrite", "-o", scratch / "out"]
    seconds, unit = (
        measure(HSU, "unmix", scratch / name, *words, repeats=3)[0]
        for name in ("bands.nc", "plain.hdr")
    )
    yield "`unmix` in tiles, NetCDF with a deflated chunk a band", seconds, unit, "ENVI, s", 4


def rows(targets: Targets) -> Iterator[list[Any]]:
    for part in (flight_line, compressed):
        with TemporaryDirectory() as folder:
            for name, figure, unit, what, most in part(Path(folder)):
                verdict = targets.check(name, figure / unit <= most)
                yield [name, figure, what, unit, figure / unit, f"{most}: {verdict}"]


if __name__ == "__main__":
    require_data()
    verdicts = Targets()
    print_table(["Run", "Takes", "Against", "Which takes", "Ratio", "Target"], rows(verdicts))
    verdicts.finish()
