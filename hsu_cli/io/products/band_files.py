"""Any folder or archive with an image per band: a drone camera's shot, or a STAC download."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from hsu_cli.base.band_names import band_key, is_other_layer
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note
from hsu_cli.io.products.archives import Member, members
from hsu_cli.io.products.common import dated
from hsu_cli.io.raster import Raster, reporting_damage
from hsu_cli.io.stack.stack import band_stack
from hsu_cli.options.settings import InputOptions
from hsu_cli.spectra.wavelengths import centres_in_names, to_nanometres

_IMAGES = r".*\.(tiff?|jp2|png|img)"
_FEWEST = 3
_XMP = 700


def has_images(folder: Path) -> bool:
    """Say whether a folder has files that may be bands. Pictures may only show its spectra."""
    return any(own.matches(_IMAGES) and not own.matches(r".*\.png") for own in members(folder, 2))


def open_band_files(path: Path, options: InputOptions, bands: int | None) -> Raster:
    """Know each band by the camera's XMP packet, or else by what sets its file's name apart."""
    every = members(path, 2)
    images = [own for own in every if own.matches(_IMAGES)]
    top = min((len(own.place.parts) for own in images), default=0)
    images = [own for own in images if len(own.place.parts) == top]
    labels, facts = _labels([own.place.stem for own in images]), list(map(_camera, images))
    shot = any(facts)
    labels = [own.pop("name", label) for own, label in zip(facts, labels, strict=True)]
    labels = [re.sub(r".*_(?=[\d.]+_?nm$)", "", label) for label in labels]
    known = [bool(band_key(label) or own) for label, own in zip(labels, facts, strict=True)]
    numbered = [bool(re.fullmatch(r"\D*\d+(\.\d+)?\D*", label)) for label in labels]
    if sum(known) < _FEWEST or all(label.isdigit() for label in labels):
        known = numbered
    if sum(known) < _FEWEST:
        raise HsuError(
            f"{path} is a folder with no product that hsu knows, and no image per band with a name "
            "like B02, red or 650nm. Name a cube in it."
            if path.is_dir()
            else f"{path} is an archive with no image per band. Unpack it, and give the folder."
        )
    spectral = [i for i, label in enumerate(labels) if known[i] and not is_other_layer(label)]
    centres, unit = centres_in_names([labels[index] for index in spectral])
    if (centres := to_nanometres(centres, None, unit, [])["wavelengths"]) is not None:
        for index, centre in zip(spectral, centres, strict=True):
            facts[index].setdefault("wavelengths", np.array([centre]))
    items, parts, unknown = _stac_items(every), [], []
    for image, label, own, used in zip(images, labels, facts, known, strict=True):
        if used or is_other_layer(label):
            source, stated = items.get(image.place.stem.lower(), (image, {}))
            name = label if is_other_layer(label) else band_key(label) or label
            parts.append(image.part(name, source.file, **stated | own))
        else:
            unknown.append(image.place.name)
    file = " ".join([images[spectral[0]].place.stem, *(s.place.stem for s, _ in items.values())])
    raster = band_stack(str(path), parts, options, file)
    raster = dated(raster, images[spectral[0]].place.name, file, path.absolute().name)
    if unknown:
        raster = raster.noting(Note(f"Took these for no bands: {', '.join(unknown):.200}."))
    if shot and not raster.metadata.georeference:
        text = "Took the bands to be aligned. Those of a camera with several lenses need that done."
        raster = raster.noting(Note(text))
    return raster


def _labels(stems: list[str]) -> list[str]:
    """Drop the words that most names share, unless they say what kind of band it is."""
    words = [re.findall(r"\d+\.\d+[a-z]*|[^\W_]+", stem, re.IGNORECASE) for stem in stems]
    counts = Counter(word for own in words for word in set(own))
    labels = []
    for own in words:
        kept = [
            word for word in own if 2 * counts[word] <= len(stems) or word.lower() in ("band", "sr")
        ]
        labels.append("_".join(kept or own[-1:]))
    return labels


def _camera(image: Member) -> dict[str, Any]:
    """Return the band's name, centre and width, as MicaSense, Parrot and DJI cameras write them."""
    if not (image.root.is_dir() and image.matches(r".*\.tiff?")):
        return {}
    with reporting_damage(image.file, "TIFF"), tifffile.TiffFile(image.file) as tiff:
        packet = str(tiff.pages.first.tags.valueof(_XMP, ""))

    def item(name: str, form: str = r"\d+\.?\d*") -> str | None:
        match = re.search(rf':{name}(?:="|>(?:\s|\\n|<rdf:\w+>)*)({form})', packet)
        return match and match[1]

    sizes = {"wavelengths": item("CentralWavelength"), "fwhm": item("WavelengthFWHM")}
    facts: dict[str, Any] = {k: np.array([float(v)]) for k, v in sizes.items() if v and float(v)}
    return facts | ({"name": name} if (name := item("BandName", r"\w[\w -]*")) else {})


def _stac_items(every: list[Member]) -> dict[str, tuple[Member, dict[str, Any]]]:
    """Return what a STAC item says of each asset, by the asset's key and by its file's stem."""
    found: dict[str, tuple[Member, dict[str, Any]]] = {}
    for own in every:
        with suppress(ValueError, LookupError, TypeError, AttributeError):
            item = json.loads(own.text()) if own.matches(r".*\.(geo)?json") else {}
            applied = item["properties"].get("earthsearch:boa_offset_applied")
            for key, asset in reversed(item["assets"].items()):
                facts = _asset(asset, applied)
                found |= {name.lower(): (own, facts) for name in (key, Path(asset["href"]).stem)}
    return found


def _asset(asset: Mapping[str, Any], offset_applied: bool) -> dict[str, Any]:
    lists = (asset.get(key) or [{}] for key in ("raster:bands", "eo:bands", "bands"))
    stated = {
        k.rpartition(":")[2]: v for own in (asset, *(x[0] for x in lists)) for k, v in own.items()
    }
    facts: dict[str, Any] = {}
    if "scale" in stated:
        offset = 0 if offset_applied else stated.get("offset", 0)
        facts |= {"gain": np.array([stated["scale"]], float), "offset": np.array([offset], float)}
    if "nodata" in stated:
        facts["nodata"] = (float(stated["nodata"]),)
    for name, key in (("wavelengths", "center_wavelength"), ("fwhm", "full_width_half_max")):
        if key in stated:
            facts[name] = np.round(1000 * np.array([stated[key]], float), 3)
    return facts
