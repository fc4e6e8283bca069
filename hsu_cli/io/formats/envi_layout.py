"""How the values lie in an ENVI data file, checked against the file itself."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, warning
from hsu_cli.io.raster import BEST_DEFLATE_RATIO, check_size, reporting_damage
from hsu_cli.io.raw import INTERLEAVES, RawFile
from hsu_cli.io.text.envi_header import EnviHeader

DATA_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 6: "c8", 9: "c16"}
DATA_TYPES |= {12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_SIZE_FIELDS = ("bands", "lines", "samples")
_GZIP_SIGNATURE = b"\x1f\x8b\x08"
_SEEK_VALUES = 2048  # A shorter gap between two sampled values is read through.

# The byte order and the data type are judged on runs of values, spread evenly over the file.
_RUN_COUNT = 16
_RUN_LENGTH = 256
_SWAPPED_RATIO = 8  # Values are swapped if they are this many times more orderly when reversed.
_WILD_FLOAT_FLOOR = 0.01  # The share of wild floats that either byte order is allowed.
_MEASURABLE_RANGE = (1e-12, 1e12)  # A float outside it is wild: no measurement is like that.
_ORDINARY_RANGE = (1e-6, 1e6)  # Where the floats of a cube lie, and the bits of integers do not.
_SUBNORMAL_SHARE = 0.9  # With more subnormal floats than this, the values are integers.
_ORDINARY_SHARE = 0.95  # If more integers than this read as ordinary floats, they are floats.

# The interleave and the sides are judged on the steps from random voxels to their neighbours.
_VOXEL_COUNT = 96
_RATIO_TO_DOUBT_HEADER = 3  # How many times smoother a layout must be than the one that is stated.
_RATIO_TO_DOUBT_DEFAULT = 1.2  # The same against bsq, when the header states no interleave.


def declared_layout(header: EnviHeader, data: Path, library: bool = False) -> RawFile:
    """Return the layout that the header states. A `library` has its bands along the samples."""
    bands, rows, cols = (header.integer(name) for name in _SIZE_FIELDS)
    code = header.integer("data type")
    if code not in DATA_TYPES:
        raise header.invalid_field("data type", f"one of {', '.join(map(str, DATA_TYPES))}")
    byte_order = header.integer("byte order", 0)
    if byte_order > 1:
        raise header.invalid_field("byte order", "0 or 1")
    interleave = (header.text("interleave") or "bsq").lower()
    if interleave not in INTERLEAVES:
        raise header.invalid_field("interleave", "bsq, bil or bip")
    for name in ("major frame offsets", "minor frame offsets"):
        if (offsets := header.numbers(name)) is not None and offsets.any():
            raise HsuError(f"{header.path}: '{name}' is not supported. Use gdal_translate first.")
    dtype = np.dtype("<>"[byte_order] + DATA_TYPES[code])
    check_size(header.path, (cols, rows, bands) if library else (bands, rows, cols), dtype)
    offset = header.integer("header offset", 0)
    return RawFile(data, (bands, rows, cols), dtype, INTERLEAVES[interleave], offset)


def checked_layout(header: EnviHeader, raw: RawFile, notes: list[Note]) -> RawFile:
    """Check the layout against the data, and settle what the header leaves out."""
    size = raw.path.stat().st_size
    with raw.path.open("rb") as file:
        starts_like_gzip = file.read(len(_GZIP_SIGNATURE)) == _GZIP_SIGNATURE
    declares_gzip = header.integer("file compression", 0) or raw.path.suffix.lower() == ".gz"
    if starts_like_gzip and (declares_gzip or size != raw.end):
        raw = replace(raw, gzipped=True)
        size = _unpacked_size(raw, size)
    _check_length(header, raw, size, notes)
    raw = _settle_byte_order(header, raw, notes)
    raw = _settle_interleave(header, raw, notes)
    if not raw.gzipped and _looks_transposed(raw):
        message = (
            f"The rows look sheared, as if 'samples' and 'lines' were swapped in {header.path}. "
            "Check them."
        )
        notes.append(warning("layout", message))
    return raw


def _unpacked_size(raw: RawFile, packed_size: int) -> int:
    """Count a gzip file's bytes, but not far past what the header describes."""
    if raw.end > packed_size * BEST_DEFLATE_RATIO:
        raise HsuError(f"{raw.path} is too small to unpack to the header's {raw.end:,} bytes.")
    limit = 8 * raw.end + 2**20  # Past what even a wrong data type would explain.
    with reporting_damage(raw.path, "gzip"), raw.open() as file:
        size = file.seek(limit)
    if size == limit:
        raise HsuError(f"{raw.path} unpacks to far more than its header's {raw.end:,} bytes.")
    return size


def _check_length(header: EnviHeader, raw: RawFile, size: int, notes: list[Note]) -> None:
    """Refuse a short file, and a long one whose length points to a wrong field."""
    if size == raw.end:
        return
    mismatch = f"{raw.path} has {size:,} bytes, but {header.path.name} describes {raw.end:,}"
    if size < raw.end:
        raise HsuError(f"{mismatch}: the data file is truncated, or the header is not its own.")
    stored = size - raw.offset
    needed = raw.end - raw.offset
    corrections = []
    itemsize = stored // needed * raw.dtype.itemsize
    if stored % needed == 0 and itemsize in (2, 4, 8):
        corrections.append(f"a data type of {itemsize} bytes")
    for axis in raw.axes[1:]:  # Extra planes at the end leave the others where they are.
        if stored * raw.shape[axis] % needed == 0:
            corrections.append(f"{_SIZE_FIELDS[axis]} = {stored * raw.shape[axis] // needed}")
    if corrections:
        raise HsuError(
            f"{mismatch}. The size would fit {' or '.join(corrections)}. Correct the header."
        )
    message = f"{mismatch}. The rest was ignored; check 'header offset' and the sizes."
    notes.append(warning("layout", message))


def _settle_byte_order(header: EnviHeader, raw: RawFile, notes: list[Note]) -> RawFile:
    """Infer a missing byte order, and warn of a byte order or a data type that looks wrong."""
    if raw.dtype.itemsize == 1:
        return raw
    count = math.prod(raw.shape)
    starts = np.linspace(0, max(count - _RUN_LENGTH, 0), _RUN_COUNT).astype(np.int64)
    positions = np.minimum(starts[:, None] + np.arange(_RUN_LENGTH), count - 1)
    runs = _values_at(raw, positions).astype(raw.dtype.newbyteorder("="))
    is_swapped = _looks_swapped(runs)
    if not is_swapped and (likelier := _likelier_type(runs)):
        message = f"The values look like {likelier}. Check 'data type' in {header.path}."
        notes.append(warning("layout", message))
    if header.text("byte order") is None:
        verdict = "the values are big-endian" if is_swapped else "assumed little-endian"
        notes.append(Note(f"The header has no byte order; {verdict}."))
        return replace(raw, dtype=raw.dtype.newbyteorder()) if is_swapped else raw
    if is_swapped:
        message = f"The values look byte-swapped. Check 'byte order' in {header.path}."
        notes.append(warning("layout", message))
    return raw


def _looks_swapped(runs: Array) -> bool:
    """Say whether runs of neighbouring values make far more sense with their bytes reversed."""
    return 0 < _SWAPPED_RATIO * _disorder(runs.byteswap()) < _disorder(runs)


def _disorder(runs: Array) -> float:
    """Return the median step between neighbouring integers, or the number of wild floats."""
    with np.errstate(all="ignore"):
        if runs.dtype.kind != "f":
            return float(np.median(np.abs(np.diff(runs.astype(np.float64)))))
        magnitudes = np.abs(runs[runs != 0])
        is_nan = np.isnan(magnitudes)
        may_be_fill = is_nan | (magnitudes == magnitudes.max(initial=0, where=~is_nan))
        low, high = _MEASURABLE_RANGE
        is_wild = ~may_be_fill & ((magnitudes < low) | (magnitudes > high))
        return float(np.sum(is_wild)) + _WILD_FLOAT_FLOOR * runs.size


def _likelier_type(values: Array) -> str | None:
    """Return "integers" or "floats" if the values look like the kind that they are not declared.

    The bits of ordinary floats read as huge integers, and those of integers as subnormal floats.
    """
    values = values[values != 0]
    if values.dtype.itemsize < 4 or not values.size:
        return None
    with np.errstate(all="ignore"):
        magnitudes = np.abs(values.view(f"f{values.dtype.itemsize}"))
        if values.dtype.kind == "f":
            is_subnormal = magnitudes < np.finfo(magnitudes.dtype).tiny
            return "integers" if np.mean(is_subnormal) > _SUBNORMAL_SHARE else None
        low, high = _ORDINARY_RANGE
        is_ordinary = (magnitudes > low) & (magnitudes < high)
        return "floats" if np.mean(is_ordinary) > _ORDINARY_SHARE else None


def _settle_interleave(header: EnviHeader, raw: RawFile, notes: list[Note]) -> RawFile:
    """Infer a missing interleave as the smoothest, and warn if a stated one is far rougher."""
    if min(raw.shape) < 2:
        return raw
    roughness = {
        name: float(np.median(_neighbour_steps(raw, raw.shape, axes).sum(axis=-1)))
        for name, axes in INTERLEAVES.items()
    }
    smoothest = min(roughness, key=lambda name: roughness[name])
    stated = header.text("interleave")
    ratio = _RATIO_TO_DOUBT_HEADER if stated else _RATIO_TO_DOUBT_DEFAULT
    is_clear = roughness[smoothest] * ratio < roughness[(stated or "bsq").lower()]
    if stated is None:
        verdict = f"the values lie as {smoothest}" if is_clear else "assumed bsq"
        message = f"The header has no interleave; {verdict}. Add it to be sure."
        notes.append(warning("layout", message))
        return replace(raw, axes=INTERLEAVES[smoothest]) if is_clear else raw
    if is_clear and roughness[smoothest] > 0:
        message = f"The values look like {smoothest}. Check 'interleave' in {header.path}."
        notes.append(warning("layout", message))
    return raw


def _looks_transposed(raw: RawFile) -> bool:
    """Say whether a pixel is far more like the one below it if the two sides change places."""
    bands, rows, cols = raw.shape
    if rows == cols or min(rows, cols) < 4 or bands < 2:
        return False
    _, down, across = np.median(_neighbour_steps(raw, raw.shape, raw.axes), axis=0)
    _, down_if_swapped, _ = np.median(_neighbour_steps(raw, (bands, cols, rows), raw.axes), axis=0)
    return bool(down > _RATIO_TO_DOUBT_HEADER * max(down_if_swapped, across) > 0)


def _neighbour_steps(raw: RawFile, shape: tuple[int, ...], axes: tuple[int, ...]) -> Array:
    """Return the steps (voxels, 3) to the next band, row and column, if the data lay so."""
    voxels = np.random.default_rng(0).integers(np.array(shape) - 1, size=(_VOXEL_COUNT, 1, 3))
    itself_and_neighbours = np.vstack([np.zeros(3, int), np.eye(3, dtype=int)])
    indices = np.moveaxis(voxels + itself_and_neighbours, -1, 0)
    positions = np.ravel_multi_index(tuple(indices[list(axes)]), [shape[axis] for axis in axes])
    with np.errstate(all="ignore"):
        values = np.nan_to_num(_values_at(raw, np.asarray(positions)).astype(np.float64))
        steps = np.abs(values[:, 1:] - values[:, :1])
        return np.asarray(steps.clip(max=1e300))  # So that their sums stay finite.


def _values_at(raw: RawFile, positions: Array) -> Array:
    """Read scattered values in one forward sweep, which a gzip stream also allows."""
    wanted, inverse = np.unique(positions, return_inverse=True)
    dtype: np.dtype[Any] = raw.dtype
    parts = []
    with raw.open() as file:
        for run in np.split(wanted, np.flatnonzero(np.diff(wanted) > _SEEK_VALUES) + 1):
            file.seek(raw.offset + int(run[0]) * dtype.itemsize)
            span = np.frombuffer(file.read(int(run[-1] - run[0] + 1) * dtype.itemsize), dtype)
            parts.append(span[run - run[0]])
    return np.concatenate(parts, dtype=dtype)[inverse].reshape(positions.shape)
