"""Warnings and refusals as objects, which are put into words only when the reader is known.

A saved fit must name nobody, and a model file has its own form of each option. So the words of a
`Note` are a literal with slots, and rows, values and options go into the slots.
"""

import re
import shlex
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NoReturn, TypeAlias


class Reader(Enum):
    USER = auto()
    """Whoever gave the data."""
    SAVED_FIT = auto()
    """Whoever opens the file. They may not be allowed to see the data."""


class Part:
    """A part of a message that depends on its reader. It may be added to text."""

    def worded(self, reader: Reader) -> str:
        raise NotImplementedError

    def __add__(self, other: "Words") -> "Phrase":
        return Phrase("{first}{second}", first=self, second=other)

    def __radd__(self, other: str) -> "Phrase":
        return Phrase("{first}{second}", first=other, second=self)

    def __str__(self) -> NoReturn:  # an f-string would put a person's values into plain text
        raise TypeError(f"A {type(self).__name__} goes into a slot of a Note or a Phrase.")


Words: TypeAlias = str | Part


class Phrase(Part):
    """Words with slots, as `str.format` takes them."""

    def __init__(self, words: str, /, **slots: object) -> None:
        self.words, self.slots = words, slots

    def worded(self, reader: Reader) -> str:
        slots = self.slots.items()
        return self.words.format_map(
            {k: v.worded(reader) if isinstance(v, Part | Note) else v for k, v in slots}
        )

    def parts(self) -> Iterator[object]:
        for value in self.slots.values():
            inner = value.words if isinstance(value, Note) else value
            yield from inner.parts() if isinstance(inner, Phrase) else (inner,)

    def with_options(self, change: Callable[["Option"], Words]) -> "Phrase":
        def changed(value: object) -> object:
            if isinstance(value, Phrase | Note):
                return value.with_options(change)
            return change(value) if isinstance(value, Option) else value

        return Phrase(self.words, **{name: changed(value) for name, value in self.slots.items()})


@dataclass(frozen=True)
class Option(Part):
    """What to type, in a shell and in Python. Both are named, as a result may pass between them."""

    shell: str
    python: str
    setting: tuple[str, Any] | None = None
    """Its name and value, if it says how to read a table. A model file has its own way for that."""
    bare: "Option | None" = None
    """Without its value, if that may be from the data."""

    def worded(self, reader: Reader) -> str:
        if reader is Reader.SAVED_FIT and self.bare:
            return self.bare.worded(reader)
        return self.shell if self.shell == self.python else f"{self.shell} or {self.python}"


def option(name: str, value: object = None) -> Option:
    """An argument whose flag has the same name. True is a flag that takes no value."""
    flag = f"--{name.replace('_', '-')}"
    if value is None:
        return Option(flag, f"{name}=")
    return Option(flag if value is True else f"{flag} {for_shell(str(value))}", f"{name}={value!r}")


def for_shell(argument: str) -> str:
    """Double quotes serve on Windows too, but do not protect every character."""
    if re.search(r'["$`\\!]', argument):
        return shlex.quote(argument)
    return argument if re.fullmatch(r"[\w.,:=+/-]+", argument) else f'"{argument}"'


@dataclass(frozen=True)
class Personal(Part):
    """A value from the data, which may be somebody's own."""

    text: str
    instead: str = "(not shown)"

    def worded(self, reader: Reader) -> str:
        return self.instead if reader is Reader.SAVED_FIT else self.text


@dataclass(frozen=True, eq=False)
class RowList(Part):
    """Rows of a user's table. A row's label may be a person's number."""

    noun: str
    labels: Sequence[Hashable]
    cells: Sequence[Mapping[Hashable, str]]
    """For each of the rows that are named, some of its values by column."""

    def worded(self, reader: Reader) -> str:
        if reader is Reader.SAVED_FIT:
            return "rows that are not named here"
        items = []
        for label, cells in zip(self.labels, self.cells, strict=False):
            values = ", ".join(f"{column} {value}" for column, value in cells.items())
            items.append(f"{label} ({values})" if values else f"{label}")
        noun = self.noun if len(self.labels) == 1 else f"{self.noun}s"
        more = len(self.labels) - len(items)
        return f"{noun} {', '.join(dict.fromkeys(items))}" + (f" and {more:,} more" if more else "")


class Note(str):
    """A warning or a refusal. As text, it is worded for the user.

    `words` say what was found and `remedy` what to do. Both take their values from the `slots`.
    """

    kind: str
    words: Phrase
    remedy: Phrase

    def __new__(cls, kind: str, words: str, remedy: str = "", /, **slots: object) -> "Note":
        return _note(kind, Phrase(words, **slots), Phrase(remedy, **slots))

    def __reduce__(self) -> tuple[Any, ...]:
        return _note, (self.kind, self.words, self.remedy)

    def worded(self, reader: Reader) -> str:
        return _joined(self.words, self.remedy, reader)

    @property
    def rows(self) -> list[Hashable]:
        """The labels of all the rows that it is about."""
        lists = (part for part in self.words.parts() if isinstance(part, RowList))
        return [label for each in lists for label in each.labels]

    @property
    def values(self) -> list[str]:
        """What it shows of the data."""
        found = []
        for part in self.words.parts():
            if isinstance(part, RowList):
                found += [value for cells in part.cells for value in cells.values()]
            elif isinstance(part, Personal):
                found.append(part.text)
        return found

    def about(self, subject: str) -> "Note":
        """With the table or the group that it is about in front."""
        return _note(self.kind, f"{subject}: " + self.words, self.remedy)

    def advising(self, more: Words) -> "Note":
        """With a further sentence at its end."""
        more = Phrase("{more}", more=more)  # added as it stands, a Note would become plain text
        space = " " if self.remedy.worded(Reader.USER) else ""
        return _note(self.kind, self.words, self.remedy + space + more)

    def with_options(self, change: Callable[[Option], Words]) -> "Note":
        return _note(self.kind, self.words.with_options(change), self.remedy.with_options(change))


def _note(kind: str, words: Phrase, remedy: Phrase) -> Note:
    note = str.__new__(Note, _joined(words, remedy, Reader.USER))
    note.kind, note.words, note.remedy = kind, words, remedy
    return note


def _joined(words: Phrase, remedy: Phrase, reader: Reader) -> str:
    return " ".join(filter(None, (words.worded(reader), remedy.worded(reader))))


def as_note(message: Words, kind: str) -> Note:
    """`kind` is for a message that has none."""
    return message if isinstance(message, Note) else Note(kind, "{text}", text=message)
