"""From a file's bytes to UTF-8."""

import codecs
import re
import warnings
from collections.abc import Callable

from symidm.numeric.tables.advice import loading
from symidm.symbolic.errors import InputError, SymidmWarning
from symidm.symbolic.notes import Note, Personal

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp949", "big5"]
_WORD = rb"[A-Za-z]*[\x80-\xff][\x40-\xff]*"


def as_utf8(content: bytes, encoding: str | None, source: str) -> bytes:
    """With plain newlines. A code page is not marked, so a guess at one comes with a warning."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(content)
    if encoding:
        require_encoding(encoding)
        if not _decodes(content, encoding):
            raise InputError(f"it is not {encoding} text. Save it as CSV in UTF-8")
    elif not (content.isascii() or b"\0" in content or _decodes(content, "utf-8")):
        encoding = encoding_of(content, None, source)
    content = content.decode(encoding).encode(errors="replace") if encoding else content
    if b"\0" in content:
        raise InputError("it is neither text nor a format that symidm reads. Save it as CSV")
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.removesuffix(b"\x1a")  # DOS's end of file


def _unmarked_utf16(content: bytes) -> str | None:
    """In it, every other byte of digits and Latin letters is 0."""
    even, odd = (content[first:2000:2].count(0) for first in (0, 1))
    if abs(even - odd) <= len(content[:2000]) / 8:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def require_encoding(encoding: str) -> None:
    try:
        b"text".decode(encoding, "replace")
    except (LookupError, ValueError):
        raise InputError(f"there is no encoding {encoding!r}. Try cp1252 or utf-8") from None


def encoding_of(
    content: bytes,
    named: str | None,
    source: str,
    declared: Callable[[], str | None] = lambda: None,
) -> str:
    """Of text that is not UTF-8: as the user names it, as its file declares it, or a guess."""
    if named:
        require_encoding(named)
        if not _decodes(content, named):
            raise InputError(f"it is not {named} text. Name another encoding, or none")
        return named
    if (stated := declared()) and _decodes(content, stated):
        return stated
    words = list(dict.fromkeys(re.findall(_WORD, content[: 1 << 20]))) or [b""]
    guesses = ["cp1252", "latin-1"]
    # A few accents say nothing of their code page, but whole words in another script do.
    if re.search(rb"[\x80-\xff]{4}", b" ".join(words)):
        from charset_normalizer import from_bytes

        best = from_bytes(b" ".join(words), cp_isolation=_OTHER_SCRIPTS).best()
        guesses[:0] = [best.encoding] if best else []
    guess = next(guess for guess in guesses if _decodes(content, guess))
    warnings.warn(
        Note(
            "encoding_guessed",
            "{source} is not UTF-8, and was read as {guess}, in which it has {word}.",
            "To choose: {option}.",
            source=source,
            guess=guess,
            word=Personal(repr(words[0].decode(guess, "replace")[:30])),
            option=loading("encoding"),
        ),
        SymidmWarning,
        stacklevel=5,
    )
    return guess


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except (UnicodeError, LookupError):
        return False
    return True
