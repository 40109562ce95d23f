"""A covariate formula's terms. Formulaic crosses the factors, and never sees what is in a call."""

import math
import re
from functools import cache, lru_cache, reduce
from operator import mul
from typing import Any, TypeAlias

from symidm.numeric.covariates.factors import Factor, read_factor
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.parser import MAX_LENGTH

MAX_EFFECTS = 500
_QUOTED = r"""`[^`]*`|"[^"]*"|'[^']*'"""
_OPENING = re.compile(r"`[^`]*`|(?P<call>(?:splines::)?(?<![\w.])[^\W\d][\w.]*\(|\{)")
_BRACKET = re.compile(rf"{_QUOTED}|(?P<open>[({{])|(?P<close>[)}}])")

Terms: TypeAlias = tuple[tuple[Factor, ...], ...]


def terms_of(formula: str | None) -> Terms:
    if formula is not None and not isinstance(formula, str):
        raise InputError(f"Covariates are a formula such as 'sex + bmi', not {formula!r}.")
    return _read_terms(formula) if formula and formula.strip() else ()


@lru_cache(maxsize=256)
def _read_terms(formula: str) -> Terms:
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    def refusal(reason: str) -> InputError:
        return InputError(f"Cannot use the covariate formula {formula[:80]!r}: {reason}.")

    if len(formula) > MAX_LENGTH:
        raise refusal("it is too long")
    masked, calls = _without_calls(formula)
    # Formulaic would expand these without bound.
    outer = re.sub(r"`[^`]*`", "x", masked)
    if re.search(r"(\*\*|\^)(?!\s*[1-3]\s*(?:$|[-+)]))", outer):
        raise refusal("it crosses terms beyond order 3; write a power as I(x^2)")
    if re.search(r"\w\s*(\*\*|\^)", outer):
        raise refusal("a power of one column is written I(x^2)")
    if re.search("[<>=]", outer):
        raise refusal("a comparison is written I(x > 30)")
    if "," in outer:
        raise refusal("its terms are joined by +, as in 'sex + bmi'")
    if _most_terms(outer) > 10 * MAX_EFFECTS:
        raise refusal("it crosses too many factors")
    try:
        parsed = Formula(masked.strip().removeprefix("~"), _parser=_parser())
    except (FormulaicError, SyntaxError, ValueError, RecursionError) as error:
        reason = str(error).splitlines()[0].rstrip(".")
        for stand_in, factor in calls.items():
            reason = reason.replace(stand_in, factor.label)
        raise refusal(reason) from None
    if not isinstance(parsed, SimpleFormula):
        raise refusal("give only the right-hand side, such as 'sex + bmi'")
    terms = [term.factors for term in parsed if str(term) != "1"]
    if len(terms) == len(parsed):
        raise refusal("the baseline is the intercept, which cannot be removed")
    kinds = {factor.eval_method.value for term in terms for factor in term}
    if "literal" in kinds:
        raise refusal("a number goes inside I(...)")
    if "python" in kinds:
        raise refusal("its brackets do not make a call such as log(x)")
    return tuple(tuple(calls.get(f.expr) or Factor.of(f.expr) for f in term) for term in terms)


def _without_calls(formula: str) -> tuple[str, dict[str, Factor]]:
    """The formula with a name that stands in for each call, and the calls by those names."""
    pieces, at, stand_ins, calls = [], 0, dict[str, str](), {}
    while opening := _OPENING.search(formula, at):
        if not opening["call"] or (end := _closing(formula, opening.end())) is None:
            pieces.append(formula[at : opening.end()])
            at = opening.end()
            continue
        text = formula[opening.start() : end].removeprefix("splines::")
        factor = read_factor(text[1:-1] if text.startswith("{") else text)
        stand_in = stand_ins.setdefault(factor.label, f"\0{len(stand_ins)}\0")
        calls[stand_in] = factor
        pieces.append(f"{formula[at : opening.start()]}`{stand_in}`")
        at = end
    return "".join([*pieces, formula[at:]]), calls


def _closing(formula: str, start: int) -> int | None:
    depth = 1
    for bracket in _BRACKET.finditer(formula, start):
        depth += bool(bracket["open"]) - bool(bracket["close"])
        if not depth:
            return bracket.end()
    return None


def _most_terms(formula: str) -> int:
    """A bound on the terms that a formula expands to, worked out from the inside."""

    def bound(flat: str) -> int:
        products = (
            re.findall(r"(?:#(\d+)|[^*:/^#\s]+)\s*(?:\^\s*(\d))?", term)
            for term in re.split(r"[-+]", flat)
        )
        sizes = (
            math.prod((int(n or 1) + 1) ** int(power or 1) for n, power in p) - 1 for p in products
        )
        return min(sum(sizes), 10**6)

    formula, found = formula.replace("**", "^").replace("#", "x"), 1
    while found:
        formula, found = re.subn(r"\(([^()]*)\)", lambda inner: f" #{bound(inner[1])} ", formula)
    return bound(formula)


@cache
def _parser() -> Any:
    """Formulaic's, but for ``a %in% b``. It would read that as ``b/a``, and so add ``b``."""
    from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
    from formulaic.parser.types import Operator, OrderedSet

    def within(nested: Any, parents: Any) -> Any:
        return OrderedSet(reduce(mul, parents, term) for term in nested)

    class AsInR(DefaultOperatorResolver):
        @property
        def operators(self) -> list[Any]:
            ours = Operator("in", arity=2, precedence=250, associativity="left", to_terms=within)
            return [ours if each.symbol == "in" else each for each in super().operators]

    return DefaultFormulaParser(operator_resolver=AsInR())
