"""Text as people save it, and users' text made safe for other programs."""

from __future__ import annotations

import math
import re
import unicodedata
from pathlib import Path
from xml.etree import ElementTree

from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_HEADER_BYTES

# A few names among numbers say too little to tell code pages apart, so only the Western is tried.
# UTF-16 and UTF-32 need their mark of byte order, without which nearly any bytes pass for them.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
_COLOUR_CODE = re.compile(rb"\x1b\[[0-9;]*m")  # Left in text that was copied from a terminal.
_JOINERS = "\N{ZERO WIDTH JOINER}\N{ZERO WIDTH NON-JOINER}"  # Some scripts need them.
# How programs write a missing word. The case counts: Na is sodium, and None may be a treatment.
_MISSING_WORDS = {"NA", "<NA>", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null"}
_FORMULA = re.compile(r"'*[=+\-@\t\r]")  # How a spreadsheet's formula starts, guarded or not.


def read_text(path: Path, limit: int, kind: str) -> str:
    """Read a file of at most `limit` bytes in whatever encoding and line ending it has."""
    if (size := path.stat().st_size) > limit:
        raise HsuError(f"{path} has {size:,} bytes; the limit for {kind} is {limit:,}.")
    return decode_text(path.read_bytes())


def read_xml(path: Path) -> ElementTree.Element:
    """Read an XML file of metadata. Entities are refused, since they can expand without bound."""
    text = read_text(path, MAX_HEADER_BYTES, "XML")
    try:
        if "<!ENTITY" in text:
            raise ElementTree.ParseError("it declares entities")
        return ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise HsuError(f"{path} is damaged XML ({error}). Copy it again.") from None


def decode_text(data: bytes) -> str:
    """Return bytes as text, with plain spaces and a line feed at the end of every line."""
    from charset_normalizer import from_bytes

    plain = _COLOUR_CODE.sub(b"", data)
    # A table is no prose: in a longer sample, its signs make valid UTF-8 look like nonsense.
    matches = from_bytes(plain, steps=1, chunk_size=1, threshold=math.inf, cp_isolation=_ENCODINGS)
    return _with_plain_whitespace(str(matches.best()))


def ascii_text(start: bytes) -> str:
    """Return the ASCII characters of a file's start, which show its format in any encoding."""
    return _with_plain_whitespace(start.replace(b"\0", b"").decode("ascii", "ignore"))


def _with_plain_whitespace(text: str) -> str:
    """Drop marks of byte order and of the file's end, and unify line endings and spaces."""
    text = text.replace("\N{ZERO WIDTH NO-BREAK SPACE}", "").rstrip("\x1a\x00")
    return re.sub(r"\r+\n?", "\n", text).replace("\N{NO-BREAK SPACE}", " ")


def one_line(text: str) -> str:
    """Return a name with its accents composed, and spaces for control characters and breaks."""
    text = unicodedata.normalize("NFC", text)
    if not text.isprintable():
        text = "".join(char if char.isprintable() or char in _JOINERS else " " for char in text)
    return " ".join(text.split())


def guard_cell(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if _FORMULA.match(text) else text


def unguard_cell(text: str) -> str:
    """Undo `guard_cell`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def clean_attribute(text: str) -> str:
    """Return a cell's text as an attribute, which is empty if the cell says that it is missing."""
    return "" if text in _MISSING_WORDS else clean_cell(text)


def clean_cell(text: str) -> str:
    """Return a cell's text as a name: on one line, and without a guard against formulas."""
    return one_line(unguard_cell(text))
