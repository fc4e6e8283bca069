"""A raster as a reference, of which only the part under the maps is read."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np

from hsu_cli.analysis.evaluate.fraction_tables import fraction_scale
from hsu_cli.analysis.evaluate.label_rasters import (
    LabelRaster,
    distinct_codes,
    look_like_labels,
    not_labels_error,
    read_class_names,
)
from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.grids import Georeference
from hsu_cli.base.layout import Window, split_by_bytes
from hsu_cli.base.limits import MAX_MATERIALS
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import Bands, Spectra, default_names, distinct_names
from hsu_cli.io.formats import envi
from hsu_cli.io.formats.registry import ContainerFormat, find_format, open_plain
from hsu_cli.io.geo.georeference import pixel_offset
from hsu_cli.io.raster import Raster
from hsu_cli.io.spectra.matrix_roles import SceneSize
from hsu_cli.results.stored import StoredResult
from hsu_cli.results.windows import read_strips

Placement: TypeAlias = tuple[Georeference | None, tuple[int, int], tuple[int, int]]


@dataclass(frozen=True)
class ScoredMaps:
    """What is known of the maps that a reference will score, which helps to read it.

    Attributes:
        size: That of their whole scene.
        materials: Their names.
        row_names: The names of the spectra that were unmixed, if those were no image.
        placement: The maps' grid and shape, and the row and column of the scene where they start.
    """

    size: SceneSize = field(default_factory=SceneSize)
    materials: Sequence[str] = ()
    row_names: Sequence[str] = ()
    placement: Placement | None = None

    @classmethod
    def from_result(cls, result: StoredResult) -> ScoredMaps:
        placement = result.map_placement if result.maps else None
        return cls(result.scene_size, result.spectra.names, result.row_names, placement)


def is_image_shape(shape: tuple[int, ...], scored: ScoredMaps) -> bool:
    """Say whether these are the rows and columns of the maps, or of their whole scene."""
    map_shape = scored.placement[1] if scored.placement else None
    return shape in (scored.size.grid, map_shape) and not scored.row_names


def other_grid_error(name: str) -> HsuError:
    return HsuError(
        f"{name} is on another grid or in another CRS than the result. Bring it onto the result's, "
        "as with: rio warp IN OUT --like ABUNDANCES --resampling average (for labels, mode)",
        code="other-grid",
    )


def is_image(path: Path) -> bool:
    if reader := find_format(path):
        return not isinstance(reader, ContainerFormat)
    with suppress(HsuError):
        pair = None if path.suffix.lower() in (".csv", ".txt") else envi.find_pair(path)
        return pair is not None and not envi.is_library(pair[0])
    return False


def open_label_matrix(path: Path, scored: ScoredMaps) -> Raster | None:
    """Open a container's matrix of whole numbers for the scene. Any other file gives None."""
    if path.is_file() and isinstance(find_format(path), ContainerFormat):
        with suppress(HsuError):
            raster = open_plain(path, bands=1)
            is_placed = raster.metadata.georeference or is_image_shape(raster.shape[1:], scored)
            is_band = raster.shape[0] == 1 and is_placed
            if is_band and distinct_codes(_covered_strips(raster, scored)) is not None:
                return raster
    return None


def _covered_window(raster: Raster, scored: ScoredMaps) -> Window:
    """Return the part of a raster that lies under the maps. It may be a whole country's."""
    _, height, width = raster.shape
    if scored.placement is None:
        return slice(0, height), slice(0, width)
    grid, shape, origin = scored.placement
    if grid and (raster_grid := raster.metadata.georeference):
        if (offset := pixel_offset(grid, raster_grid, shape)) is None:
            raise other_grid_error(raster.name)
    else:
        offset = origin if (height, width) == scored.size.grid != shape else (0, 0)
    corners = np.clip([offset, np.add(offset, shape)], 0, (height, width))
    (top, left), (bottom, right) = corners.tolist()
    return slice(top, bottom), slice(left, right)


def _covered_strips(raster: Raster, scored: ScoredMaps) -> Iterator[Array]:
    """Yield a raster's values under the maps."""
    rows, cols = _covered_window(raster, scored)
    if width := cols.stop - cols.start:
        spans = split_by_bytes(rows.stop - rows.start, 16 * raster.shape[0] * width)
        strips = (slice(rows.start + span.start, rows.start + span.stop) for span in spans)
        yield from read_strips(raster, strips, cols)


def _label_raster(raster: Raster, path: Path, notes: list[Note]) -> LabelRaster:
    spectra = spectra_without_bands(("label",), path, notes)
    return LabelRaster(spectra, raster, files=raster.files, class_names=read_class_names(raster))


def truth_from_raster(raster: Raster, path: Path, scored: ScoredMaps) -> StoredResult:
    """Take a raster of labels, or one with a band of fractions or percentages for each material."""
    bands = raster.shape[0]
    if bands > MAX_MATERIALS:
        raise HsuError(f"{path} has {bands} bands. A raster of fractions has one per material.")
    if bands == 1 and (codes := distinct_codes(_covered_strips(raster, scored))) is not None:
        if read_class_names(raster):
            return _label_raster(raster, path, [])
        if look_like_labels(codes, "".join(raster.metadata.band_names or ()), scored.materials):
            text = (
                f"Took {path} to hold class labels. If it holds percentages, give its band the "
                "name of their material."
            )
            return _label_raster(raster, path, [Note(text)])
    strips = _covered_strips(raster, scored)
    maximum = max((float(np.nanmax(strip, initial=0)) for strip in strips), default=0)
    scale, notes = fraction_scale(maximum, path)
    declared_scale = raster.metadata.reflectance_scale or 1
    metadata = replace(raster.metadata, reflectance_scale=scale * declared_scale)
    raster = replace(raster, metadata=metadata)
    names = distinct_names(metadata.band_names or default_names(bands))
    return StoredResult(spectra_without_bands(names, path, notes), raster, files=raster.files)


def spectra_without_bands(names: tuple[str, ...], path: Path, notes: list[Note]) -> Spectra:
    """Return empty spectra, to carry the names and notes of a reference with only fractions."""
    values = np.empty((0, len(names)))
    return Spectra(values, names, Bands(np.empty(0, int)), str(path), notes=tuple(notes))


def raster_as_labels(raster: Raster, path: Path, scored: ScoredMaps) -> LabelRaster:
    """Take a raster that the user says is of labels. Refuse one that cannot be."""
    if raster.shape[0] > 1 or distinct_codes(_covered_strips(raster, scored)) is None:
        raise not_labels_error(str(path))
    return _label_raster(raster, path, [])
