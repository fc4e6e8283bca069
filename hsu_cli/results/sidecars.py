"""The files in which GDAL, ArcGIS and ENVI keep what they have derived from an image.

A GIS trusts these over the image, so they must go when it does. A style or a world file is the
user's own work, and is none of them.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from hsu_cli.base.errors import HsuError
from hsu_cli.io.formats.envi import describes_tiff
from hsu_cli.io.text.envi_header import read_header

_IMAGE_SUFFIXES = (".tif", ".img", ".png")
# Statistics and names, overviews, masks and attribute tables. They nest, as in .msk.ovr.aux.xml.
_AFTER_NAME = r"(\.(aux\.xml|aux|ovr|rrd|msk|sta|enp|hdr|vat\.(dbf|cpg)))+"
_AFTER_STEM = r"\.(aux|ovr|rrd|sta|stx|enp|hdr)"
_ERDAS_SIGNATURE = b"EHFA_HEADER_TAG"  # It tells an image's .aux from LaTeX's.


def find_sidecars(folder: Path, names: Iterable[str]) -> set[str]:
    """Return the sidecars of the images among `names`. Both are relative to `folder`."""
    sidecars = set()
    for image in map(Path, names):
        if image.suffix.lower() not in _IMAGE_SUFFIXES or not (folder / image).parent.is_dir():
            continue
        pattern = re.escape(image.name) + _AFTER_NAME
        if image.suffix.lower() != ".png":  # No program names a picture's sidecars by its stem.
            pattern += f"|{re.escape(image.stem)}{_AFTER_STEM}"
        for path in (folder / image).parent.iterdir():
            if re.fullmatch(pattern, path.name, re.IGNORECASE) and _is_sidecar(path, image):
                sidecars.add(image.with_name(path.name).as_posix())
    return sidecars


def _is_sidecar(path: Path, image: Path) -> bool:
    """Say whether a file that is named like an image's sidecar is one."""
    if not path.is_file():
        return False
    with suppress(HsuError, OSError):
        if path.suffix.lower() == ".aux":
            with path.open("rb") as file:
                return file.read(len(_ERDAS_SIGNATURE)) == _ERDAS_SIGNATURE
        if path.suffix.lower() == ".hdr":  # It may instead be the header of the user's ENVI copy.
            return path.stem == image.name or describes_tiff(read_header(path))
        return True
    return False
