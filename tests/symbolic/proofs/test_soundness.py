"""No false claim passes, and no true one is refuted."""

import runpy

import pytest
import sympy as sp

import symidm
from symidm.symbolic.proofs.checker import check
from symidm.symbolic.proofs.prover import Attempt, prove

from oracles.textbook_claims import FALSE, MEANINGLESS, OUT_OF_REACH, TRUE, f, s, u


def claims(name, cases, **more):
    made = [
        symidm.Claim(f"{name}-{n}", *c[:2], **dict(*c[2:]), **more) for n, c in enumerate(cases)
    ]
    return pytest.mark.parametrize("claim", made, ids=lambda claim: claim.id)


@pytest.mark.slow_unless(r"true-\d?[457]$")
@claims("true", TRUE)
def test_a_textbook_identity_is_proved_without_rules(claim):
    assert check(claim).verdict == "proved"


@pytest.mark.slow_if("false-(25|45)$")
@claims("false", FALSE, expected="refuted")
def test_a_false_claim_is_refuted(claim):
    assert check(claim).verdict == "refuted"


@pytest.mark.slow
@claims("false", FALSE)
def test_a_false_claim_has_no_proof_even_where_no_point_refutes_it_first(claim):
    assert not prove(claim, Attempt())


@pytest.mark.slow_if("meaningless-2$")
@pytest.mark.usefixtures("impatient_prover")
@claims("meaningless", MEANINGLESS)
def test_a_side_without_a_value_has_no_proof(claim):
    assert not prove(claim, Attempt(), thorough=False)


@pytest.mark.usefixtures("impatient_prover")
@claims("beyond", OUT_OF_REACH, expected="checked")
def test_what_no_point_can_refute_does_not_pass_either(claim):
    assert check(claim).verdict == "undecided"


def test_convergence_is_not_assumed_where_no_function_gives_it():
    sides = (sp.Integral(1 + f(x) ** 2, (x, 0, sp.oo)) for x in (s, u))
    assert check(symidm.Claim("infinite", *sides)).verdict == "undecided"


@pytest.mark.slow_if("identities")
@pytest.mark.parametrize(
    ("name", "verdicts"),
    [
        ("jumps", {"refuted"}),
        ("divergent", {"refuted"}),
        ("blind_points", {"refuted"}),
        ("narrow_features", {"proved"}),
        ("identities", {"proved"}),
        ("failing_limit", {"proved", "undecided"}),
    ],
)
def test_other_peoples_claims(reference_data, name, verdicts):
    found = runpy.run_path(str(reference_data / f"cases/checker/{name}.py"))["claims"]
    assert {check(claim).verdict for claim in found} == verdicts
