"""`evaluate` of (endmembers, abundances), which must score as the same result does."""

import numpy as np
import pandas as pd
import pytest

import hsu_cli
from tests.support.small_scenes import small_scene

CUBE, SPECTRA, MAPS = small_scene()
ROWS = MAPS.reshape(-1, 3)
FIGURES = ("sad_degrees", "mse_endmembers", "mse_abundances", "abundance_rmse", "pixels", "bands")


def figures(result, truth):
    evaluation = hsu_cli.evaluate(result, truth)
    return pytest.approx([getattr(evaluation, name) for name in FIGURES], rel=1e-4)


@pytest.fixture(scope="module")
def result():
    return hsu_cli.unmix(CUBE, 3, method="spa")


def test_a_known_error_is_measured_whatever_the_order_of_the_materials():
    estimate = SPECTRA[:, ::-1], MAPS[..., ::-1] + 0.01
    evaluation = hsu_cli.evaluate(estimate, (SPECTRA, MAPS))
    assert evaluation.sad_degrees == pytest.approx(0, abs=1e-5)
    assert evaluation.abundance_rmse == pytest.approx(0.01, rel=1e-4)


def test_every_form_of_a_pair_scores_as_a_result_and_a_file_do(result, tmp_path):
    np.savez(tmp_path / "truth.npz", endmembers=SPECTRA, abundances=MAPS)
    expected = figures(result, tmp_path / "truth.npz").expected
    dataset = result.to_xarray()
    results = [
        result,
        (result.endmembers, result.abundances),
        [result.spectra, result.abundances.reshape(-1, 3)],
        (dataset.endmembers, dataset.abundances[::-1]),
    ]
    for estimate in results:
        assert figures(estimate, (SPECTRA, MAPS)) == expected
    by_name = dict(zip("abc", SPECTRA.T, strict=True))
    frame = pd.DataFrame(ROWS, columns=list("abc"))[["c", "a", "b"]]
    for truth in [(SPECTRA.tolist(), ROWS), (SPECTRA, 100 * MAPS), (by_name, frame)]:
        assert figures(result, truth) == expected
        assert figures(results[2], truth) == expected


@pytest.mark.parametrize(
    ("pair", "code"),
    [
        ((SPECTRA.T, MAPS), "shape"),
        ((SPECTRA, ROWS.T), "shape"),
        ((SPECTRA, None), "shape"),
        ((SPECTRA, MAPS + np.inf), "not-finite"),
    ],
)
def test_a_pair_that_does_not_fit_together_is_refused(result, pair, code):
    for arguments in ((pair, result), (result, pair)):
        with pytest.raises(hsu_cli.HsuError) as refusal:
            hsu_cli.evaluate(*arguments)
        assert refusal.value.code == code


def test_endmembers_may_be_on_the_bands_that_a_result_kept():
    result = hsu_cli.unmix(CUBE, 3, method="spa", drop_bands=[2, 9])
    pair = result.endmembers, result.abundances
    for sides in ((pair, result), (result, pair)):
        evaluation = hsu_cli.evaluate(*sides)
        assert (evaluation.bands, evaluation.mse_endmembers) == (22, pytest.approx(0, abs=1e-9))
