"""The kinds of value. An option is declared once, on a field: `Annotated[TYPE, Kind(...)]`.

Its flag, help, man page entry, check and place in the record all follow from that. The parts of a
record are declared with the same kinds.
"""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from enum import StrEnum
from numbers import Integral, Real
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import Field, FiniteFloat, GetCoreSchemaHandler, InstanceOf
from pydantic_core import CoreSchema, core_schema


class Group(StrEnum):
    """The headings of a command's help, in their order."""

    MATERIALS = "What to map"
    OUTPUT = "Output"
    NAMES = "Naming what is found"
    MIXING = "Minerals and the laboratory"
    SELECTION = "Choosing bands and pixels"
    READING = "Reading the cube"
    SCALE = "Large scenes and many scenes"
    SOLVER = "The solver, which needs no tuning"


@dataclass(frozen=True)
class Option:
    """An option that takes text. One with no `help` has no flag.

    `flags` default to the field's name, and `group` to its class's. `suggestions` are for shell
    completion.
    """

    metavar: str | None = None
    help: str | None = None
    _: KW_ONLY
    flags: tuple[str, ...] = ()
    suggestions: tuple[str, ...] = ()
    group: Group | None = None

    @property
    def flag_type(self) -> Any:
        """What the command line should hand over."""
        return str

    @property
    def expected(self) -> str:
        """What completes the sentence '--flag must be ...'."""
        return "text"

    @property
    def accepted(self) -> Any:
        """The type that pydantic holds a value to, once it is `parsed`."""
        return InstanceOf[str]  # Plain `str` would refuse a file name that is not UTF-8.

    def parsed(self, value: Any) -> Any:
        """Bring the other forms that a value may take to the accepted one."""
        return value

    def recorded(self, value: Any) -> Any:
        """Return a value as `run.json` holds it, which is accepted in turn."""
        return value

    def __get_pydantic_core_schema__(
        self, source: Any, handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        def parse(value: Any) -> Any:
            try:
                return self.parsed(value)
            except (TypeError, OverflowError) as error:
                raise ValueError from error

        inner = handler.generate_schema(self.accepted)
        schema = core_schema.custom_error_schema(
            core_schema.no_info_before_validator_function(parse, inner),
            "expected",
            custom_error_message=self.expected,
        )
        return core_schema.nullable_schema(schema) if type(None) in get_args(source) else schema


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
            return f"{kind} from {self.least:.10g} to {self.most:.10g}"
        if self.least > -math.inf:
            return f"{kind} {'above' if self.above else 'of at least'} {self.least:g}"
        return kind

    @property
    def accepted(self) -> Any:
        least, most = (None if math.isinf(end) else end for end in (self.least, self.most))
        span = Field(gt=least, le=most) if self.above else Field(ge=least, le=most)
        return Annotated[int if self.whole else FiniteFloat, span]

    def parsed(self, value: Any) -> Any:
        _require(isinstance(value, Real) and not isinstance(value, bool))
        return int(value) if isinstance(value, Integral) else float(value)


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

    @property
    def accepted(self) -> Any:
        return Literal["auto"] | super().accepted

    def parsed(self, value: Any) -> Any:
        return value.lower() if isinstance(value, str) else super().parsed(value)


class FillValue(Option):
    """Any number, NaN included. JSON has no NaN, so the record holds it as text."""

    flag_type = accepted = float
    expected = "a number"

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

    @property
    def accepted(self) -> Any:
        return self.words


class Switch(Option):
    """True or false. Its flag turns it away from its default."""

    flag_type = accepted = bool
    expected = "true or false"

    def parsed(self, value: Any) -> Any:
        _require(value in (True, False))
        return bool(value)


class File(Option):
    """A path. The record holds it relative to the result folder."""

    flag_type = Path
    accepted = Any
    expected = "a path"

    def parsed(self, value: Any) -> Any:
        _require(b"\0" not in os.fsencode(value))
        return value if isinstance(value, str) else Path(value)


class SpectraSource(File):
    """A path, or the spectra themselves as a mapping that the record can hold."""

    def parsed(self, value: Any) -> Any:
        return value if isinstance(value, Mapping) else Path(super().parsed(value))


class PlacesSource(File):
    """A path, or the places themselves as a mapping with the `text` of their file."""

    def parsed(self, value: Any) -> Any:
        held = isinstance(value, Mapping) and isinstance(value.get("text"), str)
        return value if held else super().parsed(value)


class ImageSource(File):
    """A path or an array. The record holds the array, packed."""

    expected = "a path or an array of numbers"

    def parsed(self, value: Any) -> Any:
        if isinstance(value, str | os.PathLike):
            return super().parsed(value)
        from hsu_cli.base.arrays import packed, unpacked

        return packed(unpacked(value) if isinstance(value, Mapping) else value)


class Masks(ImageSource):
    """An image or places, or a list of several. One alone is not kept in a list."""

    flag_type = list[Path]
    expected = "a path or an array of numbers, or a list of these"

    def parsed(self, value: Any) -> Any:
        if is_list_of_masks(value):
            return tuple(map(self.parsed, value)) if len(value) > 1 else self.parsed(value[0])
        places = isinstance(value, Mapping) and isinstance(value.get("text"), str)
        return value if places else super().parsed(value)


def is_list_of_masks(value: Any) -> bool:
    """Tell several masks from one that is given as a list of rows."""
    whole = (str, os.PathLike, Mapping)
    return isinstance(value, list | tuple) and any(
        isinstance(own, whole) or hasattr(own, "__geo_interface__") or getattr(own, "ndim", 0) == 2
        for own in value
    )


class NumberSource(File):
    """A path, or the numbers themselves."""

    expected = "a path or a list of numbers"

    def parsed(self, value: Any) -> Any:
        if isinstance(value, str | os.PathLike):
            return super().parsed(value)
        return tuple(map(float, value))


class Ranges(Option):
    """Text such as '1-4,9', or a list of numbers and of (first, last) pairs."""

    accepted = Any
    expected = "text such as '1-4,9', or a list of numbers and (first, last) pairs"

    def parsed(self, value: Any) -> Any:
        if isinstance(value, str):
            return value
        parts = []
        for item in [value] if isinstance(value, Real) else value:
            ends = [item] if isinstance(item, Real) else list(item)
            _require(len(ends) in (1, 2) and all(isinstance(end, Real) for end in ends))
            parts.append("-".join(f"{float(end):.10g}" for end in ends))
        return ",".join(parts) or None


class Angles(Option):
    """Text such as '30,0', or two numbers."""

    accepted = tuple[float, float]
    expected = "two angles from 0 to under 90 degrees, such as 30,0"

    def parsed(self, value: Any) -> Any:
        angles = tuple(map(float, value.split(",") if isinstance(value, str) else value))
        _require(all(0 <= angle < 90 for angle in angles))
        return angles


class Patterns(Option):
    """Text such as 'alunite*,kaolinite*', or a list of such patterns."""

    expected = "text such as 'alunite*,kaolinite*', or a list of patterns"

    def parsed(self, value: Any) -> Any:
        text = value if isinstance(value, str) else ",".join(value)
        _require(text.strip(", "))
        return text


class Window(Option):
    """Text such as '0:100,50:150', or a slice or a (start, end) pair for each of the two axes."""

    expected = "text such as '0:100,50:150', or two (start, end) pairs"

    def parsed(self, value: Any) -> Any:
        if isinstance(value, str):
            return value
        _require(all(getattr(span, "step", None) in (None, 1) for span in value))
        spans = [(s.start, s.stop) if isinstance(s, slice) else s for s in value]
        _require(all(end is None or isinstance(end, Integral) for span in spans for end in span))
        return ",".join(":".join("" if end is None else str(end) for end in s) for s in spans)


class Size(Option):
    """Bytes, or text such as 600M or 4G. The prefixes are powers of 1024."""

    accepted = int
    expected = "a size such as 600M or 4G"

    def parsed(self, value: Any) -> Any:
        if not isinstance(value, str):
            _require(Number().parsed(value) >= 1)
            return int(value)
        match = re.fullmatch(r"(\d{1,15}(?:\.\d+)?) ?([kmgt]?)(i?b)?", value.strip().lower())
        if not match:
            raise ValueError(value)
        return max(int(float(match[1]) * 1024 ** " kmgt".index(match[2] or " ")), 1)


@dataclass(frozen=True, kw_only=True)
class Assignments(Option):
    """Numbers by name: a mapping, or a list of texts such as 'tau=0.5' with known `names`.

    `repeated` chooses among the numbers of a name that is given several times.
    """

    names: tuple[str, ...] = ()
    repeated: Callable[[list[float]], float] = list.pop

    @property
    def flag_type(self) -> Any:
        return list[str]

    @property
    def expected(self) -> str:
        return f"NAME=NUMBER, with the names {', '.join(self.names)}"

    @property
    def accepted(self) -> Any:
        return dict[str, FiniteFloat]

    def parsed(self, value: Mapping[str, Any] | Iterable[str]) -> Any:
        if isinstance(value, Mapping):
            return {name: Number().parsed(number) for name, number in value.items()}
        numbers: dict[str, list[float]] = {}
        for name, _, number in (str(text).partition("=") for text in value):
            _require(name.strip() in self.names and math.isfinite(float(number)))
            numbers.setdefault(name.strip(), []).append(float(number))
        return {name: self.repeated(own) for name, own in numbers.items()}


def _require(condition: object) -> None:
    if not condition:
        raise ValueError
