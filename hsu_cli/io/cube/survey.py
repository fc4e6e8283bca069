"""One pass over the stored values, to find dead bands and undeclared fill."""

from __future__ import annotations

import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.layout import Box
from hsu_cli.base.notes import Note, count_with_noun, number_ranges, warning
from hsu_cli.io.cube.lattice import Lattice
from hsu_cli.io.raster import missing_values

_COMMON_FILLS = (-9999.0, -32768.0, -32767.0, -99999.0, -999.0, 32767.0, 65535.0)
_MIN_FLAT_BANDS = 4  # With fewer bands than this, a real spectrum may well be flat.
_MAX_FLAT_VALUES = 16  # How many values of flat pixels are counted in a window, to bound memory.
_DEAD_BAND_GAPS = 0.5  # A band with no data in a larger share of the pixels is dropped.
_COSTLY_BAND_GAPS = 0.05  # A kept band whose gaps mask a larger share of the pixels is warned of.


@dataclass(frozen=True)
class _PendingPiece:
    """A piece that arrived while some of its window's pixels had shown no data yet.

    Such a pixel was zero or missing in each of these bands. It counts only if it shows data later.

    Attributes:
        bands: The indices of the piece's bands.
        data_pixels: How many of the window's pixels had shown data by then.
        gaps: Where the other pixels were missing, as compressed bits; None if nowhere.
    """

    bands: Array
    data_pixels: int
    gaps: bytes | None


@dataclass
class _WindowState:
    """What is known of a window's pixels while its bands arrive.

    Attributes:
        has_data: The pixels that have shown a value other than zero or no-data.
        is_flat: Those of them that have had the same value in every band so far.
        first_band: The values in the first band that arrived.
    """

    bands_left: int
    has_data: Array
    is_flat: Array
    first_band: Array
    pending: list[_PendingPiece] = field(default_factory=list)


class Survey:
    """Statistics of the `candidates` among the bands, over the pixels that hold any data.

    A piece may hold only some of its window's bands, so that a file can be read in stored order.

    Attributes:
        pixels: How many pixels hold data.
        has_gaps: Whether any value, even of a pixel that does not count, may be missing.
        missing: How many of the pixels with data lack a value, for each band.
        low: Each band's least value in those pixels.
        high: Likewise its greatest value.
        lattice: The values of some pixels from all over the image.
    """

    def __init__(self, candidates: Array, nodata: Sequence[float], lattice: Lattice) -> None:
        self.lattice = lattice
        self.pixels = 0
        self.has_gaps = False
        self.missing = np.zeros(len(candidates), np.int64)
        self.low = np.full(len(candidates), np.inf)
        self.high = np.full(len(candidates), -np.inf)
        self._candidates = candidates
        self._nodata = nodata
        self._flat_pixels: Counter[float] = Counter()  # By the value that they have in every band.
        self._open_windows: dict[tuple[int, int], _WindowState] = {}

    def add(self, box: Box, stored: Array, wanted: Array | None) -> None:
        """Take in a piece (bands, rows, cols), of which only the `wanted` pixels count."""
        is_candidate = self._candidates[box[0]]
        if not is_candidate.any():
            return
        self.lattice.add(box, stored, wanted)
        bands = np.flatnonzero(is_candidate) + box[0].start
        if not is_candidate.all():
            stored = stored[is_candidate]
        low = stored.min(axis=(1, 2))
        high = stored.max(axis=(1, 2))
        missing = missing_values(stored, self._nodata, (float(low.min()), float(high.max())))
        self.has_gaps |= missing is not None
        corner = box[1].start, box[2].start
        window = self._update_window(corner, stored, missing, wanted)
        all_have_data = window.has_data.all()
        if missing is None and all_have_data:
            self._widen_range(bands, low, high)
        else:
            self._add_with_gaps(bands, stored, missing, window.has_data)

        window.bands_left -= len(bands)
        if not window.bands_left:
            self._close_window(self._open_windows.pop(corner))
        elif not all_have_data:
            gaps = None
            if missing is not None:
                gaps = zlib.compress(np.packbits(missing & ~window.has_data).tobytes(), 1)
            window.pending.append(_PendingPiece(bands, int(window.has_data.sum()), gaps))

    def _update_window(
        self, corner: tuple[int, int], stored: Array, missing: Array | None, wanted: Array | None
    ) -> _WindowState:
        """Bring up to date which of a window's pixels have data, and which are flat."""

        def shows_data(bands: slice) -> Array:
            is_data = stored[bands] != 0
            if missing is not None:
                is_data &= ~missing[bands]
            pixels = np.asarray(is_data.any(axis=0))
            return pixels if wanted is None else pixels & wanted

        if corner not in self._open_windows:
            has_data = shows_data(slice(0, 1))
            self._open_windows[corner] = _WindowState(
                int(self._candidates.sum()), has_data, has_data.copy(), stored[0].copy()
            )
        window = self._open_windows[corner]
        if not window.has_data.all():
            window.has_data |= shows_data(slice(None))
        if window.is_flat.any():
            window.is_flat &= stored[-1] == window.first_band  # This rules out most pixels cheaply.
        if len(stored) > 1 and window.is_flat.any():
            unchanged = stored[:, window.is_flat] == window.first_band[window.is_flat]
            window.is_flat[window.is_flat] = unchanged.all(axis=0)
        return window

    def _add_with_gaps(
        self, bands: Array, stored: Array, missing: Array | None, has_data: Array
    ) -> None:
        """Take in each band's range and count its missing values, over the pixels with data."""
        low = np.full(len(bands), np.inf)
        high = np.full(len(bands), -np.inf)
        data_pixels = np.count_nonzero(has_data)
        for index, plane in enumerate(stored):
            values = plane[has_data if missing is None else has_data & ~missing[index]]
            self.missing[bands[index]] += data_pixels - values.size
            if values.size:
                low[index] = values.min()
                high[index] = values.max()
        self._widen_range(bands, low, high)

    def _widen_range(self, bands: Array, low: Array | float, high: Array | float) -> None:
        self.low[bands] = np.minimum(self.low[bands], low)
        self.high[bands] = np.maximum(self.high[bands], high)

    def _close_window(self, window: _WindowState) -> None:
        """Count a window's pixels, and the earlier zeros and gaps of those whose data came late."""
        data_pixels = int(window.has_data.sum())
        self.pixels += data_pixels
        values, counts = np.unique(window.first_band[window.is_flat], return_counts=True)
        flat_values = values[:_MAX_FLAT_VALUES].tolist()
        self._flat_pixels.update(dict(zip(flat_values, counts.tolist(), strict=False)))
        for piece in window.pending:
            late_pixels = data_pixels - piece.data_pixels
            band_count = len(piece.bands)
            gap_counts = np.zeros(band_count, np.int64)
            if piece.gaps and late_pixels:
                bits = np.frombuffer(zlib.decompress(piece.gaps), np.uint8)
                gaps = np.unpackbits(bits, count=band_count * window.has_data.size)
                gaps = gaps.reshape(band_count, -1) & window.has_data.ravel()
                gap_counts += gaps.sum(axis=1, dtype=np.int64)
            self.missing[piece.bands] += gap_counts
            # A late pixel that was not missing in a band was zero in it.
            self._widen_range(piece.bands[gap_counts < late_pixels], 0, 0)

    def dead_bands(self) -> dict[str, Array]:
        """Flag, by reason, the bands that cannot help: mostly no-data, or one value throughout."""
        empty = self.missing > _DEAD_BAND_GAPS * self.pixels
        constant = ~empty & (self.low == self.high) & (self.pixels > 1)
        return {"no data": empty, "constant": constant}

    def suspected_fills(self, kept: Array) -> list[float]:
        """Return the extreme values of the kept bands that look like undeclared no-data.

        Those are the common fill values, and any that several pixels have in every band.
        """
        low = self.low[kept]
        extremes = low.min(), self.high[kept].max()
        flat_values = []
        if len(low) >= _MIN_FLAT_BANDS:
            flat_values = sorted(value for value, count in self._flat_pixels.items() if count > 1)
        suspects = (value for value in (*flat_values, *_COMMON_FILLS) if value in extremes)
        return list(dict.fromkeys(suspects))

    def warnings(self, kept: Array) -> list[Note]:
        """Warn of likely fill values, and of bands whose gaps cost many pixels."""
        notes = []
        for value in self.suspected_fills(kept):
            count = self._flat_pixels[value]
            subject = count_with_noun(count, "pixel") if count else "Some values"
            text = (
                f"{subject} at {value:g} look like undeclared no-data or saturation. "
                f"If so, give --nodata {value:g}."
            )
            notes.append(warning("no-data", text))
        costly_bands = np.flatnonzero(kept & (self.missing > _COSTLY_BAND_GAPS * self.pixels)) + 1
        if costly_bands.size:
            text = (
                f"Over {_COSTLY_BAND_GAPS:.0%} of the pixels are masked for lacking a value in "
                f"some bands. --drop-bands {number_ranges(costly_bands.tolist())} would keep them."
            )
            notes.append(warning("no-data", text))
        return notes
