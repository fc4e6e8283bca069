"""EnMAP and DESIS: a bare image, with its bands described in XML and its clouds in other images."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import warning
from hsu_cli.io.formats.registry import open_plain
from hsu_cli.io.products.common import described
from hsu_cli.io.raster import Raster
from hsu_cli.io.stack.clouds import without_clouds
from hsu_cli.io.text.text import read_xml
from hsu_cli.options.settings import InputOptions

IMAGE_SUFFIX = r"(_COG)?\.((geo)?tiff?|bsq|bil|bip|jp2)"
_FIELDS = {
    "wavelengths": "wavelengthcenterofband",
    "fwhm": "fwhmofband|wavelengthwidthofband",
    "gain": "gainofband",
    "offset": "offsetofband",
}
_THIN_CIRRUS = 1  # The correction removes that much.
_DESIS_CLOUD = slice(5, 7)  # Over land, and over water.


def open_enmap(path: Path, options: InputOptions, bands: int | None) -> Raster:
    """Open the image, given it or its metadata."""
    raster = _image(path, options)
    cloud, cirrus = (
        _part(path, f"QL_QUALITY_{name}{IMAGE_SUFFIX}") for name in ("CLOUD", "CIRRUS")
    )
    clouds = None
    if cloud and not options.keep_clouds:
        clouds = _flags(cloud, slice(0, 1), 1, 1)
        if (
            cirrus
            and (thick := _flags(cirrus, slice(0, 1), _THIN_CIRRUS + 1, 3)).shape == clouds.shape
        ):
            clouds |= thick
    files = filter(None, (cloud, cirrus))
    return without_clouds(raster, options, clouds, "QL_QUALITY_CLOUD file", *files)


def open_desis(path: Path, options: InputOptions, bands: int | None) -> Raster:
    """Open the image, given it or its metadata."""
    raster, quality = _image(path, options), _part(path, f"QL_QUALITY-2{IMAGE_SUFFIX}")
    clouds = _flags(quality, _DESIS_CLOUD, 1, 1) if quality and not options.keep_clouds else None
    return without_clouds(raster, options, clouds, "QL_QUALITY-2 file", *filter(None, [quality]))


def _part(path: Path, ending: str) -> Path | None:
    """Return the file of the same product whose name ends so, in any letter case."""
    stem = re.split(r"-(?:SPECTRAL_IMAGE|METADATA)", path.name, flags=re.IGNORECASE)[0]
    form = re.compile(f"{re.escape(stem)}-{ending}", re.IGNORECASE)
    return min(
        (other for other in path.parent.iterdir() if form.fullmatch(other.name)), default=None
    )


def _image(path: Path, options: InputOptions) -> Raster:
    given = path.suffix.lower() not in (".xml", ".hdr")
    image = path if given else _part(path, f"SPECTRAL_IMAGE{IMAGE_SUFFIX}")
    if image is None:
        raise HsuError(f"{path} has no SPECTRAL_IMAGE file beside it.")
    raster, metadata = open_plain(image, options, None), _part(path, r"METADATA\.xml")
    if metadata is None:
        lost = raster.metadata.wavelengths is None
        text = "Found no METADATA file, so the image has no wavelengths and no scale."
        return raster.noting(warning("header", text)) if lost else raster
    listed = [
        {child.tag.lower(): child.text or "" for child in band}
        for band in read_xml(metadata).iterfind("specific/bandCharacterisation/*")
    ]
    if len(listed) != raster.shape[0]:
        sizes = f"describes {len(listed)} bands, but {image.name} has {raster.shape[0]}"
        return raster.noting(
            warning("header", f"{metadata} {sizes}; took no wavelengths or scale from it.")
        )
    facts = {name: _numbers(metadata, listed, form) for name, form in _FIELDS.items()}
    if raster.dtype.kind == "f":  # Someone has already scaled it.
        del facts["gain"], facts["offset"]
    elif raster.metadata.nodata is None and raster.dtype.kind == "i":
        raster = described(raster, nodata=(-32768,))
    raster = described(raster, **facts, reflectance_scale=None)
    return replace(raster, files=(*raster.files, metadata))


def _numbers(path: Path, bands: list[dict[str, str]], form: str) -> Array:
    texts = (next((b[tag] for tag in form.split("|") if tag in b), "") for b in bands)
    try:
        values = np.array([float(text) for text in texts])
    except ValueError:
        values = np.array([np.nan])
    if not np.isfinite(values).all():
        raise HsuError(f"{path} lacks a number for some band's {form.split('|')[0]}.")
    return values


def _flags(path: Path, layers: slice, least: int, most: int) -> Array:
    raster = open_plain(path, InputOptions(), None)
    if raster.shape[0] < layers.stop:
        raise HsuError(f"{path} has {raster.shape[0]} layers, too few. Give --keep-clouds.")
    values = raster.read_box((layers, slice(0, raster.shape[1]), slice(0, raster.shape[2])))
    return np.asarray(((values >= least) & (values <= most)).any(axis=0))
