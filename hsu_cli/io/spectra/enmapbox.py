"""EnMAP-Box libraries: GeoJSON or GeoPackage features, each with a profile in JSON."""

from __future__ import annotations

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import Bands, Spectra
from hsu_cli.io.places.features import Features, read_features
from hsu_cli.io.rasters.raster import reporting_damage
from hsu_cli.io.spectra.rows import name_column
from hsu_cli.io.spectra.single import joined
from hsu_cli.spectra.wavelengths import to_nanometres


def read_profiles(path: Path) -> Spectra:
    """Read the first field of profiles. A null in `y` and a 0 in `bbl` are gaps."""
    features = read_features(path)
    if not (fields := profile_fields(features)):
        raise HsuError(
            f"{path} has no spectral profiles in JSON. If it marks places, give it to --samples. "
            "If an old EnMAP-Box wrote it, export it again from a recent one."
        )
    profiles = [_profile(value) for value in features.properties[fields[0]]]
    with reporting_damage(path, "EnMAP-Box"):
        spectra = joined([_spectrum(profile, path) for profile in profiles if profile], str(path))
    attributes = {
        title: tuple(value for value, profile in zip(own, profiles, strict=True) if profile)
        for title, own in features.attributes.items()
        if title not in fields
    }
    notes = [Note(f"Read the field {fields[0]!r} of {path}, the first.")] * (len(fields) > 1)
    names = name_column(attributes, len(spectra.names))
    return replace(spectra, names=names, attributes=attributes, notes=(*spectra.notes, *notes))


def profile_fields(features: Features) -> list[str]:
    """Return the titles of the fields that hold profiles."""
    return [title for title, own in features.properties.items() if any(map(_profile, own))]


def _profile(value: Any) -> Mapping[str, Any] | None:
    with suppress(ValueError, RecursionError):
        value = json.loads(value) if isinstance(value, str | bytes) else value
    return value if isinstance(value, Mapping) and isinstance(value.get("y"), list) else None


def _spectrum(profile: Mapping[str, Any], path: Path) -> Spectra:
    count, notes = len(profile["y"]), list[Note]()
    x, y, flags, widths = (
        np.array(profile[key], float).reshape(count) if profile.get(key) else None
        for key in ("x", "y", "bbl", "fwhm")
    )
    if y is None or count < 2:
        raise ValueError("a profile has under 2 values")
    y[~(np.abs(y) < 1e30) | (False if flags is None else flags == 0)] = np.nan
    bands = Bands(np.arange(count) + 1, **to_nanometres(x, widths, profile.get("xUnit"), notes))
    return Spectra(y[:, None], ("",), bands, str(path), (path,), tuple(notes))
