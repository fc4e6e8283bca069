"""The one check of options, records and saved models: pydantic's, with plainer messages."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

from pydantic import TypeAdapter, ValidationError

from hsu_cli.base.errors import HsuError

_type_adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)
# What JSON calls the containers that pydantic's errors name by their Python types.
_EXPECTED_CONTAINERS = {
    "dict_type": "an object",
    "model_type": "an object",
    "dataclass_type": "an object",
    "list_type": "a list",
    "tuple_type": "a list",
}


def validate_value(annotation: Any, value: Any, name: str = "") -> Any:
    """Return a value converted to an annotated type, or raise an error that names the bad part."""
    try:
        return _type_adapter(annotation).validate_python(value)
    except ValidationError as invalid:
        error = invalid.errors()[0]
    steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in error["loc"])
    location = (name + "".join(steps)).lstrip(".") or "it"
    if error["type"] == "missing":
        raise HsuError(f"it has no {location}.")
    if error["type"] == "value_error":
        raise HsuError(f"{location}{error['ctx']['error']}.")
    expected = _EXPECTED_CONTAINERS.get(
        error["type"], error["msg"].removeprefix("Input should be ")
    )
    raise HsuError(f"{location} must be {expected}, got {error['input']!r:.80}.")
