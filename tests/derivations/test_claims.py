import random
import re

import pytest
import sympy as sp

from symidm.derivations.topics import TOPICS
from symidm.symbolic.proofs import checker
from symidm.symbolic.proofs.claims import Verdict
from symidm.symbolic.proofs.comparison import Result, compare
from symidm.symbolic.proofs.trials import Trials

from mutation import mutants, tried

CLAIMS = [claim for claims in TOPICS.values() for claim in claims()]
TRUE = [claim for claim in CLAIMS if claim.expected != Verdict.REFUTED]


def false_mutants(claim):
    """Negating or dropping a term changes nothing if it is zero, as ramp(2, -b) is for b > 0."""
    zero_term = claim.id == "prevalence.example.i.across"
    return [m for m in mutants(claim) if not zero_term or m.id[-2:] not in ("~1", "~2")]


def by_id(claims):
    return pytest.mark.parametrize("claim", claims, ids=lambda claim: claim.id)


def test_ids_are_unique():
    assert len({claim.id for claim in CLAIMS}) == len(CLAIMS)


@pytest.mark.slow_if(
    "partition.(mortality|prevalence.|weibull|new-cases)",
    "formula.(idm.loglik.(?!age.exact)|trv.loglik_interval)",
    "prevalence.(lemma-1$|keiding|all-ill|theorem-3.|y-falls)",
    "idm.(prior.correlation|sum-to-one|interval.limit)",
    "(special|smooth|basis|rewriting).",
)
@by_id(CLAIMS)
def test_verdict_is_the_expected_one(claim):
    outcome = checker.check(claim)
    assert outcome.verdict == claim.expected
    # Our domains are only there to place the test points, and no proof may lean on them.
    assert not [each for each in outcome.conditions if re.fullmatch(r"\S+ <= \S+ <= \S+", each)]


@pytest.mark.slow
@by_id(TRUE)
def test_sides_agree_numerically_too(claim):
    trial = next(Trials(claim).ordinary())
    entries = (list(side) if side.is_Matrix else [side] for side in trial.sides)
    for sides in zip(*entries, strict=True):
        found = compare(sp.Tuple(*sides), trial.point, 15, most_points=2_000_000)
        assert found.result is Result.AGREE


@pytest.mark.slow
@by_id(TRUE)
def test_mutants_do_not_pass(claim):
    first, *others = false_mutants(claim)
    for mutant in (first, *random.Random(claim.id).sample(others, min(len(others), 1))):
        assert tried(claim, mutant) in ((Verdict.REFUTED, False), (Verdict.UNDECIDED, False))
