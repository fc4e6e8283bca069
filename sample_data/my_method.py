"""A method of one's own for `hsu compare`: the means of k-means clusters, then least squares."""

import numpy as np
from scipy.cluster.vq import kmeans2


def unmix(cube, materials, seed, iterations=10):
    """Return endmembers (bands, materials) and abundances (rows, cols, materials)."""
    valid = np.isfinite(cube).all(axis=-1)  # The cube is (rows, cols, bands), NaN for no data.
    means, _ = kmeans2(cube[valid], materials, iterations, minit="++", rng=seed)
    amounts = np.clip(cube @ np.linalg.pinv(means), 1e-9, None)
    return means.T, amounts / amounts.sum(axis=-1, keepdims=True)
