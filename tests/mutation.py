"""Broken copies of a claim. A checker that passes one, or a claim that survives one, is suspect."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from symidm.derivations.topics import claims_on
from symidm.symbolic.expressions.time_limit import within
from symidm.symbolic.proofs.claims import Claim, Verdict
from symidm.symbolic.proofs.evidence import Evidence
from symidm.symbolic.proofs.prover import Attempt, prove

SECONDS = 3  # for each stage, as there are thousands of mutants


def mutants(claim: Claim) -> Iterator[Claim]:
    """The claim with its stated side negated, and with each term in it negated or dropped."""
    stated = claim.stated
    changed = dict.fromkeys([-stated if stated != 0 else sp.S.One, *_mutations(stated)])
    for number, side in enumerate(changed):
        yield replace(claim, id=f"{claim.id}~{number}", stated=side)


def _mutations(node: sp.Basic) -> Iterator[sp.Basic]:
    for index, argument in enumerate(node.args):
        replacements = [-argument, sp.S.Zero] if node.is_Add else []
        for new in (*replacements, *_mutations(argument)):
            yield node.func(*node.args[:index], new, *node.args[index + 1 :])


def without_shared_terms(claim: Claim, mutant: Claim) -> Claim:
    """The mutant against the true side that it came from. Most of a long sum then cancels."""
    true, changed = (set(sp.Add.make_args(each.stated)) for each in (claim, mutant))
    return replace(mutant, derived=sp.Add(*true - changed), stated=sp.Add(*changed - true))


def tried(claim: Claim, mutant: Claim) -> tuple[Verdict, bool]:
    """The mutant's verdict at points, and whether it has a proof, which they would have hidden."""
    if claim.stated.has(sp.Integral):
        mutant = without_shared_terms(claim, mutant)
    evidence, verdict, is_proved = Evidence(mutant), Verdict.UNDECIDED, False
    with suppress(TimeoutError):
        if within(SECONDS, lambda: evidence.glance() or evidence.survey()):
            verdict = Verdict.REFUTED
        elif within(SECONDS, evidence.agrees):
            verdict = Verdict.CHECKED
    with suppress(TimeoutError):
        is_proved = within(SECONDS, lambda: prove(mutant, Attempt(), thorough=False))
    return verdict, is_proved


def main() -> None:
    """Run every mutant of the built-in claims, in so many parts: `mutation.py PART PARTS`."""
    part, parts = map(int, sys.argv[1:] or (0, 1))
    for claim in [each for each in claims_on(None) if each.expected != "refuted"][part::parts]:
        for mutant in mutants(claim):
            print(mutant.id, *tried(claim, mutant), flush=True)


if __name__ == "__main__":
    main()
