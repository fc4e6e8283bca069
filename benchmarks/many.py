"""Whole runs with many materials, against release 0.2.0 from this clone's history."""

from __future__ import annotations

import logging
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.common import Targets, print_table, require_data
from benchmarks.workflow import rms
from hsu_cli import load_result, read_spectra
from tests.support.measure import measure
from tests.support.paths import DATA

ROOT, RELEASE = Path(__file__).resolve().parents[1], "de9f4d8"
JASPER, BERLIN = DATA / "jasper", DATA / "berlin_hymap"
LIBRARY = BERLIN / "library5.csv"
# The cube and options, the reference, and how many times faster it should be.
RUNS = {
    "Jasper Ridge, `-r 12`": ([JASPER / "jasper.hdr", "-r", 12], JASPER / "truth", 3),
    "Jasper Ridge, counting": ([JASPER / "jasper.hdr"], JASPER / "truth", 2),
    "Berlin, 71 spectra held": (
        [BERLIN / "berlin_hymap.hdr", "--endmembers", LIBRARY],
        BERLIN / "truth5",
        10,
    ),
}
_PAIRS = 7
_SLACK = 1.03  # The RMSE may differ by this much, since the solver now reaches its optimum.
# Known misses, on days when the second core adds little.
_FLOORS = {"Jasper Ridge, `-r 12`": 2.6, "Jasper Ridge, counting": 1.6}


def installed(source: str, folder: Path) -> list[object]:
    """Install a version on this environment's libraries, and return its command."""
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
    subprocess.run([*pip, "--target", str(folder), source], check=True)
    first = f"import sys; sys.path.insert(0, {str(folder)!r})"
    return [sys.executable, "-c", f"{first}; from hsu_cli.commands.app import main; main()"]


def error(folder: Path, reference: Path, held: bool) -> float:
    """Return the RMSE with each material summed into its class, or the one that it lies on most."""
    result, truth = load_result(folder), load_result(reference)
    if held:
        classes = [truth.names.index(name) for name in read_spectra(LIBRARY).attributes["class"]]
    else:
        classes = np.tensordot(result.maps, np.nan_to_num(truth.abundances), 2).argmax(axis=1)
    return rms(result.abundances @ np.eye(len(truth.names))[classes] - truth.abundances)


def rows(scratch: Path, targets: Targets) -> Iterator[list[Any]]:
    sources = {"before": f"git+{ROOT.as_uri()}@{RELEASE}", "now": str(ROOT)}
    commands = {label: installed(own, scratch / f"hsu-{label}") for label, own in sources.items()}
    for name, (words, reference, goal) in RUNS.items():
        held = "--endmembers" in words

        def timed(label: str, words: list[Any] = words) -> float:
            output = ["--no-report", "--overwrite", "-o", scratch / label]
            return measure(*commands[label], "unmix", *words, *output)[0]

        # The machine's speed drifts, so each run of the release has one of ours on either side.
        ours, theirs = [timed("now")], []
        for _ in range(1 if held else _PAIRS):
            theirs.append(timed("before"))
            ours.append(timed("now"))
        ratio = float(np.median(2 * np.array(theirs) / np.add(ours[:-1], ours[1:])))
        before, now = (error(scratch / label, reference, held) for label in commands)
        right, floor = now <= _SLACK * before, _FLOORS.get(name, goal)
        verdict = targets.check(name, right and ratio >= goal, right and ratio >= floor)
        yield [name, np.median(theirs), np.median(ours), ratio, before, now, f"{goal}x: {verdict}"]


if __name__ == "__main__":
    require_data()
    logging.disable()
    verdicts = Targets()
    header = ["Run", "0.2.0, s", "Now, s", "Ratio", "RMSE of 0.2.0", "RMSE now", "Target"]
    with TemporaryDirectory() as folder:
        print_table(header, rows(Path(folder), verdicts))
    verdicts.finish()
