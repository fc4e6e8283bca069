"""Which of a result's input options carry over to the cube that `apply` maps.

The result's own cube gets them all. Another cube gets those that give its values their meaning, if
it is stored alike and does not declare that meaning itself. A flag always overrides its option.
"""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.band_names import COMMON_BANDS, listed_bands
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import Bands, Spectra
from hsu_cli.io.cube.checksums import checksums, sha256
from hsu_cli.io.cube.cube import Cube
from hsu_cli.io.cube.scaling import Scaling
from hsu_cli.io.cube.source import CubeInput
from hsu_cli.io.python.objects import raster_from_object
from hsu_cli.io.raster import Raster, missing_values
from hsu_cli.options.declared import options_of
from hsu_cli.options.inputs import InputOptions
from hsu_cli.options.kinds import File
from hsu_cli.options.request import Request
from hsu_cli.pipeline.scan.opening import open_input
from hsu_cli.results.inputs import RunInputs
from hsu_cli.results.stored import StoredResult

# Each input option is in one of these groups, by what another cube must share for it to carry over.
LAYOUT_OPTIONS = ("variable", "band_axis", "resolution")  # The kind of file.
AXIS_OPTIONS = ("wavelengths", "sensor")  # The number of bands.
BAND_OPTIONS = ("drop_bands", "drop_wavelengths")  # The bands themselves.
CALIBRATION_OPTIONS = ("white", "dark", "scale", "offset")  # The bands, and the stored units.
VALUE_OPTIONS = ("nodata", "mask_below", "mask_above")  # Likewise, but no file declares them.
# Nothing will do but the same cube. Another cube's flags of cloud are its own declaration.
SCENE_OPTIONS = ("mask", "exclude", "window", "date", "keep_clouds")

# Bright values of two scenes in one unit differ by less. Percent, bytes and counts differ by more.
_SAME_UNITS_RATIO = 20
_BRIGHT_PERCENTILE = 90
_PROBED_STRIPS = 5  # Spread over the rows, so that some hold data and some hold land.
_STRIP_PIXELS = 1000
_SAME_CENTRE = 0.01  # Of a centre. Tables of one sensor's bands differ by less.


@dataclass(frozen=True)
class SourceReading:
    """How a result's cube was read.

    Attributes:
        name: What messages call the result.
        inputs: Its record, and where its files are now.
        description: What its record says of the cube.
        spectra: Its endmembers, which are on the cube's bands and in its units.
    """

    name: str
    inputs: RunInputs
    description: Mapping[str, Any]
    spectra: Spectra

    @classmethod
    def from_result(cls, source: StoredResult) -> SourceReading:
        spectra = source.model.materials.spectra if source.model else source.spectra
        return cls(source.name, source.inputs, source.section("input"), spectra)

    def complete_request(self, request: Request, cube: Any) -> tuple[Request, list[Note]]:
        """Return the request with the options that carry over to a cube, and notices of them."""
        given = request.options
        if isinstance(cube, Cube):
            opened = open_input(cube, request)[0]
            if opened.info.path is None:  # It is already read, and no file can be read again.
                return request, []
            cube = opened.info.path
            given = opened.options
        path = Path(cube) if isinstance(cube, str | os.PathLike) else None
        recorded = self.inputs.find_request(path).options.with_paths(Path.absolute)
        offered = {
            name: value
            for name, value in vars(recorded).items()
            if value is not None and getattr(given, name) is None
        }
        if given.wavelengths is not None or given.sensor:
            offered = _without(offered, AXIS_OPTIONS)
        if not offered:
            return request, []

        probe = _Probe(path or cube, replace(given, mask=None, exclude=None, window=None), offered)
        carried = self._options_for_other_cube(probe, request.spectra_scale)
        if len(carried) < len(offered) and self._is_own_cube(probe):
            carried = list(offered)
        carried = self._without_lost_files(carried, probe)
        options = replace(request.options, **{name: offered[name] for name in carried})
        return replace(request, options=options), self._notices(offered, carried)

    def _is_own_cube(self, probe: _Probe) -> bool:
        """Say whether the cube holds what the result's did, wherever its files are now."""
        recorded = self.inputs.run.input
        if choose_other_cubes(probe.options, self.inputs.request.options):
            return False
        opened = probe.open([*LAYOUT_OPTIONS, "date", "sensor"])
        if opened is None or opened.whole.shape[1:] != (recorded.rows, recorded.cols):
            return False
        if opened.path is None:
            return open_input(probe.cube, Request(options=opened.options))[0].seal == recorded.crc32
        main_file, *other_files = opened.whole.files
        with suppress(HsuError):
            digests = checksums([main_file])  # It alone tells most cubes apart.
            self.inputs.check_files(digests, self.name)
            self.inputs.check_files(digests | checksums(other_files), self.name)
            return True
        return False

    def _options_for_other_cube(self, probe: _Probe, spectra_scale: float | None) -> list[str]:
        """Return the names of the options that suit the way in which a cube is stored."""
        names = probe.offered_among(LAYOUT_OPTIONS)
        opened = probe.open(names)
        if names and not (opened and self._has_same_layout(opened)):
            names = []
            opened = probe.open(names)
        axis_names = probe.offered_among(AXIS_OPTIONS)
        if axis_names and not (opened and _states_its_bands(opened)):
            labelled = probe.open([*names, *axis_names])
            if labelled and labelled.whole.shape[0] == self.inputs.run.input.bands:
                names += axis_names
                opened = labelled
        if opened is None or not _are_of_one_sensor(opened.info.bands, self.spectra.bands):
            return names

        if opened.info.bands.same_sensor(self.spectra.bands):
            has_centres = opened.info.bands.centres is not None
            names += probe.offered_among(BAND_OPTIONS if has_centres else ("drop_bands",))
        calibration = self._undeclared_calibration(opened, probe)
        value_names = [*calibration, *probe.offered_among(VALUE_OPTIONS)]
        if not value_names:
            return names
        self._refuse_lost_files(calibration, probe)
        calibrated = probe.open([*names, *value_names])
        if calibrated and self._has_same_units(calibrated, calibration, spectra_scale):
            names += value_names
        return names

    def _has_same_layout(self, cube: CubeInput) -> bool:
        """Say whether a cube is the same kind of file, so that the options of its layout apply."""
        info = cube.info
        recorded = self.inputs.run.input
        return (
            (info.format, info.product) == (recorded.format, self.description.get("product"))
            and (cube.options.band_axis is None or cube.whole.shape[0] == recorded.bands)
            and not any(note.code == "unused-option" for note in info.notes)
        )

    def _undeclared_calibration(self, cube: CubeInput, probe: _Probe) -> list[str]:
        """Return the options of calibration for which a cube has no declaration of its own."""
        raster = cube.whole
        declared = _declared_scaling(raster)
        if declared.description:
            # Both cubes may declare one step of the scaling, and lack the same other.
            lacks_offset = not declared.offset.any() and raster.product is None
            if lacks_offset and "offset" in probe.offered:
                offset = np.full_like(declared.offset, probe.offered["offset"])
                completed = replace(declared.without_divisor(), offset=offset)
                was_declared_before = self.inputs.request.options.scale is None
                if was_declared_before and completed.description == self.description.get("scaling"):
                    return ["offset"]
            return []
        if any(raster.references):
            frames = zip(("white", "dark"), raster.references, strict=False)
            return probe.offered_among(name for name, path in frames if path is None)
        return probe.offered_among(CALIBRATION_OPTIONS)

    def _has_same_units(
        self, cube: CubeInput, calibration: Collection[str], spectra_scale: float | None
    ) -> bool:
        """Say whether a cube, if it is read as the result's was, comes out in the same units."""
        raster = cube.whole
        is_integer = raster.dtype.kind in "iu"
        if (
            is_integer
            and not spectra_scale
            and raster.dtype.name == self.description.get("data_type")
        ):
            return True
        # A flag overrides only its own option, so the test is with those of the result.
        recorded = self.inputs.request.options
        scaling = _declared_scaling(raster).without_divisor()
        gain = float(np.median(scaling.gain))
        offset = float(np.median(scaling.offset))
        if not scaling.description:
            gain = recorded.scale or gain
            offset = recorded.offset or offset
        elif "offset" in calibration:
            offset = recorded.offset or offset
        level = gain * _bright_stored_value(raster, cube.info.nodata) + offset
        expected = np.percentile(self.spectra.values, _BRIGHT_PERCENTILE) / (spectra_scale or 1)
        return bool(expected / _SAME_UNITS_RATIO < level < expected * _SAME_UNITS_RATIO)

    def _without_lost_files(self, names: list[str], probe: _Probe) -> list[str]:
        """Refuse options whose files are lost. Bands with no wavelengths can pair by number."""
        if "wavelengths" in names and self._lost_file("wavelengths", probe):
            opened = probe.open([name for name in names if name in (*LAYOUT_OPTIONS, "date")])
            if opened and opened.info.bands.centres is None:
                names = [name for name in names if name not in ("wavelengths", "drop_wavelengths")]
        self._refuse_lost_files(names, probe)
        return names

    def _refuse_lost_files(self, names: Iterable[str], probe: _Probe) -> None:
        for name in names:
            if path := self._lost_file(name, probe):
                flag = _flag(name)
                raise HsuError(
                    f"{self.name} was made with {flag}, but {path} is missing or has changed. Give "
                    f"{flag} again, or --no-inherit to read the cube without the result's options.",
                    code="lost-input",
                )

    def _lost_file(self, name: str, probe: _Probe) -> Path | None:
        """Return a file of an option, or a sidecar of it, that is no longer as it was."""
        cube = probe.cube if isinstance(probe.cube, Path) else None
        given = _paths(name, getattr(self.inputs.request.options, name))
        for file in self.inputs.run.input.files:
            stems = Path(file.path), Path(file.path).with_suffix("")
            if any(path.with_suffix("") in stems for path in given):
                found = self.inputs.find(file.path, cube)
                if not found.exists() or sha256(found) != file.sha256:
                    return found
        return None

    def _notices(self, offered: Mapping[str, Any], carried: Collection[str]) -> list[Note]:
        notes = []
        if carried:
            flags = " ".join(_as_typed(name, offered[name]) for name in offered if name in carried)
            notes.append(Note(f"Read the cube with {flags}, as for {self.name} (--no-inherit)."))
        omitted = _without(offered, carried)
        reasons = {
            "which holds only for its own cube": omitted.keys() & SCENE_OPTIONS,
            "but this cube is stored otherwise, or declares its own": omitted.keys()
            - SCENE_OPTIONS,
        }
        for reason, names in reasons.items():
            if flags := ", ".join(_flag(name) for name in offered if name in names):
                notes.append(Note(f"Not carried over: {self.name} had {flags}, {reason}."))
        return notes


@dataclass(frozen=True)
class _Probe:
    """A cube that is opened on trial, with some of a result's options.

    Attributes:
        cube: Its path, or an array.
        options: Those that the user gave, less the ones that choose pixels.
        offered: The result's options that the user did not override, by name.
    """

    cube: Any
    options: InputOptions
    offered: Mapping[str, Any]

    def offered_among(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if name in self.offered]

    def open(self, names: Iterable[str]) -> CubeInput | None:
        """Open the cube with these options added. The run itself reports one that does not open."""
        added = {name: self.offered[name] for name in self.offered_among(names)}
        options = replace(self.options, keep_clouds=True, **added)
        with suppress(HsuError, OSError):
            if isinstance(self.cube, Path):
                return CubeInput.open(self.cube, options)
            raster = raster_from_object(self.cube, options.band_axis, options.date)
            return CubeInput.from_raster(raster, options)
        return None


def choose_other_cubes(first: InputOptions, second: InputOptions) -> bool:
    """Say whether two sets of options take different dates, or different arrays, from one file."""
    if first.date and second.date and first.date != second.date:
        return True
    arrays = {name for name in (first.variable, second.variable) if name and not listed_bands(name)}
    return len(arrays) > 1


def _states_its_bands(cube: CubeInput) -> bool:
    """Say whether a cube has wavelengths, other than the usual ones for names such as red."""
    bands = cube.info.bands
    names = set(bands.names or ()) - {""}
    return bands.centres is not None and not (names and names <= COMMON_BANDS.keys())


def _are_of_one_sensor(bands: Bands, model_bands: Bands) -> bool:
    """Say whether two sets of bands are the same, or one is a selection of the other."""
    if bands.same_sensor(model_bands):
        return True
    if bands.centres is None or model_bands.centres is None:
        return False
    is_same = np.isclose(bands.centres[:, None], model_bands.centres, rtol=_SAME_CENTRE, atol=0)
    spectral = np.isfinite(bands.centres)
    return bool(is_same.any(axis=0).all() or is_same[spectral].any(axis=1).all())


def _declared_scaling(raster: Raster) -> Scaling:
    metadata = raster.metadata
    count = raster.shape[0]
    spectral = np.ones(count, bool) if metadata.other_layers is None else ~metadata.other_layers
    gain = np.ones(count) if metadata.gain is None else metadata.gain
    offset = np.zeros(count) if metadata.offset is None else metadata.offset
    return Scaling(gain[spectral], offset[spectral], metadata.reflectance_scale or 1)


def _bright_stored_value(raster: Raster, nodata: tuple[float, ...]) -> float:
    """Return a high percentile of the values in a few strips of rows, or NaN if they hold none."""
    _, rows, cols = raster.shape
    height = max(_STRIP_PIXELS // cols, 1)
    values = []
    for top in np.unique((np.arange(_PROBED_STRIPS) + 0.5) * rows // _PROBED_STRIPS).astype(int):
        stored = raster.read(slice(top, min(top + height, rows)), slice(0, cols))
        missing = missing_values(stored, nodata)
        has_data = stored != 0 if missing is None else (stored != 0) & ~missing
        values.append(stored[has_data])
    probed = np.concatenate(values)
    return float(np.percentile(probed, _BRIGHT_PERCENTILE)) if probed.size else np.nan


def _without(options: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name not in names}


def _paths(name: str, value: Any) -> list[Path]:
    """Return the paths in an option's value."""
    if not isinstance(options_of(InputOptions)[name], File):
        return []
    items = value if isinstance(value, tuple) else [value]
    return [Path(item) for item in items if isinstance(item, str | Path)]


def _flag(name: str) -> str:
    return options_of(InputOptions)[name].flags[0]


def _as_typed(name: str, value: Any) -> str:
    """Return an option as a flag. A file has only its name, since a report shows the notice."""
    if paths := _paths(name, value):
        return " ".join(f"{_flag(name)} {path.name}" for path in paths)
    if isinstance(value, float):
        return f"{_flag(name)} {value:.10g}"
    return f"{_flag(name)} {value}" if type(value) in (str, int) else _flag(name)
