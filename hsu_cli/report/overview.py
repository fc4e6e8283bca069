"""What the report shows, thinned as the tiles go by, so that a scene of any size fits."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.layers import Layer
from hsu_cli.base.layout import Window, thinning
from hsu_cli.methods.library.matching import Match
from hsu_cli.methods.materials import Materials
from hsu_cli.numerics.masking import bounding_box

_MOST_VALUES = 4_000_000
_LONGEST = 800


class Overview:
    """Every so many rows and columns of a scene's layers, and of three bands for its colours."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._shape = shape
        self._images: dict[str, Array] = {}

    def add(self, window: Window, layers: Iterable[Layer], colours: Array) -> None:
        named = {layer.name: layer.values for layer in layers} | {"colours": colours}
        longest = min(_LONGEST, math.isqrt(_MOST_VALUES // sum(map(len, named.values()))))
        step = thinning(self._shape, longest)
        (top, first_row), (left, first_col) = (divmod(-span.start, step) for span in window)
        for name, values in named.items():
            if name not in self._images:
                sides = (-(-size // step) for size in self._shape)
                self._images[name] = np.empty((len(values), *sides), np.float32)
            part = values[:, first_row::step, first_col::step]
            self._images[name][:, -top : part.shape[1] - top, -left : part.shape[2] - left] = part

    def write(
        self,
        folder: Path,
        materials: Materials,
        matches: Sequence[Sequence[Match]],
        record: Mapping[str, Any],
        title: str,
    ) -> None:
        """Draw the page and the two pictures."""
        from hsu_cli.report.figures import Preview, draw_abundances, draw_endmembers
        from hsu_cli.report.page import render_page

        valid = np.isfinite(self._images["residual"][0])
        box = (slice(None), *(bounding_box(valid) if valid.any() else ()))
        shown = {name: np.where(valid, image, np.nan)[box] for name, image in self._images.items()}
        images = shown["abundances"], shown["residual"][0], shown["colours"]
        preview = Preview(materials.spectra, *images, shown.get("uncertainty"))
        draw_abundances(folder / "abundances.png", preview)
        draw_endmembers(folder / "endmembers.png", materials.spectra)
        page = render_page(preview, materials, matches, record, title)
        (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")
