import mpmath as mp
import pytest
import sympy as sp

from symidm.symbolic.proofs.checker import check
from symidm.symbolic.proofs.claims import Claim, Verdict
from symidm.symbolic.proofs.evidence import Evidence
from symidm.symbolic.proofs.rules import (
    ByParts,
    ChangeVariable,
    ExponentialIntegral,
    FundamentalTheorem,
    Integrate,
    Leibniz,
    LHopital,
    Merge,
    Reflect,
    Rule,
    Shift,
    Split,
    SwapOrder,
    TakeLimit,
)

from mutation import mutants

x, u, a = sp.symbols("x u a", positive=True)
r = sp.Symbol("r", real=True)
f = sp.Function("f")
MODERATE = dict.fromkeys((x, a), (0.5, 2))


def claim(derived, stated, **more):
    return Claim(
        id="c", topic="t", source="s", statement="", derived=derived, stated=stated, **more
    )


def verdict(*sides, **more):
    return check(claim(*sides, **more)).verdict


def test_an_identity_for_any_function_is_proved():
    assert verdict(sp.Derivative(f(x) ** 2, x), 2 * f(x) * f(x).diff(x)) == Verdict.PROVED


@pytest.mark.slow
def test_numerical_agreement_is_only_checked():
    integral = sp.Integral(sp.log(u) * sp.log(1 - u), (u, 0, 1))
    assert verdict(x * integral, x * (2 - sp.pi**2 / 6)) == Verdict.CHECKED
    assert verdict(integral - 2 + sp.pi**2 / 6, sp.S.Zero) == Verdict.CHECKED


def test_what_holds_for_the_example_alone_does_not_pass():
    outcome = check(claim(f(x).diff(x), f(x), examples={f: sp.Lambda(u, sp.exp(u))}))
    assert outcome.verdict == Verdict.UNDECIDED
    assert "list of two or more" in " ".join(outcome.explanation)
    several = {f: [sp.Lambda(u, sp.exp(u)), sp.Lambda(u, -3 * sp.exp(u))]}
    assert verdict(f(x).diff(x), f(x), examples=several) == Verdict.CHECKED
    assert verdict(f(x).diff(x), f(x), given=[sp.Eq(f(u).diff(u), f(u))]) == Verdict.PROVED


def test_a_counterexample_can_be_recomputed():
    found = check(claim(sp.sqrt(r**2), r)).counterexample
    point = float(found.point["r"])
    assert point < 0
    assert (float(found.derived), float(found.stated)) == (-point, point)


def test_an_error_in_the_25th_digit_is_refuted_and_shown():
    found = check(claim(sp.exp(x), sp.exp(x) * (1 + sp.Rational(1, 10**25)))).counterexample
    with mp.workdps(40):
        assert mp.mpf(found.stated) > mp.mpf(found.derived)


def test_tiny_values_are_compared_by_their_digits():
    assert verdict(sp.exp(-200 - x), sp.exp(-201 - x)) == Verdict.REFUTED
    assert verdict(sp.exp(-200 - x), sp.S.Zero) == Verdict.REFUTED


def test_functions_without_an_example_get_unlike_ones():
    assert verdict(f(x), f(2 * x)) == verdict(f(x), sp.Function("g")(x)) == Verdict.REFUTED


def test_a_proof_that_hangs_is_cut_off(monkeypatch):
    class Endless(Rule):
        _detail = ""

        def _applied(self, expression, facts):
            while True:
                sp.expand(expression)

    monkeypatch.setattr("symidm.symbolic.proofs.checker.SECONDS_FOR_A_PROOF", 0.2)
    assert verdict(sp.exp(2 * x), sp.exp(x) ** 2, rules=[Endless()]) == Verdict.CHECKED


def test_what_cannot_be_evaluated_is_undecided():
    outcome = check(claim(sp.Limit(sp.sin(u), u, sp.oo), x / (1 + x)))
    assert outcome.verdict == Verdict.UNDECIDED
    assert not outcome.as_expected


def test_undecided_cannot_be_expected():
    with pytest.raises(ValueError, match="undecided"):
        claim(x, x, expected=Verdict.UNDECIDED)


def test_a_counterexample_outranks_a_faulty_rule():
    class Faulty(Rule):
        _detail = ""

        def _applied(self, expression, facts):
            return sp.S.Zero

    assert verdict(x, 2 * x, rules=(Faulty(),)) == Verdict.REFUTED


def test_a_range_against_the_assumptions_is_an_error():
    with pytest.raises(ValueError, match="contradicts"):
        verdict(x, x, domain={x: (-2, -1)})


def test_mutants_flip_and_drop_every_term():
    stated = {mutant.stated for mutant in mutants(claim(x, a + sp.exp(x - u)))}
    inner = {a + sp.exp(z) for z in (x, -u, x + u, -x - u)}
    outer = {a, sp.exp(x - u), a - sp.exp(x - u), sp.exp(x - u) - a, -a - sp.exp(x - u)}
    assert stated == inner | outer


@pytest.mark.slow_if("rule6")
@pytest.mark.parametrize(
    ("rule", "expression"),
    [
        (ChangeVariable(x, u, a * x + 1), sp.Integral(f(x), (x, 0, 2))),
        (ChangeVariable(x, u, sp.exp(-a * x)), sp.Integral(f(x), (x, 0, sp.oo))),
        (Shift(r, a), sp.Integral(r * f(r), (r, 0, x))),
        (Reflect(r), sp.Integral(r * f(r), (r, a, x))),
        (Split(r, 1), sp.Integral(r * f(r), (r, a, x))),
        (Merge(), 2 * sp.Integral(f(r), (r, 0, a)) + 2 * sp.Integral(f(u), (u, a, x)) + x),
        (
            Leibniz(),
            sp.Derivative(
                sp.exp(sp.Integral(f(r * x) * sp.Integral(f(u + x), (u, r, x)), (r, x / 2, x**2))),
                x,
            ),
        ),
        (FundamentalTheorem(x, 1), x * sp.Integral(f(r), (r, 1, x))),
        (Integrate(), sp.Integral(r * sp.exp(a * r), (r, 0, x))),
        (ByParts(x, f(x)), sp.Integral(x**2 * f(x).diff(x), (x, 1, a))),
        (ExponentialIntegral(u), sp.Integral(3 * sp.exp(-a * (u - 1)) / u, (u, 1, sp.oo))),
        (LHopital(), sp.Limit(sp.Integral(f(u), (u, a, a + x)) / (2 * x), x, 0)),
        (Shift(x, -a), sp.Integral(f(x), (x, 0, 2))),
        (Split(x, -1), sp.Integral(f(x), (x, 1, 2))),
        (TakeLimit(), sp.Limit((1 + a / x) ** x, x, sp.oo)),
        (SwapOrder(), sp.Integral(u * sp.Integral(f(r), (r, 0, u)), (u, 0, x))),
    ],
)
def test_each_rule_changes_the_form_and_keeps_the_value(rule, expression):
    rewritten = rule(expression)
    assert rewritten != expression
    examples = {f: [sp.Lambda(u, sp.exp(-3 * u)), sp.Lambda(u, u * sp.exp(-u))]}
    # By points alone: a proof would use the very rule.
    assert Evidence(claim(expression, rewritten, examples=examples, domain=MODERATE)).agrees()


@pytest.mark.slow_if("rule11")
@pytest.mark.parametrize(
    ("rule", "expression"),
    [
        (ChangeVariable(r, u, r**2), sp.Integral(f(r), (r, -1, 2))),
        (ChangeVariable(x, u, 2 * x), sp.Integral(u * f(x), (x, 0, 2))),
        (ByParts(x, f(x)), sp.Integral(x * f(x).diff(x), (x, 0, sp.oo))),
        (ByParts(r, f(r)), sp.Integral(f(r).diff(r) / r, (r, -1, 1))),
        (ExponentialIntegral(u), sp.Integral(sp.exp(a * u) / u, (u, 1, sp.oo))),
        (Shift(r, r), sp.Integral(f(r), (r, 0, 2))),
        (Reflect(x), sp.Integral(f(x), (x, 0, sp.oo))),
        (Split(x, -1), sp.Integral(f(x) / x, (x, 1, 2))),
        (Integrate(), sp.Integral(r**-2, (r, -1, 1))),
        (Integrate(), sp.Integral(sp.exp(r * u), (u, 0, sp.oo))),
        (Leibniz(), sp.Derivative(sp.Integral(sp.Heaviside(u - x), (u, 0, 9)), x)),
        (Leibniz(), sp.Derivative(sp.Integral(sp.sin(x * u) / u, (u, 0, sp.oo)), x)),
        (FundamentalTheorem(x, 0), sp.Piecewise((a * x, x < 65), (x, True))),
        (FundamentalTheorem(r, 0), 1 / (r - 1)),
        (TakeLimit(), sp.Limit(sp.exp(r * x), x, sp.oo)),
        (SwapOrder(), sp.Integral((x**2 - u**2) / (x**2 + u**2) ** 2, (u, 0, 1), (x, 0, 1))),
        (Merge(), sp.Integral(f(r), (r, 0, a)) + 2 * sp.Integral(f(r), (r, a, x))),
        (Merge(), sp.Integral(f(r), (r, 0, a)) + sp.Integral(f(r), (r, 2 * a, x))),
        (LHopital(), sp.Limit((1 + x) / (2 + x), x, 0)),
    ],
)
def test_a_rule_declines_where_its_conditions_fail(rule, expression):
    assert rule(expression) == expression


def test_a_rule_takes_one_integral_by_its_parts():
    assert Shift(r, 1).rewrite(f(r), 0, a) == sp.Integral(f(r - 1), (r, 1, a + 1))
    assert Reflect(x).rewrite(f(x), 0, sp.oo) is None
