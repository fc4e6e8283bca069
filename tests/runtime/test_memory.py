"""The default memory budget, and spectra that count against a budget."""

import re
import subprocess
import sys
from types import SimpleNamespace

import h5py
import numpy as np
import psutil
import pytest

from hsu_cli.runtime import memory
from tests.support.files import read_run, write_envi
from tests.support.measure import measure
from tests.support.paths import HSU
from tests.support.small_scenes import small_scene

MIB = 2**20
USAGE_V2 = {"memory.current": 700 * MIB, "memory.stat": f"anon 1\ninactive_file {400 * MIB}\n"}
USAGE_V1 = {"memory.usage_in_bytes": 500 * MIB, "memory.stat": f"total_active_file {100 * MIB}\n"}


@pytest.mark.parametrize(
    ("group", "files", "available_mib"),
    [
        ("job/step", {"memory.max": "max", "memory.high": "max"}, 8000),
        ("job/step", {"memory.max": 1000 * MIB}, 1000),
        ("job/step", {"memory.max": "max", "memory.high": 600 * MIB}, 600),
        ("job", {"memory.max": 1000 * MIB, **USAGE_V2}, 700),
        (".", {"memory.max": 1000 * MIB, "memory.high": 900 * MIB, **USAGE_V2}, 600),
        ("memory/job", {"memory.limit_in_bytes": 1000 * MIB, **USAGE_V1}, 600),
        ("another", {"memory.max": MIB}, 8000),
    ],
)
def test_the_default_is_three_quarters_of_what_is_left(
    tmp_path, monkeypatch, group, files, available_mib
):
    (tmp_path / group).mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (tmp_path / group / name).write_text(str(content))
    (tmp_path / "membership").write_text("0::/job/step\n")
    monkeypatch.setattr(memory, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(memory, "CGROUP_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(memory, "address_limit", lambda: None)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=8000 * MIB))
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: SimpleNamespace(rss=0, vms=0))
    assert memory.default_budget() == 0.75 * available_mib * MIB
    assert memory.default_budget(2) == 0.375 * available_mib * MIB


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
def test_a_cube_that_ulimit_has_no_room_for_is_tiled(hsu):
    write_envi("s.hdr", np.tile(small_scene(50, 50, 100)[0], (18, 18, 1)))
    command = f'ulimit -v 800000; "{HSU}" unmix s.hdr -r 3 --max-iter 2 --no-report -o out'
    subprocess.run(["bash", "-c", f"export OPENBLAS_NUM_THREADS=1; {command}"], check=True)
    assert read_run("out")["tiles"]["count"] > 1


def test_a_library_counts_against_the_budget(hsu):
    write_envi("s.hdr", small_scene(bands=200)[0])
    np.save("library.npy", np.random.default_rng(0).uniform(0.1, 0.9, (200, 40_000)))
    command = ["unmix", "s.hdr", "-r", "3", "--no-report", "-o", "out"]

    def required_mib(*options):
        refusal = hsu(*command, *options, "--memory 1M", status=2).err
        return int(re.search(r"--memory (\d+)M", refusal)[1])

    budget = required_mib("--library library.npy")
    assert budget > required_mib() + 200 * 40_000 * 8 / MIB
    assert measure(HSU, *command, "--library", "library.npy", "--memory", f"{budget}M")[1] <= budget


def test_an_unused_array_beside_the_spectra_is_not_read(hsu):
    cube, spectra, _ = small_scene()
    with h5py.File("known.h5", "w") as file:
        file["M"] = spectra
        file.create_dataset("A", (3, 10**8), "f8", chunks=True)
    options = ["--endmembers", "known.h5", "--no-report", "--memory", "300M", "-o", "out"]
    assert measure(HSU, "unmix", write_envi("s.hdr", cube), *options)[1] <= 300
