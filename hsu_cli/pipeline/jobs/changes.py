"""What `hsu edit` is asked to do, as typed or as given in Python, checked against the materials."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypeAlias

from hsu_cli.base.errors import HsuError
from hsu_cli.base.spectra import default_names, fold_name
from hsu_cli.io.text.text import one_line

MaterialNameOrNumber: TypeAlias = str | int
Texts: TypeAlias = str | Iterable[str]
_NUMBER = r"[0-9]{1,9}"
_MAX_LISTED = 20  # An error lists no more materials than this, to stay readable.


@dataclass(frozen=True)
class Changes:
    """The merges, renames, drops and additions of one edit. A material is its index from 0.

    Attributes:
        names: The materials' names before the edit.
        merges: Each new name, with the materials that it sums. A rename is a merge of one.
        drops: The materials to leave out.
        adds: Each added material's name, with the row and column of its pixel.
    """

    names: tuple[str, ...]
    merges: tuple[tuple[str, tuple[int, ...]], ...]
    drops: tuple[int, ...]
    adds: tuple[tuple[str, tuple[int, int]], ...]

    @classmethod
    def from_arguments(
        cls,
        names: tuple[str, ...],
        merge: Mapping[str, MaterialNameOrNumber | Iterable[MaterialNameOrNumber]]
        | Texts
        | None = None,
        rename: Mapping[Any, str] | Texts | None = None,
        drop: MaterialNameOrNumber | Iterable[MaterialNameOrNumber] | None = None,
        add: Mapping[str, Sequence[int]] | Texts | None = None,
        earlier_edits: Sequence[Mapping[str, Any]] = (),
    ) -> Changes:
        """Parse and check the changes, each a mapping, a list or the text that its flag takes."""
        parser = _MaterialParser(names, _former_names(earlier_edits))
        merges = list(parser.parse_merges(merge, "--merge", "3,5=tree"))
        if isinstance(rename, Mapping):
            merges += [
                (_checked_name(new), parser.parse_materials(old)) for old, new in rename.items()
            ]
        else:
            merges += parser.parse_merges(rename, "--rename", "2=water")
        drops = tuple(dict.fromkeys(parser.parse_materials(() if drop is None else drop)))
        used = [*drops, *(part for _, parts in merges for part in parts)]
        if repeated := [names[index] for index in used if used.count(index) > 1]:
            raise HsuError(f"The material {repeated[0]!r} is used twice. Give each one change.")
        changes = cls(names, tuple(merges), drops, tuple(parse_named_pixels(add, "--add")))
        check_distinct([*changes.remaining_names, *(name for name, _ in changes.adds)])
        return changes

    @property
    def remaining_names(self) -> list[str]:
        """The remaining names. A merged material stands where its first part stood."""
        return [name for name, _ in self.remaining_parts]

    @property
    def remaining_parts(self) -> list[tuple[str, tuple[int, ...]]]:
        """Each remaining material's name, with the earlier materials that it is the sum of."""
        changed = {*self.drops, *(part for _, parts in self.merges for part in parts)}
        unchanged = [
            (name, (index,)) for index, name in enumerate(self.names) if index not in changed
        ]
        return sorted([*unchanged, *self.merges], key=lambda material: min(material[1]))

    def as_record(self) -> dict[str, Any]:
        named = [(new, [self.names[part] for part in parts]) for new, parts in self.merges]
        return {
            "merge": {new: old for new, old in named if len(old) > 1},
            "rename": {old[0]: new for new, old in named if len(old) == 1},
            "drop": [self.names[index] for index in self.drops],
            "add": dict(self.adds),
        }


def check_distinct(names: Sequence[str]) -> None:
    """Refuse a name that two materials would have."""
    if repeated := [name for name in names if names.count(name) > 1]:
        raise HsuError(
            f"The name {repeated[0]!r} would be used twice. Choose another, or join the two "
            "materials with --merge."
        )


def _former_names(edits: Sequence[Mapping[str, Any]]) -> set[str]:
    """Return the names that some recorded edits merged or renamed."""
    names: set[str] = set()
    for edit in edits:
        with suppress(LookupError, TypeError, AttributeError):  # The record may have been changed.
            names.update(edit["rename"], *edit["merge"].values())
    return names


@dataclass(frozen=True)
class _MaterialParser:
    """Finds materials by name, in any case, or by number from 1. A name may hold `,` and `=`.

    Attributes:
        former_names: The names of materials that live on under others, after a merge or rename.
    """

    names: tuple[str, ...]
    former_names: Collection[str]

    def parse_merges(
        self, given: Any, flag: str, example: str
    ) -> Iterator[tuple[str, tuple[int, ...]]]:
        """Yield each new name with its materials, from a mapping or from MATERIALS=NAME."""
        if isinstance(given, Mapping):
            for name, parts in given.items():
                if not (indices := self.parse_materials(parts)):
                    raise HsuError(f"{flag}: {name!r} is given no material.")
                yield _checked_name(name), indices
            return
        for text in _as_texts(given, flag):
            signs = [match.start() for match in re.finditer("=", text)]
            if not signs:
                raise HsuError(f"{flag} takes MATERIALS=NAME, such as {example}; got {text!r}.")
            # A name may hold "=", so cut at the last one that has known materials before it.
            cut = next(
                (sign for sign in reversed(signs) if self._split_at_commas(text[:sign])), signs[0]
            )
            yield _checked_name(text[cut + 1 :]), self.parse_materials(text[:cut])

    def parse_materials(self, given: Any) -> tuple[int, ...]:
        """Return the indices of a material, of a list, or of text with commas between them."""
        if isinstance(given, str):
            words = self._split_at_commas(given) or given.split(",")
            return tuple(self._parse_material(word.strip()) for word in words)
        if isinstance(given, Iterable):
            return tuple(index for item in given for index in self.parse_materials(item))
        return (self._parse_material(given),)

    def _split_at_commas(self, text: str) -> list[str] | None:
        """Cut text at the commas that leave only known materials, the longest first."""
        commas = [match.start() for match in re.finditer(",", text)]
        for end in [len(text), *reversed(commas)]:
            if self._find_index(text[:end].strip()) is not None:
                later_words = [] if end == len(text) else self._split_at_commas(text[end + 1 :])
                return None if later_words is None else [text[:end], *later_words]
        return None

    def _find_index(self, material: Any) -> int | None:
        """Look for the exact name, then the name in any case, then the number."""
        if isinstance(material, str):
            if material in self.names:
                return self.names.index(material)
            matches = [
                index
                for index, name in enumerate(self.names)
                if fold_name(name) == fold_name(material)
            ]
            if len(matches) == 1:
                return matches[0]
            material = int(material) if re.fullmatch(_NUMBER, material) else None
        is_integer = isinstance(material, Integral) and not isinstance(material, bool)
        return int(material) - 1 if is_integer and 1 <= material <= len(self.names) else None

    def _parse_material(self, material: Any) -> int:
        """Return a material's index. Refuse an unknown one, and an ambiguous number."""
        if (index := self._find_index(material)) is None:
            numbered = enumerate(self.names[:_MAX_LISTED], start=1)
            listed = ", ".join(f"{number} {name}" for number, name in numbered)
            if len(self.names) > _MAX_LISTED:
                listed += ", ..."
            raise HsuError(f"There is no material {material!r}. The result has {listed}.")
        if re.fullmatch(_NUMBER, str(material)):
            self._check_number(material, index)
        return index

    def _check_number(self, number: Any, index: int) -> None:
        """Refuse a number, found at this index, that could mean another material.

        A number with a leading zero is never taken for the end of a default name.
        """
        position = int(number)
        if not 1 <= position <= len(self.names):
            return
        name = self.names[position - 1]
        default_name = default_names(1, position)[0]
        # After an edit, material_4 may stand third, or be part of another while material_5 is 4th.
        is_renumbered = default_name in self.names or (
            default_name in self.former_names and re.fullmatch(r"material_[0-9]+", name)
        )
        if index != position - 1:
            other = f"the material of that name, which is {self._sure_number(index)}"
        elif is_renumbered and default_name != name and not str(number).startswith("0"):
            other = default_name if default_name in self.names else f"what was {default_name}"
        else:
            return
        raise HsuError(
            f"{number} could mean two materials: {name}, which is number {position} now, or "
            f"{other}. Give a name, or write {self._sure_number(position - 1)} for the first.",
            code="ambiguous-name",
        )

    def _sure_number(self, index: int) -> str:
        """Return a material's number with enough leading zeros to mean no other."""
        number = f"0{index + 1}"
        while number in self.names:
            number = f"0{number}"
        return number


def parse_named_pixels(given: Any, flag: str) -> Iterator[tuple[str, tuple[int, int]]]:
    """Yield each name with its pixel, from a mapping or from NAME=ROW,COL."""
    if isinstance(given, Mapping):
        named_pixels: Iterable[tuple[Any, Any]] = given.items()
    else:
        named_pixels = (_split_named_pixel(text, flag) for text in _as_texts(given, flag))
    for name, pixel in named_pixels:
        match tuple(pixel) if isinstance(pixel, Iterable) else None:
            case (Integral() as row, Integral() as col):
                yield _checked_name(name), (int(row), int(col))
            case _:
                raise HsuError(f"{flag}: {name!r} needs a row and a column, got {pixel!r:.60}.")


def _split_named_pixel(text: str, flag: str) -> tuple[str, tuple[int, ...]]:
    name, _, pixel = text.rpartition("=")
    numbers = re.fullmatch(r"\s*(-?[0-9]{1,9})\s*,\s*(-?[0-9]{1,9})\s*", pixel)
    if not (name and numbers):
        raise HsuError(f"{flag} takes NAME=ROW,COL, such as grass=18,11; got {text!r}.")
    return name, tuple(map(int, numbers.groups()))


def _as_texts(given: Any, flag: str) -> list[str]:
    """Return a flag's values as a list, whether it was given none, one or several."""
    if given is None:
        return []
    texts = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(text, str) for text in texts):
        raise HsuError(f"{flag} takes a mapping or text, got {given!r:.60}.")
    return texts


def _checked_name(name: Any) -> str:
    if not (isinstance(name, str) and one_line(name)):
        raise HsuError(f"A material's name must be text that is not blank, got {name!r:.60}.")
    return one_line(name)
