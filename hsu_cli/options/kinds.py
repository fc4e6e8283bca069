"""The kinds of option. An option is declared once, on a field: `Annotated[TYPE, Kind(...)]`.

Its flag, help, man page entry, validation and place in the record all follow from that.
"""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cache
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Self, get_args, get_type_hints

from hsu_cli.base.errors import HsuError


@dataclass(frozen=True)
class Option:
    """An option that takes text. One with no `help` has no flag.

    `flags` default to the field's name. `suggestions` are for shell completion.
    """

    metavar: str | None = None
    help: str | None = None
    _: KW_ONLY
    flags: tuple[str, ...] = ()
    suggestions: tuple[str, ...] = ()

    @property
    def flag_type(self) -> Any:
        """What the command line should hand over."""
        return str

    @property
    def expected(self) -> str:
        """What completes the sentence '--flag must be ...'."""
        return "text"

    def convert(self, value: Any) -> Any:
        """Return a value in its normal form. Raise TypeError or ValueError if it has none."""
        _require(isinstance(value, str))
        return value

    def recorded(self, value: Any) -> Any:
        """Return a value as `run.json` holds it, which `convert` takes back."""
        return value


@dataclass(frozen=True, kw_only=True)
class Number(Option):
    """A finite number in a range. With `above`, the `least` value is itself left out."""

    whole: bool = False
    least: float = 0
    most: float = math.inf
    above: bool = False

    @property
    def flag_type(self) -> Any:
        return int if self.whole else float

    @property
    def expected(self) -> str:
        kind = "a whole number" if self.whole else "a number"
        if self.most < math.inf:
            return f"{kind} from {self.least:g} to {self.most:g}"
        return f"{kind} {'above' if self.above else 'of at least'} {self.least:g}"

    def convert(self, value: Any) -> Any:
        _require(isinstance(value, Real) and not isinstance(value, bool))
        _require(self.least <= value <= self.most and value < math.inf)
        _require(not (self.above and value == self.least) and not (self.whole and value % 1))
        return self.flag_type(value)


@dataclass(frozen=True, kw_only=True)
class Count(Number):
    """A whole number or 'auto'."""

    whole: bool = True

    @property
    def flag_type(self) -> Any:
        return str

    @property
    def expected(self) -> str:
        return f"auto or a number from {self.least:g} to {self.most:g}"

    def convert(self, value: Any) -> Any:
        if isinstance(value, str) and value.lower() == "auto":
            return "auto"
        number = int(value) if isinstance(value, str) and value.isdecimal() else value
        return Number(whole=True, least=self.least, most=self.most).convert(number)


class FillValue(Option):
    """Any number, NaN included. JSON has no NaN, so the record holds it as text."""

    flag_type = float
    expected = "a number"

    def convert(self, value: Any) -> Any:
        return float(value)

    def recorded(self, value: Any) -> Any:
        return repr(value)


@dataclass(frozen=True, kw_only=True)
class Choice(Option):
    """One of the words of a `Literal`. The flag of an `open` choice passes on any text."""

    words: Any
    open: bool = False

    @property
    def flag_type(self) -> Any:
        return str if self.open else self.words

    @property
    def expected(self) -> str:
        return " or ".join(get_args(self.words))

    def convert(self, value: Any) -> Any:
        _require(isinstance(value, str) and value in get_args(self.words))
        return value


class Switch(Option):
    """True or false. Its flag turns it away from its default."""

    flag_type = bool
    expected = "true or false"

    def convert(self, value: Any) -> Any:
        _require(value in (True, False))
        return bool(value)


class File(Option):
    """A path. The record holds it relative to the result folder."""

    flag_type = Path
    expected = "a path"

    def convert(self, value: Any) -> Any:
        _require(isinstance(value, str | os.PathLike) and b"\0" not in os.fsencode(value))
        return value if isinstance(value, str) else Path(value)


class SpectraSource(File):
    """A path, or the spectra themselves as a mapping that the record can hold."""

    def convert(self, value: Any) -> Any:
        return value if isinstance(value, Mapping) else Path(super().convert(value))


class NumberSource(File):
    """A path, or the numbers themselves."""

    expected = "a path or a list of numbers"

    def convert(self, value: Any) -> Any:
        if isinstance(value, str | os.PathLike):
            return super().convert(value)
        return tuple(map(float, value))


class Ranges(Option):
    """Text such as '1-4,9', or a list of numbers and of (first, last) pairs."""

    expected = "text such as '1-4,9', or a list of numbers and (first, last) pairs"

    def convert(self, value: Any) -> Any:
        if isinstance(value, str):
            return value
        parts = []
        for item in [value] if isinstance(value, Real) else value:
            ends = [item] if isinstance(item, Real) else list(item)
            _require(len(ends) in (1, 2) and all(isinstance(end, Real) for end in ends))
            parts.append("-".join(f"{float(end):.10g}" for end in ends))
        return ",".join(parts) or None


class Window(Option):
    """Text such as '0:100,50:150', or a slice or a (start, end) pair for each of the two axes."""

    expected = "text such as '0:100,50:150', or two (start, end) pairs"

    def convert(self, value: Any) -> Any:
        if isinstance(value, str):
            return value
        _require(all(getattr(span, "step", None) in (None, 1) for span in value))
        spans = [(s.start, s.stop) if isinstance(s, slice) else s for s in value]
        _require(all(end is None or isinstance(end, Integral) for span in spans for end in span))
        return ",".join(":".join("" if end is None else str(end) for end in s) for s in spans)


class Size(Option):
    """Bytes, or text such as 600M or 4G. The prefixes are powers of 1024."""

    expected = "a size such as 600M or 4G"

    def convert(self, value: Any) -> Any:
        if not isinstance(value, str):
            return int(Number(least=1).convert(value))
        match = re.fullmatch(r"(\d{1,15}(?:\.\d+)?) ?([kmgt]?)(i?b)?", value.strip().lower())
        if not match:
            raise ValueError(value)
        return max(int(float(match[1]) * 1024 ** " kmgt".index(match[2] or " ")), 1)


@dataclass(frozen=True, kw_only=True)
class Assignments(Option):
    """Numbers by name: a mapping, or a list of texts such as 'tau=0.5' with known `names`."""

    names: Sequence[str] = ()

    @property
    def flag_type(self) -> Any:
        return list[str]

    @property
    def expected(self) -> str:
        return f"NAME=NUMBER, with the names {', '.join(self.names)}"

    def convert(self, value: Any) -> Any:
        return dict(value.items() if isinstance(value, Mapping) else self.pairs(value))

    def pairs(self, texts: Iterable[str]) -> list[tuple[str, float]]:
        """Parse the texts, keeping a name that is repeated."""
        halves = (str(text).partition("=") for text in texts)
        pairs = [(name.strip(), float(number)) for name, _, number in halves]
        _require(all(name in self.names and math.isfinite(number) for name, number in pairs))
        return pairs


class Declared:
    """The base of a frozen dataclass whose fields are options. It checks them when it is made."""

    def __post_init__(self) -> None:
        defaults = {field.name: field.default for field in fields(self)}  # type: ignore[arg-type]
        for name, option in options_of(type(self)).items():
            value = getattr(self, name)
            if value is not None or defaults[name] is not None:
                object.__setattr__(self, name, checked(option, value))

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
        paths = {
            name: change(Path(value))
            for name, option in options_of(type(self)).items()
            if isinstance(option, File) and isinstance(value := getattr(self, name), str | Path)
        }
        return replace(self, **paths)  # type: ignore[type-var]


def _options_of(owner: type) -> dict[str, Option]:
    """Return a class's options by the names of their fields, each with its flags."""
    return {
        name: replace(option, flags=option.flags or ("--" + name.replace("_", "-"),))
        for name, hint in get_type_hints(owner, include_extras=True).items()
        for option in getattr(hint, "__metadata__", ())
    }


options_of: Callable[[type], dict[str, Option]] = cache(_options_of)


def checked(option: Option, value: Any, convert: Callable[[Any], Any] | None = None) -> Any:
    """Return a value in its normal form, or say what was expected."""
    try:
        return (convert or option.convert)(value)
    except (TypeError, ValueError, OverflowError):
        raise HsuError(f"{option.flags[0]} must be {option.expected}, got {value!r:.80}.") from None


def _require(condition: object) -> None:
    if not condition:
        raise ValueError
