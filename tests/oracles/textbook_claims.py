"""Claims whose truth is known from textbooks: two sides, and perhaps a claim's options."""

import sympy as sp
from sympy import (
    Abs,
    Derivative,
    Eq,
    Heaviside,
    Integral,
    Limit,
    Max,
    Min,
    Piecewise,
    Rational,
    Subs,
    Sum,
    cos,
    erf,
    erfc,
    exp,
    gamma,
    log,
    oo,
    pi,
    sin,
    sqrt,
)

from symidm import rules

t, s, u, v, a, b, c, k, r, mu, th, lam, tau, sg = sp.symbols(
    "t s u v a b c k r mu theta lambda tau sigma", positive=True
)
x, y, m, z = sp.symbols("x y m z", real=True)
p = sp.Symbol("p", positive=True)
j, n = sp.Symbol("j", integer=True, nonnegative=True), sp.Symbol("n", integer=True, positive=True)
S, h, g, w = sp.symbols("S h g w", cls=sp.Function, positive=True)
f = sp.Function("f")
T = sp.IndexedBase("T", positive=True)


def H(end):
    return Integral(h(u), (u, 0, end))


phi = exp(-(x**2) / 2) / sqrt(2 * pi)
TRUE = [
    (
        Integral(
            exp(-u * c) * u ** (1 / th - 1) * exp(-u / th) / (gamma(1 / th) * th ** (1 / th)),
            (u, 0, oo),
        ),
        (1 + th * c) ** (-1 / th),
    ),
    (
        Integral(exp(-u * c - (u - 1) ** 2 / (2 * th * u)) / sqrt(2 * pi * th * u**3), (u, 0, oo)),
        exp((1 - sqrt(1 + 2 * th * c)) / th),
    ),
    (Integral(exp(-a / b * (exp(b * t) - 1)), (t, 0, oo)), exp(a / b) * sp.expint(1, a / b) / b),
    (Integral(exp(-((x - 80) ** 2) / 8) / sqrt(8 * pi), (x, -oo, oo)), 1),
    (Integral(exp(-1.87 * s), (s, 0, t)), (1 - exp(-1.87 * t)) / 1.87),
    (Integral(Piecewise((a, (s >= 40) & (s < 45)), (0, True)), (s, 0, 100)), 5 * a),
    (
        Integral(h(v) * Integral(exp(-H(s)), (s, v, t)), (v, 0, t)),
        Integral(exp(-H(s)) * H(s), (s, 0, t)),
    ),
    (Integral(-S(s).diff(s), (s, 0, t)), 1 - S(t), {"given": [Eq(S(0), 1)]}),
    (Integral(-S(s).diff(s), (s, 0, oo)), 1, {"given": [Eq(S(0), 1), Eq(Limit(S(t), t, oo), 0)]}),
    (
        Integral(-s * S(s).diff(s), (s, 0, oo)),
        Integral(S(s), (s, 0, oo)),
        {"given": [Eq(Limit(t * S(t), t, oo), 0)]},
    ),
    (Integral(exp((a - b) * s), (s, 0, oo)), 1 / (b - a), {"given": [b > a]}),
    (
        Integral(exp((r - mu) * s), (s, 0, oo)),
        1 / (mu - r),
        {"domain": {r: (0.01, 0.03), mu: (0.05, 0.08)}},
    ),
    (Integral((1 + th * a * s) ** (-1 / th), (s, 0, oo)), 1 / (a * (1 - th)), {"given": [th < 1]}),
    (Integral(1 / (1 + s**k), (s, 0, oo)), pi / k / sin(pi / k), {"given": [k > 1]}),
    (
        exp(-Integral(h(s), (s, 0, t))),
        S(t),
        {"given": [Eq(h(u), -S(u).diff(u) / S(u)), Eq(S(0), 1)]},
    ),
    (exp(-Integral(h(s), (s, 0, t))), S(t) / S(0), {"given": [Eq(S(u).diff(u), -h(u) * S(u))]}),
    (Integral(exp(m * s), (s, 0, t)), (exp(m * t) - 1) / m),
    (Integral(exp(m * s), (s, 0, t)), Piecewise((t, Eq(m, 0)), ((exp(m * t) - 1) / m, True))),
    (Integral(exp(a * x) * phi, (x, -oo, oo)), exp(a**2 / 2)),
    (
        Integral(x**2 * exp(-((x - m) ** 2) / (2 * sg**2)) / (sg * sqrt(2 * pi)), (x, -oo, oo)),
        m**2 + sg**2,
    ),
    (
        Integral(exp(-((log(s) - m) ** 2) / (2 * sg**2)) / (sg * sqrt(2 * pi)), (s, 0, oo)),
        exp(m + sg**2 / 2),
    ),
    (Integral(exp(-((s / lam) ** k)), (s, 0, t)), lam / k * sp.lowergamma(1 / k, (t / lam) ** k)),
    (Integral(exp(-((s / lam) ** k)), (s, t, oo)), lam / k * sp.uppergamma(1 / k, (t / lam) ** k)),
    (Integral(k / lam * (s / lam) ** (k - 1), (s, 0, t)), (t / lam) ** k),
    (Integral(s ** (a - 1) * (1 - s) ** (b - 1), (s, 0, 1)), sp.beta(a, b)),
    (Integral(log(s) * exp(-s), (s, 0, oo)), -sp.EulerGamma),
    (
        Integral(a * exp(b * s) / (1 + a * exp(b * s)), (s, 0, t)),
        log((1 + a * exp(b * t)) / (1 + a)) / b,
    ),
    (Integral(h(s) * exp(-H(s)), (s, 0, t)), 1 - exp(-H(t))),
    (Integral(h(s) * exp(-H(s)), (s, 0, 100)), 1 - exp(-H(100))),
    (
        Integral(h(s) * exp(-Integral(h(u) + g(u), (u, 0, s))), (s, 0, 5))
        + Integral(g(s) * exp(-Integral(h(u) + g(u), (u, 0, s))), (s, 0, 5)),
        1 - exp(-Integral(h(u) + g(u), (u, 0, 5))),
    ),
    (Integral(Integral(f(u), (u, 0, s)), (s, 0, 10)), Integral((10 - u) * f(u), (u, 0, 10))),
    (Integral(Integral(g(u), (u, s, oo)), (s, 0, oo)), Integral(u * g(u), (u, 0, oo))),
    (
        Integral(Integral(sp.Function("F")(s, u), (u, 0, s)), (s, 0, 1)),
        Integral(Integral(sp.Function("F")(s, u), (s, u, 1)), (u, 0, 1)),
    ),
    (Integral(f(s) * g(t - s), (s, 0, t)), Integral(g(s) * f(t - s), (s, 0, t))),
    (Integral(2 * s * f(s**2), (s, 0, 3)), Integral(f(u), (u, 0, 9))),
    (Integral(S(a * s), (s, 0, oo)), Integral(S(s), (s, 0, oo)) / a),
    (
        Derivative(Integral(S(s), (s, t, oo)) / S(t), t),
        -S(t).diff(t) / S(t) * Integral(S(s), (s, t, oo)) / S(t) - 1,
    ),
    (
        Derivative(Integral(exp(-a * s) / (1 + s), (s, 0, oo)), a),
        -Integral(s * exp(-a * s) / (1 + s), (s, 0, oo)),
    ),
    (
        Derivative(Integral(Piecewise((a, s < t), (b, True)), (s, 0, 100)), t),
        a - b,
        {"domain": {t: (30, 90)}},
    ),
    (
        Derivative(Integral(Piecewise((a, s < 65), (b, True)), (s, 0, t)), t),
        Piecewise((a, t < 65), (b, True)),
    ),
    (Integral(Max(s - 30, 0) / 3000, (s, 0, t)), Max(t - 30, 0) ** 2 / 6000),
    (
        Integral(Abs(x - m), (x, 0, 1)),
        Piecewise(
            (Rational(1, 2) - m, m < 0),
            (m - Rational(1, 2), m > 1),
            (m**2 - m + Rational(1, 2), True),
        ),
    ),
    (
        Integral(exp(-Integral(Piecewise((a, u < 1), (b, True)), (u, 0, s))), (s, 0, oo)),
        (1 - exp(-a)) / a + exp(-a) / b,
    ),
    (Integral(Min(s, c) * lam * exp(-lam * s), (s, 0, oo)), (1 - exp(-lam * c)) / lam),
    (Integral(Heaviside(s - a) * f(s), (s, 0, a + b)), Integral(f(s), (s, a, a + b))),
    (Limit((1 + th * a) ** (-1 / th), th, 0), exp(-a)),
    (Limit((exp(b * t) - 1) / b, b, 0), t),
    (Limit((S(t) - S(t + s)) / (s * S(t)), s, 0), -S(t).diff(t) / S(t)),
    (Limit((1 - a / n) ** n, n, oo), exp(-a)),
    (Limit(Integral(exp(-a * s), (s, 0, t)), t, oo), 1 / a),
    (Sum(p**j, (j, 0, oo)), 1 / (1 - p), {"given": [p < 1]}),
    (Sum(j * exp(-mu) * mu**j / sp.factorial(j), (j, 0, oo)), mu),
    (Sum(j, (j, 1, n)), n * (n + 1) / 2),
    (Sum(exp(-a * j), (j, 0, n)), (1 - exp(-a * (n + 1))) / (1 - exp(-a))),
    (Sum(T[j + 1] - T[j], (j, 1, n)), T[n + 1] - T[1]),
    (log(sp.Product(lam * exp(-lam * T[j]), (j, 1, n))), n * log(lam) - lam * Sum(T[j], (j, 1, n))),
    (
        Sum((T[j] - Sum(T[j], (j, 1, n)) / n) ** 2, (j, 1, n)),
        Sum(T[j] ** 2, (j, 1, n)) - Sum(T[j], (j, 1, n)) ** 2 / n,
    ),
    (
        Sum(sp.binomial(n, j) * p**j * (1 - p) ** (n - j), (j, 0, n)),
        1,
        {"domain": {p: (0.1, 0.9)}},
    ),
    (Integral(1 / (1 + u**2), (u, 0, t)), sp.atan(t)),
    (Integral(exp(-a * s) * cos(b * s), (s, 0, oo)), a / (a**2 + b**2)),
    (Integral((exp(-a * s) - exp(-b * s)) / s, (s, 0, oo)), log(b / a)),
    (Integral(s * exp(-(s**2)), (s, 0, t)), (1 - exp(-(t**2))) / 2),
    (
        Integral(s ** (k - 1) * exp(-s * (a + b)), (s, 0, oo))
        / Integral(s ** (k - 1) * exp(-s * b), (s, 0, oo)),
        (b / (a + b)) ** k,
    ),
    (
        Integral(exp(-a * s - b / c * (exp(c * s) - 1)), (s, 0, oo)),
        exp(b / c) * (b / c) ** (a / c) * sp.uppergamma(-a / c, b / c) / c,
    ),
    (Integral(erfc(s), (s, 0, oo)), 1 / sqrt(pi)),
    (Integral(1 / (100 - s), (s, 0, t)), -log(1 - t / 100), {"given": [t < 100]}),
    (Integral((1 - s / a) ** k, (s, 0, a)), a / (k + 1)),
    (
        Derivative(sp.Matrix([exp(-a * t), 1 - exp(-a * t)]), t),
        sp.Matrix([[-a, 0], [a, 0]]) * sp.Matrix([exp(-a * t), 1 - exp(-a * t)]),
    ),
    (
        Subs(Derivative(Integral(S(s) ** (1 + x), (s, 0, oo)), x), x, 0),
        Integral(S(s) * log(S(s)), (s, 0, oo)),
    ),
    (
        Integral(s * g(s), (s, 0, 1)) + Integral((1 - s) * g(s), (s, 0, 1)),
        1,
        {"given": [Eq(Integral(g(s), (s, 0, 1)), 1)]},
    ),
    (log(p / (1 - p)), log(p) - log(1 - p), {"given": [p < 1]}),
    (
        Integral(a * exp(-(((s - 21) / Rational(1, 100)) ** 2)), (s, 0, 80)),
        a * sqrt(pi) / 200 * (erf(5900) + erf(2100)),
    ),
    (Integral(s * f(s).diff(s, 2), (s, 0, 1)), Subs(f(s).diff(s), s, 1) - f(1) + f(0)),
    (Integral(s * h(s) * exp(-H(s)), (s, 0, 7)) + 7 * exp(-H(7)), Integral(exp(-H(s)), (s, 0, 7))),
    (Piecewise((0, t < Rational(1, 3)), (1, True)), 1, {"domain": {t: (Rational(1, 3), 1)}}),
]
FALSE = [
    (
        Integral(Piecewise((a, s < 65), (b, True)), (s, 0, t)),
        Piecewise((a * t, t < 65), (b * t, True)),
        {"rules": [rules.FundamentalTheorem(t, 0)]},
    ),
    (
        Integral((1 + th * a * s) ** (-1 / th), (s, 0, oo)),
        1 / (a * (1 - th)),
        {"rules": [rules.Integrate()], "domain": {th: (1.5, 3)}},
    ),
    (Integral(-S(s).diff(s), (s, 0, oo)), S(0)),
    (Sum(log(T[j]), (j, 1, n)) / n, log(Sum(T[j], (j, 1, n)) / n)),
    (Integral(1 / x**2, (x, -1, 1)), -2),
    (Integral(1 / x, (x, -1, 1)), 0),
    (Integral(x, (x, -oo, oo)), 0),
    (Integral(1 / s, (s, 0, t)) - Integral(1 / u, (u, 0, t)), 0),
    (Integral((exp(-a * s) - exp(-b * s)) / s, (s, 0, oo)), 0),
    (Integral(exp((a - b) * s), (s, 0, oo)), 1 / (b - a)),
    (Integral(s ** (k - 2), (s, 0, 1)), 1 / (k - 1)),
    (sqrt(x**2), x),
    (log(x * y), log(x) + log(y)),
    (Integral(2 * x * f(x**2), (x, -1, 2)), Integral(f(u), (u, 0, 4))),
    (Integral(f(x**2), (x, -1, 1)), 0, {"rules": [rules.ChangeVariable(x, u, x**2)]}),
    (Integral(1 / (1 + cos(x) ** 2), (x, 0, pi)), 0),
    (Integral(1 / (2 + cos(x)), (x, 0, 2 * pi)), 0, {"rules": [rules.Integrate()]}),
    (Piecewise((a, (t > 40) & (t < 40.001)), (b, True)), b),
    (Piecewise((1, t < 65), (0, True)), Piecewise((1, t <= 65), (0, True))),
    (Min(t, 500), t),
    (Max(a * t, Rational(1, 10**5)), a * t),
    (Integral(sp.floor(s), (s, 0, t)), t * sp.floor(t)),
    (Derivative(Integral(sp.floor(s + t), (s, 0, 1)), t), 0),
    (Derivative(Integral(Heaviside(s - t), (s, 0, 100)), t), 0, {"domain": {t: (30, 90)}}),
    (Derivative(Integral(Abs(s - t), (s, 0, 100)), t, 2), 0, {"domain": {t: (30, 90)}}),
    (Integral(s * Derivative(Heaviside(s - 1), s), (s, 0, 2)), 2),
    (Sum(p**j, (j, 0, oo)), 1 / (1 - p)),
    (Sum(T[j] ** 2, (j, 1, n)), Sum(T[j], (j, 1, n)) ** 2 / n),
    (Limit(exp((a - b) * t), t, oo), 0),
    (Limit(t ** (k - 1), t, 0), 0),
    (Limit(S(t), t, oo), 0),
    (Limit((t + sin(t)) / t, t, oo), 2),
    (Abs(f(t)), f(t)),
    (Max(S(t), 1), S(t)),
    (Min(S(t), 1), S(t)),
    (f(t).diff(t), 0, {"given": [Eq(f(t), 1)]}),
    (S(2 * t), Rational(1, 2), {"given": [Eq(S(t), Rational(1, 2))]}),
    (Derivative(a * b, a), 4 * a, {"given": [Eq(b, 2 * a)]}),
    (Integral(1 / (100 - s), (s, 0, t)), -log(Abs(1 - t / 100))),
    (Integral(1 / (s - 50) ** 2, (s, 0, t)), 1 / (50 - t) - Rational(1, 50)),
    (Integral(Piecewise((a, s < 65), (b, True)), (s, 0, t)), a * t),
    (sp.erf(t / 1000) + exp(-200 / a), sp.erf(t / 1000)),
    (sp.asin(sin(t)), t),
    ((x**2) ** Rational(1, 2) * (y**3) ** Rational(1, 3), Abs(x) * y),
    (Integral(exp(-a * s), (s, 0, t)), (1 - exp(-a * t)) / a + Piecewise((1, Eq(t, 7)), (0, True))),
    (Integral(Piecewise((1, sin(s) > 0), (0, True)), (s, 0, t)), t),
    (sp.Function("F")(a, b), sp.Function("F")(b, a)),
    (Integral(S(s), (s, 0, t)), Integral(S(s), (s, 0, oo))),
    (Piecewise((0, t < Rational(2, 3)), (1, True)), 0, {"domain": {t: (0.5, Rational(2, 3))}}),
    (Limit(Abs(t + sp.I * S(1) + sp.I * sp.sqrt(x)) / t, t, oo), 0),
    (sp.sqrt(exp(2 * sp.I * t)), exp(sp.I * t)),
]

# A side has no value, and no enclosure can show that.
MEANINGLESS = [
    (Derivative(Integral(sin(t * s) / s, (s, 0, oo)), t), Integral(cos(t * s), (s, 0, oo))),
    (Subs(Derivative(Abs(x), x), x, 0), 0),
    (
        Integral(Integral((x**2 - y**2) / (x**2 + y**2) ** 2, (y, 0, 1)), (x, 0, 1)),
        Integral(Integral((x**2 - y**2) / (x**2 + y**2) ** 2, (x, 0, 1)), (y, 0, 1)),
    ),
    (Sum((-1) ** j, (j, 0, oo)), Rational(1, 2)),
    (Limit(sin(t), t, oo), 0),
]

# They are false, though a side is beyond the reach of any test point.
OUT_OF_REACH = [
    (Integral(exp(-(s**2)), (s, 0, x)), sin(exp(exp(x**2 + 9)))),
    (Limit(sp.sign(t + sp.I), t, oo), 0),
    (sp.im(Integral(sp.sqrt(x - 1), (x, 0, t)), evaluate=False), 0),
    (Subs(Derivative(x * Abs(x), x, 2), x, 0), 0),
]
