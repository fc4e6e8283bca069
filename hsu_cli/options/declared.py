"""Frozen dataclasses whose fields are options."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields, replace
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Self, get_type_hints

from hsu_cli.options.checking import checked
from hsu_cli.options.kinds import File, Option


class Declared:
    """The base of a frozen dataclass whose fields are options. It checks them when it is made."""

    def __post_init__(self) -> None:
        defaults = {field.name: field.default for field in fields(self)}  # type: ignore[arg-type]
        for name, option in options_of(type(self)).items():
            if (value := getattr(self, name)) is not defaults[name]:
                object.__setattr__(self, name, checked_option(option, value))

    def __repr__(self) -> str:
        usual = vars(type(self)())
        changed = (f"{name}={v!r:.80}" for name, v in vars(self).items() if v != usual[name])
        return f"{type(self).__name__}({', '.join(changed)})"

    def as_record(self) -> dict[str, Any]:
        """Return the options as `run.json` holds them."""
        return {
            name: None if (value := getattr(self, name)) is None else option.recorded(value)
            for name, option in options_of(type(self)).items()
        }

    def with_paths(self, change: Callable[[Path], Path]) -> Self:
        """Return a copy with every path in it changed."""

        def changed(value: Any) -> Any:
            if isinstance(value, tuple):
                return tuple(map(changed, value))
            return change(Path(value)) if isinstance(value, str | Path) else value

        files = (name for name, own in options_of(type(self)).items() if isinstance(own, File))
        paths = {name: changed(getattr(self, name)) for name in files}
        return replace(self, **paths)  # type: ignore[type-var]


def checked_option(option: Option, value: Any, name: str | None = None) -> Any:
    """Return an option's value in its normal form. An error calls it `name`, or by its flag."""
    return checked(Annotated[Any, option], value, name or option.flags[0])


def _options_of(owner: type) -> dict[str, Option]:
    """Return a class's options by the names of their fields, each with its flags."""
    return {
        name: replace(
            option,
            flags=option.flags or ("--" + name.replace("_", "-"),),
            group=option.group or getattr(owner, "GROUP", None),
        )
        for name, hint in get_type_hints(owner, include_extras=True).items()
        for option in getattr(hint, "__metadata__", ())
    }


options_of: Callable[[type], dict[str, Option]] = cache(_options_of)
