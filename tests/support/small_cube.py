"""A small cube."""

import numpy as np

from tests.support.small_scenes import small_scene

CUBE, SPECTRA, _ = small_scene()
PLANES, NM = np.ascontiguousarray(CUBE.transpose(2, 0, 1)), 450 + 12.5 * np.arange(24)
