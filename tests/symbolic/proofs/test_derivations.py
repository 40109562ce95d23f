"""Hypotheses, chains of steps and matrices, and what a verdict says of itself."""

import pytest
import sympy as sp
from sympy import Eq, Integral, exp, oo

import symidm
from symidm import Claim, InputError, rules
from symidm.symbolic.proofs.derivation import Derivation
from symidm.symbolic.proofs.prover import Attempt, prove

from commands import run, strict

t, s, u, a, b = sp.symbols("t s u a b", positive=True)
S, h = sp.symbols("S h", cls=sp.Function, positive=True)
DEATHS = Integral(-S(s).diff(s), (s, 0, t))


def record(*sides, **options):
    (found,) = symidm.verify(Claim("c", *sides, **options)).to_dict()["claims"]
    return found


def test_a_proof_lists_its_steps_and_what_it_assumes():
    found = record(DEATHS, 1 - S(t), given=[Eq(S(0), 1)])
    rules_used = [step.partition(":")[0] for step in found["steps"]]
    assert rules_used == ["Differentiate", "Integrate", "Given", "Algebra"]
    assert (found["conditions"], found["leftover"]) == (["S is smooth", "S(0) = 1"], None)


def test_what_a_proof_takes_from_the_sides_and_the_domain_is_listed():
    slope = sp.Symbol("m", real=True)
    gompertz = record(Integral(exp(slope * s), (s, 0, t)), (exp(slope * t) - 1) / slope)
    assert gompertz["conditions"] == ["m is not 0"]
    assert record(sp.Min(t, 1), 1, domain={t: (60, 90)})["conditions"] == ["60 <= t <= 90"]
    assert record(t + t, 2 * t, domain={t: (60, 90)})["conditions"] == []
    scaled = record(Integral(S(2 * s), (s, 0, oo)), Integral(S(s), (s, 0, oo)) / 2)
    assert "Integral(S(s), (s, 0, oo)) converges" in scaled["conditions"]


def test_a_counterexample_meets_the_hypotheses():
    found = record(DEATHS * (b - a), S(t), given=[Eq(S(0), 1), b > a + 50])["counterexample"]
    assert float(found["point"]["b"]) > float(found["point"]["a"]) + 50
    ((_, example),) = found["functions"].items()
    assert sp.sympify(example).subs("x1", 0) == 1


def test_a_definition_holds_for_the_examples():
    hazard = [Eq(h(u), -S(u).diff(u) / S(u))]
    assert record(DEATHS, Integral(h(s) * S(s), (s, 0, t)), given=hazard)["verdict"] == "proved"
    assert record(DEATHS, Integral(h(s), (s, 0, t)), given=hazard)["verdict"] == "refuted"


@pytest.mark.slow_if("everywhere-h")
@pytest.mark.parametrize("incidence", [lambda x: a, h], ids=["a", "h"])
@pytest.mark.parametrize("x", [t, u], ids=["here", "everywhere"])
def test_a_slip_in_what_follows_from_differential_equations_is_refuted(x, incidence):
    ill, c = sp.Function("C", positive=True), sp.Symbol("c", positive=True)
    system = [
        Eq(S(x).diff(x), -(incidence(x) + b) * S(x)),
        Eq(ill(x).diff(x), incidence(x) * S(x) - c * ill(x)),
    ]
    p = ill(t) / (S(t) + ill(t))
    for excess, verdict in ((c - b, "proved"), (c + b, "refuted")):
        found = record(sp.Derivative(p, t), (1 - p) * (incidence(t) - p * excess), given=system)
        assert found["verdict"] == verdict


@pytest.mark.slow
@pytest.mark.parametrize("state", ["well", "ill"])
def test_a_linear_equation_is_solved(state):
    ill, c = sp.Function("C"), sp.Symbol("c", positive=True)
    system = [Eq(S(u).diff(u), -a * S(u)), Eq(ill(u).diff(u), b * S(u) - c * ill(u))]
    given = [*system, Eq(S(0), 1), Eq(ill(0), 0)]
    count, true = {
        "well": (S(t), exp(-a * t)),
        "ill": (ill(t), b * (exp(-a * t) - exp(-c * t)) / (c - a)),
    }[state]
    assert record(count, true, given=given)["verdict"] == "proved"
    assert record(count, true, given=system)["verdict"] == "refuted"


@pytest.mark.parametrize(
    ("slope", "stated"),
    [(S(u) / u, S(0)), (-(S(u) ** 2), S(0) * exp(-t)), (-S(2 * u), S(0) * exp(-t))],
)
def test_an_equation_that_is_singular_or_not_linear_is_not_solved_as_if_it_were(slope, stated):
    claim = Claim("c", S(t), stated, given=[Eq(S(u).diff(u), slope)])
    assert not prove(claim, Attempt(), thorough=False)


def test_equations_that_share_a_function_each_give_a_slope():
    recovered = sp.Function("R")
    system = [Eq(S(u).diff(u), -a * S(u) * h(u)), Eq(recovered(u).diff(u), b * h(u))]
    final_size = sp.Derivative(sp.log(S(t)) + a / b * recovered(t), t)
    assert record(final_size, 0, given=system)["verdict"] == "proved"


@pytest.mark.slow
def test_an_equation_that_holds_at_one_point_only_is_pointed_out():
    decay = [Eq(S(t).diff(t), -a * S(t))]
    found = record(S(t).diff(t, 2), a**2 * S(t), given=decay)
    assert found["verdict"] != "proved"
    assert "speaks of one point only" in found["remarks"][0]
    everywhere = [decay[0].subs(t, u)]
    assert record(S(t).diff(t, 2), a**2 * S(t), given=everywhere)["verdict"] == "proved"


@pytest.mark.parametrize(
    ("sides", "verdict", "advice"),
    [
        ((Integral(exp(t), t), exp(t)), "undecided", "both ends of its range"),
        ((exp(t), 1 + sp.O(t)), "undecided", "O(...) has no value"),
        ((sp.log(a / (1 - a)), sp.log(a) - sp.log(1 - a)), "refuted", "not a real number"),
        ((Integral(s**-a, (s, 1, oo)), 1 / (a - 1)), "refuted", "not meant for such values"),
    ],
)
def test_a_newcomer_is_told_what_to_write_instead(sides, verdict, advice):
    found = record(*sides)
    assert found["verdict"] == verdict
    assert advice in found["remarks"][0]


@pytest.mark.slow
@pytest.mark.usefixtures("impatient_prover")
def test_without_a_proof_it_says_what_is_left_and_which_rule_was_idle():
    integral = Integral(sp.log(s) * sp.log(1 - s), (s, 0, 1))
    found = record(integral, 2 - sp.pi**2 / 6, rules=[rules.Shift(u, 1), rules.Shift(s, 1)])
    assert found["verdict"] == "checked"
    assert "Integral(log(s)*log(1 - s), (s, 0, 1))" in found["leftover"]
    assert found["remarks"] == [
        "The rule Shift(u, 1) matched nothing, or its conditions could not be shown."
    ]


def test_a_branch_that_no_point_reaches_is_not_checked():
    hidden = sp.Piecewise((1, sp.sin(t) > 1 - sp.Rational(1, 10**20)), (0, True))
    found = record(hidden, 0)
    assert found["verdict"] == "undecided"
    assert any("No point was found in the branch" in remark for remark in found["remarks"])


def test_a_float_that_may_be_rounded_refutes_nothing():
    assert record(t * 0.33333333333333, t / 3)["verdict"] == "undecided"
    assert record(t * 0.3333, t / 3)["verdict"] == "refuted"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"given": [S(0) == 1]}, "sp.Eq and not =="),
        ({"given": [Eq(sp.Function("S")(0), 1)]}, "two functions have one name, S,"),
        ({"domain": {t: (1, oo)}}, "on one side, use given"),
        ({"given": "t > 1"}, "list of relations"),
        ({"given": [(t > 1) | (t < a)]}, "one equation or inequality"),
        ({"given": [Eq(S(0), 1)], "examples": {S: sp.Lambda(u, 2 + u)}}, "do not meet"),
        ({"examples": {S: sp.Lambda((u, s), u)}}, "too many arguments"),
    ],
)
def test_bad_hypotheses_and_examples_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        record(DEATHS, 1 - S(t), **options)


def test_hypotheses_that_contradict_each_other_prove_nothing():
    found = record(t, 2 * t, given=[a > b, b > a])
    assert found["verdict"] == "undecided"
    assert "the hypotheses can all hold" in found["remarks"][0]


def test_a_matrix_goes_entry_by_entry():
    rates = sp.Matrix([[-a, a], [0, 0]])
    chances = sp.Matrix([[exp(-a * t), 1 - exp(-a * t)], [0, 1]])
    assert record(sp.Derivative(chances, t), chances * rates)["verdict"] == "proved"
    assert record((rates * t).exp(), sp.MatMul(chances, sp.Identity(2)))["verdict"] == "proved"
    slip = record(sp.Derivative(chances, t), chances * rates + sp.Matrix([[0, 0], [a, 0]]))
    assert (slip["verdict"], slip["entry"]) == ("refuted", "[1, 0]")
    with pytest.raises(InputError, match="one shape"):
        Claim("c", rates, rates[0, :])


LINES = [Integral(a * exp(b * s), (s, 0, t)), a * Integral(exp(b * s), (s, 0, t))]
SLIP = [*LINES, a * exp(b * t) / b, a * exp(b * t) * b**-1]


def test_a_derivation_points_at_its_first_wrong_step():
    result = symidm.verify([Derivation("gompertz", SLIP), Derivation("sound", LINES)])
    verdicts = {each["id"]: each["verdict"] for each in result.to_dict()["claims"]}
    assert list(verdicts) == ["gompertz.1", "gompertz.2", "gompertz.3", "sound.1"]
    assert list(verdicts.values()) == ["proved", "refuted", "proved", "proved"]
    assert "the first step that fails is gompertz.2, from line 2 to line 3" in result.summary()
    assert [each["first_failure"] for each in result.to_dict()["derivations"]] == [
        "gompertz.2",
        None,
    ]
    assert not result.passed


def test_a_derivation_may_be_expected_to_have_a_wrong_step():
    symidm.assert_claim(Derivation("slip", SLIP, expected="refuted"))
    with pytest.raises(AssertionError, match=r"slip\.2 is refuted"):
        symidm.assert_claim(Derivation("slip", SLIP))
    with pytest.raises(AssertionError, match="should be refuted"):
        symidm.assert_claim(Derivation("sound", LINES, expected="refuted"))
    with pytest.raises(InputError, match="two or more lines"):
        Derivation("short", [t])


def test_a_derivation_in_a_file(tmp_path):
    (tmp_path / "appendix.py").write_text(
        "import sympy as sp\nfrom symidm.symbolic.proofs.derivation import Derivation\n"
        "x = sp.Symbol('x')\nappendix = Derivation('a', [(x + 1)**2, x**2 + 2*x + 1, x**2])\n"
    )
    result = run("verify", tmp_path / "appendix.py", "--json", "--report", tmp_path / "r.html")
    assert result.exit_code == 1
    assert strict(result.stdout)["derivations"] == [{"id": "a", "first_failure": "a.2"}]
    assert "the first step that fails is a.2" in (tmp_path / "r.html").read_text()
