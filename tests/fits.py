"""A fit of each kind and with each option, and all that a fit predicts."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import sympy as sp

import symidm

import samples

PEOPLE = pd.DataFrame(
    {"treated": [0, 1, 1], "node4": [1, 0, 1], "age": [40, 62.5, 71], "site": ["b", "a", "c c"]}
)
OWN = symidm.hazard("a*exp(b*t) + `c 0`", {"a": "positive", "b": "real", "c 0": "positive"})
PEAKED = symidm.hazard("a*t/(1 + (t/m)^3)", {"a": "positive", "m": "positive"}, name="peaked")


@cache
def trial():
    """The colon trial, with two made-up covariates."""
    cohort, random = symidm.load("colon"), np.random.default_rng(0)
    more = {
        "age": random.uniform(30, 80, len(cohort)),
        "site": random.choice(["a", "b", "c c"], len(cohort)),
    }
    return cohort.assign(**more)


def idm(data=None, **options):
    return lambda: symidm.fit_idm(trial() if data is None else data(), starts=1, **options)


def trv(data=trial, **options):
    return lambda: symidm.fit_trv(data(), starts=1, **options)


def excess(**options):
    def fit():
        patients = trial().drop(columns="onset").assign(population_hazard=0.01)
        return symidm.fit_excess(patients, starts=1, **options)

    return fit


def with_effects(**parameters):
    def cohort():
        people = symidm.simulate_idm(900, parameters=parameters, visits=None, seed=3)
        return people.rename(columns={"x": "treated"})

    return cohort


def twice_ill():
    cohort = trial()
    later = (cohort["onset"] + 1).where(lambda age: age < cohort["exit"])
    return cohort.assign(later=later, weight=1 + np.arange(len(cohort)) % 3)


def survey(model="duration", **options):
    def fit():
        rates = symidm.load_model(model) if isinstance(model, str) else model()
        data = samples.survey()
        if "strata" in options:
            more = data.assign(cases=data["cases"] + 5, sex="male")
            data = pd.concat([data.assign(sex="female"), more])
        return symidm.fit_prevalence(data, rates, **options)

    return fit


def tabled_rates():
    ages = np.arange(0, 101, 10)
    table = pd.DataFrame({"age": ages, "rate": 1e5 * np.exp(-10 + 0.09 * ages)})
    return symidm.RateModel(
        {"incidence": "a*(exp(b*age) - 1)/b", "mortality_ill": "r*mortality_well"},
        {"a": 1e-4, "b": 0.02, "r": 2},
        tables={"mortality_well": {"data": table, "per": 100_000, "between": "linear"}},
        errors={"r": 0.2},
        scenarios={"worse": {"r": 3}},
    )


def rates_by_cases():
    age, a, z = sp.symbols("age a z")
    incidence = sp.Piecewise((0, age < 30), (a * z * sp.pi / 3, age < 60), (3 * a * z, True))
    factor = {"distribution": "categorical", "values": [1, "k"], "probabilities": [0.75, 0.25]}
    rates = {"incidence": incidence, **samples.MORTALITY}
    return symidm.RateModel(rates, {"a": 0.005, "k": 2}, {"z": factor}, start_age=10)


BOTH = {"covariates": "treated + node4"}
CORRELATED = {"effects": "correlated", "covariates": "treated"}
_FITS = {
    "idm": idm(covariates="treated*node4 + site", fixed={"02:node4": 0}),
    "idm-spline": idm(
        baseline="spline,weibull,gompertz",
        knots=2,
        on01="treated + ns(age, df=2)",
        clock="duration",
    ),
    "idm-terms": idm(
        baseline="lognormal,exponential,loglogistic",
        on01="bs(age, df=4) + factor(node4)",
        on12="cut(age, c(20, 50, 90)) + I(site == 'a') + log(age)",
    ),
    "idm-piecewise": idm(
        cuts={"01": [1, 3], "02": [2], "12": [1]}, regression="ph", clock="duration", **BOTH
    ),
    "idm-own": idm(baseline=[PEAKED, "exponential", "weibull"], regression="ph", **BOTH),
    "idm-gamma": idm(effects="gamma", regression="ph", clock="duration", **BOTH),
    "idm-shared": idm(with_effects(sd=0.1), effects="shared", covariates="treated"),
    "idm-sd-of-0": idm(baseline="gompertz", effects="shared", fixed={"sd": 0}),
    "idm-correlated": idm(with_effects(sd=0.1), fixed={"02:sd": 0}, **CORRELATED),
    "idm-prior": idm(with_effects(sd=0.1), effects_prior="weak", fixed={"12:sd": 0}, **CORRELATED),
    "idm-no-02": idm(lambda: trial().query("onset > 0 or dead == 0"), transitions="01,12", **BOTH),
    "idm-onset": idm(on01="treated", on12="node4*onset", clock="duration"),
    "idm-smooth": idm(smooth=True, regression="ph", covariates="treated"),
    "trv": trv(
        baseline="weibull", strata="site", gamma_by_stratum=True, covariates="treated + age"
    ),
    "trv-gompertz": trv(samples.cohort),
    "trv-own": trv(samples.cohort, baseline=OWN, tampering="rate"),
    "trv-stages": trv(twice_ill, baseline="exponential", later_onsets=["later"], strata="node4"),
    "excess": excess(covariates="treated + poly(age, 2)"),
    "excess-robust": excess(baseline="spline", regression="ph", cluster="age", **BOTH),
    "prevalence": survey(),
    "prevalence-strata": survey(strata="sex", fixed={"g3": 1}),
    "prevalence-table": survey(tabled_rates, fixed={"b": 0.02}),
    "prevalence-cases": survey(rates_by_cases),
}
NAMES = list(_FITS)


@cache
def fit_named(name):
    with warnings.catch_warnings(action="ignore", category=symidm.SymidmWarning):
        return _FITS[name]()


def times_of(fit):
    """A start, an onset before it, and two later ages."""
    return (0.5, 0.25, [2, 5]) if fit.age_range[1] < 20 else (70, 65, [75, 90])


def predictions(fit):
    """Tables by name."""
    with warnings.catch_warnings(action="ignore", category=symidm.SymidmWarning):
        tables = {"parameters": fit.parameters.reset_index()}
        if isinstance(fit, symidm.PrevalenceFit):
            sources = (fit.models or {"": fit}).items()
            return tables | {k: symidm.project(v, [50, 80], years=100).table for k, v in sources}
        start, onset, ages = times_of(fit)
        tables["ratios"] = fit.ratios()
        if isinstance(fit, symidm.IdmFit):
            tables["well"] = fit.probabilities(ages, start=start, at=PEOPLE)
            tables["ill"] = fit.probabilities(ages, start=start, onset=onset, level=0.9)
            tables["years"] = fit.expectancies(start, until=ages[-1], at=PEOPLE[:1])
        elif isinstance(fit, symidm.TrvFit):
            tables["survival"] = fit.survival(ages, start=start, onset=onset, at=PEOPLE)
            tables["years"] = fit.residual_life(ages)
        else:
            tables["survival"] = fit.relative_survival(ages, start=start, at=PEOPLE)
            tables["typical"] = fit.relative_survival(ages)
        return tables
