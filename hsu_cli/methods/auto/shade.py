"""Whether a dark endmember that was given stands for shade.

Free brightness and a nearly black endmember both darken a pixel, and where both may, the first
takes all. That is right for water, which keeps the pixels that have its shape. It erases shade.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.auto.model import AutoModel

_NEARLY_BLACK = 0.1  # Of the other endmembers' median length.
# Pixels that outshine every mixture by more than this in RMS need a brightness of their own. It is
# about how much one material varies; shaded real scenes with a lake have 0.1 to 0.25.
_OUTSHINING = 0.06
_ERASED = 0.25  # Of its cover.
_FRACTIONS = 16_000  # To solve for: the more endmembers, the fewer pixels.


def nearly_black(endmembers: Array) -> Array:
    """Flag the endmembers that are so."""
    lengths = np.linalg.norm(endmembers, axis=0)
    others = [np.delete(lengths, index) for index in range(len(lengths))]
    return np.asarray(
        lengths < _NEARLY_BLACK * np.array([np.median(own) if own.size else 0 for own in others])
    )


def given_shade(model: AutoModel, held: int, pixels: Array, inliers: Array) -> int | None:
    """Return a nearly black one of the first `held` endmembers, if brightness should yield to it.

    It should if that fits about as well, or if next to nothing of the endmember would be left.
    """
    if not (dark := np.flatnonzero(nearly_black(model.mixed_spectra)[:held])).size:
        return None
    used = np.flatnonzero(inliers)
    some = pixels[:, used[:: max(len(used) * len(model.materials.groups) // _FRACTIONS, 1)]]
    covers, squares = [], []
    for free in (True, False):
        alone = replace(model, free=free, tv=0.0, sparsity=0.0)
        unmixed = alone.transform(some, np.ones((1, some.shape[1]), bool))
        covers.append(unmixed.amounts[dark].mean(axis=1))
        squares.append(
            np.mean(np.square(alone.reconstruct(unmixed.amounts, some)[0] - some, dtype=float))
        )
    outshining = (squares[1] - squares[0]) / np.mean(np.square(some, dtype=float))
    yields = outshining < _OUTSHINING**2 or covers[0].sum() < _ERASED * covers[1].sum()
    return int(dark[covers[1].argmax()]) if yields else None
