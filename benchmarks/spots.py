"""What labelled spots buy on the real scenes, and what wrong labels cost.

    python -m benchmarks.spots [SEED ...]

The labels are simulated. Spots are proposed among the pixels that have a reference, and a spot gets
the class that has 0.7 of it there, or else is skipped. A mistake changes a label to any other class
of the reference, even one that no spot has.
"""

from __future__ import annotations

import logging
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.stats import gmean

from benchmarks.common import Targets, print_table, require_data
from benchmarks.workflow import SCENES, error
from hsu_cli import edit, unmix
from hsu_cli.base.arrays import Array
from hsu_cli.methods.spots import propose_spots
from tests.support import scenes

SEEDS = range(100, 105)  # Nothing was tuned on these.
SPOTS = 24
LEAST_FRACTION = 0.7
WRONG_SHARE = 0.1
TARGET = 0.12
TARGET_WITH_MISTAKES = 0.15


def with_mistakes(classes: Array, class_count: int, seed: int) -> Array:
    rng = np.random.default_rng(seed)
    wrong = rng.choice(len(classes), round(WRONG_SHARE * len(classes)), replace=False)
    changed = classes.copy()
    changed[wrong] = (classes[wrong] + rng.integers(1, class_count, len(wrong))) % class_count
    return changed


def measure(name: str, seed: int) -> dict[str, float]:
    cube, reference = scenes.real(name)
    truth = reference.abundances
    names = reference.names
    candidates = cube.valid & np.isfinite(truth).all(axis=2)
    spots = propose_spots(cube.planes.reshape(len(cube.planes), -1), candidates, SPOTS, seed)
    fractions = truth.reshape(-1, len(names))
    spots = spots[fractions[spots].max(axis=1) >= LEAST_FRACTION]
    places = np.transpose(np.unravel_index(spots, candidates.shape))
    values = np.where(cube.valid[..., None], cube.data, np.nan)
    draft = unmix(values, 2, method="spa", seed=seed)  # The labels replace whatever it finds.

    def label(classes: Array) -> Any:
        texts = [f"{names[c]}={row},{col}" for c, (row, col) in zip(classes, places, strict=True)]
        return edit(draft, label=texts)

    classes = fractions[spots].argmax(axis=1)
    mistaken = with_mistakes(classes, len(names), seed)
    right = label(classes)
    wrong = label(mistaken)
    is_pure = candidates & (np.nan_to_num(truth).max(axis=2) >= LEAST_FRACTION)
    mapped = np.take(right.names, right.abundances[is_pure].argmax(axis=1))
    is_used = np.array([spot["used"] for spot in wrong.record["labels"]["spots"]])
    return {
        "RMSE": error(right, truth, names),
        "With mistakes": error(wrong, truth, names),
        "Left-out accuracy": right.record["labels"]["left_out_accuracy"],
        "True accuracy": np.mean(mapped == np.take(names, truth[is_pure].argmax(axis=1))),
        "Mistakes set aside": np.mean(~is_used[mistaken != classes]),
        "Right labels set aside": np.mean(~is_used[mistaken == classes]),
    }


def rows(seeds: Sequence[int], targets: Targets) -> Iterator[list[Any]]:
    """Yield the header, each scene's means over the seeds, and the means over the scenes."""
    table = []
    for name in SCENES:
        runs = [measure(name, seed) for seed in seeds]
        if not table:
            yield ["Scene", *runs[0]]
        table.append(np.mean([list(run.values()) for run in runs], axis=0))
        yield [name, *(f"{figure:.3f}" for figure in table[-1])]
    figures = np.array(table)
    errors = gmean(figures[:, :2])
    targets.check(f"{TARGET} with {SPOTS} spots", errors[0] <= TARGET)
    targets.check(f"{TARGET_WITH_MISTAKES} with mistakes", errors[1] <= TARGET_WITH_MISTAKES)
    means = [*errors, *figures[:, 2:].mean(axis=0)]
    yield ["Mean (geometric for errors)", *(f"{figure:.3f}" for figure in means)]


if __name__ == "__main__":
    require_data()
    logging.disable()
    verdicts = Targets()
    measured = rows(list(map(int, sys.argv[1:])) or SEEDS, verdicts)
    print_table(next(measured), measured)
    verdicts.finish()
