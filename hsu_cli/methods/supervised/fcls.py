"""`fcls`: fully constrained least squares on all the spectra, summed by material.

Its model also maps other scenes for the methods that give only endmembers.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.progress import Progress
from hsu_cli.methods.materials import Materials
from hsu_cli.methods.model import Fit, Model, Unmixed
from hsu_cli.methods.problem import Problem
from hsu_cli.numerics.fcls import fcls
from hsu_cli.numerics.subspace import column_blocks
from hsu_cli.options.settings import Settings

# Amounts that are solved at once. A large library's are nearly all zero, and are then kept sparse.
_BLOCK_AMOUNTS = 2**22


@dataclass(frozen=True, kw_only=True)
class LeastSquaresModel(Model):
    """A model that solves each pixel by itself, by fully constrained least squares."""

    kind: Literal["least-squares"] = "least-squares"
    free_brightness: bool = False

    @property
    def mixed_spectra(self) -> Array:
        return self.materials.bundles.spectra

    def transform(self, pixels: Array, valid: Array, progress: Progress | None = None) -> Unmixed:
        bundles = self.materials.bundles
        if bundles.sizes.max() == 1:
            amounts = fcls(bundles.spectra, pixels)
            return Unmixed(self.materials.sum_classes(amounts[np.argsort(bundles.labels)]), amounts)
        from scipy import sparse

        blocks = column_blocks(pixels.shape[1], max(_BLOCK_AMOUNTS // len(bundles.labels), 1))
        parts = [sparse.csc_array(fcls(bundles.spectra, pixels[:, block])) for block in blocks]
        sparse_amounts = sparse.hstack(parts, format="csc")
        return Unmixed(
            self.materials.sum_classes(bundles.membership @ sparse_amounts), sparse_amounts
        )


def fit_fcls(problem: Problem, settings: Settings, progress: Progress | None = None) -> Fit:
    """Return the model of the given spectra. There is nothing to estimate."""
    assert problem.bundles
    return Fit(
        LeastSquaresModel(materials=Materials.from_bundles(problem.bundles)),
        {"brightness": "fixed"},
    )
