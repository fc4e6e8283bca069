"""Any other raster that GDAL reads from local files, and what GDAL knows of a file's bands."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.layout import Box
from hsu_cli.base.notes import Note
from hsu_cli.base.shared_state import shared
from hsu_cli.io.formats.labels import planetary_bands
from hsu_cli.io.geo.georeference import gdal, georeference_of_dataset
from hsu_cli.io.raster import BoxReader, Metadata, Raster, check_size, reporting_damage
from hsu_cli.io.text.text import one_line
from hsu_cli.options.settings import InputOptions
from hsu_cli.spectra.wavelengths import centres_in_names, to_nanometres

# Not ENVI's or TIFF's, which have readers of their own, and none that calls a server.
DRIVERS = (
    *("EHdr", "HFA", "PCIDSK", "ERS", "JP2OpenJPEG", "NITF", "VRT", "RRASTER", "LAN", "GenBin"),
    *("PDS", "PDS4", "ISIS2", "ISIS3", "VICAR", "PNG", "JPEG", "BMP", "WEBP", "AAIGrid"),
)
_RAW = ("EHdr", "ERS", "RRASTER", "LAN", "GenBin", "PDS4", "ISIS2", "ISIS3", "VICAR")
_CACHE_BYTES = 32 * 2**20
_SOURCE = re.compile(r"<Source(?:Filename|Dataset)\b([^>]*)>([^<]*)", re.IGNORECASE)


@contextmanager
def gdal_dataset(path: Path | str, *drivers: str) -> Iterator[Any]:
    """Open a local file, or GDAL's address of one in an archive, with one of these drivers.

    GDAL also reads its world file and .aux.xml.
    """
    name = path.resolve() if isinstance(path, Path) else path
    with gdal() as rasterio, rasterio.io.DatasetReader(name, list(drivers)) as dataset:
        yield dataset


def open_archived(archive: Path, member: str) -> Raster:
    """Open a TIFF or JPEG 2000 image in a ZIP or tar archive, without unpacking it."""
    kind, name = "zip" if archive.suffix.lower() == ".zip" else "tar", archive / member
    address, notes = f"/vsi{kind}/{{{archive.resolve()}}}/{member}", list[Note]()
    with reporting_damage(name, "raster"), gdal_dataset(address, "GTiff", "JP2OpenJPEG") as dataset:
        shape, dtype = (dataset.count, *dataset.shape), np.result_type(*dataset.dtypes)
        where, (tall, wide) = georeference_of_dataset(dataset, notes), dataset.block_shapes[0]
        metadata = replace(band_metadata(dataset, notes), georeference=where)
        read, driver = gdal_reader(address, dataset.driver, dtype), dataset.driver
    raster = Raster(str(name), driver, shape, dtype, read, (archive,), metadata, tuple(notes))
    return replace(raster, chunk=(1, tall, wide), overhead=_CACHE_BYTES, streamed=True)


def open_gdal(path: Path, options: InputOptions, bands: int | None) -> Raster:
    """Open a raster. Its alpha band, or a palette's colours, are resolved."""
    notes: list[Note] = []
    sources = _sources(path, 0)
    with reporting_damage(path, "raster"), gdal_dataset(path, *DRIVERS) as dataset:
        if not dataset.count:
            raise HsuError(f"{path} holds several images. Export one with gdal_translate.")
        shape, dtype = (dataset.count, *dataset.shape), np.result_type(*dataset.dtypes)
        check_size(path, shape, dtype)
        files = tuple(dict.fromkeys([path.resolve(), *map(Path, dataset.files), *sources]))
        _check_length(dataset, path, shape, dtype)
        metadata = band_metadata(dataset, notes)
        if metadata.wavelengths is None and dataset.driver in ("PDS", "ISIS2", "ISIS3"):
            metadata = metadata.completed_by(planetary_bands(files, shape[0], notes))
        metadata = replace(metadata, georeference=georeference_of_dataset(dataset, notes))
        kinds, driver = [kind.name for kind in dataset.colorinterp], dataset.driver
        read = gdal_reader(path, driver, dtype)
        if kinds == ["palette"] and bands == 1:  # A mask's black need not be its entry 0.
            colours = dataset.colormap(1)
            lit = [index for index, rgba in colours.items() if any(rgba[:3]) and rgba[3]]
            read = _among(read, lit)
        tall, wide = dataset.block_shapes[0]
    if options.band_axis is not None:
        raise HsuError(f"{path} states its own axes, so --band-axis does not apply.")
    chunk = (1, 1, 1) if driver == "EHdr" else (shape[0], tall, wide)
    raster = Raster(str(path), driver, shape, dtype, read, files, metadata, tuple(notes))
    # JPEG 2000 is so slow to decode that it pays to do so only once.
    raster = replace(raster, chunk=chunk, overhead=_CACHE_BYTES, streamed=driver == "JP2OpenJPEG")
    return raster.with_alpha() if kinds[-1] == "alpha" else raster


@shared
@contextmanager
def _small_cache() -> Iterator[None]:
    from rasterio.env import get_gdal_config, set_gdal_config

    before = get_gdal_config("GDAL_CACHEMAX")
    set_gdal_config("GDAL_CACHEMAX", _CACHE_BYTES)
    try:
        yield
    finally:
        set_gdal_config("GDAL_CACHEMAX", before)


def gdal_reader(path: Path | str, driver: str, dtype: np.dtype[Any]) -> BoxReader:
    """Return a reader that opens the file anew each time, as threads need."""

    def read(box: Box) -> Array:
        window = tuple((span.start, span.stop) for span in box[1:])
        with reporting_damage(path, driver), _small_cache(), gdal_dataset(path, driver) as dataset:
            return np.asarray(dataset.read(dataset.indexes[box[0]], window=window, out_dtype=dtype))

    return read


def decode_image(content: bytes, driver: str) -> Array:
    """Return the image that a file with this content holds, as (rows, cols, bands)."""
    with gdal() as rasterio, _small_cache(), rasterio.MemoryFile(content) as file:
        try:
            with file.open(driver=driver) as dataset:
                return np.moveaxis(dataset.read(), 0, -1)
        except rasterio.errors.RasterioIOError as error:  # Its text names a file in memory.
            raise ValueError("its compressed data cannot be decoded") from error


def band_metadata(dataset: Any, notes: list[Note]) -> Metadata:
    """Gather GDAL's scale, offset and per-band items."""
    shared = {k.lower(): v for k, v in (dataset.tags(ns="ENVI") | dataset.tags()).items()}
    items = [
        {k.lower(): v for k, v in (dataset.tags(b) | dataset.tags(b, ns="IMAGERY")).items()}
        for b in dataset.indexes
    ]
    names = tuple(map(one_line, dataset.descriptions)) if all(dataset.descriptions) else None
    gain, offset = np.array(dataset.scales), np.array(dataset.offsets)
    scaled = (gain != 1).any() or offset.any()
    return replace(
        listed_metadata(shared, items, names, notes),
        gain=gain if scaled else None,
        offset=offset if scaled else None,
        nodata=None if dataset.nodata is None else (dataset.nodata,),
    )


def listed_metadata(
    shared: dict[str, str],
    items: list[dict[str, str]],
    names: tuple[str, ...] | None,
    notes: list[Note],
) -> Metadata:
    """Read wavelengths and band flags from each band's `items`, from lists, or from `names`."""

    def listed(name: str) -> Array | None:
        words = [band.get(name, "") for band in items]
        if not all(words):
            words = shared.get(name, "").strip("{}[] ").replace(",", " ").split()
        try:
            return np.array(words, float) if len(words) == len(items) else None
        except ValueError:
            return None

    centres, widths = listed("wavelength"), listed("fwhm")
    unit = items[0].get("wavelength_units", shared.get("wavelength_units"))
    if centres is None:
        centres, widths, unit = listed("central_wavelength_um"), listed("fwhm_um"), "um"
    if centres is None:
        (centres, unit), widths = centres_in_names(names or ()), None
    axis = to_nanometres(centres, widths, unit, notes)
    flags = listed("bbl")
    return Metadata(**axis, good_bands=None if flags is None else flags != 0, band_names=names)


def _among(read: BoxReader, values: list[int]) -> BoxReader:
    return lambda box: np.isin(read(box), values).astype(np.uint8)


def _check_length(dataset: Any, path: Path, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    """GDAL would fill the rest of a short raw file with zeros."""
    bits = int(dataset.tags(1, ns="IMAGE_STRUCTURE").get("NBITS", 8 * dtype.itemsize))
    needed = int(np.prod(shape)) * bits // 8
    if dataset.driver == "PCIDSK":  # It may be compressed, but states its length in blocks.
        with path.open("rb") as file:
            needed = 512 * int(file.read(32)[16:])
    elif dataset.driver not in _RAW or "COMPRESSION" in dataset.tags(ns="IMAGE_STRUCTURE"):
        return
    if max(Path(name).stat().st_size for name in dataset.files) < needed:
        raise HsuError(f"{path} is truncated: its header describes {needed:,} bytes.")


def _sources(path: Path, depth: int) -> list[Path]:
    """Return the files that a VRT draws on, and refuse one that is not local."""
    with path.open("rb") as file:
        if b"<VRTDataset" not in (start := file.read(1024)):
            return []
        text = (start + file.read(2**26)).decode(errors="replace")
    found = []
    for flags, name in dict.fromkeys(_SOURCE.findall(text)):
        source = path.parent / name if re.search(r"""=\s*["']1""", flags) else Path(name)
        if depth > 8 or not source.is_file():
            raise HsuError(f"{path} draws on {name[:80]!r}, which is not a local file.")
        found += [source.resolve(), *_sources(source, depth + 1)]
    return found
