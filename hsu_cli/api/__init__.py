"""The public functions. Bad input raises `HsuError`; notes go to the `hsu_cli` logger.

A function that takes an `output` folder returns its record if one is given, and else its answer in
memory. Each name loads on first use, so that a command imports only what it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING

_NAMES_BY_MODULE = {
    "analysis.estimate_r": ("MaterialEstimate",),
    "analysis.evaluate.evaluate": ("Evaluation",),
    "api.analysis": ("Simulation", "estimate_r", "evaluate", "info", "simulate"),
    "api.applying": ("apply",),
    "api.changing": ("change",),
    "api.comparing": ("compare",),
    "api.editing": ("edit",),
    "api.estimator": ("GradPAPA",),
    "api.files": ("load_result", "read_cube", "read_spectra", "save_result"),
    "api.projections": ("project_nuclear_ball", "project_rank", "project_simplex"),
    "api.tabulating": ("stats",),
    "api.unmixing": ("init_spa", "rerun", "unmix", "unmix_to_folder"),
    "base.spectra": ("Spectra",),
    "io.cube.cube": ("Cube",),
    "pipeline.result": ("Result",),
}

if TYPE_CHECKING:
    from hsu_cli.analysis.estimate_r import MaterialEstimate
    from hsu_cli.analysis.evaluate.evaluate import Evaluation
    from hsu_cli.api.analysis import Simulation, estimate_r, evaluate, info, simulate
    from hsu_cli.api.applying import apply
    from hsu_cli.api.changing import change
    from hsu_cli.api.comparing import compare
    from hsu_cli.api.editing import edit
    from hsu_cli.api.estimator import GradPAPA
    from hsu_cli.api.files import load_result, read_cube, read_spectra, save_result
    from hsu_cli.api.projections import project_nuclear_ball, project_rank, project_simplex
    from hsu_cli.api.tabulating import stats
    from hsu_cli.api.unmixing import init_spa, rerun, unmix, unmix_to_folder
    from hsu_cli.base.spectra import Spectra
    from hsu_cli.io.cube.cube import Cube
    from hsu_cli.pipeline.result import Result
else:

    def __getattr__(name: str) -> object:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                return getattr(import_module(f"hsu_cli.{module}"), name)
        raise AttributeError(f"module 'hsu_cli.api' has no attribute {name!r}")


__all__ = [
    "Cube",
    "Evaluation",
    "GradPAPA",
    "MaterialEstimate",
    "Result",
    "Simulation",
    "Spectra",
    "apply",
    "change",
    "compare",
    "edit",
    "estimate_r",
    "evaluate",
    "info",
    "init_spa",
    "load_result",
    "project_nuclear_ball",
    "project_rank",
    "project_simplex",
    "read_cube",
    "read_spectra",
    "rerun",
    "save_result",
    "simulate",
    "stats",
    "unmix",
    "unmix_to_folder",
]
