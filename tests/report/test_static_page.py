"""The report's page, read without a browser."""

import base64
from html.parser import HTMLParser
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from hsu_cli.base.spectra import Bands
from hsu_cli.report.charts import spectrum_line
from tests.support.files import read_maps, read_run, write_envi, write_reference
from tests.support.paths import SAMPLE
from tests.support.sample import CUBE, SPECTRA
from tests.support.small_scenes import small_scene


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags = []
        self.text = ""
        self.feed(Path(folder, "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data

    def image(self, alt):
        source = next(attrs["src"] for _, attrs in self.tags if attrs.get("alt") == alt)
        return imread(BytesIO(base64.b64decode(source.partition(",")[2])))


def test_the_page_is_self_contained_and_shows_the_maps(hsu):
    run = hsu("unmix", SAMPLE, "-r 4 --max-iter 2 -o out", report=True)
    page = Page("out")
    addresses = [attrs[key] for _, attrs in page.tags for key in ("src", "href") if key in attrs]
    assert len(addresses) == 4 + 4
    assert all(address.startswith("data:image/png") for address in addresses)
    assert read_run("out")["command"] in page.text
    assert "not-converged" in read_run("out")["warning_codes"]
    assert all(warning in page.text for warning in read_run("out")["warnings"])
    assert "or more" in page.text
    darkness = -page.image("Abundance of material_2")[..., :3].sum(-1)
    assert np.corrcoef(darkness.ravel(), read_maps("out")[..., 1].ravel())[0, 1] > 0.999
    assert all(imread(f"out/{name}.png").shape[1] > 1500 for name in ("abundances", "endmembers"))
    assert "material_4" in run.out
    assert "report.html" in run.err
    hsu("unmix", SAMPLE, "-r 4 --no-report -o out --overwrite", report=True)
    assert not [path for path in Path("out").iterdir() if path.suffix in (".png", ".html")]


def test_users_text_stays_text_in_the_page_and_the_pictures(hsu):
    names = ['<script>alert("x")</script>', "$\\frac{$ 土", "_{{ 7 * 7 }}", '" onload="x']
    write_reference("known", SPECTRA, names=names)
    hsu("unmix", write_envi("<b>.hdr", CUBE), "--endmembers known -o out", report=True)
    page = Page("out")
    assert [tag for tag, _ in page.tags if tag in ("script", "b")] == ["script"] * 3
    assert not any("onload" in attrs for _, attrs in page.tags)
    assert all(name in page.text for name in names)


def test_advice_that_several_warnings_share_is_given_once(hsu):
    hsu("unmix", write_envi("s.hdr", small_scene()[0]), "-r 7 --method spa -o out", report=True)
    run = read_run("out")
    text = Page("out").text
    assert run["warning_codes"].count("nearly-same") > 1
    assert text.count("try -r") == 1
    assert all(warning in text for warning in run["warnings"])


@pytest.mark.parametrize("shape", [(900, 12), (12, 900), (1, 300)])
def test_a_long_thin_scene_is_folded(hsu, shape):
    hsu("unmix", write_envi("s.hdr", small_scene(*shape)[0]), "-r 2 -o out", report=True)
    rows, cols = Page("out").image("The scene in colour").shape[:2]
    assert max(rows, cols) < 2.5 * min(rows, cols)


def test_spectra_are_drawn_with_gaps_at_dropped_bands():
    x, y = spectrum_line(Bands(np.array([1, 2, 5, 6])), np.ones(4))
    np.testing.assert_array_equal(x, [1, 2, np.nan, 5, 6])
    assert np.isnan(y[2])
