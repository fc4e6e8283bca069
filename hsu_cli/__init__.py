"""Hyperspectral unmixing by fast LL1 tensor decomposition (GradPAPA).

The names in `__all__` are the public API. Those that need NumPy load on first use, so that the
command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from hsu_cli.base.errors import HsuError
from hsu_cli.options.inputs import InputOptions
from hsu_cli.options.settings import Settings
from hsu_cli.version import __version__

if TYPE_CHECKING:
    from hsu_cli.analysis.estimate_r import MaterialEstimate
    from hsu_cli.analysis.evaluate.evaluate import Evaluation
    from hsu_cli.api import (
        GradPAPA,
        Simulation,
        apply,
        change,
        compare,
        edit,
        estimate_r,
        evaluate,
        info,
        init_spa,
        load_result,
        project_nuclear_ball,
        project_rank,
        project_simplex,
        read_cube,
        read_spectra,
        rerun,
        save_result,
        simulate,
        stats,
        unmix,
        unmix_to_folder,
    )
    from hsu_cli.base.spectra import Spectra
    from hsu_cli.io.cube.cube import Cube
    from hsu_cli.pipeline.result import Result
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'hsu_cli' has no attribute {name!r}")
        return getattr(import_module("hsu_cli.api"), name)

    def __dir__() -> list[str]:
        return list(__all__)


__all__ = [
    "Cube",
    "Evaluation",
    "GradPAPA",
    "HsuError",
    "InputOptions",
    "MaterialEstimate",
    "Result",
    "Settings",
    "Simulation",
    "Spectra",
    "__version__",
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
