"""The one check of options, records and saved models: pydantic's, reported in our own words."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

from pydantic import TypeAdapter, ValidationError

from hsu_cli.base.errors import HsuError

adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)
_CONTAINERS = {
    **dict.fromkeys(("dict_type", "model_type", "dataclass_type"), "an object"),
    **dict.fromkeys(("list_type", "tuple_type"), "a list"),
}


def checked(form: Any, value: Any, name: str = "") -> Any:
    """Return a value as the annotated type `form` has it, or say which part is not as expected."""
    try:
        return adapter(form).validate_python(value)
    except ValidationError as invalid:
        error = invalid.errors()[0]
    steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in error["loc"])
    place = (name + "".join(steps)).lstrip(".") or "it"
    if error["type"] == "missing":
        raise HsuError(f"it has no {place}.")
    if error["type"] == "value_error":
        raise HsuError(f"{place}{error['ctx']['error']}.")
    expected = _CONTAINERS.get(error["type"], error["msg"].removeprefix("Input should be "))
    raise HsuError(f"{place} must be {expected}, got {error['input']!r:.80}.")
