"""Running several methods on one cube."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.core.types import Progress
from hsu_cli.errors import HsuError
from hsu_cli.io.cube import open_cube
from hsu_cli.io.folder import output_folder
from hsu_cli.io.records import write_dicts, write_record
from hsu_cli.io.result import StoredResult, open_reference
from hsu_cli.notes import announce
from hsu_cli.settings import ERROR_METRICS
from hsu_cli.workflows.evaluate import evaluate_stored
from hsu_cli.workflows.job import Job
from hsu_cli.workflows.solve import unmix_cube


def compare_file(
    path: Path,
    folder: Path,
    job: Job,
    methods: Sequence[str],
    *,
    truth: Path | None,
    trials: int,
    overwrite: bool,
    progress: Progress | None,
) -> dict[str, Any]:
    """Write each method's mean figures over the trials, and return the record."""
    with output_folder(folder, overwrite) as output:
        reference = truth and open_reference(truth)
        cube = open_cube(path, job.options).load()
        announce(cube.info.notes)
        materials = job.materials or (reference and len(reference.spectra.names))
        if not materials:
            raise HsuError("Give the number of materials with -r, or a --truth.")
        rows = []
        for method in methods:
            runs = []
            for trial in range(trials):
                settings = replace(job.settings, method=method, seed=job.settings.seed + trial)
                result = unmix_cube(cube, materials, settings, progress=progress)
                runs.append({key: result.record[key] for key in ("rms_residual", "seconds")})
                if reference:
                    scores = vars(evaluate_stored(StoredResult.of(result), reference))
                    keys = (*ERROR_METRICS, "sum_to_one_percent", "low_rank_percent")
                    runs[-1] |= {key: scores[key] for key in keys if scores[key] is not None}
            row: dict[str, Any] = {"method": method}
            for key in runs[0]:
                values = [run[key] for run in runs]
                row |= {key: float(np.mean(values)), f"{key}_std": float(np.std(values))}
            rows.append(row)
        write_dicts(output.path / "compare.csv", rows)
        return write_record(output.path / "compare.json", {"trials": trials, "results": rows})
