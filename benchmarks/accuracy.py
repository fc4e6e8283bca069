"""The accuracy of the defaults, with only R given, over five seeds.

    python -m benchmarks.accuracy [targets] [others] [counts]

A seed draws both the simulated scene and the solver's random choices.
"""

from __future__ import annotations

import logging
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.common import Targets, print_table, require_data
from hsu_cli import estimate_r, evaluate, unmix
from tests.support import scenes
from tests.support.scenes import Scene

SEEDS = range(5)
UNSEEN_SEEDS = range(200, 205)  # Never debug on these: they are the test of generalisation.
LABELS = {
    "sad_degrees": "SAD, degrees",
    "abundance_rmse_unit_norm": "unit-norm RMSE",
    "mse_endmembers": "MSE of C",
    "mse_abundances_best_matched": "MSE of S",
}
TARGETS = {
    "samson": {"sad_degrees": 1.45, "abundance_rmse_unit_norm": 0.045},
    "jasper": {"sad_degrees": 3.2, "abundance_rmse_unit_norm": 0.08},
    "moffett": {"sad_degrees": 2.0},
    "synthetic": {"mse_endmembers": 2e-5, "mse_abundances_best_matched": 2.2e-4},
    "urban": {"mse_endmembers": 2e-5, "mse_abundances_best_matched": 3e-4},
    "mixed4": {"mse_endmembers": 0.0015, "mse_abundances_best_matched": 0.004},
    "mixed5": {"mse_endmembers": 0.0026, "mse_abundances_best_matched": 0.0063},
}
# Known misses: the seeds on which SPA is beaten, and the counts' errors summed over the seeds.
KNOWN_WINS = {"12 minerals, dirichlet, 20 dB": 4}
KNOWN_MISCOUNTS = {
    "7 minerals, patches, 30 dB": 1,
    "7 minerals, dirichlet, 30 dB": 2,
    "10 minerals, dirichlet, 40 dB": 2,
    "samson with 0.1% outliers": 1,
}


def named(name: str, seed: int) -> Scene:
    return scenes.simulated(name, seed) if name in scenes.RECIPES else scenes.real(name)


def urban(seed: int, **disturbances: Any) -> Scene:
    return scenes.disturbed(scenes.urban_truth(5), seed, **disturbances)


def other_scenes() -> dict[str, Callable[[int], Scene]]:
    """Return makers of the scenes that have no target but to beat SPA."""
    minerals = {
        f"{materials} minerals, {kind}, {snr} dB": partial(scenes.usgs, materials, snr, kind)
        for materials, snr in [(2, 20), (4, 50), (6, 20), (7, 30), (10, 40), (12, 20), (12, 50)]
        for kind in ("patches", "dirichlet")
    }
    return {
        "urban6": partial(scenes.simulated, "urban6"),
        **minerals,
        "shading of 25%": partial(urban, shading=0.25),
        "variability of 4%": partial(urban, variability=0.04),
        "noise that differs by band": partial(urban, uneven_noise=True),
        "all three at once": partial(urban, shading=0.25, variability=0.04, uneven_noise=True),
        "a material that covers 2%": scenes.rare_material,
        "200 pixels": scenes.tiny,
        "rank 30, no pure pixel": scenes.low_rank,
        "samson with 0.1% outliers": lambda seed: scenes.with_outliers(named("samson", 0), seed),
    }


def score(scene: Scene, **settings: Any) -> dict[str, Any]:
    cube, truth = scene
    return vars(evaluate(unmix(cube, len(truth.names), **settings), truth))


def median_and_worst(runs: list[dict[str, Any]], metric: str) -> str:
    values = [run[metric] for run in runs]
    return f"{np.median(values):.3g} ({max(values):.3g})"


def target_rows(targets: Targets) -> Iterator[list[Any]]:
    for name, limits in TARGETS.items():
        lr, nn, spa, printed = [], [], [], []
        for seed in SEEDS:
            scene = named(name, seed)
            lr.append(score(scene, seed=seed))
            nn.append(score(scene, seed=seed, method="gradpapa-nn"))
            if seed == 0 or name in scenes.RECIPES:  # These two have no random choices.
                spa.append(score(scene, method="spa"))
                printed.append(score(scene, preset="paper"))
        for metric, limit in limits.items():
            met = all(r[metric] <= limit for r in lr) and all(r[metric] <= 2 * limit for r in nn)
            figures = [median_and_worst(runs, metric) for runs in (lr, nn, printed, spa)]
            yield [name, LABELS[metric], *figures, f"{limit:g}: {targets.check(name, met)}"]


def other_rows(targets: Targets) -> Iterator[list[Any]]:
    for name, make in other_scenes().items():
        runs: dict[str, list[dict[str, Any]]] = {"ours": [], "rival": []}
        for seed in UNSEEN_SEEDS:
            scene = make(seed)
            runs["ours"].append(score(scene, seed=seed))
            runs["rival"].append(score(scene, method="spa"))
        yield _versus(name, runs["ours"], runs["rival"], targets)
        if "outliers" in name:
            targets.check(
                f"{name} under 2 degrees", all(r["sad_degrees"] < 2 for r in runs["ours"])
            )
        if make is scenes.low_rank:
            free = [score(make(seed), seed=seed, rank=100) for seed in UNSEEN_SEEDS]
            yield _versus("the same, against `--rank 100`", runs["ours"], free, targets)


def _versus(name: str, ours: list[Any], rival: list[Any], targets: Targets) -> list[Any]:
    metrics = ("sad_degrees", "mse_abundances_best_matched")
    wins = sum(all(a[m] <= b[m] for m in metrics) for a, b in zip(ours, rival, strict=True))
    targets.check(name, wins == len(ours), wins >= KNOWN_WINS.get(name, len(ours)))
    figures = [median_and_worst(runs, metric) for metric in metrics for runs in (ours, rival)]
    return [name, *figures, f"{wins} of {len(ours)}"]


def count_rows(targets: Targets) -> Iterator[list[Any]]:
    makers = {name: partial(named, name) for name in TARGETS} | other_scenes()
    for name, make in makers.items():
        made = [make(seed) for seed in UNSEEN_SEEDS]
        counts, true = (
            [estimate_r(cube).materials for cube, _ in made],
            len(made[0][1].names),
        )
        if not any(word in name for word in ("20 dB", "variability", "all three")):
            error = sum(max(abs(count - true) - (name == "jasper"), 0) for count in counts)
            targets.check(f"the count of {name}", not error, error <= KNOWN_MISCOUNTS.get(name, 0))
        yield [name, true, " ".join(map(str, counts))]


if __name__ == "__main__":
    require_data()
    logging.disable()
    verdicts, parts = Targets(), sys.argv[1:] or ["targets", "others", "counts"]
    if "targets" in parts:
        columns = ["Default", "`gradpapa-nn`", "`--preset paper`", "SPA", "Target"]
        print_table(["Scene", "Figure", *columns], target_rows(verdicts))
    if "others" in parts:
        columns = ["SAD", "SPA's", "MSE of S", "SPA's", "Seeds better on both"]
        print_table(["Scene", *columns], other_rows(verdicts))
    if "counts" in parts:
        print_table(["Scene", "Materials", "Counted, by seed"], count_rows(verdicts))
    verdicts.finish()
