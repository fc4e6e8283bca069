"""Spectra Vista's `.sig` files."""

from __future__ import annotations

from pathlib import Path

from hsu_cli.base.errors import HsuError
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.spectra.single import fields_of, lines_of, number_rows, one_spectrum


def read_sig(path: Path) -> Spectra:
    """After `data=` come the wavelength, the reference, the target, and the ratio in percent."""
    lines = lines_of(path)
    start = next((n for n, line in enumerate(lines) if line.replace(" ", "") == "data="), None)
    if start is None:
        raise HsuError(f"{path} has no line 'data=': it is truncated.")
    fields, table = fields_of(lines[:start], "="), number_rows(lines, start + 1, path, [4])
    kept = {key: value for key, value in fields.items() if key in ("instrument", "comm", "time")}
    return one_spectrum(path, table[:, 0], table[:, 3] / 100, attributes=kept)
