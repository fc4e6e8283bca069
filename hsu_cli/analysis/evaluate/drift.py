"""How far a rerun differs from an original that another version of hsu or NumPy made."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from hsu_cli.analysis.evaluate.evaluate import evaluate_result
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, silence_notes, warning
from hsu_cli.pipeline.result import Result
from hsu_cli.results.text_files import read_record
from hsu_cli.version import __version__


def version_drift_warnings(record: Path, repeated: Result | Path) -> list[Note]:
    """Return a warning that says how a rerun differs, if other versions made the original.

    `record` is the original's run.json, or its folder.
    """
    if record.is_dir():
        record = record / "run.json"
    versions = read_record(record)["versions"]
    if (versions["hsu"], versions["numpy"]) == (__version__, np.__version__):
        return []
    origin = f"The run was made with hsu {versions['hsu']} and NumPy {versions['numpy']}."
    return [warning("other-version", f"{origin} {_describe_difference(repeated, record.parent)}")]


def _describe_difference(repeated: Result | Path, original: Path) -> str:
    try:
        with silence_notes():
            evaluation = evaluate_result(repeated, original, limits={})
    except (HsuError, OSError):
        return "The result may differ, but the earlier one is not there to compare."
    largest_angle = max(material.get("sad_degrees") or 0 for material in evaluation.materials)
    text = (
        f"The endmembers now differ by up to {largest_angle:.2g} degrees, and the fractions by "
        f"{evaluation.abundance_rmse or 0:.2g} RMS."
    )
    if evaluation.unmatched_truth or evaluation.unmatched_result:
        text += " Some materials have no counterpart."
    return f"{text} To keep the earlier endmembers, use hsu apply."
