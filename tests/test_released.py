"""Nothing that a release offered may go or change."""

import json
from functools import cache

import numpy as np
import pytest

from tests.support import released

pytestmark = pytest.mark.parametrize(
    "release",
    [pytest.param(json.loads(p.read_text()), id=p.stem) for p in released.FOLDER.glob("*.json")],
)


@cache
def offered(part):
    return getattr(released, part)()


@pytest.mark.parametrize("part", ["flags", "json_keys", "public_names"])
def test_nothing_is_gone(hsu, release, part):
    now = offered(part)
    assert release[part].keys() <= now.keys()
    gone = {name: set(items) - set(now[name]) for name, items in release[part].items()}
    for name, items in gone.items():  # The fixtures give `**options` a place, which it has not.
        items -= {item for item in items if f"**{item.partition(':')[2]}" in now[name]}
    assert {name: items for name, items in gone.items() if items} == {}


def test_the_paper_preset_gives_the_same_numbers(release):
    now = offered("paper_numbers")
    for method, numbers in release["paper_numbers"].items():
        # Processors round float32 products differently.
        np.testing.assert_allclose(now[method], numbers, rtol=1e-3, atol=2e-4)
