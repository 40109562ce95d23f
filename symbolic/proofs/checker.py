"""From a claim to its verdict."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.binders import without_binders
from symidm.symbolic.expressions.latex import typeset
from symidm.symbolic.expressions.time_limit import within
from symidm.symbolic.expressions.trees import tree_size
from symidm.symbolic.progress import working
from symidm.symbolic.proofs import advice
from symidm.symbolic.proofs.claims import Claim, Verdict
from symidm.symbolic.proofs.evidence import Evidence
from symidm.symbolic.proofs.notation import written
from symidm.symbolic.proofs.outcomes import Outcome, ShownStep
from symidm.symbolic.proofs.prover import Attempt, prove
from symidm.symbolic.proofs.record import Step

SECONDS_FOR_A_PROOF = 60
_SECONDS_FOR_POINTS = 120
_LONGEST_SHOWN = 135  # nodes on both sides of a step
_WEAKEST_FIRST = (Verdict.REFUTED, Verdict.UNDECIDED, Verdict.CHECKED, Verdict.PROVED)


def check(claim: Claim) -> Outcome:
    """Points come before each search, as a counterexample would expose a faulty step."""
    if claim.derived.is_Matrix:
        return _entry_by_entry(claim)
    if valueless := tuple(advice.on_the_notation(claim)):
        return Outcome(claim, Verdict.UNDECIDED, remarks=valueless)
    evidence, attempt, failures = Evidence(claim), Attempt(), list[str]()
    seconds: float = SECONDS_FOR_A_PROOF

    def by_points(test: Callable[[], bool]) -> bool:
        return _guarded(test, _SECONDS_FOR_POINTS, "The test at points", failures)

    def by_proof(thorough: bool) -> bool:
        nonlocal seconds
        start = time.process_time()
        found = seconds > 0 and _guarded(
            lambda: prove(claim, attempt, thorough), seconds, "The search for a proof", failures
        )
        seconds -= time.process_time() - start
        return found

    is_doubted = claim.expected == Verdict.REFUTED
    is_refuted = by_points(evidence.glance) or (is_doubted and by_points(evidence.survey))
    asks_proof = claim.expected != Verdict.CHECKED  # or the long search is not worth its time
    if not (is_refuted or by_proof(False) or (asks_proof and by_proof(True)) or is_doubted):
        by_points(evidence.survey)
    may_be_empty = attempt.proved and attempt.assumes_convergence
    if may_be_empty and not by_points(evidence.has_finite_example):
        attempt.proved, attempt.obstacle = False, "its integrals converge for any function"
    if attempt.proved and not evidence.counterexample:
        return Outcome(
            claim, Verdict.PROVED, None, tuple(map(_shown, attempt.steps)), attempt.conditions
        )
    agrees = not evidence.counterexample and by_points(evidence.agrees)
    remarks = list[str]()
    with suppress(Exception):  # if they cannot be read, that is among the failures
        remarks += advice.on_the_hypotheses(evidence.trials)
    if found := evidence.counterexample:
        remarks += advice.on_the_counterexample(found)
        return Outcome(claim, Verdict.REFUTED, found, remarks=tuple(remarks))
    remarks += *advice.on_the_attempt(claim, attempt), *evidence.remarks, *failures
    leftover = None if attempt.leftover is None else written(attempt.leftover)
    verdict = Verdict.CHECKED if agrees else Verdict.UNDECIDED
    return Outcome(claim, verdict, leftover=leftover, remarks=tuple(dict.fromkeys(remarks)))


def _guarded(work: Callable[[], bool], seconds: float, name: str, failures: list[str]) -> bool:
    """SymPy fails in many ways on odd input, and that must cost no other claim its verdict."""
    try:
        with working(name):
            return within(seconds, work)
    except InputError:
        raise
    except TimeoutError:
        failures.append(f"{name} ran out of time.")
    except NotImplementedError as error:
        failures.append(f"{name} cannot handle {str(error).strip() or 'this claim'}.")
    except Exception as error:
        failures.append(f"{name} failed with {type(error).__name__}: {str(error).strip()[:200]}")
    return False


def _shown(step: Step) -> ShownStep:
    if step.before is None or step.after is None or step.before == step.after:
        return ShownStep(str(step), rule=step.rule)
    if tree_size(step.before) + tree_size(step.after) >= _LONGEST_SHOWN:
        return ShownStep(str(step), rule=step.rule)
    return ShownStep(
        str(step),
        tuple(typeset(without_binders(side)) for side in (step.before, step.after)),
        step.rule,
    )


def _entry_by_entry(claim: Claim) -> Outcome:
    outcomes = []
    for place, entry in claim._entries():
        outcomes.append(replace(check(entry), claim=claim, entry=place))
        if outcomes[-1].counterexample:
            break
    weakest = min(
        outcomes,
        key=lambda each: _WEAKEST_FIRST.index(each.verdict),
        default=Outcome(claim, Verdict.PROVED),
    )
    if weakest.verdict != Verdict.PROVED:
        return weakest
    steps = {step.text: step for outcome in outcomes for step in outcome.steps}
    conditions = dict.fromkeys(each for outcome in outcomes for each in outcome.conditions)
    return Outcome(claim, Verdict.PROVED, None, tuple(steps.values()), tuple(conditions))
