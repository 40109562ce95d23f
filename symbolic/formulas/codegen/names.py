"""Names for generated code. No text of a user's reaches the source but through these."""

import keyword
import re
import unicodedata
from collections.abc import Collection, Sequence
from itertools import count

# Python's own keywords aside: those of C99 and R, and what the generated code itself uses. These
# are avoided in every language, so that an argument mostly has one name in all of them.
_RESERVED = frozenset(
    """auto break case char const continue default do double else enum extern float for goto if
    inline int long register restrict return short signed sizeof static struct switch typedef union
    unsigned void volatile while asm linux unix errno typeof bool true false repeat function next
    Inf NaN pi np math exp log sqrt pow abs fabs fmin fmax lgamma sinh cosh isnan sign where
    value gradient hessian sums node weight from_low from_high width size
    exp_moment scaled_e1 ramp softplus sigmoid normal_hazard normal_cumulative_hazard
    log_age""".split()  # noqa: SIM905
)


def _spelled(letter: str) -> str:
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
    if not greek:
        return "" if unicodedata.combining(letter) else letter
    name = greek[2].replace("LAMDA", "LAMBDA")
    return name.lower() if greek[1] == "SMALL" else name.capitalize()


def in_ascii(name: str) -> str:
    """With Greek letters spelled out, and without accents."""
    return "".join(map(_spelled, unicodedata.normalize("NFKD", name)))


def identifier(name: str, taken: Collection[str] = (), reserved: Collection[str] = ()) -> str:
    """A name that C, R and Python all take, as near to `name` as may be."""
    words = re.findall(r"[A-Za-z0-9]+", in_ascii(name))[:8]
    if words and words[0][0].isdigit():  # 01:log_shape becomes log_shape_01
        words = [*words[1:], words[0]]
    text = "_".join(words)[:48]
    if not text[:1].isalpha():
        text = f"x_{text}".rstrip("_")
    macro = len(text) > 1 and text.isupper() and not text[1:].isdigit()  # such as NAN or M_PI
    is_word = text in _RESERVED or text in reserved or keyword.iskeyword(text)
    if macro or is_word or text.startswith("NA_"):
        text += "_value"
    return next(c for n in count(1) if (c := text if n == 1 else f"{text}_{n}") not in taken)


def identifiers(names: Sequence[str], reserved: Collection[str] = ()) -> list[str]:
    """One for each name. A name that is an identifier already never gives way to another."""
    found: dict[int, str] = {}
    for at, name in sorted(enumerate(names), key=lambda pair: identifier(pair[1]) != pair[1]):
        found[at] = identifier(name, found.values(), reserved)
    return [found[at] for at in range(len(names))]
