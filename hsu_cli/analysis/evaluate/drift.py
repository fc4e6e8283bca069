"""How far a repeated run lies from the one that other versions made."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

import numpy as np

from hsu_cli.analysis.evaluate.evaluate import evaluate_result
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, silenced, warning
from hsu_cli.pipeline.result import Result
from hsu_cli.results.text_files import read_record
from hsu_cli.version import __version__


def drift(record: Path, repeated: Result | Path) -> list[Note]:
    """Compare a run with the one in a `record`, or in its folder, if other versions made that."""
    record = record / "run.json" if record.is_dir() else record
    made = read_record(record)["versions"]
    if (made["hsu"], made["numpy"]) == (__version__, np.__version__):
        return []
    text = "The result may differ, but the earlier one is not there to compare."
    with suppress(HsuError, OSError), silenced():
        found = evaluate_result(repeated, record.parent, limits={})
        worst = max(own.get("sad_degrees") or 0 for own in found.materials)
        text = (
            f"The endmembers now differ by up to {worst:.2g} degrees, and the fractions by "
            f"{found.abundance_rmse or 0:.2g} RMS."
        )
        if found.unmatched_truth or found.unmatched_result:
            text += " Some materials have no counterpart."
        text += " To keep the earlier endmembers, use hsu apply."
    then = f"The run was made with hsu {made['hsu']} and NumPy {made['numpy']}."
    return [warning("other-version", f"{then} {text}")]
