"""Bringing given spectra and a scene onto the bands that both have, and into the scene's units."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, counted, number_ranges, warning
from hsu_cli.base.spectra import Bands, Spectra, distinct_names
from hsu_cli.io.geo.places import Features
from hsu_cli.io.spectra.cover_library import FEWEST_BANDS
from hsu_cli.methods.materials import Bundles, Materials
from hsu_cli.pipeline.given import GivenSpectra
from hsu_cli.pipeline.scan.scene import Scene
from hsu_cli.spectra.classes import one_spelling
from hsu_cli.spectra.gaps import bridged
from hsu_cli.spectra.resampling import align, band_matrix
from hsu_cli.spectra.units import known_in_cube_units, units_divisor

_ENTRY = "entry"
_WHOLE = 0.9  # A class's spectrum with less of the usual bands would cost the others too many.


def known_materials(scene: Scene, given: GivenSpectra, notes: list[Note]) -> Materials | None:
    """Return the materials to hold or to start from: those of the spectra, then of the places."""
    return with_entries(scene, given, notes)[0]


def with_entries(
    scene: Scene, given: GivenSpectra, notes: list[Note]
) -> tuple[Materials | None, tuple[str, ...]]:
    """Return the known materials, and the name that each of their spectra came with."""
    parts = []
    if spectra := given.start or given.known:
        parts.append(_from_spectra(spectra, scene, given, notes))
        scene = scene.on(parts[0].bands)
    if given.places:
        parts.append(_from_places(given.places, scene, given, notes))
    if not parts:
        return None, ()
    labels = [name for part in parts for name in part.names]
    labels = list(one_spelling(labels) if given.column else distinct_names(labels))
    numbers = {name: number for number, name in enumerate(dict.fromkeys(labels))}
    values = parts[0].values if len(parts) == 1 else np.hstack([part.values for part in parts])
    bundles = Bundles(values, np.array([numbers[name] for name in labels]))
    entries = tuple(name for part in parts for name in part.attributes.get(_ENTRY, part.names))
    return Materials.of(bundles, tuple(numbers), scene.info.bands), entries


def common_bands(
    values: Array, source: Spectra, bands: Bands, materials: int, notes: list[Note]
) -> Array:
    """Flag the `bands` in which all the `values` of a `source` are known. Refuse too few."""
    covered = np.asarray(np.isfinite(values).all(axis=1))
    if covered.sum() < (1 if covered.all() else max(materials, 3)):
        raise HsuError(
            f"{source.source} ({source.bands.span}) and the cube ({bands.span}) have "
            f"{counted(int(covered.sum()), 'band')} in common, too few to unmix."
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
    """Return the spectra on the scene's bands and in its units, each named as its material."""
    notes += spectra.notes
    bands = scene.info.bands
    aligned = align(spectra, bands, notes)
    own = replace(spectra, values=bridged(aligned, bands.axis), attributes={_ENTRY: spectra.names})
    if count := int(np.isnan(aligned).sum() - np.isnan(own.values).sum()):
        notes.append(Note(f"Interpolated {count} scattered missing values of {spectra.source}."))
    if (classes := given.classes_of(spectra)) is not None:
        members = _members(own, np.array(classes), notes)
        own = replace(own, names=classes).take(members)
    if given.selecting:
        own = own.take(_members(own, np.full(len(own.names), _ENTRY), notes))
    needed = FEWEST_BANDS if given.cover or given.selecting else given.materials(None) or 0
    covered = common_bands(own.values, spectra, bands, needed, notes)
    bands, values = bands.take(np.flatnonzero(covered)), own.values[covered]
    own = replace(own, values=values, bands=bands)
    if given.cover:
        return own
    if given.any_units:
        return replace(own, values=values / (given.scale or 1.0))
    pixels = scene.on(bands).sample().pixels
    if given.start:
        divisor = units_divisor(values, own.source, pixels, given.scale, notes, is_start=True)
        return replace(own, values=values / divisor)
    return known_in_cube_units(own, pixels, given.scale, notes)


def _from_places(places: Features, scene: Scene, given: GivenSpectra, notes: list[Note]) -> Spectra:
    """Return every marked pixel under its class's name, or else each place's mean."""
    marked, classes, source = scene.marked(places), given.classes_of(places), places.source
    notes += marked.notes
    found, where = np.unique(marked.owners), "outside the cube or where it has no data"
    span = f" The cube spans {marked.extent}." if marked.extent else ""
    if not found.size:
        raise HsuError(f"Every place in {source} lies {where}.{span}")
    if classes and (gone := set(classes) - {"", *np.take(classes, found)}):
        raise HsuError(f"Every place of the class {min(gone)!r} in {source} lies {where}.{span}")
    if (lost := np.setdiff1d(np.arange(len(places.names)), found) + 1).size:
        which = f"{counted(lost.size, 'place')} of {source} (number {number_ranges(lost):.60})"
        notes.append(warning("left-out", f"Left out {which}, {where}."))
    if classes is None:
        means = [marked.values[:, marked.owners == place].mean(axis=1) for place in found]
        names = tuple(places.names[place] for place in found)
        return Spectra(np.column_stack(means), names, scene.info.bands, source)
    names = tuple(classes[place] for place in marked.owners)
    pixels = Spectra(marked.values, names, scene.info.bands, source)
    return pixels.take(_members(pixels, np.array(names), notes))


def _members(spectra: Spectra, classes: Array, notes: list[Note]) -> Array:
    """Return the spectra that have a class, less the incomplete ones that their class can spare."""
    present, named = np.isfinite(spectra.values), classes != ""
    if not named.any():
        raise HsuError(f"--classes: nothing in {spectra.source} has a class in that column.")
    usual = present[:, named].mean(axis=1) >= 0.5
    whole = named & (present[usual].sum(axis=0) >= _WHOLE * usual.sum())
    short = named & ~whole & np.isin(classes, classes[whole])
    if count := int(np.sum(~named)):
        notes.append(Note(f"Left out {count} of the spectra of {spectra.source}: no class."))
    if short.any():
        which = f"{short.sum()} of the spectra of {spectra.source}"
        first = spectra.names[int(short.argmax())]
        notes.append(
            warning("left-out", f"Left out {which}, such as {first}: too many bands missing.")
        )
    return np.flatnonzero(named & ~short)


def conversion(
    materials: Materials,
    source: str,
    scene: Scene,
    scale: float | None,
    notes: list[Note],
    *,
    any_units: bool = False,
) -> tuple[Array, Bands] | None:
    """Return the matrix that takes spectra to a scene's bands and units, and those bands.

    It is None if they are the materials' own. `scale` and `any_units` are as in `GivenSpectra`.
    """
    own: Spectra = replace(materials.spectra, source=source)
    matrix = band_matrix(own, scene.info.bands, notes)
    covered = common_bands(matrix, own, scene.info.bands, len(own.names), notes)
    matrix, bands = matrix[covered], scene.info.bands.take(np.flatnonzero(covered))
    if len(bands) < min(len(materials.groups), len(own.bands)):
        text = (
            f"{len(bands)} bands cannot tell the {len(materials.groups)} spectra of {source} apart"
        )
        notes.append(warning("few-bands", f"{text}, so the fractions are ambiguous."))
    if any_units:
        matrix /= scale or 1.0
    else:
        pixels = scene.on(bands).sample().pixels
        matrix /= units_divisor(matrix @ own.values, source, pixels, scale, notes)
    same = np.array_equal(bands.numbers, own.bands.numbers)
    return None if same and np.array_equal(matrix, np.eye(len(bands))) else (matrix, bands)
