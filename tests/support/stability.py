"""The stability checks of a blind fit, as arrays."""

from __future__ import annotations

from typing import Any, NamedTuple
from unittest.mock import patch

from hsu_cli import unmix
from hsu_cli.base.arrays import Array
from hsu_cli.methods.auto import diagnostics
from hsu_cli.methods.auto import estimate as first_estimate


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
