"""Estimating the number of materials in a cube."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.core import dimension
from hsu_cli.core.count import Count, count_materials
from hsu_cli.core.frame import Moments
from hsu_cli.core.types import Array
from hsu_cli.data import Cube
from hsu_cli.errors import HsuError
from hsu_cli.io.cube import open_cube
from hsu_cli.limits import MAX_MATERIALS
from hsu_cli.notes import Note, announce, as_record, counted, warning
from hsu_cli.settings import Estimator, InputOptions


def count_cube(cube: Cube) -> Count:
    """Return the default count, which is what `-r auto` uses."""
    pixels = cube.planes[:, cube.valid]
    moments = Moments.of(pixels, pixels.shape[1])
    return count_materials(moments, pixels[:, ~moments.wild])


def count_notes(count: Count) -> list[Note]:
    """Say what the count rests on, and whether it is doubtful."""
    found = counted(count.materials, "material")
    if count.basis == "clusters":
        notes = [Note(f"Counted {found}: more would only describe how these vary.")]
    else:
        notes = [Note(f"Counted {found}: that many components stand above the noise.")]
    if count.alternatives:
        others = " or ".join(f"-r {other}" for other in count.alternatives)
        notes.append(warning(f"The count is doubtful. Also try {others}, and compare the maps."))
    return notes


def count_file(path: Path, options: InputOptions, method: Estimator) -> dict[str, Any]:
    """Return the chosen estimator's count, with every estimator's as evidence."""
    cube = open_cube(path, options).load()
    announce(cube.info.notes)
    count, pixels = count_cube(cube), cube.planes[:, cube.valid]
    bands, size = pixels.shape
    estimates = {"auto": count.materials, **_classical(pixels)}
    if estimates[method] is None:
        raise HsuError(
            f"{method} needs more pixels than bands; {path} has {size} and {bands}. "
            "Use --method auto."
        )
    notes = count_notes(count) if method == "auto" else []
    if method != "auto" and size < 10 * bands:
        notes.append(warning(f"The count is doubtful: {method} needs ten pixels a band."))
    elif method != "auto" and estimates[method] != count.materials:
        reason = f"{method} counts signal dimensions, and auto finds {count.materials} materials"
        notes.append(warning(f"The count is doubtful: {reason}."))
    announce(notes)
    return {
        "materials": estimates[method],
        "method": method,
        "doubtful": any(note.warning for note in notes),
        "alternatives": count.alternatives,
        "basis": count.basis,
        "estimates": estimates,
        "misfit": [{"materials": r, "misfit": m} for r, m in enumerate(count.misfit, start=1)],
        **as_record([*cube.info.notes, *notes]),
    }


def _classical(pixels: Array) -> dict[str, int | None]:
    """Run the classical estimators. Those that regress bands need more pixels than bands."""
    bands, size = pixels.shape
    pixels = pixels / np.abs(pixels).max()
    moments = Moments.of(pixels, size, screen=False)
    moment, enough = moments.second * size, size > bands
    return {
        "hysime": dimension.hysime(moment, size) if enough else None,
        "sd-somp": dimension.sd_somp(moment, pixels, MAX_MATERIALS) if enough else None,
        "hfc": dimension.hfc(moment, moments.mean, size),
        "nwhfc": dimension.nwhfc(moment, moments.mean, size) if enough else None,
    }
