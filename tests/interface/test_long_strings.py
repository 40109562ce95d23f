"""Stata's strL columns come out as they were saved."""

import struct

import pandas as pd
import pytest

from symidm import InputError, SymidmWarning, load

TEXTS = ["café", "cafè", "", "the patient\u2019s note " * 200, "病気", "café", "two\nlines "]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table.dta"


def write(path, table, version=118, strl=("note",), **options):
    table = pd.DataFrame(table)
    table.to_stata(path, version=version, convert_strl=strl, write_index=False, **options)


def write_bytes(path, values, version, kind=130):
    """pandas saves only UTF-8 text, so its values are overwritten by others of their length."""
    end = b"\0" * (kind == 130)
    stand_ins = [chr(65 + at) * (len(value + end) - 1) for at, value in enumerate(values)]
    write(path, {"note": stand_ins}, version)
    content = path.read_bytes()
    for old, new in zip(stand_ins, values, strict=True):
        length = struct.pack("<I", len(old) + 1)
        stored = b"\x82" + length + old.encode() + b"\0"
        assert stored in content
        content = content.replace(stored, bytes([kind]) + length + new + end)
    path.write_bytes(content)


@pytest.mark.parametrize("version", [118, 119])
@pytest.mark.parametrize("encoding", [None, "cp1250"])
@pytest.mark.parametrize(
    "others", [{}, {"n": [*range(7)], "größe": [*"äöüßéèa"], "more": TEXTS[::-1], "x": [0.5] * 7}]
)
def test_utf8(path, version, encoding, others):
    table = others | {"note": TEXTS}
    write(path, table, version, strl=[name for name in table if name in ("note", "more")])
    assert load(path, encoding=encoding).to_dict("list") == table


@pytest.mark.skipif(pd.__version__ < "3", reason="pandas 2 writes strLs in the native order")
def test_the_other_order_of_bytes(path):
    table = {"n": [1, 2, 3], "note": ["a", "b", "a"]}
    write(path, table, byteorder=">")
    assert load(path).to_dict("list") == table


def test_a_column_of_empty_ones_is_missing(path):
    write(path, {"note": ["", ""], "n": [1, 2]})
    assert load(path)["note"].isna().tolist() == [True, True]


@pytest.mark.parametrize("version", [117, 118])
@pytest.mark.parametrize(
    ("encoding", "texts"), [("cp1252", ["café", "cafè"]), ("cp1250", ["Łódzkie", "Śląskie"])]
)
def test_a_code_page(path, version, encoding, texts):
    write_bytes(path, [text.encode(encoding) for text in texts], version)
    assert load(path, encoding=encoding)["note"].tolist() == texts
    with pytest.warns(SymidmWarning, match="not UTF-8.*--encoding"):
        guessed = load(path)["note"].tolist()
    assert guessed == [text.encode(encoding).decode("cp1252") for text in texts]


@pytest.mark.parametrize("version", [117, 118])
def test_binary_values_stay_bytes_unless_they_are_text(path, version):
    write_bytes(path, [b"a\0b", b"a\0c", b"\xff\xd8\xff", "from a filé".encode()], version, 129)
    assert load(path)["note"].tolist() == [b"a\0b", b"a\0c", b"\xff\xd8\xff", "from a filé"]


def test_texts_that_end_within_a_character_do_not_merge(path):
    write_bytes(path, [b"caf\xe9", b"caf\xe8", "Zürich".encode()], 118)
    with pytest.warns(SymidmWarning, match="ends within a character"):
        assert load(path)["note"].tolist() == [r"caf\xe9", r"caf\xe8", "Zürich"]
    assert load(path, encoding="cp1252")["note"].tolist() == ["café", "cafè", "Zürich"]


def test_a_value_that_is_gone_is_no_blank(path):
    write(path, {"note": ["a", "b"]})
    path.write_bytes(path.read_bytes().replace(b"GSO\x01", b"GSO\x07", 1))
    with pytest.raises(InputError, match=r"damaged.*long string"):
        load(path)
