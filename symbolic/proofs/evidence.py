"""What a claim's sides do at test points: a counterexample, agreement, or neither."""

from collections.abc import Iterable
from itertools import islice

import sympy as sp
from sympy.core.function import AppliedUndef

from symidm.symbolic.expressions.binders import Binder
from symidm.symbolic.proofs.claims import Claim
from symidm.symbolic.proofs.comparison import DIGITS, ROUGH_DIGITS, Comparison, Result, compare
from symidm.symbolic.proofs.outcomes import Counterexample
from symidm.symbolic.proofs.points import LARGE, SMALL, as_text
from symidm.symbolic.proofs.trials import Trial, Trials

# Evaluations of integrands: at one point, and in all. A second takes about 40,000.
_AT_A_GLANCE, _ROUGHLY, _IN_FULL = (6_000, 8_000), (150_000, 600_000), (400_000, 2_400_000)
_ROUNDING = 1e-11  # of a float that had too many digits to be sure that it was typed


class Evidence:
    def __init__(self, claim: Claim) -> None:
        self.claim, self.trials = claim, Trials(claim)
        self.counterexample: Counterexample | None = None
        self.remarks: list[str] = []
        """Each one rules out `checked`."""
        self.results: list[tuple[Trial, Result]] = []

    def glance(self) -> bool:
        """Whether two cheap points refute it."""
        return self._refutes(islice(self.trials.ordinary(), 2), ROUGH_DIGITS, *_AT_A_GLANCE)

    def survey(self) -> bool:
        """Whether any point refutes it, at a low precision."""
        return self._refutes(self.trials.all, ROUGH_DIGITS, *_ROUGHLY)

    def has_finite_example(self) -> bool:
        """False if its sides diverge for some example, and are finite for none."""
        if not any(result is Result.AGREE for _, result in self.results):
            self._refutes(
                islice(self.trials.ordinary(), len(self.trials.examples)), ROUGH_DIGITS, *_ROUGHLY
            )
        found = {result for _, result in self.results}
        return Result.AGREE in found or not found & {Result.DIVERGES, Result.BOTH_DIVERGE}

    def agrees(self) -> bool:
        """Whether it is `checked`. If not, there may now be a counterexample."""
        self.results.clear()
        if self._refutes(self.trials.all, DIGITS, *_IN_FULL, patience=2):
            return False
        for case in self.trials.missed:
            self._remark(f"No point was found in the branch where {case}.")
        agreeing = [trial for trial, result in self.results if result is Result.AGREE]
        # An arbitrary function need not be one for which the sides are finite.
        infinite = [
            t.examples
            for t, result in self.results
            if result in (Result.DIVERGES, Result.BOTH_DIVERGE)
        ]
        for trial, result in self.results:
            is_excused = trial.examples in infinite and not trial.examples.are_own
            if result in (Result.DIFFER, Result.SEEM_TO_DIFFER):
                self._remark(_doubt(trial, result))
            elif result is not Result.AGREE and trial.is_required and not is_excused:
                self._remark(
                    f"A side could not be evaluated at {_shown(trial)}. Give the symbols a "
                    "domain in which both are finite."
                )
        if not self.remarks:
            self._require_variety(agreeing)
        return not self.remarks

    def _require_variety(self, agreeing: list[Trial]) -> None:
        examples = {id(trial.examples) for trial in agreeing}
        if not self.trials.all and self.trials.typed.has(AppliedUndef):
            self._remark(
                "No functions were found that meet the hypotheses. Give each function `examples`."
            )
        elif len(self.results) < len(self.trials.all) or not agreeing:
            self._remark(
                "The sides could not be evaluated at enough points that meet the hypotheses."
            )
        elif agreeing[0].examples.functions and len(examples) < 2:
            self._remark(
                "Only one example could be used. Give each function a list of unlike `examples`."
            )
        extreme = [trial for trial in self.trials.all if not trial.is_required]
        for x in sp.ordered(
            {x for trial in extreme for x in trial.point if x not in self.claim._ranges}
        ):
            for name, reaches in (
                ("small", lambda v: abs(v) <= SMALL[1]),
                ("large", lambda v: abs(v) >= LARGE[0]),
            ):
                tried, agreed = (
                    any(x in t.point and reaches(t.point[x]) for t in each)
                    for each in (extreme, agreeing)
                )
                if tried and not agreed and not x.is_integer:
                    self._remark(
                        f"The sides could not be evaluated for a {name} {x}. Give it a domain."
                    )

    def _remark(self, text: str) -> None:
        if not any(known[:20] == text[:20] for known in self.remarks):
            self.remarks.append(text)

    def _refutes(
        self, trials: Iterable[Trial], digits: int, each: int, in_all: int, patience: int = 1000
    ) -> bool:
        for trial in trials:
            wanted = digits if trial.sides.has(Binder) else DIGITS
            most = each if trial.is_required else each // 4
            slack = _ROUNDING * self.claim._is_rounded
            found = compare(trial.sides, trial.point, wanted, min(most, in_all), slack)
            self.results.append((trial, found.result))
            in_all -= found.spent
            patience -= found.result is Result.UNKNOWN and trial.is_required
            if _is_counterexample(trial, found):
                point = {x.name: as_text(value) for x, value in trial.point.items()}
                self.counterexample = Counterexample(point, trial.examples.shown, *found.values)
                return True
            if in_all <= found.spent or patience < 0:  # the next would be cut off, and tell nothing
                break
        return False


def _is_counterexample(trial: Trial, found: Comparison) -> bool:
    if found.result is Result.DIVERGES:
        return trial.examples.are_own and trial.examples.may_refute
    return found.result is Result.DIFFER and trial.examples.may_refute


def _shown(trial: Trial) -> str:
    values = {
        **trial.examples.shown,
        **{x.name: as_text(value) for x, value in trial.point.items()},
    }
    return ", ".join(f"{name} = {value}" for name, value in values.items()) or "its one point"


def _doubt(trial: Trial, result: Result) -> str:
    if result is Result.SEEM_TO_DIFFER:
        return f"The sides seem to differ at {_shown(trial)}, but no enclosure confirms it."
    return (
        f"The sides differ for {_shown(trial)}. If the claim is not meant for that function, say "
        "why with given=, or give each function a list of two or more `examples`."
    )
