"""`hsu info`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from hsu_cli.base.notes import number_ranges
from hsu_cli.commands import flags as o
from hsu_cli.commands.console import print_json, print_table
from hsu_cli.options.request import INPUT_OPTIONS

_MOST_FILES = 8


@o.takes([*INPUT_OPTIONS, "memory"])
def info(
    *,
    cube: o.CubePath,
    options: dict[str, Any],
    as_json: o.Json = False,
    quiet: o.Quiet = False,
) -> None:
    """Show what is read from a cube, and what is dropped, scaled and assumed.

    It also shows what is read from a library, or from a file or folder of spectra.

    \b
    Examples:
      hsu info sample_data/scene.hdr
      hsu info sample_data/scene.hdr --drop-wavelengths 1340-1460 --window 0:30,0:40 --json
    """
    from hsu_cli import api

    facts = api.info(cube, **options)
    if as_json:
        print_json(facts)
        return
    lines = _cube_lines(facts) if facts["kind"] == "cube" else _spectra_lines(facts)
    if centres := facts["wavenumbers_per_cm"]:
        lines["wavenumbers"] = f"{min(centres):g} to {max(centres):g} cm-1"
    else:
        centres = facts["wavelengths_nm"]
        lines["wavelengths"] = centres and f"{min(centres):g} to {max(centres):g} nm"
    more = len(facts["files"]) - _MOST_FILES
    first, *others = facts["files"][:_MOST_FILES]
    files = ", ".join([str(first), *(Path(other).name for other in others)])
    files += f" and {more} more" if more > 0 else ""
    print_table(["files", files], ([name, text or "none"] for name, text in lines.items()))


def _spectra_lines(facts: dict[str, Any]) -> dict[str, str | None]:
    names = facts["names"]
    listed = "; ".join(names[:5]) + ("; ..." if len(names) > 5 else "")
    size = f"{len(names)} spectra x {facts['bands']} bands"
    return {"size": size, "names": listed, "attributes": ", ".join(facts["attributes"]) or None}


def _cube_lines(facts: dict[str, Any]) -> dict[str, str | None]:
    transform = facts["transform"]
    size, maps = (facts["rows"], facts["cols"]), (facts["map_rows"], facts["map_cols"])
    dropped = (f"{number_ranges(bands)} ({why})" for why, bands in facts["dropped_reasons"].items())
    return {
        **{key: facts[key] for key in ("product", "date") if facts[key]},
        "format": f"{facts['format']}, {facts['data_type']}",
        "size": f"{facts['rows']} rows x {facts['cols']} columns x {facts['bands']} bands",
        "bands used": str(facts["bands_used"]),
        "bands dropped": "; ".join(dropped),
        "pixels": f"{facts['valid_pixels']:,} valid, {facts['masked_pixels']:,} masked",
        "no-data value": ", ".join(f"{value:g}" for value in facts["nodata"]),
        "scaling": facts["scaling"],
        "values": f"{facts['minimum']:.5g} to {facts['maximum']:.5g}",
        **({"maps": "{} rows x {} columns".format(*maps)} if maps != size else {}),
        "CRS": facts["crs"],
        "transform": transform and ", ".join(f"{value + 0:.12g}" for value in transform),
    }
