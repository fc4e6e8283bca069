"""Any other raster that GDAL reads from local files, and what GDAL knows of a file's bands."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.layout import Box
from hsu_cli.base.notes import Note
from hsu_cli.base.shared_state import shared_by_threads
from hsu_cli.io.formats.labels import planetary_bands
from hsu_cli.io.formats.unsupported import refuse_band_axis
from hsu_cli.io.geo.georeference import gdal_environment, georeference_from_dataset
from hsu_cli.io.raster import BoxReader, Metadata, Raster, check_size, reporting_damage
from hsu_cli.io.text.text import one_line
from hsu_cli.options.inputs import InputOptions
from hsu_cli.spectra.wavelengths import centres_in_names, to_nanometres

# ENVI and TIFF have their own readers, and no driver here calls a server.
_DRIVERS = (
    *("EHdr", "HFA", "PCIDSK", "ERS", "JP2OpenJPEG", "NITF", "VRT", "RRASTER", "LAN", "GenBin"),
    *("PDS", "PDS4", "ISIS2", "ISIS3", "VICAR", "PNG", "JPEG", "BMP", "WEBP", "AAIGrid"),
)
_RAW_DRIVERS = ("EHdr", "ERS", "RRASTER", "LAN", "GenBin", "PDS4", "ISIS2", "ISIS3", "VICAR")
_CACHE_BYTES = 32 * 2**20  # GDAL's default, a share of all memory, would break the budget.
_PCIDSK_BLOCK_BYTES = 512
_VRT_SOURCE = re.compile(r"<Source(?:Filename|Dataset)\b([^>]*)>([^<]*)", re.IGNORECASE)
_NAME_TAGS = ("description", "long_name", "band_name", "bandname")  # openEO writes the first.
_MAX_VRT_BYTES = 2**26  # As much of a VRT as is searched for its sources.
_MAX_VRT_DEPTH = 8  # VRTs that are nested more deeply are taken to draw on each other.


@contextmanager
def gdal_dataset(path: Path | str, *drivers: str) -> Iterator[Any]:
    """Open a local file, or GDAL's address of one in an archive, with one of these drivers.

    GDAL also reads its world file and .aux.xml.
    """
    name = path.resolve() if isinstance(path, Path) else path
    with gdal_environment() as rasterio, rasterio.io.DatasetReader(name, list(drivers)) as dataset:
        yield dataset


def open_archived(archive: Path, member: str) -> Raster:
    """Open a TIFF or JPEG 2000 image in a ZIP or tar archive, without unpacking it."""
    kind = "zip" if archive.suffix.lower() == ".zip" else "tar"
    address = f"/vsi{kind}/{{{archive.resolve()}}}/{member}"
    name = archive / member
    notes: list[Note] = []
    with reporting_damage(name, "raster"), gdal_dataset(address, "GTiff", "JP2OpenJPEG") as dataset:
        dtype = np.result_type(*dataset.dtypes)
        block_rows, block_cols = dataset.block_shapes[0]
        georeference = georeference_from_dataset(dataset, notes)
        metadata = replace(band_metadata(dataset, notes), georeference=georeference)
        return Raster(
            name=str(name),
            format=dataset.driver,
            shape=(dataset.count, *dataset.shape),
            dtype=dtype,
            read_box=_box_reader(address, dataset.driver, dtype),
            files=(archive,),
            metadata=metadata,
            notes=tuple(notes),
            overhead=_CACHE_BYTES,
            chunk=(1, block_rows, block_cols),
            streamed=True,
        )


def open_gdal(path: Path, options: InputOptions, bands: int | None) -> Raster:
    """Open a raster, with its alpha band as its mask. One expected band may have a palette."""
    notes: list[Note] = []
    sources = _vrt_sources(path)
    with reporting_damage(path, "raster"), gdal_dataset(path, *_DRIVERS) as dataset:
        if not dataset.count:
            raise HsuError(f"{path} holds several images. Export one with gdal_translate.")
        driver = dataset.driver
        shape = (dataset.count, *dataset.shape)
        dtype = np.result_type(*dataset.dtypes)
        check_size(path, shape, dtype)
        files = tuple(dict.fromkeys([path.resolve(), *map(Path, dataset.files), *sources]))
        _check_length(dataset, path, shape, dtype)
        metadata = band_metadata(dataset, notes)
        if metadata.wavelengths is None and driver in ("PDS", "ISIS2", "ISIS3"):
            metadata = metadata.completed_by(planetary_bands(files, shape[0], notes))
        metadata = replace(metadata, georeference=georeference_from_dataset(dataset, notes))
        colour_roles = [role.name for role in dataset.colorinterp]
        read = _box_reader(path, driver, dtype)
        if colour_roles == ["palette"] and bands == 1:
            read = _palette_mask_reader(read, dataset.colormap(1))
        chunk = (1, 1, 1) if driver == "EHdr" else (shape[0], *dataset.block_shapes[0])
    refuse_band_axis(path, options)
    raster = Raster(
        name=str(path),
        format=driver,
        shape=shape,
        dtype=dtype,
        read_box=read,
        files=files,
        metadata=metadata,
        notes=tuple(notes),
        overhead=_CACHE_BYTES,
        chunk=chunk,
        streamed=driver == "JP2OpenJPEG",  # It is so slow to decode that it pays to do so once.
    )
    return raster.with_alpha() if colour_roles[-1] == "alpha" else raster


@shared_by_threads
@contextmanager
def _small_cache() -> Iterator[None]:
    from rasterio.env import get_gdal_config, set_gdal_config

    before = get_gdal_config("GDAL_CACHEMAX")
    set_gdal_config("GDAL_CACHEMAX", _CACHE_BYTES)
    try:
        yield
    finally:
        set_gdal_config("GDAL_CACHEMAX", before)


def _box_reader(path: Path | str, driver: str, dtype: np.dtype[Any]) -> BoxReader:
    """Return a reader that opens the file anew each time, since threads cannot share a dataset."""

    def read(box: Box) -> Array:
        window = tuple((span.start, span.stop) for span in box[1:])
        with reporting_damage(path, driver), _small_cache(), gdal_dataset(path, driver) as dataset:
            return np.asarray(dataset.read(dataset.indexes[box[0]], window=window, out_dtype=dtype))

    return read


def _palette_mask_reader(read: BoxReader, palette: dict[int, tuple[int, ...]]) -> BoxReader:
    """Return a reader of 0 for black or clear pixels, and 1 for others. Black may be any entry."""
    visible = [index for index, rgba in palette.items() if any(rgba[:3]) and rgba[3]]
    return lambda box: np.isin(read(box), visible).astype(np.uint8)


def decode_image(content: bytes, driver: str) -> Array:
    """Return the image that a file with this content holds, as (rows, cols, bands)."""
    with gdal_environment() as rasterio, _small_cache(), rasterio.MemoryFile(content) as file:
        try:
            with file.open(driver=driver) as dataset:
                return np.asarray(dataset.read()).transpose(1, 2, 0)
        except rasterio.errors.RasterioIOError as error:  # Its text names a file in memory.
            raise ValueError("its compressed data cannot be decoded") from error


def band_metadata(dataset: Any, notes: list[Note]) -> Metadata:
    """Return what GDAL reports of the bands: names, wavelengths, scale, offset and no-data."""
    file_tags = _lower_keys(dataset.tags(ns="ENVI") | dataset.tags())
    band_tags = [
        _lower_keys(dataset.tags(band) | dataset.tags(band, ns="IMAGERY"))
        for band in dataset.indexes
    ]
    names = _band_names(dataset.descriptions, file_tags, band_tags)
    gain = np.array(dataset.scales)
    offset = np.array(dataset.offsets)
    is_scaled = (gain != 1).any() or offset.any()
    return replace(
        metadata_from_tags(file_tags, band_tags, names, notes),
        gain=gain if is_scaled else None,
        offset=offset if is_scaled else None,
        nodata=None if dataset.nodata is None else (dataset.nodata,),
    )


def _band_names(
    descriptions: Sequence[str | None], file_tags: dict[str, str], band_tags: list[dict[str, str]]
) -> tuple[str, ...] | None:
    """Return the names from whichever place tells most bands apart. One without is Band N."""
    # rioxarray writes a list of names as Python prints it.
    listed = re.findall(r"""['"]([^'"]*)['"]""", file_tags.get("long_name", ""))
    places = [descriptions, *([tags.get(key) for tags in band_tags] for key in _NAME_TAGS)]
    if len(listed) == len(descriptions):
        places.append(listed)
    names = max(places, key=lambda texts: len(set(filter(None, texts))))
    if not any(names):
        return None
    return tuple(one_line(name or f"Band {number}") for number, name in enumerate(names, 1))


def _lower_keys(tags: dict[str, str]) -> dict[str, str]:
    return {key.lower(): value for key, value in tags.items()}


def metadata_from_tags(
    file_tags: dict[str, str],
    band_tags: list[dict[str, str]],
    names: tuple[str, ...] | None,
    notes: list[Note],
) -> Metadata:
    """Read wavelengths and good bands from the bands' tags, the file's lists, or bands' names."""

    def per_band(key: str) -> Array | None:
        words = [tags.get(key, "") for tags in band_tags]
        if not all(words):
            words = file_tags.get(key, "").strip("{}[] ").replace(",", " ").split()
        try:
            return np.array(words, float) if len(words) == len(band_tags) else None
        except ValueError:
            return None

    centres = per_band("wavelength")
    widths = per_band("fwhm")
    unit = band_tags[0].get("wavelength_units", file_tags.get("wavelength_units"))
    if centres is None:
        centres = per_band("central_wavelength_um")
        widths = per_band("fwhm_um")
        unit = "um"
    if centres is None:
        centres, unit = centres_in_names(names or ())
        widths = None
    spectral_axis = to_nanometres(centres, widths, unit, notes)
    flags = per_band("bbl")
    good_bands = None if flags is None else flags != 0
    return Metadata(**spectral_axis, good_bands=good_bands, band_names=names)


def _check_length(dataset: Any, path: Path, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    """Refuse a raw file that is too short, whose missing part GDAL would fill with zeros."""
    bits = int(dataset.tags(1, ns="IMAGE_STRUCTURE").get("NBITS", 8 * dtype.itemsize))
    needed = int(np.prod(shape)) * bits // 8
    if dataset.driver == "PCIDSK":  # It may be compressed, but states its length in blocks.
        with path.open("rb") as file:
            needed = _PCIDSK_BLOCK_BYTES * int(file.read(32)[16:])
    elif dataset.driver not in _RAW_DRIVERS or "COMPRESSION" in dataset.tags(ns="IMAGE_STRUCTURE"):
        return
    if max(Path(name).stat().st_size for name in dataset.files) < needed:
        raise HsuError(
            f"{path} is truncated: its header describes {needed:,} bytes. Copy it again."
        )


def _vrt_sources(path: Path, depth: int = 0) -> list[Path]:
    """Return the files that a VRT draws on, and refuse one that is not local. Others have none."""
    with path.open("rb") as file:
        start = file.read(1024)
        if b"<VRTDataset" not in start:
            return []
        text = (start + file.read(_MAX_VRT_BYTES)).decode(errors="replace")
    sources = []
    for attributes, name in dict.fromkeys(_VRT_SOURCE.findall(text)):
        is_relative_to_vrt = re.search(r"""=\s*["']1""", attributes)
        source = path.parent / name if is_relative_to_vrt else Path(name)
        if depth > _MAX_VRT_DEPTH or not source.is_file():
            raise HsuError(f"{path} draws on {name[:80]!r}, which is not a local file.")
        sources += [source.resolve(), *_vrt_sources(source, depth + 1)]
    return sources
