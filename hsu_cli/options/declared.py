"""Frozen dataclasses whose fields are options."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields, replace
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Self, get_type_hints

from hsu_cli.options.checking import validate_value
from hsu_cli.options.kinds import File, Option


class Declared:
    """The base of a frozen dataclass whose fields are options. It checks them when it is made."""

    def __post_init__(self) -> None:
        defaults = {field.name: field.default for field in fields(self)}  # type: ignore[arg-type]
        for name, option in options_of(type(self)).items():
            if (value := getattr(self, name)) is not defaults[name]:
                object.__setattr__(self, name, validate_option(option, value))

    def __repr__(self) -> str:
        """Show only the options that differ from their defaults."""
        defaults = vars(type(self)())
        changed = (
            f"{name}={value!r:.80}" for name, value in vars(self).items() if value != defaults[name]
        )
        return f"{type(self).__name__}({', '.join(changed)})"

    def as_record(self) -> dict[str, Any]:
        """Return the options as `run.json` holds them."""
        return {
            name: None if (value := getattr(self, name)) is None else option.to_record(value)
            for name, option in options_of(type(self)).items()
        }

    def with_paths(self, change: Callable[[Path], Path]) -> Self:
        """Return a copy with a function applied to every path in it."""

        def change_paths(value: Any) -> Any:
            if isinstance(value, tuple):
                return tuple(map(change_paths, value))
            return change(Path(value)) if isinstance(value, str | Path) else value

        paths = {
            name: change_paths(getattr(self, name))
            for name, option in options_of(type(self)).items()
            if isinstance(option, File)
        }
        return replace(self, **paths)  # type: ignore[type-var]


def validate_option(option: Option, value: Any, name: str | None = None) -> Any:
    """Return an option's value in its normal form. An error calls it `name`, or by its flag."""
    return validate_value(Annotated[Any, option], value, name or option.flags[0])


def _collect_options(owner: type) -> dict[str, Option]:
    """Return a class's options by field name, with their default flags and group filled in."""
    return {
        name: replace(
            option,
            flags=option.flags or ("--" + name.replace("_", "-"),),
            group=option.group or getattr(owner, "GROUP", None),
        )
        for name, hint in get_type_hints(owner, include_extras=True).items()
        for option in getattr(hint, "__metadata__", ())
    }


options_of: Callable[[type], dict[str, Option]] = cache(_collect_options)
