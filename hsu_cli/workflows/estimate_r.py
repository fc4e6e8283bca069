"""Estimating the number of materials in a cube."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.core.endmembers import dimension
from hsu_cli.core.endmembers.count import Count, count_materials
from hsu_cli.core.numerics.threads import computing
from hsu_cli.errors import HsuError
from hsu_cli.io.cube import CubeSource, with_pixel_count
from hsu_cli.limits import MAX_MATERIALS
from hsu_cli.notes import Note, announce, as_record, counted, warning
from hsu_cli.pipeline import plan
from hsu_cli.pipeline.scan import SceneStatistics, scan
from hsu_cli.settings import Estimator, InputOptions


@computing()
def count_source(source: CubeSource, budget: int | None = None) -> Count:
    """Return the default count, which is what `-r auto` uses, and say what it rests on."""
    plan.require(plan.sampling_bytes(source.raster), budget, "Counting the materials")
    return count_statistics(scan([source]))


def count_statistics(statistics: SceneStatistics) -> Count:
    count = count_materials(statistics.inliers, statistics.inlier_pixels)
    announce(_notes(count))
    return count


def with_count(record: Mapping[str, Any], count: Count | None) -> dict[str, Any]:
    """Add the count and its notes, if there was one, to a run's record."""
    if count is None:
        return dict(record)
    notes = {kind: texts + record[kind] for kind, texts in as_record(_notes(count)).items()}
    return {**record, **notes, "count": vars(count)}


@computing()
def count_file(
    path: Path, options: InputOptions, method: Estimator, budget: int | None
) -> dict[str, Any]:
    """Return the chosen estimator's count, with every estimator's as evidence."""
    source = plan.open_within(path, options, budget, plan.sampling_bytes)
    statistics = scan([source])
    size, bands = statistics.raw.count, len(source.info.bands)
    info = with_pixel_count(source.info, size)
    announce(info.notes)
    count = count_materials(statistics.inliers, statistics.inlier_pixels)
    estimates = {"auto": count.materials, **_classical(statistics)}
    if estimates[method] is None:
        raise HsuError(
            f"{method} needs more pixels than bands; {path} has {size} and {bands}. "
            "Use --method auto."
        )
    notes = _notes(count) if method == "auto" else []
    if method != "auto" and size < 10 * bands:
        notes.append(warning(f"The count is doubtful: {method} needs ten pixels a band."))
    elif method != "auto" and estimates[method] != count.materials:
        reason = f"{method} counts signal dimensions, and auto finds {count.materials} materials"
        notes.append(warning(f"The count is doubtful: {reason}."))
    announce(notes)
    return {
        "materials": estimates[method],
        "method": method,
        "doubtful": any(note.warning for note in notes),
        "alternatives": count.alternatives,
        "basis": count.basis,
        "estimates": estimates,
        "misfit": [{"materials": r, "misfit": m} for r, m in enumerate(count.misfit, start=1)],
        **as_record([*info.notes, *notes]),
    }


def _notes(count: Count) -> list[Note]:
    found = counted(count.materials, "material")
    if count.basis == "clusters":
        notes = [Note(f"Counted {found}: more would only describe how these vary.")]
    else:
        notes = [Note(f"Counted {found}: that many components stand above the noise.")]
    if count.alternatives:
        others = " or ".join(f"-r {other}" for other in count.alternatives)
        notes.append(warning(f"The count is doubtful. Also try {others}, and compare the maps."))
    return notes


def _classical(statistics: SceneStatistics) -> dict[str, int | None]:
    """Run the classical estimators. Those that regress bands need more pixels than bands."""
    size, peak = statistics.raw.count, float(np.abs(statistics.pixels).max())
    moment, mean = statistics.raw.second * (size / peak**2), statistics.raw.mean / peak
    enough = size > len(mean)
    return {
        "hysime": dimension.hysime(moment, size) if enough else None,
        "sd-somp": dimension.sd_somp(moment, statistics.pixels / peak, MAX_MATERIALS)
        if enough
        else None,
        "hfc": dimension.hfc(moment, mean, size),
        "nwhfc": dimension.nwhfc(moment, mean, size) if enough else None,
    }
