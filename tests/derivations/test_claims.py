import pytest

from symidm.derivations.topics import TOPICS
from symidm.symbolic.proofs import checker
from symidm.symbolic.proofs.claims import Verdict
from symidm.symbolic.proofs.prover import proves

from mutation import mutants

CLAIMS = [claim for claims in TOPICS.values() for claim in claims()]
TRUE = [claim for claim in CLAIMS if claim.expected != Verdict.REFUTED]
FAILING = (Verdict.REFUTED, Verdict.UNDECIDED)

# These topics have thousands of mutants between them.
SAMPLED = ("idm", "prevalence", "risk-factors", "partition")


def false_mutants(claim):
    """Negating or dropping a term changes nothing if it is zero, as ramp(2, -b) is for b > 0."""
    zero_term = claim.id == "prevalence.example.i.across"
    return [m for m in mutants(claim) if not zero_term or m.id[-2:] not in ("~1", "~2")]


def by_id(claims):
    return pytest.mark.parametrize("claim", claims, ids=lambda claim: claim.id)


def test_ids_are_unique():
    assert len({claim.id for claim in CLAIMS}) == len(CLAIMS)


@by_id(CLAIMS)
def test_verdict_is_the_expected_one(claim):
    assert checker.check(claim).verdict == claim.expected


@by_id(TRUE)
def test_sides_agree_numerically_too(claim):
    assert next(checker._test_points(claim)) is checker._Test.AGREES


@by_id(TRUE)
def test_the_negated_claim_does_not_pass(claim):
    assert checker.check(next(mutants(claim))).verdict in FAILING


@pytest.mark.slow
@by_id(TRUE)
def test_mutants_do_not_pass(claim):
    chosen = false_mutants(claim)
    if claim.topic in SAMPLED:
        chosen = chosen[1 :: len(chosen) // 3 + 1]
    for mutant in chosen or false_mutants(claim):
        assert checker.check(mutant).verdict in FAILING, mutant.stated
        # Tried alone too, or a counterexample would hide an unsound prover.
        assert not proves(mutant), mutant.stated
