"""Pixels worth labelling: they span a scene, and lie in uniform places.

Each pixel is a point: the leading components of its direction, beside its log brightness. k-means
minimises  sum_n w_n min_k ||p_n - c_k||^2,  in which the pixels chosen earlier are centres that do
not move. A cluster's spot is its pixel with the least sum of the squared distance to the centre and
the variance of the 3 x 3 neighbourhood. Spots come in rounds of 24, and a second clustering picks
the 12 that lead each round.
"""

from __future__ import annotations

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.numerics.subspace import column_blocks, squared_lengths

_ROUND_SIZE = 24  # Spots from one clustering: about as many as a person labels in one go.
_COMPONENTS = 10  # Of the pixels' directions. Later ones hold little but noise.
_SUBSPACE_ITERATIONS = 3  # Enough for the components that are large enough to move a point.
_BRIGHTNESS_WEIGHT = 0.35  # Brightness tells some classes apart, but it also varies with the light.
_MOST_CLUSTERED = 4096  # Pixels that place the centres: well over a hundred for each.
_MOST_ITERATIONS = 15  # Of k-means. By then a centre moves far less than its cluster is wide.
_LEAST_SPREAD = 1e-4  # Directions or log brightnesses that vary by less differ only by rounding.


def propose_spots(
    pixels: Array,
    valid: Array,
    count: int,
    seed: int,
    uncertainty: Array | None = None,
    taken: Array | None = None,
) -> Array:
    """Return the flat indices of `count` distinct valid pixels, or of all if there are fewer.

    The first 12, 24, 36 and so on each span the scene, and a larger `count` only adds to the list.

    Args:
        pixels: An image's spectra (bands, N).
        valid: Which of its pixels (rows, cols) hold data.
        count: How many spots to propose.
        seed: Seeds the clustering.
        uncertainty: How unsure a map is of each pixel (N,), 0 or more. Spots go where it is high.
        taken: The flat indices of pixels that have a label. Spots go to pixels unlike them.
    """
    usable = np.flatnonzero(valid)
    if not usable.size:
        return usable
    generator = np.random.default_rng(seed)
    drawn = np.sort(generator.choice(usable.size, min(usable.size, _MOST_CLUSTERED), replace=False))
    clustered = usable[drawn]
    points = _points(pixels, valid, clustered, generator)
    clustered_points = points.take(clustered, axis=1)
    roughness = _neighbourhood_variance(points, valid)
    weights = np.ones(clustered.size, np.float32)
    if uncertainty is not None:
        weights[:] = np.nan_to_num(np.ravel(uncertainty)[clustered], posinf=0).clip(0)
    earlier = np.empty(0, int) if taken is None else np.asarray(taken, int)
    spots = np.empty(0, int)
    candidates = usable[~np.isin(usable, earlier)]
    while spots.size < count and candidates.size:
        fixed = points[:, np.append(earlier, spots)]
        size = min(_ROUND_SIZE, candidates.size)
        centres = _kmeans(clustered_points, weights, fixed, size, generator)
        chosen = candidates[
            _typical_pixels(points.take(candidates, axis=1), roughness[candidates], centres)
        ]
        coarse = _kmeans(clustered_points, weights, fixed, (size + 1) // 2, generator)
        spots = np.append(spots, chosen[_coarse_first(points[:, chosen], coarse)])
        candidates = candidates[~np.isin(candidates, chosen)]
    return spots[:count]


def _points(pixels: Array, valid: Array, clustered: Array, generator: np.random.Generator) -> Array:
    """Return every pixel as a point (features, N), in units of the `clustered` pixels' spread."""
    directions = pixels.take(clustered, axis=1).astype(np.float32, copy=False)
    scale = float(np.abs(directions).max()) or 1.0  # Without it, squares may not fit float32.
    directions /= scale
    directions /= np.sqrt(squared_lengths(directions)).clip(_LEAST_SPREAD)
    directions -= directions.mean(axis=1, keepdims=True)
    # Subspace iteration takes time in proportion to the bands, of which there may be thousands.
    basis = generator.standard_normal((_COMPONENTS, len(pixels)), np.float32)
    for _ in range(_SUBSPACE_ITERATIONS):
        basis = np.linalg.qr(directions @ (basis @ directions).T)[0].T
    points = np.empty((len(basis) + 1, pixels.shape[1]), np.float32)
    for block in column_blocks(pixels.shape[1], 1024):
        scaled = pixels[:, block] / scale
        brightness = np.sqrt(squared_lengths(scaled)).clip(_LEAST_SPREAD)
        points[:-1, block] = basis @ scaled / brightness
        points[-1, block] = np.log(brightness)
    points -= points[:, clustered].mean(axis=1, keepdims=True)
    variances = np.square(points[:, clustered]).mean(axis=1)
    points[:-1] /= max(np.sqrt(variances[:-1].sum()), _LEAST_SPREAD)
    points[-1] *= _BRIGHTNESS_WEIGHT / max(np.sqrt(variances[-1]), _LEAST_SPREAD)
    points[:, ~valid.ravel()] = 0
    return points


def _neighbourhood_variance(points: Array, valid: Array) -> Array:
    """Return the variance of the points in each pixel's 3 x 3 neighbourhood.

    A neighbour that is missing is not known to be alike, so it adds the scene's mean variance.
    """

    def box_sums(images: Array) -> Array:
        padded = np.pad(images, ((0, 0), (1, 1), (1, 1)))
        across = padded[..., :-2] + padded[..., 1:-1] + padded[..., 2:]
        sums: Array = across[:, :-2] + across[:, 1:-1] + across[:, 2:]
        return sums.reshape(len(images), -1)

    counts = box_sums(valid[None].astype(np.float32))[0].clip(1)
    means = box_sums(points.reshape(-1, *valid.shape)) / counts
    mean_squares = box_sums(squared_lengths(points).reshape(1, *valid.shape))[0] / counts
    variances = (mean_squares - squared_lengths(means)).clip(0)
    roughness: Array = variances + (1 - counts / 9) * variances[valid.ravel()].mean()
    return roughness


def _squared_distances(first: Array, second: Array) -> Array:
    """Return the squared distances between two sets of points, with a row for each of the first."""
    distances: Array = -2 * first.T @ second
    distances += squared_lengths(second)
    distances += squared_lengths(first)[:, None]
    return np.maximum(distances, 0, out=distances)


def _kmeans(
    points: Array, weights: Array, fixed: Array, count: int, generator: np.random.Generator
) -> Array:
    """Return `count` centres beside the `fixed` ones, by Lloyd's algorithm from k-means++."""
    to_fixed = _squared_distances(fixed, points).min(axis=0, initial=np.inf)
    centres = np.empty((len(points), count), np.float32)
    nearest = to_fixed
    for index in range(count):
        odds = weights * nearest if fixed.size or index else weights
        cumulative = odds.cumsum()
        centres[:, index] = points[:, cumulative.searchsorted(generator.random() * cumulative[-1])]
        nearest = np.minimum(nearest, _squared_distances(centres[:, [index]], points)[0])
    for _ in range(_MOST_ITERATIONS):
        distances = _squared_distances(centres, points)
        pulls = np.where(distances == np.minimum(distances.min(axis=0), to_fixed), weights, 0)
        masses = pulls.sum(axis=1)
        moved = np.divide(points @ pulls.T, masses, out=centres.copy(), where=masses > 0)
        if np.array_equal(moved, centres):
            break
        centres = moved
    return centres


def _typical_pixels(points: Array, roughness: Array, centres: Array) -> Array:
    """Return a different point's index for each centre: from its cluster, unless that is empty."""
    distances = _squared_distances(centres, points)
    is_member = distances == distances.min(axis=0)
    is_free = np.ones(points.shape[1], bool)
    chosen = []
    for to_centre, members in zip(distances, is_member, strict=True):
        allowed = np.flatnonzero(members & is_free if (members & is_free).any() else is_free)
        chosen.append(allowed[(to_centre[allowed] + roughness[allowed]).argmin()])
        is_free[chosen[-1]] = False
    return np.array(chosen)


def _coarse_first(spots: Array, coarse_centres: Array) -> Array:
    """Order spots (features, N) so that those which stand for a coarser clustering come first."""
    count = spots.shape[1]
    first = _typical_pixels(spots, np.zeros(count), coarse_centres)
    return np.append(first, np.delete(np.arange(count), first))
