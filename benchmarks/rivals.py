"""One timed fit in a process of its own, so that its peak memory is its own.

python -m benchmarks.rivals NAME CUBE.hdr R OUT.npz
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np


def prepare(name: str, header: Path, materials: int) -> Callable[[], Any]:
    """Read the cube and import what the fit needs. The fit returns endmembers (bands, R)."""
    if name == "floor":
        from hsu_cli.io.formats.registry import open_plain

        raster = open_plain(header)

        def read_and_gram() -> Any:
            pixels = raster.read_all().reshape(raster.shape[0], -1).astype(np.float32)
            return pixels @ pixels.T

        return read_and_gram
    if name == "hsu":
        from hsu_cli import read_cube, unmix

        cube = read_cube(header)
        return lambda: unmix(cube, materials).endmembers

    import spectral

    data = np.array(spectral.open_image(str(header)).load())
    if name == "smacc":
        from spectral.algorithms import smacc

        return lambda: smacc(data, min_endmembers=materials)[0].T
    from sklearn.decomposition import NMF

    return lambda: NMF(materials).fit(data.reshape(-1, data.shape[-1])).components_.T


if __name__ == "__main__":
    fit, times = prepare(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3])), []
    for _ in range(3):
        began = time.perf_counter()
        endmembers = fit()
        times.append(time.perf_counter() - began)
    np.savez(sys.argv[4], endmembers=endmembers, seconds=min(times))
