"""The public projections, against what defines a nearest point."""

from functools import partial

import numpy as np
import pytest

from hsu_cli import HsuError, project_nuclear_ball, project_rank, project_simplex

SEEDS = range(20)


def random_matrix(rng):
    """Return a matrix of any shape, rank and size of entries."""
    rows, cols, rank = rng.integers(1, 12, 3)
    return rng.normal(size=(rows, rank)) @ rng.normal(size=(rank, cols)) * 10 ** rng.uniform(-3, 3)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_vertex_of_the_simplex_lies_towards_the_point(seed):
    rng = np.random.default_rng(seed)
    length = rng.choice([1, 2, 3, 7, 33, 150])
    points = rng.normal(size=(4, 5, length)).round(1) * 10 ** rng.uniform(-2, 2)
    projected = project_simplex(points)
    assert projected.min() >= 0
    np.testing.assert_allclose(projected.sum(axis=-1), 1, atol=1e-12)
    offsets = points - projected
    assert np.all(offsets.max(axis=-1) <= (offsets * projected).sum(axis=-1) + 1e-10)
    np.testing.assert_allclose(project_simplex(projected), projected, atol=1e-12)
    np.testing.assert_array_equal(project_simplex(points.T, axis=0), projected.T)
    np.testing.assert_array_equal(project_simplex(points[0, 0]), projected[0, 0])


@pytest.mark.parametrize("seed", SEEDS)
def test_the_rank_is_cut_as_by_the_svd(seed):
    rng = np.random.default_rng(seed)
    matrix = random_matrix(rng)
    rank = rng.integers(1, 8)
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    expected = left[:, :rank] * values[:rank] @ right[:rank]
    np.testing.assert_allclose(project_rank(matrix, rank), expected, atol=1e-10 * values[0])


@pytest.mark.parametrize("seed", SEEDS)
def test_no_point_of_the_nuclear_ball_lies_towards_the_matrix(seed):
    rng = np.random.default_rng(seed)
    matrix = random_matrix(rng)
    norm = np.linalg.norm(matrix, "nuc")
    bound = rng.uniform(0.01, 1) * norm
    projected = project_nuclear_ball(matrix, bound)
    assert np.linalg.norm(projected, "nuc") == pytest.approx(bound)
    offset = matrix - projected
    assert bound * np.linalg.norm(offset, 2) <= np.sum(offset * projected) + 1e-10 * norm**2
    np.testing.assert_array_equal(project_nuclear_ball(matrix, 1.01 * norm), matrix)


PROJECTIONS = [
    project_simplex,
    partial(project_rank, rank=2),
    partial(project_nuclear_ball, bound=3),
]


@pytest.mark.parametrize("project", PROJECTIONS[1:])
def test_each_map_is_projected_by_itself(project):
    maps = np.random.default_rng(0).random((6, 9, 3)) * [1, 0, 100]
    expected = np.dstack([project(maps[..., index]) for index in range(3)])
    np.testing.assert_allclose(project(maps), expected, atol=1e-10)


@pytest.mark.parametrize("project", PROJECTIONS)
@pytest.mark.parametrize(("given", "returned"), [("f4", "f4"), ("f8", "f8"), ("u1", "f8")])
def test_the_answer_is_a_new_array_of_floats(project, given, returned):
    matrix = np.eye(2, dtype=given)
    projected = project(matrix)
    np.testing.assert_array_equal(projected, np.eye(2, dtype=returned), strict=True)
    assert not np.shares_memory(projected, matrix)


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_the_size_of_the_entries_does_not_matter(scale):
    matrix = np.random.default_rng(0).random((5, 4))
    np.testing.assert_allclose(project_rank(scale * matrix, 2) / scale, project_rank(matrix, 2))
    shrunk = project_nuclear_ball(scale * matrix, scale) / scale
    np.testing.assert_allclose(shrunk, project_nuclear_ball(matrix, 1))
    np.testing.assert_array_equal(project_simplex([1e308, -1e308, 1e308]), [0.5, 0, 0.5])


@pytest.mark.parametrize("project", PROJECTIONS)
@pytest.mark.parametrize("bad", [[[1, np.nan]], [[np.inf]], [[1j]], [[]], 3, [["a"]], [[1], []]])
def test_anything_but_finite_numbers_is_refused(project, bad):
    with pytest.raises(HsuError):
        project(bad)


@pytest.mark.parametrize(
    ("project", "name", "values"),
    [
        (project_simplex, "axis", [2, -3, 0.5]),
        (project_rank, "rank", [0, 1.5, None]),
        (project_nuclear_ball, "bound", [0, -1, np.nan]),
    ],
)
def test_a_bad_parameter_is_named(project, name, values):
    for value in values:
        with pytest.raises(HsuError, match=name):
            project(np.eye(2), value)
