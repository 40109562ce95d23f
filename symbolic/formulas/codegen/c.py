"""C99, with nothing but math.h."""

from collections.abc import Iterable
from typing import ClassVar

import sympy as sp

from symidm.symbolic.expressions.stable import TANH_SINH_NODES, TANH_SINH_STEP
from symidm.symbolic.formulas.codegen.language import Language
from symidm.symbolic.formulas.codegen.routine import Call, Loop, Routine


class C(Language):
    comment, primitives = "//", "c.txt"
    functions: ClassVar = {
        **{name: name for name in ("exp", "log", "sqrt", "sign")},
        **{"Abs": "fabs", "Min": "fmin", "Max": "fmax", "loggamma": "lgamma"},
    }
    constants: ClassVar = {
        sp.pi: "3.141592653589793",
        sp.oo: "INFINITY",
        -sp.oo: "-INFINITY",
        sp.nan: "NAN",
    }
    results = "They go to gradient, and row by row to hessian. Either may be a null pointer."

    def opening(self, body: str) -> list[str]:
        return ["", "#include <math.h>"]

    def assignment(self, name: str, value: str) -> str:
        return f"const double {name} = {value};"

    def choice(self, condition: str, then: str, otherwise: str) -> str:
        return f"({condition} ? {then} : {otherwise})"

    def joined(self, both: bool, conditions: Iterable[str]) -> str:
        return (" && " if both else " || ").join(f"({condition})" for condition in conditions)

    def power(self, base: sp.Expr, exponent: sp.Expr) -> str:
        return f"pow({self(base)}, {self(exponent)})"

    def call(self, call: Call) -> list[str]:
        sums = f"{call.targets[0]}_"
        return [
            f"double {sums}[{len(call.targets)}];",
            f"{call.loop.name}({self.listed(call.values)}, {sums});",
            *(self.assignment(str(t), f"{sums}[{i}]") for i, t in enumerate(call.targets)),
        ]

    def loop(self, loop: Loop) -> list[str]:
        names = "".join(f"double {symbol}, " for symbol in loop.arguments)
        inside = [
            f"const double x = node * {TANH_SINH_STEP}, logit = {self(sp.pi)} * sinh(x);",
            "const double from_low = width * sigmoid(logit), from_high = width * sigmoid(-logit);",
            f"const double weight = {TANH_SINH_STEP} * {self(sp.pi)} * cosh(x) * from_low"
            " * (from_high / width);",
            *self.steps(loop.inside),
            *(f"sums[{i}] += weight * {self.atom(f)};" for i, f in enumerate(loop.integrands)),
        ]
        body = [
            f"for (int node = 0; node < {len(loop.integrands)}; node++) sums[node] = 0.0;",
            "if (width == 0.0) return;",
            *self.steps(loop.before),
            f"for (int node = -{TANH_SINH_NODES}; node <= {TANH_SINH_NODES}; node++) {{",
            *self.indented(inside),
            "}",
        ]
        return [
            f"static void {loop.name}(double width, {names}double *sums)",
            "{",
            *self.indented(body),
            "}",
        ]

    def function(self, routine: Routine) -> list[str]:
        arguments, size = routine.statement.arguments, len(routine.gradient)
        names = [f"double {argument.name}" for argument in arguments]
        used = routine.statement.expression.free_symbols
        body = [f"(void){argument.name};" for argument in arguments if argument.symbol not in used]
        body += [f"if (isnan({name})) {name} = INFINITY;" for name in self.onsets(routine)]
        body += self.steps(routine.steps)
        if size:
            names += "double *gradient", "double *hessian"
            slopes = (f"gradient[{i}] = {self(slope)};" for i, slope in enumerate(routine.gradient))
            bends = (
                f"hessian[{i * size + j}] = "
                + f"hessian[{j * size + i}] = " * (i != j)
                + f"{self(routine.hessian.get((i, j), sp.S.Zero))};"
                for i in range(size)
                for j in range(i, size)
            )
            body += ["if (gradient) {", *self.indented(slopes), "}"]
            body += ["if (hessian) {", *self.indented(bends), "}"]
        body.append(f"return {self(routine.value)};")
        return [
            f"double {routine.name}({', '.join(names) or 'void'})",
            "{",
            *self.indented(body),
            "}",
        ]
