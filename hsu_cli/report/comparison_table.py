"""The table of a comparison, as text."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

_COLUMNS = {
    "mse_endmembers": "MSE of C",
    "mse_abundances": "MSE of S",
    "sad_degrees": "SAD (degrees)",
    "abundance_rmse": "RMSE",
    "abundance_rmse_unit_norm": "unit-norm RMSE",
    "rms_residual": "misfit",
    "agreement_degrees": "deg from others",
    "sum_to_one_percent": "sum to one %",
    "low_rank_percent": "low rank %",
    "seconds": "seconds",
}
_WITH_DEVIATION = ("mse_endmembers", "mse_abundances", "seconds")


def comparison_table(rows: Sequence[Mapping[str, Any]]) -> tuple[list[str], list[list[str]]]:
    """Return a header and cells. Without a truth they show misfit and agreement."""
    keys = [key for key in _COLUMNS if any(row[key] is not None for row in rows)]
    if "mse_endmembers" in keys or "abundance_rmse" in keys:
        keys = [key for key in keys if key not in ("rms_residual", "agreement_degrees")]
    body = [[row["label"], *(_cell(row, key) for key in keys), _remark(row)] for row in rows]
    width = None if any(line[-1] for line in body) else -1
    header = ["method", *(_COLUMNS[key] for key in keys), "note"]
    return header[:width], [line[:width] for line in body]


def markdown(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Return a Markdown table, in which no cell can act as markup."""
    lines = [
        [re.sub(r"([\\`*_\[\]<>|&!])", r"\\\1", " ".join(c.split())) for c in row]
        for row in (header, *rows)
    ]
    lines.insert(1, ["---"] * len(header))
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _cell(row: Mapping[str, Any], key: str) -> str:
    if row[key] is None:
        return "-"
    spread = f" +/- {row[key + '_std']:.2g}" if key in _WITH_DEVIATION and row["trials"] > 1 else ""
    return f"{row[key]:.{4 if key.endswith('percent') else 3}g}{spread}"


def _remark(row: Mapping[str, Any]) -> str:
    if row["error"]:
        return f"failed: {row['error']}"
    return "did not converge" if row["unconverged"] else ""
