"""What a STAC item declares about the files that were downloaded with it."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.io.products.archives import ProductFile

# What STAC calls the fields of `Metadata`, which it gives in micrometres.
_STAC_FIELDS = {"wavelengths": "center_wavelength", "fwhm": "full_width_half_max"}
_FIRST_SHIFTED_BASELINE = 4.0  # Sentinel-2's counts have an offset from this processing on.


def read_stac_assets(files: list[ProductFile]) -> dict[str, tuple[ProductFile, dict[str, Any]]]:
    """Return each asset's STAC item and metadata, by the asset's key and by its file's stem."""
    assets: dict[str, tuple[ProductFile, dict[str, Any]]] = {}
    for file, item in _read_items(files):
        with suppress(ValueError, LookupError, TypeError, AttributeError):  # It is no STAC item.
            for key, asset in reversed(item["assets"].items()):  # So the first of a name wins.
                fields = _asset_metadata(asset, item["properties"])
                for name in (key, Path(asset["href"]).stem):
                    assets[name.lower()] = file, fields
    return assets


def is_offset_applied(files: list[ProductFile]) -> bool:
    """Say whether a STAC item among the files states that Sentinel-2's offset was removed."""
    return any(_says_offset_applied(item["properties"]) for _, item in _read_items(files))


def _read_items(files: list[ProductFile]) -> Iterator[tuple[ProductFile, dict[str, Any]]]:
    """Yield the JSON files that have properties, as a STAC item does, with their content."""
    for file in files:
        if file.matches(r".*\.(geo)?json"):
            with suppress(ValueError, LookupError, TypeError):
                item = json.loads(file.read_text())
                if isinstance(item["properties"], dict):
                    yield file, item


def _says_offset_applied(item_properties: Mapping[str, Any]) -> bool:
    return any(
        value for key, value in item_properties.items() if key.endswith(":boa_offset_applied")
    )


def _scaling_by_baseline(item_properties: Mapping[str, Any]) -> dict[str, float]:
    """Return Sentinel-2's scaling for an item that names only the version of its processing."""
    if not (baseline := item_properties.get("s2:processing_baseline")):
        return {}
    offset = -0.1 if float(baseline) >= _FIRST_SHIFTED_BASELINE else 0.0
    return {"scale": 1e-4, "offset": offset, "nodata": 0}


def _asset_metadata(asset: Mapping[str, Any], item_properties: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields of `Metadata` that a STAC asset gives, under any extension's prefix."""
    first_bands = [(asset.get(key) or [{}])[0] for key in ("raster:bands", "eo:bands", "bands")]
    properties = {
        key.rpartition(":")[2]: value
        for section in (asset, *first_bands)
        for key, value in section.items()
        if value is not None
    }
    fields: dict[str, Any] = {}
    if "scale" not in properties and "offset" not in properties:
        properties = _scaling_by_baseline(item_properties) | properties
    if "scale" in properties or "offset" in properties:
        offset = 0 if _says_offset_applied(item_properties) else properties.get("offset", 0)
        fields["gain"] = np.array([properties.get("scale", 1)], float)
        fields["offset"] = np.array([offset], float)
    if "nodata" in properties:
        fields["nodata"] = (float(properties["nodata"]),)
    for field, key in _STAC_FIELDS.items():
        if key in properties:
            fields[field] = np.round(1000 * np.array([properties[key]], float), 3)
    return fields
