"""Memory and time as the pixels, the bands and the materials grow. It needs 2.5 GB of disk."""

from __future__ import annotations

import json
import re
import subprocess
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.common import Targets, print_table, require_data
from hsu_cli.analysis.simulate import mix_with_noise
from hsu_cli.io.formats.envi import create_envi
from hsu_cli.pipeline.result import Result
from hsu_cli.results.layers import LayerFiles
from hsu_cli.results.stored import open_result, write_spectra
from hsu_cli.results.windows import read_maps
from tests.support.measure import measure
from tests.support.paths import DATA, HSU

BUDGET = 600


def stack_urban(folder: Path, copies: int) -> None:
    """Write urban, repeated down the rows with fresh noise at 30 dB, and its truth."""
    truth, rng = Result.of_stored(open_result(DATA / "urban4/truth")), np.random.default_rng(0)
    (folder / "truth").mkdir(parents=True)
    _, rows, cols = truth.maps.shape
    cube = create_envi(folder / "scene.hdr", (len(truth.endmembers), rows * copies, cols), {})
    maps = LayerFiles(folder / "truth", (rows * copies, cols), None, "tiff")
    write_spectra(folder / "truth/endmembers.csv", truth.spectra)
    for copy in range(copies):
        cube.write(mix_with_noise(truth.endmembers, truth.maps, 30, rng), copy * rows)
        maps.write(truth.images, copy * rows)


def unmix(
    scene: Path, materials: int, budget: int, *more: str
) -> tuple[float, float, dict[str, Any]]:
    """Return the seconds, the peak memory, and the record with the errors."""
    options = ["-r", materials, "--memory", f"{budget}M", "--overwrite", *more]
    seconds, peak = measure(HSU, "unmix", scene / "scene.hdr", *options, "-o", scene / "out")
    scoring = [HSU, "evaluate", scene / "out", "--truth", scene / "truth", "--json"]
    errors = json.loads(subprocess.run(scoring, capture_output=True, check=True).stdout)
    return seconds, peak, json.loads((scene / "out/run.json").read_text()) | errors


def seam_ratio(scene: Path, tall: int) -> float:
    """Return the RMS error of the steps between rows at tile edges, over that of all such steps."""
    found, truth = (read_maps(open_result(scene / name).maps) for name in ("out", "truth"))
    order = [int(np.argmax([np.vdot(t, f) / np.linalg.norm(f) for f in found])) for t in truth]
    steps = np.square(np.diff(found[order] - truth, axis=1)).mean(axis=(0, 2))
    rows = truth.shape[1]
    edges = np.linspace(0, rows, -(-rows // tall) + 1).round().astype(int)[1:-1]
    return float(np.sqrt(steps[edges - 1].mean() / steps.mean()))


def least_budget(scene: Path, materials: int) -> int:
    """Return the figure that a refusal names."""
    words = [
        HSU,
        "unmix",
        scene / "scene.hdr",
        "-r",
        str(materials),
        "--memory",
        "1M",
        "-o",
        scene / "no",
    ]
    return int(
        re.search(r"--memory (\d+)M", subprocess.run(words, capture_output=True, text=True).stderr)[
            1
        ]
    )


def flight_line(scratch: Path, targets: Targets) -> Iterator[list[Any]]:
    times = []
    for copies in (3, 30):
        scene = scratch / f"urban{copies}"
        stack_urban(scene, copies)
        seconds, peak, run = unmix(scene, 4, BUDGET)
        seams = seam_ratio(scene, run["tiles"]["shape"][0])
        times.append(seconds)
        targets.check(
            f"urban x {copies}", peak <= BUDGET and run["mse_abundances"] < 2.5e-4 and seams < 1.1
        )
        size = (scene / "scene.img").stat().st_size / 1e9
        yield [
            f"`unmix`, urban x {copies}",
            size,
            BUDGET,
            round(peak),
            seconds,
            run["mse_abundances"],
            seams,
        ]
    targets.check("ten times the pixels in twelve times as long", times[1] <= 12 * times[0])
    least = least_budget(scene, 4)
    seconds, peak, run = unmix(scene, 4, least)
    targets.check("the least budget", peak <= least)
    yield [
        "The same at the least budget",
        size,
        least,
        round(peak),
        seconds,
        run["mse_abundances"],
        seam_ratio(scene, run["tiles"]["shape"][0]),
    ]
    cube, scoring = [scene / "scene.hdr"], [scene / "out", "--truth", scene / "truth"]
    applying = [scene / "out", *cube, "-o", scene / "applied"]
    editing = [scene / "out", "--merge", "1,2=both", "-o", scene / "edited"]
    commands = {"info": cube, "estimate-r": cube, "evaluate": scoring, "apply": applying}
    for command, words in {**commands, "edit": editing}.items():
        seconds, peak = measure(HSU, command, *words, "--memory", f"{BUDGET}M")
        targets.check(command, peak <= BUDGET)
        yield [f"`{command}`, urban x 30", size, BUDGET, round(peak), seconds, "-", "-"]


def growth(scratch: Path, targets: Targets) -> Iterator[list[Any]]:
    for bands, materials in [(200, 4), (500, 4), (1000, 4), (2000, 4), (200, 10), (200, 20)]:
        scene = scratch / "grown"
        recipe = ["-r", materials, "--size", f"300x300x{bands}", "--snr", 40]
        measure(HSU, "simulate", *recipe, "-o", scene, "--overwrite")
        budget = max(BUDGET, least_budget(scene, materials))
        seconds, peak, run = unmix(scene, materials, budget)
        targets.check(f"{bands} bands, R = {materials}", peak <= budget)
        tiles = run.get("tiles", {"count": 1})["count"]
        yield [bands, materials, budget, round(peak), tiles, seconds, run["sad_degrees"]]


def large_library(scratch: Path, targets: Targets) -> Iterator[list[Any]]:
    """20,000 spectra of 200 bands in a CSV, beside a cube that would just fit without them."""
    measure(HSU, "simulate", "-r", 4, "--size", "400x400x200", "--snr", 40, "-o", scratch / "s")
    rng, table = np.random.default_rng(0), scratch / "library.csv"
    titles = ",".join(["band", *(f"class{n % 4} {n}" for n in range(20_000))])
    values = np.column_stack([np.arange(1, 201), rng.uniform(0.1, 0.9, (200, 20_000))])
    np.savetxt(table, values, delimiter=",", header=titles, comments="")
    uses = {400: ["-r", 4, "--library"], 450: ["--classes", "name", "--endmembers"]}
    for budget, use in uses.items():
        words = [scratch / "s/scene.hdr", *use, table, "-o", scratch / "out", "--overwrite"]
        seconds, peak = measure(HSU, "unmix", *words, "--memory", f"{budget}M")
        targets.check(f"a large library with {use[-1]}", peak <= budget)
        yield [f"`{use[-1]}`", budget, round(peak), seconds]


if __name__ == "__main__":
    require_data()
    verdicts = Targets()
    with TemporaryDirectory() as folder:
        header = [
            "Run",
            "Cube, GB",
            "`--memory`, MiB",
            "Peak, MiB",
            "Seconds",
            "MSE of S",
            "Seam ratio",
        ]
        print_table(header, flight_line(Path(folder), verdicts))
    with TemporaryDirectory() as folder:
        header = ["Bands", "R", "`--memory`, MiB", "Peak, MiB", "Tiles", "Seconds", "SAD, degrees"]
        print_table(header, growth(Path(folder), verdicts))
    with TemporaryDirectory() as folder:
        header = ["20,000 spectra given to", "`--memory`, MiB", "Peak, MiB", "Seconds"]
        print_table(header, large_library(Path(folder), verdicts))
    verdicts.finish()
