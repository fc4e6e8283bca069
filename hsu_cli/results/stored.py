"""The result folder: one format for every result and every reference."""

from __future__ import annotations

import csv
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.colours import material_colours
from hsu_cli.base.errors import HsuError
from hsu_cli.base.grids import Georeference
from hsu_cli.base.layers import DOMINANT, Layer
from hsu_cli.base.limits import MAX_TABLE_BYTES
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.cube.cube import CubeInfo
from hsu_cli.io.formats.registry import open_plain
from hsu_cli.io.raster import Raster
from hsu_cli.io.spectra.axis_columns import axis_columns, bands_from_columns
from hsu_cli.io.spectra.files import read_spectra_file
from hsu_cli.io.spectra.folder import read_folder
from hsu_cli.io.spectra.matrix_roles import SceneSize
from hsu_cli.io.spectra.table import read_table
from hsu_cli.io.text.text import read_text, unguard_cell
from hsu_cli.methods.model import Model
from hsu_cli.options.request import Request
from hsu_cli.results.inputs import RunInputs
from hsu_cli.results.layers import read_layer_table, row_attributes
from hsu_cli.results.model_file import MODEL_NAME, read_model
from hsu_cli.results.schema import RunRecord, damaged_file_error
from hsu_cli.results.spot_table import is_filled_in
from hsu_cli.results.text_files import read_record, write_csv
from hsu_cli.results.windows import read_layer, read_maps

# How far a spreadsheet's rounding may move `endmembers.csv`, as a share of its largest value.
_ROUNDING_TOLERANCE = 1e-4
# A folder with any of these is taken for a result, and not for a folder of spectra.
_RESULT_FILES = (
    "endmembers.csv",
    "run.json",
    "compare.json",
    "summary.csv",
    "truth/endmembers.csv",
    "abundances.tif",
    "abundances.hdr",
)
# How a file of each kind ends unless it was cut short.
_ENDINGS = {
    ".csv": rb"\n",
    ".hdr": rb"\n",
    ".png": rb"IEND....",
    ".html": rb"</html>\s*",
    ".xml": rb"</PAMDataset>\s*",
}
_ENDING_BYTES = 20  # Enough to hold the longest of those endings.


@dataclass(frozen=True)
class StoredResult:
    """A result or a reference, in a folder or in memory, of which only what is needed is read.

    Attributes:
        maps: The abundances, if it has any.
        other_layers: The other layers, by name.
        record: The content of `run.json`, unchecked, since another tool may have written it.
        files: The files that it is read from.
        model: The model, once that is in memory.
        cube: What a result in memory was made from, if no file holds that.
    """

    spectra: Spectra
    maps: Raster | None = None
    other_layers: Mapping[str, Raster] = field(default_factory=dict)
    record: Mapping[str, Any] = field(default_factory=dict)
    files: tuple[Path, ...] = ()
    folder: Path | None = None
    model: Model | None = None
    cube: Any = None

    @property
    def name(self) -> str:
        """The name of the result in messages."""
        return self.spectra.source

    @property
    def listed_files(self) -> list[str]:
        """The files that the record says were written."""
        listed = self.record.get("files")
        return listed if isinstance(listed, list) else []

    def read_model(self) -> Model | None:
        """Read the model, which results of 0.1.0 and 0.2.0 and references lack."""
        if self.model or self.folder is None or MODEL_NAME not in self.listed_files:
            return self.model
        if not (self.folder / MODEL_NAME).is_file():
            raise HsuError(
                f"{self.folder} has lost its {MODEL_NAME}. Restore it, or make the result again."
            )
        return read_model(self.folder / MODEL_NAME)

    def section(self, name: str) -> Mapping[str, Any]:
        """Return a part of the record, which another tool may have written in any form."""
        part = self.record.get(name)
        return part if isinstance(part, Mapping) else {}

    @property
    def window(self) -> tuple[int, int, int, int] | None:
        """The top, bottom, left and right of the maps in the whole cube."""
        match self.section("input").get("window"):
            case [[int(top), int(bottom)], [int(left), int(right)]] if min(top, left) >= 0:
                return int(top), int(bottom), int(left), int(right)
        return None

    @property
    def scene_shape(self) -> tuple[int, int] | None:
        """The rows and columns of the whole cube, of which the maps may be a window."""
        rows, cols = (self.section("input").get(name) for name in ("rows", "cols"))
        if isinstance(rows, int) and isinstance(cols, int):
            return rows, cols
        return self.maps.shape[1:] if self.maps else None

    @property
    def scene_size(self) -> SceneSize:
        """The pixels and bands that a reference of the same scene has."""
        bands = self.spectra.bands
        return SceneSize(self.scene_shape, tuple(filter(None, (bands.total, len(bands)))))

    @property
    def map_placement(self) -> tuple[Georeference | None, tuple[int, int], tuple[int, int]]:
        """The maps' grid and shape, and the row and column of the cube's file where they start."""
        assert self.maps
        top, bottom, left, right = self.window or (0, 0, 0, 0)
        shape = self.maps.shape[1:]
        origin = (top, left) if shape == (bottom - top, right - left) else (0, 0)
        return self.maps.metadata.georeference, shape, origin

    @property
    def colours(self) -> tuple[str, ...]:
        """The materials' colours, as its class map and its report have them."""
        return material_colours(self.spectra, self.record.get("materials"))

    @property
    def row_names(self) -> list[str]:
        """The name of each row of the maps, if they are of a table of spectra."""
        return row_names(self.record)

    @property
    def date(self) -> str | None:
        """The day on which the cube was taken, if its product says."""
        date = self.section("input").get("date")
        return date if isinstance(date, str) else None

    def read_layers(self) -> list[Layer]:
        """Read the abundances and every other layer."""
        if self.maps is None:
            raise HsuError(f"{self.spectra.source} has spectra but no abundance maps.")
        if not len(self.spectra.bands):
            raise HsuError(f"{self.name} has abundance maps but no spectra.", code="no-spectra")
        layers = [Layer.from_image("abundances", read_maps(self.maps), self.spectra.names)]
        for name, raster in self.other_layers.items():
            bands = self.section("layers").get(name)
            values = read_layer(raster)
            has_band_names = isinstance(bands, list) and len(bands) == len(values)
            layers.append(
                Layer(name, tuple(map(str, bands or ())), values)
                if has_band_names
                else Layer.from_image(name, values[0], self.spectra.names)
            )
        return layers

    @cached_property
    def inputs(self) -> RunInputs:
        """What the run was given. Only a result of a run has this."""
        record = {"written_to": "", "files": [], **self.record}  # One in memory lacks these.
        return RunInputs.from_record(record, self.folder / "run.json" if self.folder else None)

    @property
    def run(self) -> RunRecord:
        """The record, checked."""
        return self.inputs.run

    @property
    def request(self) -> Request:
        return self.inputs.request

    @property
    def written_files(self) -> list[Path]:
        """Every file that the run wrote, with its report."""
        if self.folder is None:
            return []
        return [self.folder.resolve() / name for name in (*self.run.files, "run.json")]

    def as_source(self) -> StoredResult:
        """Return the result with its model read. Refuse one that no new run can start from."""
        model = self.read_model()
        if "request" not in self.record or self.maps is None:
            raise HsuError(
                f"{self.name} is not a result of hsu unmix, so it has no model. To map a cube with "
                "its spectra, give it to hsu unmix as --endmembers."
            )
        if len(self.run.materials) != len(self.spectra.names):
            record = self.folder / "run.json" if self.folder else "The result's record"
            cause = f"it lists {len(self.run.materials)} materials, unlike {self.name}."
            raise damaged_file_error(record, cause)
        if self.run.source and not model:
            raise HsuError(
                f"{self.name} has lost its model. Make it again with hsu edit or hsu apply."
            )
        if model:
            _check_table_matches_model(self.spectra, model.materials.spectra)
        return replace(self, model=model)

    def find_cube(self) -> Any:
        """Return the cube that the result was made from, or its path."""
        if self.run.input.path is None:
            if self.cube is None:
                raise HsuError(
                    f"{self.name} was made from an array. In Python, give that as cube=."
                )
            return self.cube
        if not (path := self.inputs.find(self.run.input.path)).exists():
            raise HsuError(f"{path}, the cube of {self.name}, is missing. Give its path as --cube.")
        return path

    def check_cube(self, info: CubeInfo, checksums: Mapping[Path, str]) -> list[Note]:
        """Refuse a cube that is not the one that the result was made from."""
        recorded = self.run.input
        notes = []
        changed = f"{info.name} has changed since {self.name} was made"
        if info.path and recorded.path:
            self.inputs.check_files(checksums, self.name)
        elif info.path or recorded.path:
            notes.append(Note(f"Took {info.name} to be the cube of {self.name}."))
        elif recorded.crc32 not in (None, info.seal):
            raise HsuError(f"{changed}: its values differ.")
        assert self.maps
        if self.maps.shape[1:] != info.map_shape:
            raise HsuError(f"{changed}: its size differs.")
        return notes


def _check_table_matches_model(table: Spectra, modelled: Spectra) -> None:
    """Refuse an edited `endmembers.csv`: the model decides the maps, and would ignore the edit."""
    tolerance = _ROUNDING_TOLERANCE * np.abs(modelled.values).max()
    same_materials = table.values.shape == modelled.values.shape and table.names == modelled.names
    if not (same_materials and np.allclose(table.values, modelled.values, rtol=0, atol=tolerance)):
        raise HsuError(
            f"The endmembers of {table.source} were changed by hand, and are no longer its "
            "model's. Restore them and use hsu edit, or give them to hsu unmix as --endmembers."
        )


def row_names(record: Mapping[str, Any]) -> list[str]:
    """Return the names of the spectra that a run unmixed, if they were no image."""
    section = record.get("input")
    names = section.get("names") if isinstance(section, Mapping) else None
    return list(map(str, names)) if isinstance(names, list) else []


def open_reference(path: Path, size: SceneSize | None = None) -> StoredResult:
    """Open a result folder, or a file of spectra, maps or both for a scene of this `size`."""
    if path.is_dir() and _is_result(path):
        return open_result(path)
    maps = None
    if path.is_dir():
        spectra = read_folder(path)
    elif endmembers := _read_if_result_table(path):
        spectra = endmembers
    else:
        spectra, maps = read_spectra_file(path, size, maps=True)
    return StoredResult(spectra, maps, files=spectra.files)


def open_spectra(path: Path, size: SceneSize | None = None) -> Spectra:
    """Read the spectra of a result folder, a folder of spectra or a file, and no maps."""
    if path.is_dir():
        return open_reference(path).spectra
    return _read_if_result_table(path) or read_spectra_file(path, size)[0]


def _read_if_result_table(table: Path) -> Spectra | None:
    """Read a result's `endmembers.csv` with the help of its record. Any other file gives None."""
    with suppress(HsuError, OSError):
        if table.name == "endmembers.csv":
            spectra = _read_written_spectra(table, read_record(table.with_name("run.json")))
            return replace(spectra, source=str(table)) if spectra else None
    return None


def _is_result(folder: Path) -> bool:
    return any((folder / name).exists() for name in _RESULT_FILES)


def open_result(path: Path) -> StoredResult:
    """Open a result folder."""
    if not path.is_dir():
        raise HsuError(f"{path} is not a folder." if path.exists() else f"{path} does not exist.")
    table = path / "endmembers.csv"
    record_file = path / "run.json"
    if not table.is_file():
        if (path / "truth" / table.name).is_file():
            raise HsuError(f"{path} has no endmembers.csv. Did you mean {path / 'truth'}?")
        raise HsuError(f"{path} is not a result folder: it has no endmembers.csv.")
    record = read_record(record_file) if record_file.is_file() else {}
    spectra = replace(_read_written_spectra(table, record) or read_table(table), source=str(path))
    maps = _open_maps(path, "abundances", len(spectra.names), record)
    others = {
        name: raster
        for name in _other_layers(record)
        if (raster := _open_maps(path, name, 1, record))
    }
    if maps is None and "files" in record:
        raise HsuError(f"{path} has lost its abundance maps (abundances.tif, .hdr or .csv).")
    if maps and maps.shape[0] != len(spectra.names):
        raise HsuError(
            f"{path} has {len(spectra.names)} endmembers but {maps.shape[0]} abundance maps."
        )
    files = [
        table,
        record_file,
        path / MODEL_NAME,
        *(file for raster in (maps, *others.values()) if raster for file in raster.files),
    ]
    stored = StoredResult(spectra, maps, others, record, tuple(filter(Path.exists, files)), path)
    total = stored.section("input").get("bands")
    if type(total) is int and total >= spectra.bands.numbers.max(initial=1):
        spectra = replace(spectra, bands=replace(spectra.bands, total=total))
    return replace(stored, spectra=spectra)


def write_spectra(path: Path, spectra: Spectra) -> None:
    """Write `endmembers.csv`. Nine digits hold any float32 exactly."""
    columns = axis_columns(spectra.bands)
    rows = zip(zip(*columns.values(), strict=True), spectra.values, strict=True)
    body = [[*band, *(float(f"{value:.9g}") for value in values)] for band, values in rows]
    write_csv(path, [[*columns, *spectra.names], *body])


def _read_written_spectra(path: Path, record: Mapping[str, Any]) -> Spectra | None:
    """Undo `write_spectra` for the materials of a record, one of which may be called 'band'."""
    with suppress(LookupError, TypeError, ValueError, csv.Error):
        names = tuple(material["name"] for material in record["materials"])
        header, *rows = csv.reader(read_text(path, MAX_TABLE_BYTES, "a table").splitlines())
        axes = header[: -len(names)]
        table = np.array(rows, float).reshape(len(rows), len(header))
        column_names = tuple(map(unguard_cell, header[len(axes) :]))
        well_formed = rows and np.isfinite(table).all() and not np.any(table[:, 0] % 1)
        if column_names == names and axes and well_formed:
            bands = bands_from_columns(axes, table.T, record.get("unit_assumed") is True)
            return Spectra(table[:, len(axes) :], names, bands, files=(path,)) if bands else None
    return None


def _other_layers(record: Mapping[str, Any]) -> list[str]:
    """Return the layers that do not follow from the abundances. With none listed, a residual."""
    listed = record.get("layers")
    names = listed if isinstance(listed, Mapping) else ["residual"]
    return [
        name
        for name in names
        if name not in ("abundances", DOMINANT) and re.fullmatch(r"\w+", name)
    ]


def _open_maps(folder: Path, stem: str, bands: int, record: Mapping[str, Any]) -> Raster | None:
    """Open a layer's file, if it has one. Of several formats, the one in the record is taken."""
    if (rows := row_names(record)) and (table := folder / f"{stem}.csv").is_file():
        return read_layer_table(table, rows, row_attributes(record))
    names = [stem + suffix for suffix in (".tif", ".tiff", ".hdr")]
    present = [name for name in names if (folder / name).is_file()]
    listed = record.get("files")
    candidates = [
        name for name in present if isinstance(listed, list) and name in listed
    ] or present
    if len(candidates) > 1 and (folder / f"{stem}.img").exists():
        raise HsuError(
            f"{folder} has both {candidates[0]} and {candidates[-1]}. Remove the stale one."
        )
    return open_plain(folder / candidates[0], bands=bands) if candidates else None


def is_complete_result(folder: Path) -> bool:
    """Say whether every listed file is there, and none is cut short."""
    with suppress(HsuError, OSError, LookupError, TypeError):
        stored = open_result(folder)
        stored.read_model()
        for path in (folder / name for name in stored.listed_files):
            if is_filled_in(path):  # A spreadsheet or a GIS may have saved it in any form.
                continue
            if path.suffix in (".tif", ".hdr"):  # Opening a raster checks its length.
                open_plain(path, bands=1)
            with path.open("rb") as file:
                file.seek(max(path.stat().st_size - _ENDING_BYTES, 0))
                if not re.search(_ENDINGS.get(path.suffix, b"") + rb"\Z", file.read(), re.DOTALL):
                    return False
        bands_used = stored.record["input"]["bands"] - len(stored.record["dropped"]["bands"])
        return bool(stored.record["materials"] and len(stored.spectra.bands) == bands_used)
    return False
