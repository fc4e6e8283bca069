"""Text as people save it, and users' text made safe for other programs."""

from __future__ import annotations

import codecs
import re
from contextlib import suppress
from datetime import date
from pathlib import Path
from xml.etree import ElementTree

from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_HEADER_BYTES

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_JOINERS = "\N{ZERO WIDTH JOINER}\N{ZERO WIDTH NON-JOINER}"  # Some scripts need them.
# AVIRIS-3 puts a digit before it, and PRISMA the time directly after it.
_DATE = re.compile(r"(?:(?<!\d)|(?<=AV\d))(19[789]\d|20\d\d)-?(\d\d)-?(\d\d)(?:\d{6})?(?!\d)")
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def read_text(path: Path, limit: int, kind: str) -> str:
    """Read a file of at most `limit` bytes in whatever encoding and line ending it has."""
    if (size := path.stat().st_size) > limit:
        raise HsuError(f"{path} has {size:,} bytes; the limit for {kind} is {limit:,}.")
    return decode(path.read_bytes())


def read_xml(path: Path) -> ElementTree.Element:
    """Read an XML file of metadata. None declares entities, which could expand without bound."""
    text = read_text(path, MAX_HEADER_BYTES, "XML")
    try:
        if "<!ENTITY" in text:
            raise ElementTree.ParseError("it declares entities")
        return ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise HsuError(f"{path} is damaged XML ({error}). Copy it again.") from None


def decode(data: bytes) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or else Windows Latin, and end every line with a line feed."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and len(data) >= 4 and data[:4].count(0) == 2:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8", errors="replace" if encoding else "strict")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    text = text.replace("\N{ZERO WIDTH NO-BREAK SPACE}", "").rstrip("\x1a\x00")
    return re.sub(r"\r+\n?", "\n", text).replace("\N{NO-BREAK SPACE}", " ")


def one_line(text: str) -> str:
    """Replace control characters and line breaks, which no name needs, by spaces."""
    return " ".join("".join(c if c.isprintable() or c in _JOINERS else " " for c in text).split())


def date_in(text: str) -> str | None:
    """Return the first date in a product's name or in a time stamp, as YYYY-MM-DD."""
    for year, month, day in _DATE.findall(text):
        with suppress(ValueError):
            return date(int(year), int(month), int(day)).isoformat()
    return None


def guard_cell(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if _FORMULA.match(text) else text


def unguard_cell(text: str) -> str:
    """Undo `guard_cell`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
