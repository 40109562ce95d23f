"""Special functions that stay accurate where their textbook forms cancel or overflow.

The set is closed under differentiation, so derivatives of any order are as stable as values. Each
function knows its derivative, its textbook form (for proofs and display) and its mpmath value.
The float64 versions are in `stable`.
"""

from functools import lru_cache
from typing import Any

import mpmath
import sympy as sp
from sympy.core.function import ArgumentIndexError


class Primitive(sp.Function):
    def textbook(self) -> sp.Expr:
        """The same function in standard notation, equal to it except at removable singularities."""
        raise NotImplementedError

    @staticmethod
    def precise(*args: Any) -> Any:
        """The value at mpmath's working precision."""
        raise NotImplementedError

    def _eval_mpmath(self) -> tuple[Any, tuple[sp.Expr, ...]]:
        return self.precise, self.args

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if not all(argument.is_number for argument in self.args):
            return None
        with mpmath.workprec(prec + 10):
            value = self.precise(
                *(argument._to_mpmath(prec + 10, allow_ints=False) for argument in self.args)
            )
        return sp.Expr._from_mpmath(value, prec)

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        text = rf"\left({printer._print(self.textbook())}\right)"
        return text if exp is None else f"{text}^{{{exp}}}"

    def _eval_is_extended_real(self) -> bool | None:
        return all(argument.is_extended_real for argument in self.args) or None


def _is_zero(argument: sp.Expr) -> bool:
    return bool(argument.is_Atom and argument.is_zero)  # of a long formula, SymPy takes seconds


@lru_cache(maxsize=20_000)
def textbook(expression: sp.Expr) -> sp.Expr:
    """Write every primitive in standard notation."""
    if isinstance(expression, integral_from_zero):  # from the outside in, to name its variables
        return textbook(expression.textbook())
    if not expression.has(Primitive):
        return expression
    plain = expression.func(*map(textbook, expression.args))
    return plain.textbook() if isinstance(plain, Primitive) else plain


class exp_moment(Primitive):
    """``exp_moment(n, b, t)`` is the integral of ``s**n * exp(b*s)`` over s from 0 to t.

    This is the exprel family: order 0 is ``(exp(b*t) - 1)/b = t*exprel(b*t)``.
    """

    @classmethod
    def eval(cls, n: sp.Expr, b: sp.Expr, t: sp.Expr) -> sp.Expr | None:
        return t ** (n + 1) / (n + 1) if _is_zero(b) or _is_zero(t) else None

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        n, b, t = self.args
        if argindex == 1:
            raise ArgumentIndexError(self, argindex)
        return exp_moment(n + 1, b, t) if argindex == 2 else t**n * sp.exp(b * t)

    def textbook(self) -> sp.Expr:
        n, b, t = self.args
        slope = sp.Dummy()
        return ((sp.exp(slope * t) - 1) / slope).diff(slope, n).subs(slope, b)

    @staticmethod
    def precise(n: Any, b: Any, t: Any) -> Any:
        if n == 0 and b != 0:
            return mpmath.expm1(b * t) / b
        return t ** (n + 1) / (n + 1) * mpmath.hyp1f1(n + 1, n + 2, b * t)


class exp_between(Primitive):
    """``exp_between(m, n, a, b)`` integrates ``s**m * (1 - s)**n * exp(a*s + b*(1 - s))`` to 1.

    Order 0, 0 is ``(exp(a) - exp(b))/(a - b)``. It overflows only if one of those two does.
    """

    def fdiff(self, argindex: int = 3) -> sp.Expr:
        m, n, a, b = self.args
        if argindex < 3:
            raise ArgumentIndexError(self, argindex)
        return exp_between(m + 1, n, a, b) if argindex == 3 else exp_between(m, n + 1, a, b)

    def textbook(self) -> sp.Expr:
        m, n, a, b = self.args
        u, v = sp.Dummy(), sp.Dummy()
        return ((sp.exp(u) - sp.exp(v)) / (u - v)).diff(u, m).diff(v, n).xreplace({u: a, v: b})

    @staticmethod
    def precise(m: Any, n: Any, a: Any, b: Any) -> Any:
        return mpmath.exp(b) * mpmath.beta(m + 1, n + 1) * mpmath.hyp1f1(m + 1, m + n + 2, a - b)


class log_moment(Primitive):
    """``log_moment(n, b, t)`` is the integral of ``s**n / (1 + b*s)**(n + 1)`` from 0 to t.

    Order 0 is ``log(1 + b*t)/b``, which is t at b = 0.
    """

    @classmethod
    def eval(cls, n: sp.Expr, b: sp.Expr, t: sp.Expr) -> sp.Expr | None:
        return t ** (n + 1) / (n + 1) if _is_zero(b) or _is_zero(t) else None

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        n, b, t = self.args
        if argindex == 1:
            raise ArgumentIndexError(self, argindex)
        if argindex == 2:
            return -(n + 1) * log_moment(n + 1, b, t)
        return t**n / (1 + b * t) ** (n + 1)

    def textbook(self) -> sp.Expr:
        n, b, t = self.args
        powers = ((b * t / (1 + b * t)) ** k / k for k in range(1, n + 1))
        return (sp.log(1 + b * t) - sp.Add(*powers)) / b ** (n + 1)

    @staticmethod
    def precise(n: Any, b: Any, t: Any) -> Any:
        if n == 0 and b != 0:
            return mpmath.log1p(b * t) / b
        return t ** (n + 1) / (n + 1) * mpmath.hyp2f1(n + 1, n + 1, n + 2, -b * t)


class expm1(Primitive):
    """``exp(x) - 1``."""

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return sp.S.Zero if _is_zero(x) else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.exp(self.args[0])

    def textbook(self) -> sp.Expr:
        return sp.exp(self.args[0]) - 1

    @staticmethod
    def precise(x: Any) -> Any:
        return mpmath.expm1(x)


class log1p(Primitive):
    """``log(1 + x)``."""

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return sp.S.Zero if _is_zero(x) else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return 1 / (1 + self.args[0])

    def textbook(self) -> sp.Expr:
        return sp.log(1 + self.args[0])

    @staticmethod
    def precise(x: Any) -> Any:
        return mpmath.log1p(x)


class scaled_e1(Primitive):
    """``scaled_e1(n, w)`` is the integral of ``s**n * exp(-s) / (1 + w*s)**(n + 1)`` over s > 0.

    Order 0 is ``z*exp(z)*E1(z)`` at ``z = 1/w``. In w it has no overflow, and is regular at 0.
    """

    @classmethod
    def eval(cls, n: sp.Expr, w: sp.Expr) -> sp.Expr | None:
        return sp.factorial(n) if _is_zero(w) else None

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        n, w = self.args
        if argindex == 1:
            raise ArgumentIndexError(self, argindex)
        return -(n + 1) * scaled_e1(n + 1, w)

    def textbook(self) -> sp.Expr:
        n, w = self.args
        v = sp.Dummy()
        derivative = (sp.exp(1 / v) * sp.expint(1, 1 / v) / v).diff(v, n)
        return ((-1) ** n / sp.factorial(n) * derivative).subs(v, w)

    @staticmethod
    def precise(n: Any, w: Any) -> Any:
        if w == 0:
            return mpmath.factorial(n)
        if n == 0:  # far quicker than the general case
            with mpmath.extraprec(max(-mpmath.mag(w), 0)):
                return mpmath.exp(1 / w) * mpmath.e1(1 / w) / w
        return mpmath.factorial(n) * mpmath.hyperu(n + 1, 1, 1 / w) / w ** (n + 1)


class integral_from_zero(Primitive):
    """``integral_from_zero(f, t, *values)`` integrates ``f(s, t - s, *values)`` from 0 to t.

    f is a `Lambda`, which keeps the bound variable out of reach of any rewriting. It is given the
    distance to either end, since next to a singularity that cannot be had by subtraction.
    """

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        function, end, *values = self.args
        if argindex == 1:
            raise ArgumentIndexError(self, argindex)
        slope = function.expr.diff(function.variables[argindex - 1])
        under = integral_from_zero(sp.Lambda(function.variables, slope), end, *values)
        under = sp.S.Zero if slope == 0 else under
        return under + function(end, 0, *values) if argindex == 2 else under

    def textbook(self) -> sp.Expr:
        function, end, *values = self.args
        s = sp.Dummy("u" if function.expr.has(integral_from_zero) else "s", positive=True)
        return sp.Integral(function(s, end - s, *values), (s, 0, end))


def integral_to(end: sp.Expr, integrand: sp.Expr, start: sp.Symbol, rest: sp.Symbol) -> sp.Expr:
    """Integrate over `start` from 0 to `end`; `rest` stands for what is left of the way."""
    if end == 0 or integrand == 0:
        return sp.S.Zero
    symbols = [start, rest, *sp.ordered(integrand.free_symbols - {start, rest})]
    bound = {symbol: sp.Dummy(**symbol.assumptions0) for symbol in symbols}
    function = sp.Lambda(tuple(bound.values()), integrand.xreplace(bound))
    return integral_from_zero(function, end, *symbols[2:])


class ramp(Primitive):
    """``ramp(n, x)`` is ``x**n`` for x > 0, and 0 otherwise. Derivatives ignore a jump at 0."""

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        n, x = self.args
        if argindex == 1:
            raise ArgumentIndexError(self, argindex)
        return n * ramp(n - 1, x) if n else sp.S.Zero

    def textbook(self) -> sp.Expr:
        n, x = self.args
        return sp.Max(x, 0) ** n if n else sp.Heaviside(x, 0)

    @staticmethod
    def precise(n: Any, x: Any) -> Any:
        return x**n if x > 0 else mpmath.mpf(0)


class softplus(Primitive):
    """``log(1 + exp(x))``."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sigmoid(self.args[0])

    def textbook(self) -> sp.Expr:
        return sp.log(1 + sp.exp(self.args[0]))

    @staticmethod
    def precise(x: Any) -> Any:
        return mpmath.log1p(mpmath.exp(x))


class sigmoid(Primitive):
    """``1/(1 + exp(-x))``."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return self * sigmoid(-self.args[0])

    def textbook(self) -> sp.Expr:
        return 1 / (1 + sp.exp(-self.args[0]))

    @staticmethod
    def precise(x: Any) -> Any:
        return 1 / (1 + mpmath.exp(-x))


class normal_cumulative_hazard(Primitive):
    """``-log(1 - Phi(z))`` for the standard normal distribution function Phi."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return normal_hazard(self.args[0])

    def textbook(self) -> sp.Expr:
        return -sp.log(sp.erfc(self.args[0] / sp.sqrt(2)) / 2)

    @staticmethod
    def precise(z: Any) -> Any:
        return -mpmath.log(mpmath.ncdf(-z)) if z > 0 else -mpmath.log1p(-mpmath.ncdf(z))


class normal_hazard(Primitive):
    """``phi(z)/(1 - Phi(z))``, the inverse Mills ratio."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return self * (self - self.args[0])

    def textbook(self) -> sp.Expr:
        z = self.args[0]
        return sp.sqrt(2 / sp.pi) * sp.exp(-(z**2) / 2) / sp.erfc(z / sp.sqrt(2))

    @staticmethod
    def precise(z: Any) -> Any:
        return mpmath.npdf(z) / mpmath.ncdf(-z)
