import json
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy  # noqa: F401
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from hsu_cli.commands.app import main
from tests.support.paths import DATA

# Many tests start Python again, which should not compile every module each time.
sys.dont_write_bytecode = False
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# The tests' own linear algebra would spin on cores that other tests need.
threadpool_limits(1)

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def hsu(capsys, tmp_path, monkeypatch):
    """Run the command in this process, in an empty folder, and check its exit status.

    Drawing takes most of a small run, so it is skipped unless a test asks for the `report`.
    """
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)  # Nothing here outlives a power cut.

    def run(*words, status=0, report=False):
        parts = [p for w in words for p in (w.split() if isinstance(w, str) else [str(w)])]
        if parts[0] in ("unmix", "init-spa", "edit", "apply") and not report:
            parts.append("--no-report")
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main(parts)
        outcome = Run(stop.value.code, *capsys.readouterr())
        assert outcome.status in (status if isinstance(status, tuple) else [status]), outcome.err
        return outcome

    return run


@pytest.fixture
def data() -> Path:
    if not (DATA / "samson").is_dir():
        pytest.skip("the public scenes are not here; see benchmarks/README.md")
    return DATA
