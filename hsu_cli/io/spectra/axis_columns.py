"""The columns of `endmembers.csv` that describe the bands, before those of the materials."""

from __future__ import annotations

from hsu_cli.base.arrays import Array
from hsu_cli.base.spectra import QUANTITY_BY_UNIT, AxisUnit, Bands

WAVENUMBER_TITLES = ["band", "wavelength_nm", "wavenumber_cm-1"]
_TITLE_BY_UNIT = {unit: f"{quantity}_{unit}" for unit, quantity in QUANTITY_BY_UNIT.items()}


def axis_columns(bands: Bands) -> dict[str, Array]:
    """Return the columns by title."""
    if unit := bands.other_unit:
        return {"band": bands.numbers, _TITLE_BY_UNIT[unit]: bands.axis}
    columns = [bands.numbers]
    if bands.wavelengths is not None:
        columns.append(bands.wavelengths)
        if bands.unit == "cm-1":
            columns.append(bands.axis)
    return dict(zip(WAVENUMBER_TITLES, columns, strict=False))


def bands_from_columns(titles: list[str], columns: Array, unit_assumed: bool) -> Bands | None:
    """Undo `axis_columns`. Return None if the titles are not those that it gives."""
    numbers = columns[0].astype(int)
    for unit, title in _TITLE_BY_UNIT.items():
        if titles == ["band", title]:
            return Bands(numbers, unit=unit, coordinates=columns[1])
    if titles != WAVENUMBER_TITLES[: len(titles)]:
        return None
    if len(titles) == 1:
        return Bands(numbers)
    in_wavenumbers = titles == WAVENUMBER_TITLES
    unit_name: AxisUnit | None = "cm-1" if in_wavenumbers else None
    return Bands(numbers, columns[1], unit=unit_name, unit_assumed=unit_assumed)
