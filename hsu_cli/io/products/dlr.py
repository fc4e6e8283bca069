"""EnMAP and DESIS: a bare image, with its bands described in XML and its clouds in other images."""

from __future__ import annotations

import re
from functools import partial
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import warning
from hsu_cli.io.formats.registry import open_plain
from hsu_cli.io.raster import CloudFlags, Raster
from hsu_cli.io.text.text import read_xml
from hsu_cli.options.inputs import InputOptions

DLR_IMAGE_SUFFIX = r"(_COG)?\.((geo)?tiff?|bsq|bil|bip|jp2)"
# The XML tags, in lower case, that give each field of `Metadata`.
_BAND_TAGS = {
    "wavelengths": ("wavelengthcenterofband",),
    "fwhm": ("fwhmofband", "wavelengthwidthofband"),
    "gain": ("gainofband",),
    "offset": ("offsetofband",),
}
_NO_DATA = -32768
_FIRST_LAYER = slice(0, 1)
_DESIS_CLOUD_LAYERS = slice(5, 7)  # Cloud over land, and cloud over water.
_FLAG_SET = (1, 1)  # The range of values that mean yes in a layer of flags.
_THICK_CIRRUS = (2, 3)  # The atmospheric correction removes thin cirrus, which is 1.


def open_enmap(path: Path, options: InputOptions, bands: int | None) -> Raster:
    """Open an EnMAP product, given its image or its metadata file."""
    return _open_image(path, options).with_cloud_flags(
        "QL_QUALITY_CLOUD file",
        *_find_flags(path, "QL_QUALITY_CLOUD", _FIRST_LAYER, _FLAG_SET),
        *_find_flags(path, "QL_QUALITY_CIRRUS", _FIRST_LAYER, _THICK_CIRRUS),
    )


def open_desis(path: Path, options: InputOptions, bands: int | None) -> Raster:
    """Open a DESIS product, given its image or its metadata file."""
    return _open_image(path, options).with_cloud_flags(
        "QL_QUALITY-2 file", *_find_flags(path, "QL_QUALITY-2", _DESIS_CLOUD_LAYERS, _FLAG_SET)
    )


def _find_flags(
    path: Path, ending: str, layers: slice, value_range: tuple[int, int]
) -> list[CloudFlags]:
    """Describe the product's quality image whose name has this ending, if it is there."""
    file = _find_sibling(path, ending + DLR_IMAGE_SUFFIX)
    if file is None:
        return []
    return [CloudFlags(f"{ending} file", partial(_read_flags, file, layers, value_range), (file,))]


def _find_sibling(path: Path, ending: str) -> Path | None:
    """Return the file of the same product whose name ends in this pattern, in any letter case."""
    stem = re.split(r"-(?:SPECTRAL_IMAGE|METADATA)", path.name, flags=re.IGNORECASE)[0]
    pattern = re.compile(f"{re.escape(stem)}-{ending}", re.IGNORECASE)
    matches = (file for file in path.parent.iterdir() if pattern.fullmatch(file.name))
    return min(matches, default=None)


def _open_image(path: Path, options: InputOptions) -> Raster:
    """Open the spectral image, with the wavelengths and scaling from its metadata file."""
    is_image = path.suffix.lower() not in (".xml", ".hdr")
    image_file = path if is_image else _find_sibling(path, f"SPECTRAL_IMAGE{DLR_IMAGE_SUFFIX}")
    if image_file is None:
        raise HsuError(f"{path} has no SPECTRAL_IMAGE file beside it.")
    raster = open_plain(image_file, options, None)
    xml_file = _find_sibling(path, r"METADATA\.xml")
    if xml_file is None:
        if raster.metadata.wavelengths is not None:
            return raster
        text = "Found no METADATA file, so the image has no wavelengths and no scale."
        return raster.with_notes(warning("header", text))

    bands = [
        {child.tag.lower(): child.text or "" for child in band}
        for band in read_xml(xml_file).iterfind("specific/bandCharacterisation/*")
    ]
    if len(bands) != raster.shape[0]:
        text = (
            f"{xml_file} describes {len(bands)} bands, but {image_file.name} has "
            f"{raster.shape[0]}; took no wavelengths or scale from it."
        )
        return raster.with_notes(warning("header", text))
    fields = {name: _band_numbers(xml_file, bands, tags) for name, tags in _BAND_TAGS.items()}
    if raster.dtype.kind == "f":  # The product is in integers, so this copy is scaled already.
        del fields["gain"], fields["offset"]
    elif raster.metadata.nodata is None and raster.dtype.kind == "i":
        raster = raster.with_metadata(nodata=(_NO_DATA,))
    return raster.with_metadata(**fields, reflectance_scale=None).with_files(xml_file)


def _band_numbers(path: Path, bands: list[dict[str, str]], tags: tuple[str, ...]) -> Array:
    """Return each band's number under the first of these tags that the band has."""
    texts = (next((band[tag] for tag in tags if tag in band), "") for band in bands)
    try:
        values = np.array([float(text) for text in texts])
    except ValueError:
        values = np.array([np.nan])
    if not np.isfinite(values).all():
        raise HsuError(f"{path} lacks a number for some band's {tags[0]}.")
    return values


def _read_flags(path: Path, layers: slice, value_range: tuple[int, int]) -> Array:
    """Return where any of these layers of a quality image has a value in this range."""
    raster = open_plain(path, InputOptions(), None)
    count, rows, cols = raster.shape
    if count < layers.stop:
        raise HsuError(
            f"{path} has {count} layers, too few to hold the cloud flags. Give --keep-clouds."
        )
    values = raster.read_box((layers, slice(0, rows), slice(0, cols)))
    low, high = value_range
    return np.asarray(((values >= low) & (values <= high)).any(axis=0))
