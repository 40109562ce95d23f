import pytest
import sympy as sp

from symidm import InputError
from symidm.symbolic.expressions.parser import names_in, parse_formula

NAMES = {name: sp.Symbol(name, real=True) for name in ("beta", "gamma", "lambda", "I", "E", "a+b")}


def test_awkward_names_and_powers_work():
    beta, gamma, lam, i, e, odd = NAMES.values()
    text = "-beta^2 + gamma*lambda / I**E + max(`a+b`, 0.1)"
    assert parse_formula(text, NAMES) == -(beta**2) + gamma * lam / i**e + sp.Max(odd, sp.S(1) / 10)
    assert names_in(text) == list(NAMES)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("print(1)", "not one of the functions"),
        ("beta.real", "not allowed"),
        ("__import__('os')", "not allowed"),
        ("beta if E else I", "well-formed"),
        ("(beta, gamma)", "only numbers"),
        ("beta // 2", "only numbers"),
        ("delta", "'delta' is unknown"),
        ("exp(1, 2)", "2 arguments"),
        ("9**9**9", "exponent"),
        ("exp(9**9*log(9))", "exponent"),
        ("((9**300)**300)**300", "out of range"),
        ("exp(exp(exp(9)))", "finite"),
        ("1e99999", "out of range"),
        ("beta/0", "finite"),
        ("sqrt(-1)", "real"),
        ("-" * 4000 + "beta", "nested"),
        ("", "well-formed"),
    ],
    ids=lambda value: value[:20],
)
def test_anything_else_is_refused(text, reason, capsys):
    with pytest.raises(InputError, match=reason):
        parse_formula(text, NAMES)
    assert not capsys.readouterr().out
