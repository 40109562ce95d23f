"""Broken copies of a claim. A checker that passes one, or a claim that survives one, is suspect."""

from collections.abc import Iterator
from dataclasses import replace

import sympy as sp

from symidm.symbolic.proofs.claims import Claim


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
