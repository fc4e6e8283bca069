"""All that comes before a fit, for a cube, a shared batch or a comparison alike."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_MATERIALS
from hsu_cli.base.notes import Note, count_with_noun, warning
from hsu_cli.base.spectra import Bands
from hsu_cli.io.cube.cube import CubeInfo
from hsu_cli.methods.count.materials import CountEvidence, count_materials
from hsu_cli.methods.materials import Materials
from hsu_cli.methods.mixing.backgrounds import Baseline, Continuum
from hsu_cli.methods.mixing.base import Mixing
from hsu_cli.methods.mixing.hapke import Hapke
from hsu_cli.numerics.signal import screen_outliers
from hsu_cli.options.methods import LARGE_LIBRARY_METHOD
from hsu_cli.options.settings import DefaultMethod, MaterialCount, Settings, without_unused_settings
from hsu_cli.pipeline.fit.align import align_materials
from hsu_cli.pipeline.fit.cover import cover_warnings, on_clear_bands
from hsu_cli.pipeline.fit.selection import choose_materials
from hsu_cli.pipeline.given import GivenSpectra
from hsu_cli.pipeline.scan.sample import Sample
from hsu_cli.pipeline.scan.scene import Scene
from hsu_cli.spectra.bare_axes import with_unit_of
from hsu_cli.spectra.matching import NamingLibrary
from hsu_cli.spectra.ranges import bands_in_ranges

# The choices of a fit that stand when its spectra are held and the rest is fitted again.
_KEPT_CHOICES = ("brightness", "band_weights", "tv", "sparsity")
_MIN_CONTINUUM_BANDS = 4  # A line takes two, and a feature's shape two more.


@dataclass(frozen=True)
class PreparedScene:
    """All that a method is run on. The spectra are on the scene's bands, and in its units.

    Attributes:
        material_count: How many fractions the method finds in a pixel.
        known: The first materials, which are held fixed.
        start: The spectra from which all the materials start.
        count: The evidence for `material_count`, if they were counted.
        library: Spectra to name the materials from.
        facts: What the record says of each material, if they were chosen from many.
        seconds: How long that choice took.
        spectra_scale: What the given spectra were divided by.
        mixing: The mixing model of an edited result, in place of the settings' one.
    """

    scene: Scene
    settings: Settings
    material_count: int
    known: Materials | None = None
    start: Materials | None = None
    count: CountEvidence | None = None
    library: NamingLibrary | None = None
    notes: Sequence[Note] = ()
    facts: Sequence[Mapping[str, Any]] = ()
    seconds: float = 0.0
    spectra_scale: float = 1.0
    mixing: Mixing | None = None


def settings_for(scene: Scene, given: GivenSpectra, settings: Settings) -> Settings:
    """Return the settings to fit with. By default, too many spectra to map are chosen among."""
    is_default = isinstance(settings.method, DefaultMethod) and settings.preset == "auto"
    if not (is_default and given.known) or given.cover:
        return settings
    max_materials = min(MAX_MATERIALS, len(within_continuum(scene, settings, []).info.bands))
    if (given.material_count(None) or 0) > max_materials:
        return replace(settings, method=LARGE_LIBRARY_METHOD)
    return settings


def settings_for_fixed_spectra(settings: Settings, resolved: Mapping[str, Any]) -> Settings:
    """Return the settings under which a fit's spectra are held, keeping what it had `resolved`."""
    method = settings.algorithm
    if not method.can_fix_spectra:
        return without_unused_settings(replace(settings, method="fcls"))
    # A tileable method's limit on the rank differed from tile to tile, so it is not kept.
    names = (*_KEPT_CHOICES, *([] if method.tileable else [method.low_rank]))
    kept = {name: resolved[name] for name in names if name and name in resolved}
    return without_unused_settings(replace(settings, init=None, **kept))


def settings_of_model(
    settings: Settings, resolved: Mapping[str, Any]
) -> tuple[Settings, Mapping[str, Any]]:
    """Return the settings, as given and as resolved, by which a fit's saved model maps a cube."""
    if settings.algorithm.tileable or settings.algorithm.can_fix_spectra:
        return settings, resolved
    return settings_for_fixed_spectra(settings, resolved), {"brightness": "fixed"}


def prepare(
    scene: Scene, given: GivenSpectra, asked: MaterialCount, settings: Settings
) -> PreparedScene:
    """Put the given spectra and the scene on common bands, and decide on the materials."""
    if settings.algorithm.selects_spectra:
        return _prepare_selection(scene, given, asked, settings)
    notes = given.advice
    scene = within_continuum(_in_unit_of_spectra(scene, given, notes), settings, notes)
    aligned = align_materials(on_clear_bands(scene) if given.cover else scene, given, notes)
    if settings.amounts and aligned.spectra_scale != (given.scale or 1):
        raise HsuError(
            "--amounts are in the units of the spectra, but classes must be about as bright as "
            f"the pixels. Give --spectra-scale {aligned.spectra_scale:g}, which sets that unit.",
            code="units",
        )
    spectra = aligned.materials
    if spectra:
        if given.cover:
            notes += cover_warnings(scene, spectra)
        scene = scene.on_bands(spectra.bands)
    given_count = len(spectra.names) if spectra else 0
    bands = len(scene.info.bands)
    source = " with ".join(part.source for part in (given.start, given.known, given.places) if part)
    description = f"{source} has {given_count} {'classes' if given.column else 'spectra'}"
    if given_count > MAX_MATERIALS or (given_count > bands and not given.cover):
        raise HsuError(
            f"{description}, but {bands} bands tell at most "
            f"{min(MAX_MATERIALS, bands)} materials apart. Group them with "
            f"{'a coarser column' if given.column else '--classes'}, or let --method sparse "
            "choose among them."
        )
    count = None
    if asked == "auto" or not (materials := asked or given_count):
        count = count_sample(scene.sample(), scene.info, settings)
        notes += count_notes(count)
        materials = count.materials if given.start else max(count.materials, given_count)
    if given_count > materials or (given.start and given_count < materials):
        advice = "" if given.start else " To choose so many of them, give --method sparse."
        raise HsuError(f"{description}, but -r asks for {materials}.{advice}")
    library = given.library_on(scene.info.bands, notes)
    return PreparedScene(
        scene,
        settings,
        materials,
        known=None if given.start else spectra,
        start=spectra if given.start else None,
        count=count,
        library=library,
        spectra_scale=aligned.spectra_scale,
        notes=notes,
    )


def prepare_known(scene: Scene, known: Materials, settings: Settings) -> PreparedScene:
    """Hold all the materials, which are on the scene's bands, so that only the rest is fitted."""
    return PreparedScene(scene.on_bands(known.bands), settings, len(known.groups), known)


def _prepare_selection(
    scene: Scene, given: GivenSpectra, asked: MaterialCount, settings: Settings
) -> PreparedScene:
    """Choose the few of the given spectra that the scene holds, and hold those."""
    began = time.perf_counter()
    notes = given.advice
    if given.library:
        notes.append(warning("unused-option", "--library: the chosen spectra have their names."))
    scene = within_continuum(_in_unit_of_spectra(scene, given, notes), settings, notes)
    aligned = align_materials(scene, replace(given, selecting=True), notes)
    candidates = aligned.materials
    assert candidates
    scene = scene.on_bands(candidates.bands)
    mixing = checked_mixing(scene.sample().pixels, scene.info, settings)
    count = asked if isinstance(asked, int) else None
    chosen, facts = choose_materials(
        candidates, aligned.entries, scene.sample(), mixing, count, notes
    )
    seconds = time.perf_counter() - began
    return replace(
        prepare_known(scene, chosen, settings),
        notes=notes,
        facts=facts,
        seconds=seconds,
        spectra_scale=aligned.spectra_scale,
    )


def _in_unit_of_spectra(scene: Scene, given: GivenSpectra, notes: list[Note]) -> Scene:
    """Give a scene whose bands are bare numbers the unit of the given spectra."""
    if not (spectra := given.start or given.known or given.library):
        return scene
    bands = with_unit_of(scene.info.bands, scene.info.name, spectra.bands, spectra.source, notes)
    return replace(scene, info=replace(scene.info, bands=bands))


def count_sample(sample: Sample, info: CubeInfo, settings: Settings) -> CountEvidence:
    """Count the materials, as `-r auto` does."""
    pixels = checked_mixing(sample.pixels, info, settings).pixels_for_fitting(
        sample.pixels, sample.valid
    )
    moments, inliers, _ = screen_outliers(pixels, sample.valid)
    return count_materials(moments, pixels, inliers)


def checked_mixing(
    pixels: Array, info: CubeInfo, settings: Settings, saved: Mixing | None = None
) -> Mixing:
    """Return the mixing model, once a cube's pixels prove to make sense under it."""
    if pixels.max() <= 0:
        raise no_signal_error(info)
    mixing = saved or mixing_on(info.bands, settings)
    mixing.check(pixels, info.name)
    return mixing


def no_signal_error(info: CubeInfo) -> HsuError:
    return HsuError(
        f"{info.name} has no positive signal, and endmembers cannot be negative. Check its gain, "
        "its offset and its data type."
    )


def check_materials(info: CubeInfo, materials: int, pixels: int) -> None:
    """Refuse to look for a number of materials that the cube cannot hold."""
    if not 1 <= materials <= MAX_MATERIALS:
        raise HsuError(f"-r must be from 1 to {MAX_MATERIALS}, got {materials}.")
    for count, what in ((len(info.bands), "usable bands"), (pixels, "valid pixels")):
        if materials > count:
            raise HsuError(f"{info.name} has {count} {what}, too few for -r {materials}. Lower -r.")


def count_notes(count: CountEvidence) -> list[Note]:
    """Say what a count rests on."""
    materials = count_with_noun(count.materials, "material")
    fewest, most = count.plausible
    reason = "the scene has that many independent spectra above its noise"
    if count.basis == "clusters":
        reason = "further ones would mostly be variants of these"
    plausible = f" From {fewest} to {most} are plausible." if fewest < most else ""
    return [Note(f"Counted {materials}: {reason}.{plausible}")]


def mixing_on(bands: Bands, settings: Settings) -> Mixing:
    """Return the mixing model, not yet adapted to a scene."""
    if settings.continuum:
        return Continuum.from_axis(bands.axis, _continuum_ranges(bands, settings, []))
    if settings.baseline:
        return Baseline.from_axis(bands.axis)
    if settings.mixing == "hapke":
        return Hapke.from_geometry(settings.geometry)
    return Mixing()


def within_continuum(scene: Scene, settings: Settings, notes: list[Note]) -> Scene:
    """Drop the bands outside any `--continuum`."""
    if not settings.continuum:
        return scene
    bands = scene.info.bands
    return scene.on_bands(
        bands.take(np.flatnonzero(np.any(_continuum_ranges(bands, settings, notes), axis=0)))
    )


def _continuum_ranges(bands: Bands, settings: Settings, notes: list[Note]) -> list[Array]:
    """Flag the bands of each range of `--continuum`. Refuse short or overlapping ranges."""
    ranges = bands_in_ranges(str(settings.continuum), "--continuum", bands, notes)
    ranges = [flags for flags in ranges if flags.any()]
    if min((flags.sum() for flags in ranges), default=0) < _MIN_CONTINUUM_BANDS:
        raise HsuError(
            f"--continuum {settings.continuum}: a range needs {_MIN_CONTINUUM_BANDS} bands, "
            f"and those in use run from {bands.range_text}."
        )
    if np.sum(ranges, axis=0).max() > 1:
        raise HsuError(f"--continuum {settings.continuum}: the ranges overlap.")
    return ranges
