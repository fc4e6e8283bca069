"""GradPAPA's projections and gradients, against the plain transcription."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hsu_cli.methods.auto.priors import SparsityPenalty
from hsu_cli.methods.gradpapa.priors import TotalVariation
from hsu_cli.methods.gradpapa.projections import (
    NuclearProjector,
    RankProjector,
    identifiable_rank,
    project_alternately,
)
from tests.support import transcription as plain

seeds = st.integers(0, 2**32 - 1)
sides = st.integers(1, 14)


@given(seeds, sides, sides, sides)
def test_rank_projection_is_the_truncated_svd_and_idempotent(seed, rows, cols, rank):
    maps = np.random.default_rng(seed).normal(size=(2, rows, cols))
    projector = RankProjector(rank)
    projected = projector(maps)
    np.testing.assert_allclose(projected, [plain.rank_set(rank)(m) for m in maps], atol=1e-6)
    np.testing.assert_allclose(projector(projected), projected, atol=1e-6)


def test_rank_projection_survives_maps_that_lose_rank():
    projector = RankProjector(40)
    projector(np.random.default_rng(0).random((1, 50, 60), np.float32))
    for maps in (np.ones((1, 50, 60), np.float32), np.zeros((1, 50, 60), np.float32)):
        np.testing.assert_allclose(projector(maps), maps, atol=1e-5)


@given(seeds, sides, sides, st.floats(0.1, 40))
def test_nuclear_projection_is_onto_the_ball_and_stays_in_it(seed, rows, cols, bound):
    rng = np.random.default_rng(seed)
    maps = rng.normal(size=(1, rows, cols))
    projector = NuclearProjector([bound])
    np.testing.assert_allclose(projector(maps)[0], plain.nuclear_ball(bound)(maps[0]), atol=1e-6)
    moved = projector(maps + rng.normal(0, 0.02, maps.shape))[0]
    assert np.linalg.norm(moved, "nuc") <= bound * (1 + 1e-6)


def test_alternation_ends_on_the_simplex_and_near_low_rank():
    maps, rounds = project_alternately(
        np.random.default_rng(0).normal(size=(4, 30, 45)), RankProjector(9)
    )
    values = np.linalg.svd(maps, compute_uv=False)
    assert rounds > 1
    np.testing.assert_allclose(maps.sum(axis=0), 1)
    assert values[:, :9].sum() / values.sum() > 0.97


@pytest.mark.parametrize(
    ("shape", "rank"),
    [
        ((100, 100, 100, 5), 25),
        ((100, 100, 100, 10), 16),
        ((307, 307, 162, 4), 102),
        ((3, 3, 50, 9), None),
    ],
)
def test_theorem_1(shape, rank):
    assert identifiable_rank(*shape) == rank


@given(seeds, sides, sides, st.booleans())
def test_gradients_match_finite_differences(seed, rows, cols, masked):
    rng = np.random.default_rng(seed)
    valid = rng.random((rows, cols)) > (0.3 if masked else 0)
    maps, direction = rng.random((2, 2, rows, cols))
    variations = (TotalVariation(0.3, valid, circular) for circular in (False, True))
    for prior in (*variations, SparsityPenalty(0.2, 5.0 * valid[None])):
        gradient = np.zeros_like(maps)
        prior.add_gradient(maps, gradient)
        ahead, behind = (prior.value(maps + step * direction) for step in (1e-6, -1e-6))
        assert np.vdot(gradient, direction) == pytest.approx((ahead - behind) / 2e-6, abs=1e-4)
        assert not gradient[:, ~valid].any()


@given(seeds, sides, sides)
def test_total_variation_joins_opposite_edges_only_if_circular(seed, rows, cols):
    maps = np.random.default_rng(seed).random((2, rows, cols))
    valid = np.ones((rows, cols), bool)
    inside = sum(((np.diff(maps, axis=axis) ** 2 + 1e-3) ** 0.25).sum() for axis in (1, 2))
    around = sum((((maps - np.roll(maps, 1, axis)) ** 2 + 1e-3) ** 0.25).sum() for axis in (1, 2))
    assert TotalVariation(1, valid).value(maps) == pytest.approx(inside)
    assert TotalVariation(1, valid, circular=True).value(maps) == pytest.approx(around)
