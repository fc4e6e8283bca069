"""The first stage: one read of a cube, for its good bands, its checksums and a sample."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

from hsu_cli.base.layout import Layout
from hsu_cli.base.notes import Note, announce
from hsu_cli.base.parallel import started
from hsu_cli.io import views
from hsu_cli.io.cube.checksums import RunningChecksum, checksums
from hsu_cli.io.cube.cube import Cube
from hsu_cli.io.cube.source import CubeFile, CubeSource, visited
from hsu_cli.pipeline.plan import Plan
from hsu_cli.pipeline.sample import Patches, Sample, draw_sample, sample_size

Readable = TypeVar("Readable", bound=Cube | CubeFile)


@dataclass(frozen=True)
class SceneStatistics:
    """A scanned cube. The `source` is in memory if the plan holds it whole.

    `sample` and `checksums` return what the scan gathered, or else work it out when first asked.
    """

    source: Cube | CubeSource
    sample: Callable[[], Sample]
    checksums: Callable[[], Mapping[Path, str]]


def scan(
    cube: Cube | CubeFile, plan: Plan, *, portion: float = 1.0, hashed: bool = True
) -> SceneStatistics:
    """Go through a cube once. The sample is a `portion` of the usual size."""
    if isinstance(cube, Cube):
        source, size, own_sums = cube, sample_size(cube.info.layout, portion), cube.info.checksums
        return SceneStatistics(
            source, cache(lambda: draw_sample(source, plan, size)), lambda: own_sums
        )
    raster = cube.raster
    files = raster.files if hashed else ()
    if plan.tile is None:
        sums = started(lambda: checksums(files))
        held = scan(cube.load(plan.readers(raster.layout) or 1), plan, portion=portion)
        return replace(held, checksums=sums)

    # A plain file that is read in its own order is hashed on the way, which saves reading it again.
    layout, running = raster.layout, None
    if hashed and raster.raw and plan.readers(in_order := _file_order(layout, raster.raw.axes[0])):
        layout, running, files = in_order, RunningChecksum(raster.raw), files[1:]
    others, size = started(lambda: checksums(files)), sample_size(layout, portion)
    survey, patches = cube.begin_survey(), Patches.for_size(layout, size)
    threads = plan.readers(layout) or 1
    for stored in visited(raster, layout, survey.add, patches.add, threads=threads):
        if running:
            running.add(stored)
    own = {raster.files[0].absolute(): running.finish()} if running else {}
    surveyed = cube.surveyed(survey)
    sample = draw_sample(surveyed, plan, size, patches)
    return SceneStatistics(surveyed, lambda: sample, lambda: own | others())


@contextmanager
def by_window(file: Readable, plan: Plan, scratch: Path | None = None) -> Iterator[Readable]:
    """Yield a cube whose tiles are cheap to read: itself, or a plain copy under `scratch`."""
    if isinstance(file, Cube) or not plan.unpacked:
        yield file
        return
    with TemporaryDirectory(prefix="hsu-", dir=scratch) as folder:
        announce([Note("The file cannot be read in small parts, so it is unpacked first.")])
        threads, path = plan.readers(file.raster.layout) or 1, Path(folder, "cube").absolute()
        yield replace(file, copy=views.unpack(file.whole, file.raster, path, threads))


def _file_order(layout: Layout, outer: int) -> Layout:
    """Return the layout whose pieces are runs of a plain file, which has this `outer` axis."""
    bands, rows, cols = (1 if axis == outer else size for axis, size in enumerate(layout.shape))
    return replace(layout, chunk=(bands, rows, cols))
