"""What a model is fitted to: one scanned cube, or a pool of several."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.spectra import Bands
from hsu_cli.io.cube.cube import Cube, CubeInfo
from hsu_cli.io.geo.places import Features
from hsu_cli.options.request import Request
from hsu_cli.pipeline.scan.budget import Plan
from hsu_cli.pipeline.scan.marks import Marked, marked_spectra
from hsu_cli.pipeline.scan.sample import Sample, whole_sample
from hsu_cli.pipeline.scan.scan import SceneStatistics

_UNCOVERED = "not in the given spectra"


@dataclass(frozen=True)
class Scene:
    """A `sample` of a scene's pixels, and the `image` that so many materials are fitted to.

    `marked` reads the spectra at some places.
    """

    info: CubeInfo
    sample: Callable[[], Sample]
    image: Callable[[int], Sample]
    marked: Callable[[Features], Marked]
    checksums: Callable[[], Mapping[Path, str]] = dict

    @classmethod
    def of(
        cls, statistics: SceneStatistics, plan: Plan, plan_for: Callable[[int], Plan] | None = None
    ) -> Scene:
        """View a cube that was scanned under a `plan`, which a count of materials may change."""
        source = statistics.source

        def image(materials: int) -> Sample:
            if isinstance(source, Cube) and not (plan_for(materials) if plan_for else plan).tile:
                return whole_sample(source)
            # A rank is then each tile's, so it says nothing of the sample.
            return replace(statistics.sample(), whole=False)

        def marked(places: Features) -> Marked:
            return marked_spectra(places, source, plan)

        return cls(source.info, statistics.sample, image, marked, statistics.checksums)

    def on(self, bands: Bands) -> Scene:
        """Drop all but these of its bands."""
        kept = covered_by(bands, self.info)
        if kept.all():
            return self
        return replace(
            self,
            info=self.info.keeping(kept, _UNCOVERED),
            sample=cache(lambda: self.sample().keeping(kept)),
            image=lambda materials: self.image(materials).keeping(kept),
            marked=lambda places: self.marked(places).keeping(kept),
        )


def covered_by(bands: Bands, info: CubeInfo) -> Array:
    """Flag those of a cube's bands that are among these."""
    return np.isin(info.bands.numbers, bands.numbers)


def why_unused(request: Request) -> str:
    """Return the reason for dropping the bands that a model lacks."""
    if not request.settings.continuum:
        return _UNCOVERED
    return "outside --continuum" + " or the given spectra" * request.has_spectra
