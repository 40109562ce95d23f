"""A saved fit's JSON, read entry by entry. Every refusal names the entry."""

import math
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.expressions.stable import Array

_LARGEST = 1e150  # its square is still a float
_IN_WORDS = {"inf": math.inf, "-inf": -math.inf}


class Damaged(InputError):
    """Its message names the entry already."""


def extended(number: float) -> float | str | None:
    """JSON has neither infinity nor NaN."""
    return None if math.isnan(number) else str(float(number)) if math.isinf(number) else number


@dataclass(frozen=True)
class Node:
    value: Any
    path: str = ""
    _unread: dict[int, tuple["Node", set[str]]] = field(default_factory=dict)
    """For each object of the file that was opened, the keys that nobody has asked for."""

    def refusal(self, problem: str) -> Damaged:
        return Damaged(f"{self.path or 'The file'} {problem}.")

    def require(self, sound: object, kind: str) -> None:
        if not sound:
            raise self.refusal(f"must be {kind}, not {shown(self.value, 60)}")

    @contextmanager
    def checked(self) -> Iterator[None]:
        """For what another part of the package reads, and refuses in its own words."""
        try:
            yield
        except Damaged:
            raise
        except InputError as error:
            raise Damaged(error.note.about(f"{self.path or 'The file'} cannot be used")) from None

    def __getitem__(self, key: str) -> "Node":
        self.require(isinstance(self.value, dict), "an object")
        if key not in self.value:
            raise self.refusal(f"lacks {shown(key)}")
        self._unread.setdefault(id(self.value), (self, set(self.value)))[1].discard(key)
        return Node(self.value[key], f"{self.path}.{key}".lstrip("."), self._unread)

    def __bool__(self) -> bool:
        return self.value is not None

    def get(self, key: str) -> "Node":
        """Null if the key is not there."""
        self.require(isinstance(self.value, dict), "an object")
        return self[key] if key in self.value else Node(None)

    def require_all_read(self) -> None:
        """To pass over an entry could be to predict from another model than the one fitted."""
        for node, keys in self._unread.values():
            if keys:
                raise node.refusal(f"has {shown(min(keys))}, which this symidm does not know")

    def entries(self) -> dict[str, "Node"]:
        self.require(isinstance(self.value, dict), "an object")
        return {key: self[key] for key in self.value}

    def items(self, count: int | None = None) -> list["Node"]:
        self.require(isinstance(self.value, list), "a list")
        if count not in (None, len(self.value)):
            raise self.refusal(f"must have {count} entries, not {len(self.value)}")
        return [Node(each, f"{self.path}[{i}]", self._unread) for i, each in enumerate(self.value)]

    def text(self) -> str:
        self.require(isinstance(self.value, str), "text")
        return str(self.value)

    def texts(self) -> list[str]:
        return [each.text() for each in self.items()]

    def named(self) -> dict[str, "Node"]:
        """A list of objects, by their `name`. Unlike an object's keys, it keeps its order."""
        names = [each["name"].text() for each in self.items()]
        self.require_distinct(names)
        return dict(zip(names, self.items(), strict=True))

    def require_distinct(self, names: Collection[Any]) -> None:
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise self.refusal(f"has {shown(repeated[0])} twice")

    def choice(self, options: Collection[str]) -> str:
        self.require(self.text() in options, f"one of {shown([*options], 200)}")
        return self.text()

    def flag(self) -> bool:
        self.require(isinstance(self.value, bool), "true or false")
        return bool(self.value)

    def number(self, least: float = -_LARGEST) -> float:
        sound = type(self.value) in (int, float) and least <= self.value < _LARGEST
        self.require(sound, "a finite number" + f" from {least:g} up" * (least > -_LARGEST))
        return float(self.value)

    def whole(self, least: int = 0, most: int = 10**15) -> int:
        sound = type(self.value) is int and least <= self.value <= most
        self.require(sound, f"a whole number from {least} to {most:,}")
        return int(self.value)

    def extended(self) -> float:
        """The inverse of the function of that name."""
        if isinstance(self.value, str) and self.value in _IN_WORDS:
            return _IN_WORDS[self.value]
        if type(self.value) is float and math.isfinite(self.value):
            return self.value
        return self.number() if self else math.nan

    def numbers(self, count: int | None = None) -> Array:
        return np.array([each.number() for each in self.items(count)], float)
