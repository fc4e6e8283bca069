"""The default on one scene: against the transcription, against other tools, and its start-up."""

from __future__ import annotations

import shutil
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.common import Targets, print_table, require_data
from hsu_cli.base.arrays import Array
from hsu_cli.io.formats.registry import open_plain
from hsu_cli.methods.gradpapa.paper import paper_start
from hsu_cli.methods.problem import Problem
from hsu_cli.numerics.metrics import best_matching, spectral_angles
from hsu_cli.options.settings import Settings
from tests.support import scenes
from tests.support.measure import measure
from tests.support.paths import DATA, HSU
from tests.support.transcription import rank_set, transcription

RIVALS = {
    "floor": "One read and one Gram pass",
    "hsu": "hsu, default",
    "nmf": "scikit-learn NMF",
    "smacc": "Spectral Python SMACC",
}


def whole_process(scratch: Path, targets: Targets) -> Iterator[list[Any]]:
    recipe = ["--from", DATA / "urban4/truth", "--blur", 2, "--max-purity", 0.7]
    measure(HSU, "simulate", *recipe, "-o", scratch / "mixed4")
    command = ["unmix", scratch / "mixed4/scene.hdr", "-r", 4, "--no-report", "--overwrite"]
    ours = measure(HSU, *command, "-o", scratch / "out", repeats=5)[0]
    cube = scenes.simulated("mixed4")[0]
    problem = Problem(cube.planes.reshape(len(cube.planes), -1), cube.valid, 4)
    endmembers, abundances = paper_start(problem, Settings())
    began = time.perf_counter()
    transcription(
        cube.planes / problem.peak, (endmembers / problem.peak, abundances), rank_set(102)
    )
    plain = time.perf_counter() - began
    verdict = targets.check("whole process", plain / ours >= 15)
    yield [
        "`hsu unmix` on mixed4",
        ours,
        "The transcription's loop",
        plain,
        f"{plain / ours:.0f}x faster",
        f"15x: {verdict}",
    ]

    ours = measure(HSU, "--help", repeats=15)[0]
    bare = measure(sys.executable, "-c", "import typer, rich.console, numpy", repeats=15)[0]
    verdict = targets.check("--help", ours / bare <= 1.5)
    yield [
        "`hsu --help`",
        ours,
        "Importing typer, rich.console, numpy",
        bare,
        f"{ours / bare:.2f}x as long",
        f"1.5x: {verdict}",
    ]


def other_tools(scratch: Path, targets: Targets) -> Iterator[list[Any]]:
    for scene in ("samson", "jasper"):
        header, truth = DATA / scene / f"{scene}.hdr", scenes.real(scene)[1].endmembers
        materials, seconds = truth.shape[1], {}
        for name, label in RIVALS.items():
            peak = measure(
                sys.executable,
                "-m",
                "benchmarks.rivals",
                name,
                header,
                materials,
                scratch / "fit.npz",
            )[1]
            with np.load(scratch / "fit.npz") as fit:
                seconds[name] = float(fit["seconds"])
                error = "-" if name == "floor" else _sad(truth, fit["endmembers"])
            yield [scene, label, seconds[name], round(peak), error]
        targets.check(f"{scene} within five times NMF", seconds["hsu"] <= 5 * seconds["nmf"])
        if shutil.which("otbcli_VertexComponentAnalysis"):
            cube, spectra = header.with_suffix(".img"), scratch / "otb.tif"
            first = measure(
                "otbcli_VertexComponentAnalysis",
                "-in",
                cube,
                "-ne",
                materials,
                "-outendm",
                spectra,
                "-rand",
                1,
            )
            second = measure(
                "otbcli_HyperspectralUnmixing",
                "-in",
                cube,
                "-ie",
                spectra,
                "-out",
                scratch / "maps.tif",
            )
            found = open_plain(spectra).read_all().reshape(len(truth), -1)
            label = "Orfeo ToolBox VCA and unmixing (two whole processes)"
            yield [
                scene,
                label,
                first[0] + second[0],
                round(max(first[1], second[1])),
                _sad(truth, found),
            ]


def _sad(truth: Array, found: Array) -> float:
    angles = spectral_angles(truth, found)
    return float(angles[best_matching(angles)].mean())


if __name__ == "__main__":
    require_data()
    verdicts = Targets()
    with TemporaryDirectory() as folder:
        print_table(
            ["What", "Seconds", "Against", "Seconds", "Ratio", "Target"],
            whole_process(Path(folder), verdicts),
        )
        print_table(
            ["Scene", "Tool", "Seconds", "Peak MiB", "SAD, degrees"],
            other_tools(Path(folder), verdicts),
        )
    verdicts.finish()
