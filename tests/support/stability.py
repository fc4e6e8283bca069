"""The stability checks of a blind fit, as arrays."""

from __future__ import annotations

from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from scipy.ndimage import gaussian_filter

from hsu_cli import unmix
from hsu_cli.base.arrays import Array
from hsu_cli.methods.auto import diagnostics
from hsu_cli.methods.auto import estimate as first_estimate

BANDS = np.linspace(0, 1, 40)
GRASS, RED, BLUE = (0.08 + 0.4 * np.exp(-(((BANDS - at) / 0.1) ** 2)) for at in (0.5, 0.8, 0.2))


class Checked(NamedTuple):
    """The blind estimate's spectra (bands, R), their movement, and their rival's spectra."""

    spectra: Array
    movement: Array
    rival: Array | None


def checked(cube: Any, materials: int, **options: Any) -> Checked:
    """Unmix a cube, and return what the checks of its first estimate found."""
    found = []

    def movement(estimate: Any, cloud: Any, subspace: Any) -> Array:
        moved = diagnostics.movement(estimate, cloud, subspace)
        other = diagnostics.rival(estimate, cloud.regions)
        rival = None if other is None else subspace.spectra(other)
        found.append(Checked(subspace.spectra(estimate.vertices), moved, rival))
        return moved

    with patch.object(first_estimate, "movement", movement):
        unmix(cube, materials, max_iter=1, **options)
    return found[0]


def two_roofs(seed, blue_rows=16):
    """Return varying pavement and grass, with a red roof and a blue one that stand out equally."""
    rng = np.random.default_rng(seed)
    labels = np.tile(np.arange(60) // 30, (60, 1))
    labels[4:20, 22:38] = 2
    labels[40 : 40 + blue_rows, 22:38] = 3
    spectra = np.array([np.full(40, 0.25), GRASS, RED, BLUE])
    variations = np.cos(np.outer(np.arange(1, 31), BANDS) * np.pi) / np.arange(1, 31)[:, None]
    field = gaussian_filter(rng.normal(size=(60, 60, 30)), 0.7, axes=(0, 1))
    cube = spectra[labels] * np.exp(0.08 * field / field.std() @ variations)
    return (cube + rng.normal(0, 0.001, cube.shape)).astype(np.float32)
