"""Sensors' products, each as a small look-alike."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from matplotlib.image import imsave

import hsu_cli
from tests.support.files import open_maps, read_maps, read_run, write_envi, write_geotiff
from tests.support.products import (
    CLEAR,
    CLOUD,
    CUBE,
    GRID,
    MAPS,
    NM,
    PLANES,
    SPECTRA,
    TABLE,
    UTM,
    WKT,
    emit,
    write_hdf5,
)
from tests.support.runs import unmix_in_tiles

COUNTS = (CUBE * 1e4).round().astype("i2")


def aviris():
    mapping = {"spatial_ref": WKT, "GeoTransform": "402000 30 0 5310000 0 -30"}
    bands = {"reflectance/wavelength": NM, "reflectance/fwhm": 0 * NM + 60}
    nodes = {**bands, "reflectance/reflectance": PLANES, "projection": (b"", mapping)}
    return write_hdf5("p/AV3_L2A_RFL_ORT.nc", nodes)


def prisma():
    nodes = {"/": {"Epsg_Code": 32633}}
    for name, value in (("UL", (402015, 5309985)), ("LR", (402555, 5309595))):
        keys = (f"Product_{name}corner_{axis}" for axis in ("easting", "northing"))
        nodes["/"] |= dict(zip(keys, np.float32(value), strict=True))
    for detector, bands, low in (("Vnir", slice(9, None, -1), 0), ("Swir", slice(23, 9, -1), -0.1)):
        counts = np.pad((CUBE[..., bands] - low) / (0.9 - low) * 65535, ((0, 0), (0, 0), (2, 0)))
        name = f"HDFEOS/SWATHS/PRS_L2D_HCO/Data Fields/{detector.upper()}_Cube"
        nodes[name] = counts.round().astype("u2").transpose(0, 2, 1)
        nodes["/"] |= {f"List_Cw_{detector}": np.pad(NM[bands], (2, 0))}
        nodes["/"] |= {f"L2Scale{detector}Min": low, f"L2Scale{detector}Max": 0.9}
    return write_hdf5("p/PRS_L2D_STD_1.he5", nodes)


def write_dlr(stem, width_tag, flags):
    Path("p").mkdir()
    band = f"<b><wavelengthCenterOfBand>{{}}</wavelengthCenterOfBand><{width_tag}>9</{width_tag}>"
    band += "<GainOfBand>1e-4</GainOfBand><OffsetOfBand>0</OffsetOfBand></b>"
    bands = f"<bandCharacterisation>{''.join(map(band.format, NM))}</bandCharacterisation>"
    Path(f"p/{stem}-METADATA.XML").write_text(f"<doc><specific>{bands}</specific></doc>")
    write_geotiff(f"p/{stem}-SPECTRAL_IMAGE_COG.tiff", COUNTS, **GRID)
    for name, layers in flags.items():
        write_geotiff(f"p/{stem}-QL_QUALITY{name}_COG.tiff", np.dstack(layers).astype("u1"))
    return Path(f"p/{stem}-METADATA.XML")


def enmap():
    return write_dlr("ENMAP01-L2A", "FWHMOfBand", {"_CLOUD": [CLOUD], "_CIRRUS": [~CLEAR]})


def desis():
    layers = [~CLEAR] * 5 + [CLEAR, CLOUD] + [~CLEAR] * 3
    return write_dlr("DESIS-HSI-L2A", "wavelengthWidthOfBand", {"-2": layers})


def tanager():
    fields = "HDFEOS/GRIDS/HYP/Data Fields"
    corners = "UpperLeftPointMtrs=(402000.0,5310000.0)\n"
    attributes = {"wavelengths": NM, "good_wavelengths": NM[3] != NM}
    nodes = {
        f"{fields}/surface_reflectance": (PLANES, attributes),
        f"{fields}/surface_reflectance_uncertainty": 0 * PLANES,
        f"{fields}/beta_cloud_mask": np.zeros(CLOUD.shape, "u1"),
        f"{fields}/beta_cirrus_mask": CLOUD.astype("u1"),
        "HDFEOS/GRIDS/HYP": {"epsg_code": 32633},
        "HDFEOS INFORMATION/StructMetadata.0": corners + "LowerRightMtrs=(402570.0,5309580.0)",
    }
    return write_hdf5("p/1_ortho_sr_hdf5.h5", nodes)


def pace():
    flags = {"flag_meanings": "LAND CLDICE", "flag_masks": [2, 512]}
    nodes = {
        "geophysical_data/rhos": (COUNTS, {"scale_factor": 1e-4}),
        "geophysical_data/l2_flags": (2 + 512 * CLOUD, flags),
        "sensor_band_parameters/wavelength": NM + 7,
        "sensor_band_parameters/wavelength_3d": NM,
    }
    return write_hdf5("p/PACE_OCI.1.L2.SFREFL.nc", nodes)


def neon():
    info = "UTM, 1.0, 1.0, 402000, 5310000, 30, 30, 33, North, WGS-84, units=Meters, 0"
    nodes = {
        "SJER/Reflectance": {"Band_Window_1_Nanometers": [630, 640]},
        "SJER/Reflectance/Reflectance_Data": (COUNTS, {"Scale_Factor": 1e4}),
        "SJER/Reflectance/Metadata/Spectral_Data/Wavelength": NM,
        "SJER/Reflectance/Metadata/Coordinate_System/Map_Info": info,
    }
    return write_hdf5("p/NEON_D17_reflectance.h5", nodes)


GAIN = np.random.default_rng(0).uniform(2500, 3500, (19, 24))


def write_capture(names, scene, white):
    """Write counts whose scene had twice the white's exposure."""
    Path(names[0]).parent.mkdir(parents=True)
    targets = CUBE, np.full((5, 19, 24), 0.5), np.zeros((2, 19, 24))
    for name, target, fields in zip(names, targets, (scene, white, scene), strict=True):
        write_envi(
            name, (GAIN / 9 + GAIN * target).round().astype("u2"), "bil", wavelength=NM, **fields
        )
    return Path(names[0])


def specim():
    names = [f"p/capture/{prefix}leaf.hdr" for prefix in ("", "WHITEREF_", "DARKREF_")]
    return write_capture(names, {"tint": 20}, {"tint": 10})


def headwall():
    names = [f"p/{name}.hdr" for name in ("raw_0", "whiteReference", "darkReference")]
    return write_capture(names, {";Exposure (ms)": 8.0}, {";Exposure (ms)": 4.0})


@pytest.mark.parametrize(
    ("make", "product", "clouds", "dropped", "gridded"),
    [
        (emit, "EMIT", CLOUD, [4], True),
        (aviris, "AVIRIS", CLEAR, [], True),
        (prisma, "PRISMA", CLEAR, [], True),
        (enmap, "EnMAP", CLOUD, [], True),
        (desis, "DESIS", CLOUD, [], True),
        (tanager, "Tanager", CLOUD, [4], True),
        (pace, "PACE OCI", CLOUD, [], False),
        (neon, "NEON", CLEAR, [4], True),
        (specim, "Specim", CLEAR, [], False),
        (headwall, "Headwall", CLEAR, [], False),
    ],
)
def test_a_product_needs_no_flag(hsu, make, product, clouds, dropped, gridded):
    cube = hsu_cli.read_cube(make())
    kept = cube.info.bands.numbers - 1
    np.testing.assert_array_equal(cube.valid, ~clouds)
    np.testing.assert_allclose(cube.data[~clouds], CUBE[~clouds][:, kept], atol=6e-4)
    np.testing.assert_array_equal(cube.info.bands.wavelengths, NM[kept])
    run = hsu("info p --json")
    assert (run.json["product"], run.json["dropped_bands"]) == (product, dropped)
    assert run.json["warnings"] == []
    assert hsu("info p --json --keep-clouds").json["masked_pixels"] == 0
    hsu("unmix p -r 3 -o out")
    with open_maps("out") as maps:
        assert (maps.crs == GRID["crs"] and tuple(maps.transform)[:6] == UTM) == gridded
    listed = {Path(file["path"]).name for file in read_run("out")["input"]["files"]}
    assert listed == {path.name for path in Path("p").rglob("*.*")}
    hsu("rerun out -o again")


@pytest.mark.parametrize("tile", [None, (5, 7)])
def test_emits_maps_are_looked_up_from_the_swath(hsu, tile):
    path = emit()
    swath = np.where(CLOUD[..., None], np.nan, MAPS)
    swath[:2] = np.nan
    Path("marks.csv").write_text("x,y\n402165,5309745\n402195,5309085\n402375,5309385\n")
    options = {"window": "2:,:", "method": "fcls", "samples": "marks.csv", "materials": 3}
    unmix_in_tiles(path, "out", tile, report=True, **options)
    result = hsu_cli.load_result("out")
    pixels = [CUBE[3, 3], CUBE[4, 14], CUBE[10, 9]]
    np.testing.assert_allclose(result.endmembers, np.delete(pixels, 3, axis=1).T, rtol=1e-6)
    expected = np.where(TABLE[0, ..., None] > 0, swath[TABLE[0] - 1, TABLE[1] - 1], np.nan)
    np.testing.assert_allclose(result.abundances, expected, atol=0.03)
    in_memory = hsu_cli.unmix(path, **options)
    np.testing.assert_allclose(in_memory.abundances, result.abundances, atol=1e-5)
    assert in_memory.georeference.transform == UTM
    merged = hsu_cli.edit("out", merge={"both": [1, 2]})
    np.testing.assert_array_equal(merged.maps, [result.maps[0] + result.maps[1], result.maps[2]])


def test_what_is_missing_from_a_product_or_is_no_cube_is_named(hsu):
    cube = emit()
    (mask,) = Path("p").glob("*MASK*")
    assert "_RFL_" in hsu("info", mask, status=2).err
    mask.unlink()
    report = hsu("info --json", cube).json
    assert report["warning_codes"] == ["clouds"]
    assert "EMIT_L2A_MASK" in report["warnings"][0]
    neon()
    assert "2 products" in hsu("info p", status=2).err
    Path("empty").mkdir()
    assert "no product" in hsu("unmix empty -o out", status=2).err


def test_references_by_flag_and_their_faults(hsu):
    scene = specim()
    white = read_maps("p/capture", "WHITEREF_leaf")
    white[2, :, 5] = 4095  # A saturated band.
    white[:, 3, 9] = 0  # A dead detector element.
    write_envi("w.hdr", white, tint=10)
    cube = hsu_cli.read_cube(scene, white="w.hdr")
    assert (cube.info.dropped_bands, cube.valid.all()) == ([6], True)
    assert "1 detector element" in " ".join(note.text for note in cube.info.notes)
    write_envi("w.hdr", white[:, 1:])
    assert "18 columns" in hsu("info --white w.hdr", scene, status=2).err
    scene.write_text(scene.read_text() + "description = {[HEADWALL], REFLECTANCE}\n")
    assert hsu("info --json", scene).json["maximum"] > 1000
    assert "reflectance already" in hsu("info --dark w.hdr", scene, status=2).err


def test_a_dark_background_and_a_painted_mask_are_left_out(hsu):
    write_envi("s.hdr", np.where(CLOUD[..., None], CUBE / 20, CUBE))
    imsave("m.png", np.dstack([CLEAR, ~CLOUD, CLEAR]).astype(float))
    for options in ({"mask_below": 0.1}, {"mask": "m.png"}):
        np.testing.assert_array_equal(hsu_cli.read_cube("s.hdr", **options).valid, ~CLOUD)
    unmix_in_tiles("s.hdr", "out", (5, 7), mask_below=0.1, materials=3)
    np.testing.assert_array_equal(np.isnan(read_maps("out")[..., 0]), CLOUD)


def test_wildcards_that_the_shell_left_are_expanded(hsu):
    for name in "ab":
        write_envi(f"{name}.hdr", CUBE)
    scenes = hsu("unmix *.hdr -r 3 -o out --json").json["scenes"]
    assert [scene["scene"] for scene in scenes] == ["a", "b"]


def test_a_georeferenced_mask_is_looked_up_on_a_swath(hsu):
    wanted = np.zeros((*TABLE.shape[1:], 1), "u1")
    wanted[:21, 4:] = 1
    hsu("unmix", emit(), "-r 3 --keep-clouds -o out --mask", write_geotiff("m.tif", wanted, **GRID))
    expected = (TABLE[0] > 0) & (wanted[..., 0] > 0)
    assert 0 < expected.sum() < (TABLE[0] > 0).sum()
    np.testing.assert_array_equal(np.isfinite(read_maps("out")[..., 0]), expected)


def test_aviris_radiance_is_put_on_the_grid_of_its_lookup_table(hsu):
    mapping = {"spatial_ref": WKT, "GeoTransform": "402000 30 0 5310000 0 -30"}
    signs = np.where(np.arange(TABLE.shape[2]) % 2, -1, 1)  # Filled gaps are negative.
    nodes = {"radiance/wavelength": NM, "radiance/fwhm": 0 * NM + 60}
    nodes |= {"radiance/radiance": PLANES, "transverse_mercator": (b"", mapping)}
    for name, table in zip(("line", "sample"), TABLE, strict=True):
        nodes[f"geolocation_lookup_table/{name}"] = (table * signs).astype("f4")
    np.save("pure.npy", SPECTRA)
    hsu(
        "unmix", write_hdf5("p/AV3_L1B_RDN.nc", nodes), "--endmembers pure.npy --method fcls -o out"
    )
    expected = np.where(TABLE[0, ..., None] > 0, MAPS[tuple(TABLE - 1)], np.nan)
    np.testing.assert_allclose(read_maps("out"), expected, atol=0.02)
    with open_maps("out") as maps:
        assert (maps.crs.to_epsg(), tuple(maps.transform)[:6]) == (32633, UTM)


def test_enmap_refuses_a_cirrus_file_of_another_size(hsu):
    path = write_dlr("ENMAP01-L2A", "FWHMOfBand", {"_CLOUD": [CLOUD], "_CIRRUS": [CLOUD[1:]]})
    assert "QL_QUALITY_CIRRUS" in hsu("info", path, status=2).err
    hsu("info --keep-clouds", path)


def test_enmap_may_call_its_images_geotiff(hsu):
    folder = enmap().parent
    expected = hsu_cli.read_cube(folder)
    for path in folder.glob("*.tiff"):
        path.rename(str(path).replace("_COG.tiff", ".GEOTIFF"))
    for path in (folder, *folder.glob("*IMAGE*")):
        np.testing.assert_array_equal(hsu_cli.read_cube(path).data, expected.data)


def test_a_file_that_the_caller_has_open_is_whole(hsu):
    for mode in ("r", "r+"):
        with h5py.File(path := aviris(), mode):
            assert not any(note.is_warning for note in hsu_cli.read_cube(path).info.notes)
