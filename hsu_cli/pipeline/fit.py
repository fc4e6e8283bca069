"""The second stage: all that holds for the whole scene, from a sample of it."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.notes import Note
from hsu_cli.base.progress import Progress
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.cube import CubeInfo
from hsu_cli.methods.auto.count import Count, count_materials
from hsu_cli.methods.library.matching import Match
from hsu_cli.methods.problem import Bundles, Solution
from hsu_cli.numerics.signal import screened
from hsu_cli.options.settings import Settings
from hsu_cli.pipeline.given import GivenSpectra
from hsu_cli.pipeline.problem import no_signal, pose
from hsu_cli.pipeline.sample import Sample


@dataclass(frozen=True)
class SceneModel:
    """A scene's materials, and the `solution` of the sample that they were fitted to.

    `places` (R, 2) are the rows and columns of the pixels that a method picked, if it picks any.
    `matches` are each material's nearest entries in a library. The first `held` materials were
    given, perhaps as the classes of the `bundles`.
    """

    spectra: Spectra
    solution: Solution
    places: Array
    matches: list[list[Match]]
    held: int
    bundles: Bundles | None
    notes: tuple[Note, ...]
    seconds: float

    @property
    def free(self) -> bool:
        """Whether each pixel has a brightness of its own."""
        return self.solution.settings.get("brightness") == "free"

    def without_maps(self) -> SceneModel:
        """Return the model as a worker is sent it."""
        return replace(self, solution=self.solution.without_maps())


def count_sample(sample: Sample, info: CubeInfo) -> Count:
    """Count the materials, as `-r auto` does."""
    if sample.pixels.max() <= 0:
        raise no_signal(info)
    moments, inliers, _ = screened(sample.pixels, sample.valid)
    return count_materials(moments, sample.pixels, inliers)


def fit(
    sample: Sample,
    info: CubeInfo,
    materials: int,
    settings: Settings,
    guidance: GivenSpectra,
    progress: Progress | None = None,
) -> SceneModel:
    """Run a method on a sample, and name what it finds."""
    notes: list[Note] = []
    problem, names = pose(sample, info, materials, settings, guidance, notes)
    library = guidance.library_on(info.bands, notes)
    solver = settings.algorithm.load()
    began = time.perf_counter()
    if settings.algorithm.needs_spectra and problem.bundles and problem.fixed < materials:
        usual = Settings(seed=settings.seed)
        found = usual.algorithm.load()(problem, usual, progress).endmembers[:, problem.fixed :]
        problem = replace(problem, bundles=problem.bundles.extended(found))
    solution = solver(problem, settings, progress)
    seconds = time.perf_counter() - began
    if not np.any(solution.endmembers > 0):
        raise no_signal(info)
    if problem.known is not None:  # To the bit, whatever scaling the solver did and undid.
        rest = solution.endmembers[:, problem.fixed :]
        solution = replace(solution, endmembers=np.hstack([problem.known, rest]))
    matches: list[list[Match]] = []
    if library:
        names, matches = library.name(solution.endmembers, names, problem.fixed, notes)
    if solution.unexplained is not None:
        part = _unexplained(
            solution.unexplained.ravel(), sample.places + np.array(info.origin)[:, None]
        )
        solution = replace(solution, details={**solution.details, "unexplained": part})
    if solution.faulty_bands:
        faults = _by_fault(solution.faulty_bands, info.bands.numbers)
        solution = replace(solution, details={**solution.details, "faulty_bands": faults})
    spectra = Spectra(solution.endmembers, names, info.bands, "the result")
    places = sample.places[:, list(solution.picks)].T
    bundles = problem.bundles if guidance.column else None
    held = problem.fixed
    return SceneModel(spectra, solution, places, matches, held, bundles, tuple(notes), seconds)


def _by_fault(faulty: Mapping[int, str], numbers: Array) -> dict[str, list[int]]:
    faults = sorted(set(faulty.values()))
    return {fault: [int(numbers[i]) for i in faulty if faulty[i] == fault] for fault in faults}


def _unexplained(parts: Array, places: Array) -> dict[str, Any]:
    """Return the share of the numbered parts, and the rows and columns around the largest."""
    largest = places[:, parts == np.argmax(np.bincount(parts[parts > 0]))]
    rows, cols = ([int(along.min()), int(along.max()) + 1] for along in largest)
    return {"share": float(np.sum(parts > 0) / np.sum(parts >= 0)), "rows": rows, "cols": cols}
