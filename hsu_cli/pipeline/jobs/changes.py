"""What `hsu edit` is asked to do, as typed or as given in Python, checked against the materials."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypeAlias

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, warning
from hsu_cli.base.spectra import default_names, folded
from hsu_cli.io.text.text import one_line

Material: TypeAlias = str | int
Texts: TypeAlias = str | Iterable[str]
_LISTED = 20


@dataclass(frozen=True)
class Changes:
    """Changes to materials of these `names`, which are given by their positions.

    `merges` are a new name and its parts, of which a rename has one. `adds` are a name and a pixel.
    """

    names: tuple[str, ...]
    merges: tuple[tuple[str, tuple[int, ...]], ...]
    drops: tuple[int, ...]
    adds: tuple[tuple[str, tuple[int, int]], ...]
    notes: tuple[Note, ...]

    @classmethod
    def of(
        cls,
        names: tuple[str, ...],
        merge: Mapping[str, Material | Iterable[Material]] | Texts | None = None,
        rename: Mapping[Any, str] | Texts | None = None,
        drop: Material | Iterable[Material] | None = None,
        add: Mapping[str, Sequence[int]] | Texts | None = None,
    ) -> Changes:
        """Take each as a mapping or list, or as the texts that its flag takes."""
        finder = _Finder(names, [])
        merges = list(finder.assignments(merge, "--merge", "3,5=tree"))
        if isinstance(rename, Mapping):
            merges += [(_new_name(new), finder.several(old)) for old, new in rename.items()]
        else:
            merges += finder.assignments(rename, "--rename", "2=water")
        drops = tuple(dict.fromkeys(finder.several(() if drop is None else drop)))
        used = [*drops, *(part for _, parts in merges for part in parts)]
        if twice := [names[index] for index in used if used.count(index) > 1]:
            raise HsuError(f"The material {twice[0]!r} is used twice. Give each one change.")
        changes = cls(names, tuple(merges), drops, tuple(_pixels(add)), tuple(finder.notes))
        check_distinct([*changes.kept, *(name for name, _ in changes.adds)])
        return changes

    @property
    def kept(self) -> list[str]:
        """The names of what remains. A merged material stands where its first part stood."""
        return [name for name, _ in self.parts]

    @property
    def parts(self) -> list[tuple[str, tuple[int, ...]]]:
        """What remains, each with the materials that it is the sum of."""
        changed = {*self.drops, *(part for _, parts in self.merges for part in parts)}
        rest = [(name, (index,)) for index, name in enumerate(self.names) if index not in changed]
        return sorted([*rest, *self.merges], key=lambda material: min(material[1]))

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
    if twice := [name for name in names if names.count(name) > 1]:
        raise HsuError(
            f"The name {twice[0]!r} would be used twice. Choose another, or join the two materials "
            "with --merge."
        )


@dataclass(frozen=True)
class _Finder:
    """Finds materials by name, in any case, or by number from 1. A name may hold `,` and `=`."""

    names: tuple[str, ...]
    notes: list[Note]

    def assignments(
        self, given: Any, flag: str, example: str
    ) -> Iterator[tuple[str, tuple[int, ...]]]:
        if isinstance(given, Mapping):
            for name, parts in given.items():
                if not (found := self.several(parts)):
                    raise HsuError(f"{flag}: {name!r} is given no material.")
                yield _new_name(name), found
            return
        for text in _texts(given, flag):
            cuts = [sign.start() for sign in re.finditer("=", text)]
            if not cuts:
                raise HsuError(f"{flag} takes MATERIALS=NAME, such as {example}; got {text!r}.")
            cut = next((cut for cut in reversed(cuts) if self._split(text[:cut])), cuts[0])
            yield _new_name(text[cut + 1 :]), self.several(text[:cut])

    def several(self, given: Any) -> tuple[int, ...]:
        if isinstance(given, str):
            words = self._split(given) or given.split(",")
            return tuple(self._one(word.strip()) for word in words)
        if isinstance(given, Iterable):
            return tuple(index for each in given for index in self.several(each))
        return (self._one(given),)

    def _split(self, text: str) -> list[str] | None:
        """Cut text at the commas that leave only known materials, the longest first."""
        for end in [
            len(text),
            *(comma.start() for comma in reversed(list(re.finditer(",", text)))),
        ]:
            if self._position(text[:end].strip()) is not None:
                rest = [] if end == len(text) else self._split(text[end + 1 :])
                return None if rest is None else [text[:end], *rest]
        return None

    def _position(self, material: Any) -> int | None:
        if isinstance(material, str):
            alike = [n for n, name in enumerate(self.names) if folded(name) == folded(material)]
            if material in self.names or len(alike) == 1:
                return self.names.index(material) if material in self.names else alike[0]
            material = int(material) if re.fullmatch(r"[0-9]{1,9}", material) else None
        whole = isinstance(material, Integral) and not isinstance(material, bool)
        return int(material) - 1 if whole and 1 <= material <= len(self.names) else None

    def _one(self, material: Any) -> int:
        if (index := self._position(material)) is None:
            listed = ", ".join(
                f"{n} {name}" for n, name in enumerate(self.names[:_LISTED], start=1)
            )
            more = ", ..." * (len(self.names) > _LISTED)
            raise HsuError(f"There is no material {material!r}. The result has {listed}{more}.")
        numbers = [str(number + 1) for number in range(len(self.names)) if number != index]
        if material in numbers:
            text = f"Took {material} to be the material of that name, which is number {index + 1}."
            self.notes.append(warning("ambiguous-name", text))
        # After an edit, material_4 may stand third.
        namesake = default_names(1, index + 1)[0]
        by_number = str(material) != self.names[index] and str(material).isdigit()
        if by_number and namesake != self.names[index] and namesake in self.names:
            text = f"Number {material} is {self.names[index]}. If you meant {namesake}, name it."
            self.notes.append(warning("ambiguous-name", text))
        return index


def _pixels(given: Any) -> Iterator[tuple[str, tuple[int, int]]]:
    def pairs() -> Iterator[tuple[Any, Any]]:
        for text in _texts(given, "--add"):
            name, _, place = text.rpartition("=")
            numbers = re.fullmatch(r"\s*(-?[0-9]{1,9})\s*,\s*(-?[0-9]{1,9})\s*", place)
            if not (name and numbers):
                raise HsuError(f"--add takes NAME=ROW,COL, such as grass=18,11; got {text!r}.")
            yield name, tuple(map(int, numbers.groups()))

    for name, pixel in given.items() if isinstance(given, Mapping) else pairs():
        match tuple(pixel) if isinstance(pixel, Iterable) else None:
            case (Integral() as row, Integral() as col):
                yield _new_name(name), (int(row), int(col))
            case _:
                raise HsuError(f"--add: {name!r} needs a row and a column, got {pixel!r:.60}.")


def _texts(given: Any, flag: str) -> list[str]:
    texts = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if given is not None and not all(isinstance(text, str) for text in texts):
        raise HsuError(f"{flag} takes a mapping or text, got {given!r:.60}.")
    return [] if given is None else texts


def _new_name(name: Any) -> str:
    if not (isinstance(name, str) and one_line(name)):
        raise HsuError(f"A material's name must be text that is not blank, got {name!r:.60}.")
    return one_line(name)
