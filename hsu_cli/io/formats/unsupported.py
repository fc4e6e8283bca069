"""Refusals that the readers share: a format that hsu does not read, or an option out of place."""

from __future__ import annotations

from pathlib import Path

from hsu_cli.base.errors import HsuError
from hsu_cli.options.inputs import InputOptions

_SAVE_AS_OME = "Save it as OME-TIFF, with Fiji's Bio-Formats or bfconvert"
_EXPORT_AS_TEXT = "Export it from that program as text, with X and Y columns for a map"
_SAVE_AS_CSV = "Save it as CSV"
_UNPACK = "Unpack it, and give what it holds"
# A description, the advice, the bytes that it may start with, and the suffixes that only it has.
_FORMATS: tuple[tuple[str, str, tuple[bytes, ...], str], ...] = (
    ("an HDF4 file", "Convert it with h4toh5 or gdal_translate", (b"\x0e\x03\x13\x01",), "h4 he4"),
    ("a Zeiss CZI image", _SAVE_AS_OME, (b"ZISRAWFILE",), "czi"),
    ("a Nikon ND2 image", _SAVE_AS_OME, (b"\xda\xce\xbe\x0a",), "nd2"),
    ("a Leica LIF image", _SAVE_AS_OME, (), "lif"),
    ("an Olympus image", _SAVE_AS_OME, (b"OLYMPUSRAWFORMAT",), "oir oib oif"),
    ("a Gatan DigitalMicrograph file", "Save it as NetCDF or NPY with HyperSpy", (), "dm3 dm4"),
    ("a Renishaw WiRE (WDF) file", _EXPORT_AS_TEXT, (b"WDF1",), "wdf"),
    ("a WITec project", "Export it as a MATLAB struct", (b"WIT_PR", b"WIT_DA"), "wip wid"),
    ("a Horiba LabSpec file", _EXPORT_AS_TEXT, (b"LabSpec",), "l6m l6s ngc ngs"),
    ("a Bruker OPUS file", _EXPORT_AS_TEXT, (b"\n\n\xfe\xfe",), ""),
    (
        "a Thermo OMNIC file",
        _EXPORT_AS_TEXT,
        (b"Spectral Data File", b"Spectral Exte File"),
        "spa spg",
    ),
    ("a PerkinElmer file", _EXPORT_AS_TEXT, (b"PEPE",), "fsm"),
    ("an Agilent FTIR image", "Export it from that program as ENVI", (), "dmt dmd seq"),
    ("a Galactic SPC file", _EXPORT_AS_TEXT, (), "spc"),
    ("a Princeton Instruments SPE file", "Export it from that program as TIFF or CSV", (), "spe"),
    ("a JCAMP-DX file", _SAVE_AS_CSV, (b"##TITLE",), "jdx dx"),
    ("an imzML file", "Bin it onto one axis with pyimzML, and save that as NPY", (), "imzml ibd"),
    ("a Cubert file", "Export it from Cuvis as ENVI", (), "cu3 cu3s"),
    ("a FITS file", "Convert it with gdal_translate, or astropy", (b"SIMPLE  =",), "fits"),
    ("a GRIB file", "Convert it with gdal_translate", (b"GRIB",), "grib grib2 grb"),
    ("an ECW or MrSID image", "Export it from your GIS as GeoTIFF", (b"msid",), "ecw sid"),
    ("a SNAP product (BEAM-DIMAP)", "Export it from SNAP as GeoTIFF or ENVI", (), "dim"),
    ("a spreadsheet", _SAVE_AS_CSV, (), "xlsx xlsm xls ods numbers"),
    ("a Parquet table", _SAVE_AS_CSV, (b"PAR1",), "parquet"),
    ("R's own data", "Save it with write.csv or terra::writeRaster", (), "rds rda rdata"),
    ("a Python pickle", "Save the array with numpy.save", (), "pkl pickle pt pth"),
    ("malformed GeoJSON", "Export it again", (), "geojson"),
    ("a PDF document", "Give the data that it describes", (b"%PDF-",), ""),
    ("a RAR or 7-Zip archive", _UNPACK, (b"Rar!\x1a", b"7z\xbc\xaf"), "rar 7z"),
    ("a compressed file", _UNPACK, (b"\x1f\x8b\x08", b"BZh9", b"\xfd7zXZ"), ""),
    ("a web page", "Log in, and download the data again", (b"<!DOCTYPE html", b"<html"), ""),
    ("a Git LFS pointer", "Run git lfs pull", (b"version https://git-lfs",), ""),
)


def refuse_unsupported_format(path: Path, expected: str | None = None) -> None:
    """Raise an error that names a file's format, if it is one of these.

    `expected` is the format that the file's name promises, which the error then mentions.
    """
    with path.open("rb") as file:
        start = file.read(64).lstrip(b" \t")
    suffix = path.suffix.lower().removeprefix(".")
    by_content = []
    by_name = []
    for description, advice, signatures, suffixes in _FORMATS:
        verdict = f"{description}, which hsu does not read. {advice}."
        if start.startswith(signatures):
            by_content.append(verdict)
        if suffix in suffixes.split():
            by_name.append(verdict)
    if verdicts := by_content or by_name:
        contrast = f"not a {expected} file but " if expected else ""
        raise HsuError(f"{path} is {contrast}{verdicts[0]}")


def refuse_band_axis(path: Path, options: InputOptions) -> None:
    """Raise an error if --band-axis was given for this file, whose format fixes its axes."""
    if options.band_axis is not None:
        raise HsuError(f"{path} states its own axes, so --band-axis does not apply.")
