"""Base R, vectorised. Derivatives come back as `deriv` gives them, which `nlm` takes."""

from typing import ClassVar

import sympy as sp

from symidm.symbolic.expressions.stable import TANH_SINH_NODES, TANH_SINH_STEP
from symidm.symbolic.formulas.codegen.language import Language
from symidm.symbolic.formulas.codegen.routine import Call, Loop, Routine


class R(Language):
    comment, primitives, indent = "#", "r.txt", "  "
    functions: ClassVar = {
        **{name: name for name in ("exp", "log", "sqrt", "sign")},
        **{"Abs": "abs", "Min": "pmin", "Max": "pmax", "loggamma": "lgamma"},
    }
    constants: ClassVar = {sp.pi: "pi", sp.oo: "Inf", -sp.oo: "-Inf", sp.nan: "NaN"}
    results = 'They are the attributes "gradient" and "hessian", with a row for each value.'

    def opening(self, body: str) -> list[str]:
        return []

    def number(self, text: str) -> str:
        return text

    def assignment(self, name: str, value: str) -> str:
        return f"{name} <- {value}"

    def choice(self, condition: str, then: str, otherwise: str) -> str:
        return f"where({condition}, {then}, {otherwise})"

    def power(self, base: sp.Expr, exponent: sp.Expr) -> str:
        return f"{self.atom(base)}^{self.atom(exponent)}"

    def call(self, call: Call) -> list[str]:
        return [
            f"sums_ <- {call.loop.name}({self.listed(call.values)})",
            *(f"{target} <- sums_[[{i}]]" for i, target in enumerate(call.targets, 1)),
        ]

    def loop(self, loop: Loop) -> list[str]:
        inside = [
            "from_low <- width * sigmoid(pi * sinh(node))",
            "from_high <- width * sigmoid(-pi * sinh(node))",
            f"weight <- {TANH_SINH_STEP} * pi * cosh(node) * from_low * from_high / width",
            *self.steps(loop.inside),
            *(
                f"sums[[{i}]] <- sums[[{i}]] + weight * {self.atom(integrand)}"
                for i, integrand in enumerate(loop.integrands, 1)
            ),
        ]
        body = [
            f"sums <- rep(list(0), {len(loop.integrands)})",
            "if (isTRUE(all(width == 0))) return(sums)",
            *self.steps(loop.before),
            f"for (node in {TANH_SINH_STEP} * (-{TANH_SINH_NODES}:{TANH_SINH_NODES})) {{",
            *self.indented(inside),
            "}",
            "lapply(sums, function(total) where(width == 0, 0, total))",
        ]
        names = ", ".join(["width", *map(str, loop.arguments)])
        return [f"{loop.name} <- function({names}) {{", *self.indented(body), "}"]

    def function(self, routine: Routine) -> list[str]:
        names = ", ".join(argument.name for argument in routine.statement.arguments)
        body = [f"{name}[is.na({name})] <- Inf" for name in self.onsets(routine)]
        body += self.steps(routine.steps)
        if count := len(routine.gradient):
            labels = "c(" + ", ".join(f'"{name}"' for name in routine.statement.derivatives) + ")"
            body += [
                f"value <- {self(routine.value)}",
                f"labels_ <- {labels}",
                f"gradient <- array(0, c(length(value), {count}), list(NULL, labels_))",
                f"hessian <- array(0, c(dim(gradient), {count}), list(NULL, labels_, labels_))",
                *(
                    f"gradient[, {i}] <- {self(slope)}"
                    for i, slope in enumerate(routine.gradient, 1)
                ),
                *(
                    f"hessian[, {i + 1}, {j + 1}] <- "
                    + f"hessian[, {j + 1}, {i + 1}] <- " * (i != j)
                    + self(bend)
                    for (i, j), bend in routine.hessian.items()
                ),
                "structure(value, gradient = gradient, hessian = hessian)",
            ]
        else:
            body.append(self(routine.value))
        return [f"{routine.name} <- function({names}) {{", *self.indented(body), "}"]
