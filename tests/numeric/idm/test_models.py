"""Proportional hazards, frailty, cuts, absent transitions and the onset as a covariate."""

import math

import numpy as np
import pytest
from scipy import stats

import symidm
from symidm import InputError, SymidmWarning, fit_idm, simulate_idm

from commands import run, strict
from oracles.idm import EVERY_HISTORY, plain_loglik

KINDS = "01", "02", "12"
COLON = {"covariates": "treated + node4", "regression": "ph"}
GOMPERTZ = {"01": (-9.0, 0.08), "02": (-10.0, 0.09), "12": (-4.0, 0.02)}
HELD = {
    f"{k}:{n}": v for k in KINDS for n, v in zip(("log_alpha", "beta"), GOMPERTZ[k], strict=True)
}


@pytest.fixture(scope="module")
def colon():
    return symidm.load("colon")


def gompertz(kind, effect=lambda onset: 0.0, stretches=False):
    level, slope = GOMPERTZ[kind]
    if stretches:
        return lambda t, onset: math.exp(
            level - effect(onset) + slope * t / math.exp(effect(onset))
        )
    return lambda t, onset: math.exp(level + slope * t + effect(onset))


def total(rates_of, people=EVERY_HISTORY, **options):
    rows = people.to_dict("records")
    return sum(row["weight"] * plain_loglik(row, rates_of(row["x"]), **options) for row in rows)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("age clock", {}),
        ("age clock, gamma", {"effects": "gamma"}),
        ("duration clock", {"clock": "duration"}),
        ("duration clock, gamma", {"clock": "duration", "effects": "gamma"}),
        ("gompertz", {"baseline": "gompertz"}),
        pytest.param(
            "spline with 3 knots", {"baseline": "spline", "knots": 3}, marks=pytest.mark.slow
        ),
    ],
)
def test_the_colon_trial_as_its_references_have_it(colon, references, name, options):
    fit = fit_idm(colon, **COLON, **options)
    expected = references[f"idm colon.csv, treated + node4, ph, {name}"]
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-6)
    for parameter, its in expected["parameters"].items():
        ours = fit.parameters.loc[parameter]
        assert ours["estimate"] == pytest.approx(its["estimate"], abs=1e-4 * its["se"])
        assert ours["se"] == pytest.approx(its["se"], rel=1e-3)


def test_a_frailty_with_late_entry_and_visits_as_its_reference(reference_data, references):
    cohort = symidm.load(reference_data / "simulated_shared_effect.csv")
    fit = fit_idm(cohort, covariates="x", regression="ph", effects="gamma")
    expected = references["idm simulated_shared_effect.csv, x, ph, gamma"]
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-6)
    variance = fit.parameters.loc["variance"]
    assert list(variance[:2]) == pytest.approx([*expected["parameters"]["variance"].values()], 1e-4)
    # Its limits are those of the profile: twice the fall to each is the chi-squared quantile.
    for limit in variance[2:]:
        held = fit_idm(
            cohort, covariates="x", regression="ph", effects="gamma", fixed={"variance": limit}
        )
        assert 2 * (fit.loglik - held.loglik) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.01)


def test_on_paquid_the_variance_is_zero(reference_data):
    paquid, options = symidm.load(reference_data / "paquid.csv"), {"covariates": "certif + gender"}
    with pytest.warns(SymidmWarning, match="variance lies at zero"):
        fit = fit_idm(paquid, regression="ph", effects="gamma", **options)
    assert fit.parameters.loc["variance", "estimate"] == 0
    assert fit.effects_test.p_value == 1
    slight = fit_idm(paquid, regression="ph", effects="gamma", fixed={"variance": 0.01}, **options)
    assert slight.loglik < fit.loglik == pytest.approx(fit_idm(paquid, **options).loglik, abs=1e-6)


def test_cuts_on_the_heart_transplants(reference_data):
    found = strict(
        run(
            "fit", "idm", reference_data / "cases/cohorts/cav.csv", "--cuts", "2.55,6.55", "--json"
        ).stdout
    )
    assert found["loglik"] == pytest.approx(-1505.0333, abs=1e-4)


@pytest.mark.slow_if("age")
@pytest.mark.parametrize("clock", ["age", "duration"])
def test_a_frailty_is_the_integral_over_its_density(clock):
    fixed = HELD | {"01:x": 0.4, "variance": 0.7}
    options = {"baseline": "gompertz", "on01": "x", "clock": clock, "fixed": fixed}
    fit = fit_idm(EVERY_HISTORY, regression="ph", effects="gamma", **options)
    expected = total(
        lambda x: [gompertz("01", lambda _: 0.4 * x), gompertz("02"), gompertz("12")],
        clock=clock,
        variance=0.7,
    )
    assert fit.loglik == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow_if("duration")
@pytest.mark.parametrize("clock", ["age", "duration"])
def test_cuts_are_honoured_under_the_integrals(clock):
    cuts = {"01": [65, 71.5], "02": [72], "12": [75, 78] if clock == "age" else [2, 8]}
    logs = {"01": [-5, -3, -2], "02": [-4.5, -3], "12": [-3, -1, -2]}
    fixed = {f"{k}:log_rate{i}": log for k in KINDS for i, log in enumerate(logs[k], 1)}
    options = {"on12": "x", "regression": "ph", "clock": clock, "fixed": fixed | {"12:x": 0.3}}
    fit = fit_idm(EVERY_HISTORY, cuts=cuts, **options)

    def steps(kind, effect=0.0):
        return lambda t, _: math.exp(effect + logs[kind][sum(t > cut for cut in cuts[kind])])

    kinks = [cut for each in cuts.values() for cut in each]
    expected = total(
        lambda x: [steps("01"), steps("02"), steps("12", 0.3 * x)], clock=clock, kinks=kinks
    )
    assert fit.loglik == pytest.approx(expected, abs=1e-8)


def test_piecewise_rates_are_events_over_time_at_risk(colon):
    fit = fit_idm(colon, cuts=[1, 3])
    well_until = colon["onset"].fillna(colon["exit"])
    for index, (low, high) in enumerate([(0, 1), (1, 3), (3, math.inf)], 1):
        onsets = colon["onset"].between(low, high, "right").sum()
        rate = onsets / (well_until.clip(low, high) - low).sum()
        found = fit.parameters.loc[f"01:log_rate{index}"]
        assert list(found[:2]) == pytest.approx([math.log(rate), onsets**-0.5], rel=1e-6)


@pytest.mark.slow_unless("onset.x")
@pytest.mark.parametrize(
    ("formula", "names", "function", "regression", "clock"),
    [
        ("onset*x", ["onset", "x", "onset:x"], lambda v, x: [v, x, v * x], "ph", "age"),
        ("onset", ["onset"], lambda v, x: [v], "aft", "duration"),
        ("I(onset > 71.5)", ["I(onset > 71.5)"], lambda v, x: [v > 71.5], "ph", "duration"),
    ],
)
def test_the_onset_acts_under_the_integral(formula, names, function, regression, clock):
    effects = np.array([0.8 if ">" in formula else -0.01, 0.3, 0.004])[: len(names)]
    fixed = HELD | {f"12:{name}": value for name, value in zip(names, effects, strict=True)}
    options = {"baseline": "gompertz", "regression": regression, "clock": clock, "fixed": fixed}
    fit = fit_idm(EVERY_HISTORY, on12=formula, **options)

    def rates(x):
        after = gompertz("12", lambda onset: effects @ function(onset, x), regression == "aft")
        return [gompertz("01"), gompertz("02"), after]

    assert fit.loglik == pytest.approx(total(rates, clock=clock, kinks=[71.5]), abs=1e-6)


def test_an_exact_onset_acts_as_a_column_of_it_does(colon):
    options = {"regression": "ph", "clock": "duration"}
    by_onset = fit_idm(colon, on12="log(onset) + treated", **options).parameters
    by_column = fit_idm(colon.assign(v=colon["onset"]), on12="log(v) + treated", **options)
    np.testing.assert_allclose(by_onset, by_column.parameters, rtol=1e-5)


@pytest.mark.parametrize("absent", ["02", "12"])
def test_a_transition_that_is_left_out_has_no_hazard(absent):
    people = EVERY_HISTORY
    seen_ill, seen_well = people["onset_right"].notna(), people["onset_left"].isna()
    people = people.assign(dead=people["dead"].mask(seen_well if absent == "02" else seen_ill, 0))
    fixed = {name: value for name, value in HELD.items() if not name.startswith(absent)}
    kept = [kind for kind in KINDS if kind != absent]
    fit = fit_idm(people, baseline="gompertz", transitions=kept, fixed=fixed)
    rates = [gompertz(kind) if kind in kept else lambda t, _: 0.0 for kind in KINDS]
    assert fit.loglik == pytest.approx(total(lambda x: rates, people), abs=1e-6)
    assert list(fit.parameters.index) == list(fixed)


def test_the_remedy_for_no_direct_deaths_works():
    cohort = simulate_idm(600, transitions="01,12", visits=None, seed=1)
    with pytest.raises(InputError, match="--transitions 01,12"):
        fit_idm(cohort)
    shares = fit_idm(cohort, transitions="01,12").probabilities([75.001], start=75)
    ill, dead = shares.set_index("state").loc[["ill", "dead"], "estimate"]
    assert 0 < dead < 1e-3 * ill  # it takes two steps


@pytest.mark.parametrize("baseline", ["exponential", "weibull"])
def test_where_both_regressions_are_one_model_their_ratios_agree(colon, baseline):
    stretched, multiplied = (
        fit_idm(colon, baseline=baseline, covariates="treated + node4", regression=each)
        for each in ("aft", "ph")
    )
    assert multiplied.loglik == pytest.approx(stretched.loglik, abs=1e-8)
    ratios = stretched.ratios().query("quantity == 'hazard_ratio'").iloc[:, 3:]
    np.testing.assert_allclose(multiplied.ratios().iloc[:, 3:], ratios, rtol=1e-5)
    intercepts = (
        fit.parameters.filter(like="Intercept", axis=0) for fit in (stretched, multiplied)
    )
    np.testing.assert_allclose(*intercepts, rtol=1e-5)


def test_a_baseline_without_multiples_is_that_at_covariates_of_zero(colon):
    fit = fit_idm(colon, baseline="lognormal,weibull,weibull", on01="node4", regression="ph")
    location, log_sd, effect = fit.parameters["estimate"][
        ["01:Intercept", "01:log_sdlog", "01:node4"]
    ]
    times, ill = colon["onset"].fillna(colon["exit"]), colon["onset"].notna()

    def loglik(location, log_sd, effect):
        life, logs = (
            stats.lognorm(math.exp(log_sd), scale=math.exp(location)),
            effect * colon["node4"],
        )
        hazards = life.logpdf(times) - life.logsf(times) + logs
        return hazards[ill].sum() + (np.exp(logs) * life.logsf(times)).sum()

    top = np.array([location, log_sd, effect])
    assert all(
        loglik(*top + step) < loglik(*top) for step in 1e-3 * np.vstack([np.eye(3), -np.eye(3)])
    )


def test_a_shared_normal_effect_is_the_same_on_either_scale_for_constant_rates():
    truth = {f"{k}:Intercept": value for k, value in zip(KINDS, (2.5, 3, 1.5), strict=True)}
    options = {"baseline": "exponential", "entry_ages": (0, 0), "visits": None, "seed": 4}
    cohort = simulate_idm(800, parameters=truth | {"sd": 0.8}, regression="ph", **options)
    stretched, multiplied = (
        fit_idm(cohort, baseline="exponential", effects="shared", regression=each).derived("sd")
        for each in ("aft", "ph")
    )
    assert list(multiplied) == pytest.approx(list(stretched), rel=1e-4)
    assert multiplied["lower"] < 0.8 < multiplied["upper"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"effects": "gamma", "fixed": {"variance": 0.5}, "on12": "onset*x"},
        {"cuts": [80], "baseline": "piecewise", "on12": "I(onset > 75)"},
        {"baseline": "lognormal", "clock": "duration"},
        {"transitions": "01,12"},
        {"on01": "1", "on02": "1", "on12": "onset"},
    ],
)
def test_digits_agree_with_the_fit(options):
    cohort = simulate_idm(50, transitions=options.get("transitions", "01,02,12"), seed=2)
    fit = fit_idm(cohort, covariates="x", regression="ph", **options)
    digits = fit.precise_loglik(12)
    assert digits.certified
    assert float(digits) == pytest.approx(fit.loglik, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cuts": [1], "covariates": "treated"}, "piecewise baseline .* does not go with .* ph"),
        ({"cuts": [1], "effects": "shared"}, "piecewise baseline .* does not go with"),
        ({"smooth": True, "covariates": "treated"}, "penalised spline .* does not go with .* ph"),
        ({"smooth": True, "effects": "shared", "regression": "ph"}, "normal random effects"),
        ({"effects": "gamma", "effects_prior": "weak"}, "weak prior .* does not go with a gamma"),
        ({"smooth": True, "baseline": "weibull"}, "not for the weibull baseline"),
        ({"cuts": [1], "baseline": "weibull"}, "Cuts are for a piecewise baseline"),
        ({"baseline": "piecewise"}, "needs the times at which it jumps"),
        ({"cuts": {"01": [1], "21": [1]}}, "Cuts are for 01, 02, 12"),
        *(({"cuts": bad}, "rising times") for bad in ([2, 1], [0], [], "1,2", [math.nan], [1, 1])),
        ({"regression": "cox"}, "Choose aft"),
        ({"transitions": "02,12"}, "01 cannot be left out"),
        ({"transitions": "01,21"}, "some of 01,02,12"),
        ({"transitions": "01,12", "on02": "treated"}, "02 is left out"),
        ({"covariates": "onset"}, "only on death after it"),
        ({"on12": "I(onset - entry)"}, "a factor to itself"),
        ({"on12": "factor(onset)"}, "no levels"),
    ],
)
def test_options_are_refused_before_the_data_are_read(options, message):
    with pytest.raises(InputError, match=message):
        fit_idm(None, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cuts": [1, 50]}, "transition 01 from 50 on: nobody is at risk"),
        ({"cuts": [0.001, 1]}, "transition 01 from 0 to 0.001: there are no onsets"),
        ({"transitions": "01,12"}, "02 is left out, but there are deaths without illness"),
        ({"transitions": "01,02"}, "12 is left out, but there are deaths after an onset"),
    ],
)
def test_data_that_the_model_cannot_explain_are_refused(colon, options, message):
    with pytest.raises(InputError, match=message):
        fit_idm(colon, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::symidm.SymidmWarning")
def test_intervals_cover_with_a_frailty_late_entry_and_visits():
    truth = {"01:x": 0.5, "02:x": 0.3, "12:x": 0.2, "12:onset": -0.02, "variance": 0.6}
    runs, covered = 200, 0
    for seed in range(runs):
        parameters = truth | {"12:Intercept": 4.2}
        cohort = simulate_idm(2000, regression="ph", parameters=parameters, seed=seed)
        fit = fit_idm(cohort, covariates="x", on12="x + onset", regression="ph", effects="gamma")
        table = fit.parameters.loc[list(truth)]
        covered += (table["lower"] <= [*truth.values()]) & (table["upper"] >= [*truth.values()])
    assert (np.abs(covered / runs - 0.95) < 3 * math.sqrt(0.95 * 0.05 / runs)).all(), covered


@pytest.mark.slow_if("shared")
@pytest.mark.parametrize("effects", ["gamma", "shared"])
def test_an_onset_at_time_zero_tells_of_the_effects_as_a_later_one_does(colon, effects):
    fit = fit_idm(colon, effects=effects, clock="duration", starts=1)
    table = fit.expectancies([0, 1e-7], until=5).query("quantity == 'life_if_ill'")
    at_zero, just_after = table["estimate"]
    assert at_zero == pytest.approx(just_after, rel=1e-4)


@pytest.mark.slow
def test_the_calculator_takes_an_onset_at_time_zero_likewise(colon):
    fit, calculator = fit_idm(colon, effects="gamma", clock="duration"), {}
    exec(fit.code("numpy"), calculator)
    (ours,) = fit.expectancies(0, until=5).query("quantity == 'life_if_ill'")["estimate"]
    (name,) = (name for name in calculator if name.endswith("life_if_ill") and name[0] != "_")
    assert calculator[name](0.0, 5.0) == pytest.approx(ours, rel=1e-6)
