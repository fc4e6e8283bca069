"""The kinds of value that options take.

An option is declared once, on a field: `Annotated[TYPE, Kind(...)]`. Its flag, help, man page
entry, check and place in the record all follow from that. The parts of a record are declared with
the same kinds.
"""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from datetime import UTC, datetime
from enum import StrEnum
from numbers import Integral, Real
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import Field, FiniteFloat, GetCoreSchemaHandler, InstanceOf
from pydantic_core import CoreSchema, core_schema

MIN_SNR = -100  # In decibels. Nothing of the scene is left long before this.
MAX_SNR = 200  # In decibels. Weaker noise is far below the precision of the values.


class Group(StrEnum):
    """The headings of a command's help, in their order."""

    MATERIALS = "What to map"
    SPECTRA = "Giving spectra of your own"
    OUTPUT = "Output"
    NAMES = "Naming with --library"
    MIXING = "Minerals and the laboratory"
    SELECTION = "Choosing bands and pixels"
    READING = "Reading the cube"
    SCALE = "Large scenes and many scenes"
    SOLVER = "The method and its settings, which need no tuning"


@dataclass(frozen=True)
class Option:
    """An option that takes text, and the base of the other kinds.

    Attributes:
        metavar: What the help shows in place of the value.
        help: The help text. An option with none has no flag, and can only be set from Python.
        flags: Its spellings on the command line. The default is made from the field's name.
        suggestions: Values for shell completion.
        group: Its heading in the help. The default is the `GROUP` of the field's class.
        common: Whether most people need it. `--help` shows only these, each with the first
            sentence of its help text. `--help-all` and the man page show everything.
    """

    metavar: str | None = None
    help: str | None = None
    _: KW_ONLY
    flags: tuple[str, ...] = ()
    suggestions: tuple[str, ...] = ()
    group: Group | None = None
    common: bool = False

    @property
    def flag_type(self) -> Any:
        """The type to which Typer converts the flag's text."""
        return str

    @property
    def expected(self) -> str:
        """What completes the sentence '--flag must be ...'."""
        return "text"

    @property
    def checked_type(self) -> Any:
        """The type against which pydantic checks what `parse` returns."""
        return InstanceOf[str]  # Plain `str` would refuse a file name that is not UTF-8.

    def parse(self, value: Any) -> Any:
        """Convert any form of the value to the normal one. Raise ValueError if it has none."""
        return value

    def to_record(self, value: Any) -> Any:
        """Return a value as `run.json` holds it, in a form that is valid input again."""
        return value

    def __get_pydantic_core_schema__(
        self, source: Any, handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        """Tell pydantic to parse and check a value, and to word any failure as `expected`."""

        def parse_or_reject(value: Any) -> Any:
            try:
                return self.parse(value)
            except (TypeError, OverflowError) as error:
                raise ValueError from error

        inner = handler.generate_schema(self.checked_type)
        schema = core_schema.custom_error_schema(
            core_schema.no_info_before_validator_function(parse_or_reject, inner),
            "expected",
            custom_error_message=self.expected,
        )
        return core_schema.nullable_schema(schema) if type(None) in get_args(source) else schema


@dataclass(frozen=True, kw_only=True)
class Number(Option):
    """A finite number in a range.

    Attributes:
        whole: Whether it must be an integer.
        at_least: The smallest value allowed.
        at_most: The largest value allowed.
        positive: Whether it must be above zero, with no smallest value.
    """

    whole: bool = False
    at_least: float = 0
    at_most: float = math.inf
    positive: bool = False

    @property
    def flag_type(self) -> Any:
        return int if self.whole else float

    @property
    def expected(self) -> str:
        kind = "a whole number" if self.whole else "a number"
        if self.at_most < math.inf:
            return f"{kind} from {self.at_least:.10g} to {self.at_most:.10g}"
        if self.positive:
            return f"{kind} above 0"
        if self.at_least > -math.inf:
            return f"{kind} of at least {self.at_least:g}"
        return kind

    @property
    def checked_type(self) -> Any:
        lower = None if math.isinf(self.at_least) else self.at_least
        upper = None if math.isinf(self.at_most) else self.at_most
        bounds = Field(gt=0, le=upper) if self.positive else Field(ge=lower, le=upper)
        return Annotated[int if self.whole else FiniteFloat, bounds]

    def parse(self, value: Any) -> Any:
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
        return f"auto or a number from {self.at_least:g} to {self.at_most:g}"

    @property
    def checked_type(self) -> Any:
        return Literal["auto"] | super().checked_type

    def parse(self, value: Any) -> Any:
        return value.lower() if isinstance(value, str) else super().parse(value)


class FillValue(Option):
    """Any number, NaN included. JSON has no NaN, so the record holds it as text."""

    flag_type = checked_type = float
    expected = "a number"

    def to_record(self, value: Any) -> Any:
        return repr(value)


@dataclass(frozen=True, kw_only=True)
class Choice(Option):
    """One of a few words.

    Attributes:
        words: The `Literal` type that lists them.
        flag_takes_any_text: Whether the flag also takes other text, which goes to another option.
    """

    words: Any
    flag_takes_any_text: bool = False

    @property
    def flag_type(self) -> Any:
        return str if self.flag_takes_any_text else self.words

    @property
    def expected(self) -> str:
        return " or ".join(get_args(self.words))

    @property
    def checked_type(self) -> Any:
        return self.words


class Switch(Option):
    """True or false. Its flag sets it to the opposite of its default."""

    flag_type = checked_type = bool
    expected = "true or false"

    def parse(self, value: Any) -> Any:
        _require(value in (True, False))
        return bool(value)


class File(Option):
    """A path. The record holds it relative to the result folder."""

    flag_type = Path
    checked_type = Any
    expected = "a path"

    def parse(self, value: Any) -> Any:
        _require(b"\0" not in os.fsencode(value))
        return value if isinstance(value, str) else Path(value)


class SpectraSource(File):
    """A path, or the spectra themselves as a mapping that the record can hold."""

    def parse(self, value: Any) -> Any:
        return value if isinstance(value, Mapping) else Path(super().parse(value))


class SpectraSources(SpectraSource):
    """Spectra, or a list of several paths. A list of one path becomes that path."""

    flag_type = list[Path]
    expected = "a path, or a list of paths"

    def parse(self, value: Any) -> Any:
        if is_list_of_paths(value):
            return tuple(map(self.parse, value)) if len(value) > 1 else self.parse(value[0])
        return super().parse(value)


def is_list_of_paths(value: Any) -> bool:
    """Say whether a value is a list of one or more paths."""
    if not (isinstance(value, list | tuple) and value):
        return False
    return all(isinstance(item, str | os.PathLike) for item in value)


class PlacesSource(File):
    """A path, or the places themselves as a mapping with the `text` of their file."""

    def parse(self, value: Any) -> Any:
        return value if _is_recorded_places(value) else super().parse(value)


def _is_recorded_places(value: Any) -> bool:
    return isinstance(value, Mapping) and isinstance(value.get("text"), str)


class ImageSource(File):
    """A path or an array. The record holds the array itself, compressed."""

    expected = "a path or an array of numbers"

    def parse(self, value: Any) -> Any:
        if isinstance(value, str | os.PathLike):
            return super().parse(value)
        from hsu_cli.base.arrays import pack_array, unpack_array

        return pack_array(unpack_array(value) if isinstance(value, Mapping) else value)


@dataclass(frozen=True, eq=False)
class LabelledMask:
    """A DataArray among the options. The API reads its coordinates when it builds a request."""

    array: Any


class Masks(ImageSource):
    """An image or places, or a list of several. A list of one mask becomes that mask."""

    flag_type = list[Path]
    expected = "a path or an array of numbers, or a list of these"

    def parse(self, value: Any) -> Any:
        if is_list_of_masks(value):
            return tuple(map(self.parse, value)) if len(value) > 1 else self.parse(value[0])
        if isinstance(value, LabelledMask) or _is_recorded_places(value):
            return value
        if hasattr(value, "coords"):
            return LabelledMask(value)
        if isinstance(value, Mapping) and "description" in value:
            return {**super().parse(value), "description": value["description"]}
        return super().parse(value)


def is_list_of_masks(value: Any) -> bool:
    """Say whether a value is a list of masks, and not one mask given as a list of rows."""
    return isinstance(value, list | tuple) and any(
        isinstance(item, str | os.PathLike | Mapping | LabelledMask)
        or hasattr(item, "__geo_interface__")
        or getattr(item, "ndim", 0) >= 2
        for item in value
    )


class NumberSource(File):
    """A path, or the numbers themselves."""

    expected = "a path or a list of numbers"

    def parse(self, value: Any) -> Any:
        if isinstance(value, str | os.PathLike):
            return super().parse(value)
        return tuple(map(float, value))


class Ranges(Option):
    """Text such as '1-4,9', or a list of numbers and of (first, last) pairs."""

    checked_type = Any
    expected = "text such as '1-4,9', or a list of numbers and (first, last) pairs"

    def parse(self, value: Any) -> Any:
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

    checked_type = tuple[float, float]
    expected = "two angles from 0 to under 90 degrees, such as 30,0"

    def parse(self, value: Any) -> Any:
        angles = tuple(map(float, value.split(",") if isinstance(value, str) else value))
        _require(all(0 <= angle < 90 for angle in angles))
        return angles


class NoiseLevels(Option):
    """Signal-to-noise ratios in decibels: text such as '20,30', a number, or a list.

    Infinity stands for no noise, and becomes None.
    """

    checked_type = tuple[float | None, ...]
    expected = f"decibels from {MIN_SNR} to {MAX_SNR}, or inf for no noise, such as 20,30,40"

    def parse(self, value: Any) -> Any:
        if isinstance(value, str):
            value = [float(word) for word in value.split(",") if word.strip()]
        levels = [
            None if level in (None, math.inf) else float(Number().parse(level))
            for level in ([value] if isinstance(value, Real) else value)
        ]
        _require(levels and all(level is None or MIN_SNR <= level <= MAX_SNR for level in levels))
        return tuple(dict.fromkeys(levels))


class CubeSize(Option):
    """Text such as '100x100x50', or the rows, columns and bands."""

    checked_type = tuple[int, int, int]
    expected = "ROWSxCOLSxBANDS, such as 100x100x50"

    def parse(self, value: Any) -> Any:
        if isinstance(value, str):
            _require(re.fullmatch(r"\d{1,9}x\d{1,9}x\d{1,9}", value.lower()))
            return tuple(map(int, value.lower().split("x")))
        _require(len(value) == 3)
        return tuple(map(Number().parse, value))


class Patterns(Option):
    """Text such as 'alunite*,kaolinite*', or a list of such patterns."""

    expected = "text such as 'alunite*,kaolinite*', or a list of patterns"

    def parse(self, value: Any) -> Any:
        text = value if isinstance(value, str) else ",".join(value)
        _require(text.strip(", "))
        return text


class PixelWindow(Option):
    """Text such as '0:100,50:150', or a slice or a (start, end) pair for each of the two axes."""

    expected = "text such as '0:100,50:150', or two (start, end) pairs"

    def parse(self, value: Any) -> Any:
        if isinstance(value, str):
            return value
        _require(all(getattr(span, "step", None) in (None, 1) for span in value))
        axes = [(span.start, span.stop) if isinstance(span, slice) else span for span in value]
        _require(all(end is None or isinstance(end, Integral) for ends in axes for end in ends))
        return ",".join(":".join("" if end is None else str(end) for end in ends) for ends in axes)


class Date(Option):
    """Text, or a date or time of Python, NumPy, pandas or xarray, which becomes text in UTC."""

    expected = "a date such as 2023-06-01"

    def parse(self, value: Any) -> Any:
        if isinstance(value, datetime) and value.tzinfo:
            value = value.astimezone(UTC).replace(tzinfo=None)
        text = str(getattr(value, "values", value))
        _require(isinstance(value, str) or re.match(r"\d{4}", text))
        return text


class Size(Option):
    """Bytes, or text such as 600M or 4G. The prefixes are powers of 1024."""

    checked_type = int
    expected = "a size such as 600M or 4G"

    def parse(self, value: Any) -> Any:
        if not isinstance(value, str):
            _require(Number().parse(value) >= 1)
            return int(value)
        match = re.fullmatch(r"(\d{1,15}(?:\.\d+)?) ?([kmgt]?)(i?b)?", value.strip().lower())
        if not match:
            raise ValueError(value)
        power = ("", "k", "m", "g", "t").index(match[2])
        return max(int(float(match[1]) * 1024**power), 1)


@dataclass(frozen=True, kw_only=True)
class Assignments(Option):
    """Numbers by name: a mapping, or a list of texts such as 'tau=0.5'.

    Attributes:
        names: The names that a text may have.
        choose_repeated: Picks one of the numbers of a repeated name. By default, the last.
    """

    names: tuple[str, ...] = ()
    choose_repeated: Callable[[list[float]], float] = list.pop

    @property
    def flag_type(self) -> Any:
        return list[str]

    @property
    def expected(self) -> str:
        return f"NAME=NUMBER, with the names {', '.join(self.names)}"

    @property
    def checked_type(self) -> Any:
        return dict[str, FiniteFloat]

    def parse(self, value: Mapping[str, Any] | Iterable[str]) -> Any:
        if isinstance(value, Mapping):
            return {name: Number().parse(number) for name, number in value.items()}
        numbers: dict[str, list[float]] = {}
        for name, _, number in (str(text).partition("=") for text in value):
            _require(name.strip() in self.names and math.isfinite(float(number)))
            numbers.setdefault(name.strip(), []).append(float(number))
        return {name: self.choose_repeated(values) for name, values in numbers.items()}


def _require(condition: object) -> None:
    """Reject a value. The user sees the kind's `expected`, so no message is needed here."""
    if not condition:
        raise ValueError
