"""What a STAC item declares about the files that were downloaded with it."""

from __future__ import annotations

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.io.products.archives import ProductFile

# What STAC calls the fields of `Metadata`, which it gives in micrometres.
_STAC_FIELDS = {"wavelengths": "center_wavelength", "fwhm": "full_width_half_max"}


def read_stac_assets(files: list[ProductFile]) -> dict[str, tuple[ProductFile, dict[str, Any]]]:
    """Return each asset's STAC item and metadata, by the asset's key and by its file's stem."""
    assets: dict[str, tuple[ProductFile, dict[str, Any]]] = {}
    for file in files:
        if not file.matches(r".*\.(geo)?json"):
            continue
        with suppress(ValueError, LookupError, TypeError, AttributeError):  # It is no STAC item.
            item = json.loads(file.read_text())
            offset_applied = item["properties"].get("earthsearch:boa_offset_applied")
            for key, asset in reversed(item["assets"].items()):  # So the first of a name wins.
                fields = _asset_metadata(asset, offset_applied)
                for name in (key, Path(asset["href"]).stem):
                    assets[name.lower()] = file, fields
    return assets


def _asset_metadata(asset: Mapping[str, Any], offset_applied: bool) -> dict[str, Any]:
    """Return the fields of `Metadata` that a STAC asset gives, under any extension's prefix."""
    first_bands = [(asset.get(key) or [{}])[0] for key in ("raster:bands", "eo:bands", "bands")]
    properties = {
        key.rpartition(":")[2]: value
        for section in (asset, *first_bands)
        for key, value in section.items()
    }
    fields: dict[str, Any] = {}
    if "scale" in properties:
        fields["gain"] = np.array([properties["scale"]], float)
        fields["offset"] = np.array([0 if offset_applied else properties.get("offset", 0)], float)
    if "nodata" in properties:
        fields["nodata"] = (float(properties["nodata"]),)
    for field, key in _STAC_FIELDS.items():
        if key in properties:
            fields[field] = np.round(1000 * np.array([properties[key]], float), 3)
    return fields
