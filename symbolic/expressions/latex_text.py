"""A user's text in LaTeX, letter for letter."""

import re
import unicodedata
from collections.abc import Callable

# In a formula these are math commands, as MathJax has no escapes within \text.
_IN_MATH = {
    **{letter: f"\\{letter}" for letter in "%#&$_{} "},
    **{letter: f"{{{letter}}}" for letter in "<>|"},
    **{"\\": r"{\backslash}", "~": r"{\sim}", "^": r"{\hat{\ }}"},
}
_FROM_MATH = {command: letter for letter, command in _IN_MATH.items()}
_COMMAND = re.compile("|".join([*map(re.escape, _FROM_MATH), r"\\text\{(.)\}"]))
_NAME = re.compile(rf"\\mathrm\{{((?:[A-Za-z0-9:.]|{_COMMAND.pattern})*)\}}")
_IN_TEXT = {
    **{letter: f"\\{letter}" for letter in "%#&$_"},
    **{letter: rf"\texttt{{\char{ord(letter)}}}" for letter in '\\{}^~<>|"`'},
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307", "`'^~=u.", strict=True))
_ACCENTS |= dict(zip("\u0308\u030a\u030b\u030c\u0323\u0327", '"rHvdc', strict=True))
_LETTERS = dict(zip("ßæÆœŒøØłŁ", "ss ae AE oe OE o O l L".split(), strict=True))  # noqa: SIM905
_SIGNS = {
    **{"\N{EN DASH}": "--", "\N{EM DASH}": "---", "\N{MINUS SIGN}": r"\ensuremath{-}"},
    **{"\u2018": "`", "\u2019": "'", "\u201c": "``", "\u201d": "''"},
    **{"≤": r"\ensuremath{\leq}", "≥": r"\ensuremath{\geq}", "±": r"\ensuremath{\pm}"},
    **{"\N{MICRO SIGN}": r"\ensuremath{\mu}", "²": r"\ensuremath{^2}", "³": r"\ensuremath{^3}"},
}
_GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ",
        """alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau
        upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi
        Omega""".split(),  # noqa: SIM905
        strict=True,
    )
)


def _visible(text: str) -> str:
    """A character that has no shape is written as in Python."""
    letters = unicodedata.normalize("NFC", text)
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in letters)


def text_name(name: str) -> str:
    """A name in a formula, in upright letters."""
    escaped = re.sub(
        r"[^A-Za-z0-9:.]", lambda m: _IN_MATH.get(m[0], rf"\text{{{m[0]}}}"), _visible(name)
    )
    return rf"\mathrm{{{escaped}}}"


def with_names_replaced(source: str, replace: Callable[[str], str]) -> str:
    """Each `text_name` that is more than a word gives way to what `replace` makes of its name."""

    def replaced(found: re.Match[str]) -> str:
        name = _COMMAND.sub(lambda command: command[1] or _FROM_MATH[command[0]], found[1])
        return found[0] if re.fullmatch(r"[\w:.]+", name, re.ASCII) else replace(name)

    return _NAME.sub(replaced, source)


def with_greek_spelled(name: str) -> str:
    """Only a first letter that stands alone, as in λ_0."""
    return name if name[1:2].isalpha() else _GREEK.get(name[:1], name[:1]) + name[1:]


def running_text(words: str) -> str:
    """Outside a formula."""
    return "".join(_IN_TEXT.get(letter, letter) for letter in _visible(" ".join(words.split())))


def for_any_font(source: str) -> str:
    """In ASCII. A character that LaTeX's own fonts lack is given by its number, as [U+75C5]."""

    def spelled(found: re.Match[str]) -> str:
        letter = found[0]
        parts = unicodedata.normalize("NFD", letter)
        if parts[0].isascii() and parts[1:] in _ACCENTS:
            return f"\\{_ACCENTS[parts[1:]]}{{{parts[0]}}}"
        if letter in _GREEK:
            return rf"\ensuremath{{\{_GREEK[letter]}}}"
        if letter in _LETTERS:
            return f"{{\\{_LETTERS[letter]}}}"
        return _SIGNS.get(letter, f"{{[U+{ord(letter):04X}]}}")

    return re.sub(r"[^\x00-\x7f]", spelled, source)
