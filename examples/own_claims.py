"""Check a derivation: `symidm verify own_claims.py`, or `pytest own_claims.py`."""

import sympy as sp

import symidm

t, s, a, b, c = sp.symbols("t s a b c", positive=True)
hazard = a * sp.exp(b * s) + c

claims = [
    symidm.Claim(
        "makeham",
        sp.Integral(hazard, (s, 0, t)),
        a / b * (sp.exp(b * t) - 1) + c * t,
        statement="The Gompertz-Makeham cumulative hazard.",
    ),
    symidm.Claim(
        "slip",
        sp.Integral(hazard, (s, 0, t)),
        a / b * sp.exp(b * t) + c * t,
        statement="The same, with the lower limit forgotten.",
        expected="refuted",
    ),
]


def test_the_cumulative_hazard():
    symidm.assert_claim(claims[0])


if __name__ == "__main__":
    print(symidm.verify(claims))
