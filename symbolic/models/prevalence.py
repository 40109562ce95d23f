"""Prevalence and rates (Mohammadi Saem and Brinks, 2024; Hoyer, Kaufmann and Brinks, 2019).

Incidence i and mortality of the well m0 depend on YEAR and AGE; mortality of the ill m1 on DURATION
too. The odds of being ill are the pseudo-convolution of Theorem 3: the integral, over the age at
onset, of i there times Y, the exponential of the integral of `odds_growth` since then.
"""

import sympy as sp

from symidm.symbolic.expressions.primitives import exp_moment, sigmoid, softplus

AGE, DURATION = sp.symbols("age duration", positive=True)
YEAR = sp.Symbol("year", real=True)
TIMES = (AGE, YEAR, DURATION)

# No name in a model can hold a '#'.
BIRTH, LOG_ODDS, LOG_ODDS_SLOPE = sp.symbols("#birth #log_odds #log_odds_slope", real=True)
ORIGIN, ELAPSED, PREVALENCE = sp.symbols("#origin #elapsed #prevalence", positive=True)
CASES, PEOPLE = sp.symbols("#cases #people", nonnegative=True)


def along_life(
    rate: sp.Expr, birth: sp.Expr = BIRTH, origin: sp.Expr = ORIGIN, elapsed: sp.Expr = ELAPSED
) -> sp.Expr:
    """The rate of someone born at `birth`, `elapsed` after the age `origin`, which is any onset."""
    return rate.xreplace({AGE: origin + elapsed, YEAR: birth + origin + elapsed, DURATION: elapsed})


def leaving_well(incidence: sp.Expr, well: sp.Expr) -> sp.Expr:
    return incidence + well


def odds_growth(incidence: sp.Expr, well: sp.Expr, ill: sp.Expr) -> sp.Expr:
    """How much faster the well leave their state than the ill leave theirs."""
    return leaving_well(incidence, well) - ill


def staying(cumulative_rate: sp.Expr) -> sp.Expr:
    """The share still in a state, from the integral of the rate of leaving it."""
    return sp.exp(-cumulative_rate)


def onset_density(incidence: sp.Expr, log_y: sp.Expr) -> sp.Expr:
    """What an age at onset adds to the odds: the integrand of Theorem 3."""
    return incidence * sp.exp(log_y)


def odds_of(well: sp.Expr, ill: sp.Expr) -> sp.Expr:
    """From the numbers in each state. With a risk factor, those are sums over its levels."""
    return ill / well


def number_ill(well: sp.Expr, odds: sp.Expr) -> sp.Expr:
    return well * odds


def numbers_of(alive: sp.Expr, prevalence: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Well and ill."""
    return alive * (1 - prevalence), alive * prevalence


def prevalence_of(well: sp.Expr, ill: sp.Expr) -> sp.Expr:
    return ill / (well + ill)


def recalibrated(
    prevalence: sp.Expr, among_well: sp.Expr, among_ill: sp.Expr
) -> tuple[sp.Expr, sp.Expr]:
    """A level's share of those alive, and its prevalence, where everyone's is known.

    The level keeps its share `among_well`, and `among_ill`.
    """
    well, ill = numbers_of(1, prevalence)
    return well * among_well + ill * among_ill, prevalence_of(well * among_well, ill * among_ill)


def logarithm(product: sp.Expr) -> sp.Expr:
    """Of positive factors, as a sum, which neither overflows nor underflows."""
    return sp.expand_log(sp.log(product), force=True)


def odds_after(
    odds: sp.Expr, span: sp.Expr, incidence: sp.Expr, well: sp.Expr, ill: sp.Expr
) -> sp.Expr:
    """The odds after `span`, under constant rates."""
    growth = odds_growth(incidence, well, ill)
    return odds * sp.exp(growth * span) + incidence * exp_moment(0, growth, span)


def added_deaths(prevalence: sp.Expr, ratio: sp.Expr) -> sp.Expr:
    """The share by which everyone's mortality exceeds that of the well."""
    return prevalence * (ratio - 1)


def split_mortality(
    prevalence: sp.Expr, general: sp.Expr, ratio: sp.Expr, added: sp.Expr | None = None
) -> tuple[sp.Expr, sp.Expr]:
    """The mortalities of the well and the ill, from everyone's and their ratio.

    With a risk factor, `added` is the mean of `added_deaths` over all who are alive.
    """
    well = general / (1 + (added_deaths(prevalence, ratio) if added is None else added))
    return well, ratio * well


def general_mortality(prevalence: sp.Expr, well: sp.Expr, ill: sp.Expr) -> sp.Expr:
    return prevalence * ill + (1 - prevalence) * well


def prevalence_slope(
    prevalence: sp.Expr, incidence: sp.Expr, well: sp.Expr, ill: sp.Expr, remission: sp.Expr = 0
) -> sp.Expr:
    """The PDE: how prevalence changes along a birth cohort (equation 7, with remission)."""
    return (1 - prevalence) * (incidence - prevalence * (ill - well)) - remission * prevalence


def incidence_from(
    prevalence: sp.Expr, slope: sp.Expr, well: sp.Expr, ill: sp.Expr, remission: sp.Expr = 0
) -> sp.Expr:
    """The PDE solved for the incidence, in which it is linear."""
    without = prevalence_slope(prevalence, 0, well, ill, remission)
    return (slope - without) / prevalence_slope(prevalence, 1, 0, 0)


def with_trend(rate: sp.Expr, trend: sp.Expr, since: sp.Expr) -> sp.Expr:
    """A rate whose logarithm grows by `trend` a year, from the year `since`."""
    return rate * sp.exp(trend * sp.Max(YEAR - since, 0))


def share_error(prevalence: sp.Expr, people: sp.Expr) -> sp.Expr:
    return sp.sqrt(prevalence * (1 - prevalence) / people)


def effective_people(prevalence: sp.Expr, se: sp.Expr) -> sp.Expr:
    """The size of a simple random sample whose share would have this standard error."""
    return prevalence * (1 - prevalence) / se**2


def binomial_loglik() -> sp.Expr:
    """CASES among PEOPLE, at LOG_ODDS; the constant is included (equation 18)."""
    ways = sp.loggamma(PEOPLE + 1) - sp.loggamma(CASES + 1) - sp.loggamma(PEOPLE - CASES + 1)
    return ways + CASES * LOG_ODDS - PEOPLE * softplus(LOG_ODDS)


def from_log_odds() -> tuple[sp.Expr, sp.Expr]:
    """Prevalence and its slope, from LOG_ODDS and theirs."""
    return sigmoid(LOG_ODDS), sigmoid(LOG_ODDS).diff(LOG_ODDS) * LOG_ODDS_SLOPE
