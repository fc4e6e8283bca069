"""Reading a cube piece by piece, in any order, against plain NumPy on the whole of it."""

import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from hsu_cli.base.layout import Layout, split_by_bytes
from hsu_cli.io.cube.lattice import Lattice
from hsu_cli.io.cube.survey import Survey
from hsu_cli.io.raw import RawFile

SHAPES = array_shapes(min_dims=3, max_dims=3, min_side=2, max_side=5)
VALUES = st.sampled_from([0, 0, np.nan, -9999, 1, 2, -3])
SIZES = st.integers(1, 40)


@given(arrays("f4", SHAPES, elements=VALUES), st.integers(1, 5), st.randoms(use_true_random=False))
def test_a_survey_does_not_depend_on_how_the_bands_arrive(cube, depth, random):
    bands, rows, cols = cube.shape
    wanted = np.array([random.random() < 0.8 for _ in range(rows * cols)]).reshape(rows, cols)
    boxes = list(
        itertools.product(
            split_by_bytes(bands, 1, depth), split_by_bytes(rows, 1, 3), [slice(0, cols)]
        )
    )
    random.shuffle(boxes)
    survey = Survey(np.ones(bands, bool), [-9999], Lattice(cube.shape, cube.dtype))
    for box in boxes:
        survey.add(box, cube[box], wanted[box[1:]])

    missing = np.isnan(cube) | (cube == -9999)
    has_data = ((cube != 0) & ~missing).any(axis=0) & wanted
    present = has_data & ~missing
    assert survey.pixels == has_data.sum()
    np.testing.assert_array_equal(survey.missing, (has_data & missing).sum(axis=(1, 2)))
    np.testing.assert_array_equal(survey.low, cube.min((1, 2), initial=np.inf, where=present))
    np.testing.assert_array_equal(survey.high, cube.max((1, 2), initial=-np.inf, where=present))
    has_spectrum = wanted & ~missing.any(axis=0) & (cube != cube[0]).any(axis=0)
    sample = survey.lattice.pixels(np.ones(bands, bool), [-9999])
    np.testing.assert_array_equal(sample, cube[:, has_spectrum])


@given(SIZES, SIZES, SIZES, SIZES, SIZES, SIZES)
def test_tiles_cover_the_image_and_split_no_chunk(rows, cols, chunk_rows, chunk_cols, side, origin):
    layout = Layout((3, rows, cols), chunk=(3, chunk_rows, chunk_cols), origin=(origin, 0))
    owners = np.full((rows, cols), -1)
    for index, window in enumerate(layout.windows(*layout.tile_shape(side))):
        assert (owners[window] == -1).all()
        owners[window] = index
    assert owners.min() == 0
    down, across = np.indices((rows, cols))
    chunks = (down + origin) // chunk_rows * cols + across // chunk_cols
    assert all(np.ptp(owners[chunks == chunk]) == 0 for chunk in np.unique(chunks))


def test_any_box_of_a_raw_file(tmp_path):
    cube = np.random.default_rng(0).random((3, 4, 1500)).astype("f4")
    across = (slice(0, 1500), slice(7, 20), slice(5, 1400), slice(1, 900, 3))
    for axes, order in itertools.product(itertools.permutations(range(3)), "<>"):
        cube.transpose(axes).astype(order + "f4").tofile(tmp_path / "raw")
        raw = RawFile(tmp_path / "raw", cube.shape, np.dtype(order + "f4"), axes)
        for box in itertools.product([slice(1, 3)], [slice(0, 4), slice(1, 4, 2)], across):
            values = raw.read_box(box)
            assert values.dtype.isnative
            np.testing.assert_array_equal(values, cube[box])
