"""The checker and the digits on identities that nobody chose."""

import mpmath as mp
import pytest
import sympy as sp

import symidm
from symidm.symbolic.proofs.checker import check
from symidm.symbolic.proofs.prover import Attempt, prove

from oracles import identities

SEEDS = range(180)
pytestmark = pytest.mark.slow_unless("[2-7]$")


@pytest.mark.parametrize("seed", SEEDS)
def test_a_true_identity_passes(seed):
    true, _ = identities.pair(seed)
    assert check(symidm.Claim(f"true-{seed}", *true)).verdict in ("proved", "checked")


@pytest.mark.parametrize("seed", SEEDS)
def test_its_false_twin_is_refuted_and_has_no_proof(seed):
    twin = symidm.Claim(f"false-{seed}", *identities.pair(seed)[1], expected="refuted")
    assert check(twin).verdict == "refuted"
    assert not prove(twin, Attempt(), thorough=False)


@pytest.mark.parametrize("seed", SEEDS)
def test_its_digits_are_those_of_the_closed_form(seed):
    (derived, stated), _ = identities.pair(seed)
    point = {"a": "0.37", "b": "0.21", "t": "63.5" if seed % 6 < 3 else "1.5"}
    formula = symidm.formula(derived)
    text = formula.evaluate({name: point[name] for name in formula.arguments}, 25)
    exact = stated.subs({x: sp.Rational(point[x.name]) for x in stated.free_symbols})
    with mp.workdps(60):
        truth = mp.mpf(str(exact.evalf(60, maxn=2000)))
        assert abs(mp.mpf(text) - truth) <= 6e-25 * abs(truth)
