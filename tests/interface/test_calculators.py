"""A fit's generated calculator, compiled and run, agrees with the fit's own predictions."""

import re
import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from fits import NAMES, PEOPLE, fit_named, times_of

import symidm
from symidm import InputError

from commands import run
from languages import RUNNERS, translate_stan


def coded(fit):
    """The covariates of `PEOPLE`, as the arguments of a calculator."""
    codes = PEOPLE.assign(site=PEOPLE["site"].map({"a": 0, "b": 1, "c c": 2}))
    return codes[fit._predictors].to_numpy(float)


def expectations(fit):
    """For each function, rows of arguments, and the fit's own values."""
    if isinstance(fit, symidm.PrevalenceFit):
        model, more = ([*fit.models.values()][1], [1]) if fit.models else (fit.model, [])
        if model._factors:
            model, more = symidm.RateModel(model.rates, model.parameters | {"z": 2}, {}, 10), [2]
        table = symidm.project(model, [20, 50, 80], years=100).table
        rows = [[*more, age, 100] for age in table["age"]]
        return {name: (rows, table[name]) for name in ("odds", "prevalence")}
    found, (later, onset, ages) = {}, times_of(fit)
    starts, end = [later, 0][: 1 + (later < 1)], ages[-1]

    def add(names, predict, *more):
        tables = [predict(start)["estimate"].to_numpy() for start in starts]
        rows = [[*own, start, *more] for start in starts for own in coded(fit)]
        for name, values in zip(names, np.reshape(tables, (len(rows), -1)).T, strict=True):
            found[name] = rows, values

    if isinstance(fit, symidm.IdmFit):
        names = "probability_well", "probability_ill", "probability_dead"
        add(names, lambda start: fit.probabilities(end, start=start, at=PEOPLE), end)
        names = "lifetime_risk years_well years_ill life_if_well life_if_ill years_lost".split()
        add(names, lambda start: fit.expectancies(start, until=end, at=PEOPLE), end)
        ill = fit.probabilities(end, start=later, onset=onset, at=PEOPLE)["estimate"][1::3]
        found["survival_if_ill"] = [[*own, later, end, onset] for own in coded(fit)], ill
    elif isinstance(fit, symidm.TrvFit):
        onsets = [ages[0], np.nan][: fit._model.onsets]
        add(
            ["survival"],
            lambda s: fit.survival(end, start=s, onset=ages[0], at=PEOPLE),
            end,
            *onsets,
        )
        names = [f"residual_life_{each}" for each in ("well", "ill", "lost")]
        add(names, lambda start: fit.residual_life(start, at=PEOPLE))
    else:
        add(["relative_survival"], lambda s: fit.relative_survival(end, start=s, at=PEOPLE), end)
    return found


CASES = [(name, "c") for name in NAMES if name != "prevalence-table"]
CASES += product(("idm", "trv", "trv-stages", "excess", "prevalence"), ("numpy", "r"))
CASES += [("idm-shared", "numpy")]
# Years ill are the integral of `probability_ill`, and dear. Two other functions add to them.
WITH_YEARS_ILL = {"idm-sd-of-0", "idm-piecewise", "idm-onset", "idm-shared"}


@pytest.mark.slow_unless("trv-numpy", "excess-c", "excess-r$")
@pytest.mark.parametrize(("name", "language"), CASES)
def test_the_calculator_agrees_with_the_fit(name, language, tmp_path):
    fit = fit_named(name)
    code = fit.code(language)
    assert "import symidm" not in code
    with warnings.catch_warnings(action="ignore", category=symidm.SymidmWarning):
        expected = expectations(fit)
    for function, (rows, values) in expected.items():
        if function in ("years_ill", "life_if_well", "years_lost"):
            if not (name == "idm" or (name in WITH_YEARS_ILL and function == "years_ill")):
                continue
            rows, values = rows[-1:], values[-1:]
        found = RUNNERS[language](code, function, rows, 0, tmp_path)[:, 0]
        # With knots or normal effects, the fit's own integrals are only as good as it promises.
        rough = re.search("spline|smooth|shared|correlated|prior", name)
        tolerances = (1e-5, 1e-5) if rough else (1e-6, 1e-9)
        np.testing.assert_allclose(found, values, *tolerances, err_msg=function)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["idm-shared", "trv-stages", "prevalence"])
def test_stans_compiler_takes_it(name, tmp_path):
    translate_stan(fit_named(name).code("stan"), tmp_path)
    assert (tmp_path / "f.hpp").stat().st_size


@pytest.mark.slow
def test_what_the_fit_would_refuse_is_nan():
    functions = {}
    exec(fit_named("idm-terms").code(), functions)
    good = {"age": 60, "node4": 1, "site": 2, "from_age": 1, "to_age": 3}
    assert 0 < functions["probability_dead"](**good) < 1
    for bad in ({"site": 3}, {"site": 0.5}, {"node4": 2}, {"age": 95}, {"to_age": 0.5}):
        assert np.isnan(functions["probability_dead"](**good | bad)), bad


@pytest.mark.slow
def test_a_users_names_are_not_code(tmp_path):
    cohort = symidm.load("colon").rename(columns={"node4": "exp", "treated": "from_age"})
    cohort["a */ b"] = np.where(np.arange(len(cohort)) % 2, 'x"""\n*/ y\\', "z")
    fit = symidm.fit_trv(cohort, baseline="weibull", covariates="exp + from_age", strata="a */ b")
    at = pd.DataFrame({"exp": [1], "from_age": [0], "a */ b": ["z"]})
    for language in ("numpy", "c"):
        code = fit.code(language, prefix="colon")
        found = RUNNERS[language](code, "colon_survival", [[1, 0, 1, 0, 4, np.inf]], 0, tmp_path)
        assert found[0, 0] == pytest.approx(fit.survival(4, at=at)["estimate"][0])
    with pytest.raises(InputError, match="A prefix is"):
        fit.code("c", prefix="x()")


@pytest.mark.slow_unless("tiny")
@pytest.mark.parametrize(
    "values",
    [[1e-5, 2e-5, 5e-5], [1, 2, 4], [0.1 + 0.2, 1 / 3, 2 / 3], ["10", "2", "03"], [False, True]],
    ids=["tiny", "whole", "long", "text", "truths"],
)
def test_a_column_that_is_a_factor_in_one_hazard_and_a_number_in_another(values, tmp_path):
    cohort = symidm.load("colon")
    cohort["x"] = np.resize(values, len(cohort))
    terms = {"on01": "factor(x)", "on12": "I(2*x)"}
    fit = symidm.fit_idm(cohort, baseline="exponential", regression="ph", starts=1, **terms)
    fit.save(tmp_path / "fit.json")
    loaded = symidm.load_fit(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(loaded.probabilities(4, start=1), fit.probabilities(4, start=1))
    rows = [[float(x), 1, 4] for x in values]
    found = RUNNERS["numpy"](loaded.code(), "probability_dead", rows, 0, tmp_path)[:, 0]
    expected = fit.probabilities(4, start=1, at={"x": values})["estimate"][2::3]
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.slow
def test_rates_from_a_table_are_refused_by_name():
    with pytest.raises(InputError, match="without tables"):
        fit_named("prevalence-table").code("c")


def test_from_a_saved_fit_on_the_command_line(tmp_path):
    (fit := fit_named("excess")).save(path := tmp_path / "fit.json")
    assert run("codegen", "--fit", path, "--lang", "r").stdout == fit.code("r")
