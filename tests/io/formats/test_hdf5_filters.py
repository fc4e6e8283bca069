"""HDF5 files whose compression needs the extra `hdf5`."""

import subprocess
import sys

import h5py
import hdf5plugin
import numpy as np
import pytest

from tests.support.runs import load
from tests.support.small_cube import CUBE


def write_hdf5(**storage):
    with h5py.File("s.h5", "w") as file:
        file.create_dataset("cube", data=CUBE, **storage)


def run_info(preamble):
    """Run `hsu info` in a new process, since this one has loaded the plug-ins for good."""
    script = f"{preamble}\nfrom hsu_cli.commands.app import main\nmain(['info', 's.h5'])"
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)


def test_a_plugins_filter_is_read_with_the_extra_and_names_it_without(hsu):
    write_hdf5(**hdf5plugin.Zstd())
    assert run_info("").returncode == 0
    refusal = run_info("import sys; sys.modules['hdf5plugin'] = None")
    assert refusal.returncode == 2
    assert ".[hdf5]" in refusal.stderr


@pytest.mark.parametrize("compression", ["gzip", "szip", "lzf"])
def test_the_filters_of_h5py_need_no_extra(hsu, monkeypatch, compression):
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    write_hdf5(compression=compression)
    np.testing.assert_array_equal(load("s.h5").data, CUBE)


def test_a_filter_that_the_extra_lacks_too_is_named(hsu):
    with h5py.File("s.h5", "w") as file:
        storage = {"chunks": CUBE.shape, "compression": 40000, "allow_unknown_filter": True}
        cube = file.create_dataset("cube", CUBE.shape, CUBE.dtype, **storage)
        cube.id.write_direct_chunk((0, 0, 0), CUBE.tobytes())
    message = hsu("info s.h5", status=2).err
    assert "40000" in message
    assert "HDF5_PLUGIN_PATH" in message
