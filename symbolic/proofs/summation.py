"""Sums: their convergence, their standard ends, and their closed forms."""

from contextlib import suppress

import sympy as sp
from sympy.core.function import AppliedUndef

from symidm.symbolic.expressions.binders import depends, total
from symidm.symbolic.expressions.branches import unbranched
from symidm.symbolic.expressions.time_limit import within
from symidm.symbolic.proofs.algebra import expanded, is_zero, terms
from symidm.symbolic.proofs.antiderivatives import as_power, split_exponential
from symidm.symbolic.proofs.facts import Facts
from symidm.symbolic.proofs.growth import Growth
from symidm.symbolic.proofs.integration import has_constants_defined
from symidm.symbolic.proofs.polynomials import hidden, is_opaque
from symidm.symbolic.proofs.regularity import Grade, is_regular

_MOST_WRITTEN_OUT = 50
_SECONDS = 6


def is_summable(node: total, facts: Facts) -> bool:
    """A finite sum is. A series must pass the ratio test, or fall faster than a power below -1."""
    (first, last), j = node.ends, node.variable
    if not (first.is_infinite or last.is_infinite):
        return True
    inside = facts.inside(node)
    if first.is_infinite or not is_regular(node.body, {j}, inside, Grade.BOUNDED):
        return False
    for term in terms(node.body, inside):
        ratio = sp.gammasimp(sp.powsimp(term.xreplace({j: j + 1}) / term))
        rate = Growth(facts).limit(ratio, j, last, -1)
        is_geometric = rate is not None and facts.positive(1 - rate, 1 + rate)
        if not (is_geometric or Growth(facts).is_integrable(node.with_body(term), last, -1)):
            return False
    return True


def with_standard_ends(node: total, facts: Facts) -> sp.Expr:
    """Over its first index, and from 1 to an end that has no whole number added."""
    j, (first, last) = node.variable, node.ends
    calls = sp.ordered(node.body.atoms(sp.Indexed, AppliedUndef))
    indices = (i for call in calls for i in (call.indices if call.is_Indexed else call.args))
    index = next((i for i in indices if i.diff(j) in (1, -1) and i.is_integer), j)
    side, offset = index.diff(j), index.xreplace({j: sp.S.Zero})
    if side < 0 and last.is_infinite:
        return node
    body = node.at(side * (j - offset))
    first, last = (side * end + offset for end in (first, last)[:: int(side)])
    added = sp.S.Zero if last.is_infinite else last.as_coeff_Add()[0]
    if not is_regular(
        body, {j}, facts.between(j, sp.S.One, last - added, (True, True)), Grade.BOUNDED
    ):
        return node
    if not (first.is_Integer and added.is_Integer and abs(first) + abs(added) < _MOST_WRITTEN_OUT):
        return total(body, j, first, last)
    ends = (
        _written_out(total(body, j, first, 0)),
        _written_out(
            total(body.xreplace({j: last - added + j}), j, 1, added) if added else sp.S.Zero
        ),
    )
    found = total(body, j, 1, last - added) + sp.Add(*ends)
    return node if found.has(sp.zoo, sp.nan) else found


def _written_out(node: sp.Expr) -> sp.Expr:
    if not isinstance(node, total):
        return node
    first, last = node.ends
    count = int(last - first + 1)
    return sp.sign(count) * sp.Add(
        *(node.at(first + k) for k in range(min(count, 0), max(count, 0)))
    )


def sum_value(node: total, facts: Facts, effort: int) -> sp.Expr | None:
    j, (first, last) = node.variable, node.ends
    if (last - first).is_Integer and abs(last - first) <= _MOST_WRITTEN_OUT:
        return _written_out(node)
    if not depends(node.body, j):
        return None if last.is_infinite else node.body * (last - first + 1)
    if (found := _by_binomial_theorem(node, facts)) is not None:
        return found
    body, back = hidden(node.body, is_opaque)
    if not effort or any(depends(part, j) for part in back.values()):
        return None
    n = sp.Dummy(integer=True, positive=True)
    with suppress(TimeoutError, NotImplementedError, sp.PolynomialError):
        found = within(_SECONDS, lambda: sp.summation(sp.powsimp(body), (j, first, n)))
        for guess in [found] if not found.has(sp.Piecewise) else _cases(found):
            if (value := _by_induction(guess.xreplace(back), n, node, facts)) is not None:
                return value
    with suppress(TimeoutError, NotImplementedError, sp.PolynomialError):
        # Hypergeometric sums, for which SymPy's tables are trusted where the sum converges.
        found = within(_SECONDS, lambda: sp.summation(sp.powsimp(body), (j, first, last)))
        found = unbranched(found.xreplace(back), lambda switch, _: facts.sign(switch))
        if not found.has(sp.Sum, sp.Piecewise, sp.hyper, sp.I) and has_constants_defined(
            found, node, facts
        ):
            return found
    return None


def _by_binomial_theorem(node: total, facts: Facts) -> sp.Expr | None:
    """The sum of ``j**m * binomial(n, j) * z**j`` from 0 to n."""
    (first, n), j, z = node.ends, node.variable, sp.Dummy(positive=True)
    rest, exponent = split_exponential(node.body / sp.binomial(n, j), j)
    pair, rise = as_power(rest, j), exponent.diff(j)
    if first != 0 or pair is None or not (pair[1].is_Integer and pair[1] >= 0) or depends(rise, j):
        return None
    found = (1 + z) ** n
    for _ in range(pair[1]):
        found = z * found.diff(z)
    is_defined = facts.nonnegative(n) and facts.real(rise) and is_zero(exponent - rise * j, facts)
    return pair[0] * found.xreplace({z: sp.exp(rise)}) if is_defined else None


def _cases(found: sp.Expr) -> list[sp.Expr]:
    return [found.replace(sp.Piecewise, lambda *pairs, at=at: pairs[at][0]) for at in (-1, 0)]


def _by_induction(guess: sp.Expr, n: sp.Symbol, node: total, facts: Facts) -> sp.Expr | None:
    (first, last), j = node.ends, node.variable
    if guess.has(sp.Sum):
        return None
    partial, inside = guess.xreplace({n: j}), facts.between(j, first - 1, last, (True, True))
    step = partial - partial.xreplace({j: j - 1}) - node.body
    if not (
        is_regular(partial, {j}, inside)
        and is_zero(sp.powsimp(expanded(step, inside)), facts.inside(node))
    ):
        return None
    if not has_constants_defined(partial, node, facts):
        return None
    end = (
        Growth(facts).limit(partial, j, last, -1)
        if last.is_infinite
        else partial.xreplace({j: last})
    )
    return None if end is None else end - partial.xreplace({j: first - 1})
