"""Formats that people have and hsu does not read, each with a way to one that it does."""

from __future__ import annotations

from pathlib import Path

from hsu_cli.base.errors import HsuError

_OME = "Save it as OME-TIFF, with Fiji's Bio-Formats or bfconvert"
_TEXT = "Export it from that program as text, with X and Y columns for a map"
_CSV = "Save it as CSV"
_UNPACK = "Unpack it, and give what it holds"
# What it is, the way out, how it starts, and the suffixes that nothing else has.
_FORMATS: tuple[tuple[str, str, tuple[bytes, ...], str], ...] = (
    ("an HDF4 file", "Convert it with h4toh5 or gdal_translate", (b"\x0e\x03\x13\x01",), "h4 he4"),
    ("a Zeiss CZI image", _OME, (b"ZISRAWFILE",), "czi"),
    ("a Nikon ND2 image", _OME, (b"\xda\xce\xbe\x0a",), "nd2"),
    ("a Leica LIF image", _OME, (), "lif"),
    ("an Olympus image", _OME, (b"OLYMPUSRAWFORMAT",), "oir oib oif"),
    ("a Gatan DigitalMicrograph file", "Save it as NetCDF or NPY with HyperSpy", (), "dm3 dm4"),
    ("a Renishaw WiRE (WDF) file", _TEXT, (b"WDF1",), "wdf"),
    ("a WITec project", "Export it as a MATLAB struct", (b"WIT_PR", b"WIT_DA"), "wip wid"),
    ("a Horiba LabSpec file", _TEXT, (b"LabSpec",), "l6m l6s ngc ngs"),
    ("a Bruker OPUS file", _TEXT, (b"\n\n\xfe\xfe",), ""),
    ("a Thermo OMNIC file", _TEXT, (b"Spectral Data File", b"Spectral Exte File"), "spa spg"),
    ("a PerkinElmer file", _TEXT, (b"PEPE",), "fsm"),
    ("an Agilent FTIR image", "Export it from that program as ENVI", (), "dmt dmd seq"),
    ("a Galactic SPC file", _TEXT, (), "spc"),
    ("a Princeton Instruments SPE file", "Export it from that program as TIFF or CSV", (), "spe"),
    ("a JCAMP-DX file", _CSV, (b"##TITLE",), "jdx dx"),
    ("an imzML file", "Bin it onto one axis with pyimzML, and save that as NPY", (), "imzml ibd"),
    ("a Cubert file", "Export it from Cuvis as ENVI", (), "cu3 cu3s"),
    ("a FITS file", "Convert it with gdal_translate, or astropy", (b"SIMPLE  =",), "fits"),
    ("a GRIB file", "Convert it with gdal_translate", (b"GRIB",), "grib grib2 grb"),
    ("an ECW or MrSID image", "Export it from your GIS as GeoTIFF", (b"msid",), "ecw sid"),
    ("a SNAP product (BEAM-DIMAP)", "Export it from SNAP as GeoTIFF or ENVI", (), "dim"),
    ("a spreadsheet", _CSV, (), "xlsx xlsm xls ods numbers"),
    ("a Parquet table", _CSV, (b"PAR1",), "parquet"),
    ("R's own data", "Save it with write.csv or terra::writeRaster", (), "rds rda rdata"),
    ("a Python pickle", "Save the array with numpy.save", (), "pkl pickle pt pth"),
    ("malformed GeoJSON", "Export it again", (), "geojson"),
    ("a PDF document", "Give the data that it describes", (b"%PDF-",), ""),
    ("a RAR or 7-Zip archive", _UNPACK, (b"Rar!\x1a", b"7z\xbc\xaf"), "rar 7z"),
    ("a compressed file", _UNPACK, (b"\x1f\x8b\x08", b"BZh9", b"\xfd7zXZ"), ""),
    ("a web page", "Log in, and download the data again", (b"<!DOCTYPE html", b"<html"), ""),
    ("a Git LFS pointer", "Run git lfs pull", (b"version https://git-lfs",), ""),
)


def refuse_foreign(path: Path, expected: str | None = None) -> None:
    """Raise an error that names a file's format, if it is one of these and not the `expected`."""
    with path.open("rb") as file:
        start, suffix = file.read(64).lstrip(b" \t"), path.suffix.lower()[1:]
    by_content = (row for row in _FORMATS if start.startswith(row[2]))
    by_name = (row for row in _FORMATS if suffix in row[3].split())
    if row := next(by_content, None) or next(by_name, None):
        other = f"not a {expected} file but " if expected else ""
        raise HsuError(f"{path} is {other}{row[0]}, which hsu does not read. {row[1]}.")
