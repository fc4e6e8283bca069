"""Whether a result folder still has all that was written, as after an interrupted copy."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path

from hsu_cli.base.errors import HsuError
from hsu_cli.io.rasters.formats import open_plain
from hsu_cli.io.results.stored import open_result

_ENDINGS = {".csv": rb"\n", ".hdr": rb"\n", ".png": rb"IEND...."}
_ENDINGS |= {".html": rb"</html>\s*", ".xml": rb"</PAMDataset>\s*"}


def is_whole(folder: Path) -> bool:
    """Say whether every listed file is there, and none is cut short."""
    with suppress(HsuError, OSError, LookupError, TypeError):
        stored = open_result(folder)
        stored.read_model()
        for path in (folder / name for name in stored.listed):
            if path.suffix in (".tif", ".hdr"):  # Opening a raster checks its length.
                open_plain(path, bands=1)
            with path.open("rb") as file:
                file.seek(max(path.stat().st_size - 20, 0))
                if not re.search(_ENDINGS.get(path.suffix, b"") + rb"\Z", file.read(), re.DOTALL):
                    return False
        used = stored.record["input"]["bands"] - len(stored.record["dropped"]["bands"])
        return bool(stored.record["materials"] and len(stored.spectra.bands) == used)
    return False
