"""The paper's experiments, as Markdown tables.

    python -m benchmarks.paper [--quick] [--trials N] [--max-iter N] [EXPERIMENT ...]

`--quick` runs every experiment on small simulated scenes with few iterations. It needs no data and
shows only that they still run.
"""

from __future__ import annotations

import argparse
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from benchmarks.common import print_table, require_data
from hsu_cli.analysis.compare.trials import Trial, run_trial, summarise
from hsu_cli.analysis.simulate import Recipe, simulate
from hsu_cli.numerics.metrics import matched_mse
from hsu_cli.options.methods import BLIND_METHODS, METHODS
from hsu_cli.options.request import Request
from hsu_cli.options.settings import Settings
from tests.support import scenes
from tests.support.scenes import Scene

VARIANTS = ("gradpapa-lr", "gradpapa-nn")


@dataclass(frozen=True)
class Lab:
    """Makes the scenes and runs the methods, at full or at quick size."""

    quick: bool
    trials: int
    max_iter: int

    def scene(self, name: str, seed: int, **changes: Any) -> Scene:
        if not self.quick:
            return (
                scenes.real(name) if name == "moffett" else scenes.simulated(name, seed, **changes)
            )
        recipe = {"materials": 5, "rank": 7} if name == "synthetic" else {"max_purity": 0.7}
        planes, truth = simulate(Recipe(**{**recipe, **changes}, size=(24, 24, 30), seed=seed))
        return scenes.as_cube(planes), truth

    def run(self, scene: Scene, method: str, **settings: Any) -> Trial:
        cube, truth = scene
        preset = {"preset": "paper"} if method in VARIANTS else {}
        limit = 40 if self.quick else settings.get("max_iter", self.max_iter)
        settings = {**preset, **settings, "max_iter": limit}
        trial = run_trial(
            cube,
            Request(materials=len(truth.names)),
            Settings(method=method, **settings),
            truth.stored,
        )
        if trial.error:
            raise RuntimeError(f"{method}: {trial.error}")
        return trial


def label(method: str) -> str:
    return f"{method} (reconstruction)" if METHODS[method].reconstruction else method


def spread(row: dict[str, Any], name: str) -> str:
    return f"{row[name]:.2g}" + (f" ± {row[name + '_std']:.1g}" if row["trials"] > 1 else "")


def seconds_to_reach(trial: Trial, scene: Scene, error: float) -> float:
    """Return when a method's endmembers first came within this MSE; NaN if they never did."""
    close = (
        when for when, found in trial.trace if matched_mse(scene[1].endmembers, found) <= error
    )
    return next(close, np.nan)


def best_error(trial: Trial, scene: Scene) -> float:
    return min(matched_mse(scene[1].endmembers, found) for _, found in trial.trace)


def synthetic(lab: Lab) -> None:
    """Accuracy from both starts, feasibility, projection counts, and time to MVNTF's best error."""

    def rows(materials: int, init: str) -> Iterator[list[Any]]:
        made = [lab.scene("synthetic", seed, materials=materials) for seed in range(4 * lab.trials)]
        shared = {"init": init, "rank": 7 if lab.quick else 30, "max_iter": 1200, "tv": 0}
        runs = {
            method: [lab.run(scene, method, seed=n, **shared) for n, scene in enumerate(made)]
            for method in ("mvntf", *VARIANTS)
        }
        goals = [best_error(*pair) for pair in zip(runs["mvntf"], made, strict=True)]
        for method, trials in runs.items():
            row = summarise(trials)
            reach = [seconds_to_reach(*each) for each in zip(trials, made, goals, strict=True)]
            rounds = [trial.result.record["details"].get("projection_rounds") for trial in trials]
            feasible = (f"{row[name]:.2f}" for name in ("sum_to_one_percent", "low_rank_percent"))
            count = "-" if None in rounds else f"{np.mean(rounds):.1f}"
            errors = spread(row, "mse_endmembers")
            yield [
                materials,
                init,
                method,
                errors,
                *feasible,
                count,
                row["seconds"],
                float(np.median(reach)),
            ]

    header = ["R", "Start", "Method", "MSE of C", "Sum to one, %", "Low rank, %", "Projections"]
    cases = [(materials, init) for materials in (5, 10) for init in ("gaussian", "spa")]
    print_table(
        [*header, "Seconds", "Seconds to MVNTF's best"],
        (row for case in cases for row in rows(*case)),
    )


def extrapolation(lab: Lab) -> None:
    """Iterations to the objective that 800 plain ones reach."""

    def row(method: str) -> list[Any]:
        scene = lab.scene("mixed5", 0)
        plain = lab.run(scene, method, extrapolate=False, max_iter=800, tol=0).result.record[
            "objective"
        ]
        fast = np.array(lab.run(scene, method, max_iter=800, tol=0).result.record["objective"])
        reached = np.flatnonzero(fast <= plain[-1])
        return [method, len(plain), reached[0] + 1 if reached.size else "never"]

    print_table(["Variant", "Without extrapolation", "With it"], map(row, VARIANTS))


def noise(lab: Lab) -> None:
    """MSE of C and of S on mixed5 against the SNR, at 500 iterations."""
    levels = (25, 35, 45)
    scene = cache(lambda snr: lab.scene("mixed5", 0, snr=snr))

    def row(name: str, method: str, **settings: Any) -> list[str]:
        runs = (lab.run(scene(snr), method, max_iter=500, **settings).figures for snr in levels)
        return [
            name,
            *(
                f"{run['mse_endmembers']:.2g} / {run['mse_abundances_best_matched']:.2g}"
                for run in runs
            ),
        ]

    rows = [row(method, method) for method in ("spa", "sisal", "mvntf", *VARIANTS)]
    rows.append(row("gradpapa-lr, `--preset auto`", "gradpapa-lr", preset="auto"))
    print_table(["Method", *(f"{snr} dB" for snr in levels)], rows)


def sensitivity(lab: Lab) -> None:
    """MSE of C on mixed4 against theta and the nuclear bound."""
    scene = lab.scene("mixed4", 0)

    def errors(method: str, name: str, values: list[float]) -> list[Any]:
        return [
            method,
            *(lab.run(scene, method, **{name: v}).figures["mse_endmembers"] for v in values),
        ]

    thetas, factors = [0, 1e-4, 5e-4, 9e-4, 1e-2], [0.75, 1, 1.5, 2, 3]
    print_table(["theta", *(f"{t:g}" for t in thetas)], (errors(m, "tv", thetas) for m in VARIANTS))
    bounds = [factor * max(scene[0].data.shape) for factor in factors]
    header = ["Bound / max(I, J, K)", *(f"{factor:g}" for factor in factors)]
    print_table(header, [errors("gradpapa-nn", "nuclear_bound", bounds)])


def _all_methods(lab: Lab, name: str) -> None:
    made = [lab.scene(name, seed) for seed in range(lab.trials)]
    runs = {
        label(m): [lab.run(scene, m, seed=n) for n, scene in enumerate(made)] for m in BLIND_METHODS
    }
    goals = [best_error(*pair) for pair in zip(runs["mvntf"], made, strict=True)]

    def row(method: str) -> list[Any]:
        means = summarise(runs[method])
        reach = np.median(
            [seconds_to_reach(*each) for each in zip(runs[method], made, goals, strict=True)]
        )
        errors = (
            spread(means, figure) for figure in ("mse_endmembers", "mse_abundances_best_matched")
        )
        return [
            method,
            *errors,
            means["sad_degrees"],
            means["seconds"],
            "never" if np.isnan(reach) else float(reach),
        ]

    header = [name, "MSE of C", "MSE of S", "SAD", "Seconds", "Seconds to MVNTF's best"]
    print_table(header, map(row, runs))


def mixed4(lab: Lab) -> None:
    """Every method on the stand-in for Urban."""
    _all_methods(lab, "mixed4")


def mixed5(lab: Lab) -> None:
    """Every method on the stand-in for Terrain."""
    _all_methods(lab, "mixed5")


def moffett(lab: Lab) -> None:
    """Every method on the real scene."""
    _all_methods(lab, "moffett")


EXPERIMENTS = {
    f.__name__: f for f in (synthetic, extrapolation, noise, sensitivity, mixed4, mixed5, moffett)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="EXPERIMENT", help=", ".join(EXPERIMENTS))
    parser.add_argument("--quick", action="store_true")
    parser.add_argument(
        "--trials", type=int, default=1, help="seeds; four times as many on synthetic"
    )
    parser.add_argument("--max-iter", type=int, default=2500, help="where the paper allows 2500")
    arguments = parser.parse_args()
    if not arguments.quick:
        require_data()
    logging.disable()
    for experiment in [EXPERIMENTS[name] for name in arguments.names or EXPERIMENTS]:
        print(f"\n## {experiment.__name__}\n\n{experiment.__doc__}")
        experiment(Lab(arguments.quick, arguments.trials, arguments.max_iter))
