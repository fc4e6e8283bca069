"""The first stage: one read of a cube, for its good bands, its checksums and a sample."""

from __future__ import annotations

import os
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.layout import Layout, runs
from hsu_cli.base.notes import Note, announce
from hsu_cli.base.parallel import started
from hsu_cli.io import views
from hsu_cli.io.cube.checksums import RunningChecksum, checksums
from hsu_cli.io.cube.cube import Cube
from hsu_cli.io.cube.radiometry import calibrated
from hsu_cli.io.cube.source import CubeFile, CubeSource, visited
from hsu_cli.io.python.objects import raster_of
from hsu_cli.io.raster import check_size
from hsu_cli.options.request import Request
from hsu_cli.options.settings import InputOptions
from hsu_cli.pipeline.scan.budget import Plan
from hsu_cli.pipeline.scan.sample import Patches, Sample, draw_sample, sample_size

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


CubeLike: TypeAlias = Cube | str | Path | ArrayLike


def opened(cube: CubeLike, request: Request) -> tuple[Cube | CubeFile, Request]:
    """Return a cube that the pipeline takes, and the request with all that shaped its reading."""
    if isinstance(cube, str | os.PathLike):
        return CubeFile.open(Path(cube), request.options), request
    if not isinstance(cube, Cube):
        return _array_file(cube, request.options), request
    info = cube.info
    more = {
        k: v for k, v in vars(request.options).items() if v not in (None, vars(info.options)[k])
    }
    if info.seal != (seal := _seal(cube)) or info.path is None:  # No file holds these values.
        cube = replace(cube, info=replace(info, path=None, checksums={}, seal=seal))
    if not more:
        return cube, replace(request, options=info.options)
    if cube.info.path is None or any(getattr(info.options, name) is not None for name in more):
        raise HsuError(f"This Cube is already read. Give {', '.join(more)} to read_cube instead.")
    options = replace(info.options, **more)
    return CubeFile.open(cube.info.path, options), replace(request, options=options)


def sealed(cube: Cube) -> Cube:
    """Mark a cube as read from its file, so that a later change to its values can be seen."""
    return replace(cube, info=replace(cube.info, seal=_seal(cube)))


def _seal(cube: Cube) -> int:
    return _crc([cube.valid, *cube.planes])


def _crc(planes: Iterable[Array]) -> int:
    crc = 0
    for plane in planes:
        crc = zlib.crc32(np.ascontiguousarray(plane).data, crc)
    return crc


def _array_file(array: ArrayLike, options: InputOptions) -> CubeFile:
    raster = raster_of(array, options.band_axis)
    bands, rows, cols = raster.shape
    check_size(raster.name, raster.shape, raster.dtype)
    pieces = (raster.read(run, slice(0, cols)) for run in runs(rows, 8 * bands * cols))
    return CubeFile(calibrated(raster, options), options, seal=_crc(pieces))
