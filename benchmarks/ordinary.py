"""The default on ordinary real scenes, on parts of them, and with its own parts taken away.

python -m benchmarks.ordinary [scenes] [parts] [targets] [jumps] [model] [loop]
"""

from __future__ import annotations

import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cache, partial
from itertools import product
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.stats import gmean

from benchmarks.accuracy import score
from benchmarks.common import Targets, print_table, require_data
from hsu_cli import estimate_r, read_cube, unmix
from hsu_cli.methods.auto import diagnostics, em, regions
from hsu_cli.methods.auto import model as auto
from hsu_cli.numerics.metrics import best_matching, spectral_angles
from tests.support import scenes
from tests.support.paths import DATA
from tests.support.stability import checked

EASY = ["samson", "jasper", "moffett"]
HARD = ["urban_road5", "urban_field", "berlin_hymap 3", "berlin_hymap 5", "indian_pines"]
KNOWN_RMSE = 0.235  # The fractions miss their target.
FIGURES = ("sad_degrees", "abundance_rmse")
# Shares of the bands, rows and columns, as the start, the stop and a step of each.
WHOLE = (0, 1, 1)
PARTS = {
    "used": [
        *((WHOLE, span, WHOLE) for span in ((0, 0.7, 1), (0.3, 1, 1))),
        *((WHOLE, WHOLE, span) for span in ((0, 0.7, 1), (0.3, 1, 1))),
        *((span, WHOLE, WHOLE) for span in ((0.01, 1, 4), (0, 0.55, 1))),
    ],
    "unseen": [
        *((WHOLE, rows, cols) for rows, cols in product([(0, 0.8, 1), (0.2, 1, 1)], repeat=2)),
        (WHOLE, (0, 1, 2), (0, 1, 2)),
        *((span, WHOLE, WHOLE) for span in ((0, 1, 9), (0.15, 0.85, 1))),
    ],
}
TRIMS = [np.s_[:], np.s_[1:], np.s_[:-1], np.s_[:, 1:], np.s_[:, :-1]]  # A row or column less.
JUMP, UNSTABLE = 5, 3  # Degrees.
real = cache(scenes.real)


def pair(runs: list[dict[str, Any]], average: Any = np.median) -> str:
    return "{:.1f} / {:.2f}".format(*(average([run[name] for run in runs]) for name in FIGURES))


def with_constants(scene: scenes.Scene, changes: dict[str, float], **options: Any) -> Any:
    """Score a scene with some of the model's constants changed, and without the repeats."""
    with ExitStack() as stack:
        for name, value in {**changes, "_MOVEMENT_REPEATS": 0}.items():
            owner = next(m for m in (em, regions, diagnostics, auto) if hasattr(m, name))
            stack.enter_context(patch.object(owner, name, value))
        return score(scene, **options)


def scene_rows(targets: Targets) -> Iterator[list[Any]]:
    runs: dict[str, list[list[Any]]] = {}
    errors = []
    for name in [*HARD, "relab"]:
        scene, count = real(name), estimate_r(real(name)[0])
        runs[name] = [
            [score(scene, method=method, seed=seed) for seed in range(3)]
            for method in ("gradpapa-lr", "spa", "vca")
        ]
        true = len(scene[1].names)
        errors += [abs(count.materials - true)] * (name in HARD and name != "berlin_hymap 3")
        targets.check("the seed", np.ptp([run["sad_degrees"] for run in runs[name][0]]) <= 1)
        counted = "{} ({} to {})".format(count.materials, *count.plausible)
        yield [name, true, counted, *map(pair, runs[name])]
    hard = [[run for name in HARD for run in runs[name][index]] for index in range(3)]
    for name, most, floor in zip(FIGURES, (4.0, 0.2), (4.0, KNOWN_RMSE), strict=True):
        figure = gmean([run[name] for run in hard[0]])
        targets.check(f"{name} of {most}", figure <= most, figure <= floor)
    targets.check("the count", np.mean(errors) <= 0.8)
    yield ["Geometric mean, less relab", "", "", *(pair(each, gmean) for each in hard)]


def part_rows(_: Targets) -> Iterator[list[Any]]:
    for name in EASY + HARD:
        row, shape = [name], real(name)[0].planes.shape
        for boxes in PARTS.values():
            cuts = (
                [
                    slice(int(a * n), int(b * n), step)
                    for (a, b, step), n in zip(box, shape, strict=True)
                ]
                for box in boxes
            )
            parts = list(filter(None, (scenes.part_of(real(name), *cut) for cut in cuts)))
            runs = [with_constants(part, {}) for part in parts]
            row += [f"{pair(runs, gmean)} ({max(run['sad_degrees'] for run in runs):.1f})"]
        yield [*row, pair([score(part, method="vca") for part in parts], gmean)]


def target_rows(targets: Targets) -> Iterator[list[Any]]:
    def row(name: str, value: float, least: float, most: float) -> list[Any]:
        return [
            name,
            value,
            f"{least:g} to {most:g}: {targets.check(name, least <= value <= most)}",
        ]

    potsdam = read_cube(DATA / "instruments/enmap_potsdam_mosaic.tif")
    infrared = potsdam.planes[potsdam.info.bands.numbers.tolist().index(74)]
    infrared = np.where(potsdam.valid, infrared / (1e4 if infrared.max() > 10 else 1), np.nan)
    results = [unmix(potsdam, materials) for materials in (3, 4, 5)]
    waters = [result.maps[result.endmembers.mean(axis=0).argmin()] for result in results]
    land, lakes = (
        [w[where].mean() for w in waters] for where in (infrared > 0.15, infrared < 0.06)
    )
    yield row("Potsdam, R = 3 to 5: most water on land", float(max(land)), 0, 0.06)
    yield row("The same: least water on the lakes", float(min(lakes)), 0.85, 1)
    yield row("The count on Potsdam", estimate_r(potsdam).materials, 4, 12)
    cuprite = estimate_r(DATA / "instruments/Rcuprite50x90x188.mat")
    yield row("The count on the Cuprite crop", cuprite.materials, 4, 12)
    angles = [score(scenes.blocks(seed))["sad_degrees"] for seed in range(200, 210)]
    yield row(
        f"blocks: median SAD of ten draws (worst {max(angles):.2g})", np.median(angles), 0, 0.35
    )
    for snr in (20, 30):
        scene = scenes.simulated("urban", snr=snr)
        ratio = score(scene)["mse_abundances"] / score(scene, rank=307)["mse_abundances"]
        yield row(f"urban at {snr} dB: MSE of S, over that with `--rank 307`", ratio, 0, 1.02)


def jump_rows(_: Targets) -> Iterator[list[Any]]:
    """Count the warnings, where trimming a side moves an endmember far and where it does not."""
    jumped, warned = [], []
    names = [*EASY, "urban_road5", "urban_field", "berlin_hymap 3", "indian_pines"]
    cubes = [real(name)[0] for name in [*names, "pavia_crop", "slovenia_sentinel"]]
    files = ["enmap_potsdam_mosaic.tif", "Rcuprite50x90x188.mat"]
    cubes += [read_cube(DATA / "instruments" / file) for file in files]
    for cube, materials in product(cubes, (3, 4, 5, 7)):
        values = np.where(cube.valid[..., None], np.moveaxis(cube.planes, 0, -1), np.nan)
        runs = [checked(values[trim], materials) for trim in TRIMS]
        for run in runs:
            angles = (spectral_angles(run.spectra, other.spectra) for other in runs)
            jumped.append(max(each[best_matching(each)].max() for each in angles) > JUMP)
            signs = run.rival is not None, run.movement.max() > UNSTABLE
            warned.append([*signs, any(signs)])
    jumps = np.array(jumped)
    for name, sign in zip(["A rival", "Movement", "Either"], np.transpose(warned), strict=True):
        yield [name, *(f"{sign[runs].sum()} of {runs.sum()}" for runs in (jumps, ~jumps))]


def model_rows(_: Targets) -> Iterator[list[Any]]:
    def summary(runs: dict[str, Any]) -> list[str]:
        return [pair([runs[name] for name in names], gmean) for names in (EASY, HARD)]

    def all_scenes(changes: dict[str, float]) -> dict[str, Any]:
        return {name: with_constants(real(name), changes) for name in EASY + HARD}

    for label, changes in {
        "The default": {},
        "Pixels instead of regions": {"MEAN_REGION_SIZE": 1},
        "No prior on the materials": {"DISTINCTNESS_WEIGHT": 0},
        "No penalty on materials that form one mode": {"_CROWDING_EXPONENT": 0},
        "Nearly normal tails": {"TAIL_DEGREES_OF_FREEDOM": 1000},
        "No cost of area": {"AREA_COST": 0},
    }.items():
        yield [label, *summary(all_scenes(changes))]
    grid = {
        "MEAN_REGION_SIZE": (4, 12),
        "PURE_ODDS": (0.5, 3),
        "DISTINCTNESS_WEIGHT": (0.25, 1),
        "TAIL_DEGREES_OF_FREEDOM": (3, 12),
    }
    tried = [all_scenes(dict(zip(grid, each, strict=True))) for each in product(*grid.values())]

    def chosen_without(name: str) -> Any:
        others = [other for other in EASY + HARD if other.split()[0] != name.split()[0]]
        return min(tried, key=lambda runs: gmean([runs[o]["sad_degrees"] for o in others]))[name]

    yield [
        "Constants chosen on the other scenes",
        *summary({n: chosen_without(n) for n in tried[0]}),
    ]


def loop_rows(_: Targets) -> Iterator[list[Any]]:
    makers = {
        "synthetic": partial(scenes.simulated, "synthetic"),
        "blocks": scenes.blocks,
        "urban": partial(scenes.simulated, "urban"),
        "urban at 20 dB": partial(scenes.simulated, "urban", snr=20),
        "mixed4": partial(scenes.simulated, "mixed4"),
    } | {name: partial(real, name) for name in ("jasper", "berlin_hymap 3")}
    for name, make in makers.items():
        scene = make()
        free = {"rank": min(scene[0].valid.shape), "tv": 0}
        runs = [
            with_constants(scene, {"AREA_COST": 0}, **free, sparsity=0, max_iter=1),
            *(with_constants(scene, {}, **options) for options in (free, {"tv": 0}, {})),
        ]
        yield [name, *(f"{run['sad_degrees']:.2f} / {run['abundance_rmse']:.4f}" for run in runs)]


TABLES = {
    "scenes": (["Scene", "R", "Counted (plausible)", "Default", "SPA", "VCA"], scene_rows),
    "parts": (["Parts of", "Used in development", "Unseen", "VCA on the unseen"], part_rows),
    "targets": (["Figure", "Measured", "Target"], target_rows),
    "jumps": (["Sign", "Runs that jump", "Steady runs"], jump_rows),
    "model": (["Model", "Three benchmark scenes", "Five ordinary cases"], model_rows),
    "loop": (["Scene", "Estimate alone", "With the loop", "And the rank", "And TV"], loop_rows),
}

if __name__ == "__main__":
    require_data()
    logging.disable()
    verdicts = Targets()
    for table in sys.argv[1:] or TABLES:
        header, rows = TABLES[table]
        print_table(header, rows(verdicts))
    verdicts.finish()
