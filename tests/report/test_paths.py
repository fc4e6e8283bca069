"""A page holds no path that the user did not type."""

import json
import re
from pathlib import Path

import pytest

from hsu_cli.report.paths import without_folders
from tests.support.files import read_run, write_envi, write_reference
from tests.support.small_scenes import small_scene


@pytest.fixture
def home(hsu, tmp_path, monkeypatch):
    """Work in a home folder, with a cube whose every reading gives a warning with its path."""
    folder = tmp_path / "Smith, Alice B. v1.2"
    (folder / "secret project").mkdir(parents=True)
    monkeypatch.chdir(folder / "secret project")
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(folder))
    cube, spectra, _ = small_scene()
    write_envi("s.hdr", cube)
    with Path("s.img").open("ab") as file:
        file.write(bytes(7))
    write_reference("known", spectra)
    return folder


def read_page(path):
    text = Path(path).read_text(encoding="utf-8")
    assert not re.search("Smith|Alice|secret|pytest-", text)
    return text


def page_folder(text):
    return json.loads(re.search(r'id="data">(.*?)</script>', text)[1])["folder"]


def test_no_command_puts_a_folder_in_its_page(hsu, home):
    commands = [
        "unmix s.hdr --endmembers known --method fcls",
        "rerun runs/0",
        "edit runs/1 --drop 1",
        "edit runs/2 --rename 1=a",
        "apply runs/3 s.hdr",
        "rerun runs/4",
    ]
    for number, command in enumerate(commands):
        hsu(command, f"-o runs/{number}", report=True)
        text = read_page(f"runs/{number}/report.html")
        assert Path(page_folder(text)) == Path(f"runs/{number}")
        assert "s.img" in text
    assert "Smith" in " ".join(read_run("runs/1")["warnings"] + read_run("runs/1")["notices"])


def test_a_batch_and_its_failures_show_no_folder(hsu, home):
    cubes = [Path(name).absolute() for name in ("s.hdr", "absent.hdr")]
    hsu("unmix", *cubes, "-r 2 --method spa -o", home / "out", status=1, report=True)
    index = read_page(home / "out/index.html")
    assert "absent.hdr" in index
    assert "s.img" in index
    text = (home / "out/s/report.html").read_text(encoding="utf-8")
    assert "Smith" not in text
    assert "~/&#39;secret project/s.hdr&#39;" in text.replace("\\", "/")


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("/gone/Al Smith/a.hdr has 3/4 of /gone/b/c.csv.", "a.hdr has 3/4 of c.csv."),
        (r"Cannot read C:\Users\Al Smith\a.tif: no.", "Cannot read a.tif: no."),
        (r"\\server\al\a.tif or ../../al/b.tif", "a.tif or b.tif"),
        ('NETCDF:"/gone/al/a.nc":x', 'NETCDF:"a.nc":x'),
        ("data/a.hdr is in W/m2/sr, and / or 1/cm.", "data/a.hdr is in W/m2/sr, and / or 1/cm."),
    ],
)
def test_only_the_folders_of_a_message_go(message, shown):
    assert without_folders(message) == shown
