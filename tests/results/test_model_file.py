"""What `model.npz` stores does not depend on the names in the code."""

import json
import tracemalloc
from dataclasses import fields, replace

import numpy as np
import pytest

from hsu_cli import HsuError
from hsu_cli.results.model_file import model_digest, read_model, write_model
from hsu_cli.results.model_names import BY_CLASS
from tests.support.paths import ROOT

FIXTURES = ROOT / "tests/fixtures/format_1"
# As each was saved. `apply --resume` and `stats` compare them with records.
DIGESTS = {
    "model_1/bundles": "7aac52db271713fd5ff6afc61e8316ae7913d18350603f971bf6e3980dbd698c",
    "model_1/calibrated": "509e4ecdbf2d746ac30cd4f56be104c62c04da5806ca9f2d2a1fec2d3475124a",
    "model_1/continuum": "497e54ba15fa9867142df53df2e43ce2d615f26c87255bd8cfde97edb8d23e9d",
    "model_1/hapke": "cd5d70f8d09c20b17c3083ffb3c3fa2955f230493723774424ed1afbcbd5d1d8",
    "model_1/merged": "742edda3578f536af781c61ff17c06cf5d810978047f519aeae21219dc7bf8a3",
    "model_1/mesma": "d489a34073eb7f612ad3223e74c5beceee7fd095a8f90bc8207f26002bf48cc1",
    "model_1/paper": "f9aaa7b30446e9aee8614fe6f92a63864281d38306e98e4854bb2d7f8b1b80a4",
    "model_1/spa": "40eb8f06c8197d0946a33a0d295edc2c121d2ca9d767d1eb84254e922a9c21b1",
    "model_2/amounts": "0ab5e76bb4b543351a736648bd61a8ba5a9a2751bc48d9e832003c8209cbfd6e",
    "model_2/blind": "5ac2736a3c3fc8bba6e527bdcbc137d98b5dbd8ffaa792d4055d19cea57aaaa0",
    "model_2/energy": "d229abf0fb0374c3e70e89d597e753ee8fafbcca25c2afebf044b4a5163dca1c",
    "model_2/hapke": "dd80ba6541d285b21452b59e694d20ae3359fbf2a2ccc996468adedaf1353274",
    "model_2/labelled": "8b62e9b67faf52e37b5f010f73955b010316e9aa8df723e7a7f5b45a2e9b4744",
    "model_2/merged": "7e19908cb1cdc1f5b94e992eceaee0c7668a5a65af1a20a8372385a19f6a968c",
    "model_2/unidentified": "fee7735472c2997ea03e0d805af652263342ad84327c8799289b99e208624c05",
    "table": "8d612cd9acf2349a0ca51119b268a12e983d3b03bf435cd62b1e9db04e1ab16f",
}


def test_every_saved_model_has_its_digest_pinned():
    folders = {path.parent for path in FIXTURES.rglob("model.npz")}
    assert folders == {FIXTURES / name for name in DIGESTS}


@pytest.mark.parametrize("name", DIGESTS)
def test_a_saved_model_keeps_its_digest_also_when_it_is_saved_again(tmp_path, name):
    model = read_model(FIXTURES / name / "model.npz")
    assert model_digest(model) == DIGESTS[name]
    write_model(tmp_path / "model.npz", model)
    assert model_digest(read_model(tmp_path / "model.npz")) == DIGESTS[name]


@pytest.mark.parametrize("stored", BY_CLASS.values(), ids=lambda stored: stored.dataclass.__name__)
def test_every_field_has_a_stored_name(stored):
    assert set(stored.attributes.values()) == {field.name for field in fields(stored.dataclass)}


def test_every_field_that_was_added_later_has_a_fixture():
    used = set()

    def visit(value):
        if stored := BY_CLASS.get(type(value)):
            used.update(set(stored.later_fields) - stored.unused_later_fields(value))
            for name in stored.attributes.values():
                visit(getattr(value, name))

    for name in DIGESTS:
        visit(read_model(FIXTURES / name / "model.npz"))
    assert used == {name for stored in BY_CLASS.values() for name in stored.later_fields}


def with_description(**materials):
    with np.load(FIXTURES / "model_1/merged/model.npz") as file:
        content = json.loads(file["description"].item())
    content["model"]["materials"] |= materials
    return {"description": np.array(json.dumps(content).encode())}


@pytest.mark.parametrize(
    "make_entries",
    [
        lambda: {"model.materials.bundles.spectra": np.zeros((12, 2**18))},
        lambda: {"model.materials.bundles.spectra": np.zeros((20_000, 3), "u1")},
        lambda: {"model.materials.bundles.labels": np.array([0, 1, 10**7])},
        lambda: {"model.materials.groups": np.array([0, 1, 10**7])},
        lambda: {"model.outliers.whitener": np.zeros((10**7, 0))},
        lambda: {"model.weights": np.ones((12, 1))},
        lambda: with_description(names=["a"] * 5000),
        lambda: with_description(bands={"numbers": None, "total": 10**9}),
    ],
)
def test_a_small_file_that_claims_a_huge_model_is_refused_in_little_memory(tmp_path, make_entries):
    original = FIXTURES / "model_1/merged/model.npz"
    with np.load(original) as file:
        np.savez_compressed(tmp_path / "zipped.npz", **file)
        np.savez_compressed(tmp_path / "model.npz", **{**file, **make_entries()})
    assert model_digest(read_model(tmp_path / "zipped.npz")) == DIGESTS["model_1/merged"]
    tracemalloc.start()
    with pytest.raises(HsuError) as refusal:
        read_model(tmp_path / "model.npz")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert refusal.value.code == "oversized-model"
    assert peak < 2**22


def test_a_model_that_an_earlier_release_would_misread_has_a_later_version(tmp_path):
    model = read_model(FIXTURES / "model_1/spa/model.npz")
    bands = replace(model.materials.bands, unit_assumed=True)
    later = replace(model, materials=replace(model.materials, bands=bands))
    for version, saved in enumerate((model, later), 1):
        write_model(tmp_path / "model.npz", saved)
        with np.load(tmp_path / "model.npz") as file:
            assert json.loads(file["description"].item())["version"] == version
        assert model_digest(read_model(tmp_path / "model.npz")) == model_digest(saved)
