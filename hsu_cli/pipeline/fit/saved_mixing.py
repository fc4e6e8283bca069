"""The mixing model inside a model that exists."""

from __future__ import annotations

from hsu_cli.methods.calibrated import CalibratedModel
from hsu_cli.methods.mixing.hapke import Hapke
from hsu_cli.methods.mixing.model import MixedModel
from hsu_cli.methods.model import Model


def mixed_model(model: Model | None) -> MixedModel | None:
    """Return the part of a model that has a mixing model, under any calibration."""
    if isinstance(model, CalibratedModel):
        model = model.inner
    return model if isinstance(model, MixedModel) else None


def lasting_mixing(model: Model | None) -> Hapke | None:
    """Return a model's mixing if it holds for other spectra too. A background is fitted again."""
    mixed = mixed_model(model)
    return mixed.mixing if mixed and isinstance(mixed.mixing, Hapke) else None
