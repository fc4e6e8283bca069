"""What `model.npz` stores does not depend on the names in the code."""

from dataclasses import fields

import pytest

from hsu_cli.results.model_file import model_digest, read_model, write_model
from hsu_cli.results.model_names import BY_CLASS
from tests.support.paths import ROOT

FIXTURES = ROOT / "tests/fixtures/format_1"
# As release 0.3.0 worked them out. `apply --resume` and `stats` compare them with records.
DIGESTS = {
    "model_1/bundles": "7aac52db271713fd5ff6afc61e8316ae7913d18350603f971bf6e3980dbd698c",
    "model_1/calibrated": "509e4ecdbf2d746ac30cd4f56be104c62c04da5806ca9f2d2a1fec2d3475124a",
    "model_1/continuum": "497e54ba15fa9867142df53df2e43ce2d615f26c87255bd8cfde97edb8d23e9d",
    "model_1/hapke": "cd5d70f8d09c20b17c3083ffb3c3fa2955f230493723774424ed1afbcbd5d1d8",
    "model_1/merged": "742edda3578f536af781c61ff17c06cf5d810978047f519aeae21219dc7bf8a3",
    "model_1/mesma": "d489a34073eb7f612ad3223e74c5beceee7fd095a8f90bc8207f26002bf48cc1",
    "model_1/paper": "f9aaa7b30446e9aee8614fe6f92a63864281d38306e98e4854bb2d7f8b1b80a4",
    "model_1/spa": "40eb8f06c8197d0946a33a0d295edc2c121d2ca9d767d1eb84254e922a9c21b1",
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
