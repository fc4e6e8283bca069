"""Several results as one series: in order of date, and checked to be comparable."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, warning
from hsu_cli.pipeline.jobs.batch_folder import (
    SHARED_NAME,
    SUMMARY_NAME,
    is_batch_folder,
    scene_folders,
)
from hsu_cli.pipeline.result import Result
from hsu_cli.results.comparable import model_fingerprints
from hsu_cli.results.folder import recorded_files
from hsu_cli.results.stored import StoredResult, open_result


def open_series(
    sources: Sequence[Result | Path], notes: list[Note]
) -> list[tuple[str, StoredResult]]:
    """Open results and batches, and return each result with its name, in order of date.

    Those with no date come last, in the order given.
    """
    series = [
        entry
        for position, source in enumerate(sources, start=1)
        for entry in _open_results(source, position, notes)
    ]
    if not series:
        raise HsuError("There is no result to read.")
    series.sort(key=lambda entry: (entry[1].date is None, entry[1].date))
    for name, result in series:
        if result.maps is None:
            raise HsuError(f"{name} has spectra but no abundance maps.")
    if len(series) > 1:
        notes += _comparability_warnings(series)
    return series


def check_not_reserved(table: Path) -> None:
    """Refuse a name for a new table that belongs to a result or a batch, whether read or not."""
    path = table.parent.resolve() / table.name
    for folder in path.parents:
        name = path.relative_to(folder).as_posix()
        if name.casefold() in map(str.casefold, _reserved_names(folder)):
            raise HsuError(
                f"The name {name} belongs to the results in {folder}. Choose another -o.",
                code="reserved-name",
            )


def _reserved_names(folder: Path) -> set[str]:
    """Return the files that hsu wrote in a folder, and those that would change how it is read."""
    names = recorded_files(folder)
    if is_batch_folder(folder):
        names |= {SUMMARY_NAME, SHARED_NAME}
    if names:
        names |= {"endmembers.csv", "run.json"}
    return names


def _open_results(
    source: Result | Path, position: int, notes: list[Note]
) -> Iterator[tuple[str, StoredResult]]:
    """Yield one result with its name, or all those of a batch."""
    if isinstance(source, Result):
        yield str(source.folder or f"result {position}"), source.stored
    elif (source / SUMMARY_NAME).is_file() and not (source / "endmembers.csv").exists():
        folders, failed = scene_folders(source)
        if failed:
            text = f"{source} has no result for {', '.join(failed):.200}, which failed."
            notes.append(warning("left-out", text))
        yield from ((str(folder), open_result(folder)) for folder in folders)
    else:
        yield str(source), open_result(source)


def _comparability_warnings(series: list[tuple[str, StoredResult]]) -> list[Note]:
    """Return a warning about the first result whose materials or model differ, if any does."""
    (first_name, first), *others = series
    remedy = "To compare scenes, map them all with one result, by hsu apply."
    for name, result in others:
        if unshared := set(result.spectra.names) ^ set(first.spectra.names):
            listed = ", ".join(sorted(unshared))
            text = f"The materials of {first_name} and {name} differ: {listed:.200}. {remedy}"
            return [warning("not-comparable", text)]
    shared = model_fingerprints(first)
    for name, result in others:
        shared &= model_fingerprints(result)
        if not shared:
            text = (
                f"The models of {first_name} and {name} differ, so a change in the fractions may "
                f"not be a change on the ground. {remedy}"
            )
            return [warning("not-comparable", text)]
    return []
