"""The solver's Euclidean projections, for any array and with the input checked."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from hsu_cli.api.urls import refuses_urls
from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_MATERIALS
from hsu_cli.io.python.objects import to_numeric_array
from hsu_cli.methods.gradpapa.projections import NuclearProjector, Projector, RankProjector
from hsu_cli.numerics import simplex
from hsu_cli.options.declared import validate_option
from hsu_cli.options.kinds import Number


@refuses_urls
def project_simplex(points: ArrayLike, axis: int = -1) -> Array:
    """Return the nearest points whose entries are not negative and sum to one.

    Parameters
    ----------
    points
        One vector, or many, such as abundances (rows, cols, R).
    axis
        The axis along which the entries of each vector lie.

    Returns
    -------
    ndarray
        A new array of the same shape, in float64 unless `points` is float32.
    """
    values = _finite_array(points, "points")
    axes = Number(whole=True, at_least=-values.ndim, at_most=values.ndim - 1)
    axis = validate_option(axes, axis, "axis")
    vectors = np.moveaxis(values, axis, 0)
    columns = vectors.reshape(len(vectors), -1).astype(float)
    # An entry that is 1 or more below the largest becomes 0, however far below it is.
    with np.errstate(over="ignore"):
        columns = np.maximum(columns - columns.max(axis=0), -1)
    if len(columns) <= MAX_MATERIALS:
        projected = simplex.project_simplex(columns)
    else:  # A sorting network is quick only for short vectors.
        projected = np.apply_along_axis(simplex.shrink_to_sum, 0, columns, 1)
    return np.moveaxis(projected.reshape(vectors.shape), 0, axis).astype(values.dtype)


@refuses_urls
def project_rank(maps: ArrayLike, rank: int) -> Array:
    """Return the nearest matrix of at most this rank, which is the truncated SVD.

    Parameters
    ----------
    maps
        A matrix, or maps (rows, cols, R), each of which is projected by itself.
    rank
        The largest rank, L.

    Returns
    -------
    ndarray
        A new array of the same shape, in float64 unless `maps` is float32.
    """
    rank = validate_option(Number(whole=True, at_least=1), rank, "rank")
    return _project_each_map(maps, lambda peak: RankProjector(rank))


@refuses_urls
def project_nuclear_ball(maps: ArrayLike, bound: float) -> Array:
    """Return the nearest matrix whose singular values sum to at most `bound`.

    Parameters
    ----------
    maps
        A matrix, or maps (rows, cols, R), each of which is projected by itself.
    bound
        The largest nuclear norm, which is the radius of the ball.

    Returns
    -------
    ndarray
        A new array of the same shape, in float64 unless `maps` is float32.
    """
    bound = validate_option(Number(positive=True), bound, "bound")
    return _project_each_map(maps, lambda peak: NuclearProjector([bound / peak]))


def _project_each_map(maps: ArrayLike, make_projector: Callable[[float], Projector]) -> Array:
    """Project each map at a peak near one, where its squares neither overflow nor vanish.

    `make_projector` is told what the map was divided by. A projector is exact in its first call.
    """
    values = _finite_array(maps, "maps")
    if values.ndim not in (2, 3):
        raise HsuError(
            f"Expected a matrix, or maps (rows, cols, R), got the shape {values.shape}.",
            code="shape",
        )
    projected = []
    for image in np.moveaxis(np.atleast_3d(values), -1, 0).astype(float):
        # Dividing by a power of two loses no bits, so a map that is in the set stays as it is.
        peak = 2.0 ** (math.frexp(np.abs(image).max())[1] - 1)
        projected.append(peak * make_projector(peak)(image[None] / peak)[0])
    return np.stack(projected, -1).reshape(values.shape).astype(values.dtype)


def _finite_array(given: ArrayLike, name: str) -> Array:
    """Return real, finite numbers in float32 or float64, and refuse anything else."""
    values = to_numeric_array(given, name)
    if not (values.ndim and values.size):
        raise HsuError(
            f"Expected {name} to be an array with entries, got the shape {values.shape}.",
            code="shape",
        )
    if values.dtype.kind == "c" or not np.isfinite(values).all():
        raise HsuError(
            f"The {name} must be real and finite. Fill or leave out any NaN.", code="not-finite"
        )
    return values if values.dtype == np.float32 else values.astype(float)
