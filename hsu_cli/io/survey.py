"""One pass over the stored values, to find dead bands and undeclared fill."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from hsu_cli.core.types import Array
from hsu_cli.notes import Note, counted, number_ranges, warning

# No measurement is this large, while float fill values such as -3.4e38 and 9.97e36 are.
_HUGE = 1e30
_USUAL_FILL = (-9999.0, -32768.0, -32767.0, -99999.0, -999.0, 32767.0, 65535.0)


def missing_values(stored: Array, nodata: Sequence[float]) -> Array | None:
    """Return where values are fill, NaN or infinite; None if there is no such value."""
    low, high = float(stored.min()), float(stored.max())
    ordinary = low > -_HUGE and high < _HUGE
    fills = [
        fill for fill in nodata if abs(fill) < _HUGE and not (fill + 1 < low or high + 1 < fill)
    ]
    if ordinary and not fills:
        return None
    missing = np.zeros(stored.shape, bool) if ordinary else ~(np.abs(stored) < np.float32(_HUGE))
    for fill in fills:
        missing |= stored == fill
    return missing


class Survey:
    """Statistics of each band over the pixels that hold any data."""

    def __init__(self, bands: int, nodata: Sequence[float]) -> None:
        self.pixels = 0
        self.missing = np.zeros(bands, np.int64)
        self.low = np.full(bands, np.inf)
        self.high = np.full(bands, -np.inf)
        self._flat: Counter[float] = Counter()
        self._nodata = nodata

    def add(self, stored: Array, wanted: Array | None) -> None:
        """Take in a block (bands, rows, cols), of which only the `wanted` pixels count."""
        missing = missing_values(stored, self._nodata)
        values = stored if missing is None else np.where(missing, 0, stored)
        low, high = values.min(axis=0), values.max(axis=0)
        used = (low != 0) | (high != 0)
        if wanted is not None:
            used &= wanted
        self.pixels += int(used.sum())
        flat, counts = np.unique(low[used & (low == high)], return_counts=True)
        self._flat.update(dict(zip(flat[:16].tolist(), counts.tolist(), strict=False)))
        if missing is None and used.all():
            self.low = np.minimum(self.low, values.min(axis=(1, 2)))
            self.high = np.maximum(self.high, values.max(axis=(1, 2)))
            return
        for band, plane in enumerate(stored):
            present = plane[used if missing is None else used & ~missing[band]]
            self.missing[band] += used.sum() - present.size
            if present.size:
                self.low[band] = min(self.low[band], present.min())
                self.high[band] = max(self.high[band], present.max())

    def dead_bands(self) -> dict[str, Array]:
        """Flag, by reason, the bands that cannot help: mostly no-data, or one value throughout."""
        empty = self.missing > self.pixels / 2
        constant = ~empty & (self.low == self.high)
        return {"no data": empty, "constant": constant & (self.pixels > 1)}

    def warnings(self, kept: Array, numbers: Array) -> list[Note]:
        """Warn of likely fill values, and of bands whose gaps cost many pixels."""
        notes = []
        low, high = self.low[kept], self.high[kept]
        flat = [value for value, count in self._flat.items() if count > 1 and len(low) > 3]
        suspects = [v for v in flat if v in (low.min(), high.max())]
        suspects += [fill for fill in _USUAL_FILL if fill in (low.min(), high.max())]
        for value in dict.fromkeys(suspects):
            where = counted(self._flat[value], "pixel") if self._flat[value] else "Some values"
            notes.append(
                warning(
                    f"{where} at {value:g} look like undeclared no-data or saturation. "
                    f"If so, give --nodata {value:g}."
                )
            )
        gappy = numbers[kept & (self.missing > 0.05 * self.pixels)]
        if gappy.size:
            notes.append(
                warning(
                    "Over 5% of the pixels are masked for lacking a value in some bands. "
                    f"--drop-bands {number_ranges(gappy.tolist())} would keep them."
                )
            )
        return notes
