"""The report and a batch's index, in a real browser."""

import os
import re
import shlex
import subprocess
import sys
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect
from scipy.ndimage import uniform_filter

import hsu_cli
from hsu_cli.commands.app import main
from tests.support.files import read_maps, read_run, read_spectra, write_envi, write_reference
from tests.support.paths import SAMPLE, TRUTH
from tests.support.places import CUBE, map_xy
from tests.support.products import TABLE, emit
from tests.support.runs import unmix_in_tiles
from tests.support.small_scenes import small_scene
from tests.support.town import town

CENTRES = hsu_cli.read_spectra(TRUTH / "endmembers.csv").bands.wavelengths
FCLS_WITH = "--method fcls -o out --endmembers"
HOSTILE_NAMES = ['</script><img src=x onerror="document.title=1">', "it's $(id) `a`", "2", "a,b=c"]


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """A result of vegetation, soil, water and concrete, for the tests that only read one."""
    folder = tmp_path_factory.mktemp("page") / "out"
    with pytest.raises(SystemExit, match="0"):
        main(["unmix", str(SAMPLE), "--endmembers", str(TRUTH), "-o", str(folder), "-q"])
    return folder


def point_of(page, row, col, shape=(60, 72)):
    """Return where a pixel lies in the window, while the whole map is in view."""
    box = page.locator("#view").bounding_box()
    scale = min(box["height"] / shape[0], box["width"] / shape[1])
    x = box["x"] + box["width"] / 2 + (col + 0.5 - shape[1] / 2) * scale
    return x, box["y"] + box["height"] / 2 + (row + 0.5 - shape[0] / 2) * scale


def read_off(page, plot, band):
    """Return the numbers that a plot shows at a band."""
    page.locator(f"{plot} .chart").focus()
    for _ in range(band + 1):
        page.keyboard.press("ArrowRight")
    return [float(text.split()[-1]) for text in page.locator(f"{plot} li").all_inner_texts()]


def colour_at(page, row, col):
    """Return the mean colour of the map around a pixel."""
    picture = Image.open(BytesIO(page.screenshot())).convert("RGB")
    x, y = map(round, point_of(page, row, col))
    return np.asarray(picture)[y - 2 : y + 2, x - 2 : x + 2].mean(axis=(0, 1))


def picked_place(page):
    return tuple(map(int, re.findall(r"\d+", page.inner_text("#pixel-title"))))


def fractions_shown(page):
    texts = page.locator("#fractions span").all_inner_texts()
    return dict(zip(texts[::2], texts[1::2], strict=True))


def assert_panel_is_about(page, folder, place, cube, position=None):
    """Check the fractions, the misfit and the spectrum against the files, to the last digit."""
    position = position or place
    assert picked_place(page) == place
    names = [material["name"] for material in read_run(folder)["materials"]]
    fractions = [f"{100 * value:.0f}%" for value in read_maps(folder)[position]]
    shown = {name: text.split()[0] for name, text in fractions_shown(page).items()}
    assert shown == dict(zip(names, fractions, strict=True))
    misfit = float(page.inner_text("#pixel-facts").split()[-1])
    assert misfit == float(f"{read_maps(folder, 'residual')[position].item():.2g}")
    if cube is not None:
        band = read_off(page, "#pixel-plot", 0)
        expected = cube[place][np.abs(CENTRES - band[0]).argmin()]
        assert band[1] == pytest.approx(expected, abs=2e-3)


def options_shown(page):
    return " ".join(shlex.split(page.inner_text("#command"))[5:])


def merge(page, *rows):
    boxes = page.locator("#materials input:enabled")
    for row in range(boxes.count()):
        boxes.nth(row).set_checked(row in rows)
    page.click("#merge")


def run_command(page):
    """Run the page's edit command in a shell, and return the folder that it wrote."""
    output = page.input_value("#output") or page.get_attribute("#output", "placeholder")
    command = page.inner_text("#command").replace("hsu edit", "hsu edit --no-report")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(command, shell=True, check=True, env={**os.environ, "PATH": path}, cwd="/")
    return output


def test_the_cursor_and_a_click_report_the_right_pixel(hsu, visit):
    hsu("unmix", SAMPLE, "--window 10:,4:", FCLS_WITH, TRUTH, report=True)
    page = visit()
    fractions = read_maps("out")[21, 30]
    np.testing.assert_allclose(read_off(page, "#overlay", 3)[1:], read_spectra(TRUTH)[3], 6e-3)
    page.select_option("#layer", label="soil")
    page.mouse.click(*point_of(page, 21, 30, (50, 68)))
    assert page.inner_text("#readout") == f"row 31, column 34 · soil {100 * fractions[1]:.0f}%"
    page.mouse.move(*point_of(page, 2, 3, (50, 68)))
    x, y = map_xy(31, 34)
    assert f"x {x:.0f}, y {y:.0f} (EPSG:32633)" in page.inner_text("#pixel-facts")
    model = (read_spectra(TRUTH) @ fractions)[6]
    expected = [CUBE[31, 34, 6], model, CUBE[31, 34, 6] - model]
    np.testing.assert_allclose(read_off(page, "#pixel-plot", 6)[1:], expected, 6e-3, 1e-4)
    assert_panel_is_about(page, "out", (31, 34), CUBE, (21, 30))
    bar = page.locator("#scale-bar")
    pixel_width = point_of(page, 0, 1, (50, 68))[0] - point_of(page, 0, 0, (50, 68))[0]
    metres = bar.bounding_box()["width"] / pixel_width * (x - map_xy(31, 33)[0])
    assert bar.inner_text() == f"{round(metres, -1):.0f} m"


def test_it_zooms_pans_and_switches_layers_also_by_keyboard(hsu, visit):
    hsu("unmix", write_envi("town.hdr", town()[0]), "-r 2 -o out", report=True)
    page = visit()
    canvases = set()
    titles = page.locator("#layer option").all_inner_texts()
    assert titles[:4] == ["Class map", "False colour", "Three materials", "Misfit"]
    assert {"One material more", "Uncertainty of material_2"} < set(titles)
    assert "-r 3" in page.inner_text("#materials")
    for title in titles[:-1]:  # Two fractions that sum to one are equally uncertain.
        page.select_option("#layer", label=title)
        canvases.add(page.locator("#view").evaluate("canvas => canvas.toDataURL()"))
    assert len(canvases) == len(titles) - 1
    x, y = point_of(page, 20, 30, (60, 60))
    page.mouse.move(x, y)
    page.mouse.wheel(0, -600)
    page.wait_for_timeout(100)
    page.mouse.down()
    page.mouse.move(x + 90, y + 40)
    page.mouse.up()
    page.mouse.click(x + 100, y + 40)
    assert picked_place(page) == (20, 30)
    for key in ("0", "Shift+ArrowDown", "ArrowLeft", "+", "Enter"):
        page.keyboard.press(key)
    assert picked_place(page) == (30, 29)
    page.click("#zoom-fit")
    middle = point_of(page, 29.5, 29.5, (60, 60))
    page.mouse.click(*point_of(page, 12, 45, (60, 60)))
    page.click("#zoom-in", click_count=4)
    page.mouse.click(*middle)
    assert picked_place(page) == (12, 45)


def test_a_selected_row_shows_its_map_spectrum_and_purest_pixel_on_one_screen(visit, shared):
    page = visit(shared / "report.html", viewport={"width": 1280, "height": 800})
    page.locator("#materials .share").nth(1).click()
    soil = read_maps(shared)[..., 1]
    assert soil[picked_place(page)] > soil.max() - 0.011
    assert page.inner_text("#key").startswith("soil")
    spectrum = hsu_cli.load_result(shared).endmembers[:, 1]
    assert read_off(page, "#overlay", 2)[1] == pytest.approx(spectrum[2], 6e-3)
    assert f"{100 * soil.mean():.1f}%" in page.inner_text("#facts")
    for part in ("#view", "#overlay", "#pixel-facts", "#pixel-plot", "#add"):
        expect(page.locator(part)).to_be_in_viewport(ratio=1)
    assert page.evaluate("scrollY") == 0
    assert "units" in page.text_content("#pixel-plot")
    page.keyboard.press("t")
    assert page.inner_text("#key").startswith("True colour")
    page.keyboard.press("t")
    assert page.inner_text("#key").startswith("soil")
    field = page.get_by_label("Name of soil")
    field.fill("a soil with a name that is far too long for one line " * 2)
    assert field.evaluate("e => e.scrollHeight <= e.clientHeight && e.scrollWidth <= e.clientWidth")


def test_fractions_and_their_uncertainties_are_rounded_once(visit, shared):
    page = visit(shared / "report.html")
    fractions = 100 * read_maps(shared)
    deviations = 100 * read_maps(shared, "uncertainty")
    page.select_option("#layer", label="Uncertainty of soil")
    is_clipped = deviations[..., 1].max() > float(
        re.findall(r"± (\S+)", page.inner_text("#key"))[0]
    )
    assert ("or more" in page.inner_text("#key")) == is_clipped
    read_all = """points => points.map(([clientX, clientY]) => {
        const view = document.querySelector("#view");
        view.dispatchEvent(new PointerEvent("pointermove", {clientX, clientY}));
        return document.querySelector("#readout").textContent.split("soil ")[1];
    })"""
    left, top = point_of(page, 30, 0)
    points = [(x, top) for x in np.linspace(left, point_of(page, 30, 71)[0], 72).tolist()]
    pairs = zip(fractions[30, :, 1], deviations[30, :, 1], strict=True)
    expected = [f"{fraction:.0f}% ± {round(deviation) or '<1'}" for fraction, deviation in pairs]
    assert page.evaluate(read_all, points) == expected
    page.mouse.click(*points[40])
    assert fractions_shown(page)["soil"] == expected[40]
    merge(page, 1, 2)
    page.mouse.click(*points[40])
    assert fractions_shown(page)["soil"] == f"{fractions[30, 40, 1:3].sum():.0f}% ± ?"
    page.select_option("#layer", label="Uncertainty of soil")
    assert "unknown" in page.inner_text("#key")


@pytest.mark.parametrize("change", ["Drop water", "Add as a material"])
def test_what_must_be_solved_again_is_shown_as_unknown(visit, shared, change):
    page = visit(shared / "report.html")
    lake = np.unravel_index(uniform_filter(read_maps(shared)[..., 2], 5).argmax(), (60, 72))
    before = colour_at(page, *lake)
    page.get_by_role("button", name=change).click()
    assert set(page.locator("#materials .share").all_inner_texts()) - {""} == {"?"}
    assert all(text.startswith("?") for text in fractions_shown(page).values())
    assert page.locator("#cover span").count() == 0
    assert "Model" not in page.inner_text("#pixel-plot")
    assert not page.locator("#saved").is_visible()
    after = colour_at(page, *lake)
    assert (after > before).all()
    assert np.ptp(after) < 2 or change != "Drop water"
    page.click("#undo")
    np.testing.assert_array_equal(colour_at(page, *lake), before)
    assert page.locator("#saved").is_visible()


def test_a_group_moves_as_one_and_the_draft_outlasts_a_reload(visit, shared):
    page = visit(shared / "report.html")
    merge(page, 1, 2, 3)
    group = "--merge soil,water,concrete=soil"
    assert options_shown(page) == group
    assert page.locator("#cover span").count() == 2
    merge(page, 0, 1)
    page.get_by_label("Separate soil").click()
    assert options_shown(page) == group
    page.get_by_label("Drop soil").dblclick()
    assert options_shown(page) == "--drop soil,water,concrete"
    page.click("#reset")
    assert "No changes" in page.inner_text("#command")
    page.get_by_label("Name of concrete").fill("")
    page.keyboard.type("vegetation")
    page.get_by_label("Drop vegetation").click()
    page.fill("#add-name", "pond")
    page.dblclick("#add button")
    page.fill("#output", "~/my maps")
    command = page.inner_text("#command")
    assert re.search(r"-o ~/'my maps' --drop vegetation,concrete --add pond=\d+,\d+$", command)
    page.reload()
    expect(page.locator("#command")).to_have_text(command)
    page.click("#undo", click_count=4)
    assert options_shown(page) == "--drop soil,water,concrete"


@pytest.mark.parametrize("names", [None, HOSTILE_NAMES])
def test_the_command_makes_the_edits_that_the_page_shows(hsu, visit, names):
    write_reference("known", read_spectra(TRUTH), names=names)
    hsu("unmix", SAMPLE, FCLS_WITH, "known", report=True)
    page = visit(Path("out").rename("my 'best' one") / "report.html")
    rows = page.locator("#materials > div")
    covers = read_maps("my 'best' one").mean(axis=(0, 1))
    merge(page, 1, 3)
    assert f"{100 * (covers[1] + covers[3]):.1f}%" in rows.nth(1).inner_text()
    rows.nth(1).locator("textarea").fill("-x=\"1\"; echo '$HOME'")
    rows.nth(3).locator("button").click()
    page.mouse.click(*point_of(page, 1, 2))
    page.fill("#add-name", "lake")
    page.keyboard.press("Enter")
    rows.nth(4).locator("textarea").fill("<b>lake, deep</b>")
    if names:  # A second added pixel is merged into the first material.
        page.mouse.click(*point_of(page, 40, 50))
        page.click("#add button")
        merge(page, 0, 3)
        page.fill("#output", str(Path("new one").absolute()))
    edited = hsu_cli.load_result(run_command(page))
    first = (names or ["m0"])[0]
    assert edited.names == (first, "-x=\"1\"; echo '$HOME'", "<b>lake, deep</b>")
    assert edited.record["materials"][0].get("spectra") == (2 if names else None)
    np.testing.assert_allclose(edited.endmembers[:, 2], CUBE[1, 2], 1e-6)
    assert edited.record["materials"][1]["spectra"] == 2
    assert page.locator("body b, #explorer img").count() == 0


@pytest.mark.parametrize("folder", ["out", "edited"])
def test_on_a_coarser_grid_the_panel_is_about_one_pixel(hsu, visit, monkeypatch, folder):
    monkeypatch.setattr("hsu_cli.report.overview._MAX_IMAGE_BYTES", 6000)
    monkeypatch.setattr("hsu_cli.report.pixel_spectra._MAX_SAMPLED_PIXELS", 200)
    cube = CUBE.copy()
    cube[34, 43, 0] -= 0.2
    write_envi("s.hdr", cube, wavelength=CENTRES)
    write_reference("known", read_spectra(TRUTH))
    unmix_in_tiles("s.hdr", "out", endmembers="known", method="fcls", report=True)
    if folder == "edited":
        Path("s.hdr").unlink()
        hsu("edit out --merge 1,2=both -o edited", report=True)
    page = visit(f"{folder}/report.html")
    assert "column in 3" in page.inner_text("#viewer")
    page.select_option("#layer", label="Largest misfit nearby")
    assert "or more" in page.inner_text("#key")
    page.mouse.click(*point_of(page, 11, 14, (20, 24)))
    misfit = float(page.inner_text("#readout").split()[-1])
    assert misfit == pytest.approx(read_maps("out", "residual").max(), rel=0.03)
    assert_panel_is_about(page, folder, (34, 43), cube)
    page.click("#add button")
    assert options_shown(page).endswith("=34,43")
    page.click("#undo")
    page.select_option("#layer", label="Class map")
    page.mouse.click(*point_of(page, 2, 3, (20, 24)))
    assert picked_place(page) != (6, 9)
    assert_panel_is_about(page, folder, picked_place(page), cube)
    page.click("#pixel-note button")
    assert picked_place(page) == (6, 9)
    assert f"{100 * read_maps(folder)[6, 9, -1]:.0f}%" == fractions_shown(page)["m3"]
    assert not page.locator("#pixel-plot").is_visible()
    assert "misfit" not in page.inner_text("#pixel-facts")


@pytest.mark.parametrize("folder", ["out", "edited", "from 0.3.0"])
def test_a_swath_gives_the_rows_and_columns_of_its_file(hsu, visit, folder):
    cube = emit()
    hsu("unmix", cube, "-r 3 -o out", report=True)
    if folder == "from 0.3.0":  # Its pages did not say where on the map their spectra lie.
        report = Path("out/report.html")
        report.write_bytes(report.read_bytes().replace(b'"positions"', b'"unused"'))
    if folder != "out":
        Path(cube).unlink()
        hsu("edit out --merge 1,2=both -o", Path(folder), report=True)
    page = visit(f"{folder}/report.html")
    page.mouse.click(*point_of(page, 3, 5, (38, 14)))
    assert_panel_is_about(page, folder, tuple(TABLE[:, 4, 7] - 1), None, (4, 7))
    assert page.locator("#pixel-plot").is_visible()
    assert "no data" in page.inner_text("#key")


def test_a_page_with_no_cube_still_writes_a_command_that_means_one_material(hsu, visit):
    hsu("unmix", write_envi("s.hdr", small_scene()[0]), "-r 3 --method spa -o first")
    Path("s.hdr").unlink()
    hsu("edit first --merge 1,2=a-b -o out", report=True)
    page = visit()
    assert "no picture" in page.inner_text("#explorer")
    page.locator("#materials textarea").nth(1).fill("last")
    assert hsu_cli.load_result(run_command(page)).names == ("a-b", "last")


def test_a_warning_leads_to_its_place_and_no_data_is_unlike_zero(hsu, visit, shared):
    cube = CUBE.copy()
    cube[20:45, 30:60] = 0.3 + 0.25 * np.sin(CENTRES / 90)
    cube[50:55, 5:15] = np.nan
    hsu("apply", shared, write_envi("s.hdr", cube, wavelength=CENTRES), "-o out", report=True)
    page = visit()
    page.select_option("#layer", label="water")
    assert colour_at(page, 52, 10).max() < 170
    middle = point_of(page, 29.5, 35.5)
    assert "--window" not in page.inner_text(".warnings")
    page.get_by_role("link", name="rows 20 to 44, columns 30 to 59").click()
    page.mouse.move(middle[0] + 2, middle[1])
    assert page.inner_text("#readout").startswith("row 32, column 45")
    # The outline is white, and spans most of the view.
    picture = np.asarray(Image.open(BytesIO(page.locator("#view").screenshot())).convert("RGB"))
    assert np.sum((picture.min(axis=2) > 180).mean(axis=1) > 0.75) in range(2, 7)


def test_unexplained_patches_are_marked_and_added_by_one_click(hsu, visit, monkeypatch):
    monkeypatch.setattr("hsu_cli.report.pixel_spectra._MAX_SAMPLED_PIXELS", 200)
    cube = CUBE.copy()
    cube[11:14, 21:24] = np.linspace(1, 1.2, 3)[:, None] * (0.3 + 0.25 * np.sin(CENTRES / 90))
    cube[41:44, 51:54] = 0.3 + 0.1 * np.cos(CENTRES / 50)
    write_envi("s.hdr", cube, wavelength=CENTRES)
    run = unmix_in_tiles("s.hdr", "out", endmembers=TRUTH, method="fcls", report=True)
    places = [(patch["row"], patch["col"]) for patch in run["unexplained_patches"]]
    page = visit()
    assert page.locator("#patches li").count() == len(places) == 2
    for index, place in enumerate(places):
        page.locator("#patches .link").nth(index).click()
        assert_panel_is_about(page, "out", place, cube)
    x, y = point_of(page, *places[0])
    page.mouse.click(x + 8, y)  # Within its ring, but on another pixel.
    assert picked_place(page) == places[0]
    page.get_by_label("Add patch 2").dblclick()
    assert options_shown(page) == "--add pixel_{0}_{1}={0},{1}".format(*places[1])
    with_rings = page.locator("#view").evaluate("canvas => canvas.toDataURL()")
    page.click("#patches summary")
    page.wait_for_timeout(100)
    assert page.locator("#view").evaluate("canvas => canvas.toDataURL()") != with_rings


def test_it_fits_a_narrow_window_prints_and_needs_no_script(visit, shared):
    page = visit(shared / "report.html", viewport={"width": 340, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 340
    page.emulate_media(media="print")
    assert page.locator("#view").is_visible()
    assert not page.locator("#folder").is_visible()
    scriptless = visit(shared / "report.html", "h1", java_script_enabled=False)
    assert not scriptless.locator("#explorer").is_visible()
    assert scriptless.locator("img.map:visible").count() >= 7
    assert scriptless.get_by_role("img", name="Spectrum of soil").is_visible()
    assert f"{100 * read_run(shared)['materials'][0]['cover']:.1f}%" in scriptless.inner_text(
        "body"
    )


def test_a_batch_has_an_index(hsu, visit):
    for name, day in (("a #1 <i>", "2024-09-01"), ("b", "2024-03-05")):
        write_envi(f"{name}.hdr", CUBE, acquisition_time=day)
    Path("c.hdr").write_text("ENVI\n")
    command = (
        "unmix",
        *sorted(Path().glob("*.hdr")),
        "--drop-bands 3 --tol 0 --overwrite",
        FCLS_WITH,
        TRUTH,
    )
    hsu(*command, status=1, report=True)
    page = visit("out/index.html", "h1")
    assert page.locator("h3").all_inner_texts() == ["b", "a #1 <i>", "c"]
    assert page.locator("img.map").count() == 2
    for text in ("Cover over time", "2024-03-05", "Failed.", "no effect on fcls", "water 26."):
        assert text in page.inner_text("body")
    link = page.locator("h3 a").nth(1).evaluate("a => a.href")
    assert link == Path("out/a #1 <i>/report.html").absolute().as_uri()
    link = visit("out/b/report.html").get_by_role("link", name="All scenes").evaluate("a => a.href")
    assert link == page.url
    hsu(*command, status=1)
    assert not Path("out/index.html").exists()


def test_the_rows_of_a_table_are_picked_from_a_list(hsu, visit):
    lab = SAMPLE.with_name("lab")
    hsu("unmix", lab / "mixtures.csv", FCLS_WITH, lab / "pure.csv", report=True)
    page = visit()
    page.select_option("#rows", index=2)
    assert page.inner_text("#pixel-title") == "mixture 3"
    expected = hsu_cli.read_spectra(lab / "mixtures.csv").values[4, 2]
    assert read_off(page, "#pixel-plot", 4)[1] == pytest.approx(expected, abs=0.001)
