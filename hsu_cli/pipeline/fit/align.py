"""Bringing given spectra and a scene onto the bands that both have, and into the scene's units."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, count_with_noun, number_ranges, warning
from hsu_cli.base.spectra import Bands, Spectra, distinct_names
from hsu_cli.io.geo.places import Places
from hsu_cli.io.spectra.cover_library import FEWEST_BANDS
from hsu_cli.methods.materials import Bundles, Materials
from hsu_cli.pipeline.given import GivenSpectra
from hsu_cli.pipeline.scan.scene import Scene
from hsu_cli.spectra.classes import unify_spelling
from hsu_cli.spectra.gaps import bridge_short_gaps
from hsu_cli.spectra.resampling import align_to_bands, band_matrix
from hsu_cli.spectra.units import known_in_cube_units, units_divisor

_ENTRY = "entry"  # The attribute that keeps a spectrum's name once it is named as its class.
# A class's spectrum with a smaller share of the usual bands would cost the others too many.
_MIN_BAND_SHARE = 0.9


@dataclass(frozen=True)
class AlignedMaterials:
    """The given materials, on a scene's bands and in its units.

    Attributes:
        materials: None if there are none.
        entries: The name that each of their spectra came with.
        spectra_scale: What the given spectra were divided by.
    """

    materials: Materials | None = None
    entries: tuple[str, ...] = ()
    spectra_scale: float = 1.0


def known_materials(scene: Scene, given: GivenSpectra, notes: list[Note]) -> Materials | None:
    """Return the materials to hold or to start from: those of the spectra, then of the places."""
    return align_materials(scene, given, notes).materials


def align_materials(scene: Scene, given: GivenSpectra, notes: list[Note]) -> AlignedMaterials:
    """Return the known materials, with how they were derived from what was given."""
    parts = []
    spectra_scale = 1.0
    if spectra := given.start or given.known:
        aligned = _from_spectra(spectra, scene, given, notes)
        scene = scene.on_bands(aligned.bands)
        aligned, spectra_scale = _in_scene_units(aligned, scene, given, notes)
        parts.append(aligned)
    if given.places:
        parts.append(_from_places(given.places, scene, given, notes))
    if not parts:
        return AlignedMaterials()
    labels = [name for part in parts for name in part.names]
    labels = list(unify_spelling(labels) if given.column else distinct_names(labels))
    numbers = {name: number for number, name in enumerate(dict.fromkeys(labels))}
    values = parts[0].values if len(parts) == 1 else np.hstack([part.values for part in parts])
    bundles = Bundles(values, np.array([numbers[name] for name in labels]))
    entries = tuple(name for part in parts for name in part.attributes.get(_ENTRY, part.names))
    materials = Materials.from_bundles(bundles, tuple(numbers), scene.info.bands)
    return AlignedMaterials(materials, entries, spectra_scale)


def common_bands(
    values: Array, source: Spectra, bands: Bands, materials: int, notes: list[Note]
) -> Array:
    """Flag the `bands` in which all the `values` of a `source` are known. Refuse too few."""
    covered = np.asarray(np.isfinite(values).all(axis=1))
    if covered.sum() < (1 if covered.all() else max(materials, 3)):
        raise HsuError(
            f"{source.source} ({source.bands.range_text}) and the cube ({bands.range_text}) have "
            f"{count_with_noun(int(covered.sum()), 'band')} in common, too few to unmix."
        )
    if 2 * covered.sum() < len(bands):
        share = f"{covered.sum()} of the cube's {len(bands)} bands"
        notes.append(
            warning("few-bands", f"{source.source} covers only {share}; the result rests on those.")
        )
    return covered


def _from_spectra(
    spectra: Spectra, scene: Scene, given: GivenSpectra, notes: list[Note]
) -> Spectra:
    """Return the spectra on the scene's bands, each named as its material."""
    notes += spectra.notes
    bands = scene.info.bands
    aligned = align_to_bands(spectra, bands, notes)
    adapted = replace(
        spectra, values=bridge_short_gaps(aligned, bands.axis), attributes={_ENTRY: spectra.names}
    )
    if count := int(np.isnan(aligned).sum() - np.isnan(adapted.values).sum()):
        notes.append(Note(f"Interpolated {count} scattered missing values of {spectra.source}."))
    if (classes := given.classes_of(spectra)) is not None:
        members = _usable_members(adapted, np.array(classes), notes)
        adapted = replace(adapted, names=classes).take(members)
    if given.selecting:
        adapted = adapted.take(_usable_members(adapted, np.full(len(adapted.names), _ENTRY), notes))
    needed = FEWEST_BANDS if given.cover or given.selecting else given.material_count(None) or 0
    covered = common_bands(adapted.values, spectra, bands, needed, notes)
    bands = bands.take(np.flatnonzero(covered))
    return replace(adapted, values=adapted.values[covered], bands=bands)


def _in_scene_units(
    spectra: Spectra, scene: Scene, given: GivenSpectra, notes: list[Note]
) -> tuple[Spectra, float]:
    """Return spectra in the units of a scene with their bands, and what they were divided by."""
    if given.cover:
        return spectra, 1.0
    if given.any_units:
        divisor = given.scale or 1.0
    elif given.start:
        cube = scene.sample_values()
        divisor = units_divisor(
            spectra.values, spectra.source, cube, given.scale, notes, is_start=True
        )
    else:
        return known_in_cube_units(spectra, scene.sample_values(), given.scale, notes)
    return replace(spectra, values=spectra.values / divisor), divisor


def _from_places(places: Places, scene: Scene, given: GivenSpectra, notes: list[Note]) -> Spectra:
    """Return every marked pixel under its class's name, or else each place's mean."""
    marked = scene.read_marked_pixels(places)
    classes = given.classes_of(places)
    source = places.source
    notes += marked.notes
    with_data = np.unique(marked.place_indices)
    where = "outside the cube or where it has no data"
    span = f" The cube spans {marked.extent}." if marked.extent else ""
    if not with_data.size:
        raise HsuError(f"Every place in {source} lies {where}.{span}")
    if classes and (empty_classes := set(classes) - {"", *np.take(classes, with_data)}):
        raise HsuError(
            f"Every place of the class {min(empty_classes)!r} in {source} lies {where}.{span}"
        )
    if (without_data := np.setdiff1d(np.arange(len(places.names)), with_data) + 1).size:
        numbers = number_ranges(without_data)
        which = f"{count_with_noun(without_data.size, 'place')} of {source} (number {numbers:.60})"
        notes.append(warning("left-out", f"Left out {which}, {where}."))
    if classes is None:
        means = [
            marked.values[:, marked.place_indices == place].mean(axis=1) for place in with_data
        ]
        names = tuple(places.names[place] for place in with_data)
        return Spectra(np.column_stack(means), names, scene.info.bands, source)
    names = tuple(classes[place] for place in marked.place_indices)
    pixels = Spectra(marked.values, names, scene.info.bands, source)
    return pixels.take(_usable_members(pixels, np.array(names), notes))


def _usable_members(spectra: Spectra, classes: Array, notes: list[Note]) -> Array:
    """Return the indices of the spectra with a class, less incomplete ones that it can spare."""
    present = np.isfinite(spectra.values)
    has_class = classes != ""
    if not has_class.any():
        raise HsuError(f"--classes: nothing in {spectra.source} has a class in that column.")
    usual_bands = present[:, has_class].mean(axis=1) >= 0.5
    complete = has_class & (present[usual_bands].sum(axis=0) >= _MIN_BAND_SHARE * usual_bands.sum())
    left_out = has_class & ~complete & np.isin(classes, classes[complete])
    if count := int(np.sum(~has_class)):
        text = f"Left out {count} of the spectra of {spectra.source}, which have no class."
        notes.append(Note(text))
    if left_out.any():
        which = f"{left_out.sum()} of the spectra of {spectra.source}"
        first = spectra.names[int(left_out.argmax())]
        notes.append(
            warning("left-out", f"Left out {which}, such as {first}: too many bands missing.")
        )
    return np.flatnonzero(has_class & ~left_out)


def conversion_to_scene(
    materials: Materials,
    source: str,
    scene: Scene,
    scale: float | None,
    notes: list[Note],
    *,
    any_units: bool = False,
) -> tuple[Array, Bands] | None:
    """Return the matrix that takes spectra to a scene's bands and units, and those bands.

    Return None if nothing need change. `scale` and `any_units` are as in `GivenSpectra`.
    """
    spectra: Spectra = replace(materials.spectra, source=source)
    matrix = band_matrix(spectra, scene.info.bands, notes)
    covered = common_bands(matrix, spectra, scene.info.bands, len(spectra.names), notes)
    matrix = matrix[covered]
    bands = scene.info.bands.take(np.flatnonzero(covered))
    if len(bands) < min(len(materials.groups), len(spectra.bands)):
        text = (
            f"{len(bands)} bands cannot tell the {len(materials.groups)} spectra of {source} apart"
        )
        notes.append(warning("few-bands", f"{text}, so the fractions are ambiguous."))
    if any_units:
        matrix /= scale or 1.0
    else:
        cube = scene.on_bands(bands).sample_values()
        matrix /= units_divisor(matrix @ spectra.values, source, cube, scale, notes)
    same_bands = np.array_equal(bands.numbers, spectra.bands.numbers)
    return None if same_bands and np.array_equal(matrix, np.eye(len(bands))) else (matrix, bands)
