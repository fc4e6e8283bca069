"""What the readers of products share: finding a cube in an HDF5 file, dates and warnings."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, warning
from hsu_cli.io.containers.find_cube import variable_raster
from hsu_cli.io.containers.variables import Variable
from hsu_cli.io.dates import find_date
from hsu_cli.io.raster import Raster

NO_GRID_WARNING = warning(
    "georeference", "The product's grid could not be read, so the maps have none."
)


def find_variable(variables: Sequence[Variable], *names: str) -> Variable | None:
    """Return the variable, within any group, that has the first of these names that occurs."""
    for name in names:
        for variable in variables:
            if f"/{variable.name}".endswith(f"/{name}"):
                return variable
    return None


def open_product_cube(
    path: Path,
    variables: Sequence[Variable],
    *names: str,
    band_axis: int,
    described_by: Sequence[Variable] = (),
) -> Raster:
    """Open the cube that has one of these names.

    Its bands and grid come only from its attributes and from the variables it is `described_by`.
    """
    cube = find_variable(variables, *names)
    if cube is None or len(cube.shape) != 3:
        raise HsuError(f"{path} lacks its cube, {names[0]}. Choose an array with --variable.")
    return variable_raster(path, "HDF5", cube, band_axis, described_by, [])


def with_date(raster: Raster, *texts: str) -> Raster:
    """Give a raster the first date in these texts, unless it has one."""
    return raster.with_metadata(date=raster.metadata.date or find_date(" ".join(texts)))


def missing_bands_warning(product: Path, bands: Sequence[str]) -> Note:
    text = f"{product} lacks {', '.join(bands)}. Was it downloaded and unpacked whole?"
    return warning("incomplete-file", text)
