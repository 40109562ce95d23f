"""R's serialisation format, as the chapter "Serialization Formats" of R Internals describes it.

A file has no index, so every object must be parsed to reach the next, whatever its type. The
libraries for Python stop at some that are common in a workspace, such as raw vectors.
"""

import codecs
import re
import struct
from collections.abc import Generator
from contextlib import suppress
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

NA_INTEGER = -(2**31)

Text = str | bytes | None
"""Bytes if the file does not say how to decode them, and None for NA."""


class Type(IntEnum):
    SYMBOL, PAIRLIST, CLOSURE, ENVIRONMENT, PROMISE, CALL, SPECIAL, BUILTIN, STRING = range(1, 10)
    LOGICAL = 10
    INTEGER, DOUBLE, COMPLEX, CHARACTER, DOTS = range(13, 18)
    LIST, EXPRESSION, BYTECODE, POINTER, WEAK_REFERENCE, RAW, S4 = range(19, 26)
    ALTREP, PAIRLIST_WITH_ATTRIBUTES, CALL_WITH_ATTRIBUTES, BASE, EMPTY = range(238, 243)
    REPEATED_CALL, CALL_TO_REPEAT = 243, 244
    PERSISTENT, PACKAGE, NAMESPACE, BASE_NAMESPACE, MISSING, UNBOUND, GLOBAL = range(247, 254)
    NULL, REFERENCE = 254, 255


@dataclass(eq=False, repr=False, slots=True)
class RObject:
    """The value of a pairlist or an environment is a list of pairs: a name or None, an object."""

    type: Type
    value: Any = None
    attributes: dict[Text, "RObject"] = field(default_factory=dict)


_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_LATIN1, _UTF8 = 1 << 14, 1 << 15
_NUMBERS = {Type.LOGICAL: "i4", Type.INTEGER: "i4", Type.DOUBLE: "f8", Type.RAW: "u1"}
_LINKED = {Type.PAIRLIST, Type.CLOSURE, Type.PROMISE, Type.CALL, Type.DOTS}
_WITH_ATTRIBUTES = {Type.PAIRLIST_WITH_ATTRIBUTES, Type.CALL_WITH_ATTRIBUTES}
_CONSTANTS = {
    *(Type.NULL, Type.BASE, Type.EMPTY, Type.GLOBAL),
    *(Type.BASE_NAMESPACE, Type.MISSING, Type.UNBOUND),
}
_CUT_SHORT = "it ends in the middle of an object"

# A step yields the steps that it needs, and is sent their results. A long formula is nested more
# deeply than Python lets functions recurse.
_Step = Generator[Any, Any, Any]


class _Binary:
    def __init__(self, content: bytes, start: int, order: str) -> None:
        self._content, self._at, self._order = content, start, order
        self._unpack = struct.Struct(f"{order}i").unpack_from

    def _advance(self, size: int) -> int:
        start, self._at = self._at, self._at + size
        if not start <= self._at <= len(self._content):
            raise ValueError(_CUT_SHORT)
        return start

    def integer(self) -> int:
        return self._unpack(self._content, self._advance(4))[0]

    def string(self, length: int) -> bytes:
        return self._content[self._advance(length) : self._at]

    def numbers(self, kind: str, count: int) -> NDArray[Any]:
        dtype = np.dtype(self._order + kind)
        return np.frombuffer(self._content, dtype, count, self._advance(count * dtype.itemsize))


class _Ascii:
    def __init__(self, content: bytes, start: int) -> None:
        self._lines = iter(content[start:].splitlines())

    def _line(self) -> bytes:
        if (line := next(self._lines, None)) is None:
            raise ValueError(_CUT_SHORT)
        return line

    def integer(self) -> int:
        return NA_INTEGER if (line := self._line()) == b"NA" else int(line)

    def _double(self) -> float:
        line = self._line().decode().replace("NA", "nan")
        return float.fromhex(line) if "x" in line else float(line)

    def _byte(self) -> int:
        return int(self._line(), 16)

    def string(self, length: int) -> bytes:
        escaped = re.sub(rb"(\\\\)|\\(\?)", rb"\1\2", self._line())  # Python has no \?
        return codecs.decode(escaped, "unicode_escape").encode("latin-1")

    def numbers(self, kind: str, count: int) -> NDArray[Any]:
        read = {"i4": self.integer, "f8": self._double, "u1": self._byte}[kind]
        return np.array([read() for _ in range(count)], kind)


class _Parser:
    def __init__(self, stream: _Binary | _Ascii) -> None:
        self._stream, self._integer = stream, stream.integer
        self._references: list[RObject] = []

    def whole(self) -> RObject:
        steps, result = [self._object()], None
        while steps:
            try:
                steps.append(steps[-1].send(result))
                result = None
            except StopIteration as finished:
                steps.pop()
                result = finished.value
        assert isinstance(result, RObject)
        return result

    def _length(self) -> int:
        if (length := self._integer()) == -1:
            length = (self._integer() << 32) + self._integer() % 2**32
        if length < 0:
            raise ValueError("a vector has a negative length")
        return length

    def _text(self, flags: int) -> Text:
        if (length := self._integer()) == -1:
            return None
        content = self._stream.string(length)
        if content.isascii():
            return content.decode()
        with suppress(UnicodeError):
            if flags & (_UTF8 | _LATIN1):  # R takes its Latin-1 for that of Windows
                return content.decode("utf-8" if flags & _UTF8 else "cp1252")
        return content.decode("latin-1") if flags & _LATIN1 else content

    def _texts(self) -> list[Text]:
        return [self._text(self._integer()) for _ in range(self._length())]

    def _object(self, flags: int | None = None) -> _Step:
        flags = self._integer() if flags is None else flags
        found = RObject(kind := Type(flags & 0xFF))
        if kind is Type.REFERENCE:
            return self._references[(flags >> 8 or self._integer()) - 1]
        if kind in _LINKED:
            yield self._pairs(found, flags)
        elif kind is Type.SYMBOL:
            found.value = self._text(self._integer())
            self._references.append(found)
        elif kind in (Type.PERSISTENT, Type.PACKAGE, Type.NAMESPACE):
            self._integer()
            found.value = self._texts()
            self._references.append(found)
        elif kind is Type.ENVIRONMENT:
            self._references.append(found)
            self._integer()  # whether it is locked
            _, frame, table = yield self._objects(3)
            found.value = [p for each in (frame, *(table.value or ())) for p in each.value or ()]
            found.attributes = yield self._attributes()
        elif kind is Type.ALTREP:
            found.value = yield self._objects(2)  # its class, and its state
            found.attributes = yield self._attributes()
        elif kind not in _CONSTANTS:
            found.value = yield self._value(found, flags)
            if flags & _HAS_ATTRIBUTES:
                found.attributes = yield self._attributes()
        return found

    def _objects(self, count: int) -> _Step:
        found = []
        for _ in range(count):
            found.append((yield self._object()))
        return found

    def _attributes(self) -> _Step:
        return dict((yield self._object()).value or ())

    def _pairs(self, found: RObject, flags: int) -> _Step:
        found.value = []
        while True:
            if flags & _HAS_ATTRIBUTES:
                found.attributes |= yield self._attributes()
            tag = (yield self._object()) if flags & _HAS_TAG else None
            name = tag.value if tag and tag.type is Type.SYMBOL else None
            found.value.append((name, (yield self._object())))
            if (flags := self._integer()) & 0xFF != Type.PAIRLIST:
                break
        if (last := (yield self._object(flags))).type is not Type.NULL:
            found.value.append((None, last))

    def _value(self, found: RObject, flags: int) -> _Step:
        match found.type:
            case kind if kind in _NUMBERS:
                return self._stream.numbers(_NUMBERS[kind], self._length())
            case Type.COMPLEX:
                return self._stream.numbers("f8", 2 * self._length()).astype(float).view(complex)
            case Type.CHARACTER:
                return self._texts()
            case Type.STRING | Type.SPECIAL | Type.BUILTIN:
                return self._text(flags)
            case Type.LIST | Type.EXPRESSION:
                return (yield self._objects(self._length()))
            case Type.POINTER | Type.WEAK_REFERENCE:
                self._references.append(found)
                yield self._objects(2 if found.type is Type.POINTER else 0)
            case Type.BYTECODE:
                self._integer()  # how many calls are repeated
                yield self._bytecode()
            case kind if kind is not Type.S4:
                raise ValueError("it has a part of byte code in the place of an object")
        return None

    def _bytecode(self) -> _Step:
        """It is passed over, but later objects may refer to the symbols in it."""
        yield self._object()
        for _ in range(self._integer()):
            kind = self._integer()
            yield self._bytecode() if kind == Type.BYTECODE else self._constant(kind)

    def _constant(self, kind: int) -> _Step:
        if kind == Type.CALL_TO_REPEAT:
            _, kind = self._integer(), self._integer()
        if kind == Type.REPEATED_CALL:
            self._integer()
        elif kind in (Type.PAIRLIST, Type.CALL, *_WITH_ATTRIBUTES):
            yield self._objects(2 if kind in _WITH_ATTRIBUTES else 1)  # the last is its tag
            yield self._constant(self._integer())
            yield self._constant(self._integer())
        else:
            yield self._object()


def parse(content: bytes) -> tuple[RObject, str | None]:
    """The object, which for a workspace is a pairlist, and the encoding of the R that saved it."""
    if not (start := re.match(rb"(?:RD[XAB][23]\r?\n)?([XAB])\r?\n", content)):
        raise ValueError("its header is incomplete")
    stream: _Binary | _Ascii
    if start[1] == b"A":
        stream = _Ascii(content, start.end())
    else:  # the first number, 2 or 3, shows the order of bytes
        order = ">" if content.startswith(b"\0", start.end()) else "<"
        stream = _Binary(content, start.end(), order)
    version, _, _ = (stream.integer() for _ in range(3))
    if version not in (2, 3):
        raise ValueError(f"its format has the version {version}, and not 2 or 3")
    encoding = stream.string(stream.integer()).decode("latin-1") if version == 3 else None
    return _Parser(stream).whole(), encoding
