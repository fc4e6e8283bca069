"""Whether a dark endmember that was given stands for shade.

Free brightness and a nearly black endmember can both darken a pixel. Where both are allowed, the
brightness does all of it. That is right for water, which keeps the pixels that have its spectral
shape, but it erases an endmember that was meant as shade.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.auto.model import AutoModel

_NEARLY_BLACK = 0.1  # Of the other endmembers' median length.
# If fixed brightness adds more than this relative RMS misfit, the pixels need a brightness factor.
# It is about how much one material varies; shaded real scenes with a lake have 0.1 to 0.25.
_MAX_ADDED_MISFIT = 0.06
_ERASED_SHARE = 0.25  # An endmember that keeps less of its cover under free brightness is erased.
_SAMPLE_FRACTIONS = 16_000  # Fractions to solve for: the more endmembers, the fewer pixels.


def nearly_black(endmembers: Array) -> Array:
    """Flag the endmembers that are far darker than the others."""
    lengths = np.linalg.norm(endmembers, axis=0)
    if len(lengths) < 2:
        return np.zeros(len(lengths), bool)
    medians = np.array([np.median(np.delete(lengths, index)) for index in range(len(lengths))])
    return np.asarray(lengths < _NEARLY_BLACK * medians)


def find_shade_endmember(
    model: AutoModel, known_count: int, pixels: Array, inliers: Array
) -> int | None:
    """Return the index of a known, nearly black endmember for which brightness should be fixed.

    It should if fixed brightness fits about as well, or if free brightness erases the endmember.
    """
    dark = np.flatnonzero(nearly_black(model.mixed_spectra)[:known_count])
    if not dark.size:
        return None
    columns = np.flatnonzero(inliers)
    stride = max(len(columns) * len(model.materials.groups) // _SAMPLE_FRACTIONS, 1)
    sample = pixels[:, columns[::stride]]

    def covers_and_misfit(free_brightness: bool) -> tuple[Array, float]:
        """Return the dark endmembers' covers and the mean squared residual."""
        plain = replace(model, free_brightness=free_brightness, tv=0.0, sparsity=0.0)
        amounts = plain.transform(sample, np.ones((1, sample.shape[1]), bool)).amounts
        residuals = plain.reconstruct(amounts, sample)[0] - sample
        return amounts[dark].mean(axis=1), np.mean(np.square(residuals, dtype=float))

    free_covers, free_misfit = covers_and_misfit(free_brightness=True)
    fixed_covers, fixed_misfit = covers_and_misfit(free_brightness=False)
    added_misfit = (fixed_misfit - free_misfit) / np.mean(np.square(sample, dtype=float))
    is_erased = free_covers.sum() < _ERASED_SHARE * fixed_covers.sum()
    if added_misfit < _MAX_ADDED_MISFIT**2 or is_erased:
        return int(dark[fixed_covers.argmax()])
    return None
