"""The layers of spectra that are no image: a CSV for each, with a row for each spectrum."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.base.layers import Layer
from hsu_cli.base.limits import MAX_TABLE_BYTES
from hsu_cli.io.rasters.raster import Raster, array_raster
from hsu_cli.io.results.text_files import write_csv
from hsu_cli.io.text import read_text, unguard_cell


class LayerTables:
    """Takes the place of `LayerFiles`. The rows, which have these `names`, must come in order."""

    def __init__(self, folder: Path, names: Sequence[str]) -> None:
        self._folder, self._names = folder, names

    def write(self, layers: Iterable[Layer], row: int = 0, col: int = 0) -> None:
        for layer in layers:
            columns, classes = layer.values[..., 0], ["", *(name for name, _ in layer.classes)]
            cells = (
                [classes[own[0]]] if layer.classes else [float(str(value)) for value in own]
                for own in columns.T
            )
            rows = ([name, *own] for name, own in zip(self._names[row:], cells, strict=False))
            header = [] if row else [["name", *layer.bands]]
            write_csv(self._folder / f"{layer.name}.csv", [*header, *rows], append=True)


def read_layer_table(path: Path, names: Sequence[str]) -> Raster:
    """Read a layer back, as one column of an image."""
    with suppress(ValueError, csv.Error):
        _, *rows = csv.reader(read_text(path, MAX_TABLE_BYTES, "a table").splitlines())
        values = np.array([[cell or "nan" for cell in row[1:]] for row in rows], np.float32)
        if [unguard_cell("".join(row[:1])) for row in rows] == list(names):
            return replace(array_raster(values.T[:, :, None], str(path)), files=(path,))
    raise HsuError(f"{path} is no longer as hsu wrote it. Restore it, or make the result again.")
