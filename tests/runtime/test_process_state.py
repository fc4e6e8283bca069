"""A call from Python leaves the process as it found it."""

import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from rasterio.env import get_gdal_config

import hsu_cli
from tests.support.files import write_geotiff
from tests.support.small_scenes import small_scene

LATE_BLAS_SCRIPT = """
from threadpoolctl import threadpool_info
from hsu_cli.runtime.threads import compute_threads
import numpy, os, sys
threads = lambda: {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}
before = threads()
with compute_threads():
    assert "scipy.linalg" not in sys.modules
    import scipy.linalg
    assert threads() <= {1}, threads()
    assert os.environ["VECLIB_MAXIMUM_THREADS"] == "1"
assert threads() == before and os.environ["OPENBLAS_NUM_THREADS"] == "2"
"""


def test_a_blas_that_loads_late_is_held_to_one_thread_and_then_freed():
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "2"}
    subprocess.run([sys.executable, "-c", LATE_BLAS_SCRIPT], env=environment, check=True)


@pytest.mark.parametrize("compress", ["lerc", "deflate"])
def test_reading_on_threads_changes_no_setting(tmp_path, compress):
    path = write_geotiff(tmp_path / "s.tif", small_scene()[0], compress=compress, nodata=-1)
    hsu_cli.read_cube(path)
    before = get_gdal_config("GDAL_CACHEMAX"), list(warnings.filters), dict(os.environ)
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(hsu_cli.read_cube, [path] * 40))
    assert (get_gdal_config("GDAL_CACHEMAX"), warnings.filters, os.environ) == before
