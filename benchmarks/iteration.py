"""An iteration of `--preset paper` on mixed4, against the plain transcription's."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import Any

from benchmarks.common import Targets, print_table, require_data
from hsu_cli.methods.gradpapa.paper import fit_paper, paper_start
from hsu_cli.methods.problem import Problem
from hsu_cli.numerics.metrics import matched_mse
from hsu_cli.options.settings import Settings
from hsu_cli.runtime.threads import compute_threads
from tests.support import scenes
from tests.support.transcription import nuclear_ball, rank_set, transcription

ITERATIONS = 30


def rows(targets: Targets) -> Iterator[list[Any]]:
    cube, _ = scenes.simulated("mixed4")
    problem = Problem(cube.planes.reshape(len(cube.planes), -1), cube.valid, 4)
    endmembers, abundances = paper_start(problem, Settings())
    start = endmembers / problem.peak, abundances
    variants = {"gradpapa-lr": (rank_set(102), 10), "gradpapa-nn": (nuclear_ball(460.5), 5)}
    for method, (project, goal) in variants.items():
        settings = Settings(method=method, preset="paper", max_iter=ITERATIONS, tol=0)
        ticks: list[float] = []
        with compute_threads():
            tuned = fit_paper(problem, settings, lambda _, t=ticks: t.append(time.perf_counter()))
        fast = (ticks[-1] - ticks[0]) / (ITERATIONS - 1)
        scaled = cube.planes.astype(float) / problem.peak
        began = time.perf_counter()
        plain = transcription(scaled, start, project, max_iter=ITERATIONS, tol=0)[0]
        slow = (time.perf_counter() - began) / ITERATIONS
        mse = matched_mse(plain, tuned.model.materials.bundles.means)
        verdict = targets.check(method, slow / fast >= goal and mse <= 1e-4)
        yield [method, 1000 * slow, 1000 * fast, slow / fast, mse, f"{goal}x, 1e-4: {verdict}"]


if __name__ == "__main__":
    require_data()
    targets = Targets()
    header = ["Variant", "Transcription, ms", "hsu, ms", "Ratio", "MSE between their C", "Target"]
    print_table(header, rows(targets))
    targets.finish()
