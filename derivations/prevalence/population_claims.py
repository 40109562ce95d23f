"""What population work adds to the papers, derived from the balance of the numbers well and ill.

A step h along a life changes each number by its flows in and out. Any slope is that in h at 0.
"""

from collections.abc import Iterator
from functools import partial

import sympy as sp

from symidm.symbolic.models import prevalence as formulas
from symidm.symbolic.proofs.claims import Claim
from symidm.symbolic.proofs.rules import Integrate

S, C, S2, C2, N, N2 = sp.symbols("S C S_2 C_2 N N_2", positive=True)
i, m0, m1, r, m, R, R2, a, u = sp.symbols("i m_0 m_1 r m R R_2 a u", positive=True)
h, p, p2 = sp.symbols("h p p_2", real=True)

_claim = partial(
    Claim,
    topic="prevalence",
    source="ours",
    domain={p: (0.1, 0.9), p2: (0.1, 0.9), R: (1.5, 3), R2: (1.5, 3)},
)


def _slope(quantity: sp.Expr) -> sp.Expr:
    return sp.Subs(sp.Derivative(quantity, h), h, 0)


def _stepped(well: sp.Expr, ill: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    onsets, recoveries = i * well, r * ill
    return well + h * (recoveries - onsets - m0 * well), ill + h * (onsets - recoveries - m1 * ill)


def _numbers() -> Iterator[Claim]:
    stays_well = formulas.staying(formulas.leaving_well(i, m0) * a)
    log_y = formulas.odds_growth(i, m0, m1) * (a - u)
    yield _claim(
        id="prevalence.onset-density",
        source="Theorem 3",
        statement="Those who fell ill at u and are alive at a are the well at a, times the "
        "integrand of the pseudo-convolution. The rates here are constant.",
        derived=sp.exp(-sp.Integral(i + m0, (h, 0, u))) * i * sp.exp(-sp.Integral(m1, (h, u, a))),
        stated=formulas.number_ill(stays_well, formulas.onset_density(i, log_y)),
        rules=(Integrate(),),
    )
    levels = formulas.numbers_of(N, p), formulas.numbers_of(N2, p2)
    well, ill = (first + second for first, second in zip(*levels, strict=True))
    mean = (N * p + N2 * p2) / (N + N2)
    yield _claim(
        id="prevalence.mixture",
        statement="Adding up the numbers at each level of a risk factor gives the mean of their "
        "prevalences, weighted by the numbers alive.",
        derived=mean,
        stated=formulas.prevalence_of(well, ill),
    )
    yield _claim(
        id="prevalence.odds-of-numbers",
        statement="The odds of that mean are the ill over the well.",
        derived=mean / (1 - mean),
        stated=formulas.odds_of(well, ill),
    )
    added = (N * formulas.added_deaths(p, R) + N2 * formulas.added_deaths(p2, R2)) / (N + N2)
    deaths = sum(
        alive * formulas.general_mortality(share, *formulas.split_mortality(share, m, ratio, added))
        for alive, share, ratio in ((N, p, R), (N2, p2, R2))
    )
    yield _claim(
        id="prevalence.one-mortality-of-the-well",
        statement="With one mortality of the well for all levels of a risk factor, the deaths add "
        "up to everyone's mortality.",
        derived=deaths,
        stated=m * (N + N2),
    )


def _remission() -> Iterator[Claim]:
    well, ill = _stepped(S, C)
    slope = _slope(ill / (well + ill))
    yield _claim(
        id="prevalence.remission",
        statement="With remission at the rate r, the PDE loses r times the prevalence.",
        derived=slope,
        stated=formulas.prevalence_slope(C / (S + C), i, m0, m1, r),
    )
    yield _claim(
        id="prevalence.remission.incidence",
        statement="Solved for the incidence, it returns the rate that the balance began with.",
        derived=formulas.incidence_from(C / (S + C), slope, m0, m1, r),
        stated=i,
    )


def claims() -> Iterator[Claim]:
    yield from _numbers()
    yield from _remission()
