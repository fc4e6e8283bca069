"""The patches of a scene that its materials do not explain: their limits, and the notice."""

from __future__ import annotations

from collections.abc import Sequence

from hsu_cli.base.notes import Note
from hsu_cli.methods.model import Model
from hsu_cli.methods.patches import MAX_PATCHES, MisfitLimits, Patch
from hsu_cli.pipeline.scan.scene import Scene


def misfit_limits(scene: Scene, model: Model) -> MisfitLimits | None:
    """Return the limits that hold for all of a scene's tiles. Rows of spectra have no patches."""
    if not scene.info.spatial:
        return None
    sample = scene.on_bands(model.materials.bands).sample()
    return MisfitLimits.from_image(sample.pixels, sample.valid, model.nearest_mixtures)


def patch_notes(patches: Sequence[Patch] | None, materials: str = "these materials") -> list[Note]:
    """Say where the most unlike patch is, and how to make it a material."""
    if not patches:
        return []
    first = patches[0]
    count = f"{len(patches)} patches"
    if len(patches) == MAX_PATCHES:
        count = f"at least {count}"
    size = f"{first.pixels} pixels, {first.angle_degrees:.0f} degrees from any mixture"
    where = f"at row {first.row}, column {first.col} ({size})"
    subject = f"a patch {where}" if len(patches) == 1 else f"{count}. The most unlike is {where}"
    remedy = f"To map it, give hsu edit --add NAME={first.row},{first.col}."
    return [Note(f"No mixture of {materials} explains {subject}. {remedy}")]
