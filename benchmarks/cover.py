"""`--cover` on real and simulated scenes."""

from __future__ import annotations

import sys
from collections.abc import Iterator

import numpy as np

from benchmarks.common import Targets, print_table, require_data
from tests.support.cover_cases import CLASSES, SENSORS, TARGETS, Case, cases, potsdam, public, rms


def accuracy(targets: Targets, seeds: range) -> Iterator[list[object]]:
    for name, case in cases():
        figures = [rms(case.errors(case.run(seed))) for seed in seeds]
        others = [
            rms(seen.errors(seen.run(0))) if case.centres.max() > max(own[0]) else ""
            for sensor, own in SENSORS.items()
            for seen in [case.seen_by(sensor) if case.centres.max() > max(own[0]) else case]
        ]
        if name in TARGETS:
            targets.check(name, max(figures) <= TARGETS[name])
        own = f"{np.mean(figures):.3f} ({max(figures):.3f})"
        yield [name, case.constant, own, TARGETS.get(name, ""), *others]


def water(targets: Targets, seeds: range) -> Iterator[list[object]]:
    (case, dark), forest = potsdam(), public("slovenia_sentinel", "vd", "vd", "sbw")
    maps = np.array([case.run(seed).maps[-1] for seed in seeds])
    hazy = np.array([forest.run(seed).maps[-1].ravel() for seed in seeds])
    for name, values, least, most in (
        ("Potsdam's lakes", maps[:, dark < 0.06], 0.85, 1),
        ("Potsdam's land", maps[:, dark > 0.15], 0, 0.04),
        ("Slovenia's forest, at the top of the atmosphere", hazy, 0, 0.05),
    ):
        means = values.mean(axis=1)
        targets.check(name, least <= means.min() and means.max() <= most)
        yield [name, float(means.mean()), f"at least {least}" if least else f"at most {most}"]


def uncertainty() -> Iterator[list[object]]:
    """Compare the layer with the error, for the classes that a reference has by themselves."""
    for name, case in cases():
        alone = {key: own for key, own in case.truth.items() if len(key) == 1}
        if alone:
            result = case.run(0)
            errors = Case(case.values, case.centres, alone).errors(result)
            stated = result.layers["uncertainty"][..., [CLASSES.index(key) for key in alone]]
            names = ", ".join(result.names[CLASSES.index(key)] for key in alone)
            known = np.isfinite(errors)
            yield [name, names, rms(np.moveaxis(stated, -1, 0)[known]) / rms(errors)]


def main() -> None:
    require_data()
    targets, seeds = Targets(), range(1 if "--quick" in sys.argv else 5)
    header = ["RMSE", "Constant", "`--cover` (worst seed)", "Target", *SENSORS]
    print_table(header, accuracy(targets, seeds))
    print_table(["Mean fraction of water", "`--cover`", "Target"], water(targets, seeds))
    print_table(["Scene", "Classes", "Uncertainty / RMSE"], uncertainty())
    targets.finish()


if __name__ == "__main__":
    main()
