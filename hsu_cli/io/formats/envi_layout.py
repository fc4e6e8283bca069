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
from hsu_cli.io.text.envi_header import Header

DATA_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 6: "c8", 9: "c16"}
DATA_TYPES |= {12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_READ_THROUGH = 2048  # Values. A shorter gap is not worth a seek.


def declared_layout(header: Header, data: Path, library: bool = False) -> RawFile:
    """Return the layout that the header states. A `library` has its bands along the samples."""
    bands, rows, cols = (header.integer(name) for name in ("bands", "lines", "samples"))
    code = header.integer("data type")
    if code not in DATA_TYPES:
        raise header.bad_value("data type", f"one of {', '.join(map(str, DATA_TYPES))}")
    order = header.integer("byte order", 0)
    if order > 1:
        raise header.bad_value("byte order", "0 or 1")
    interleave = (header.text("interleave") or "bsq").lower()
    if interleave not in INTERLEAVES:
        raise header.bad_value("interleave", "bsq, bil or bip")
    for name in ("major frame offsets", "minor frame offsets"):
        if (offsets := header.numbers(name)) is not None and offsets.any():
            raise HsuError(f"{header.path}: '{name}' is not supported. Use gdal_translate first.")
    dtype = np.dtype("<>"[order] + DATA_TYPES[code])
    check_size(header.path, (cols, rows, bands) if library else (bands, rows, cols), dtype)
    offset = header.integer("header offset", 0)
    return RawFile(data, (bands, rows, cols), dtype, INTERLEAVES[interleave], offset)


def checked_layout(header: Header, raw: RawFile, notes: list[Note]) -> RawFile:
    """Check the layout against the data, and settle what the header leaves out."""
    size = raw.path.stat().st_size
    with raw.path.open("rb") as file:
        magic = file.read(3)
    declared = header.integer("file compression", 0) or raw.path.suffix.lower() == ".gz"
    if magic == b"\x1f\x8b\x08" and (declared or size != raw.end):
        raw = replace(raw, gzipped=True)
        size = _unpacked_size(raw, size)
    _check_length(header, raw, size, notes)
    raw = _settle_interleave(header, _settle_byte_order(header, raw, notes), notes)
    if not raw.gzipped and _looks_transposed(raw):
        swapped = (
            f"The rows look sheared, as if 'samples' and 'lines' were swapped in {header.path}"
        )
        notes.append(warning("layout", f"{swapped}. Check them."))
    return raw


def _unpacked_size(raw: RawFile, packed: int) -> int:
    """Count a gzip file's bytes, but not far past what the header describes."""
    if raw.end > packed * BEST_DEFLATE_RATIO:
        raise HsuError(f"{raw.path} is too small to unpack to the header's {raw.end:,} bytes.")
    with reporting_damage(raw.path, "gzip"), raw.open() as file:
        size = file.seek(most := 8 * raw.end + 2**20)
    if size == most:
        raise HsuError(f"{raw.path} unpacks to far more than its header's {raw.end:,} bytes.")
    return size


def _check_length(header: Header, raw: RawFile, size: int, notes: list[Note]) -> None:
    """Refuse a short file, and a long one whose length points to a wrong field."""
    if size == raw.end:
        return
    facts = f"{raw.path} has {size:,} bytes, but {header.path.name} describes {raw.end:,}"
    if size < raw.end:
        raise HsuError(f"{facts}: the data file is truncated, or the header is not its own.")
    stored, needed = size - raw.offset, raw.end - raw.offset
    fits = []
    if stored % needed == 0 and stored // needed * raw.dtype.itemsize in (2, 4, 8):
        fits.append(f"a data type of {stored // needed * raw.dtype.itemsize} bytes")
    for axis in raw.axes[1:]:  # Extra planes at the end leave the others where they are.
        if stored * raw.shape[axis] % needed == 0:
            name = ("bands", "lines", "samples")[axis]
            fits.append(f"{name} = {stored * raw.shape[axis] // needed}")
    if fits:
        raise HsuError(f"{facts}. The size would fit {' or '.join(fits)}; mend the header.")
    notes.append(
        warning("layout", f"{facts}. The rest was ignored; check 'header offset' and the sizes.")
    )


def _settle_byte_order(header: Header, raw: RawFile, notes: list[Note]) -> RawFile:
    if raw.dtype.itemsize == 1:
        return raw
    count = math.prod(raw.shape)
    runs = np.linspace(0, max(count - 256, 0), 16).astype(np.int64)[:, None] + np.arange(256)
    values = _values_at(raw, np.minimum(runs, count - 1))
    swapped = _looks_swapped(values.astype(values.dtype.newbyteorder("=")))
    if not swapped and (other := _likelier_type(values.astype(values.dtype.newbyteorder("=")))):
        notes.append(
            warning("layout", f"The values look like {other}. Check 'data type' in {header.path}.")
        )
    if header.text("byte order") is None:
        order = "the values are big-endian" if swapped else "assumed little-endian"
        notes.append(Note(f"The header has no byte order; {order}."))
        return replace(raw, dtype=raw.dtype.newbyteorder()) if swapped else raw
    if swapped:
        notes.append(
            warning("layout", f"The values look byte-swapped. Check 'byte order' in {header.path}.")
        )
    return raw


def _likelier_type(values: Array) -> str | None:
    """The bits of ordinary floats are huge integers, and those of integers are tiny floats."""
    values = values[values != 0]
    if values.dtype.itemsize < 4 or not values.size:
        return None
    with np.errstate(all="ignore"):
        size = np.abs(values.view(f"f{values.dtype.itemsize}"))
        if values.dtype.kind == "f":
            return "integers" if np.mean(size < np.finfo(size.dtype).tiny) > 0.9 else None
        return "floats" if np.mean((size > 1e-6) & (size < 1e6)) > 0.95 else None


def _looks_transposed(raw: RawFile) -> bool:
    """Say whether a pixel is far more like the one below it if the two sides change places."""
    bands, rows, cols = raw.shape
    if rows == cols or min(rows, cols) < 4 or bands < 2:
        return False
    stated, turned = (_steps(raw, shape, raw.axes) for shape in (raw.shape, (bands, cols, rows)))
    steps = np.median(stated[:, 1]), np.median(turned[:, 1]), np.median(stated[:, 2])
    return bool(steps[0] > 3 * max(steps[1:]) > 0)


def _looks_swapped(runs: Array) -> bool:
    """Say whether runs of neighbouring values make far more sense with their bytes reversed."""

    def disorder(values: Array) -> float:
        with np.errstate(all="ignore"):
            if values.dtype.kind != "f":
                return float(np.median(np.abs(np.diff(values.astype(np.float64)))))
            size = np.abs(values[values != 0])
            fill = np.isnan(size) | (size == size.max(initial=0, where=~np.isnan(size)))
            return float(np.sum(~fill & ((size < 1e-12) | (size > 1e12)))) + 0.01 * values.size

    return 0 < 8 * disorder(runs.byteswap()) < disorder(runs)


def _settle_interleave(header: Header, raw: RawFile, notes: list[Note]) -> RawFile:
    if min(raw.shape) < 2:
        return raw
    roughness = _roughness_by_interleave(raw)
    best = min(roughness, key=lambda name: roughness[name])
    stated = header.text("interleave")
    clearly = roughness[best] * (3 if stated else 1.2) < roughness[(stated or "bsq").lower()]
    if stated is None:
        verdict = f"the values lie as {best}" if clearly else "assumed bsq"
        notes.append(
            warning("layout", f"The header has no interleave; {verdict}. Add it to be sure.")
        )
        return replace(raw, axes=INTERLEAVES[best]) if clearly else raw
    if clearly and roughness[best] > 0:
        notes.append(
            warning("layout", f"The values look like {best}. Check 'interleave' in {header.path}.")
        )
    return raw


def _roughness_by_interleave(raw: RawFile) -> dict[str, float]:
    """Return the typical step between neighbours along the three axes, under each interleave."""
    steps = {name: _steps(raw, raw.shape, axes) for name, axes in INTERLEAVES.items()}
    return {name: float(np.median(own.sum(axis=-1))) for name, own in steps.items()}


def _steps(raw: RawFile, shape: tuple[int, ...], axes: tuple[int, ...]) -> Array:
    """Return the steps (places, 3) to the next band, row and column, if the data lay so."""
    corners = np.random.default_rng(0).integers(np.array(shape) - 1, size=(96, 1, 3))
    points = np.moveaxis(corners + np.vstack([np.zeros(3, int), np.eye(3, dtype=int)]), -1, 0)
    positions = np.ravel_multi_index(tuple(points[list(axes)]), [shape[axis] for axis in axes])
    with np.errstate(all="ignore"):
        values = np.nan_to_num(_values_at(raw, np.asarray(positions)).astype(np.float64))
        return np.asarray(np.abs(values[:, 1:] - values[:, :1]).clip(max=1e300))


def _values_at(raw: RawFile, positions: Array) -> Array:
    """Read scattered values in one forward sweep, which a gzip stream also allows."""
    wanted, order = np.unique(positions, return_inverse=True)
    dtype: np.dtype[Any] = raw.dtype
    chunks = []
    with raw.open() as file:
        for run in np.split(wanted, np.flatnonzero(np.diff(wanted) > _READ_THROUGH) + 1):
            file.seek(raw.offset + int(run[0]) * dtype.itemsize)
            span = np.frombuffer(file.read(int(run[-1] - run[0] + 1) * dtype.itemsize), dtype)
            chunks.append(span[run - run[0]])
    return np.concatenate(chunks, dtype=dtype)[order].reshape(positions.shape)
