"""Functions of a large X, each as a short sum of terms ``ball * exp(r*X) * X**p * log(X)**q``."""

from typing import Any, NamedTuple, TypeAlias

from flint import acb, arb, fmpq

from symidm.symbolic.precise import balls
from symidm.symbolic.precise.balls import ONE, ZERO, Number, ball, up_to

Scale: TypeAlias = tuple[Any, Any, Any]  # r, p and q, each exact or a real ball

FLAT, LINE, LOG = (ZERO, ZERO, ZERO), (ZERO, ONE, ZERO), (ZERO, ZERO, ONE)
_MOST_TERMS = 8


class NoBound(ArithmeticError):
    """None was found from this point on. One may be from further out."""


class Term(NamedTuple):
    factor: Number
    scale: Scale = FLAT
    steady: bool = True
    """Whether the factor is one number, and does not move about in its ball as X does."""


Terms: TypeAlias = list[Term]


def shifted(scale: Scale, other: Scale, times: Any = 1) -> Scale:
    r, p, q = (_plus(a, b, times) for a, b in zip(scale, other, strict=True))
    return r, p, q


def _plus(a: Any, b: Any, times: Any) -> Any:
    """A ball less itself is exactly 0, and one that nothing is added to stays the same object."""
    if a is b and times == -1:
        return ZERO
    if b == 0:
        return a
    return b if a == 0 and times == 1 else a + times * b


def trend_of(scale: Scale) -> int | None:
    """1 if it grows without bound, -1 if it vanishes, and 0 if it is 1."""
    for exponent in scale:
        if not exponent == 0:  # noqa: SIM201  (for balls, != means certainly unequal)
            return 1 if exponent > 0 else -1 if exponent < 0 else None
    return 0


def real_number(x: Number) -> Any:
    if type(x) is float or (type(x) is acb and not (x.is_finite() and x.imag.is_zero())):
        raise NoBound
    return x.real if type(x) is acb else x


class TermAlgebra:
    """Arithmetic on such sums that holds from `start` on. That is an arb from 2 up."""

    def __init__(self, start: Any) -> None:
        self.start, self.log_start = start, start.log()

    def _area(self, term: Term, of_sum: bool) -> Any:
        r, p, q = term.scale
        if r < 0:
            half = r / 2, ZERO, ZERO
            area = self._most(shifted(term.scale, half, -1)) * self._most(half) / -half[0]
            return ball(term.factor) * up_to(area)
        kept = p if q == 0 else (p - 1) / 2
        area = (
            self._most((ZERO, p - kept if q != 0 else ZERO, q))
            * self.start ** arb(kept + 1)
            / -(kept + 1)
        )
        if of_sum:  # a falling term's sum lies within its first value of its integral
            return ball(term.factor) * (
                area - up_to(self._most(term.scale)) if q == 0 else up_to(area)
            )
        return ball(term.factor) * (area if q == 0 else up_to(area))

    def _most(self, scale: Scale) -> Any:
        """Its value at the start, if it only falls from there."""
        r, p, q = map(arb, scale)
        climb = p + q.max(0) / self.log_start
        if not (r == 0 == p and q <= 0) and not (r <= 0 and r * self.start + climb <= 0):
            raise NoBound
        return (r * self.start + p * self.log_start + q * self.log_start.log()).exp()

    def _over(self, terms: Terms, scale: Scale) -> Number:
        """A ball that holds their sum divided by `scale`."""
        gaps = [shifted(term.scale, scale, -1) for term in terms]
        return balls.add(
            [
                term.factor if trend_of(gap) == 0 else ball(term.factor) * up_to(self._most(gap))
                for term, gap in zip(terms, gaps, strict=True)
            ]
        )

    def _range(self, terms: Terms) -> Number:
        return self._over(terms, FLAT)

    def _lead(self, terms: Terms) -> Term:
        """Their sum as one term."""
        if len(terms) < 2:
            return terms[0] if terms else Term(ZERO)
        scale = terms[0].scale
        for term in terms[1:]:
            if (trend := trend_of(shifted(term.scale, scale, -1))) is None:  # go just above both
                r, p, q = (
                    arb(a).max(arb(b)).upper() for a, b in zip(term.scale, scale, strict=True)
                )
                scale = (r + 1e-9 if r != 0 else ZERO), p + 1e-9, q
            elif trend > 0:
                scale = term.scale
        return Term(self._over(terms, scale), scale, False)

    def _times(self, left: Terms, right: Terms) -> Terms:
        if len(left) * len(right) > _MOST_TERMS**2:
            left, right = [self._lead(left)], [self._lead(right)]
        return [
            Term(
                balls.multiply([a.factor, b.factor]),
                shifted(a.scale, b.scale),
                a.steady and b.steady,
            )
            for a in left
            for b in right
        ]

    def _split(self, terms: Terms) -> tuple[Term, Terms] | None:
        """A steady term that outgrows the others, and the others over it."""
        for first in terms:
            gaps = [
                t._replace(scale=shifted(t.scale, first.scale, -1)) for t in terms if t is not first
            ]
            if first.steady and all(trend_of(gap.scale) == -1 for gap in gaps):
                return first, self._times(gaps, [Term(balls.power(first.factor, -ONE))])
        return None

    def _mean_value(self, at_zero: Number, slopes: Number, small: Terms) -> Terms:
        """A function of something `small`, by its value at 0 and its slopes on the way."""
        return [Term(at_zero), *self._times([Term(slopes, FLAT, False)], [self._lead(small)])]

    def _power(self, terms: Terms, exponent: Number) -> Terms:
        if type(exponent) is fmpq and exponent.q == 1 and 0 <= exponent <= 3:
            found = [Term(ONE)]
            for _ in range(int(exponent.p)):
                found = self._times(found, terms)
            return found
        first, small = self._split(terms) or (self._lead(terms), [])
        if balls.is_zero(first.factor):
            return [Term(balls.power(ZERO, exponent))]
        scale = first.scale
        if trend_of(scale) != 0:
            scale = shifted(FLAT, scale, real_number(exponent))
        lead = [Term(balls.power(first.factor, exponent, True), scale, first.steady)]
        if not small:
            return lead
        near = self._near_one(small)
        slopes = exponent * ball(balls.power(near, balls.add([exponent, -ONE]), True))
        return self._times(lead, self._mean_value(ONE, slopes, small))

    def _near_one(self, small: Terms) -> Any:
        if not (way := up_to(self._range(small))).abs_upper() < 0.9:
            raise NoBound
        return 1 + way

    def _log(self, terms: Terms) -> Terms:
        first, small = self._split(terms) or (self._lead(terms), [])
        r, p, q = (e if type(e) is fmpq else acb(e) for e in first.scale)
        found = [
            Term(balls.log(first.factor, True), FLAT, first.steady),
            Term(r, LINE),
            Term(p, LOG),
        ]
        # The logarithm of log(X) is smaller in size than its root.
        found.append(Term(q * acb(arb(0, 1)), (ZERO, ZERO, fmpq(1, 2)), False))
        return found + (self._mean_value(ZERO, 1 / self._near_one(small), small) if small else [])

    def _exp(self, terms: Terms) -> Terms:
        exact, bounded, large, small = {"r": ZERO, "p": ZERO}, Term(ZERO), Terms(), Terms()
        for term in terms:
            name = "r" if term.scale == LINE else "p" if term.scale == LOG else None
            if name and term.steady and ball(term.factor).imag.is_zero():
                exact[name] = real_number(term.factor)
            elif (trend := trend_of(term.scale)) == 0:
                bounded = term
            else:
                (small if trend == -1 else large).append(term)
        found = [Term(balls.exp(bounded.factor), (exact["r"], exact["p"], ZERO), bounded.steady)]
        if small:
            found = self._times(
                found, self._mean_value(ONE, up_to(self._range(small)).exp(), small)
            )
        return self._times(found, [self._exp_of_large(self._lead(large))]) if large else found

    def _exp_of_large(self, lead: Term) -> Term:
        """An upper bound alone: an exponential of a line, or a power."""
        most = ball(lead.factor).real.upper()
        within = acb(arb(0, 1), arb(0, 1)) if not ball(lead.factor).imag.is_zero() else up_to(ONE)
        for at, unit in ((0, LINE), (1, LOG)) if most < 0 else ((1, LOG), (0, LINE)):
            try:
                if most < 0:
                    rate = most / self._most(shifted(unit, lead.scale, -1))
                else:
                    rate = most * self._most(shifted(lead.scale, unit, -1))
            except NoBound:
                continue
            rate = rate.max(-1e30).upper()
            return Term(within, (rate, ZERO, ZERO) if at == 0 else (ZERO, rate, ZERO), False)
        raise NoBound

    def _least(self, lead: Term) -> Any:
        least = (ball(lead.factor).abs_lower() / self._most(shifted(FLAT, lead.scale, -1))).lower()
        if not least > 3:
            raise NoBound
        return least
