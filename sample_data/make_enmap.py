"""Write the sample scene in the layout of an EnMAP L2A download.

Run it from the repository's root: python sample_data/make_enmap.py
"""

from __future__ import annotations

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import rasterio

import hsu_cli

HERE = Path(__file__).parent
STEM = HERE / "enmap" / "ENMAP01-SIMULATED-L2A"
GAIN, FILL = 1e-4, -32768


def main() -> None:
    cube = hsu_cli.read_cube(HERE / "scene.hdr")
    where, centres = cube.info.georeference, cube.info.bands.wavelengths
    rows, cols = np.indices(cube.valid.shape)
    cloud = np.hypot(rows - 14, (cols - 52) / 1.5) < 7
    counts = np.where(cloud, 0.9, cube.data.transpose(2, 0, 1)) / GAIN
    counts[:, cols < (12 - rows) / 2] = FILL

    grid = {"crs": where.crs, "transform": rasterio.Affine(*where.transform), "compress": "deflate"}
    images = {
        "SPECTRAL_IMAGE": counts.round().astype("i2"),
        "QL_QUALITY_CLOUD": cloud[None].view("u1"),
    }
    for name, planes in images.items():
        sizes = dict(zip(("count", "height", "width"), planes.shape, strict=True))
        with rasterio.open(f"{STEM}-{name}.TIF", "w", dtype=planes.dtype, **sizes, **grid) as file:
            file.write(planes)

    root = ElementTree.Element("level_X")
    root.append(ElementTree.Comment(" Simulated by hsu. This is not a measurement. "))
    bands = ElementTree.SubElement(ElementTree.SubElement(root, "specific"), "bandCharacterisation")
    for number, centre in enumerate(centres, 1):
        band = ElementTree.SubElement(bands, "bandID", number=str(number))
        facts = {"wavelengthCenterOfBand": centre, "FWHMOfBand": 27, "GainOfBand": GAIN}
        for tag, value in {**facts, "OffsetOfBand": 0}.items():
            ElementTree.SubElement(band, tag).text = str(value)
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(f"{STEM}-METADATA.XML", "utf-8", xml_declaration=True)


if __name__ == "__main__":
    main()
