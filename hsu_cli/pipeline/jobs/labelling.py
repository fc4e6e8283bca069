"""The fit of `hsu edit --label`: labelled spots become the classes of `bundles`."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_MATERIALS
from hsu_cli.base.notes import Note
from hsu_cli.base.progress import Progress
from hsu_cli.base.spectra import fold_name
from hsu_cli.io.geo.places import pixel_places
from hsu_cli.methods.materials import Materials
from hsu_cli.methods.mixing.base import Mixing
from hsu_cli.methods.mixing.hapke import Hapke
from hsu_cli.methods.model import Fit
from hsu_cli.methods.spots import propose_spots
from hsu_cli.methods.supervised.bundles import ClassModel
from hsu_cli.methods.supervised.spots import NEIGHBOURHOOD, LabelledSpots, left_out_fractions
from hsu_cli.options.methods import CLASS_METHOD
from hsu_cli.options.request import Request
from hsu_cli.options.settings import Settings, without_unused_settings
from hsu_cli.pipeline.fit.fit import fit_scene
from hsu_cli.pipeline.fit.prepare import checked_mixing, prepare_known
from hsu_cli.pipeline.fit.saved_mixing import mixed_model
from hsu_cli.pipeline.jobs.label_record import labels_record
from hsu_cli.pipeline.jobs.labels import Label, check_label_count, list_labels
from hsu_cli.pipeline.scan.scene import Scene
from hsu_cli.results.schema import LabelledSpot

_NEW_SPOTS = 24  # About as many as a person labels in one go.


def request_for_labels(request: Request) -> Request:
    """Return a request that keeps how the cube is read and mixed, and nothing of its materials."""
    settings = replace(request.settings, method=CLASS_METHOD, adapt=False)
    return Request(
        settings=without_unused_settings(settings),
        options=request.options,
        file_format=request.file_format,
        report=request.report,
        memory=request.memory,
        tile=request.tile,
    )


def unite_labels(labels: Sequence[Label], names: Sequence[str], notes: list[Note]) -> list[Label]:
    """Return each pixel's last label, spelt as in `names` or else as its class first was."""
    exact = set(names)  # Two materials may have been given names that differ only in case.
    spellings: dict[str, str] = {}
    for name in [*names, *(label.name for label in labels)]:
        spellings.setdefault(_class_key(name), name)
    by_pixel: dict[tuple[int, int], Label] = {}
    replaced = []
    for given in labels:
        spelling = given.name if given.name in exact else spellings[_class_key(given.name)]
        label = given._replace(name=spelling)
        if (earlier := by_pixel.get((label.row, label.col), label)) != label:
            replaced.append(earlier)
        by_pixel[label.row, label.col] = label
    if replaced:
        notes.append(Note(f"A later label of the same pixel replaces {list_labels(replaced)}."))
    check_label_count(len(by_pixel))
    return list(by_pixel.values())


def _class_key(name: str) -> str:
    """Return what a class's spellings share: 'Bare soil', 'bare_soil' and 'bare-soil.' are one."""
    folded = fold_name(unicodedata.normalize("NFKC", name))
    return re.sub(r"(?<=[^\W\d])[ _-]+(?=[^\W\d])", " ", folded).removesuffix(".")


def fit_labels(
    scene: Scene,
    labels: Sequence[Label],
    earlier_names: Sequence[str],
    added: Materials,
    settings: Settings,
    mixing: Hapke | None,
    progress: Progress | None,
) -> Fit:
    """Fit the labelled classes and any `added` materials, and test each label on the others.

    The classes keep the order of `earlier_names`, and new ones follow.
    """
    labelled = [label.name for label in labels]
    names = tuple(name for name in dict.fromkeys([*earlier_names, *labelled]) if name in labelled)
    spots = _read_spots(scene, labels, names)
    sample = scene.sample()
    judged = _in_linear_space(spots, checked_mixing(sample.pixels, scene.info, settings, mixing))
    classes = Materials.from_bundles(spots.bundles(judged.members), names, scene.info.bands)
    materials = _materials(classes, added)
    fit = fit_scene(replace(prepare_known(scene, materials, settings), mixing=mixing), progress)

    mixed = mixed_model(fit.model)
    model = mixed.inner if mixed else fit.model
    assert isinstance(model, ClassModel)
    fitted_mixing = mixed.mixing if mixed else Mixing()
    pixels = fitted_mixing.linear_pixels(sample.pixels[:, sample.valid.ravel()])
    fractions = left_out_fractions(_in_linear_space(spots, fitted_mixing), model, pixels)
    recorded = [
        _recorded_spot(label, materials.names, left_out, bool(used))
        for label, left_out, used in zip(
            labels, materials.sum_classes(fractions).T, judged.trusted, strict=True
        )
    ]
    record = labels_record(recorded, len(materials.groups) - len(names))
    unsure = _least_sure_spots(scene, spots, model, pixels)
    return replace(fit, record={"labels": record}, spots=unsure)


def _in_linear_space(spots: LabelledSpots, mixing: Mixing) -> LabelledSpots:
    """Return the spots as the solver sees them, which is how their classes differ."""
    linear = mixing.linear_pixels(spots.spectra.reshape(len(spots.spectra), -1))
    return replace(spots, spectra=linear.reshape(spots.spectra.shape).astype(float))


def _read_spots(scene: Scene, labels: Sequence[Label], names: Sequence[str]) -> LabelledSpots:
    """Read each label's pixel and its neighbours. A row of a table of spectra has none."""
    places = np.array([(label.row, label.col) for label in labels])
    pixels = (places[:, None] + NEIGHBOURHOOD).reshape(-1, 2)
    marked = scene.read_marked_pixels(pixel_places(pixels, "--label"))
    spectra = np.zeros((len(marked.values), len(pixels)))
    spectra[:, marked.place_indices] = marked.values
    valid = np.isin(np.arange(len(pixels)), marked.place_indices).reshape(len(labels), -1)
    if not valid[:, 0].all():
        label = labels[int(valid[:, 0].argmin())]
        raise HsuError(f"The label {label} is of a pixel with no data.", code="bad-label")
    if not scene.info.spatial:
        valid[:, 1:] = False
    classes = np.array([names.index(label.name) for label in labels])
    return LabelledSpots(spectra.reshape(-1, *valid.shape), valid, places, classes)


def _materials(labelled: Materials, added: Materials) -> Materials:
    """Join the labelled classes and the added ones. Those of one name are one material."""
    materials = labelled.join(added) if added.names else labelled
    spelling = {fold_name(name): name for name in labelled.names}
    all_names = [*labelled.names]
    all_names += [spelling.get(fold_name(name), name) for name in materials.names[len(all_names) :]]
    names = tuple(dict.fromkeys(all_names))
    if len(names) < 2:
        raise HsuError(
            f"Every label is of {names[0]!r}, and fractions need two classes. Label another.",
            code="one-class",
        )
    if len(materials.groups) > MAX_MATERIALS:
        raise HsuError(
            f"The labels make {len(materials.groups)} classes; the limit is {MAX_MATERIALS}. Give "
            "the spots of one class the same name.",
            code="too-many-labels",
        )
    groups = np.array([names.index(all_names[group]) for group in materials.groups])
    return replace(materials, groups=groups, names=names, shares=None)


def _recorded_spot(
    label: Label, names: Sequence[str], fractions: Array, used: bool
) -> LabelledSpot:
    """Describe a label, with its left-out `fractions`, which are NaN if it has none."""
    by_name = {
        name: round(float(fraction), 4)
        for name, fraction in zip(names, fractions, strict=True)
        if fraction > 0
    }
    place = {"row": label.row, "col": label.col, "class": label.name}
    return LabelledSpot.model_validate(
        {**place, "left_out_fractions": by_name or None, "used": used}
    )


def _least_sure_spots(
    scene: Scene, spots: LabelledSpots, model: ClassModel, pixels: Array
) -> Array | None:
    """Return the places (2, N) to label next: unlike the labelled ones, and of unsure fractions.

    `pixels` are the valid ones of the scene's sample, as the model takes them.
    """
    if not scene.info.spatial:
        return None
    sample = scene.sample()
    variances = model.regression.predict(pixels, model.weights)[1]
    uncertainty = np.zeros(sample.valid.size)
    uncertainty[sample.valid.ravel()] = np.sqrt(
        variances[-len(model.materials.names) :].sum(axis=0)
    )
    width = scene.info.shape[1]
    labelled = (spots.places - scene.info.origin) @ [width, 1]
    is_labelled = np.isin([width, 1] @ sample.places, labelled) & sample.valid.ravel()
    chosen = propose_spots(
        sample.pixels,
        sample.valid,
        _NEW_SPOTS,
        model.seed,
        uncertainty,
        np.flatnonzero(is_labelled),
    )
    return sample.places[:, chosen]
