"""What a `run.json` must look like before a command may act on it.

Keys that are not listed are let through, since a later release may add some.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, model_validator

from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_SIDE
from hsu_cli.base.spectra import AxisUnit
from hsu_cli.options.checking import validate_value
from hsu_cli.options.kinds import File, Number, Option, SpectraSource
from hsu_cli.options.request import OPTIONS, Request

Text: TypeAlias = Annotated[str, Option()]
Real: TypeAlias = Annotated[float, Number(at_least=-math.inf)]
_Path: TypeAlias = Annotated[str, File()]
_Count: TypeAlias = Annotated[int, Number(whole=True)]
_Size: TypeAlias = Annotated[int, Number(whole=True, at_least=1, at_most=MAX_SIDE)]
_SpectrumValue: TypeAlias = Annotated[float | None, Number(at_least=-1e30, at_most=1e30)]


class _Section(BaseModel):
    """A JSON object in the record. Its fields are the keys."""

    model_config = ConfigDict(frozen=True, defer_build=True)


class _Bands(_Section):
    numbers: list[_Size]
    wavelengths: list[Real] | None = None
    fwhm: list[Real | None] | None = None
    total: _Size | None = None
    names: list[Text] | None = None
    unit: AxisUnit | None = None
    coordinates: list[Real] | None = None


class _Spectra(_Section):
    """Spectra that were given as an array, and so are stored in the record itself."""

    source: Text
    names: list[Text]
    attributes: dict[Text, list[Text]] | None = None
    bands: _Bands
    values: list[list[_SpectrumValue]]

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        if not (self.values and self.names):
            raise ValueError(" is empty")
        # Each list by its place in the record, with the length that it must have.
        lists: dict[str, tuple[Any, int]] = {
            f"values[{band}]": (row, len(self.names)) for band, row in enumerate(self.values)
        }
        for title, column in (self.attributes or {}).items():
            lists[f"attributes.{title}"] = column, len(self.names)
        for name in ("numbers", "wavelengths", "fwhm", "names", "coordinates"):
            lists[f"bands.{name}"] = getattr(self.bands, name), len(self.values)
        for place, (items, length) in lists.items():
            if items is not None and len(items) != length:
                raise ValueError(f".{place} must be a list of {length}")
        return self


class _Request(_Section):
    settings: dict[Text, Any]
    options: dict[Text, Any]


class _Versions(_Section):
    hsu: Text
    numpy: Text
    python: Text | None = None


class InputFile(_Section):
    path: _Path
    sha256: Text


class _Input(_Section):
    path: _Path | None = None
    sha256: Text | None = None
    crc32: _Count | None = None
    format: Text
    rows: _Size | None = None
    cols: _Size | None = None
    bands: _Size | None = None
    window: list[list[_Count]] | None = None
    files: list[InputFile]


class _Tiles(_Section):
    side: _Size
    shape: tuple[_Size, _Size] | None = None
    overlap: _Count | None = None
    count: _Count | None = None

    @property
    def size(self) -> tuple[int, int]:
        return self.shape or (self.side, self.side)


class _Dropped(_Section):
    bands: list[_Size] | None = None
    reasons: dict[Text, list[_Size]] | None = None
    pixels: _Count | None = None


class _Match(_Section):
    name: Text
    angle_degrees: Real


class _Material(_Section):
    name: Text
    cover: Real
    movement_degrees: Real | None = None
    row: _Count | None = None
    col: _Count | None = None
    matches: list[_Match] | None = None


class SummedSection(_Section):
    """How an edit made its maps by adding up those of its source.

    Attributes:
        parts: For each material, the positions of the source's maps that were added.
        sha256: The digest of the source's file of maps.
        factors: The calibration that was then applied, if any.
    """

    parts: list[list[_Count]]
    sha256: Text | None = None
    factors: list[Real] | None = None

    @model_validator(mode="after")
    def _check_factors(self) -> Self:
        if self.factors is not None and len(self.factors) != len(self.parts):
            raise ValueError(f".factors must be a list of {len(self.parts)}")
        return self


class _Source(_Section):
    """The result whose model was edited or applied."""

    path: _Path | None = None
    model_sha256: Text
    summed: SummedSection | None = None


class _Rival(_Section):
    spectra: list[list[Real]]

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        if len(set(map(len, self.spectra))) != 1:
            raise ValueError(".spectra must be lists of one length")
        return self


class _ExtraMaterial(_Section):
    cover: Real
    spectrum: list[Real]


class _UnexplainedArea(_Section):
    share: Real
    rows: tuple[_Count, _Count]
    cols: tuple[_Count, _Count]


class _Patch(_Section):
    row: _Count
    col: _Count
    pixels: _Count
    angle_degrees: Real


class _Details(_Section):
    """The diagnostics that an edit passes on."""

    components_above_noise: _Count | None = None
    misfit_with_one_more: Real | None = None
    one_more: _ExtraMaterial | None = None
    rival: _Rival | None = None
    unexplained: _UnexplainedArea | None = None


class _Calibration(_Section):
    """The errors before and after a calibration. 0.3.0 has only the second name for the latter."""

    rmse_before: Real
    cross_validated_rmse: Real | None = None
    leave_one_out_rmse: Real | None = None

    @property
    def is_no_better(self) -> bool:
        return (self.cross_validated_rmse or self.leave_one_out_rmse or 0) > self.rmse_before


class LabelledSpot(_Section):
    """A labelled pixel, with the fractions that it gets when it is left out, if it could be."""

    row: _Count
    col: _Count
    name: Text = Field(alias="class")
    left_out_fractions: dict[Text, Real] | None = None
    used: bool = True


class _Labels(_Section):
    """The labels of a model. Its last `added_classes` classes come from --add or --samples."""

    spots: list[LabelledSpot]
    added_classes: _Count = 0


class _Spot(_Section):
    """A pixel to label, by its place in the cube's file and, where there is a grid, on the map."""

    spot: _Count
    row: _Count
    col: _Count
    x: Real | None = None
    y: Real | None = None


class _Spots(_Section):
    spots: list[_Spot]


class RunRecord(_Section):
    """The record of a run."""

    versions: _Versions
    written_to: _Path
    command: Text | None = None
    request: _Request
    input: _Input
    source: _Source | None = None
    edits: list[dict[Text, Any]] | None = None
    tiles: _Tiles | None = None
    dropped: _Dropped | None = None
    settings: dict[Text, Any] | None = None
    materials: list[_Material]
    layers: dict[Text, list[Text]] | None = None
    spots: list[_Spot] | None = None
    rms_residual: Real | None = None
    unexplained_patches: list[_Patch] | None = None
    notices: list[Text]
    warnings: list[Text]
    warning_codes: list[Text] | None = None
    details: _Details = Field(default_factory=_Details)
    calibration: _Calibration | None = None
    labels: _Labels | None = None
    iterations: _Count | None = None
    stopped: Text | None = None
    seconds: Real | None = None
    objective: list[Real | None] | None = None
    files: list[_Path]


def validate_run_record(record: Mapping[str, Any], source: object) -> tuple[RunRecord, Request]:
    """Return a record and its request, once the whole of it proves to be well formed."""
    try:
        run: RunRecord = validate_value(RunRecord, record)
        for name, given in record["request"].items():
            if isinstance(OPTIONS.get(name), SpectraSource) and isinstance(given, dict):
                validate_value(_Spectra, given, f"request.{name}")
    except HsuError as error:
        raise damaged_file_error(source, error) from None
    try:
        return run, Request.from_record(record["request"])
    except HsuError as error:
        raise damaged_file_error(source, f"in its request, {error}") from None


def recorded_spots(record: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return a record's spots. One of an earlier release, or of another tool, may have none."""
    try:
        section: _Spots = validate_value(_Spots, {"spots": record.get("spots") or []})
    except HsuError:
        return []
    return [spot.model_dump(exclude_none=True) for spot in section.spots]


def damaged_file_error(source: object, cause: object) -> HsuError:
    """Return the error for a file that no run can have written."""
    return HsuError(f"{source} is incomplete or was edited: {cause}")
