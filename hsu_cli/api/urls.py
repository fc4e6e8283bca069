"""Refusing a URL in the place of a path, before anything is read or written."""

from __future__ import annotations

import inspect
import os
import re
from collections.abc import Callable, Iterator
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from hsu_cli.base.errors import HsuError
from hsu_cli.options.inputs import InputOptions
from hsu_cli.options.kinds import File
from hsu_cli.options.request import OPTIONS

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

# A `Path` keeps one slash of the two. Schemes may be chained, as in 'simplecache::s3://', and one
# of a single letter is a drive of Windows.
_URL = re.compile(r"""(?:[a-z][a-z0-9+.-]+:+["']?)+[/\\]""", re.IGNORECASE)
_GDAL_FILE_SYSTEM = re.compile(
    r"""(?:\w+:["']?)?[/\\]vsi(curl|s3|gs|az|adls|oss|swift|(web)?hdfs|zip|tar|gzip|7z|rar|mem"""
    r"|stdin|stdout|subfile|cached|crypt|sparse)(_streaming)?[/\\?]"
)
_CREDENTIALS = re.compile(r"[^/\\]*@|\?.*")  # A message may reach a log, so it leaves these out.
_TEXT_ARGUMENTS = {"scheduler", "command", "by", "merge", "rename", "drop", "add"} | {
    name for name, option in OPTIONS.items() if not isinstance(option, File) and name != "init"
}
_OUTPUT_ARGUMENTS = {"output", "plot"}


def refuses_urls(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Make a public function refuse a URL in any argument that may be a path."""
    parameters = list(inspect.signature(function).parameters)

    @wraps(function)
    def checked(*values: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        for name, value in (dict(zip(parameters, values, strict=False)) | keywords).items():
            # A `folder` is what is read if it comes first, and otherwise where the answer goes.
            is_output = name in _OUTPUT_ARGUMENTS or (name == "folder" and name != parameters[0])
            refuse_url(name, value, is_output)
        return function(*values, **keywords)

    return checked


def refuse_url(name: str, value: Any, is_output: bool = False) -> None:
    """Refuse a URL in the value of an argument that may be a path."""
    for path in _paths_in(name, value):
        if _URL.match(path) or _GDAL_FILE_SYSTEM.match(path):
            raise _url_error(path, is_output)


def _paths_in(name: str, value: Any) -> Iterator[str]:
    """Yield the text of whatever may be a path in an argument."""
    if name in _TEXT_ARGUMENTS:
        return
    if isinstance(value, InputOptions):
        for option_name, option_value in vars(value).items():
            yield from _paths_in(option_name, option_value)
    for item in value if isinstance(value, list | tuple | set) else [value]:
        if isinstance(item, str | os.PathLike):
            yield os.fsdecode(item).strip()


def _url_error(url: str, is_output: bool) -> HsuError:
    shown = re.sub(r":/(?!/)", "://", _CREDENTIALS.sub("", url), count=1)
    if url.lower().startswith("file:"):
        remedy = "Give the plain path."
    elif is_output:
        remedy = "Write to a local path, and upload the result from there."
    else:
        remedy = "Download it or mount its storage, and give the local path."
    return HsuError(
        f"{shown:.200} is a URL, but hsu reads and writes only local files. {remedy}", code="url"
    )
