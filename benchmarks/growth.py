"""Every command on a usual input and on ten times as much. Name commands to run only those."""

from __future__ import annotations

import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import chdir
from datetime import date, timedelta
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyogrio
import rasterio
import shapely

from benchmarks.common import Targets, print_table
from hsu_cli.base.arrays import Array
from tests.support.measure import measure
from tests.support.paths import HSU

TABLE_TARGET = 8  # Much of a short table's run is the start, which does not grow.
TARGET = 12  # Ten times the input may cost ten times the time and memory, and some noise.
BANDS = np.linspace(450, 2400, 60).round()
NAMES = ["soil", "grass", "water", "roof"]
SPECTRA = 0.4 + 0.3 * np.sin(np.outer(np.arange(2, 6), BANDS / 700) + np.arange(4)[:, None])
CRS, CORNER = "EPSG:32633", (400_000, 5_800_000)
USUAL, SMALL = 40_000, 900  # The pixels of a scene whose size does not grow, and of one of many.


def side(pixels: int) -> int:
    return round(pixels**0.5)


def fractions(pixels: int, seed: int = 0) -> Array:
    """Return smooth maps with pure areas, as rows, columns and materials."""
    rows, cols = np.indices((side(pixels),) * 2)[..., None] / 5
    phases = np.random.default_rng(seed).uniform(0, 7, (2, len(NAMES)))
    maps = np.exp(4 * np.sin(rows + phases[0]) * np.sin(cols + phases[1]))
    return maps / maps.sum(axis=-1, keepdims=True)


def noisy(values: Array) -> Array:
    return (values + np.random.default_rng(0).normal(0, 0.003, values.shape)).round(4)


def csv(name: str, titles: Sequence[Any], rows: Iterable[Sequence[Any]]) -> str:
    Path(name).write_text("".join(",".join(map(str, row)) + "\n" for row in [titles, *rows]))
    return name


def tiff(name: str, image: Array, band_names: Sequence[str] = ()) -> str:
    height, width, count = np.atleast_3d(image).shape
    grid = {"crs": CRS, "transform": rasterio.Affine(10, 0, CORNER[0], 0, -10, CORNER[1])}
    with rasterio.open(name, "w", "GTiff", width, height, count, dtype=image.dtype, **grid) as file:
        file.write(np.moveaxis(np.atleast_3d(image), -1, 0))
        for band, text in enumerate(band_names, 1):
            file.set_band_description(band, text)
    return name


@cache
def table(count: int, layout: str) -> str:
    """Write spectra, each of which is mostly the material of its class."""
    rng, name = np.random.default_rng(0), f"{layout}{count}.csv"
    shares = rng.dirichlet([0.2] * len(NAMES), count)
    values, classes = noisy(shares @ SPECTRA).tolist(), np.take(NAMES, shares.argmax(axis=1))
    names = [f"sample {n}" for n in range(count)]
    if layout == "columns":
        return csv(name, ["wavelength", *classes], zip(BANDS, *values, strict=True))
    if layout == "long":
        pairs = (zip(BANDS, spectrum, strict=True) for spectrum in values)
        rows = ([label, *pair] for label, own in zip(names, pairs, strict=True) for pair in own)
        return csv(name, ["name", "wavelength", "value"], rows)
    if layout == "map":
        return csv(name, ["x", "y", *BANDS], ([*divmod(n, 50), *v] for n, v in enumerate(values)))
    rows = ([names[n], classes[n], *own] for n, own in enumerate(values))
    return csv(name, ["name", "class", *BANDS], rows)


@cache
def known() -> str:
    return csv("known.csv", ["wavelength", *NAMES], zip(BANDS, *SPECTRA, strict=True))


@cache
def cube(pixels: int = USUAL, day: int = 0) -> str:
    """Write a scene, on which a cloud hides other rows on each later day."""
    values = noisy(fractions(pixels, day) @ SPECTRA).astype(np.float32)
    values[day % len(values) :][: 3 * bool(day)] = np.nan
    name = f"cube{pixels}_{date(2020, 1, 1) + timedelta(day)}.tif"
    return tiff(name, values, [f"{centre} nm" for centre in BANDS])


def days(count: int) -> list[str]:
    return [cube(SMALL, day) for day in range(count)]


@cache
def made(*words: Any) -> str:
    """Run a command, and return the folder that it wrote."""
    folder = f"made{len(list(Path().glob('made*')))}"
    measure(HSU, *words, "--no-report", "-o", folder)
    return folder


def result(pixels: int = USUAL) -> str:
    return made("unmix", cube(pixels), "--endmembers", known())


def later(pixels: int = USUAL) -> str:
    return made("apply", result(pixels), cube(pixels, 1))


def series(count: int) -> str:
    return made("apply", result(), *days(count))


def resumed(count: int) -> str:
    shutil.copytree(series(count), "out")
    return f"{result()} {' '.join(days(count))} --resume --no-report"


@cache
def places(count: int, kind: str) -> str:
    """Write random pixels of the usual scene, with their class or with their fractions."""
    maps = fractions(USUAL)
    where = np.random.default_rng(0).choice(maps[..., 0].size, count, replace=False)
    pixels = np.transpose(np.divmod(where, len(maps)))
    if kind == "class":
        rows = ([row, col, NAMES[maps[row, col].argmax()]] for row, col in pixels)
        return csv(f"labels{count}.csv", ["row", "col", "class"], rows)
    rows = ([row, col, *maps[row, col]] for row, col in pixels)
    return csv(f"plots{count}.csv", ["row", "col", *NAMES], rows)


def labelled(count: int) -> str:
    return f"{places(count, 'class')} --classes class"


def surveyed(count: int) -> str:
    return f"{result()} --truth {places(count, 'fractions')}"


@cache
def zones(count: int, pixels: int = USUAL) -> str:
    """Write discs of about 12 pixels."""
    rng, name = np.random.default_rng(0), f"zones{count}_{pixels}.gpkg"
    centres = shapely.points(CORNER + rng.uniform(2, side(pixels) - 2, (count, 2)) * [10, -10])
    discs = shapely.to_wkb(shapely.buffer(centres, 20))
    pyogrio.raw.write(name, discs, [], [], crs=CRS, geometry_type="Polygon")
    return name


def zone_raster(count: int) -> str:
    numbers = np.arange(USUAL, dtype=np.int32) * count // USUAL + 1
    return tiff(f"zones{count}.tif", numbers.reshape(side(USUAL), -1))


def objects(count: int) -> str:
    """Map a scene that a mask cuts into squares."""
    is_kept = (np.indices((side(16 * count),) * 2) % 4 > 0).all(axis=0)
    mask = tiff(f"mask{count}.tif", is_kept.astype(np.uint8))
    return made("unmix", cube(16 * count), "--endmembers", known(), "--mask", mask)


def labels(pixels: int) -> str:
    return tiff(f"labels{pixels}.tif", fractions(pixels).argmax(axis=-1).astype(np.uint8) + 1)


def spectra_truth(count: int) -> str:
    shares = np.random.default_rng(0).dirichlet([0.2] * len(NAMES), count)
    rows = ([f"sample {n}", *own] for n, own in enumerate(shares))
    return csv(f"shares{count}.csv", ["name", *NAMES], rows)


def unmixed(count: int) -> str:
    return made("unmix", table(count, "rows"), "--endmembers", known())


# A case is what grows, its usual number n, and a command whose braces write the inputs for n.
Case = tuple[str, int, Callable[[int], str]]
CASES: dict[str, list[Case]] = {
    "unmix": [
        ("a table, in rows", 3000, lambda n: f"{table(n, 'rows')} -r 4"),
        ("a table, no report", 3000, lambda n: f"{table(n, 'rows')} -r 4 --no-report"),
        ("a table, in columns of four names", 3000, lambda n: f"{table(n, 'columns')} -r 4"),
        ("a table, long", 3000, lambda n: f"{table(n, 'long')} -r 4"),
        ("a table, a map", 3000, lambda n: f"{table(n, 'map')} -r 4"),
        ("--library", 1000, lambda n: f"{cube(SMALL)} -r 4 --library {table(n, 'rows')}"),
        ("--endmembers", 300, lambda n: f"{cube(SMALL)} --endmembers {table(n, 'rows')}"),
        ("--samples", 100, lambda n: f"{cube()} --samples {labelled(n)}"),
        ("pixels, --amounts", USUAL, lambda n: f"{cube(n)} --endmembers {known()} --amounts"),
        ("cubes", 5, lambda n: f"{' '.join(days(n))} -r 4 --shared-endmembers --no-report"),
    ],
    "info": [("pixels", USUAL, cube)],
    "estimate-r": [("pixels", USUAL, cube)],
    "init-spa": [("pixels", USUAL, lambda n: f"{cube(n)} -r 4")],
    "edit": [
        ("--labels", 48, lambda n: f"{made('unmix', cube(), '-r', 4)} --labels {labelled(n)}"),
        ("pixels, --merge", USUAL, lambda n: f"{result(n)} --merge 1,2=land"),
    ],
    "apply": [
        ("pixels", USUAL, lambda n: f"{result()} {cube(n, 1)}"),
        ("cubes, --resume", 10, resumed),
    ],
    "rerun": [("pixels", USUAL, lambda n: f"{result(n)}/run.json")],
    "simulate": [("pixels", USUAL, lambda n: f"--size {side(n)}x{side(n)}x60")],
    "evaluate": [
        ("labelled pixels", USUAL, lambda n: f"{result(n)} --truth {labels(n)} --classes class"),
        ("plots", 1000, lambda n: f"{result()} --truth {places(n, 'fractions')}"),
        ("spectra", 3000, lambda n: f"{unmixed(n)} --truth {spectra_truth(n)}"),
    ],
    "stats": [
        ("polygons", 1000, lambda n: f"{result()} --zones {zones(n)} -o out.gpkg"),
        ("--objects", 1000, lambda n: f"{objects(n)} --objects -o out.gpkg"),
        ("plots and zones", 1000, lambda n: f"{surveyed(n)} --zones {zone_raster(n // 20)}"),
        ("dates", 10, lambda n: f"{series(n)} --zones {zones(20, SMALL)}"),
    ],
    "change": [
        ("pixels", USUAL, lambda n: f"{result(n)} {later(n)} --no-report"),
        ("polygons", 1000, lambda n: f"{result()} {later()} --zones {zones(n)} --no-report"),
    ],
    "compare": [("trials", 5, lambda n: f"{cube(SMALL)} -r 4 --methods spa,vca --trials {n}")],
}


def run(command: str, words: Callable[[int], str], number: int) -> tuple[float, float]:
    """Clear the last output, write a case's inputs, and return the run's seconds and peak MiB."""
    shutil.rmtree("out", ignore_errors=True)
    Path("out.gpkg").unlink(missing_ok=True)
    output = [] if command in ("info", "estimate-r", "evaluate", "stats") else ["-o", "out"]
    return measure(HSU, command, *words(number).split(), *output)


def rows(targets: Targets, commands: Iterable[str]) -> Iterator[list[Any]]:
    for command in commands:
        for grows, usual, words in CASES[command]:
            seconds, peak = run(command, words, usual)
            more_seconds, more_peak = run(command, words, 10 * usual)
            name, ratio = f"{command}: {grows}", more_seconds / seconds
            target = TABLE_TARGET if grows.startswith("a table") else TARGET
            verdict = targets.check(name, max(ratio, more_peak / peak) < target)
            peaks = f"{peak:.0f}, {more_peak:.0f}"
            yield [name, usual, seconds, more_seconds, ratio, peaks, f"under {target}: {verdict}"]


if __name__ == "__main__":
    verdicts = Targets()
    header = ["What grows", "n", "Seconds at n", "At 10 n", "Ratio", "Peaks, MiB", "Target"]
    with TemporaryDirectory() as scratch, chdir(scratch):
        print_table(header, rows(verdicts, sys.argv[1:] or CASES))
    verdicts.finish()
