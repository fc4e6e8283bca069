"""Turning a Python caller's arguments into paths and a request."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from hsu_cli.base.errors import HsuError
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.python.images import record_data_array
from hsu_cli.io.python.objects import places_from_object, spectra_from_object
from hsu_cli.io.python.xarray import is_data_array, spatial_first
from hsu_cli.options.inputs import InputOptions
from hsu_cli.options.kinds import (
    ImageSource,
    LabelledMask,
    Masks,
    PlacesSource,
    SpectraSource,
    SpectraSources,
    is_list_of_masks,
    is_list_of_paths,
)
from hsu_cli.options.request import OPTIONS, Request, check_option_names
from hsu_cli.options.settings import Settings
from hsu_cli.pipeline.result import Result

PathLike: TypeAlias = str | Path
SpectraLike: TypeAlias = Spectra | PathLike | ArrayLike | Mapping[str, ArrayLike]
Factors: TypeAlias = tuple[SpectraLike, ArrayLike]  # Endmembers and abundances.
TruthLike: TypeAlias = Result | SpectraLike | Factors | Sequence[Mapping[str, Any]]


def as_path(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise HsuError(f"Expected a path, got {type(value).__name__}.")
    return Path(value)


def optional_path(value: Any) -> Path | None:
    return None if value is None else as_path(value)


def result_or_path(value: Any) -> Result | Path:
    return value if isinstance(value, Result) else as_path(value)


def build_request(
    settings: Settings | None,
    options: InputOptions | None,
    given: Mapping[str, Any],
    allowed: Collection[str] = OPTIONS,
) -> Request:
    """Return the request for keywords, among which spectra may be objects or arrays."""
    check_option_names(given, allowed)
    if isinstance(options, InputOptions):  # Its masks may be DataArrays.
        given = {"mask": options.mask, "exclude": options.exclude, **given}
    recordable = {name: _as_recordable(name, value) for name, value in given.items()}
    return Request.from_keywords(settings, options, **recordable)


def _as_recordable(name: str, given: Any) -> Any:
    """Return spectra or places that are objects in the form in which a record holds them."""
    if given is None or isinstance(given, str | os.PathLike):
        return given
    if isinstance(OPTIONS[name], SpectraSources) and is_list_of_paths(given):
        return given
    if name == "init" or isinstance(OPTIONS[name], SpectraSource):
        return spectra_from_object(given, name).as_record()
    if isinstance(OPTIONS[name], Masks) and is_list_of_masks(given):
        return [_as_recordable(name, mask) for mask in given]
    if isinstance(given, LabelledMask):
        return record_data_array(given.array, name)
    if isinstance(OPTIONS[name], Masks) and is_data_array(given):
        return record_data_array(given, name)
    is_geojson = isinstance(given, Mapping) and "type" in given
    if isinstance(OPTIONS[name], Masks) and (is_geojson or hasattr(given, "__geo_interface__")):
        return places_from_object(given, name)
    if isinstance(OPTIONS[name], ImageSource) and is_data_array(given):
        return spatial_first(given).values
    return places_from_object(given, name) if isinstance(OPTIONS[name], PlacesSource) else given
