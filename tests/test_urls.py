"""A URL in the place of any path is refused before anything is read or made."""

import inspect
from pathlib import Path

import pytest

import hsu_cli
from hsu_cli import api
from hsu_cli.commands.app import command_line
from tests.support.files import write_envi
from tests.support.tables import CUBE

URL = "s3://made-up-bucket/scene.tif"
FUNCTIONS = [name for name in api.__all__ if inspect.isfunction(getattr(api, name))]
PATH_METAVARS = {"PATH", "DIR", "FILE", "CUBE", "CUBE...", "RESULT", "RESULT..."}
PATH_METAVARS |= {"REFERENCE", "REPORT", "TABLE", "RUN_JSON", "START", "TRUTH"}


@pytest.mark.parametrize(
    "url",
    [
        "http://127.0.0.1:9/scene.tif",
        "HTTPS://127.0.0.1:9/scene.tif",
        "gs://made-up-bucket/scene.zarr",
        "zip+s3://made-up-bucket/scenes.zip!scene.tif",
        "simplecache::s3://made-up-bucket/scene.nc",
        'NETCDF:"/vsis3/made-up-bucket/scene.nc":cube',
        "/vsicurl/http://127.0.0.1:9/scene.tif",
        "/vsicurl?url=http://127.0.0.1:9/scene.tif",
        "/vsizip//vsigs/made-up-bucket/scenes.zip",
    ],
)
def test_each_kind_of_url_is_refused_with_its_remedy(hsu, url):
    assert "Download" in hsu("unmix", url, "-o out", status=2).err
    assert "upload" in hsu("unmix scene.hdr -o", url, status=2).err
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize("name", command_line().commands)
def test_every_path_of_every_command_is_checked(hsu, name):
    parameters = command_line().commands[name].params
    paths = [p for p in parameters if p.metavar in PATH_METAVARS]
    assert paths
    for tried in paths:
        words = []
        for parameter in parameters:
            if parameter is tried or parameter.required:
                flag = parameter.opts[:1] if parameter.param_type_name == "option" else []
                words += [*flag, URL if parameter is tried else "absent"]
        assert f"{URL} is a URL" in hsu(name, *words, status=2).err, tried.name
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_public_function_is_checked(hsu, name):
    with pytest.raises(hsu_cli.HsuError) as refusal:
        getattr(hsu_cli, name)(output=Path(URL))
    assert refusal.value.code == "url"


def test_urls_are_found_in_lists_and_in_options(hsu):
    for call in (
        lambda: hsu_cli.unmix_to_folder(["a.hdr", URL], "out"),
        lambda: hsu_cli.unmix(CUBE, init=URL),
        lambda: hsu_cli.read_cube("a.hdr", hsu_cli.InputOptions(mask=["m.tif", URL])),
    ):
        with pytest.raises(hsu_cli.HsuError, match="is a URL"):
            call()


def test_a_password_or_signature_is_not_repeated(hsu):
    assert "secret" not in hsu("info http://me:secret@127.0.0.1:9/a.tif?key=secret", status=2).err


def test_a_local_name_that_resembles_a_url_is_read(hsu):
    Path("s3/vsicurl").mkdir(parents=True)
    assert hsu_cli.read_cube(write_envi("s3/vsicurl/http.hdr", CUBE)).data.shape == CUBE.shape
