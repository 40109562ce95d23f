"""Stata's long strings, strL. ReadStat does not convert their text, and drops the binary ones."""

import re
import struct
from contextlib import suppress
from itertools import accumulate

import numpy as np

_HEADER = re.compile(
    rb"<stata_dta><header><release>(11[789])</release><byteorder>([LM])SF</byteorder><K>"
)
_STRL, _DOUBLE, _BINARY = 32768, 65526, 129
_WIDTHS = {_STRL: 8, _DOUBLE: 8, 65527: 4, 65528: 4, 65529: 2, 65530: 1}  # else the type's number


class Binary(bytes):
    """A value that Stata did not save as text."""


def without_strls(content: bytes) -> tuple[bytes, dict[int, list[bytes]]]:
    """The file with such columns declared as numbers, and their cells by the columns' places."""
    if not (header := _HEADER.match(content)):
        return content, {}
    release, order = int(header[1]), "<" if header[2] == b"L" else ">"
    sizes = f"{order}{'I' if release == 119 else 'H'}7x{'I' if release == 117 else 'Q'}"
    count, rows = struct.unpack_from(sizes, content, header.end())
    sections = struct.unpack_from(f"{order}14Q", content, content.index(b"</header><map>") + 14)
    at_types = sections[2] + len(b"<variable_types>")
    types = np.frombuffer(content, f"{order}u2", count, at_types)
    if _STRL not in types:
        return content, {}
    *starts, width = accumulate((_WIDTHS.get(kind, kind) for kind in types.tolist()), initial=0)
    data = np.frombuffer(content, "u1", rows * width, sections[9] + len(b"<data>"))
    stored = _stored(content, sections[10] + len(b"<strls>"), order, release)
    columns = {}
    for place in np.flatnonzero(types == _STRL).tolist():
        keys = data.reshape(rows, width)[:, starts[place] : starts[place] + 8].tobytes()
        columns[place] = _looked_up(struct.unpack(f"{order}{rows}Q", keys), stored, order, release)
    declared = np.where(types == _STRL, _DOUBLE, types).astype(types.dtype).tobytes()
    return content[:at_types] + declared + content[at_types + len(declared) :], columns


def _stored(content: bytes, at: int, order: str, release: int) -> dict[tuple[int, int], bytes]:
    """Each value, by the variable and the observation in which it first stands."""
    head = struct.Struct(f"{order}3xI{'I' if release == 117 else 'Q'}BI")
    found = {(0, 0): b""}
    while content.startswith(b"GSO", at):
        variable, observation, kind, length = head.unpack_from(content, at)
        at += head.size + length
        value = content[at - length : at]
        found[variable, observation] = (
            Binary(value) if kind == _BINARY else value.removesuffix(b"\0")
        )
    if not content.startswith(b"</strls>", at):
        raise ValueError("its long strings are cut short")
    return found


def _looked_up(
    keys: tuple[int, ...], stored: dict[tuple[int, int], bytes], order: str, release: int
) -> list[bytes]:
    """A key's first bytes are the variable. Some programs write release 119 with those of 118."""
    for bits in {117: [32], 118: [16], 119: [24, 16]}[release]:
        with suppress(KeyError):
            if order == "<":
                return [stored[key % 2**bits, key >> bits] for key in keys]
            return [stored[divmod(key, 2 ** (64 - bits))] for key in keys]
    raise ValueError("a cell refers to a long string that is not there")
