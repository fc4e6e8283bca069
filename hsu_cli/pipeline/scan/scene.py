"""A scanned cube, as the fit and the mapping see it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, Self

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.spectra import Bands
from hsu_cli.io.cube.cube import Cube, CubeInfo
from hsu_cli.io.cube.source import CubeReader, with_pixel_count
from hsu_cli.io.geo.places import Places
from hsu_cli.options.request import Request
from hsu_cli.pipeline.scan.budget import Plan
from hsu_cli.pipeline.scan.marks import MarkedPixels, marked_spectra
from hsu_cli.pipeline.scan.sample import Sample, draw_sample, sample_size, whole_sample
from hsu_cli.spectra.reflectance import CubeValues

_UNCOVERED = "not in the given spectra"


@dataclass(frozen=True, kw_only=True)
class Scene:
    """A scanned cube. Whether its values are in memory or in a file matters only in here.

    Attributes:
        info: Everything but the values. Its bands may be fewer than the reader's.
        plan: The tiles that it was scanned for.
        sample: Returns pixels from all over it.
        checksums: Returns the SHA-256 of each of its files, which a thread may still be taking.
        replan: Returns the plan for a number of materials, if that was unknown at the scan.
    """

    info: CubeInfo
    reader: Cube | CubeReader
    plan: Plan
    sample: Callable[[], Sample]
    checksums: Callable[[], Mapping[Path, str]]
    replan: Callable[[int], Plan] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Travel to a worker without the sample, since a worker only reads tiles."""
        return _on_worker, (self.reader, self.plan, self.info.bands)

    @property
    def in_memory(self) -> bool:
        return isinstance(self.reader, Cube)

    @property
    def is_shareable(self) -> bool:
        """Whether workers should map it, each reading its own tiles from the file."""
        return not self.in_memory and self.info.path is not None

    @property
    def pixels(self) -> int:
        """How many pixels hold data. Those of a file may include some with gaps."""
        return int(self.reader.valid.sum()) if isinstance(self.reader, Cube) else self.reader.pixels

    def info_with_count(self, valid_pixels: int) -> CubeInfo:
        """Return the info with a notice of the masked pixels. One in memory has it already."""
        return self.info if self.in_memory else with_pixel_count(self.info, valid_pixels)

    def plan_for(self, materials: int) -> Plan:
        """Return the plan for mapping this many materials."""
        return self.replan(materials) if self.replan else self.plan

    def read(self, rows: slice, cols: slice) -> tuple[Array, Array]:
        """Return a window as (bands, rows, cols), and its validity. Neither may be changed."""
        planes, valid = self.reader.read(rows, cols)
        return (planes if self._kept.all() else planes[self._kept]), valid

    def image_to_fit(self, materials: int) -> Sample:
        """Return what this many materials are fitted to: the whole cube, unless it needs tiles."""
        if isinstance(self.reader, Cube) and not self.plan_for(materials).tile:
            whole = whole_sample(self.reader)
            return whole if self._kept.all() else whole.keep_bands(self._kept)
        # A limit on the rank then applies to each tile, and must not be applied to the sample.
        return replace(self.sample(), is_whole_image=False)

    def sample_values(self) -> CubeValues:
        """Return the sample's pixels, with what is known of their units."""
        return self.info.describe_values(self.sample().pixels)

    def read_marked_pixels(self, places: Places) -> MarkedPixels:
        """Return the spectra of the pixels at some places."""
        marked = marked_spectra(places, self.reader, self.plan)
        return marked if self._kept.all() else marked.keep_bands(self._kept)

    def on_bands(self, bands: Bands) -> Self:
        """Return a view of these of its bands, which copies nothing until it is read."""
        kept = covered_by(bands, self.info)
        if kept.all():
            return self
        sample = cache(lambda: self.sample().keep_bands(kept))
        return replace(self, info=self.info.keeping(kept, _UNCOVERED), sample=sample)

    def for_mapping(self, bands: Bands, reason: str) -> Scene:
        """Return the scene without its sample and its other bands, which frees their memory.

        A file's tiles are still masked by all the bands, as a cube in memory was.
        """
        reader = self.reader
        info = reader.info
        if not (kept := covered_by(bands, info)).all():
            info = info.keeping(kept, reason)
            if isinstance(reader, Cube):
                reader = reader.keeping(kept, reason)
        scene = scene_from(reader, self.plan)
        return replace(scene, info=info, checksums=self.checksums, replan=self.replan)

    @property
    def _kept(self) -> Array:
        """Flags those of the reader's bands that the scene has."""
        return covered_by(self.info.bands, self.reader.info)


def scene_from(reader: Cube | CubeReader, plan: Plan) -> Scene:
    """Return a scene whose sample is drawn when it is first asked for."""
    info = reader.info
    sample = cache(lambda: draw_sample(reader, plan, sample_size(info.layout)))
    return Scene(
        info=info, reader=reader, plan=plan, sample=sample, checksums=lambda: info.checksums
    )


def _on_worker(reader: Cube | CubeReader, plan: Plan, bands: Bands) -> Scene:
    return scene_from(reader, plan).on_bands(bands)


def covered_by(bands: Bands, info: CubeInfo) -> Array:
    """Flag those of a cube's bands that are among these."""
    return np.isin(info.bands.numbers, bands.numbers)


def unused_bands_reason(request: Request) -> str:
    """Return the reason for dropping the bands that a model lacks."""
    if not request.settings.continuum:
        return _UNCOVERED
    if request.has_spectra:
        return "outside --continuum or the given spectra"
    return "outside --continuum"
