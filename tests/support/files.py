"""Small files written, and results read back, without the package's help."""

import csv
import json
from pathlib import Path

import numpy as np
import rasterio

ENVI_TYPES = {"u1": 1, "i2": 2, "i4": 3, "f4": 4, "f8": 5, "u2": 12, "u4": 13, "i8": 14, "u8": 15}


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
