"""What a result knows of its cube. It stands in for the cube while the maps are only added up."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from hsu_cli.base.layout import Layout
from hsu_cli.io.cube.cube import CubeInfo
from hsu_cli.methods.model import Fit
from hsu_cli.report.earlier_page import PagePreview
from hsu_cli.results.layers import row_attributes
from hsu_cli.results.stored import StoredResult


@dataclass(frozen=True)
class RecordedCube:
    """A cube that is not read, with all that a run would otherwise get from it.

    Attributes:
        source: The result that was made from it.
        fit: That result's model, as edited.
        page: The picture and the spectra that the source's report holds of it, if any.
    """

    source: StoredResult
    fit: Fit
    page: PagePreview | None

    @cached_property
    def info(self) -> CubeInfo:
        """The cube as its maps have it: a swath is already on its grid."""
        source = self.source
        recorded = source.run.input
        assert source.maps
        top, _, left, _ = source.window or (0, 0, 0, 0)
        return CubeInfo(
            name=recorded.path or "the array",
            format=recorded.format,
            dtype=str(source.section("input").get("data_type")),
            layout=Layout(source.maps.shape, origin=(top, left)),
            file_shape=source.scene_shape or source.maps.shape[1:],
            bands=self.fit.materials.bands,
            dropped={},
            scaling=None,
            nodata=(),
            georeference=source.maps.metadata.georeference,
            path=source.inputs.find(recorded.path) if recorded.path else None,
            files=tuple(source.inputs.find(file.path) for file in recorded.files),
            options=source.request.options,
            notes=(),
            row_names=tuple(source.row_names),
            row_attributes={
                title: tuple(texts) for title, texts in row_attributes(source.record).items()
            },
        )

    @property
    def inputs(self) -> dict[str, Any]:
        """The source's record of the cube, with absolute paths and without the given spectra."""
        info = self.info
        files = [
            {"path": str(path), "sha256": recorded.sha256}
            for path, recorded in zip(info.files, self.source.run.input.files, strict=True)
            if not self._holds_spectra(path)
        ]
        path = str(info.path) if info.path else None
        return {**self.source.section("input"), "path": path, "files": files}

    def _holds_spectra(self, file: Path) -> bool:
        """Say whether a file is one of given spectra or places, which the model has taken in."""
        request = self.source.inputs.find_request()
        known = request.endmembers
        given: list[Any] = [request.start, request.library, request.samples]
        given += known if isinstance(known, tuple) else [known]
        given += [edit.get("samples") for edit in self.source.run.edits or ()]
        paths = [Path(path) for path in given if isinstance(path, str | os.PathLike)]
        cube = self.info.path
        if cube and (file.stem == cube.stem or file.is_relative_to(cube)):
            return file != cube and file in paths
        # A library or a vector file may have sidecars, and a folder has its files.
        return any(file.stem == path.stem or file.is_relative_to(path) for path in paths)
