"""Seeing, naming, fixing, trusting and repeating a result."""

import base64
import json
import shutil
from html.parser import HTMLParser
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from hsu_cli.base.spectra import Bands
from hsu_cli.report.charts import spectrum_line
from tests.support.files import (
    read_csv,
    read_maps,
    read_run,
    read_spectra,
    write_envi,
    write_reference,
)
from tests.support.paths import SAMPLE, TRUTH
from tests.support.runs import unmix_in_tiles
from tests.support.small_scenes import small_scene

CUBE, SPECTRA = read_maps(SAMPLE.parent, "scene"), read_spectra(TRUTH)
NAMES = ["vegetation", "soil", "water", "concrete"]


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(Path(folder, "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data

    def image(self, alt):
        source = next(attrs["src"] for _, attrs in self.tags if attrs.get("alt") == alt)
        return imread(BytesIO(base64.b64decode(source.partition(",")[2])))


def test_the_page_is_self_contained_and_shows_the_maps(hsu):
    shown = hsu("unmix", SAMPLE, "-r 4 --max-iter 2 -o out", report=True)
    page = Page("out")
    addresses = [attrs[key] for _, attrs in page.tags for key in ("src", "href") if key in attrs]
    assert len(addresses) == 4 + 4
    assert all(address.startswith("data:image/png") for address in addresses)
    assert read_run("out")["command"] in page.text
    assert "did not converge" in page.text
    darkness = -page.image("Abundance of material_2")[..., :3].sum(-1)
    assert np.corrcoef(darkness.ravel(), read_maps("out")[..., 1].ravel())[0, 1] > 0.999
    assert all(imread(f"out/{name}.png").shape[1] > 1500 for name in ("abundances", "endmembers"))
    assert "material_4" in shown.out
    assert "report.html" in shown.err
    hsu("unmix", SAMPLE, "-r 4 --no-report -o out --overwrite", report=True)
    assert not [path for path in Path("out").iterdir() if path.suffix in (".png", ".html")]


def test_users_text_stays_text_in_the_page_and_the_pictures(hsu):
    names = ['<script>alert("x")</script>', "$\\frac{$ 土", "_{{ 7 * 7 }}", '" onload="x']
    write_reference("known", SPECTRA, names=names)
    hsu("unmix", write_envi("<b>.hdr", CUBE), "--endmembers known -o out", report=True)
    page = Page("out")
    assert [tag for tag, _ in page.tags if tag in ("script", "b")] == ["script"] * 2
    assert not any("onload" in attrs for _, attrs in page.tags)
    assert all(name in page.text for name in names)


@pytest.mark.parametrize("shape", [(900, 12), (12, 900), (1, 300)])
def test_a_long_thin_scene_is_folded(hsu, shape):
    hsu("unmix", write_envi("s.hdr", small_scene(*shape)[0]), "-r 2 -o out", report=True)
    rows, cols = Page("out").image("The scene in colour").shape[:2]
    assert max(rows, cols) < 2.5 * min(rows, cols)


def test_spectra_are_drawn_with_gaps_at_dropped_bands():
    x, y = spectrum_line(Bands(np.array([1, 2, 5, 6])), np.ones(4))
    np.testing.assert_array_equal(x, [1, 2, np.nan, 5, 6])
    assert np.isnan(y[2])


def test_a_finer_library_names_the_materials_and_a_poor_match_does_not(hsu):
    hsu("simulate -r 3 --size 4x4x1000 -o fine")
    run = hsu("unmix", SAMPLE, "-r 4 --library fine/truth/endmembers.csv -o out --json")
    named = {material["name"]: material["matches"] for material in run.json["materials"]}
    (unnamed,) = set(named) - set(NAMES[:3])
    assert f"{unnamed} stays unnamed" in run.err
    assert read_csv("out/endmembers.csv")[0][2:] == list(named)
    angles = [match["angle_degrees"] for match in named["soil"]]
    assert angles[0] < 0.5 < min(angles[1:])


def test_four_minerals_get_their_names_back(hsu, data):
    library = data / "libraries/usgs1995.hdr"
    header = library.read_text()
    names, centres = (
        header.split(f"{key} = {{")[1].split("}")[0].split(",") for key in ("names", "wavelength")
    )
    chosen, bands = [17, 70, 232, 299], slice(20, 210, 2)
    spectra = np.fromfile(library.with_suffix(".sli"), "<f4").reshape(498, 224)[chosen, bands]
    cube = read_maps(TRUTH) @ spectra
    cube += np.random.default_rng(0).normal(
        0, np.sqrt((cube**2).mean()) * 10 ** (-35 / 20), cube.shape
    )
    hsu(
        "unmix",
        write_envi("s.hdr", cube, wavelength=centres[bands]),
        "--library",
        library,
        "-o out",
    )
    assert set(read_csv("out/endmembers.csv")[0][2:]) == {names[index].strip() for index in chosen}


@pytest.mark.parametrize("options", ["", "--method gradpapa-nn", "--preset paper --rank 60"])
@pytest.mark.parametrize("known", [[0, 1, 2, 3], [2, 0]])
def test_known_spectra_are_held_and_the_rest_are_found(hsu, known, options):
    write_reference("known", SPECTRA[:, known], names=[NAMES[index] for index in known])
    hsu("unmix", SAMPLE, f"-r 4 --endmembers known {options} -o out")
    np.testing.assert_array_equal(read_spectra("out")[:, : len(known)], SPECTRA[:, known])
    assert read_csv("out/endmembers.csv")[0][2] == NAMES[known[0]]
    hsu("evaluate out --max sad_degrees=1 --max abundance_rmse=0.02 --truth", TRUTH)


def test_r_auto_counts_beyond_the_known_spectra(hsu):
    write_reference("known", SPECTRA[:, :2])
    assert (
        len(hsu("unmix", SAMPLE, "-r auto --endmembers known -o out --json").json["materials"]) == 4
    )


def test_a_black_known_spectrum_stands_for_shade(hsu):
    light = np.random.default_rng(0).uniform(0.5, 1, (60, 72, 1)).astype("f4")
    write_reference("known", np.column_stack([SPECTRA, np.zeros(80)]))
    hsu("unmix", write_envi("s.hdr", CUBE * light), "--endmembers known -o out")
    assert np.abs(read_maps("out")[..., 4:] - (1 - light)).mean() < 0.02


@pytest.mark.parametrize("factor", [1e4, 100, 1e-4])
def test_an_evident_scale_is_applied_with_a_notice(hsu, factor):
    write_reference("known", SPECTRA * factor)
    assert f"divided by {factor:g} " in hsu("unmix", SAMPLE, "--endmembers known -o out").err
    np.testing.assert_allclose(read_spectra("out"), SPECTRA, rtol=1e-5)
    hsu("evaluate out --max abundance_rmse=0.01 --truth", TRUTH)


def test_a_scale_that_two_factors_fit_is_not_guessed(hsu):
    write_envi("s.hdr", CUBE * np.geomspace(0.05, 1, 60, dtype="f4")[:, None, None])
    write_reference("known", SPECTRA * 1000)
    assert "--spectra-scale" in hsu("unmix s.hdr --endmembers known -o out", status=2).err


def test_a_given_scale_overrides_and_is_applied_once_to_shared_endmembers(hsu):
    write_reference("known", SPECTRA * 3)
    scenes = write_envi("a.hdr", CUBE), write_envi("b.hdr", CUBE)
    hsu("unmix", *scenes, "--endmembers known --spectra-scale 3 --shared-endmembers -o out")
    np.testing.assert_allclose(read_spectra("out/b"), SPECTRA, rtol=1e-5)
    shown = hsu("unmix a.hdr --endmembers known --spectra-scale 300 -o odd").err
    assert "after --spectra-scale 300" in shown


@pytest.mark.parametrize("factor", [1e6, 1e-6])
def test_a_mismatch_of_units_is_caught(hsu, factor):
    write_envi("s.hdr", CUBE * factor)
    assert "units differ" in hsu("unmix s.hdr -o out --endmembers", TRUTH, status=2).err
    assert "rescaled" in hsu("unmix s.hdr -o out --init", TRUTH).err
    hsu("evaluate out --max sad_degrees=0.5 --truth", TRUTH)


@pytest.mark.parametrize("recipe", ["", "--rank 12", "--max-purity 0.8 --snr 35"])
def test_the_wrong_r_raises_the_right_warning_and_the_right_r_none(hsu, recipe):
    hsu(f"simulate -r 5 --size 60x60x60 {recipe} -o s")
    low, right, high = (hsu(f"unmix s/scene.hdr -r {r} -o r{r} --json").json for r in (4, 5, 6))
    assert any("missing material: try -r 5" in text for text in low["warnings"])
    assert right["warnings"] == []
    assert any("fewer materials: try -r 5" in text for text in high["warnings"])
    assert max(material["movement_degrees"] for material in right["materials"]) < 2
    # The spare endmember either wanders, or sits on a real one.
    unstable = any(material["unstable"] for material in high["materials"])
    assert unstable or any("nearly the same" in text for text in high["warnings"])


def same_bits(first, second):
    names = ("endmembers.csv", "abundances.img", "residual.img")
    return all(Path(first, name).read_bytes() == Path(second, name).read_bytes() for name in names)


@pytest.mark.parametrize(
    "options",
    [
        "",
        "-r 4 --method mvntf --weight delta=1 --max-iter 9",
        "--init work/truth --nodata nan --mask work/mask.npy --window 2:,:50",
    ],
)
def test_a_rerun_is_identical_also_after_a_move(hsu, options):
    shutil.copytree(SAMPLE.parent, "work")
    np.save("work/mask.npy", np.arange(60 * 72).reshape(60, 72) % 7)
    hsu(f"unmix work/scene.hdr {options} --seed 5 -o work/out")
    shutil.copytree("work/out", "alone/deep/out")
    hsu("rerun alone/deep/out/run.json -o first")
    Path("work").rename("moved")
    hsu("rerun moved/out/run.json -o second")
    hsu("rerun second/run.json -o third")
    assert all(same_bits("moved/out", other) for other in ("first", "second", "third"))


def test_a_rerun_keeps_the_tiles(hsu):
    unmix_in_tiles(SAMPLE, "out", (40, 30))
    hsu("rerun out/run.json -o again")
    assert same_bits("out", "again")


def test_a_rerun_refuses_what_it_cannot_repeat(hsu):
    hsu("init-spa", write_envi("s.hdr", CUBE), "-r 4 -o out")
    Path("s.hdr").write_text(Path("s.hdr").read_text() + "reflectance scale factor = 2\n")
    assert "s.hdr has changed" in hsu("rerun out/run.json -o new", status=2).err
    Path("s.img").unlink()
    assert "s.img is missing" in hsu("rerun out/run.json -o new", status=2).err
    assert "cannot be repeated" in hsu("rerun", TRUTH / "run.json", "-o new", status=2).err
    for record, cause in (({"request": 1}, "incomplete"), ({"format_version": 99}, "Upgrade")):
        Path("out/run.json").write_text(json.dumps(record))
        assert cause in hsu("rerun out/run.json -o new", status=2).err
    assert not Path("new").exists()
