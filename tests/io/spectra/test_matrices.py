"""References, results and libraries as researchers save them in MAT and NumPy files."""

import numpy as np
import pytest
import scipy.io
from scipy.ndimage import gaussian_filter

import hsu_cli
from tests.support.files import read_maps, write_envi, write_geotiff, write_reference
from tests.support.small_scenes import small_scene
from tests.support.tables import read_fractions

_, SPECTRA, _ = small_scene()
BANDS = len(SPECTRA)
SQUARE = (20, 20)
OBLONG = (18, 25)


def smooth_maps(shape, sigma=2):
    fields = gaussian_filter(np.random.default_rng(0).normal(size=(*shape, 3)), (sigma, sigma, 0))
    weights = np.exp(2 * fields / fields.std())
    return weights / weights.sum(axis=-1, keepdims=True)


def listed(images, order):
    return images.reshape(-1, images.shape[-1], order=order).T


def save(name, **variables):
    if name.endswith(".mat"):
        scipy.io.savemat(name, variables)
    else:
        np.savez(name, **variables)
    return name


LAYOUTS = {
    "GT and S_GT": lambda maps, order: {
        "Y": listed(maps @ SPECTRA.T, order),
        "GT": SPECTRA.T,
        "S_GT": maps,
        "lines": maps.shape[0],
        "cols": maps.shape[1],
    },
    "M and A": lambda maps, order: {"M": SPECTRA, "A": listed(maps, order)},
    "A is the spectra": lambda maps, order: {"A_true": SPECTRA, "S_true": listed(maps, order)},
    "C is the fractions": lambda maps, order: {"C": listed(maps, order).T, "S": SPECTRA},
    "any names": lambda maps, order: {"W0": SPECTRA, "H0": 100 * listed(maps, order)},
    "axes reversed": lambda maps, order: {"E": SPECTRA.T, "A": maps.T},
    "maps alone": lambda maps, order: {"A_true": listed(maps, order)},
    "maps and cube": lambda maps, order: {
        "A_true": listed(maps, order),
        "Y": listed(maps @ SPECTRA.T, order),
    },
}


@pytest.mark.parametrize(("shape", "order"), [(SQUARE, "C"), (OBLONG, "C"), (OBLONG, "F")])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_perfect_file_has_no_error_as_the_truth_or_as_the_result(hsu, layout, shape, order):
    maps = smooth_maps(shape)
    folder = write_reference("folder", SPECTRA, maps)
    file = save("a.mat" if order == "F" else "a.npz", **LAYOUTS[layout](maps, order))
    other = save("b.mat", M=SPECTRA, A=listed(maps, "F"))
    for result, truth in ((folder, file), (file, folder), (file, other), (other, file)):
        run = hsu("evaluate", result, "--json --truth", truth)
        assert run.json["abundance_rmse"] < 1e-6
        assert (run.json["sad_degrees"] is None) == layout.startswith("maps")
        assert "Warning" not in run.err


@pytest.mark.parametrize("shape", [SQUARE, OBLONG])
def test_maps_with_no_smoothness_are_ordered_by_the_other_maps(hsu, shape):
    maps = smooth_maps(shape, sigma=0)
    folder = write_reference("folder", SPECTRA, maps)
    file = save("a.npz", M=SPECTRA, A=listed(maps, "C"))
    assert "other order" in hsu("evaluate", folder, "--max abundance_rmse=1e-6 --truth", file).err
    sized = save("b.npz", M=SPECTRA, A=listed(maps, "C"), H=shape[0], W=shape[1])
    assert hsu_cli.evaluate(hsu_cli.load_result(sized), folder).abundance_rmse < 1e-6


def test_an_order_that_nothing_shows_is_warned_of(hsu):
    folder = write_reference("folder", SPECTRA, smooth_maps(SQUARE))
    file = save("a.npz", M=SPECTRA, A=listed(smooth_maps(SQUARE, sigma=0), "C"))
    assert "by columns or by rows" in hsu("evaluate", file, "--truth", folder).err


def test_a_square_cube_listed_by_rows_is_scored_against_its_images(hsu):
    maps = smooth_maps(SQUARE)
    file = save("a.mat", **LAYOUTS["GT and S_GT"](maps, "C"))
    hsu("unmix a.mat --endmembers a.mat --method fcls -o out")
    for truth in (file, write_geotiff("a.tif", maps)):
        hsu("evaluate out --max abundance_rmse=1e-4 --truth", truth)
    run = hsu(
        "compare a.mat --endmembers a.mat --methods fcls --truth a.mat --no-report --json -o c"
    )
    assert run.json["results"][0]["abundance_rmse"] < 1e-4


def test_maps_that_declare_their_rows_are_never_reordered(hsu):
    maps = smooth_maps(SQUARE)
    swapped = write_reference("swapped", SPECTRA, maps.transpose(1, 0, 2))
    assert hsu_cli.evaluate(swapped, write_reference("truth", SPECTRA, maps)).abundance_rmse > 0.2


def test_a_library_is_the_only_matrix_on_the_cubes_bands(hsu):
    maps = smooth_maps((6, 7), sigma=0)
    write_envi("s.hdr", (maps @ SPECTRA.T).astype("f4"))
    save("lib.mat", D=SPECTRA.T, codes=np.ones((3, 29)), Y=listed(maps @ SPECTRA.T, "F"))
    hsu("unmix s.hdr --endmembers lib.mat --method fcls -o out")
    np.testing.assert_allclose(read_maps("out"), maps, atol=1e-4)
    hsu("rerun out -o again")
    many = np.random.default_rng(0).uniform(size=(BANDS, 40))
    save("many.mat", D=np.hstack([many, SPECTRA]), codes=np.ones((43, 29)))
    result = hsu_cli.unmix("s.hdr", endmembers="lib.mat", method="fcls")
    named = hsu_cli.unmix("s.hdr", 3, method="spa", library="many.mat", max_angle=20)
    assert sorted(named.names) == ["material_41", "material_42", "material_43"]
    np.testing.assert_allclose(result.abundances, maps, atol=1e-4)


@pytest.mark.parametrize(
    ("variables", "code"),
    [
        ({"first": SPECTRA, "second": SPECTRA + 1}, "ambiguous-variable"),
        (
            {"M": SPECTRA, "A": smooth_maps((6, 7)), "A_est": smooth_maps((6, 7))},
            "ambiguous-variable",
        ),
        ({"gt": smooth_maps((6, 7)).max(axis=-1)}, "no-spectra"),
    ],
)
def test_a_file_that_leaves_a_choice_is_refused_with_its_arrays(hsu, variables, code):
    folder = write_reference("folder", SPECTRA, smooth_maps((6, 7)))
    with pytest.raises(hsu_cli.HsuError, match=list(variables)[-1]) as refusal:
        hsu_cli.evaluate(folder, save("a.mat", **variables))
    assert refusal.value.code == code


def test_maps_alone_are_no_spectra(hsu):
    save("a.mat", A_true=smooth_maps((6, 7)))
    assert "no spectra" in hsu("simulate --from a.mat -o out", status=2).err
    write_envi("s.hdr", smooth_maps((6, 7)) @ SPECTRA.T)
    assert "A_true" in hsu("unmix s.hdr --endmembers a.mat -o out", status=2).err


@pytest.mark.parametrize("count", [10, 60])
@pytest.mark.parametrize("transposed", [False, True])
def test_a_matrix_of_spectra_is_chosen_by_its_name(hsu, count, transposed):
    fractions = np.random.default_rng(0).dirichlet([1, 1, 1], count)
    pure = 0.1 + np.exp(-(((np.arange(40)[:, None] - [8, 20, 32]) / 6) ** 2))
    write_reference("pure", pure)
    command = "unmix a.mat --endmembers pure --method fcls -o out --overwrite"
    ordered = fractions[np.argsort(fractions[:, 0])]
    ordered[:, 1:] = (1 - ordered[:, :1]) / 2
    for truth, beside, flags in (
        (fractions, {}, ""),
        (ordered, {"wavelength": 400.0 + np.arange(40)}, ""),
        (ordered, {}, f"--band-axis {int(not transposed)}"),
    ):
        matrix = truth @ pure.T
        save("a.mat", X=matrix.T if transposed else matrix, other=np.ones((5, 40)), **beside)
        hsu(command, "--variable X", flags)
        np.testing.assert_allclose(read_fractions("out"), truth, atol=1e-4)
    assert "--band-axis" in hsu(command, "--variable X", status=2).err
    assert "--variable" in hsu(command, status=2).err


def test_a_datalib_that_is_chosen_by_name_keeps_its_wavelengths(hsu):
    axes = np.c_[np.linspace(0.4, 2.5, BANDS), np.full(BANDS, 0.01), np.arange(BANDS) + 1]
    save("a.mat", datalib=np.hstack([axes, SPECTRA]))
    facts = hsu("info a.mat --variable datalib --json").json
    assert (facts["rows"], facts["wavelengths_nm"][0]) == (3, pytest.approx(400))
