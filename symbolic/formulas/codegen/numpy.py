"""Python with NumPy, and SciPy only for a user's special functions. Arguments broadcast."""

import builtins
import keyword
from typing import ClassVar

import sympy as sp

from symidm.symbolic.formulas.codegen.language import Language
from symidm.symbolic.formulas.codegen.loops import integrated, multiplied
from symidm.symbolic.formulas.codegen.routine import END, STEP, Call, Loop, Routine

_SAME = "exp log sqrt sign expm1 log1p sin cos tan sinh cosh tanh floor".split()  # noqa: SIM905
_INVERSES = "sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh"


class NumPy(Language):
    title, comment, primitives, gap = "NumPy", "#", "numpy.txt", "\n\n\n"
    functions: ClassVar = {
        **{name: f"np.{name}" for name in _SAME},
        **{f"a{name}": f"np.arc{name}" for name in _INVERSES},
        **{"Abs": "np.abs", "Min": "np.minimum", "Max": "np.maximum", "ceiling": "np.ceil"},
        **{"loggamma": "lgamma", "erfc": "erfc"},
        **{
            name: f"special.{name}"
            for name in ("erf", "erfi", "erfinv", "erfcinv", "gamma", "zeta")
        },
        **{f"bessel{kind}": f"special.{kind}v" for kind in "ijky"},
        **{"Ei": "special.expi", "Si": "special.sici({0})[0]", "Ci": "special.sici({0})[1]"},
        **{"LambertW": "lambert_w", "sinc": "np.sinc({0} / np.pi)"},
        **{"airyai": "special.airy({0})[0]", "airybi": "special.airy({0})[2]"},
        **{"fresnels": "special.fresnel({0})[0]", "fresnelc": "special.fresnel({0})[1]"},
    }
    words = frozenset({"np", "math", "special", *keyword.kwlist})
    built_in = frozenset(dir(builtins))
    constants: ClassVar = {sp.pi: "np.pi", sp.oo: "np.inf", -sp.oo: "-np.inf", sp.nan: "np.nan"}
    results = "The result is (value, gradient, hessian), with one and two more axes at the end."

    def opening(self, body: str) -> list[str]:
        lines = ["", *["import math", ""] * ("math." in body), "import numpy as np"]
        return lines + ["from scipy import special"] * ("special." in body)

    def assignment(self, name: str, value: str) -> str:
        return f"{name} = {value}"

    def choice(self, condition: str, then: str, otherwise: str) -> str:
        return f"np.where({condition}, {then}, {otherwise})"

    def power(self, base: sp.Expr, exponent: sp.Expr) -> str:
        return f"{self.atom(base)} ** {exponent if exponent.is_Integer else self.atom(exponent)}"

    def polygamma(self, order: int, argument: str) -> str:
        return f"special.polygamma({order}, {argument})"

    def call(self, call: Call) -> list[str]:
        return [f"[{self.listed(call.targets)}] = {call.loop.name}({self.listed(call.values)})"]

    def loop(self, loop: Loop) -> list[str]:
        given, is_integral = self.listed(loop.given), loop.kind is integrated
        point = [END, STEP] if is_integral else [END]
        inside = [*self.steps(loop.inside), f"return [{self.listed(loop.integrands)}]"]
        call = f"over_terms(at, low, high, {loop.kind is multiplied}, [{given}])"
        if is_integral:
            call = f"quadrature(at, low, high, [{self.listed(loop.cuts)}], [{given}])"
        body = [
            f"def at({self.listed([*point, *loop.given])}):",
            *self.indented(inside),
            "",
            *self.steps(loop.before),
            f"return {call}" + f"[:{loop.results}]" * (loop.results < len(loop.integrands)),
        ]
        names = ", ".join(["low", "high", *map(str, loop.arguments)])
        return [f"def {loop.name}({names}):", *self.indented(body)]

    def function(self, routine: Routine) -> list[str]:
        names = [argument.name for argument in routine.statement.arguments]
        body = [f"{name} = np.asarray({name}, dtype=np.float64)" for name in names]
        body += [
            f"{name} = np.where(np.isnan({name}), np.inf, {name})" for name in self.onsets(routine)
        ]
        required = " | ".join(f"np.isnan({name})" for name in names)
        body += [f"missing_ = {required or False}", *self.steps(routine.steps)]
        value = f"np.where(missing_, np.nan, {self(routine.value)})[()]"
        if count := len(routine.gradient):
            body += [
                f"value = {value}",
                f"gradient = np.zeros((*np.shape(value), {count}))",
                f"hessian = np.zeros((*np.shape(value), {count}, {count}))",
                *(
                    f"gradient[..., {i}] = {self(slope)}"
                    for i, slope in enumerate(routine.gradient)
                ),
                *(
                    f"hessian[..., {i}, {j}] = "
                    + f"hessian[..., {j}, {i}] = " * (i != j)
                    + self(bend)
                    for (i, j), bend in routine.hessian.items()
                ),
                "gradient[missing_] = hessian[missing_] = np.nan",
                "return value, gradient, hessian",
            ]
        else:
            body.append(f"return {value}")
        return [
            '@np.errstate(all="ignore")  # both sides of each choice are computed',
            f"def {routine.name}({', '.join(names)}):",
            *self.indented(body),
        ]
