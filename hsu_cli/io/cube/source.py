"""From an opened input to values fit to unmix: drop dead bands, then mask pixels, then scale."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from threading import Lock
from typing import Any, TypeAlias

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.band_names import listed_bands
from hsu_cli.base.errors import HsuError
from hsu_cli.base.layout import Box, Layout, split_by_bytes
from hsu_cli.base.notes import Note, count_with_noun, number_ranges, warning
from hsu_cli.base.parallel import map_in_threads, start_in_thread
from hsu_cli.base.spectra import Bands
from hsu_cli.io import views
from hsu_cli.io.cube.checksums import checksums
from hsu_cli.io.cube.cube import Cube, CubeInfo
from hsu_cli.io.cube.lattice import Lattice
from hsu_cli.io.cube.open import open_cube
from hsu_cli.io.cube.resolve import crop_to_window, resolve_raster
from hsu_cli.io.cube.scaling import StoredValues, resolve_scaling
from hsu_cli.io.cube.survey import Survey
from hsu_cli.io.raster import Raster, array_raster, missing_values
from hsu_cli.io.raw import RawFile
from hsu_cli.options.inputs import InputOptions
from hsu_cli.runtime.threads import compute_threads
from hsu_cli.spectra.ranges import bands_by_number, bands_in_ranges

# Takes a piece's place, its stored values, and which of its pixels the masks leave in.
Visitor: TypeAlias = Callable[[Box, Array, Array | None], None]
_CACHE_BYTES = 2**21  # Values are prepared in runs of rows that stay in the processor's cache.
_LAST_OPENED: dict[str, CubeInput] = {}


@dataclass(frozen=True)
class CubeInput:
    """An opened cube, before it is scanned: a raster and the options to read it with.

    Attributes:
        whole: The resolved image, before the user's window.
        path: Its file. An array has none.
        copy: An unpacked copy of the file, from which the values are read instead.
        seal: A CRC of an array's values, which stands in for a file's checksum.
        loaded: The finished `Cube`, if the caller brought one. There is then nothing to read.
    """

    whole: Raster
    options: InputOptions
    path: Path | None = None
    copy: RawFile | None = None
    seal: int | None = None
    loaded: Cube | None = None

    @classmethod
    def open(cls, path: Path, options: InputOptions, copy: RawFile | None = None) -> CubeInput:
        return cls(resolve_raster(open_cube(path, options), options), options, path, copy)

    @classmethod
    def from_raster(
        cls, raster: Raster, options: InputOptions, seal: int | None = None
    ) -> CubeInput:
        """Take an image that has no file, as its reader describes it."""
        return cls(resolve_raster(raster, options), options, seal=seal)

    @classmethod
    def from_cube(cls, cube: Cube) -> CubeInput:
        return cls(array_raster(cube.planes, cube.info.name), cube.info.options, loaded=cube)

    def with_model_bands(self, bands: Bands) -> CubeInput:
        """Keep those of the atmospheric bands that an existing model was fitted to."""
        metadata = self.whole.metadata
        unchosen = metadata.unchosen_bands
        cube_bands = metadata.bands(self.whole.shape[0])
        if unchosen is None or listed_bands(self.options.variable):
            return self
        if not (unchosen.any() and bands.same_sensor(cube_bands)):
            return self
        unchosen = unchosen & ~np.isin(cube_bands.numbers, bands.numbers)
        return replace(self, whole=self.whole.with_metadata(unchosen_bands=unchosen))

    def __reduce__(self) -> tuple[Any, ...]:
        """Travel to a worker without the raster: the worker opens the file for itself."""
        if self.loaded:
            return CubeInput.from_cube, (self.loaded,)
        assert self.path
        arguments = self.path.absolute(), self.options.with_paths(Path.absolute), self.copy
        return _reopen, (self._token, *arguments)

    @cached_property
    def _token(self) -> str:
        return uuid.uuid4().hex

    @cached_property
    def raster(self) -> Raster:
        """The user's window of the image."""
        raster = views.with_unpacked_copy(self.whole, self.copy) if self.copy else self.whole
        return crop_to_window(raster, self.options)

    @cached_property
    def info(self) -> CubeInfo:
        """What is known before the values are seen: no band is dropped yet, and nothing scaled."""
        if self.loaded:
            return self.loaded.info
        raster = self.raster
        given_nodata = () if self.options.nodata is None else (self.options.nodata,)
        return CubeInfo(
            name=str(self.path or raster.name),
            format=raster.format,
            dtype=raster.dtype.name,
            layout=replace(self.whole.layout, shape=raster.shape, origin=raster.origin),
            file_shape=self.whole.shape[1:],
            bands=raster.metadata.bands(raster.shape[0]),
            dropped={},
            scaling=None,
            nodata=(self.whole.metadata.nodata or ()) + given_nodata,
            georeference=raster.metadata.georeference,
            path=self.path.absolute() if self.path else None,
            files=raster.files,
            options=self.options.with_paths(Path.absolute),
            notes=raster.notes,
            seal=self.seal,
            product=raster.product,
            lookup=raster.lookup,
            spatial=raster.spatial,
            date=raster.metadata.date,
            row_names=raster.row_names,
            row_attributes=raster.row_attributes,
        )

    def load(self, threads: int | None = None) -> Cube:
        """Read the cube into memory, in one pass over the file."""
        raster = views.read_into_memory(self.raster, threads)
        survey = self.begin_survey()
        for _ in visit_pieces(raster, raster.layout, survey.add, threads=1):
            pass
        reader = self.resolve(survey)
        everything = slice(0, raster.shape[1]), slice(0, raster.shape[2])
        wanted = _read_mask(raster, *everything)
        stored = raster.read_all()
        empty = reader.find_empty(stored, wanted)
        planes, valid = reader.prepare(stored, wanted)
        info = with_pixel_count(reader.info, int(valid.sum()))
        return Cube(np.moveaxis(planes, 0, -1), valid, info, empty)

    @compute_threads()
    def load_checked(self) -> Cube:
        """Read the cube into memory, and take its files' checksums meanwhile."""
        sums = start_in_thread(lambda: checksums(self.raster.files))
        cube = self.load()
        return replace(cube, info=replace(cube.info, checksums=sums()))

    def survey(self, threads: int | None = None) -> CubeReader:
        """Go through the values once, and decide what to drop, mask and scale."""
        survey = self.begin_survey()
        for _ in visit_pieces(self.raster, self.raster.layout, survey.add, threads=threads):
            pass
        return self.resolve(survey)

    def begin_survey(self) -> Survey:
        """Return an empty survey of the bands that neither the file nor the user rules out."""
        candidates = ~np.any(list(_unwanted_bands(self.raster, self.options, []).values()), axis=0)
        if candidates.sum() < 2:
            name = self.whole.name
            raise HsuError(f"{name} has fewer than 2 bands left after dropping. Drop fewer.")
        return Survey(candidates, self.info.nodata, Lattice(self.raster.shape, self.raster.dtype))

    def resolve(self, survey: Survey) -> CubeReader:
        """Decide from a finished survey what to drop and how to scale."""
        raster = self.raster
        total = raster.shape[0]
        if not survey.pixels:
            raise no_valid_pixels_error(raster.name)
        notes = list(raster.notes)
        dropped = {}
        kept = np.ones(total, bool)
        dead = survey.dead_bands()
        if not raster.spatial:  # A few spectra may well agree, but a dead band is zero in all.
            dead["constant"] &= survey.high == 0
        for reason, flags in (_unwanted_bands(raster, self.options, notes) | dead).items():
            if numbers := (np.flatnonzero(flags & kept) + 1).tolist():
                dropped[reason] = numbers
            kept &= ~flags
        if kept.sum() < 2:
            cause = "fewer than 2 bands vary from pixel to pixel"
            raise HsuError(f"{raster.name} has no usable data: {cause}.")
        if dropped:
            parts = [f"{number_ranges(numbers)} ({why})" for why, numbers in dropped.items()]
            notes.append(
                Note(f"Dropped {total - kept.sum()} of {total} bands: {'; '.join(parts)}.")
            )
        notes += survey.warnings(kept)
        bands = self.info.bands.take(np.flatnonzero(kept))
        pixels = survey.lattice.pixels(kept, self.info.nodata)
        stored = StoredValues(bands, pixels, float(survey.high[kept].max()))
        scaling = resolve_scaling(raster, self.options, stored, notes)
        gain = scaling.gain / scaling.divisor
        offset = scaling.offset / scaling.divisor
        lowest, highest = (
            np.median(end[kept] * gain + offset) for end in (survey.low, survey.high)
        )
        if lowest < -0.5 * highest and not survey.suspected_fills(kept):
            text = "Many values are far below zero, but endmembers cannot be negative."
            notes.append(warning("negative-values", text))
        for side, limit in (("below", self.options.mask_below), ("above", self.options.mask_above)):
            if limit is not None:
                text = f"Left out the pixels whose mean is {side} {limit:g} (--mask-{side})."
                notes.append(Note(text))
        info = replace(
            self.info,
            bands=bands,
            dropped=dropped,
            scaling=scaling.description,
            gain_and_offset=scaling.gain_and_offset,
            notes=tuple(notes),
        )
        return CubeReader(self, info, gain, offset, survey.pixels, survey.has_gaps)


def _reopen(token: str, *arguments: Any) -> CubeInput:
    """Open a file once for all of a run's tiles: a product reads its cloud mask when it opens."""
    if (file := _LAST_OPENED.get(token)) is None:
        _LAST_OPENED.clear()
        file = _LAST_OPENED[token] = CubeInput.open(*arguments)
    return file


@dataclass(frozen=True)
class CubeReader:
    """Reads windows of a surveyed input as values fit to unmix. A `Cube` does so from memory.

    Attributes:
        gain: The factor of each band that is kept.
        offset: What is then added to each.
        pixels: How many hold any data. A few of these may yet be masked for a gap in some band.
        has_gaps: Whether any value may be missing. If none is, no window is searched for one.
    """

    source: CubeInput
    info: CubeInfo
    gain: Array
    offset: Array
    pixels: int
    has_gaps: bool

    def read(self, rows: slice, cols: slice) -> tuple[Array, Array]:
        """Return a window as float32 (bands, rows, cols), zero where masked, and its validity."""
        raster = self.source.raster
        return self.prepare(raster.read(rows, cols), _read_mask(raster, rows, cols))

    def read_empty(self, rows: slice, cols: slice) -> Array:
        """Flag the empty pixels of a window."""
        raster = self.source.raster
        return self.find_empty(raster.read(rows, cols), _read_mask(raster, rows, cols))

    def find_empty(self, stored: Array, wanted: Array | None) -> Array:
        """Flag the pixels that are zero in every band, and neither no-data nor left out."""
        options = self.info.options
        is_in_range = (options.mask_below or 0) <= 0 <= (options.mask_above or 0)
        # A stored zero that an offset takes below zero holds nothing either.
        is_measured = 0 not in self.info.nodata and is_in_range and (self.offset <= 0).all()
        empty = np.full(stored.shape[1:], is_measured)
        if wanted is not None:
            empty &= wanted
        for number in self.info.bands.numbers:
            if not empty.any():
                break
            empty &= stored[number - 1] == 0
        return empty

    def prepare(self, stored: Array, wanted: Array | None) -> tuple[Array, Array]:
        """Drop, mask and scale stored values (bands, rows, cols), in place if that can be done."""
        kept = self.info.bands.numbers - 1
        keeps_all_bands = len(kept) == len(stored)
        scaled = (self.gain != 1).any() or self.offset.any()
        in_place = keeps_all_bands and stored.dtype == np.float32 and stored.flags.c_contiguous
        planes = stored if in_place else np.empty((len(kept), *stored.shape[1:]), np.float32)
        valid = np.ones(stored.shape[1:], bool) if wanted is None else wanted
        for rows in split_by_bytes(len(valid), 4 * planes[:, :1].size, _CACHE_BYTES):
            part = stored[:, rows] if keeps_all_bands else stored[kept, rows]
            good = valid[rows]  # A view, so changes reach `valid`.
            if self.has_gaps and (missing := missing_values(part, self.info.nodata)) is not None:
                good &= ~missing.any(axis=0)
            if (maybe_zero := good & (part[0] == 0)).any():
                good[maybe_zero] = part[:, maybe_zero].any(axis=0)
            with np.errstate(over="ignore", invalid="ignore"):  # Of values that are masked next.
                if scaled:
                    planes[:, rows] = part * self.gain[:, None, None] + self.offset[:, None, None]
                elif not in_place:
                    planes[:, rows] = part
                if (lowest := self.info.options.mask_below) is not None:
                    good &= planes[:, rows].mean(axis=0) >= lowest
                if (highest := self.info.options.mask_above) is not None:
                    good &= planes[:, rows].mean(axis=0) <= highest
            if not good.all():
                np.copyto(planes[:, rows], 0, where=~good)
        return planes, valid


def visit_pieces(
    raster: Raster, layout: Layout, *visitors: Visitor, threads: int | None
) -> Iterator[Array]:
    """Read a layout's pieces in threads, show each to the visitors, and yield them in order."""
    lock = Lock()

    @lru_cache(2)
    def wanted(top: int, bottom: int, left: int, right: int) -> Array | None:
        return _read_mask(raster, slice(top, bottom), slice(left, right))

    def visit(box: Box) -> Array:
        stored = raster.read_box(box)
        _, rows, cols = box
        with lock:
            for visitor in visitors:
                visitor(box, stored, wanted(rows.start, rows.stop, cols.start, cols.stop))
        return stored

    return map_in_threads(visit, layout.pieces(), threads)


def with_pixel_count(info: CubeInfo, valid: int) -> CubeInfo:
    """Add a notice of the masked pixels, and refuse a cube with no others."""
    if not valid:
        raise no_valid_pixels_error(info.name)
    total = info.shape[0] * info.shape[1]
    if valid == total:
        return info
    if info.row_names:
        text = f"{total - valid} of the {total} spectra have gaps or are left out"
        return replace(
            info, notes=(*info.notes, warning("left-out", f"{text}, and get no fractions."))
        )
    note = Note(
        f"Masked {total - valid:,} of {count_with_noun(total, 'pixel')} that hold no data or "
        "are left out."
    )
    return replace(info, notes=(*info.notes, note))


def no_valid_pixels_error(name: str) -> HsuError:
    return HsuError(
        f"{name} has no valid pixels: every one is no-data, NaN, zero, cloud or masked."
    )


def _read_mask(raster: Raster, rows: slice, cols: slice) -> Array | None:
    """Flag the pixels of a window that the masks leave in. Return None if there is no mask."""
    return raster.read_mask(rows, cols) if raster.read_mask else None


def _unwanted_bands(raster: Raster, options: InputOptions, notes: list[Note]) -> dict[str, Array]:
    """Flag, by reason, the bands that the file or the user rules out."""
    metadata = raster.metadata
    reasons = {"--drop-bands": bands_by_number(str(options.drop_bands or ""), raster.shape[0])}
    if options.drop_wavelengths:
        flag = "--drop-wavelengths"
        bands = metadata.bands(raster.shape[0])
        ranges = bands_in_ranges(str(options.drop_wavelengths), flag, bands, notes)
        reasons[flag] = np.any([np.zeros(len(bands), bool), *ranges], axis=0)
    if metadata.other_layers is not None:
        reasons["no part of a spectrum"] = metadata.other_layers
    if metadata.unchosen_bands is not None:
        reason = "not in --variable"
        if not listed_bands(options.variable):
            reason = f"atmospheric, and {reason}"
        reasons[reason] = metadata.unchosen_bands
    if metadata.good_bands is not None:
        reasons["marked bad"] = ~metadata.good_bands
    return reasons
