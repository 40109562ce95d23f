"""Each numbered equation of the papers, with the claims that verify it.

An equation that only defines a model or a setting has nothing to verify, and says so.
"""

from typing import NamedTuple


class Equation(NamedTuple):
    subject: str
    claims: tuple[str, ...] = ()
    """Their ids, or the starts of those."""
    defines: str = ""


def _verified(subject: str, *claims: str) -> Equation:
    return Equation(subject, claims)


def _defining(subject: str, what: str, *used_by: str) -> Equation:
    return Equation(subject, used_by, what)


_PARTITION_TERMS = ("p0", "Sbar", "p00", "Sbar00", "x00", "inc", "S")

# By topic, from equation 1 on. Of the paper behind `idm` we have only the abstract.
EQUATIONS: dict[str, tuple[Equation, ...]] = {
    "trv": (
        _defining("The tampered lifetime", "the model", "trv.survival"),
        _verified(
            "Its survival", "trv.survival", "trv.effective-age.", "formula.trv.effective_age"
        ),
        _verified("The Gompertz case", "trv.factorisation", "formula.trv.survival"),
        _verified("Residual life", "trv.residual-life.mean", "trv.residual-life.gompertz"),
        _verified(
            "Residual life after an onset", "trv.residual-life.ratio", "formula.trv.residual_life"
        ),
        _verified("The log-likelihood", "trv.case.", "formula.trv.loglik.lifetime"),
        _verified(
            "The density over an onset interval", "trv.interval.density", "trv.interval.consistency"
        ),
        _verified("Survival over an onset interval", "trv.interval.survival"),
        _verified(
            "The log-likelihood with intervals",
            "formula.trv.loglik_interval.",
            "trv.interval.limit",
        ),
        _verified("The Weibull age at onset", "trv.onset."),
        _defining("The simulated intervals", "a setting of the simulation"),
    ),
    "prevalence": (
        _defining("The balance of the well", "the model", "prevalence.well"),
        _defining("The balance of the ill", "the model", "prevalence.ill"),
        _verified("The number well", "prevalence.well", "formula.prevalence.odds.well"),
        _verified("The number ill", "prevalence.all-ill."),
        _defining("Prevalence", "a term", "prevalence.share-well"),
        _verified("Keiding's formula", "prevalence.keiding", "prevalence.keiding.as-read"),
        _verified("The PDE", "prevalence.pde", "formula.prevalence.slope"),
        _verified("The PDE with general mortality", "prevalence.pde.general-mortality"),
        _defining("The odds", "a term", "prevalence.from-odds"),
        _verified(
            "The pseudo-convolution", "prevalence.theorem-3", "formula.prevalence.odds.any-rates"
        ),
        _verified("Its first step", "prevalence.theorem-3.equation-11"),
        _verified("Its second step", "prevalence.theorem-3.equation-12"),
        _verified("Its third step", "prevalence.theorem-3.equation-13"),
        _verified("A true convolution", "prevalence.corollary-1"),
        _verified("Prevalence from the odds", "prevalence.from-odds", "prevalence.from-odds.slope"),
        _defining("The maximum of the likelihood", "the estimator"),
        _defining("The mortality of the ill", "the example", "prevalence.example.m1"),
        _verified("The binomial likelihood", "prevalence.binomial", "formula.prevalence.loglik"),
        _verified("The share who are well", "prevalence.share-well"),
        _verified("The second step, in the appendix", "prevalence.theorem-3.equation-12"),
    ),
    "risk-factors": (
        _verified("The PDE", "risk-factors.constant-factor"),
        _defining("The incidence", "the example"),
        _defining("The mortality of the well", "the example"),
        _defining("The mortality of the ill", "the example"),
        _defining("The effective incidence", "the method", "risk-factors.constant-factor"),
        _defining(
            "The effective mortality of the well", "the method", "risk-factors.constant-factor"
        ),
        _defining(
            "The effective mortality of the ill", "the method", "risk-factors.constant-factor"
        ),
        _verified(
            "The effective rate equation",
            "risk-factors.constant-factor",
            "risk-factors.effective-is-exact",
            "risk-factors.exact-equation",
        ),
    ),
    "partition": (
        _defining("A cohort's prevalence", "the model", "partition.prevalence"),
        _defining("A cohort's mortality", "the model", "partition.mortality"),
        _defining("Relative survival", "a term", "partition.prevalence"),
        _verified("Prevalence by relative survival", "partition.prevalence"),
        _verified("The patients' density", "partition.density", "partition.population-survival."),
        _verified("Mortality by relative survival", "partition.mortality"),
        _verified("One side of the bisecting line", "partition.bisecting-line"),
        _verified("Its other side", "partition.bisecting-line"),
        _verified("Age-adjusted prevalence", "partition.prevalence.parts"),
        _verified("Age-adjusted mortality", "partition.mortality.parts."),
        _verified(
            "Their parts", "partition.prevalence.parts", "partition.mortality.parts.corrected"
        ),
        _verified(
            "The trend in prevalence", "partition.prevalence.trend", "partition.prevalence.corner"
        ),
        _verified("Its terms", *(f"partition.prevalence.{name}" for name in _PARTITION_TERMS)),
        _verified(
            "The trend in mortality", "partition.mortality.trend", "partition.mortality.corner"
        ),
        _verified(
            "Its terms", *(f"partition.mortality.{name}" for name in ("mu", "P", *_PARTITION_TERMS))
        ),
        _verified("The likelihood", "partition.likelihood", "formula.excess.loglik"),
        _verified("Prevalence with explicit ranges", "partition.prevalence.parts"),
        _verified("The slope of the new cases below the line", "partition.new-cases.below"),
        _verified("That of those above it", "partition.new-cases.above"),
    ),
}


def claims_of(equation: Equation, ids: list[str]) -> list[str]:
    """Those among the `ids` that it names. One that ends in a dot is the start of several."""
    return [
        each
        for name in equation.claims
        for each in ids
        if each == name or (name.endswith(".") and each.startswith(name))
    ]
