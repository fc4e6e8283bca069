"""Estimating the number of materials in a cube."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_MATERIALS
from hsu_cli.base.notes import Note, announce, count_with_noun, notes_record, warning
from hsu_cli.io.cube.source import CubeInput
from hsu_cli.methods.auto.fit import estimate_spectra
from hsu_cli.methods.count import dimension
from hsu_cli.methods.patches import MisfitLimits, Patch, UnexplainedPixels, nearest_in_cone
from hsu_cli.methods.problem import Problem
from hsu_cli.numerics.signal import Moments
from hsu_cli.options.request import Request
from hsu_cli.options.settings import Estimator, Settings
from hsu_cli.pipeline.fit.prepare import count_notes, count_sample, mixing_on, within_continuum
from hsu_cli.pipeline.patches import patch_notes
from hsu_cli.pipeline.scan.budget import sampling_plan
from hsu_cli.pipeline.scan.scan import readable_by_window, scan
from hsu_cli.pipeline.scan.scene import Scene
from hsu_cli.runtime.threads import compute_threads

_MIN_PIXELS_PER_BAND = 10  # With fewer, the classical estimators' covariances are too noisy.
_MAX_SEARCHED_PIXELS = 1_000_000  # Searching more for patches would take longer than the count.


@dataclass(frozen=True)
class MaterialEstimate:
    """A count of `materials` and its evidence. The fields are those of `hsu estimate-r --json`.

    Attributes:
        method: The estimator that gave the count.
        plausible: The least and the greatest count that the default estimator supports.
        alternatives: Other counts that the default estimator nearly supports.
        basis: What the default estimator counted: components above the noise floor, or clusters.
        estimates: Every estimator's count, or None where it has too few pixels.
        misfit: What R = 1, 2, ... materials leave unexplained.
        unexplained_patches: The patches that the default estimator's materials do not explain, as
            in run.json. Of a cube of over a million pixels, only those that its sample shows.
    """

    materials: int
    method: Estimator
    doubtful: bool
    plausible: list[int]
    alternatives: list[int]
    basis: str
    estimates: dict[str, int | None]
    misfit: list[dict[str, Any]]
    notices: list[str]
    warnings: list[str]
    warning_codes: list[str] = field(default_factory=list)
    unexplained_patches: list[dict[str, Any]] = field(default_factory=list)

    def __repr__(self) -> str:
        doubt = ", doubtful" if self.doubtful else ""
        return f"<MaterialEstimate: {self.materials} by {self.method}{doubt}>"


@compute_threads()
def count_cube(cube: CubeInput, method: Estimator, request: Request) -> MaterialEstimate:
    """Return the chosen estimator's count, with every estimator's as evidence."""
    plan = sampling_plan(cube, request.memory)
    with readable_by_window(cube, plan) as readable:
        return _count_scene(cube, scan(readable, plan, hashed=False), method, request.settings)


def _count_scene(
    cube: CubeInput, all_bands: Scene, method: Estimator, settings: Settings
) -> MaterialEstimate:
    notes: list[Note] = []
    scene = within_continuum(all_bands, settings, notes)
    sample = scene.sample()
    pixel_count = int(sample.valid.sum())
    bands = len(scene.info.bands)
    info = all_bands.info_with_count(pixel_count if sample.is_whole_image else scene.pixels)
    if not cube.loaded:
        announce(info.notes)
    count = count_sample(sample, scene.info, settings)
    linear = mixing_on(scene.info.bands, settings).pixels_for_fitting(sample.pixels, sample.valid)
    estimates = {"auto": count.materials, **_classical_estimates(linear[:, sample.valid.ravel()])}
    if (materials := estimates[method]) is None:
        raise HsuError(
            f"{method} needs more pixels than bands; {info.name} has {pixel_count} pixels and "
            f"{bands} bands. Use --method auto."
        )
    if method == "auto":
        notes += count_notes(count)
    elif pixel_count < _MIN_PIXELS_PER_BAND * bands:
        notes.append(
            warning("doubtful-count", f"The count is doubtful: {method} needs ten pixels per band.")
        )
    elif materials != count.materials:
        reason = f"{method} counts signal dimensions, and auto finds {count.materials} materials"
        notes.append(warning("doubtful-count", f"The count is doubtful: {reason}."))
    is_doubtful = bool(count.alternatives if method == "auto" else notes)
    patches = _unexplained_patches(scene, settings, count.materials)
    notes += patch_notes(patches, count_with_noun(count.materials, "material"))
    announce(notes)
    return MaterialEstimate(
        materials=materials,
        method=method,
        doubtful=is_doubtful,
        plausible=list(count.plausible),
        alternatives=count.alternatives,
        basis=count.basis,
        estimates=estimates,
        misfit=[
            {"materials": number, "misfit": misfit}
            for number, misfit in enumerate(count.misfit, start=1)
        ],
        unexplained_patches=[vars(patch) for patch in patches],
        **notes_record([*info.notes, *notes]),
    )


def _unexplained_patches(scene: Scene, settings: Settings, materials: int) -> tuple[Patch, ...]:
    """Return the patches that so many materials, as the default estimates them, do not explain."""
    if not scene.info.spatial:
        return ()
    mixing = mixing_on(scene.info.bands, settings)
    sample = scene.sample()
    pixels = mixing.pixels_for_fitting(sample.pixels, sample.valid)
    problem = Problem(pixels, sample.valid, materials, is_whole_image=sample.is_whole_image)
    try:
        nearest = partial(nearest_in_cone, estimate_spectra(problem))
    except HsuError:  # Too few distinct spectra for an estimate leave none to be unexplained.
        return ()
    limits = MisfitLimits.from_image(pixels, sample.valid, nearest)

    def search(spectra: Array, valid: Array, places: Array) -> UnexplainedPixels:
        linear = mixing.pixels_for_fitting(spectra, valid)
        columns, degrees = limits.unexplained_columns(linear, np.flatnonzero(valid), nearest)
        return UnexplainedPixels.from_places(places[0, columns], places[1, columns], degrees)

    if sample.is_whole_image or math.prod(scene.info.shape) > _MAX_SEARCHED_PIXELS:
        return search(sample.pixels, sample.valid, sample.places).patches(scene.info.origin)
    tiles = []
    for window in scene.plan.windows(scene.info.layout):
        planes, valid = scene.read(*window)
        if valid.any():
            places = np.mgrid[window].reshape(2, -1)
            tiles.append(search(planes.reshape(len(planes), -1), valid, places).condense(window))
    return UnexplainedPixels.from_tiles(tiles).patches(scene.info.origin)


def _classical_estimates(pixels: Array) -> dict[str, int | None]:
    """Run the classical estimators. Those that regress bands need more pixels than bands."""
    pixels /= np.abs(pixels).max()
    moments = Moments.from_pixels(pixels, pixels.shape[1])
    pixel_count = moments.count
    gram = moments.second_moment * moments.count
    mean = moments.mean
    enough_pixels = pixel_count > len(mean)
    return {
        "hysime": dimension.hysime(gram, pixel_count) if enough_pixels else None,
        "sd-somp": dimension.sd_somp(gram, pixels, MAX_MATERIALS) if enough_pixels else None,
        "hfc": dimension.hfc(gram, mean, pixel_count),
        "nwhfc": dimension.nwhfc(gram, mean, pixel_count) if enough_pixels else None,
    }
