"""Small files written, and results read back, mostly without the package's help."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import rasterio

from hsu_cli.io.cube.source import CubeFile
from hsu_cli.options.request import Request
from hsu_cli.options.settings import InputOptions
from hsu_cli.pipeline.jobs.unmix import Fitting
from hsu_cli.pipeline.run import Context
from hsu_cli.pipeline.write import write_result
from hsu_cli.runtime.workers import Workers

ROOT = Path(__file__).resolve().parents[1]
SAMPLE = ROOT / "sample_data" / "scene.hdr"
TRUTH = ROOT / "sample_data" / "truth"
ENVI_TYPES = {"u1": 1, "i2": 2, "i4": 3, "f4": 4, "f8": 5, "u2": 12, "u4": 13, "i8": 14, "u8": 15}


def small_scene(rows=14, cols=19, bands=24, noise=0.002):
    """Return a (rows, cols, bands) cube of three materials, its spectra and its maps."""
    x = np.linspace(0, 1, bands)
    spectra = np.stack([0.1 + 0.5 * x, 0.6 - 0.45 * x**2, 0.15 + 0.4 * np.sin(3 * x) ** 4], 1)
    row, col = np.mgrid[0 : 1 : rows * 1j, 0 : 1 : cols * 1j]
    centres = [(0.2, 0.2), (0.3, 0.8), (0.8, 0.5)]
    maps = np.stack([np.exp(-22 * ((row - r) ** 2 + (col - c) ** 2)) for r, c in centres], -1)
    maps /= maps.sum(-1, keepdims=True)
    cube = maps @ spectra.T + np.random.default_rng(3).normal(0, noise, (rows, cols, bands))
    return cube.astype(np.float32), spectra, maps


def write_envi(path, cube, interleave="bsq", order="<", data=None, prefix=b"", **fields):
    """Write a header and its data. Underscores in a field's name are blanks; None removes it."""
    path = Path(path)
    axes = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}[interleave]
    stored = cube.transpose(axes).astype(cube.dtype.newbyteorder(order))
    (path.with_name(data) if data else path.with_suffix(".img")).write_bytes(
        prefix + stored.tobytes()
    )
    fields = {
        "samples": cube.shape[1],
        "lines": cube.shape[0],
        "bands": cube.shape[2],
        "header_offset": len(prefix),
        "data_type": ENVI_TYPES[cube.dtype.str[1:]],
        "interleave": interleave,
        "byte_order": "<>".index(order),
        **fields,
    }
    lines = ["ENVI"]
    for name, value in fields.items():
        if isinstance(value, list | np.ndarray):
            value = "{" + ", ".join(map(str, value)) + "}"
        if value is not None:
            lines.append(f"{name.replace('_', ' ')} = {value}")
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def write_geotiff(path, cube, edit=None, **options):
    rows, cols, bands = cube.shape
    shape = {"height": rows, "width": cols, "count": bands, "dtype": cube.dtype}
    with rasterio.open(path, "w", driver="GTiff", **shape, **options) as dataset:
        dataset.write(cube.transpose(2, 0, 1))
        if edit:
            edit(dataset)
    return Path(path)


def write_reference(folder, spectra, maps=None, names=None):
    folder = Path(folder)
    folder.mkdir()
    names = names or [f"m{number}" for number in range(spectra.shape[1])]
    with (folder / "endmembers.csv").open("w", newline="", encoding="utf-8") as file:
        rows = ([band, *values] for band, values in enumerate(spectra.tolist(), 1))
        csv.writer(file).writerows([["band", *names], *rows])
    if maps is not None:
        write_geotiff(folder / "abundances.tif", maps.astype(np.float32))
    return folder


def open_maps(folder, stem="abundances"):
    (path,) = [p for p in Path(folder).glob(f"{stem}.*") if p.suffix in (".tif", ".img")]
    return rasterio.open(path)


def read_maps(folder, stem="abundances"):
    with open_maps(folder, stem) as dataset:
        return dataset.read().transpose(1, 2, 0)


def read_csv(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def read_spectra(folder):
    header, *rows = read_csv(Path(folder) / "endmembers.csv")
    return np.array(rows, float)[:, 1 + ("wavelength_nm" in header) :]


def read_run(folder):
    return json.loads((Path(folder) / "run.json").read_text(encoding="utf-8"))


def snapshot(folder):
    """Return every file below a folder, hidden ones too, with its content."""
    return {p: p.is_file() and p.read_bytes() for p in Path(folder).rglob("*")}


def load(path, **options):
    """Read a cube with the package."""
    return CubeFile.open(Path(path), InputOptions(**options)).load()


def unmix_in_tiles(path, folder, tile=(25, 25), workers=None, **options):
    """Force the tiles that otherwise only a large cube would get, and return the record."""
    request = replace(Request.of(**{"materials": 4, "report": False, **options}), tile=tile)
    context = Context(workers=workers or Workers())
    return write_result(Path(path), Path(folder), Fitting.of(request), False, context)


def notes_of(path):
    return " ".join(note.text for note in load(path).info.notes)


def land_spectra(centres):
    """Return the reflectance (bands, 3) of a crop, a loam and a lake, drawn by hand."""
    nm = [400, 490, 555, 670, 700, 745, 790, 1100, 1300, 1450, 1650, 1950, 2200, 2500]
    percent = [
        [2, 3, 7, 3, 8, 34, 42, 43, 37, 10, 21, 4, 10, 3],
        [6, 9, 13, 19, 20, 22, 23, 29, 33, 32, 36, 31, 32, 28],
        [2, 3, 4, 2, 1.8, 1, 0.8, 0.4, 0.3, 0.3, 0.3, 0.2, 0.2, 0.2],
    ]
    return np.transpose([np.interp(centres, nm, own) for own in percent]) / 100


def landscape(centres, rows=24, cols=30):
    """Return a cube (rows, cols, bands) of `land_spectra`, and their fractions."""
    maps = small_scene(rows, cols)[2]
    noise = np.random.default_rng(5).normal(0, 0.001, (rows, cols, len(centres)))
    return maps @ land_spectra(centres).T + noise, maps
