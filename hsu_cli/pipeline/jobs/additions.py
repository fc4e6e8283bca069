"""The materials that `hsu edit` adds, from the cube's own pixels."""

from __future__ import annotations

from dataclasses import replace

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import default_names
from hsu_cli.io.geo.places import pixel_places
from hsu_cli.methods.materials import Bundles, Materials
from hsu_cli.pipeline.fit.align import known_materials
from hsu_cli.pipeline.given import GivenSpectra
from hsu_cli.pipeline.jobs.changes import Changes
from hsu_cli.pipeline.scan.scene import Scene


def materials_at_places(
    scene: Scene, given: GivenSpectra, changes: Changes, notes: list[Note]
) -> Materials | None:
    """Return the materials of --samples. Unnamed ones are numbered on from the source's."""
    added = known_materials(scene, given, notes)
    places = given.places
    if not (added and places) or given.column or places.has_names:
        return added
    taken = {*changes.names, *changes.remaining_names, *dict(changes.adds)}
    numbered = default_names(len(taken) + len(added.names), len(changes.names) + 1)
    unused = tuple(name for name in numbered if name not in taken)
    return replace(added, names=unused[: len(added.names)])


def materials_at_pixels(scene: Scene, changes: Changes) -> Materials | None:
    """Return the materials of --add, each with the spectrum of its pixel."""
    if not changes.adds:
        return None
    names, pixels = zip(*changes.adds, strict=True)
    marked = scene.read_marked_pixels(pixel_places(pixels, "--add"))
    rows, cols = scene.info.window
    for index, (name, (row, col)) in enumerate(changes.adds):
        if index not in marked.place_indices:
            inside = row in range(*rows) and col in range(*cols)
            cause = "has no data" if inside else f"lies outside the cube's {marked.extent}"
            raise HsuError(f"--add {name}={row},{col}: that pixel {cause}.")
    return Materials.from_bundles(Bundles.from_spectra(marked.values), names, scene.info.bands)
