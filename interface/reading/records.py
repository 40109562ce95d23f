"""Where the records and fields of delimited text lie, found with NumPy before pandas parses it.

pandas would pad a short row, and let a stray quotation mark swallow rows, without a word.
"""

import csv
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from io import BytesIO, StringIO, TextIOWrapper

import numpy as np
from numpy.typing import NDArray

from symidm.numeric.tables import cells
from symidm.symbolic.errors import InputError

Places = NDArray[np.intp]

_NEWLINE, _QUOTE, _SPACE = b'\n" '
_PIECE = 1 << 17  # bytes, which stay in the cache


def lines_of(content: bytes) -> Iterator[str]:
    return TextIOWrapper(BytesIO(content), "utf-8", newline="\n")


def split(lines: Iterable[str], separator: str, strict: bool = False) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def unclosed(line: int) -> InputError:
    return InputError(f"a quotation mark in line {line} is not closed, and swallows rows")


@dataclass(frozen=True)
class Records:
    body: bytes
    separator: str
    ends: Places
    """Of each field, the byte after it."""
    last: Places
    """Of each record, its last field."""
    lines: Places
    """Of each record, its first line in the file; and then the line after the end."""

    def __len__(self) -> int:
        return len(self.last)

    @cached_property
    def counts(self) -> Places:
        return np.diff(self.last, prepend=-1)

    @cached_property
    def bounds(self) -> Places:
        return np.append(0, self.ends[self.last] + 1)

    def text(self, record: int) -> str:
        return self.body[self.bounds[record] : self.bounds[record + 1]].decode()

    def fields(self, record: int) -> list[str]:
        return next(split([self.text(record)], self.separator), [])

    def _around(self, field: int, records: Places) -> tuple[Places, Places]:
        """The bytes before and after it. For a record without that field, those of its last."""
        if len(records) == len(self) and self._is_regular and field < (step := self.counts[0]):
            before = self.ends[field - 1 :: step] if field else self.bounds[:-1] - 1
            return before, self.ends[field::step]
        at = np.minimum(self._first[records] + field, self.last[records])
        return np.where(at > 0, self.ends[at - 1], -1), self.ends[at]

    def lengths(self, field: int, records: Places) -> Places:
        """In bytes."""
        before, after = self._around(field, records)
        return after - before - 1

    def longer_than(self, length: int) -> list[int]:
        """The places of the fields that are so in any record."""
        long = np.flatnonzero(np.diff(self.ends, prepend=-1) > length + 1)
        places = long - self._first[np.searchsorted(self.last, long)]
        return np.flatnonzero(np.bincount(places)).tolist()

    def has_exponent(self, field: int, records: Places) -> bool:
        """Whether a column of numbers has an e near the end of a cell, as in 1E2 or "1E10"."""
        data, (before, ends) = np.frombuffer(self.body, np.uint8), self._around(field, records)
        letters = (data[ends[ends - back > before + 1] - back] for back in (2, 3, 4))
        return any(((each == ord("e")) | (each == ord("E"))).any() for each in letters)

    def has_leading_zero(self, field: int, records: Places) -> bool:
        """Whether a column of numbers has a cell such as 007, with or without quotation marks."""
        data, starts = np.frombuffer(self.body, np.uint8), self._around(field, records)[0] + 1
        first = data[starts]
        starts = starts[(first == ord("0")) | (first == _QUOTE) | (first == _SPACE)]
        starts += data[starts] != ord("0")
        second = data[starts[data[starts] == ord("0")] + 1]
        return bool(((second >= ord("0")) & (second <= ord("9"))).any())

    @cached_property
    def _first(self) -> Places:
        return self.last - self.counts + 1

    @cached_property
    def _is_regular(self) -> bool:
        return bool((self.counts == self.counts[0]).all())

    def filled_beyond(self, width: int) -> Iterator[int]:
        """The records with something in a field past the first `width`."""
        long = np.flatnonzero(self.counts > width)
        extra = self.ends[self.last[long]] - self.ends[self._first[long] + width - 1]
        for record in long[extra > self.counts[long] - width].tolist():
            if any(map(cells.trimmed, self.fields(record)[width:])):
                yield record

    @cached_property
    def filled(self) -> NDArray[np.bool_]:
        """Most records show by one of a few bytes that they are not empty."""
        codes, starts, stops = np.frombuffer(self.body, np.uint8), self.bounds[:-1], self.bounds[1:]
        telling = np.zeros(256, bool)
        telling[_SPACE + 1 : 127] = True
        telling[[_QUOTE, ord(self.separator)]] = False
        filled, left = np.ones(len(self), bool), np.flatnonzero(~telling[codes[starts]])
        for share in (0.1, 0.3, 0.5, 0.6, 0.7, 0.8, 0.9):
            probes = starts[left] + (share * (stops[left] - starts[left])).astype(np.intp)
            left = left[~telling[codes[probes]]]
        bare = stops[left] - starts[left] == self.counts[left]
        filled[left[bare]] = False
        for record in left[~bare].tolist():
            filled[record] = any(map(cells.trimmed, self.fields(record)))
        return filled

    def only(self, kept: NDArray[np.bool_]) -> bytes:
        """The body with just those records."""
        if kept.all():
            return self.body
        edges = self.bounds[np.flatnonzero(np.diff(kept, prepend=False, append=False))]
        return b"".join(self.body[start:stop] for start, stop in edges.reshape(-1, 2).tolist())


def find_records(body: bytes, separator: str, first_line: int) -> Records:
    """Their `body` is the given one, with single spaces and regular quotation marks."""
    body += b"" if body.endswith(b"\n") else b"\n"
    body = body.replace(b"\t", b" ") if separator == " " else body
    if (cuts := _cuts(body, separator)) is None:
        return find_records(_requoted(body, separator, first_line), separator, first_line)
    codes = np.frombuffer(body, np.uint8)
    if separator == " ":
        codes, cuts = _squeezed(codes, cuts)
        body = body if len(codes) == len(body) else codes.tobytes()
    ends = np.flatnonzero(cuts)
    last = np.flatnonzero(codes[ends] == _NEWLINE)
    lines = np.arange(first_line, first_line + len(last) + 1)
    if b'"' in body and np.count_nonzero(newlines := codes == _NEWLINE) > len(last):
        lines[1:] = first_line + 1 + np.searchsorted(np.flatnonzero(newlines), ends[last])
    return Records(body, separator, ends, last, lines)


def _cuts(body: bytes, separators: str) -> NDArray[np.bool_] | None:
    """Where fields end; None unless each quotation mark opens a field, closes it or is doubled."""
    codes, cuts = np.frombuffer(body, np.uint8), np.empty(len(body), bool)
    has_quotes, inside = b'"' in body, False
    for start in range(0, len(codes), _PIECE):
        piece = codes[start : start + _PIECE + 1]  # with one byte of the next
        marks = piece == _NEWLINE
        for separator in separators:
            marks |= piece == ord(separator)
        if has_quotes:
            quoted = _quoted(quotes := piece == _QUOTE) ^ inside
            text = ~(quotes | quoted | marks)
            if (text[:-1] & quotes[1:]).any() or (quotes[:-1] & text[1:]).any():
                return None
            marks &= ~quoted
            inside = bool(quoted[:_PIECE][-1])
        cuts[start : start + len(piece)] = marks
    return None if inside else cuts


def _quoted(quotes: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Where the quotation marks so far are odd in number. In words of 64 bits, for speed."""
    bits = np.packbits(quotes, bitorder="little")
    words = np.pad(bits, (0, -len(bits) % 8)).view("<u8")
    for shift in (1, 2, 4, 8, 16, 32):
        words ^= words << shift
    words[1:] ^= -np.bitwise_xor.accumulate(words[:-1] >> 63)
    return np.unpackbits(words.view(np.uint8), count=len(quotes), bitorder="little").view(bool)


def unescaped(content: bytes, separators: str) -> bytes:
    """R's write.table puts a backslash before a quotation mark in text, where others double it."""
    if b"\\" not in content or _cuts(content, separators) is not None:
        return content
    doubled = content.replace(b'\\"', b'""')
    return doubled if _cuts(doubled, separators) is not None else content


def _requoted(body: bytes, separator: str, first_line: int) -> bytes:
    """A mark within a field, as in 5'11", is text. A field that spans lines must close properly."""
    lines, stream, done = [*lines_of(body)], StringIO(), 0
    writer = csv.writer(stream, delimiter=separator, quoting=csv.QUOTE_ALL, lineterminator="\n")
    reader = split(lines, separator)
    for row in reader:
        own, done = lines[done : reader.line_num], reader.line_num  # type: ignore[attr-defined]
        if len(own) > 1:
            try:
                next(split(own, separator, strict=True))
            except csv.Error:
                raise unclosed(first_line + done - len(own)) from None
        writer.writerow(row)
    return stream.getvalue().encode()


def _squeezed(
    codes: NDArray[np.uint8], cuts: NDArray[np.bool_]
) -> tuple[NDArray[np.uint8], NDArray[np.bool_]]:
    """With one space between fields, and none around a record."""
    if not (cuts[0] or (cuts[1:] & cuts[:-1]).any()):
        return codes, cuts
    needless = cuts & (codes == _SPACE)
    needless[1:] &= cuts[:-1]
    codes, cuts = codes[kept := ~needless], cuts[kept]
    trailing = np.append(cuts[:-1] & (codes[:-1] == _SPACE) & (codes[1:] == _NEWLINE), False)
    return (codes[~trailing], cuts[~trailing]) if trailing.any() else (codes, cuts)
