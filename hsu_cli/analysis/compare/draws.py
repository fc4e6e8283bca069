"""The data of a trial: a scene, read or simulated, with that trial's noise."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hsu_cli.analysis.compare.experiment import ExperimentScene
from hsu_cli.analysis.evaluate.reference import open_truth
from hsu_cli.analysis.evaluate.truth_rasters import ScoredMaps
from hsu_cli.analysis.simulate import Recipe, add_noise, simulate_input
from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note
from hsu_cli.io.cube.cube import Cube
from hsu_cli.io.cube.source import CubeInput
from hsu_cli.pipeline.fit.prepare import check_materials, prepare
from hsu_cli.pipeline.given import GivenSpectra, scene_size
from hsu_cli.pipeline.scan.budget import Plan
from hsu_cli.pipeline.scan.scene import covered_by, scene_from, unused_bands_reason
from hsu_cli.results.stored import StoredResult
from hsu_cli.results.windows import read_maps
from hsu_cli.runtime.threads import compute_threads
from hsu_cli.spectra.resampling import align_to_bands

_NOISE_STREAM = 2**31  # Sets the noise apart from the numbers that a method draws from the seed.


@dataclass(frozen=True)
class Draw:
    """What every method is given in one trial, and scored against.

    Attributes:
        cube: On the bands that any known spectra cover, so that all methods see those.
        materials: How many the methods look for.
        notes: What the user should be told about the scene.
    """

    cube: Cube
    truth: StoredResult | None
    given: GivenSpectra
    materials: int
    notes: tuple[Note, ...]


@dataclass(frozen=True)
class AlignedTruth:
    """The truth on the cube's bands and window. It may lack either endmembers or maps."""

    names: tuple[str, ...]
    endmembers: Array | None
    maps: Array | None


class DrawCache:
    """Draws the data of trials, and keeps only the last, which the next method will want."""

    def __init__(self) -> None:
        self._scenes: dict[tuple[str, Recipe | None], Draw] = {}
        self._noisy: dict[tuple[str, float, int], Draw] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Travel empty, since a worker draws the same data for itself."""
        return DrawCache, ()

    def draw(self, scene: ExperimentScene, snr: float | None = None, trial: int = 1) -> Draw:
        """Return a trial's data. Its noise is the same at every level, but for its strength."""
        recipe = None
        if isinstance(scene.source, Recipe):
            recipe = replace(scene.source, seed=scene.source.seed + trial - 1)
            # Read without its noise, the scene would lose the bands in which every spectrum is 0.
            if snr is not None and math.isinf(recipe.snr):
                recipe = replace(recipe, snr=snr)
                snr = None
        scene_key = scene.name, recipe
        if (plain := self._scenes.get(scene_key)) is None:
            self._scenes = {}
            self._noisy = {}
            plain = _load_scene(replace(scene, source=recipe or scene.source))
            self._scenes = {scene_key: plain}
        if snr is None:
            return plain
        if (noisy := self._noisy.get((scene.name, snr, trial))) is None:
            self._noisy = {}
            seed = scene.request.settings.seed + trial - 1
            noisy = replace(plain, cube=_with_noise(plain.cube, snr, seed))
            self._noisy = {(scene.name, snr, trial): noisy}
        return noisy


@compute_threads()
def _load_scene(scene: ExperimentScene) -> Draw:
    """Read or simulate a scene, and decide on its bands and on the number of materials."""
    request = scene.request
    source = scene.source
    reference = scene.truth
    if isinstance(source, Recipe):
        source, reference = simulate_input(source, request.options)
    if not source.info.spatial:
        raise HsuError("compare needs an image, since it draws maps and measures their rank.")
    given = GivenSpectra.from_request(request, source)
    truth = None if reference is None else open_truth(reference, _scored_maps(source, given))
    materials = request.materials
    if truth and not (materials or given.material_count(None)):
        materials = len(truth.spectra.names)
    cube = source.loaded or source.load_checked()
    prepared = prepare(scene_from(cube, Plan(0)), given, materials, request.settings)
    if not (covered := covered_by(prepared.scene.info.bands, cube.info)).all():
        cube = cube.keeping(covered, unused_bands_reason(request))
    check_materials(cube.info, prepared.material_count, int(cube.valid.sum()))
    return Draw(cube, truth, given, prepared.material_count, (*cube.info.notes, *prepared.notes))


def _scored_maps(source: CubeInput, given: GivenSpectra) -> ScoredMaps:
    """Describe the maps that the methods will make of a cube."""
    info = source.info
    (top, _), (left, _) = info.window
    placement = info.map_grid, info.map_shape, (top, left)
    return ScoredMaps(scene_size(info), given.names, placement=placement)


def _with_noise(cube: Cube, snr: float, seed: int) -> Cube:
    """Return a copy with white noise, at `snr` decibels below the power of the valid pixels."""
    planes = np.where(cube.valid, cube.planes, np.float32(np.nan))
    add_noise(planes, snr, np.random.default_rng([seed, _NOISE_STREAM]))
    planes[:, ~cube.valid] = 0
    info = replace(cube.info, path=None, checksums={}, seal=None)  # No file holds these values.
    return Cube(np.moveaxis(planes, 0, -1), cube.valid, info)


def align_truth(cube: Cube, truth: StoredResult) -> AlignedTruth:
    """Bring the truth onto the cube's bands and window, refusing one of another scene."""
    maps = None
    has_spectra = bool(len(truth.spectra.bands))
    if truth.maps:
        shape = truth.maps.shape[1:]
        map_shape = cube.info.map_shape
        if shape == map_shape:
            maps = read_maps(truth.maps)
        elif shape == cube.info.file_shape and not cube.info.lookup:
            maps = read_maps(truth.maps, *(slice(*span) for span in cube.info.window))
        elif has_spectra:
            raise HsuError(
                f"{truth.spectra.source} has maps of shape {shape[0]} x {shape[1]}, but the cube "
                f"is {map_shape[0]} x {map_shape[1]}. Give the truth of the same scene."
            )
    spectra = align_to_bands(truth.spectra, cube.info.bands, []) if has_spectra else None
    return AlignedTruth(truth.spectra.names, spectra, maps)
