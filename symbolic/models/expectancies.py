"""What lies ahead of a person, as differential equations in age for the states and their sums."""

from collections.abc import Mapping

import sympy as sp

from symidm.symbolic.models.prevalence import PREVALENCE, leaving_well
from symidm.symbolic.models.rate_model import mortalities

# Each is a chance for someone who starts well, or with `_if_ill` for someone who starts ill.
WELL, ILL, NEVER_ILL, WELL_IF_ILL, ILL_IF_ILL = sp.symbols(
    "#well #ill #never_ill #well_if_ill #ill_if_ill", real=True
)
RISK, YEARS_WELL, YEARS_ILL, LIFE_IF_ILL = sp.symbols(
    "#risk #years_well #years_ill #life_if_ill", real=True
)
CERTAIN_AT_FIRST = (WELL, NEVER_ILL, ILL_IF_ILL)
QUANTITIES = {
    "lifetime_risk": RISK,
    "years_well": YEARS_WELL,
    "years_ill": YEARS_ILL,
    "life_if_well": YEARS_WELL + YEARS_ILL,
    "life_if_ill": LIFE_IF_ILL,
    "years_lost": YEARS_WELL + YEARS_ILL - LIFE_IF_ILL,
}


def balance(
    well: sp.Expr, ill: sp.Expr, rates: Mapping[str, sp.Expr], prevalence: sp.Expr = PREVALENCE
) -> tuple[sp.Expr, sp.Expr]:
    """The slopes of the numbers `well` and `ill`. The population's `prevalence` splits a general
    mortality.
    """
    dying_well, dying_ill = mortalities(rates, prevalence)
    onsets = rates["incidence"] * well - rates.get("remission", 0) * ill
    return -onsets - dying_well * well, onsets - dying_ill * ill


def slopes_ahead(rates: Mapping[str, sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
    """The lifetime risk counts first onsets alone, however often the illness returns."""
    return {
        **dict(zip((WELL, ILL), balance(WELL, ILL, rates), strict=True)),
        **dict(
            zip((WELL_IF_ILL, ILL_IF_ILL), balance(WELL_IF_ILL, ILL_IF_ILL, rates), strict=True)
        ),
        NEVER_ILL: -leaving_well(rates["incidence"], mortalities(rates)[0]) * NEVER_ILL,
        RISK: rates["incidence"] * NEVER_ILL,
        YEARS_WELL: WELL,
        YEARS_ILL: ILL,
        LIFE_IF_ILL: WELL_IF_ILL + ILL_IF_ILL,
    }
