"""The public functions. Bad input raises `HsuError`; notes go to the `hsu_cli` logger.

A function that takes an `output` folder returns its record if one is given, and else its answer in
memory.
"""

from hsu_cli.analysis.estimate_r import MaterialEstimate
from hsu_cli.analysis.evaluate.evaluate import Evaluation
from hsu_cli.api.analysis import Simulation, estimate_r, evaluate, info, simulate
from hsu_cli.api.applying import apply
from hsu_cli.api.change import change
from hsu_cli.api.compare import compare
from hsu_cli.api.editing import edit
from hsu_cli.api.estimator import GradPAPA
from hsu_cli.api.files import load_result, read_cube, read_spectra, save_result
from hsu_cli.api.projections import project_nuclear_ball, project_rank, project_simplex
from hsu_cli.api.tabulating import stats
from hsu_cli.api.unmixing import init_spa, rerun, unmix, unmix_to_folder
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.cube.cube import Cube
from hsu_cli.pipeline.result import Result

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
