"""The first stage: one read of a cube, for its good bands, its checksums and a sample."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from hsu_cli.base.layout import Layout
from hsu_cli.base.notes import Note, announce
from hsu_cli.base.parallel import start_in_thread
from hsu_cli.io import views
from hsu_cli.io.cube.checksums import RunningChecksum, checksums
from hsu_cli.io.cube.source import CubeInput, visit_pieces
from hsu_cli.pipeline.scan.budget import Plan
from hsu_cli.pipeline.scan.sample import PatchCollector, draw_sample, sample_size
from hsu_cli.pipeline.scan.scene import Scene, scene_from


def scan(cube: CubeInput, plan: Plan, *, portion: float = 1.0, hashed: bool = True) -> Scene:
    """Go through a cube once: into memory if the plan has no tiles, and else piece by piece.

    The pieces give a sample, which is a `portion` of the usual size.
    """
    if cube.loaded:
        return scene_from(cube.loaded, plan)
    raster = cube.raster
    layout = raster.layout
    files = raster.files if hashed else ()
    if plan.tile is None:
        all_sums = start_in_thread(lambda: checksums(files))
        return replace(scene_from(cube.load(plan.readers(layout) or 1), plan), checksums=all_sums)

    # A plain file that is read in its own order is hashed on the way, which saves reading it again.
    running = None
    if hashed and raster.raw and plan.readers(in_order := _file_order(layout, raster.raw.axes[0])):
        layout = in_order
        running = RunningChecksum(raster.raw)
        files = files[1:]
    other_sums = start_in_thread(lambda: checksums(files))
    size = sample_size(layout, portion)
    survey = cube.begin_survey()
    patches = PatchCollector.for_size(layout, size)
    threads = plan.readers(layout) or 1
    for stored in visit_pieces(raster, layout, survey.add, patches.add, threads=threads):
        if running:
            running.add(stored)
    first_sum = {raster.files[0].absolute(): running.finish()} if running else {}
    reader = cube.resolve(survey)
    sample = draw_sample(reader, plan, size, patches)
    return Scene(
        info=reader.info,
        reader=reader,
        plan=plan,
        sample=lambda: sample,
        checksums=lambda: first_sum | other_sums(),
    )


@contextmanager
def readable_by_window(
    cube: CubeInput, plan: Plan, scratch: Path | None = None
) -> Iterator[CubeInput]:
    """Yield a cube whose tiles are cheap to read: itself, or a plain copy under `scratch`."""
    if cube.loaded or not plan.unpacked:
        yield cube
        return
    with TemporaryDirectory(prefix="hsu-", dir=scratch) as folder:
        announce([Note("The file cannot be read in small parts, so it is unpacked first.")])
        threads = plan.readers(cube.raster.layout) or 1
        path = Path(folder, "cube").absolute()
        yield replace(cube, copy=views.unpack_to_file(cube.whole, cube.raster, path, threads))


def _file_order(layout: Layout, outer: int) -> Layout:
    """Return the layout whose pieces are runs of a plain file, which has this `outer` axis."""
    bands, rows, cols = (1 if axis == outer else size for axis, size in enumerate(layout.shape))
    return replace(layout, chunk=(bands, rows, cols))
