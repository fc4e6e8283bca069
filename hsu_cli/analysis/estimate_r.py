"""Estimating the number of materials in a cube."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_MATERIALS
from hsu_cli.base.notes import Note, announce, as_record, warning
from hsu_cli.io.cube.source import CubeInput
from hsu_cli.methods.count import dimension
from hsu_cli.numerics.signal import Moments
from hsu_cli.options.request import Request
from hsu_cli.options.settings import Estimator
from hsu_cli.pipeline.fit.prepare import count_notes, count_sample, mixing_on, within_continuum
from hsu_cli.pipeline.scan.budget import sampling_plan
from hsu_cli.pipeline.scan.scan import by_window, scan
from hsu_cli.runtime.threads import computing


@dataclass(frozen=True)
class MaterialEstimate:
    """A count of `materials` and its evidence. The fields are those of `hsu estimate-r --json`.

    `plausible` is the least and the greatest count that the default estimator supports.
    `estimates` has every estimator's count, and `misfit` what R = 1, 2, ... leave unexplained.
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

    def __repr__(self) -> str:
        return (
            f"<MaterialEstimate: {self.materials} by {self.method}{', doubtful' * self.doubtful}>"
        )


@computing()
def count_cube(cube: CubeInput, method: Estimator, request: Request) -> MaterialEstimate:
    """Return the chosen estimator's count, with every estimator's as evidence."""
    plan = sampling_plan(cube, request.memory)
    with by_window(cube, plan) as readable:
        all_bands = scan(readable, plan, hashed=False)
    settings = request.settings
    notes: list[Note] = []
    scene = within_continuum(all_bands, settings, notes)
    sample = scene.sample()
    size = int(sample.valid.sum())
    bands = len(scene.info.bands)
    info = all_bands.info_with_count(size if sample.whole else scene.pixels)
    if not cube.loaded:
        announce(info.notes)
    count = count_sample(sample, scene.info, settings)
    linear = mixing_on(scene.info.bands, settings).for_fitting(sample.pixels, sample.valid)
    estimates = {"auto": count.materials, **_classical(linear[:, sample.valid.ravel()])}
    if (materials := estimates[method]) is None:
        raise HsuError(
            f"{method} needs more pixels than bands; {info.name} has {size} and {bands}. "
            "Use --method auto."
        )
    notes += count_notes(count) if method == "auto" else []
    if method != "auto" and size < 10 * bands:
        notes.append(
            warning("doubtful-count", f"The count is doubtful: {method} needs ten pixels per band.")
        )
    elif method != "auto" and estimates[method] != count.materials:
        reason = f"{method} counts signal dimensions, and auto finds {count.materials} materials"
        notes.append(warning("doubtful-count", f"The count is doubtful: {reason}."))
    announce(notes)
    return MaterialEstimate(
        materials=materials,
        method=method,
        doubtful=bool(count.alternatives if method == "auto" else notes),
        plausible=list(count.plausible),
        alternatives=count.alternatives,
        basis=count.basis,
        estimates=estimates,
        misfit=[{"materials": r, "misfit": m} for r, m in enumerate(count.misfit, start=1)],
        **as_record([*info.notes, *notes]),
    )


def _classical(pixels: Array) -> dict[str, int | None]:
    """Run the classical estimators. Those that regress bands need more pixels than bands."""
    pixels /= np.abs(pixels).max()
    moments = Moments.of(pixels, pixels.shape[1])
    size, moment, mean = moments.count, moments.second * moments.count, moments.mean
    enough = size > len(mean)
    return {
        "hysime": dimension.hysime(moment, size) if enough else None,
        "sd-somp": dimension.sd_somp(moment, pixels, MAX_MATERIALS) if enough else None,
        "hfc": dimension.hfc(moment, mean, size),
        "nwhfc": dimension.nwhfc(moment, mean, size) if enough else None,
    }
