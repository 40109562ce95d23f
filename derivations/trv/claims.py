"""The claims of the tampered-lifetime paper, in its order.

The derived sides are built from equation 1 and from `symidm.symbolic.models.trv`, the formulas that
the fits compile. The stated sides are typed as the paper has them. An age after y is written y + d
with d > 0, so that the order of ages is part of each claim's assumptions.
"""

from collections.abc import Iterator
from functools import partial

import sympy as sp

from symidm.symbolic.models import families, trv
from symidm.symbolic.models.lifetimes import Lifetime, T
from symidm.symbolic.proofs.claims import Claim, Verdict
from symidm.symbolic.proofs.rules import ByParts, ChangeVariable, ExponentialIntegral, LHopital

alpha, beta, gamma, eta, rho = sp.symbols("alpha beta gamma eta rho", positive=True)
y, d, c, b, w, u, v, x, t0, y_l, y_r = sp.symbols("y d c b w u v x t_0 y_l y_r", positive=True)
phi = sp.Symbol("phi", real=True)
S, hazard, g = (sp.Function(name, positive=True) for name in ("S", "lambda", "g"))

ANY = Lifetime(-sp.log(S(T)), sp.log(hazard(T)))
GOMPERTZ = families.GOMPERTZ.lifetime.map(
    lambda formula: formula.subs({families.log_alpha: sp.log(alpha), families.beta: beta})
)

_claim = partial(
    Claim,
    topic="trv",
    domain={
        alpha: (1e-5, 1e-4),
        beta: (0.07, 0.11),
        gamma: (1.1, 2.5),
        eta: (1e-4, 1e-3),
        rho: (9, 13),
        phi: (-0.2, 0.2),
        **dict.fromkeys((y, t0, T), (50, 70)),
        **dict.fromkeys((d, c, b), (1, 10)),
        y_l: (40, 44),
        y_r: (45, 49),
    },
    examples={
        S: sp.Lambda(u, sp.exp(-((u / 80) ** 5))),
        hazard: sp.Lambda(u, 5 * u**4 / 80**5),
        g: sp.Lambda(u, u**2 * sp.exp(-u / 20) / 16000),
    },
)


def _gompertz_survival(t: sp.Expr, level: sp.Expr, slope: sp.Expr) -> sp.Expr:
    return sp.exp(-level / slope * (sp.exp(slope * t) - 1))


def _tampered(baseline: Lifetime, onset: sp.Expr = y) -> Lifetime:
    return trv.tampered_lifetime(baseline, [onset], [gamma])


def _hazard_of(life: Lifetime) -> sp.Expr:
    """Minus the slope of log survival, d years after the onset."""
    return sp.Derivative(life.at(y + d).cumulative_hazard, d)


def _residual_life(life: Lifetime, age: sp.Expr) -> sp.Expr:
    return sp.Integral(life.at(age + x).survival, (x, 0, sp.oo)) / life.at(age).survival


def _survival() -> Iterator[Claim]:
    # T rises with T*, so T > t exactly when T* exceeds the value that equation 1 maps to t.
    untampered = sp.Symbol("T*", positive=True)
    (threshold,) = sp.solve(sp.Eq(trv.TAMPERED_DEATH.subs(untampered, y + c), y + d), c)
    yield _claim(
        id="trv.survival",
        source="equations 1 and 2",
        statement="For any baseline, solving the definition of T for T* gives the survival "
        "function d years after the onset y.",
        derived=S(y + threshold),
        stated=S(y + gamma * d),
    )
    general = _tampered(ANY).survival
    for name, where, stated in (
        ("before", sp.Subs(general, y, T + d), S(T)),
        ("after", sp.Subs(general, T, y + d), S(y + gamma * d)),
    ):
        yield _claim(
            id=f"trv.effective-age.{name}",
            source="equation 2",
            statement=f"Survival at the effective age is the paper's branch {name} the onset.",
            derived=where,
            stated=stated,
        )
    yield _claim(
        id="trv.factorisation",
        source="equation 3",
        statement="Gompertz survival after the onset is a product of two Gompertz terms.",
        derived=_tampered(GOMPERTZ).at(y + d).survival,
        stated=_gompertz_survival(y, alpha, beta)
        * _gompertz_survival(d, alpha * gamma * sp.exp(beta * y), beta * gamma),
    )
    after_onset = gamma * alpha * sp.exp(beta * (y + gamma * d))
    yield _claim(
        id="trv.hazard",
        source="below equation 3",
        statement="The Gompertz hazard d years after the onset.",
        derived=_hazard_of(_tampered(GOMPERTZ)),
        stated=after_onset,
    )
    yield _claim(
        id="trv.hazard.any-baseline",
        source="below equation 3",
        statement="For any baseline, the hazard that the fits use is the slope of their "
        "cumulative hazard.",
        derived=_hazard_of(_tampered(ANY)),
        stated=sp.exp(
            _tampered(Lifetime(sp.S.Zero, sp.log(-S(T).diff(T) / S(T)))).at(y + d).log_hazard
        ),
    )


def _residual_lives() -> Iterator[Claim]:
    yield _claim(
        id="trv.residual-life.mean",
        source="equation 4",
        statement="For any baseline, the mean time lived in the b years after age t is the "
        "integral of conditional survival. As b grows, both sides tend to the residual life.",
        derived=(sp.Integral(-(x - T) * S(x).diff(x), (x, T, T + b)) + b * S(T + b)) / S(T),
        stated=sp.Integral(S(v), (v, T, T + b)) / S(T),
        rules=(ByParts(x, S(x)),),
    )
    integral = sp.Integral(_gompertz_survival(x, alpha * sp.exp(beta * y), beta), (x, 0, sp.oo))
    yield _claim(
        id="trv.residual-life.gompertz",
        source="equation 4",
        statement="The Gompertz residual life at age y, as an integral.",
        derived=_residual_life(GOMPERTZ, y),
        stated=integral,
    )
    yield _claim(
        id="trv.residual-life.ratio",
        source="equation 5",
        statement="For any baseline, an onset at y divides the residual life at y by gamma.",
        derived=_residual_life(_tampered(ANY), y),
        stated=sp.Integral(S(y + u), (u, 0, sp.oo)) / (gamma * S(y)),
        rules=(ChangeVariable(x, u, gamma * x),),
    )
    z = alpha * sp.exp(beta * y) / beta
    yield _claim(
        id="trv.residual-life.closed-form",
        source="beyond the paper; equation 4",
        statement="The integral equals exp(z) E1(z)/beta with z = alpha exp(beta y)/beta.",
        derived=integral,
        stated=sp.exp(z) * sp.expint(1, z) / beta,
        rules=(ChangeVariable(x, u, sp.exp(beta * x)), ExponentialIntegral(u)),
    )
    yield _claim(
        id="trv.residual-life.stable-form",
        source="beyond the paper; equation 5",
        statement="The overflow-free form that predictions use is that closed form over gamma.",
        derived=_tampered(GOMPERTZ).at(y).residual_life,
        stated=sp.exp(z) * sp.expint(1, z) / (beta * gamma),
    )


def _six_cases() -> Iterator[Claim]:
    incident, prevalent = t0 + c + gamma * d, y + gamma * (c + d)
    histories = {  # how entry, onset and exit lie
        "well": ("Well until exit", ANY, {T: t0 + d}),
        "incident": ("Onset c years after entry", _tampered(ANY), {y: t0 + c, T: t0 + c + d}),
        "prevalent": ("Entry c years after the onset", _tampered(ANY), {t0: y + c, T: y + c + d}),
    }
    for numeral, history, dead, stated in (
        ("I", "well", 1, S(t0 + d) * hazard(t0 + d) / S(t0)),
        ("II", "well", 0, S(t0 + d) / S(t0)),
        ("III", "incident", 1, S(incident) * gamma * hazard(incident) / S(t0)),
        ("IV", "incident", 0, S(incident) / S(t0)),
        ("V", "prevalent", 1, S(prevalent) * gamma * hazard(prevalent) / S(y + gamma * c)),
        ("VI", "prevalent", 0, S(prevalent) / S(y + gamma * c)),
    ):
        words, life, ages = histories[history]
        outcome, entered = life.log_outcome(dead), life.at(t0).log_outcome(0)
        yield _claim(
            id=f"trv.case.{numeral}",
            source=f"Table 1, case {numeral}; equation 6",
            statement=f"{words}; {'dead' if dead else 'censored'} after d more years. The terms "
            "that a fit compiles for exit and entry give this case.",
            derived=sp.Subs(sp.exp(outcome - entered), tuple(ages), tuple(ages.values())),
            stated=stated,
        )


def _intervals() -> Iterator[Claim]:
    def averaged(outcome: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr:
        return sp.Integral(outcome * g(v), (v, low, high)) / sp.Integral(g(v), (v, low, high))

    # For an onset v and an age t after it: the formulas at v + d, with t - v for d.
    after = _tampered(ANY, v).at(v + d).map(lambda formula: formula.subs(d, T - v))
    density = sp.exp(after.log_outcome(1))
    effective = v + gamma * (T - v)
    mass = sp.Integral(g(u), (u, y_l, y_r))
    yield _claim(
        id="trv.interval.density",
        source="equation 7",
        statement="The density of death at an age t after the onset interval, averaged over a "
        "prior g cut to that interval.",
        given=[y_l < y_r],
        derived=averaged(density, y_l, y_r),
        stated=gamma * sp.Integral(S(effective) * hazard(effective) * g(v), (v, y_l, y_r)) / mass,
    )
    yield _claim(
        id="trv.interval.survival",
        source="equation 8",
        statement="Survival, averaged in the same way.",
        given=[y_l < y_r],
        derived=averaged(after.survival, y_l, y_r),
        stated=sp.Integral(S(effective) * g(v), (v, y_l, y_r)) / mass,
    )
    slope = sp.Subs(S(u).diff(u), u, effective)
    yield _claim(
        id="trv.interval.consistency",
        source="equations 7 and 8",
        statement="The averaged density is minus the slope of the averaged survival, where "
        "S times the hazard is -S'.",
        given=[y_l < y_r],
        derived=-sp.Derivative(averaged(after.survival, y_l, y_r), T),
        stated=gamma * averaged(-slope, y_l, y_r),
    )
    at_onset = y + gamma * (T - y)
    shrunk = sp.Limit(
        averaged(density, y, y + w) / averaged(after.survival.subs(T, t0), y, y + w), w, 0
    )
    yield _claim(
        id="trv.interval.limit",
        source="equations 6 and 9",
        statement="As the interval shrinks to a point, a prevalent death's term in equation 9 "
        "becomes its term in equation 6.",
        derived=shrunk,
        stated=S(at_onset) * gamma * hazard(at_onset) / S(y + gamma * (t0 - y)),
        domain={gamma: (1.1, 2.5), y: (40, 50), t0: (50, 60), T: (60, 70)},
        rules=(LHopital(),),
    )


def _onset_distribution() -> Iterator[Claim]:
    k, scale = families.WEIBULL.parameters
    density = sp.exp(families.WEIBULL.lifetime.at(y).log_outcome(1))
    for name, words, derived, stated in (
        (
            "density",
            "density",
            density,
            k / scale * (y / scale) ** (k - 1) * sp.exp(-((y / scale) ** k)),
        ),
        (
            "distribution",
            "distribution function",
            sp.Integral(density.subs(y, v), (v, 0, y)),
            1 - sp.exp(-((y / scale) ** k)),
        ),
    ):
        yield _claim(
            id=f"trv.onset.{name}",
            source="equation 10",
            statement=f"The Weibull of the simulated onsets and of the prior has this {words}.",
            derived=derived,
            stated=stated,
            domain={y: (50, 70), k: (2, 6), scale: (80, 100)},
        )


def _covariates() -> Iterator[Claim]:
    reparametrised = GOMPERTZ.map(lambda formula: formula.subs({alpha: eta / rho, beta: 1 / rho}))
    yield _claim(
        id="trv.aft.survival",
        source="section 4",
        statement="Gompertz survival with eta = alpha/beta and rho = 1/beta.",
        derived=reparametrised.survival,
        stated=sp.exp(-eta * (sp.exp(T / rho) - 1)),
    )
    yield _claim(
        id="trv.aft.hazard",
        source="section 4",
        statement="The hazard in the same form.",
        derived=sp.Derivative(reparametrised.cumulative_hazard, T),
        stated=eta / rho * sp.exp(T / rho),
    )
    yield _claim(
        id="trv.aft.covariate",
        source="section 4; Table 4",
        statement="Speeding the clock by exp(phi), as the fits do, is the paper's factor on 1/rho.",
        derived=_tampered(reparametrised.accelerated(phi)).at(y + d).survival,
        stated=sp.exp(-eta * (sp.exp((y + gamma * d) * sp.exp(phi) / rho) - 1)),
    )


def _tampered_rate() -> Iterator[Claim]:
    ratio = _hazard_of(_tampered(GOMPERTZ)) / _hazard_of(GOMPERTZ)
    yield _claim(
        id="trv.equals-tampered-rate",
        source="section 5",
        statement="For a Gompertz baseline the model is a tampered failure rate with a constant "
        "factor: the hazard ratio d years after the onset is what it was at the onset, gamma.",
        derived=ratio,
        stated=gamma,
        expected=Verdict.REFUTED,
    )
    yield _claim(
        id="trv.hazard-ratio",
        source="section 5, corrected",
        statement="The hazard ratio grows with the time since onset.",
        derived=ratio,
        stated=gamma * sp.exp(beta * (gamma - 1) * d),
    )
    yield _claim(
        id="trv.tampered-rate",
        source="beyond the paper",
        statement="In the tampered failure rate model that is fitted for comparison, the hazard "
        "ratio is a constant c for any baseline.",
        derived=_hazard_of(trv.tampered_rate(ANY, [y], [c])) / _hazard_of(ANY),
        stated=c,
    )


def _several_onsets() -> Iterator[Claim]:
    second = sp.Symbol("gamma_2", positive=True)
    yield _claim(
        id="trv.two-onsets",
        source="beyond the paper",
        statement="A second onset, c years after the first, tampers the tampered lifetime again.",
        derived=trv.tampered_lifetime(_tampered(ANY), [y + c], [second / gamma])
        .at(y + c + d)
        .survival,
        stated=trv.tampered_lifetime(ANY, [y, y + c], [gamma, second]).at(y + c + d).survival,
    )


def claims() -> Iterator[Claim]:
    yield from _survival()
    yield from _residual_lives()
    yield from _six_cases()
    yield from _intervals()
    yield from _onset_distribution()
    yield from _covariates()
    yield from _tampered_rate()
    yield from _several_onsets()
