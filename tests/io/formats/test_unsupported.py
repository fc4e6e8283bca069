"""Formats that are refused by name."""

from pathlib import Path

import pytest

from tests.support.files import write_envi
from tests.support.small_cube import CUBE


@pytest.mark.parametrize(
    ("name", "start", "format_name"),
    [
        ("a.hdf", b"\x0e\x03\x13\x01", "HDF4"),
        ("a.h5", b"\x0e\x03\x13\x01", "HDF4"),
        ("a.wdf", b"WDF1", "Renishaw"),
        ("a.0", b"\n\n\xfe\xfe", "OPUS"),
        ("a.czi", b"ZISRAWFILE", "Zeiss"),
        ("a.spc", b"\x80K", "SPC"),
        ("a.xlsx", b"PK\3\4", "spreadsheet"),
        ("a.tif", b"<!DOCTYPE html>", "web page"),
    ],
)
def test_a_format_that_is_not_read_is_named(hsu, name, start, format_name):
    Path(name).write_bytes(start + bytes(range(256)) * 4)
    for words in ([name], [write_envi("s.hdr", CUBE), "--endmembers", name]):
        message = hsu("unmix -o out", *words, status=2).err
        assert format_name in message
        assert ".hdr" not in message
