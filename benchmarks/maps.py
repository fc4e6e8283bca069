"""What cloud-optimised GeoTIFFs cost a run, against the plain arrays of `--format envi`."""

from __future__ import annotations

import resource
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import tifffile

from benchmarks.common import Targets, print_table
from hsu_cli.io.geo.georeference import geotiff_tags, utm_grid
from tests.support.measure import measure
from tests.support.paths import HSU

MATERIALS = 4
MAX_RATIO = 1.15
REPEATS = 3
SCENES = ((100, 100), (1500, 10))  # The side and the bands. With few bands, writing weighs most.


def write_scene(path: Path, side: int, bands: int) -> None:
    rng = np.random.default_rng(0)
    spectra = rng.uniform(500, 5000, (bands, MATERIALS))
    fractions = rng.dirichlet([0.3] * MATERIALS, side * side).T
    cube = spectra @ fractions + rng.normal(0, 30, (bands, side * side))
    tifffile.imwrite(
        path,
        cube.astype(np.uint16).reshape(bands, side, side),
        photometric="minisblack",
        planarconfig="separate",
        extratags=geotiff_tags(utm_grid(33, 400_000, 5_800_000, 30)),
    )


def unmix(scene: Path, file_format: str) -> tuple[float, float]:
    """Return a run's seconds of processor time, and its peak memory in MiB."""
    options = ["-r", MATERIALS, "--format", file_format, "--overwrite"]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    _, peak = measure(HSU, "unmix", scene, *options, "-o", scene.with_name(file_format))
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, peak


def compare_formats(scratch: Path, side: int, bands: int, targets: Targets) -> list[Any]:
    scene = scratch / "scene.tif"
    write_scene(scene, side, bands)
    runs = [[unmix(scene, "envi"), unmix(scene, "tiff")] for _ in range(REPEATS)]
    (plain, plain_peak), (optimised, peak) = np.min(runs, axis=0).tolist()
    name = f"{side} x {side} x {bands}"
    verdict = targets.check(name, optimised / plain <= MAX_RATIO)
    ratio = f"{optimised / plain:.2f}: {verdict}"
    return [name, plain, optimised, ratio, round(plain_peak), round(peak)]


def main() -> None:
    targets = Targets()
    with TemporaryDirectory() as scratch:
        print_table(
            ["Scene", "ENVI, s", "GeoTIFF, s", f"At most {MAX_RATIO}", "ENVI, MiB", "GeoTIFF, MiB"],
            (compare_formats(Path(scratch), side, bands, targets) for side, bands in SCENES),
        )
    targets.finish()


if __name__ == "__main__":
    main()
