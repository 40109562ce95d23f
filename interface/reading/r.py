"""R's .rds and .rda files: which of their objects is the table."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from symidm.reading.r_columns import is_frame, read_frame
from symidm.reading.r_objects import RObject, Text, Type, parse
from symidm.reading.r_vectors import ATOMIC, Decoder, Unreadable, classes, expanded, legible
from symidm.reading.request import Request
from symidm.symbolic.errors import InputError

_DEEPEST = 4  # lists within lists
_MOST_NAMED = 5
_FUNCTIONS = Type.CLOSURE, Type.BUILTIN, Type.SPECIAL


def read_r(content: bytes, request: Request) -> pd.DataFrame:
    root, stated = parse(content)
    decode = Decoder(request.encoding, stated)
    try:
        with np.errstate(invalid="ignore"):
            table = root if is_frame(root) else _chosen(root, decode, request)
            return read_frame(table, decode, request.source)
    except Unreadable as reason:
        raise InputError(str(reason)) from None


def _chosen(root: RObject, decode: Decoder, request: Request) -> RObject:
    """A data frame that stands by itself goes before those in lists."""
    found = [*_frames(root, decode, (), {root})]
    if not found:
        named = [f"{name} ({_kind(each)})" for name, each in _members(root, decode)]
        listed = ", ".join(named[:_MOST_NAMED] + ["..."] * (len(named) > _MOST_NAMED))
        held = listed if root.type is Type.PAIRLIST else f"an object of the class {_kind(root)}"
        raise InputError(
            f"it holds no data frame{f', only {held}' * (root.type is not Type.NULL)}. "
            "Save as.data.frame() of the table"
        )
    frames: dict[str, RObject] = {}
    outermost, likely = min(len(path) for path, _ in found), []
    for path, frame in found:
        name = "$".join(path)
        while name in frames:  # the names in a list need not differ
            name += "+"
        frames[name] = frame
        likely += [name] * (len(path) == outermost)
    return frames[request.choose("data frames", [*frames], likely, sole=len(frames) == 1)]


def _frames(
    holder: RObject, decode: Decoder, path: tuple[str, ...], seen: set[RObject]
) -> Iterator[tuple[tuple[str, ...], RObject]]:
    """Not those within an object of some class, such as the copy that a fitted model keeps."""
    for name, member in _members(holder, decode):
        if is_frame(member):
            yield (*path, name), member
        elif len(path) < _DEEPEST and member not in seen and {*classes(member)} <= {"list"}:
            seen.add(member)
            yield from _frames(member, decode, (*path, name), seen)


def _members(holder: RObject, decode: Decoder) -> Iterator[tuple[str, RObject]]:
    pairs: list[tuple[Text, RObject]] = []
    if holder.type in (Type.PAIRLIST, Type.ENVIRONMENT):
        pairs = holder.value
    elif holder.type is Type.LIST:
        names = holder.attributes.get("names")
        texts = expanded(names).value if names else [None] * len(holder.value)
        pairs = [*zip(texts, holder.value, strict=True)]
    for number, (name, member) in enumerate(pairs, 1):
        try:
            (name,) = decode([name])
        except InputError:  # the name of some other object must not keep the table from being read
            name = legible(name)
        yield str(name or number), member


def _kind(found: RObject) -> str:
    if own := classes(found):
        return own[0]
    if "dim" in found.attributes:
        return "matrix"
    if found.type in (*ATOMIC, Type.ALTREP):
        return "vector"
    return "function" if found.type in _FUNCTIONS else found.type.name.lower()
