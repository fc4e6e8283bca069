"""Asking for more materials, merging them, and applying the result, on the real scenes.

In the place of a person who looks at the maps, each material is given to the reference class that
it lies on most.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.stats import gmean

from benchmarks.common import Targets, print_table, require_data
from hsu_cli import Result, apply, edit, evaluate, unmix
from hsu_cli.base.arrays import Array
from tests.support import scenes

SCENES = ["urban_road5", "urban_field", "berlin_hymap 3", "berlin_hymap 5", "indian_pines"]
SCENES += ["pavia_crop", "slovenia_sentinel", "samson", "jasper", "moffett"]
MANY, MANY_OF_FEW_BANDS = 12, 6
CROP_RMS = 0.005


def rms(values: Array) -> float:
    return float(np.sqrt(np.nanmean(np.square(values))))


def named(cube: Array, truth: Array, names: tuple[str, ...]) -> Result:
    """Ask for many materials, and merge those that lie on one class."""
    draft = unmix(cube, MANY if cube.shape[2] > MANY else MANY_OF_FEW_BANDS)
    overlaps = np.tensordot(np.nan_to_num(draft.maps), np.nan_to_num(truth), 2)
    merges: dict[str, list[int]] = {}
    for number, best in enumerate(overlaps.argmax(axis=1), start=1):
        merges.setdefault(names[best], []).append(number)
    return edit(draft, merge=merges)


def error(result: Result, truth: Array, names: tuple[str, ...]) -> float:
    """Return the RMSE, in which a class that got no material is mapped as absent."""
    maps = dict(zip(result.names, result.maps, strict=True))
    return rms(np.dstack([maps.get(name, 0 * result.maps[0]) for name in names]) - truth)


def rows(targets: Targets) -> Iterator[list[Any]]:
    table = []
    for name in SCENES:
        cube, reference = scenes.real(name)
        values = np.where(cube.valid[..., None], cube.data, np.nan)
        truth, names = reference.abundances, reference.names
        blind = evaluate(unmix(cube, len(names)), reference).abundance_rmse
        whole = named(values, truth, names)
        # Each half is mapped with what was found and named on the other, and so is its constant.
        middle, halves = len(values) // 2, []
        for seen, unseen in (np.s_[:middle, middle:], np.s_[middle:, :middle]):
            applied = apply(named(values[seen], truth[seen], names), values[unseen])
            constant = rms(truth[unseen] - np.nanmean(truth[seen], axis=(0, 1)))
            halves.append([constant, error(applied, truth[unseen], names)])
        constant = rms(truth - np.nanmean(truth, axis=(0, 1)))
        table.append([constant, blind, error(whole, truth, names), *map(rms, np.transpose(halves))])
        crop = apply(whole, values[:middle]).abundances
        moved = rms((crop - whole.abundances[:middle])[:-4])
        targets.check(f"a crop of {name}", moved <= CROP_RMS)
        yield [name, *(f"{figure:.3f}" for figure in table[-1]), f"{moved:.0e}"]
    means = gmean(table)
    targets.check("merging beats the blind answer", means[2] < means[1])
    yield ["Geometric mean", *(f"{figure:.3f}" for figure in means), ""]


if __name__ == "__main__":
    require_data()
    logging.disable()
    verdicts = Targets()
    header = ["Scene", "Constant", "Blind", "Merged", "Other half: constant", "Other half: applied"]
    print_table([*header, "A crop moves by"], rows(verdicts))
    verdicts.finish()
