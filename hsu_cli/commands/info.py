"""`hsu info`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from hsu_cli.base.notes import number_ranges
from hsu_cli.commands import flags
from hsu_cli.commands.console import print_json, print_table
from hsu_cli.options.request import INPUT_OPTIONS

_LISTED_FILES = 8  # A product may have hundreds. --json lists them all.
_LISTED_NAMES = 5  # Likewise for the spectra of a library.


@flags.with_options([*INPUT_OPTIONS, "memory"])
def info(
    *,
    cube: flags.CubePath,
    options: dict[str, Any],
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
    help_all: flags.HelpAll = False,
) -> None:
    """Show how a cube is read: its size, bands, scaling and masks.

    It also shows what is read from a library, or from a file or folder of spectra.

    \b
    Examples:
      hsu info sample_data/scene.hdr
      hsu info sample_data/scene.hdr --drop-wavelengths 1340-1460 --json
    """
    from hsu_cli import api

    facts = api.info(cube, **options)
    if as_json:
        print_json(facts)
        return
    lines = _cube_lines(facts) if facts["kind"] == "cube" else _spectra_lines(facts)
    if wavenumbers := facts["wavenumbers_per_cm"]:
        lines["wavenumbers"] = f"{min(wavenumbers):g} to {max(wavenumbers):g} cm-1"
    elif wavelengths := facts["wavelengths_nm"]:
        lines["wavelengths"] = f"{min(wavelengths):g} to {max(wavelengths):g} nm"
    elif values := facts["axis_values"]:
        lines["axis"] = f"{min(values):g} to {max(values):g} {facts['axis_unit']}"
    else:
        lines["wavelengths"] = None
    rows = ([label, text or "none"] for label, text in lines.items())
    print_table(["files", _list_files(facts["files"])], rows)


def _list_files(files: list[Any]) -> str:
    """Return the first file's path and the next few files' names, and count the others."""
    first, *others = files[:_LISTED_FILES]
    text = ", ".join([str(first), *(Path(file).name for file in others)])
    if len(files) > _LISTED_FILES:
        text += f" and {len(files) - _LISTED_FILES} more"
    return text


def _spectra_lines(facts: dict[str, Any]) -> dict[str, str | None]:
    names = facts["names"]
    return {
        "size": f"{len(names)} spectra x {facts['bands']} bands",
        "names": "; ".join(names[:_LISTED_NAMES]) + ("; ..." if len(names) > _LISTED_NAMES else ""),
        "attributes": ", ".join(facts["attributes"]),
    }


def _cube_lines(facts: dict[str, Any]) -> dict[str, str | None]:
    dropped = (
        f"{number_ranges(bands)} ({reason})" for reason, bands in facts["dropped_reasons"].items()
    )
    lines = {
        **{key: facts[key] for key in ("product", "date") if facts[key]},
        "format": f"{facts['format']}, {facts['data_type']}",
        "size": f"{facts['rows']} rows x {facts['cols']} columns x {facts['bands']} bands",
        "bands used": str(facts["bands_used"]),
        "bands dropped": "; ".join(dropped),
        "pixels": f"{facts['valid_pixels']:,} valid, {facts['masked_pixels']:,} masked",
        "no-data value": ", ".join(f"{value:g}" for value in facts["nodata"]),
        "scaling": facts["scaling"],
        "values": f"{facts['minimum']:.5g} to {facts['maximum']:.5g}",
    }
    if (facts["map_rows"], facts["map_cols"]) != (facts["rows"], facts["cols"]):
        lines["maps"] = f"{facts['map_rows']} rows x {facts['map_cols']} columns"
    lines["CRS"] = facts["crs"]
    # Adding zero turns -0 into 0.
    lines["transform"] = ", ".join(f"{value + 0:.12g}" for value in facts["transform"] or ())
    return lines
