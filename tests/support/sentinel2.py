"""A simulated Sentinel-2 product."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import rasterio
from scipy.ndimage import gaussian_filter

from hsu_cli.base.arrays import Array

# Classes of the scene classification.
NO_DATA = 0
SHADOW = 3
VEGETATION = 4
CLOUD = 9
SNOW = 11

METRES = dict.fromkeys(["B02", "B03", "B04", "B08"], 10) | {"B01": 60, "B09": 60}
BANDS = ["B01", "B02", "B03", "B04", "B05", "B06", "B07", "B08", "B8A", "B09", "B11", "B12"]
# A crop, stubble, a loam, a town and a lake, as made-up reflectances in percent.
SPECTRA = [
    [2, 3, 7, 3, 9, 32, 41, 42, 43, 42, 20, 10],
    [5, 8, 13, 19, 23, 27, 31, 34, 36, 39, 42, 24],
    [7, 9, 14, 19, 20, 22, 23, 24, 25, 26, 35, 32],
    [11, 12, 13, 14, 14, 14, 15, 15, 15, 15, 17, 16],
    [2.5, 3, 4, 2, 1.8, 1, 0.8, 0.7, 0.6, 0.5, 0.3, 0.2],
]


def landscape(side: int) -> Array:
    """Return the fractions (5, side, side) of fields around a town and a lake."""
    rng = np.random.default_rng(2)
    row, col = np.mgrid[:side, :side]
    kinds = rng.choice(3, (side, side), p=[0.5, 0.2, 0.3])[(row + col // 5) // 9, col // 12]
    town = np.hypot(row % 90 - 18, col % 90 - 44) < 11
    kinds[town & (rng.random(kinds.shape) < 0.8)] = 3
    kinds[np.hypot(row % 90 - 42, (col % 90 - 17) / 1.5) < 8 + 2 * np.sin(col / 4)] = 4
    return np.array([gaussian_filter((kinds == n).astype("f4"), 0.7) for n in range(5)])


def write_product(
    folder: Path, maps: Array, level: str = "2A", offset: int = -1000, suffix: str = "jp2"
) -> Array:
    """Write a product whose 20 m grid has these fractions. Return which pixels are clear."""
    rng = np.random.default_rng(3)
    side = maps.shape[1]
    classes = np.full((side // 3, side // 3), VEGETATION, np.uint8)
    classes[14:17, 14:18] = CLOUD
    classes[17:18, 13:16] = SHADOW
    classes[0, :3] = NO_DATA
    classes[1, 0] = SNOW
    classes = classes.repeat(3, 0).repeat(3, 1)

    def write(name: str, planes: Array, metres: int) -> None:
        image = f"R{metres}m/T33UUU_{name}_{metres}m" if level == "2A" else f"T33UUU_{name}"
        location = f"QI_DATA/{name}" if name.startswith("MSK") else f"IMG_DATA/{image}"
        path = folder / f"GRANULE/L{level}/{location}.{suffix}"
        path.parent.mkdir(exist_ok=True, parents=True)
        grid = rasterio.Affine(metres, 0, 399960, 0, -metres, 5800020)
        block = {10: 1024, 20: 640, 60: 192}[metres]
        options = {"driver": "GTiff"}
        if suffix == "jp2":
            options = {"driver": "JP2OpenJPEG", "QUALITY": 100, "REVERSIBLE": "YES"}
            options |= {"BLOCKXSIZE": block, "BLOCKYSIZE": block}
        size = dict(zip(("count", "height", "width"), planes.shape, strict=True))
        with rasterio.open(
            path, "w", crs="EPSG:32633", transform=grid, dtype=planes.dtype, **size, **options
        ) as file:
            file.write(planes)

    for name, percent in zip(BANDS, np.array(SPECTRA, "f4").T, strict=True):
        counts = 100 * np.tensordot(percent, maps, 1) - offset
        counts[classes == CLOUD] = 7000
        counts[classes == NO_DATA] = 0
        resolutions = [METRES.get(name, 20)]
        if level == "2A" and name in ("B02", "B03", "B04"):
            resolutions.append(20)
        for metres in resolutions:
            if metres == 10:
                image = counts.repeat(2, 0).repeat(2, 1)
            else:
                image = counts[:: metres // 20, :: metres // 20]
            noisy = (image + 8 * rng.standard_normal(image.shape, "f4")).clip(1) * (image > 0)
            write(name, noisy.round().astype(np.uint16)[None], metres)
    if level == "2A":
        write("SCL", classes[None], 20)
    else:
        flags = np.array([classes == number for number in (CLOUD, SHADOW, SNOW)], np.uint8)
        write("MSK_CLASSI_B00", flags[:, ::3, ::3], 60)
    prefix, kind = ("BOA_", "BOA") if level == "2A" else ("", "RADIO")
    lines = [f'<{prefix}QUANTIFICATION_VALUE unit="none">10000</{prefix}QUANTIFICATION_VALUE>']
    lines += [
        f'<{kind}_ADD_OFFSET band_id="{number}">{offset}</{kind}_ADD_OFFSET>'
        for number in range(13 if offset else 0)
    ]
    lines += ["<PRODUCT_START_TIME>2024-06-15T10:15:59.024Z</PRODUCT_START_TIME>"]
    root = f"Level-{level}_User_Product"
    (folder / f"MTD_MSIL{level}.xml").write_text("\n".join([f"<{root}>", *lines, f"</{root}>\n"]))
    return np.isin(classes, (VEGETATION, SNOW))
