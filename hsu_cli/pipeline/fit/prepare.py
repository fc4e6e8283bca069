"""All that comes before a fit, for a cube, a shared batch or a comparison alike."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_MATERIALS
from hsu_cli.base.notes import Note, counted
from hsu_cli.base.spectra import Bands
from hsu_cli.io.cube.cube import CubeInfo
from hsu_cli.methods.count.materials import Count, count_materials
from hsu_cli.methods.materials import Materials
from hsu_cli.methods.mixing.backgrounds import Baseline, Continuum
from hsu_cli.methods.mixing.base import Mixing
from hsu_cli.methods.mixing.hapke import Hapke
from hsu_cli.numerics.signal import screened
from hsu_cli.options.settings import MaterialCount, Settings
from hsu_cli.pipeline.fit.align import known_materials
from hsu_cli.pipeline.fit.cover import cover_warnings, on_clear_bands
from hsu_cli.pipeline.given import GivenSpectra
from hsu_cli.pipeline.scan.sample import Sample
from hsu_cli.pipeline.scan.scene import Scene
from hsu_cli.spectra.ranges import bands_in_ranges


@dataclass(frozen=True)
class Prepared:
    """A scene and the number of its `materials`, with the `count` if they were counted.

    The first materials are `known`, or all have a `start`. Either is on the scene's bands.
    """

    scene: Scene
    materials: int
    known: Materials | None = None
    start: Materials | None = None
    count: Count | None = None
    notes: tuple[Note, ...] = ()


def prepare(
    scene: Scene, given: GivenSpectra, asked: MaterialCount, settings: Settings
) -> Prepared:
    """Put the given spectra and the scene on common bands, and decide the number of materials."""
    notes, count = given.advice, None
    scene = within_continuum(scene, settings, notes)
    spectra = known_materials(on_clear_bands(scene) if given.cover else scene, given, notes)
    if given.cover and spectra:
        notes += cover_warnings(scene, spectra)
    scene, held = (
        scene.on(spectra.bands) if spectra else scene,
        len(spectra.names) if spectra else 0,
    )
    source = " with ".join(each.source for each in (given.start, given.known, given.places) if each)
    kind, bands = "classes" if given.column else "spectra", len(scene.info.bands)
    if held > MAX_MATERIALS or (held > bands and not given.cover):
        raise HsuError(
            f"{source} has {held} {kind}, but {bands} bands tell at most "
            f"{min(MAX_MATERIALS, bands)} materials apart. Group them with "
            f"{'a coarser column' if given.column else '--classes'}, or let --method sparse "
            "choose among them."
        )
    if asked == "auto" or not (materials := asked or held):
        count = count_sample(scene.sample(), scene.info, settings)
        notes += count_notes(count)
        materials = count.materials if given.start else max(count.materials, held)
    if held > materials or (given.start and held < materials):
        choose = "" if given.start else " To choose so many of them, give --method sparse."
        raise HsuError(f"{source} has {held} {kind}, but -r asks for {materials}.{choose}")
    known, start = (None, spectra) if given.start else (spectra, None)
    return Prepared(scene, materials, known, start, count, tuple(notes))


def count_sample(sample: Sample, info: CubeInfo, settings: Settings) -> Count:
    """Count the materials, as `-r auto` does."""
    if sample.pixels.max() <= 0:
        raise no_signal(info)
    mixing = mixing_on(info.bands, settings)
    mixing.check(sample.pixels, info.name)
    pixels = mixing.for_fitting(sample.pixels, sample.valid)
    moments, inliers, _ = screened(pixels, sample.valid)
    return count_materials(moments, pixels, inliers)


def no_signal(info: CubeInfo) -> HsuError:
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


def count_notes(count: Count) -> list[Note]:
    """Say what a count rests on."""
    found, (fewest, most) = counted(count.materials, "material"), count.plausible
    reason = "the scene has that many independent spectra above its noise"
    if count.basis == "clusters":
        reason = "further ones would mostly be variants of these"
    others = f" From {fewest} to {most} are plausible." if fewest < most else ""
    return [Note(f"Counted {found}: {reason}.{others}")]


_FEWEST_BANDS = 4  # A line takes two, and a feature's shape two more.


def mixing_on(bands: Bands, settings: Settings) -> Mixing:
    """Return the mixing model, not yet adapted to a scene."""
    if settings.continuum:
        return Continuum.on(bands.axis, _ranges(bands, settings, []))
    if settings.baseline:
        return Baseline.on(bands.axis)
    if settings.mixing == "hapke":
        return Hapke(geometry=settings.geometry or Hapke.geometry)
    return Mixing()


def within_continuum(scene: Scene, settings: Settings, notes: list[Note]) -> Scene:
    """Drop the bands outside any `--continuum`."""
    if not settings.continuum:
        return scene
    bands = scene.info.bands
    return scene.on(bands.take(np.flatnonzero(np.any(_ranges(bands, settings, notes), axis=0))))


def _ranges(bands: Bands, settings: Settings, notes: list[Note]) -> list[Array]:
    ranges = bands_in_ranges(str(settings.continuum), "--continuum", bands, notes)
    ranges = [flags for flags in ranges if flags.any()]
    if min((flags.sum() for flags in ranges), default=0) < _FEWEST_BANDS:
        raise HsuError(
            f"--continuum {settings.continuum}: a range needs {_FEWEST_BANDS} bands, and those "
            f"in use run from {bands.span}."
        )
    if np.sum(ranges, axis=0).max() > 1:
        raise HsuError(f"--continuum {settings.continuum}: the ranges overlap.")
    return ranges
