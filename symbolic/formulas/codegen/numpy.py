"""Python with NumPy alone. Arguments broadcast."""

from typing import ClassVar

import sympy as sp

from symidm.symbolic.expressions.stable import TANH_SINH_NODES, TANH_SINH_STEP
from symidm.symbolic.formulas.codegen.language import Language
from symidm.symbolic.formulas.codegen.routine import Call, Loop, Routine


class NumPy(Language):
    comment, primitives, gap = "#", "numpy.txt", "\n\n\n"
    functions: ClassVar = {
        **{name: f"np.{name}" for name in ("exp", "log", "sqrt", "sign")},
        **{"Abs": "np.abs", "Min": "np.minimum", "Max": "np.maximum", "loggamma": "lgamma"},
    }
    constants: ClassVar = {sp.pi: "np.pi", sp.oo: "np.inf", -sp.oo: "-np.inf", sp.nan: "np.nan"}
    results = "The result is (value, gradient, hessian), with one and two more axes at the end."

    def opening(self, body: str) -> list[str]:
        return ["", *["import math", ""] * ("math." in body), "import numpy as np"]

    def assignment(self, name: str, value: str) -> str:
        return f"{name} = {value}"

    def choice(self, condition: str, then: str, otherwise: str) -> str:
        return f"np.where({condition}, {then}, {otherwise})"

    def power(self, base: sp.Expr, exponent: sp.Expr) -> str:
        return f"{self.atom(base)} ** {exponent if exponent.is_Integer else self.atom(exponent)}"

    def call(self, call: Call) -> list[str]:
        return [f"[{self.listed(call.targets)}] = {call.loop.name}({self.listed(call.values)})"]

    def loop(self, loop: Loop) -> list[str]:
        inside = [
            "from_low = width * sigmoid(np.pi * np.sinh(node))",
            "from_high = width * sigmoid(-np.pi * np.sinh(node))",
            f"weight = {TANH_SINH_STEP} * np.pi * np.cosh(node) * from_low * from_high / width",
            *self.steps(loop.inside),
            *(
                f"sums[{i}] = sums[{i}] + weight * {self.atom(integrand)}"
                for i, integrand in enumerate(loop.integrands)
            ),
        ]
        body = [
            f"sums = [0.0] * {len(loop.integrands)}",
            "if np.all(width == 0):",
            self.indent + "return sums",
            *self.steps(loop.before),
            f"for node in {TANH_SINH_STEP} * np.arange(-{TANH_SINH_NODES}, {TANH_SINH_NODES + 1}):",
            *self.indented(inside),
            "return [np.where(width == 0, 0.0, total) for total in sums]",
        ]
        names = ", ".join(["width", *map(str, loop.arguments)])
        return [f"def {loop.name}({names}):", *self.indented(body)]

    def function(self, routine: Routine) -> list[str]:
        names = [argument.name for argument in routine.statement.arguments]
        body = [f"{name} = np.asarray({name}, dtype=np.float64)" for name in names]
        body += [
            f"{name} = np.where(np.isnan({name}), np.inf, {name})" for name in self.onsets(routine)
        ]
        body += self.steps(routine.steps)
        if count := len(routine.gradient):
            body += [
                f"value = {self(routine.value)}",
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
                "return value, gradient, hessian",
            ]
        else:
            body.append(f"return np.asarray({self(routine.value)})[()]")
        return [
            '@np.errstate(all="ignore")  # both sides of each choice are computed',
            f"def {routine.name}({', '.join(names)}):",
            *self.indented(body),
        ]
