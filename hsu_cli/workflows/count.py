"""Estimating the number of materials in a cube."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.core.count import hysime
from hsu_cli.core.subspace import second_moment
from hsu_cli.errors import HsuError
from hsu_cli.io.cube import open_cube
from hsu_cli.notes import announce
from hsu_cli.settings import InputOptions


def count_file(path: Path, options: InputOptions) -> dict[str, Any]:
    """Return HySime's count."""
    cube = open_cube(path, options).load()
    announce(cube.info.notes)
    pixels = cube.planes[:, cube.valid]
    if pixels.shape[1] <= len(pixels):
        raise HsuError(f"HySime needs more pixels than bands, and {path} has too few. Give -r.")
    moment = second_moment(pixels / np.abs(pixels).max())
    return {"materials": hysime(moment, pixels.shape[1]), "method": "hysime"}
