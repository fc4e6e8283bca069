"""The report and a batch's index, in a real browser."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hsu_cli
from tests.support.files import read_maps, read_run, read_spectra, write_envi, write_reference
from tests.support.paths import SAMPLE, TRUTH
from tests.support.places import CUBE, map_xy
from tests.support.products import TABLE, emit
from tests.support.runs import unmix_in_tiles
from tests.support.small_scenes import small_scene
from tests.support.town import town

FCLS_WITH = "--method fcls -o out --endmembers"
HOSTILE_NAMES = ['</script><img src=x onerror="document.title=1">', "it's $(id) `a`", "2", "a,b=c"]


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("no Chromium is installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def visit(browser):
    """Open a page, which may neither fail nor ask for any other file."""
    faults = []
    contexts = []

    def open_page(path="out/report.html", ready="#pixel-title:not(:empty)", **options):
        contexts.append(browser.new_context(offline=True, **options))
        page = contexts[-1].new_page()
        address = Path(path).absolute().as_uri()

        def check_request(request):
            if not request.url.startswith((address, "data:")):
                faults.append(request)

        page.on("pageerror", faults.append)
        page.on("console", lambda message: faults.append(message.text))
        page.on("request", check_request)
        page.goto(address)
        page.wait_for_selector(ready)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []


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


def run_command(page):
    """Run the page's edit command in a shell, and return the folder that it wrote."""
    command = page.inner_text("#command")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(f"{command} --no-report", shell=True, check=True, env={"PATH": path}, cwd="/")
    return next(Path().glob("*_edit_*"))


def test_the_cursor_and_a_click_report_the_right_pixel(hsu, visit):
    hsu("unmix", SAMPLE, "--window 10:,4:", FCLS_WITH, TRUTH, report=True)
    page = visit()
    fractions = read_maps("out")[21, 30]
    page.select_option("#layer", label="soil")
    page.mouse.click(*point_of(page, 21, 30, (50, 68)))
    x, y = map_xy(31, 34)
    readout = page.inner_text("#readout")
    assert f"row 31, column 34 · x {x:.0f}, y {y:.0f} (EPSG:32633)" in readout
    assert abs(float(readout.split()[-1][:-1]) - 100 * fractions[1]) < 0.71
    shares = list(map(float, re.findall(r"(\d+)%", page.inner_text("#fractions"))))
    np.testing.assert_allclose(shares, 100 * np.sort(fractions)[::-1], atol=0.71)
    model = (read_spectra(TRUTH) @ fractions)[6]
    expected = [CUBE[31, 34, 6], model, CUBE[31, 34, 6] - model]
    np.testing.assert_allclose(read_off(page, "#pixel-plot", 6)[1:], expected, 6e-3, 1e-4)
    np.testing.assert_allclose(read_off(page, "#overlay", 3)[1:], read_spectra(TRUTH)[3], 6e-3)


def test_it_zooms_pans_and_switches_layers_also_by_keyboard(hsu, visit):
    hsu("unmix", write_envi("town.hdr", town()[0]), "-r 2 -o out", report=True)
    page = visit()
    canvases = set()
    titles = page.locator("#layer option").all_inner_texts()
    assert titles[:5] == ["Class map", "False colour", "Three materials", "Misfit", "Uncertainty"]
    assert titles[-1] == "One material more"
    for title in titles:
        page.select_option("#layer", label=title)
        canvases.add(page.locator("#view").evaluate("canvas => canvas.toDataURL()"))
    assert len(canvases) == len(titles)
    x, y = point_of(page, 20, 30, (60, 60))
    page.mouse.move(x, y)
    page.mouse.wheel(0, -600)
    page.wait_for_timeout(100)
    page.mouse.down()
    page.mouse.move(x + 90, y + 40)
    page.mouse.up()
    page.mouse.click(x + 100, y + 40)
    assert page.inner_text("#pixel-title") == "Pixel at row 20, column 30"
    for key in ("0", "Shift+ArrowDown", "ArrowLeft", "+", "Enter"):
        page.keyboard.press(key)
    assert page.inner_text("#pixel-title") == "Pixel at row 30, column 29"


@pytest.mark.parametrize("names", [None, HOSTILE_NAMES])
def test_the_command_makes_the_edits_that_the_page_shows(hsu, visit, names):
    write_reference("known", read_spectra(TRUTH), names=names)
    hsu("unmix", SAMPLE, FCLS_WITH, "known", report=True)
    page = visit(Path("out").rename("my 'best' one") / "report.html")
    rows = page.locator("#materials tbody tr")
    covers = read_maps("my 'best' one").mean(axis=(0, 1))
    rows.nth(3).locator("select").select_option("1")
    assert f"{100 * (covers[1] + covers[3]):.1f}%" in page.inner_text("#key")
    assert page.locator("#key li").count() == 3
    rows.nth(1).locator("[type=text]").fill("-x=\"1\"; echo '$HOME'")
    rows.nth(2).locator("select").select_option("drop")
    page.evaluate("scrollTo(0, 0)")
    page.mouse.click(*point_of(page, 1, 2))
    page.fill("#add-name", "<b>lake, deep</b>")
    page.keyboard.press("Enter")
    edited = hsu_cli.load_result(run_command(page))
    first = (names or ["m0"])[0]
    assert edited.names == (first, "-x=\"1\"; echo '$HOME'", "<b>lake, deep</b>")
    np.testing.assert_allclose(edited.endmembers[:, 2], CUBE[1, 2], 1e-6)
    merged = np.average(read_spectra(TRUTH)[:, 1::2], axis=1, weights=covers[1::2])
    np.testing.assert_allclose(edited.endmembers[:, 1], merged, 1e-4)
    assert page.locator("body b, img:not(.map)").count() == 0


def test_a_large_scene_is_coarser_but_shows_what_the_model_misses(hsu, visit, monkeypatch):
    monkeypatch.setattr("hsu_cli.report.overview._MAX_IMAGE_BYTES", 6000)
    monkeypatch.setattr("hsu_cli.report.pixel_spectra._MAX_SAMPLED_PIXELS", 200)
    cube = CUBE.copy()
    centres = np.linspace(0.4, 2.38, 80).round(4)
    cube[34, 43, 11] -= 0.2
    write_envi("s.hdr", cube, wavelength=centres, wavelength_units="Micrometers")
    write_reference("known", read_spectra(TRUTH))
    unmix_in_tiles("s.hdr", "out", endmembers="known", method="fcls", report=True)
    page = visit()
    assert "coarser" in page.inner_text("#explorer")
    assert "column in 3" in page.inner_text("#viewer")
    page.select_option("#layer", label="Misfit")
    page.mouse.click(*point_of(page, 11, 14, (20, 24)))
    misfit = float(page.inner_text("#readout").split()[-1])
    assert misfit == pytest.approx(read_maps("out", "residual").max(), rel=0.03)
    assert "row 34, column 43" in page.inner_text("#pixel-note")
    axis, measured, _, difference = read_off(page, "#pixel-plot", 11)
    assert (axis, measured) == (centres[11], pytest.approx(cube[34, 43, 11], abs=2e-3))
    assert difference < -0.17


@pytest.mark.parametrize("folder", ["out", "edited"])
def test_a_swath_gives_the_rows_and_columns_of_its_file(hsu, visit, folder):
    cube = emit()
    hsu("unmix", cube, "-r 3 -o out", report=True)
    if folder == "edited":
        Path(cube).unlink()
        hsu("edit out --merge 1,2=both -o edited", report=True)
    page = visit(f"{folder}/report.html")
    page.mouse.click(*point_of(page, 3, 5, (38, 14)))
    row, col = TABLE[:, 4, 7] - 1
    assert page.inner_text("#pixel-title") == f"Pixel at row {row}, column {col}"
    assert not page.inner_text("#pixel-note")


def test_a_page_with_no_cube_still_writes_a_command_that_means_one_material(hsu, visit):
    hsu("unmix", write_envi("s.hdr", small_scene()[0]), "-r 3 --method spa -o first")
    Path("s.hdr").unlink()
    hsu("edit first --merge 1,2=a-b -o out", report=True)
    page = visit()
    assert "no picture" in page.inner_text("#explorer")
    page.locator("#materials tbody tr").nth(1).locator("[type=text]").fill("last")
    assert hsu_cli.load_result(run_command(page)).names == ("a-b", "last")


def test_it_fits_a_narrow_window_prints_and_needs_no_script(hsu, visit):
    hsu("unmix", write_envi("s.hdr", small_scene()[0]), "-r 3 -o out", report=True)
    page = visit(viewport={"width": 340, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 340
    page.emulate_media(media="print")
    assert page.locator("#view").is_visible()
    assert not page.locator("#copy").is_visible()
    scriptless = visit(ready="h1", java_script_enabled=False)
    assert not scriptless.locator("#explorer").is_visible()
    assert scriptless.locator("img.map:visible").count() >= 7
    assert scriptless.get_by_role("img", name="Spectrum of material_3").is_visible()
    assert f"{100 * read_run('out')['materials'][0]['cover']:.1f}%" in scriptless.inner_text("body")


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
