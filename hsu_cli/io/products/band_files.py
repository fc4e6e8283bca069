"""Any folder or archive with an image per band: a drone camera's shot, or a STAC download."""

from __future__ import annotations

import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from hsu_cli.base.band_names import band_key, is_non_spectral_layer
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note
from hsu_cli.io.products.archives import ProductFile, list_product_files
from hsu_cli.io.products.common import with_date
from hsu_cli.io.products.sentinel2 import scaling_of_loose_bands
from hsu_cli.io.products.stac import read_stac_assets
from hsu_cli.io.raster import Raster, reporting_damage
from hsu_cli.io.stack.series import is_of_date, series_date
from hsu_cli.io.stack.stack import FEWEST_BANDS, stack_bands
from hsu_cli.options.inputs import InputOptions
from hsu_cli.spectra.sensors import SENTINEL_2
from hsu_cli.spectra.wavelengths import centres_in_names, to_nanometres

_IMAGE_NAME = r".*\.(tiff?|jp2|png|img)"
_SEARCH_DEPTH = 2  # The folder itself, and those directly within it.
_XMP_TAG = 700
# What XMP calls the fields of `Metadata`, which it gives in nanometres.
_XMP_FIELDS = {"wavelengths": "CentralWavelength", "fwhm": "WavelengthFWHM"}


def has_band_images(folder: Path) -> bool:
    """Say whether a folder has images that may be bands. A PNG may be just a plot of spectra."""
    files = list_product_files(folder, _SEARCH_DEPTH)
    return any(file.matches(_IMAGE_NAME) and not file.matches(r".*\.png") for file in files)


def open_band_files(path: Path, options: InputOptions, bands: int | None) -> Raster:
    """Stack the images. Each is identified by its XMP packet, or else by its file's name."""
    files = list_product_files(path, _SEARCH_DEPTH)
    images = _top_level_images(files)
    if date := series_date([str(image.path) for image in images], options.date, str(path)):
        files = [file for file in files if is_of_date(str(file.path), date)]
        images = _top_level_images(files)
    metadata = [_read_xmp(image) for image in images]
    from_camera = any(metadata)
    labels = _distinctive_words([image.path.stem for image in images])
    labels = [fields.pop("name", label) for fields, label in zip(metadata, labels, strict=True)]
    labels = [re.sub(r".*_(?=[\d.]+_?nm$)", "", label) for label in labels]  # Keep only 650nm.
    is_band = _find_bands(path, labels, metadata)

    spectral = [
        index
        for index, label in enumerate(labels)
        if is_band[index] and not is_non_spectral_layer(label)
    ]
    if not spectral:
        raise HsuError(
            f"{path} has only images that are no part of a spectrum: {', '.join(labels):.200}. "
            "Give the folder with the bands.",
            code="no-bands",
        )
    centres, unit = centres_in_names([labels[index] for index in spectral])
    centres = to_nanometres(centres, None, unit, [])["wavelengths"]
    if centres is not None:
        for index, centre in zip(spectral, centres, strict=True):
            metadata[index].setdefault("wavelengths", np.array([centre]))

    assets = read_stac_assets(files)
    product_bands = scaling_of_loose_bands(path, files)
    entries = []
    ignored = []
    for image, label, fields, wanted in zip(images, labels, metadata, is_band, strict=True):
        if wanted or is_non_spectral_layer(label):
            source, stac_fields = assets.get(image.path.stem.lower(), (image, {}))
            is_plain_name = is_non_spectral_layer(label) or band_key(label, whole=True)
            name = label if is_plain_name else band_key(label) or label
            key = SENTINEL_2.band_key_for(name) or ""
            xml_file, scaling = product_bands.get(key, (image, {}))
            sources = source.disk_path, xml_file.disk_path
            entries.append(image.as_entry(name, *sources, **stac_fields | scaling | fields))
        else:
            ignored.append(image.path.name)

    first_band = images[spectral[0]].path
    file_names = " ".join([first_band.stem, *(item.path.stem for item, _ in assets.values())])
    raster = stack_bands(str(path), entries, options, file_names)
    raster = with_date(raster, date or "", first_band.name, file_names, path.absolute().name)
    if ignored:
        text = f"Left out the images that are not named as bands: {', '.join(ignored):.200}."
        raster = raster.with_notes(Note(text))
    if from_camera and not raster.metadata.georeference:
        text = "Took the bands to be aligned. If the camera has a lens for each, align them first."
        raster = raster.with_notes(Note(text))
    return raster


def _top_level_images(files: list[ProductFile]) -> list[ProductFile]:
    """Return the images that lie least deep in the folder or archive."""
    images = [file for file in files if file.matches(_IMAGE_NAME)]
    depth = min((len(image.path.parts) for image in images), default=0)
    return [image for image in images if len(image.path.parts) == depth]


def _distinctive_words(stems: list[str]) -> list[str]:
    """Drop from each name the words that most names share, unless they mark it as a band's."""
    names = [re.findall(r"\d+\.\d+[a-z]*|[^\W_]+", stem, re.IGNORECASE) for stem in stems]
    counts = Counter(word for words in names for word in set(words))
    labels = []
    for words in names:
        kept = [
            word
            for word in words
            if counts[word] <= len(stems) / 2 or word.lower() in ("band", "sr")
        ]
        labels.append("_".join(kept or words[-1:]))
    return labels


def _find_bands(path: Path, labels: list[str], metadata: list[dict[str, Any]]) -> list[bool]:
    """Flag the images that are named or described as bands, or else those that are numbered."""
    is_band = [
        bool(band_key(label) or fields) for label, fields in zip(labels, metadata, strict=True)
    ]
    if sum(is_band) < FEWEST_BANDS or all(label.isdigit() for label in labels):
        is_band = [bool(re.fullmatch(r"\D*\d+(\.\d+)?\D*", label)) for label in labels]
    if sum(is_band) >= FEWEST_BANDS:
        return is_band
    if path.is_dir():
        raise HsuError(
            f"{path} is a folder with no product that hsu knows, and no image per band with a name "
            "like B02, red or 650nm. Name a cube in it."
        )
    raise HsuError(f"{path} is an archive with no image per band. Unpack it, and give the folder.")


def _read_xmp(image: ProductFile) -> dict[str, Any]:
    """Return the band's name, centre and width, as MicaSense, Parrot and DJI cameras write them."""
    if not (image.root.is_dir() and image.matches(r".*\.tiff?")):
        return {}
    with reporting_damage(image.disk_path, "TIFF"), tifffile.TiffFile(image.disk_path) as tiff:
        packet = str(tiff.pages.first.tags.valueof(_XMP_TAG, ""))

    def find_property(name: str, value_pattern: str) -> str | None:
        """A property may be an attribute, an element, or the first item of a list."""
        match = re.search(rf':{name}(?:="|>(?:\s|\\n|<rdf:\w+>)*)({value_pattern})', packet)
        return match[1] if match else None

    fields: dict[str, Any] = {}
    for field, name in _XMP_FIELDS.items():
        if nanometres := float(find_property(name, r"\d+\.?\d*") or 0):
            fields[field] = np.array([nanometres])
    if band_name := find_property("BandName", r"\w[\w -]*"):
        fields["name"] = band_name
    return fields
