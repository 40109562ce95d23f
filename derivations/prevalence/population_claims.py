"""What population work adds to the papers, derived from the balance of the numbers well and ill.

A step h along a life changes each number by its flows in and out. Any slope is that in h at 0.
"""

from collections.abc import Iterator
from functools import partial

import sympy as sp

from symidm.symbolic.models import expectancies as ahead, prevalence as formulas
from symidm.symbolic.models.rate_model import cohort_slopes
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
    rates = {"incidence": i, "mortality_well": m0, "mortality_ill": m1, "remission": r}
    of_share, of_log_alive = cohort_slopes(rates)
    yield _claim(
        id="prevalence.cohort-slopes",
        statement="A model's prevalence and log number alive are solved for by the slopes of the "
        "balance. The weight u tells the two equations apart.",
        derived=slope + u * _slope(well + ill) / (S + C),
        stated=(of_share + u * of_log_alive).subs(formulas.PREVALENCE, C / (S + C)),
    )
    yield _claim(
        id="prevalence.remission.incidence",
        statement="Solved for the incidence, it returns the rate that the balance began with.",
        derived=formulas.incidence_from(C / (S + C), slope, m0, m1, r),
        stated=i,
    )


def _known_start() -> Iterator[Claim]:
    w, v = sp.symbols("w v", positive=True)
    levels = formulas.recalibrated(p, w, v), formulas.recalibrated(p, 1 - w, 1 - v)
    shares = {p: (0.1, 0.9), w: (0.1, 0.9), v: (0.1, 0.9)}
    yield _claim(
        id="prevalence.known-start",
        statement="The levels of a risk factor, set to a known prevalence, have that prevalence.",
        derived=sum(alive * share for alive, share in levels) / sum(alive for alive, _ in levels),
        stated=p,
        domain=shares,
    )
    own = formulas.recalibrated((C + C2) / (S + S2 + C + C2), S / (S + S2), C / (C + C2))
    yield _claim(
        id="prevalence.known-start.unchanged",
        statement="If the known prevalence is the model's own, each level keeps its own too.",
        derived=own[1],
        stated=C / (S + C),
    )
    yield _claim(
        id="prevalence.share-error",
        statement="The variance of a share is that of one person's state, over their number.",
        derived=(p * (1 - p) ** 2 + (1 - p) * p**2) / N,
        stated=formulas.share_error(p, N) ** 2,
    )
    yield _claim(
        id="prevalence.effective-people",
        statement="The effective size of a simple random sample is its size.",
        derived=formulas.effective_people(p, formulas.share_error(p, N)),
        stated=N,
    )
    trended = formulas.with_trend(i, h, formulas.YEAR - a)
    yield _claim(
        id="prevalence.trend",
        statement="A time a after its trend h began, a rate's logarithm has grown by h a.",
        derived=i * sp.exp(sp.Integral(h, (u, 0, a))),
        stated=trended,
        rules=(Integrate(),),
    )


def _expectancies() -> Iterator[Claim]:
    rates = {"incidence": i, "mortality_well": m0, "mortality_ill": m1}
    slopes = ahead.slopes_ahead(rates | {"remission": r})
    for name, pair in (
        ("from-well", (ahead.WELL, ahead.ILL)),
        ("from-ill", (ahead.WELL_IF_ILL, ahead.ILL_IF_ILL)),
    ):
        well, ill = _stepped(S, C)
        yield _claim(
            id=f"prevalence.expectancies.{name}",
            statement="The chances of being well and ill follow the balance, with remission. The "
            "weight u tells the two equations apart.",
            derived=_slope(well + u * ill),
            stated=(slopes[pair[0]] + u * slopes[pair[1]]).subs(
                dict(zip(pair, (S, C), strict=True))
            ),
        )

    # Under constant rates and without remission, each state is a sum of exponentials.
    well, if_ill = sp.exp(-(i + m0) * a), sp.exp(-m1 * a)
    ill = i * (if_ill - well) / (i + m0 - m1)
    years_well, life_if_ill = (1 - well) / (i + m0), (1 - if_ill) / m1
    textbook = {
        ahead.WELL: well,
        ahead.NEVER_ILL: well,
        ahead.ILL: ill,
        ahead.WELL_IF_ILL: sp.S.Zero,
        ahead.ILL_IF_ILL: if_ill,
    }
    years_ill = i * (life_if_ill - years_well) / (i + m0 - m1)
    slopes = ahead.slopes_ahead(rates)
    for name, words, value in (
        ("lifetime_risk", "The lifetime risk", i * years_well),
        ("life_if_well", "The life of someone well", years_well + years_ill),
        ("years_lost", "The years lost", years_well + years_ill - life_if_ill),
    ):
        yield _claim(
            id=f"prevalence.expectancies.{name.replace('_', '-')}",
            statement=f"{words} until a, in the closed form of constant rates, follows the "
            "equations that are solved.",
            derived=sp.Derivative(value, a),
            stated=ahead.QUANTITIES[name].xreplace(slopes).xreplace(textbook),
            domain={i: (0.01, 0.02), m0: (0.01, 0.02), m1: (0.05, 0.1), a: (10, 50)},
        )


def claims() -> Iterator[Claim]:
    yield from _numbers()
    yield from _remission()
    yield from _known_start()
    yield from _expectancies()
