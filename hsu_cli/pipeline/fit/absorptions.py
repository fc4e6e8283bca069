"""`--continuum`: what to say of absorptions that the materials do not explain."""

from __future__ import annotations

from dataclasses import replace

from hsu_cli.base.notes import Note, warning
from hsu_cli.methods.calibrated import CalibratedModel
from hsu_cli.methods.mixing.backgrounds import Continuum
from hsu_cli.methods.model import Model
from hsu_cli.pipeline.fit.saved_mixing import mixed_model
from hsu_cli.pipeline.mapping import Totals
from hsu_cli.pipeline.scan.sample import Sample
from hsu_cli.spectra.units import is_within

_LARGE_SHARE = 0.05  # Of the pixels with an absorption. Fewer may be stray ones.
_SAME_NOISE_RATIO = 1.25  # Samples of one cube differ by less in their noise.
_SAME_MISFIT_RATIO = 2.0  # Likewise in their misfit, which a few pixels can sway.


def absorption_warnings(model: Model) -> list[Note]:
    """Warn if a model leaves much of the scene that it was fitted to unexplained."""
    mixed = mixed_model(model)
    if not (mixed and isinstance(mixed.mixing, Continuum)):
        return []
    return _unexplained_warnings(model, mixed.mixing.unexplained_share or 0)


def adapt_continuum(model: Model, sample: Sample, name: str, notes: list[Note]) -> Model:
    """Return a saved model with a cube's noise, and warn if the cube fits worse than `name` did."""
    mixed = mixed_model(model)
    if not (mixed and isinstance(mixed.mixing, Continuum)):
        return model
    continuum = mixed.mixing
    if continuum.unexplained_share is None and _fits_as_before(model, sample):
        return model
    pixels = sample.pixels[:, sample.valid.ravel()]
    former_share = continuum.unexplained_share or 0.0
    noise = continuum.typical_noise(pixels)
    if continuum.noise and is_within(noise / continuum.noise, _SAME_NOISE_RATIO):
        noise = continuum.noise
    continuum = replace(continuum, noise=noise, unexplained_share=former_share)
    share = continuum.measure_unexplained(pixels, model.materials.bundles)
    if share > former_share + _LARGE_SHARE:
        text = f"This cube fits much worse than {name} did. {_describe_unexplained(model, share)}"
        notes.append(warning("worse-fit", f"{text} It may hold other minerals: unmix it anew."))
    else:
        notes += _unexplained_warnings(model, share)
    mixed = replace(mixed, mixing=continuum)
    return replace(model, inner=mixed) if isinstance(model, CalibratedModel) else mixed


def _fits_as_before(model: Model, sample: Sample) -> bool:
    """Say whether a sample's misfit is the saved one. A model of 0.3.0 then maps it as it did."""
    unmixed = model.transform(sample.pixels, sample.valid)
    layers = model.layers(unmixed, sample.pixels)
    totals = Totals.from_unmixed(unmixed, layers, sample.valid.ravel())
    if not (model.misfit and totals.pixels):
        return False
    return is_within(totals.misfit / model.misfit, _SAME_MISFIT_RATIO)


def _unexplained_warnings(model: Model, share: float) -> list[Note]:
    if share <= _LARGE_SHARE:
        return []
    text = f"{_describe_unexplained(model, share)} Add the missing minerals, or change the range."
    return [warning("unexplained", text)]


def _describe_unexplained(model: Model, share: float) -> str:
    name = model.materials.unidentified_name
    outcome = f"are {name}" if name else "get no fractions"
    return (
        f"No mixture of these spectra explains the absorption in {share:.0%} of the pixels that "
        f"have one, so those {outcome}."
    )
