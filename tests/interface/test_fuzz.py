"""Generated input gives the right value or an InputError, and nothing else."""

import csv
import io
import math
from contextlib import suppress

import numpy as np
import pytest
import sympy as sp
from hypothesis import HealthCheck, assume, given, settings, strategies as st

from symidm import InputError, load
from symidm.numeric.covariates.design import Design
from symidm.numeric.tables import cells
from symidm.numeric.tables.cohort import read_cohort
from symidm.numeric.tables.table import Table
from symidm.symbolic.expressions.parser import parse_formula

import samples

pytestmark = pytest.mark.filterwarnings("ignore::symidm.SymidmWarning")
seeded = settings(
    max_examples=300,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)

NAMES = {name: sp.Symbol(name, real=True) for name in ("entry", "lambda", "E")}
VALUES = {"entry": 0.75, "lambda": 1.5, "E": 2.25}
PIECES = [*NAMES, *"()()+-*/^,.`:|~[]{}'\" 019e", "**", "exp(", "log(", "max(", "sqrt(", "I(", "C("]
jumble = st.lists(st.sampled_from([*PIECES, "sex", "999"]), max_size=14).map("".join) | st.text()
COHORT = Table(samples.cohort().head(20))


@pytest.mark.slow
@seeded
@given(jumble)
def test_any_text_as_a_formula(text):
    with suppress(InputError):
        formula = parse_formula(text, NAMES)
        assert formula.free_symbols <= set(NAMES.values())
        assert not formula.has(sp.nan, sp.zoo, sp.I)
    with suppress(InputError):
        assert np.isfinite(Design.learn(text, COHORT).matrix(COHORT)).all()


def combined(parts):
    """Positive formulas, each with the value that plain floats give."""
    forms = {
        "({} + {})": lambda a, b: a + b,
        "({}*{})": lambda a, b: a * b,
        "({}/({}))": lambda a, b: a / b,
        "max({}, {})": max,
        "exp(-min({}, {}, 3)^2)": lambda a, b: math.exp(-(min(a, b, 3) ** 2)),
        "(log(2 + {})**sqrt(min({}, 4)))": lambda a, b: math.log(2 + a) ** min(b, 4) ** 0.5,
    }
    return st.builds(
        lambda form, a, b: (form.format(a[0], b[0]), forms[form](a[1], b[1])),
        st.sampled_from(list(forms)),
        parts,
        parts,
    )


@pytest.mark.slow
@seeded
@given(
    st.recursive(
        st.sampled_from([*VALUES.items(), (".5", 0.5), ("3e-1", 0.3)]), combined, max_leaves=6
    )
)
def test_a_well_formed_formula_keeps_its_value(case):
    text, value = case
    found = parse_formula(text, NAMES).subs({NAMES[name]: VALUES[name] for name in NAMES})
    assert float(found) == pytest.approx(value, rel=1e-9)


CLEAN = b"entry,exit,dead,onset,sex\n50,61.5,1,55,F\n60.25,70,0,,M\n45,80,1,NA,F\n"
STARTS = b"PK\x03\x04", b"PAR1\x15", b"<stata_dta>", b"\xff\xfe", b"\x1f\x8b", b"r\x02\x01\x00", b""
damage = st.binary(max_size=3) | st.sampled_from([*(bytes([c]) for c in b'",;\t\n\r .'), b"1e999"])


@st.composite
def damaged(draw):
    content = CLEAN
    for _ in range(draw(st.integers(1, 5))):
        at = draw(st.integers(0, len(content)))
        content = content[:at] + draw(damage) + content[at + draw(st.integers(0, 3)) :]
    return content


@pytest.mark.slow
@seeded
@given(damaged() | st.builds(bytes.__add__, st.sampled_from(STARTS), st.binary(max_size=200)))
def test_any_bytes_as_a_table(tmp_path, content):
    (tmp_path / "table").write_bytes(content)
    with suppress(InputError):
        cohort = read_cohort(Table(load(tmp_path / "table")))
        assert np.isfinite(cohort.exit).all()
        assert (cohort.entry >= 0).all()
        assert (cohort.entry <= cohort.exit).all()


@pytest.mark.slow
@seeded
@given(
    rows=st.lists(
        st.tuples(
            st.floats(0, 1e5).map(lambda x: round(x, 4)),
            st.none() | st.integers(0, 10**6),
            st.text("ab é,;\t\"'|", max_size=5).map("x{}x".format),
        ),
        min_size=1,
        max_size=6,
    ),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "A title; with, marks\n", "\n\n"]),
    missing=st.sampled_from(["", "NA", "."]),
)
def test_a_table_is_read_as_it_was_written(
    tmp_path, rows, separator, decimal, quoting, encoding, title, missing
):
    stream = io.StringIO()
    typed = [(str(x).replace(".", decimal), missing if n is None else n, s) for x, n, s in rows]
    csv.writer(stream, delimiter=separator, quoting=quoting).writerows([("age", "n", "s"), *typed])
    (tmp_path / "table").write_bytes((title + stream.getvalue()).encode(encoding))
    try:
        table = Table(load(tmp_path / "table"))
        ages = table.numbers("age")
    except InputError as error:
        assume("--decimal" not in str(error))
        raise
    assert list(ages) == pytest.approx([x for x, _, _ in rows], rel=1e-15)
    counts = [math.nan if n is None else n for _, n, _ in rows]
    np.testing.assert_array_equal(table.numbers("n", blanks=True), counts)
    assert list(table.column("s")) == [label for _, _, label in rows]


NUMBER = st.lists(st.sampled_from([*"017.,-e |", "250", "nan", ",250", ".250"]), max_size=4)


@pytest.mark.slow
@seeded
@given(st.lists(NUMBER.map("".join), min_size=1, max_size=3), st.sampled_from([None, ".", ","]))
def test_numbers_read_at_once_are_those_read_one_by_one(texts, decimal):
    assume((at_once := cells.plain_numbers(texts, decimal)) is not None)
    one_by_one = cells.read_numbers([*map(np.str_, texts)], decimal)  # not plain text
    np.testing.assert_array_equal(at_once, one_by_one)
