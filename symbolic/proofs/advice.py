"""What to tell the author of a claim that did not pass, beside its verdict."""

from collections.abc import Iterator

import sympy as sp

from symidm.symbolic.proofs.claims import Claim
from symidm.symbolic.proofs.differential_equations import is_at_one_point
from symidm.symbolic.proofs.examples import needs_one_point
from symidm.symbolic.proofs.outcomes import Counterexample
from symidm.symbolic.proofs.prover import Attempt
from symidm.symbolic.proofs.rules import Rule
from symidm.symbolic.proofs.trials import Trials

_NARROW_IT = (
    "If the claim is not meant for such values, say so with positive=True, domain= or given=."
)


def on_the_notation(claim: Claim) -> Iterator[str]:
    """Parts that have no value, and so are beyond both proofs and points."""
    sides = sp.Tuple(claim.derived, claim.stated)
    if any(len(ends) < 3 for node in sides.atoms(sp.Integral) for ends in node.limits):
        yield (
            "An integral needs both ends of its range. To check an antiderivative F of f, claim "
            "that Derivative(F, x) equals f."
        )
    if sides.has(sp.Order):
        yield "O(...) has no value. State an approximation as the Limit of its error over a power."
    if any("sympy.stats" in str(type(node)) for node in sp.preorder_traversal(sides)):
        yield "A random variable has no value. Write its expectation as an Integral or a Sum."


def on_the_counterexample(found: Counterexample) -> Iterator[str]:
    values = found.derived, found.stated
    if any(value.endswith("j)") for value in values):
        yield f"A side is not a real number there. {_NARROW_IT}"
    elif found.point and any(value in ("inf", "-inf") for value in values):
        yield _NARROW_IT


def on_the_hypotheses(trials: Trials) -> Iterator[str]:
    single = [each for each in trials.given if is_at_one_point(each)]
    if single and not needs_one_point(trials.claim, trials.given):
        yield (
            f"The hypothesis {single[0].text} speaks of one point only. If it holds everywhere, "
            "write it in a symbol that the sides do not have."
        )


def on_the_attempt(claim: Claim, attempt: Attempt) -> Iterator[str]:
    if attempt.obstacle:
        yield f"It could not be shown that {attempt.obstacle}."
    for rule in claim.rules:
        if not any(
            isinstance(used, type(rule)) and vars(used) == vars(rule) for used in attempt.matched
        ):
            yield f"The rule {_named(rule)} matched nothing, or its conditions could not be shown."


def _named(rule: Rule) -> str:
    return f"{type(rule).__name__}({', '.join(map(str, vars(rule).values()))})"
