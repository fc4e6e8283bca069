"""The table of a comparison, as text."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from hsu_cli.options.settings import BEST_MATCHED_METRICS, ERROR_METRICS

_TITLES = {
    "mse_endmembers": "MSE of C",
    "mse_abundances": "MSE of S",
    "mse_endmembers_best_matched": "best-matched MSE of C",
    "mse_abundances_best_matched": "best-matched MSE of S",
    "sad_degrees": "SAD (degrees)",
    "abundance_rmse": "RMSE",
    "abundance_rmse_unit_norm": "unit-norm RMSE",
    "rms_residual": "misfit",
    "agreement_degrees": "deg from others",
    "sum_to_one_percent": "sum to one %",
    "low_rank_percent": "low rank %",
    "seconds": "seconds",
}
_WITH_DEVIATION = ("mse_", "seconds")  # Keys that start so are shown as mean +/- deviation.


def comparison_table(record: Mapping[str, Any]) -> tuple[list[str], list[list[str]]]:
    """Return a header and rows of cells: errors against a truth, or else misfit and agreement."""
    rows = record["results"]
    irrelevant = {*ERROR_METRICS, *BEST_MATCHED_METRICS} - set(record["relevant_figures"])
    keys = [
        key
        for key in _TITLES
        if key not in irrelevant and any(is_worth_showing(row, key) for row in rows)
    ]
    if "mse_endmembers" in keys or "abundance_rmse" in keys:
        keys = [key for key in keys if key not in ("rms_residual", "agreement_degrees")]
    header = ["method", *(_TITLES[key] for key in keys)]
    body = [[row["label"], *(_format_cell(row, key) for key in keys)] for row in rows]
    remarks = [_remark(row) for row in rows]
    if any(remarks):
        header.append("note")
        body = [[*cells, remark] for cells, remark in zip(body, remarks, strict=True)]
    return header, body


def is_worth_showing(scores: Mapping[str, Any], key: str) -> bool:
    """Say whether there is such a figure. A best-matched one must differ from its plain form."""
    plain_key = key.removesuffix("_best_matched")
    if scores[key] is None:
        return False
    return key == plain_key or not math.isclose(scores[key], scores[plain_key])


def markdown_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Return a Markdown table, in which no cell can act as markup."""
    lines = [[_escape_markdown(cell) for cell in row] for row in (header, *rows)]
    lines.insert(1, ["---"] * len(header))
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _escape_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&!])", r"\\\1", " ".join(text.split()))


def _format_cell(row: Mapping[str, Any], key: str) -> str:
    if row[key] is None:
        return "-"
    digits = 4 if key.endswith("percent") else 3
    text = f"{row[key]:.{digits}g}"
    if key.startswith(_WITH_DEVIATION) and row["trials"] > 1:
        text += f" +/- {row[key + '_std']:.2g}"
    return text


def _remark(row: Mapping[str, Any]) -> str:
    if row["error"]:
        return f"failed: {row['error']}"
    return "did not converge" if row["unconverged"] else ""
