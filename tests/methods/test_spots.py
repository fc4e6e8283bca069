"""The proposal of pixels to label."""

import numpy as np
import pytest

from hsu_cli.methods.spots import propose_spots


def fields(classes=8, side=6, seed=0):
    """Return noisy pixels of square fields, their validity, and each pixel's class."""
    generator = np.random.default_rng(seed)
    labels = np.kron(np.arange(4 * classes).reshape(4, -1) % classes, np.ones((side, side), int))
    spectra = generator.uniform(0.1, 0.9, (20, classes))
    pixels = spectra[:, labels.ravel()] + generator.normal(0, 0.01, (20, labels.size))
    return pixels.astype(np.float32), np.ones(labels.shape, bool), labels


@pytest.mark.parametrize("seed", range(3))
def test_the_first_dozen_have_every_class_and_no_spot_is_on_a_border(seed):
    pixels, valid, labels = fields(seed=seed)
    spots = propose_spots(pixels, valid, 48, seed)
    assert len(set(spots)) == 48
    assert set(labels.flat[spots[:12]]) == set(range(8))
    assert set(spots[:24] % labels.shape[1] % 6) <= {1, 2, 3, 4}


def test_a_larger_count_only_adds_spots():
    pixels, valid, _ = fields()
    spots = propose_spots(pixels, valid, 48, 0)
    for count in (0, 5, 12, 24, 30):
        assert propose_spots(pixels, valid, count, 0).tolist() == spots[:count].tolist()


@pytest.mark.parametrize("factor", [2.0**-100, 2.0**100])
def test_the_units_do_not_matter(factor):
    pixels, valid, _ = fields()
    scaled = pixels * np.float32(factor)
    assert np.array_equal(propose_spots(scaled, valid, 24, 0), propose_spots(pixels, valid, 24, 0))


@pytest.mark.parametrize("seed", range(20))
def test_any_small_or_masked_image_gives_distinct_valid_pixels(seed):
    generator = np.random.default_rng(seed)
    bands, rows, cols = generator.integers(1, 12, 3)
    valid = generator.random((rows, cols)) < generator.random()
    # Few distinct spectra, so that most clusters are empty.
    spectra = generator.integers(-1, 3, (bands, generator.integers(1, 4))).astype(np.float32)
    pixels = spectra[:, generator.integers(spectra.shape[1], size=valid.size)] * valid.ravel()
    spots = propose_spots(pixels, valid, 48, seed)
    assert len(set(spots)) == len(spots) == min(48, valid.sum())
    assert valid.flat[spots].all()


def test_spots_go_to_what_has_no_label_yet():
    pixels, valid, labels = fields()
    taken = np.array([np.flatnonzero(labels == label)[7] for label in range(5)])
    spots = propose_spots(pixels, valid, 48, 0, taken=taken)
    assert np.isin(labels.flat[spots[:12]], [5, 6, 7]).sum() > 6
    assert set(labels.flat[spots[:12]]) >= {5, 6, 7}
    assert not set(spots) & set(taken)


def test_spots_go_where_the_map_is_unsure():
    pixels, valid, labels = fields()
    uncertainty = np.isin(labels, [2, 5]).ravel().astype(float)
    assert set(labels.flat[propose_spots(pixels, valid, 12, 0, uncertainty)]) == {2, 5}
    assert len(set(propose_spots(pixels, valid, 12, 0, 0 * uncertainty))) == 12
