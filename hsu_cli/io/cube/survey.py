"""One pass over the stored values, to find dead bands and undeclared fill."""

from __future__ import annotations

import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.layout import Box
from hsu_cli.base.notes import Note, counted, number_ranges, warning
from hsu_cli.io.raster import missing_values

_USUAL_FILL = (-9999.0, -32768.0, -32767.0, -99999.0, -999.0, 32767.0, 65535.0)


@dataclass
class _Window:
    """What is known of a window's pixels while its bands arrive.

    `used` pixels have shown a value other than zero or no-data; `flat` ones only the value `first`.
    For each piece that came while some were unused, `earlier` has its bands, how many were used by
    then, and where the others lacked a value, as packed bits.
    """

    bands_left: int
    used: Array
    flat: Array
    first: Array
    earlier: list[tuple[Array, int, bytes | None]] = field(default_factory=list)


class Survey:
    """Statistics of the `candidates` among the bands, over the pixels that hold any data.

    A piece may hold only some of its window's bands, so that a file can be read in its own order.
    """

    def __init__(self, candidates: Array, nodata: Sequence[float]) -> None:
        self.pixels = 0
        self.missing = np.zeros(len(candidates), np.int64)
        self.low = np.full(len(candidates), np.inf)
        self.high = np.full(len(candidates), -np.inf)
        self._flat: Counter[float] = Counter()
        self._candidates, self._nodata = candidates, nodata
        self._open: dict[tuple[int, int], _Window] = {}

    def add(self, box: Box, stored: Array, wanted: Array | None) -> None:
        """Take in a piece (bands, rows, cols), of which only the `wanted` pixels count."""
        flags = self._candidates[box[0]]
        if not flags.any():
            return
        bands, stored = (
            np.flatnonzero(flags) + box[0].start,
            stored if flags.all() else stored[flags],
        )
        low, high = stored.min(axis=(1, 2)), stored.max(axis=(1, 2))
        missing = missing_values(stored, self._nodata, (float(low.min()), float(high.max())))
        window = self._follow((box[1].start, box[2].start), stored, missing, wanted)
        used, everywhere = window.used, window.used.all()
        if missing is not None or not everywhere:
            low, high = self._range_of_used(bands, stored, missing, used)
        self._widen(bands, low, high)
        window.bands_left -= len(bands)
        if not window.bands_left:
            self._close(self._open.pop((box[1].start, box[2].start)))
        elif not everywhere:
            lacking = None if missing is None else np.packbits(missing & ~used).tobytes()
            window.earlier.append((bands, int(used.sum()), lacking and zlib.compress(lacking, 1)))

    def _follow(
        self, key: tuple[int, int], stored: Array, missing: Array | None, wanted: Array | None
    ) -> _Window:
        """Bring a window's used and flat pixels up to date."""
        if key not in self._open:
            used = (stored[0] != 0) & (True if missing is None else ~missing[0])
            used &= True if wanted is None else wanted
            total = int(self._candidates.sum())
            self._open[key] = _Window(total, used, used.copy(), stored[0].copy())
        window = self._open[key]
        if not window.used.all():
            holds = (stored != 0) if missing is None else (stored != 0) & ~missing
            window.used |= holds.any(axis=0) if wanted is None else holds.any(axis=0) & wanted
        if window.flat.any():
            window.flat &= stored[-1] == window.first
            same = stored[:, window.flat] == window.first[window.flat]
            window.flat[window.flat] = same.all(axis=0)
        return window

    def _range_of_used(
        self, bands: Array, stored: Array, missing: Array | None, used: Array
    ) -> tuple[Array, Array]:
        low, high = np.full(len(bands), np.inf), np.full(len(bands), -np.inf)
        count = np.count_nonzero(used)
        for index, plane in enumerate(stored):
            present = plane[used if missing is None else used & ~missing[index]]
            self.missing[bands[index]] += count - present.size
            if present.size:
                low[index], high[index] = present.min(), present.max()
        return low, high

    def _widen(self, bands: Array, low: Array | float, high: Array | float) -> None:
        self.low[bands] = np.minimum(self.low[bands], low)
        self.high[bands] = np.maximum(self.high[bands], high)

    def _close(self, window: _Window) -> None:
        """Count a window's pixels, and the zeros and gaps of those that proved late to be used."""
        count = int(window.used.sum())
        self.pixels += count
        values, counts = np.unique(window.first[window.flat], return_counts=True)
        self._flat.update(dict(zip(values[:16].tolist(), counts.tolist(), strict=False)))
        for bands, then, packed in window.earlier:
            gaps = np.zeros(len(bands), np.int64)
            if packed and then < count:
                bits = np.frombuffer(zlib.decompress(packed), np.uint8)
                lacking = np.unpackbits(bits, count=len(bands) * window.used.size)
                gaps += (lacking.reshape(len(bands), -1) & window.used.ravel()).sum(1, np.int64)
            self.missing[bands] += gaps
            self._widen(bands[gaps < count - then], 0, 0)

    def dead_bands(self) -> dict[str, Array]:
        """Flag, by reason, the bands that cannot help: mostly no-data, or one value throughout."""
        empty = self.missing > self.pixels / 2
        constant = ~empty & (self.low == self.high)
        return {"no data": empty, "constant": constant & (self.pixels > 1)}

    def suspected_fills(self, kept: Array) -> list[float]:
        """Return the extreme values of the kept bands that look like undeclared no-data."""
        low, high = self.low[kept], self.high[kept]
        flat = [value for value, count in sorted(self._flat.items()) if count > 1 and len(low) > 3]
        suspects = [v for v in flat if v in (low.min(), high.max())]
        suspects += [fill for fill in _USUAL_FILL if fill in (low.min(), high.max())]
        return list(dict.fromkeys(suspects))

    def warnings(self, kept: Array) -> list[Note]:
        """Warn of likely fill values, and of bands whose gaps cost many pixels."""
        notes = []
        for value in self.suspected_fills(kept):
            where = counted(self._flat[value], "pixel") if self._flat[value] else "Some values"
            notes.append(
                warning(
                    "no-data",
                    f"{where} at {value:g} look like undeclared no-data or saturation. "
                    f"If so, give --nodata {value:g}.",
                )
            )
        gappy = np.flatnonzero(kept & (self.missing > 0.05 * self.pixels)) + 1
        if gappy.size:
            notes.append(
                warning(
                    "no-data",
                    "Over 5% of the pixels are masked for lacking a value in some bands. "
                    f"--drop-bands {number_ranges(gappy.tolist())} would keep them.",
                )
            )
        return notes
