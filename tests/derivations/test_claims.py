import pytest

from symidm.derivations.topics import TOPICS
from symidm.symbolic import checker
from symidm.symbolic.claims import Verdict
from symidm.symbolic.mutation import mutants
from symidm.symbolic.prover import proves

CLAIMS = [claim for claims in TOPICS.values() for claim in claims()]
TRUE = [claim for claim in CLAIMS if claim.expected != Verdict.REFUTED]
FAILING = (Verdict.REFUTED, Verdict.UNDECIDED)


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
def test_some_mutants_do_not_pass(claim):
    for mutant in list(mutants(claim))[:2]:
        assert checker.check(mutant).verdict in FAILING, mutant.stated


@pytest.mark.slow
@by_id(TRUE)
def test_no_mutant_passes(claim):
    for mutant in mutants(claim):
        assert checker.check(mutant).verdict in FAILING, mutant.stated
        # Tried alone too, or a counterexample would hide an unsound prover.
        assert not proves(mutant), mutant.stated
