"""The scale bar of `abundances.png`."""

import numpy as np
import pytest
from PIL import Image

from hsu_cli.report import png_files


@pytest.mark.parametrize(
    ("cell_metres", "label", "metres"), [(30, "500 m", 500), (80, "2 km", 2000)]
)
def test_the_bar_is_as_long_as_it_says(tmp_path, monkeypatch, cell_metres, label, metres):
    texts = []
    monkeypatch.setattr(png_files, "_write", lambda pen, x, y, text, anchor: texts.append(text))
    path = tmp_path / "abundances.png"
    png_files.draw_abundances(path, np.ones((1, 96, 96)), ["tree"], ["#008000"], cell_metres)
    with Image.open(path) as image:
        pixels = np.asarray(image)
    map_width = (pixels[200] != 255).any(axis=-1).sum()
    bar_width = (pixels[1100:] == 0).all(axis=-1).sum(axis=1).max()
    assert label in texts
    assert bar_width == pytest.approx(map_width * metres / (96 * cell_metres), abs=1)
