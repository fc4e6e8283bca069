"""Spectral Evolution's `.sed` files."""

from __future__ import annotations

import re
from pathlib import Path

from hsu_cli.base.errors import HsuError
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.spectra.single import (
    check_count,
    fields_of,
    lines_of,
    number_rows,
    one_spectrum,
    ratio,
)


def read_sed(path: Path) -> Spectra:
    """The titles after `Data:` say which column is the reflectance, and whether it is percent."""
    lines = lines_of(path)
    mark = next((n for n, line in enumerate(lines) if line.lower() == "data:"), len(lines))
    start = next((n for n in range(mark + 1, len(lines)) if lines[n]), None)
    if start is None:
        raise HsuError(f"{path} has no line 'Data:' with titles below it: it is truncated.")
    fields, titles = fields_of(lines[:start], ":"), re.split(r"\t|[,;]|  +", lines[start])
    table = number_rows(lines, start + 1, path, [len(titles)])
    check_count(path, fields.get("Channels"), len(table))

    def column(form: str) -> int | None:
        return next((n for n, t in enumerate(titles) if re.search(form, t, re.IGNORECASE)), None)

    forms = "wvl|wavel", r"reflect|tgt\.?/ref", r"\(target\)", r"\(ref\.?\)"
    centres, stated, target, white = map(column, forms)
    if centres is not None and stated is not None:
        values = table[:, stated] / (100 if "%" in titles[stated] else 1)
    elif centres is not None and target is not None and white is not None:
        values = ratio(table[:, target], table[:, white])
    else:
        raise HsuError(f"{path} has no column of reflectance, nor of both target and reference.")
    kept = {key: value for key, value in fields.items() if key in ("Comment", "Instrument", "Date")}
    return one_spectrum(path, table[:, centres], values, attributes=kept)
