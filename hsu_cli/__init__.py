"""Hyperspectral unmixing by fast LL1 tensor decomposition (GradPAPA).

The names in `__all__` are the public API. Those that need NumPy load on first use, so that the
command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from hsu_cli.errors import HsuError
from hsu_cli.settings import InputOptions, Settings
from hsu_cli.version import __version__

if TYPE_CHECKING:
    from hsu_cli.api import evaluate, load_result, read_cube, save_result, unmix
    from hsu_cli.data import Cube, Result
    from hsu_cli.workflows.evaluate import Evaluation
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
    "HsuError",
    "InputOptions",
    "Result",
    "Settings",
    "__version__",
    "evaluate",
    "load_result",
    "read_cube",
    "save_result",
    "unmix",
]
