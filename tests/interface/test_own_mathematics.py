"""A user's claims, hazards and formulas, through the commands and in a notebook."""

import io
import math

import pandas as pd
import pytest
import sympy as sp

import symidm

from commands import run, strict

HEAD = "import sympy as sp\nfrom symidm import Claim\nx = sp.Symbol('x', positive=True)\n"
x = sp.Symbol("x", positive=True)


def verify_file(tmp_path, text, *options):
    (tmp_path / "mine.py").write_text(HEAD + text)
    return run("verify", tmp_path / "mine.py", *options)


@pytest.mark.parametrize(
    "text",
    [
        "one = Claim('a', 0.3*x, 3*x/10)\nboth = [one]",
        "def claims():\n    print('noise')\n    yield Claim('a', sp.exp(x)**2, sp.exp(2*x))",
        "table = {'key': Claim('a', x, x, expected='checked')}",
    ],
)
def test_a_file_of_claims(tmp_path, text):
    result = verify_file(tmp_path, text, "--json")
    assert result.exit_code == 0
    assert [(c["id"], c["verdict"]) for c in strict(result.stdout)["claims"]] == [("a", "proved")]


def test_a_refuted_claim_exits_1_with_its_point_and_a_report(tmp_path):
    text = "c = Claim('<b>', (x + 1)**2, x**2 + 1, statement='<script>')"
    result = verify_file(tmp_path, text, "--json", "--report", tmp_path / "r.html")
    found = strict(result.stdout)["claims"][0]["counterexample"]
    point, page = float(found["point"]["x"]), (tmp_path / "r.html").read_text()
    assert result.exit_code == 1
    assert float(found["derived"]) == pytest.approx((point + 1) ** 2)
    assert float(found["stated"]) == pytest.approx(point**2 + 1)
    assert found["derived"] in page
    assert "<b>" not in page
    assert "<script>" not in page


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no claims"),
        ("c = Claim('a', x, y)", "line 4: NameError"),
        ("c = Claim(", "line 4: SyntaxError"),
        ("raise SystemExit(0)", "line 4: SystemExit"),
        ("c = Claim('a', 'print(1)', x)", "scalar SymPy expression"),
        ("c = Claim('a', x**(1/3), sp.cbrt(x))", "Rational(1, 3)"),
        ("c = [Claim('a', x, x), x]", "holds a Symbol"),
        ("c = [Claim('a', x, x), Claim('a', 1, 1)]", "Two claims have the id"),
        ("c = Claim('a', x, sp.Symbol('x'))", "two symbols have one name"),
        ("c = Claim('a', x, x, domain={'x': (0, 1)})", "its domain"),
    ],
)
def test_a_broken_file_exits_2(tmp_path, text, message):
    result = verify_file(tmp_path, text)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


@pytest.mark.usefixtures("impatient_prover")
def test_an_assertion_says_why_it_fails():
    symidm.assert_claim(symidm.Claim("true", sp.Derivative(x**2, x), 2 * x))
    with pytest.raises(AssertionError, match=r"derived [\d.]+, stated [\d.]+ at x = "):
        symidm.assert_claim(symidm.Claim("false", sp.Derivative(x**2, x), x))
    logs = sp.Integral(sp.log(x) * sp.log(1 - x), (x, 0, 1))
    with pytest.raises(AssertionError, match="no proof was found"):
        symidm.assert_claim(symidm.Claim("logs", logs, 2 - sp.pi**2 / 6))


def test_a_claim_about_a_named_formula():
    survival, cumulative = (symidm.formula(f"trv.{n}") for n in ("survival", "cumulative_hazard"))
    claim = symidm.Claim("s", survival.expression, sp.exp(-cumulative.expression))
    assert symidm.verify(claim).tally() == "1 claim: 1 proved; none unexpected."


def test_notebooks_get_mathematics_and_tables(mgus2):
    claim = symidm.Claim("<i>", sp.sqrt(x), x / 2, expected="refuted")
    assert claim._repr_latex_() == r"$$\sqrt{x} \overset{?}{=} \frac{x}{2}$$"
    page = symidm.verify(claim)._repr_html_()
    assert r"\sqrt{x} \neq \frac{x}{2}$" in page
    assert "&lt;i&gt;" in page
    assert r"\gamma" in symidm.formula("trv.survival")._repr_latex_()
    fit = symidm.fit_trv(mgus2.rename(columns={"sex": "<b>"}), covariates="`<b>`")
    for result in (fit, fit.summary(), symidm.project(symidm.load_model("bmi"), 70)):
        assert "<table" in result._repr_html_()
        assert "<b>" not in result._repr_html_()
    assert "<td>phi:&lt;b&gt;[M]</td>" in fit._repr_html_()


def test_a_gompertz_in_a_model_file_gives_the_built_in_fit(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text('hazard = "a*exp(b*t)"\n[parameters]\na = "positive"\nb = "real"\n')
    own, builtin = (
        strict(run("fit", "trv", "mgus2", "--ages", 70, "--json", "--baseline", name).stdout)
        for name in (path, "gompertz")
    )
    assert own["loglik"] == pytest.approx(builtin["loglik"], abs=1e-8)
    assert own["parameters"]["b"] == pytest.approx(builtin["parameters"]["beta"], rel=1e-5)
    assert own["residual_life"][1]["upper"] == pytest.approx(builtin["residual_life"][1]["upper"])


@pytest.mark.slow
def test_own_hazards_in_the_illness_death_commands(tmp_path):
    truth = {"01:log_alpha": -11, "01:beta": 0.1, "02:Intercept": 4.4, "02:log_shape": 2}
    truth |= {"12:log_alpha": -9, "12:beta": 0.09, "12:log_background": math.log(0.05)}
    options = ["--baseline", "logistic,weibull,makeham"]
    settings = [word for name, value in truth.items() for word in ("--set", f"{name}={value}")]
    cohort = run("simulate", "idm", *options, *settings, "--people", 6000, "--exact", "--seed", 1)
    pd.read_csv(io.StringIO(cohort.stdout)).to_csv(tmp_path / "c.csv", index=False)
    record = strict(run("fit", "idm", tmp_path / "c.csv", *options, "--start", 60, "--json").stdout)
    for name, found in record["parameters"].items():
        assert abs(found["estimate"] - truth[name]) < 3.5 * found["se"]
    assert 0.05 < record["expectancies"][0]["estimate"] < 0.95


def test_codegen_lists_and_prints():
    assert "(t, onset, alpha, beta, gamma)" in run("codegen", "--list").stdout
    code = run("codegen", "trv.residual_life", "--lang", "c").stdout
    assert "double trv_residual_life(double onset, double alpha, double beta, double gamma)" in code
    assert run("codegen", "trv.survival", "--model", "bmi").exit_code == 2


def test_digits_in_the_commands():
    values = "t=10 onset=4 alpha=0.1 beta=0 gamma=1/2 --digits 25 --json".split()
    assert strict(run("eval", "trv.cumulative_hazard", *values).stdout)["value"] == "0.7" + "0" * 24
    options = "--model duration --ages 70 --year 100 --digits 30 --json".split()
    assert strict(run("project", *options).stdout)["rows"][0]["odds"].endswith("959139566934")
    options = "--baseline exponential --fix rate=0.1 --fix gamma=1 --digits 22 --json".split()
    cohort = symidm.load("mgus2")
    expected = cohort["dead"].sum() * math.log(0.1) - 0.1 * (cohort["exit"] - cohort["entry"]).sum()
    text = strict(run("fit", "trv", "mgus2", *options).stdout)["loglik"]
    assert (len(text), float(text)) == (24, pytest.approx(expected, rel=1e-14))
    assert strict(run("fit", "trv", "mgus2", *options).stdout)["certified"] is True
