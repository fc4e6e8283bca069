"""Which results can be compared: those of one model, and those on one grid.

Results with a CRS are on one grid if their pixels coincide and they overlap by half or more.
Results with none are if they have one size, and their maps share most of their variance.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.grids import Georeference
from hsu_cli.io.geo.georeference import pixel_offset
from hsu_cli.results.model_file import model_digest
from hsu_cli.results.stored import StoredResult
from hsu_cli.results.windows import read_maps, read_preview

_DEFAULT_NAME = re.compile(r"material_\d+")  # It says nothing of what the material is.
_MIN_OVERLAP = 0.5  # Of each map. Repeat visits share more, and neighbouring tiles less.
_PREVIEW_SIDE = 64  # Pixels, of the samples by which maps with no CRS are matched.
_MIN_SHARED_SAMPLES = 30  # Fewer pixels than this may correlate by chance.
_MIN_CORRELATION = math.sqrt(0.5)  # From here on, two maps share most of their variance.


@dataclass(frozen=True)
class SharedGrid:
    """Results of the same ground and materials, on the least grid that holds them all.

    Attributes:
        corners: The row and column of this grid at which each result starts.
        shape: The rows and columns of this grid.
    """

    results: Sequence[StoredResult]
    corners: Sequence[tuple[int, int]]
    shape: tuple[int, int]

    @classmethod
    def from_offsets(
        cls, results: Sequence[StoredResult], offsets: Sequence[tuple[int, int]]
    ) -> SharedGrid:
        """Lay out results that start at these rows and columns of any one grid."""
        corners = offsets - np.min(offsets, axis=0)
        shapes = [result.map_placement[1] for result in results]
        height, width = np.max(corners + shapes, axis=0).tolist()
        return cls(results, list(map(tuple, corners.tolist())), (height, width))

    @classmethod
    def from_result(cls, result: StoredResult) -> SharedGrid:
        """Take one result by itself."""
        return cls.from_offsets([result], [(0, 0)])

    @property
    def names(self) -> tuple[str, ...]:
        """The materials, in the order of the first result."""
        return self.results[0].spectra.names

    @property
    def placement(self) -> tuple[Georeference | None, tuple[int, int], tuple[int, int]]:
        """The georeference, the shape, and where the grid starts in the first result's cube."""
        georeference, _, (top, left) = self.results[0].map_placement
        row, col = self.corners[0]
        shifted = georeference.shifted(-row, -col) if georeference else None
        return shifted, self.shape, (top - row, left - col)

    def read_fractions(self, index: int, rows: slice, cols: slice | None = None) -> Array:
        """Return one result's fractions (materials, rows, cols), with NaN where it has none."""
        result = self.results[index]
        assert result.maps
        if result.maps.shape[1:] == self.shape:
            return _in_order(read_maps(result.maps, rows, cols), result, self.names)
        cols = cols or slice(0, self.shape[1])
        window = np.array([[rows.start, cols.start], [rows.stop, cols.stop]]) - self.corners[index]
        held = window.clip(0, result.maps.shape[1:])
        fractions = np.full((len(self.names), *(window[1] - window[0])), np.nan, "f4")
        if (held[0] < held[1]).all():
            (top, left), (bottom, right) = held - window[0]
            part = read_maps(result.maps, *map(slice, *held.tolist()))
            fractions[:, top:bottom, left:right] = part
        return _in_order(fractions, result, self.names)


def same_model(first: StoredResult, second: StoredResult) -> bool:
    """Say whether one model mapped both results."""
    return bool(model_fingerprints(first) & model_fingerprints(second))


def model_fingerprints(result: StoredResult) -> set[object]:
    """Return values that identify a result's model, and any model that it was applied from."""
    if not (model := result.read_model()):
        return {(result.spectra.values.tobytes(), str(result.section("settings").get("method")))}
    fingerprints: set[object] = {model_digest(model), model_digest(replace(model, misfit=None))}
    if "edits" not in result.record:
        fingerprints.add(result.section("source").get("model_sha256"))
    return fingerprints - {None}


def group_by_grid(results: Sequence[StoredResult]) -> list[tuple[list[int], SharedGrid]]:
    """Return each set of results that show the same ground and materials, with their indices."""
    candidates = [_Candidate(result) for result in results]
    order = list(range(len(results)))
    if len(results) > 1:  # The result that shows the most ground is the best to match others with.
        order.sort(key=lambda index: -candidates[index].valid_samples)
    offsets_by_leader: dict[int, dict[int, tuple[int, int]]] = {}
    for index in order:
        for leader, offsets in offsets_by_leader.items():
            if (offset := _offset_if_comparable(candidates[index], candidates[leader])) is not None:
                offsets[index] = offset
                break
        else:
            offsets_by_leader[index] = {index: (0, 0)}
    groups = []
    for offsets in offsets_by_leader.values():
        indices = sorted(offsets)
        members = [results[index] for index in indices]
        grid = SharedGrid.from_offsets(members, [offsets[index] for index in indices])
        groups.append((indices, grid))
    return groups


def has_crs(result: StoredResult) -> bool:
    """Say whether a result's maps declare what ground they show."""
    georeference = result.map_placement[0]
    return bool(georeference and georeference.crs)


@dataclass(frozen=True)
class _Candidate:
    """A result, with what is read of it to match it with others."""

    result: StoredResult

    @cached_property
    def fingerprints(self) -> set[object]:
        return model_fingerprints(self.result)

    @cached_property
    def preview(self) -> Array:
        """An even sample of the fractions, (materials, pixels), in the order of their names."""
        assert self.result.maps
        maps = read_preview(self.result.maps, _PREVIEW_SIDE)
        names = sorted(self.result.spectra.names)
        return _in_order(maps, self.result, names).reshape(len(maps), -1)

    @property
    def valid_samples(self) -> int:
        """How many pixels of the preview are valid. A result with a CRS needs no preview."""
        return 0 if has_crs(self.result) else int(np.isfinite(self.preview[0]).sum())


def _offset_if_comparable(candidate: _Candidate, leader: _Candidate) -> tuple[int, int] | None:
    """Return where a result starts on the leader's grid, if both show one ground and materials."""
    names = candidate.result.spectra.names
    if sorted(names) != sorted(leader.result.spectra.names):
        return None
    if (
        any(map(_DEFAULT_NAME.fullmatch, names))
        and not candidate.fingerprints & leader.fingerprints
    ):
        return None
    grid, shape, _ = candidate.result.map_placement
    leader_grid, leader_shape, _ = leader.result.map_placement
    if grid and grid.crs and leader_grid and leader_grid.crs:
        if (offset := pixel_offset(grid, leader_grid, shape)) is None:
            return None
        overlap = np.minimum(np.add(offset, shape), leader_shape) - np.maximum(offset, 0)
        larger_size = max(math.prod(shape), math.prod(leader_shape))
        return offset if overlap.clip(0).prod() >= _MIN_OVERLAP * larger_size else None
    # With no CRS, an equal size proves nothing: a camera gives it to every tray. The maps must.
    is_image = candidate.result.section("input").get("spatial") is not False
    if is_image and shape == leader_shape and _share_pattern(candidate.preview, leader.preview):
        return 0, 0
    return None


def _share_pattern(first: Array, second: Array) -> bool:
    """Say whether two sets of maps (materials, pixels) correlate where both are valid."""
    shared = np.isfinite(first[0] + second[0])
    if shared.sum() < _MIN_SHARED_SAMPLES:
        return False
    first, second = (
        maps[:, shared] - maps[:, shared].mean(axis=1, keepdims=True, dtype=float)
        for maps in (first, second)
    )
    norms = np.linalg.norm(first) * np.linalg.norm(second)
    return bool(np.vdot(first, second) > _MIN_CORRELATION * norms)


def _in_order(maps: Array, result: StoredResult, names: Sequence[str]) -> Array:
    """Return a result's maps in the order of these names."""
    stored_names = result.spectra.names
    if tuple(names) == stored_names:
        return maps
    return maps[[stored_names.index(name) for name in names]]
