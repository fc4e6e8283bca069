"""`fcls`: fully constrained least squares on all the spectra, summed by material.

It also maps a scene with the endmembers of any method that has no other way to.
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

_MOST_AMOUNTS = 2**22  # At once. A large library's are nearly all zero, and are kept sparse.


@dataclass(frozen=True, kw_only=True)
class LeastSquaresModel(Model):
    """Solves each pixel by itself."""

    kind: Literal["least-squares"] = "least-squares"
    free: bool = False

    @property
    def mixed_spectra(self) -> Array:
        return self.materials.bundles.spectra

    def transform(self, pixels: Array, valid: Array, progress: Progress | None = None) -> Unmixed:
        bundles = self.materials.bundles
        if bundles.sizes.max() == 1:
            amounts = fcls(bundles.spectra, pixels)
            return Unmixed(self.materials.summed(amounts[np.argsort(bundles.labels)]), amounts)
        from scipy import sparse

        blocks = column_blocks(pixels.shape[1], max(_MOST_AMOUNTS // len(bundles.labels), 1))
        parts = [sparse.csc_array(fcls(bundles.spectra, pixels[:, some])) for some in blocks]
        stacked = sparse.hstack(parts, format="csc")
        classes = np.eye(len(bundles.sizes), dtype=np.float32)[:, bundles.labels]
        return Unmixed(self.materials.summed(classes @ stacked), stacked)


def fit_fcls(problem: Problem, settings: Settings, progress: Progress | None = None) -> Fit:
    """Take the given spectra as they are."""
    assert problem.bundles
    return Fit(LeastSquaresModel(materials=Materials.of(problem.bundles)), {"brightness": "fixed"})
