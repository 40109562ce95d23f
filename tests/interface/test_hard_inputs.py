"""Faults that users of comparable packages have met, in each method where they can arise."""

import math
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import symidm
from symidm import FitError, InputError, RateModel, SymidmWarning

import samples
from commands import run, strict
from samples import spoil

pytestmark = pytest.mark.filterwarnings("ignore:Left out")

FITS = {"trv": symidm.fit_trv, "idm": symidm.fit_idm, "excess": symidm.fit_excess}
OPTIONS = {"trv": {}, "idm": {}, "excess": {"clock": "age", "baseline": "gompertz"}}
PREDICTIONS = {
    "trv": lambda fit, at: fit.survival([80, 90], start=70, onset=75, at=at),
    "idm": lambda fit, at: fit.probabilities([80, 90], start=70, at=at),
    "excess": lambda fit, at: fit.relative_survival([80, 90], start=70, at=at),
}
each_fit = pytest.mark.parametrize("method", FITS)


def fit(method, table, **options):
    return FITS[method](table, **OPTIONS[method] | options)


@pytest.fixture
def cohort(mgus2):
    mgus2.loc[[7, 300], "onset"] = mgus2["entry"]  # the rows that get spoilt count in every fit
    return mgus2.assign(population_hazard=0.02)


@each_fit
@pytest.mark.parametrize(
    ("cells", "problem"),
    [
        ({"exit": 20}, "'exit' is before 'entry' in lines 9 .*, 302"),
        ({"onset": 150}, "'onset' is after 'exit' in lines 9 .*, 302"),
        ({"sex": None}, "'sex' is missing in lines 9, 302.*--drop-missing"),
        ({"dead": 2}, "'dead' is not 0 or 1 in lines 9 .*--recode"),
    ],
)
def test_a_bad_row_gets_one_message_from_function_and_command(
    tmp_path, cohort, method, cells, problem
):
    spoil(cohort, **cells).to_csv(tmp_path / "c.csv", index=False)
    with pytest.raises(InputError, match=problem) as refusal:
        fit(method, symidm.load(tmp_path / "c.csv"), covariates="sex")
    result = run("fit", method, tmp_path / "c.csv", "--covariates", "sex")
    assert (result.exit_code, result.stdout) == (2, "")
    assert result.stderr == f"Error: {tmp_path / 'c.csv'}: {refusal.value}\n"


@pytest.mark.parametrize(
    ("cells", "problem"),
    [
        ({"exit": pd.Timestamp("1901-01-01")}, "'exit' is before '(entry|birth)' in rows? 7"),
        ({"onset": pd.Timestamp("2101-01-01")}, "'onset' is after 'exit' in rows 7"),
    ],
)
def test_a_partition_checks_its_register_alike(cells, problem):
    with pytest.raises(InputError, match=problem):
        symidm.partition(spoil(samples.register(), **cells))


@each_fit
def test_a_duration_for_exit_gets_a_hint(cohort, method):
    with pytest.raises(InputError, match="looks like a duration"):
        fit(method, cohort.assign(exit=cohort["exit"] - cohort["entry"]))


@each_fit
def test_a_missing_covariate_is_dropped_on_request_with_a_count(cohort, method):
    with pytest.warns(SymidmWarning, match="Dropped 2 "):
        dropped = fit(method, spoil(cohort, sex=None), covariates="sex", drop_missing=True)
    assert dropped.loglik == fit(method, cohort.drop([7, 300]), covariates="sex").loglik


@each_fit
def test_without_entry_nobody_is_truncated(cohort, method):
    with pytest.warns(SymidmWarning, match="no 'entry' column"):
        without = fit(method, cohort.drop(columns="entry"))
    assert without.loglik == fit(method, cohort.assign(entry=0)).loglik


@each_fit
def test_entry_equal_to_exit(cohort, method):
    plain = fit(method, cohort)
    held = plain.parameters["estimate"].to_dict()

    def added(dead, entry=80.0):
        row = pd.DataFrame([{"entry": entry, "exit": 80, "dead": dead, "onset": 70}])
        table = pd.concat([cohort, row.assign(population_hazard=0.02)], ignore_index=True)
        return fit(method, table, fixed=held).loglik - plain.loglik

    with pytest.warns(SymidmWarning, match="'exit' equals 'entry' in row 1384"):
        censored, dead = added(0), added(1)
    assert censored == pytest.approx(0, abs=1e-9)
    assert dead == pytest.approx(added(1, entry=80 - 1e-9), abs=1e-7)
    assert dead < -0.1


@each_fit
def test_what_cannot_be_estimated_is_named_with_its_counts(cohort, method):
    with pytest.raises(InputError, match=r"twice.*\d+ (deaths|onsets|events)"):
        fit(method, cohort.assign(twice=2 * cohort["entry"]), covariates="entry + twice")
    rare = np.where(cohort["dead"] == 0, "spared", "other")
    with pytest.raises(InputError, match=r"group\[spared\].*\b0 (deaths|onsets|events)"):
        fit(method, cohort.assign(group=rare), covariates="group")
    with pytest.raises(InputError, match=r"gamma.*0 deaths|01.*0 onsets|[Nn]obody.* ill"):
        fit(method, cohort.assign(onset=np.nan))


@each_fit
def test_predictions_keep_the_fitted_coding(cohort, method):
    result = fit(method, cohort, covariates="sex")
    both = PREDICTIONS[method](result, {"sex": ["F", "M"]})
    one = PREDICTIONS[method](result, pd.DataFrame({"sex": pd.Categorical(["M"])}))
    assert list(one["estimate"]) == list(both.query("group == 'sex=M'")["estimate"])
    assert list(one["estimate"]) != list(both.query("group == 'sex=F'")["estimate"])
    with pytest.raises(InputError, match=r"new level.*'X'.*F, M"):
        PREDICTIONS[method](result, {"sex": "X"})


@each_fit
def test_awkward_columns_and_labels_stay_text(tmp_path, cohort, method):
    odd = cohort.assign(**{"a+b": cohort["sex"].replace("M", "=1+1"), "<b>": cohort["entry"]})
    result = fit(method, odd, covariates="`a+b` + `<b>`")
    assert result.loglik == pytest.approx(fit(method, cohort, covariates="sex + entry").loglik)
    assert "a+b[F]" in result.summary()
    assert "&lt;b&gt;" in result._repr_html_()
    assert "<b>" not in result._repr_html_()


@pytest.mark.parametrize("method", FITS)
def test_a_falling_hazard_fitted_as_gompertz(method):
    random, size = np.random.default_rng(3), 6000

    def falling():  # 0.5*exp(-0.3 t), which spares some for ever
        left = 1 - 0.3 / 0.5 * random.standard_exponential(size)
        return np.where(left > 0, -np.log(np.abs(left)) / 0.3, np.inf)

    death, onset = falling(), falling()
    exit = np.minimum(death, 12)
    table = pd.DataFrame({"entry": 0, "exit": exit, "dead": death < 12, "population_hazard": 0.0})
    if method == "excess":
        table["population_hazard"] = 0.003
    else:
        table["onset"] = np.where(onset < exit, onset, np.nan)
    result = fit(method, table, baseline="gompertz")
    slopes = result.parameters.filter(like="beta", axis=0)
    assert len(slopes) == (3 if method == "idm" else 1)
    assert (np.abs(slopes["estimate"] + 0.3) < 4 * slopes["se"] + 0.02).all()
    if method == "trv":
        with pytest.warns(SymidmWarning, match="infinite"):
            assert np.isposinf(result.residual_life(1)["estimate"].iloc[0])
    if method == "idm":
        with pytest.warns(SymidmWarning, match="infinite"):
            years = result.expectancies(1, until=math.inf)
        years = years.set_index("quantity")["estimate"]
        assert np.isposinf(years[["years_well", "years_ill", "life_if_ill"]]).all()
        left = 2 * 0.5 / 0.3 * math.exp(-0.3)  # of the two equal cumulative hazards out of health
        assert years["lifetime_risk"] == pytest.approx(-math.expm1(-left) / 2, abs=0.03)


def test_late_entry_needs_no_starting_values(mgus2):
    def minus_loglik(point):
        shape, scale = np.exp(point)
        entry, exit = mgus2["entry"] / scale, mgus2["exit"] / scale
        hazards = mgus2["dead"] * np.log(shape / scale * exit ** (shape - 1))
        return -(hazards - exit**shape + entry**shape).sum()

    best = minimize(minus_loglik, [1.5, 4.3], method="Nelder-Mead", options={"fatol": 1e-9})
    untampered = symidm.fit_trv(mgus2, baseline="weibull", fixed={"gamma": 1})
    assert untampered.loglik == pytest.approx(-best.fun, abs=1e-6)


@pytest.mark.parametrize(
    ("method", "fixed"),
    [("trv", {"beta": 900}), ("idm", {"01:log_shape": 900}), ("excess", {"beta": 900})],
)
def test_a_likelihood_that_is_not_finite_never_converges(cohort, method, fixed):
    with pytest.raises(FitError, match="not finite"):
        fit(method, cohort, fixed=fixed)


SURVEY_METHODS = {
    "fit": lambda table, model: symidm.fit_prevalence(table, model),
    "incidence": lambda table, model: symidm.incidence(table, model),
    "initial": lambda table, model: symidm.project(model, 70, years=110, initial=table),
}


@pytest.mark.parametrize("method", SURVEY_METHODS)
@pytest.mark.parametrize(
    ("cells", "problem"),
    [
        ({"cases": 10**6}, "'cases' is above 'n' in row 2"),
        ({"n": -1}, "'n' is negative in row 2"),
        ({"age_to": 57}, "overlap in rows 2 .*, 3"),
    ],
)
def test_a_bad_survey(method, cells, problem):
    model = RateModel(samples.MORTALITY | {"incidence": "k"}, {"k": 0.01})
    table = samples.two_surveys() if method == "incidence" else samples.survey()
    with pytest.raises(InputError, match=problem):
        SURVEY_METHODS[method](spoil(table, [2], **cells), model)


@pytest.mark.parametrize("command", ["project", "partition"])
@pytest.mark.parametrize(
    ("change", "problem"),
    [
        (lambda table: table.drop(3), "age 63, year 2000"),
        (lambda table: pd.concat([table, table[3:4]]), "doubled in lines 5 "),
        (lambda table: spoil(table, [3], deaths_ill=-1), "'deaths_ill' is negative in line 5"),
    ],
)
def test_a_bad_lexis_table(tmp_path, command, change, problem):
    change(samples.lexis()).to_csv(tmp_path / "l.csv", index=False)
    result = run(command, "--lexis", tmp_path / "l.csv")
    assert (result.exit_code, problem in result.stderr) == (2, True), result.stderr


def test_a_lexis_table_with_its_bands_written_out():
    table = samples.lexis().query("age % 5 == 0")
    bands = table.assign(age=[f"{age}-{age + 4}" for age in table["age"]])
    assert symidm.project(bands, 70).table.equals(symidm.project(table, 70).table)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.assign(rate=1000 * table["rate"]), "not for 1,000"),
        (lambda table: table.assign(rate=table["rate"] / 365), "not for a day"),
        (lambda table: table.query("age < 70"), "covers the ages 0 to 70"),
    ],
)
def test_a_partition_checks_its_life_table(change, message):
    table = pd.DataFrame({"age": range(120), "rate": 0.02})
    with pytest.raises(InputError, match=message):
        symidm.partition(symidm.simulate_register(5000, seed=1), life_table=change(table))


@pytest.mark.parametrize(
    "call",
    [
        lambda model: symidm.project(model, 90, years=100),
        lambda model: symidm.project(model, 90, years=100, solver="pde"),
        lambda model: symidm.project(model, 90, years=100, method="simulate", people=100),
        lambda model: symidm.project(model, 90, years=100, digits=20),
        lambda model: symidm.fit_prevalence(samples.survey(), model),
        lambda model: symidm.incidence(samples.two_surveys(), model),
    ],
)
def test_a_rate_that_goes_negative(call):
    falls = {"incidence": "k", "mortality_ill": "0.07 - age/1000 - year/10000"}
    with pytest.raises(InputError, match=r"'mortality_ill' is negative.*age [\d.]+.*year [\d.]+"):
        call(RateModel(samples.MORTALITY | falls, {"k": 0.01}))


@pytest.mark.parametrize("gap", ["0", "1e-18"])
def test_two_equal_rates(gap):
    rates = {"incidence": "0.01", "mortality_well": "0.02", "mortality_ill": f"0.03 + {gap}"}
    for options in ({}, {"solver": "pde"}, {"digits": 15}):
        odds = symidm.project(RateModel(rates), 50, **options).table["odds"][0]
        assert float(odds) == pytest.approx(0.5, rel=1e-8)


FORMULA_READERS = {
    "rates": lambda text: RateModel(samples.MORTALITY | {"incidence": text}),
    "hazard": lambda text: symidm.hazard(text, {"k": "positive"}),
    "formula": lambda text: symidm.formula(f"2*{text}"),
    "value": lambda text: symidm.formula("2*x").evaluate({"x": text}),
    "covariates": lambda text: symidm.fit_trv(samples.cohort(), covariates=f"I({text})"),
    "derived": lambda text: symidm.fit_trv(samples.cohort()).derived(text),
}


@pytest.mark.parametrize("reader", FORMULA_READERS)
@pytest.mark.parametrize("text", ["print(1)", "age.real", "9**9**9"])
def test_no_formula_is_run(reader, text, capsys):
    dotted_name = (reader, text) == ("covariates", "age.real")  # a column's name, as in R
    reason = (
        "no column 'age.real'" if dotted_name else "not one of the functions|not allowed|exponent"
    )
    with pytest.raises(InputError, match=reason):
        FORMULA_READERS[reader](text)
    assert not capsys.readouterr().out


def test_awkward_names_work_in_every_formula(mgus2):
    values = ["beta=2", "gamma=3", "lambda=5", "I=7", "E=11"]
    shown = run("eval", "beta^gamma*lambda + I/E", *values, "--digits=12", "--json")
    assert float(strict(shown.stdout)["value"]) == pytest.approx(40 + 7 / 11, rel=1e-11)
    family = symidm.hazard("lambda*exp(E*t)", {"lambda": "positive", "E": "real"})
    own = symidm.fit_trv(mgus2, baseline=family)
    assert own.loglik == pytest.approx(-3078.285747, abs=1e-6)
    assert own.derived("lambda^2")["estimate"] == pytest.approx(math.exp(2 * -6.6887), rel=1e-3)
    named = mgus2.assign(**{"lambda": mgus2["entry"], "E": mgus2["sex"]})
    assert symidm.fit_trv(named, covariates="E + I(lambda^2)").loglik == pytest.approx(
        symidm.fit_trv(mgus2, covariates="sex + I(entry*entry)").loglik
    )


@pytest.mark.slow
def test_results_predict_the_same_in_another_process(cohort):
    calls = [
        (fit("trv", cohort, covariates="sex"), "residual_life", [70], {}),
        (fit("trv", cohort, baseline=symidm.load_model("logistic")), "survival", [70], {}),
        (fit("idm", cohort, covariates="sex"), "probabilities", [80], {"start": 70}),
        (fit("excess", cohort), "relative_survival", [80], {}),
        (
            symidm.fit_prevalence(samples.survey(), symidm.load_model("duration")),
            "check_fit",
            [],
            {},
        ),
        (symidm.project(samples.lexis(), 70), "to_dict", [], {}),
    ]
    script = (
        "import pickle, sys\n"
        "for result, name, arguments, options in pickle.load(sys.stdin.buffer):\n"
        "    print(getattr(result, name)(*arguments, **options))"
    )
    there = subprocess.run(
        [sys.executable, "-c", script], input=pickle.dumps(calls), capture_output=True, check=True
    )
    here = [str(getattr(result, name)(*given, **options)) for result, name, given, options in calls]
    assert there.stdout.decode().split() == " ".join(here).split()


def test_ages_in_days_get_a_word_where_years_are_assumed(mgus2):
    days = mgus2.assign(**{name: 365.25 * mgus2[name] for name in ("entry", "onset", "exit")})
    fitted = symidm.fit_idm(days)
    with pytest.warns(SymidmWarning, match="takes them for years"):
        fitted.expectancies(25_000)
    patients, rates = days.drop(columns="onset"), [0.0001, 0.0002]
    with pytest.raises(InputError, match="must be in years"):
        fit("excess", patients, life_table=pd.DataFrame({"age": [0, 60], "rate": rates}))
    with pytest.warns(SymidmWarning, match="the life table takes them for years"):
        fit("excess", patients, life_table=pd.DataFrame({"age": ["0-59", "60+"], "rate": rates}))
