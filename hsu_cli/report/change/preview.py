"""An even sample of two dates' maps, for the pictures of their change."""

from __future__ import annotations

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.layout import Window, preview_stride

_SIDE = 400  # Pixels. A panel shows no finer detail.


class ChangePreview:
    """The sample, which is filled window by window. It is NaN where either date has no data.

    Attributes:
        before: The earlier fractions, (materials, rows, cols).
        after: The later fractions.
        changed: 1 where the change stands out, and else 0.
    """

    def __init__(self, materials: int, shape: tuple[int, int]) -> None:
        self._step = preview_stride(shape, _SIDE)
        rows, cols = (len(range(0, side, self._step)) for side in shape)
        self.before = np.full((materials, rows, cols), np.nan, np.float32)
        self.after = self.before.copy()
        self.changed = self.before[0].copy()

    @staticmethod
    def max_bytes(materials: int) -> int:
        """Return the memory of the sample and of its difference."""
        return 4 * _SIDE**2 * (3 * materials + 1)

    def add(self, window: Window, before: Array, after: Array, changed: Array) -> None:
        """Take the sample's pixels from a window."""
        step = self._step
        rows, cols = (slice(-span.start % step, None, step) for span in window)
        top, left = (-(-span.start // step) for span in window)
        flags = np.where(np.isfinite(before[0]), changed, np.nan)
        for sample, values in ((self.before, before), (self.after, after), (self.changed, flags)):
            part = values[..., rows, cols]
            sample[..., top : top + part.shape[-2], left : left + part.shape[-1]] = part
