"""From two results to a folder that holds their change."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np

from hsu_cli.analysis.change.pair import ResultPair
from hsu_cli.analysis.change.table import ChangeTable
from hsu_cli.analysis.change.threshold import MAX_THRESHOLD, ChangeThreshold, estimate_threshold
from hsu_cli.analysis.stats import Grouping, zones_on_grid
from hsu_cli.base.errors import HsuError
from hsu_cli.base.layers import Layer
from hsu_cli.base.layout import Window
from hsu_cli.base.notes import Note, WarningCode, announce, count_with_noun, notes_record, warning
from hsu_cli.io.geo.areas import pixel_areas
from hsu_cli.pipeline.jobs.batch_folder import holds_batch_error, is_batch_folder
from hsu_cli.pipeline.scan.budget import MIB, reading_bytes, require_memory
from hsu_cli.report.change.preview import ChangePreview
from hsu_cli.results.comparable import SharedGrid
from hsu_cli.results.folder import output_folder
from hsu_cli.results.layers import LayerFiles
from hsu_cli.results.stored import StoredResult
from hsu_cli.results.text_files import write_dicts, write_record
from hsu_cli.runtime.memory import default_budget
from hsu_cli.runtime.threads import compute_threads

_NO_DATA = 255  # In changed.tif.
_BYTES_PER_FRACTION = 100  # Both dates, the terms of the table, and their copies.
_BYTES_PER_PIXEL = 100  # The weights, and the running sums along zones' outlines.
_MIN_WINDOW_SIDE = 64  # Smaller windows would save next to nothing.
_MAX_WINDOW_SIDE = 512  # Larger windows are no faster.
_DRAWING_BYTES = 150 * MIB  # Matplotlib, and the picture.
_ZONE_BYTES = 80 * MIB  # The libraries that read and lay out zones.


@compute_threads()
def write_change(
    before: StoredResult,
    after: StoredResult,
    grouping: Grouping,
    folder: Path,
    *,
    overwrite: bool,
    report: bool,
    budget: int | None,
    command: str | None,
) -> dict[str, Any]:
    """Write the change from one result to another, and return its record."""
    notes: list[Note] = []
    pair = ResultPair.from_results(before, after, notes)
    windows = _plan_windows(pair, grouping, report, budget)
    if is_batch_folder(folder):
        raise holds_batch_error(folder)
    with output_folder(folder, overwrite) as output:
        zone_files = grouping.zones.files if grouping.zones else ()
        output.protect([*before.files, *after.files, *zone_files])
        names = before.spectra.names
        grid, shape, _ = before.map_placement
        zones = zones_on_grid(grouping, SharedGrid.from_result(before), notes)
        threshold = _measure_threshold(pair, windows)
        table = ChangeTable(names, zones, pixel_areas(grid, shape))
        preview = ChangePreview(len(names), shape) if report else None
        writer = LayerFiles(output.path, shape, grid, "tiff")
        pixels = 0
        changed_pixels = 0
        for window in windows:
            earlier, later = pair.read(window)
            difference = later - earlier
            valid = np.isfinite(difference[0])
            changed = threshold.is_exceeded(earlier, later)
            flags = np.where(valid, changed, _NO_DATA).astype(np.uint8)[None]
            layers = [
                Layer("change", names, difference),
                Layer("changed", ("changed",), flags, no_data=_NO_DATA),
            ]
            writer.write(layers, window[0].start, window[1].start)
            table.add(window, earlier, later, changed)
            if preview:
                preview.add(window, earlier, later, changed)
            pixels += int(valid.sum())
            changed_pixels += int(changed.sum())
        rows = table.rows()
        write_dicts(output.path / "change.csv", rows)
        notes += _change_notes(pair, threshold, rows)
        announce(notes)
        record = {
            "command": command,
            "before": {"result": before.name, "date": before.date},
            "after": {"result": after.name, "date": after.date},
            "materials": list(names),
            "pixels": pixels,
            "changed_pixels": changed_pixels,
            "typical_turnover": threshold.typical,
            "thresholds": list(threshold.by_material),
            "table": rows,
            **notes_record([*notes, *_inherited_warnings(before), *_inherited_warnings(after)]),
        }
        if preview:
            from hsu_cli.report.change.page import write_change_report

            write_change_report(output.path, preview, before.colours, record)
        return write_record(output.path / "change.json", record)


def _plan_windows(
    pair: ResultPair, grouping: Grouping, report: bool, budget: int | None
) -> list[Window]:
    """Return windows that fit a budget of memory. Refuse one that is too small."""
    layout = pair.before_maps.layout
    materials = layout.shape[0]
    resident = reading_bytes(layout) + pair.after_maps[0].overhead
    if grouping.zones:
        resident += _ZONE_BYTES
    if report:
        resident += _DRAWING_BYTES + ChangePreview.max_bytes(materials)
    pixel_bytes = _BYTES_PER_PIXEL + _BYTES_PER_FRACTION * materials
    budget = budget or default_budget()
    require_memory(resident + _MIN_WINDOW_SIDE**2 * pixel_bytes, budget, "Measuring the change")
    side = min(math.isqrt((budget - resident) // pixel_bytes), _MAX_WINDOW_SIDE)
    if math.prod(layout.chunk_shape[1:]) > side**2:
        layout = layout.random_access
    return layout.windows(*layout.tile_shape(side))


def _measure_threshold(pair: ResultPair, windows: Sequence[Window]) -> ChangeThreshold:
    """Return what stands out. Refuse results with nothing to compare."""
    materials = pair.before_maps.shape[0]
    threshold = estimate_threshold(map(pair.read_with_neighbours, windows), materials)
    if threshold is None:
        raise HsuError(
            f"No pixel is valid in both {pair.before.name} and {pair.after.name}. Check that they "
            "show the same ground, and what cloud or a mask hides in each.",
            code="no-overlap",
        )
    return threshold


def _change_notes(
    pair: ResultPair, threshold: ChangeThreshold, rows: Sequence[dict[str, Any]]
) -> Iterator[Note]:
    """Yield the reasons for which a change may mislead."""
    before = pair.before
    after = pair.after
    if before.date and after.date and after.date < before.date:
        yield Note(
            f"{after.name} ({after.date}) is earlier than {before.name} ({before.date}), so the "
            "change runs back in time."
        )
    if min(threshold.by_material) == MAX_THRESHOLD:
        yield warning(
            "not-comparable",
            f"A typical pixel differs by {threshold.typical:.0%} of its area, so only those "
            "that are mostly something else stand out. Unless most of the ground has changed, "
            "check that the cubes line up and have the same units.",
        )
    if empty_zones := list(dict.fromkeys(str(row["zone"]) for row in rows if not row["pixels"])):
        yield warning(
            "no-data",
            f"No pixel is valid on both dates in {count_with_noun(len(empty_zones), 'zone')}: "
            f"{', '.join(empty_zones):.200}.",
        )


def _inherited_warnings(result: StoredResult) -> Iterator[Note]:
    """Yield a result's warnings, which hold for its change too."""
    match result.record:
        case {"warnings": [*texts], "warning_codes": [*codes]}:
            for text, code in zip(texts, codes, strict=False):
                yield warning(cast(WarningCode, str(code)), f"{result.name}: {text}")
