"""The cards on which a report's reader labels the proposed spots."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from hsu_cli.base.spectra import Bands
from hsu_cli.report.overview import Preview


def spot_section(preview: Preview, bands: Bands, record: Mapping[str, Any]) -> dict[str, Any]:
    """Return what templates/spots.html shows."""
    return {"cards": []}
