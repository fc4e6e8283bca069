"""The one check of options, records and saved models: pydantic's, with plainer messages."""

from __future__ import annotations

from collections.abc import Callable, Collection
from difflib import get_close_matches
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


def check_name(name: str, known: Collection[str], kind: str) -> None:
    """Refuse a name that is not known, and suggest the nearest that is."""
    if name in known:
        return
    nearest = get_close_matches(str(name).lower(), known, n=1)
    advice = f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from {', '.join(known)}."
    raise HsuError(f"There is no {kind} {name!r}. {advice}")
