"""Base R, vectorised. Derivatives come back as `deriv` gives them, which `nlm` takes."""

import re
from functools import cached_property
from typing import ClassVar

import sympy as sp

from symidm.symbolic.formulas.codegen.language import Language
from symidm.symbolic.formulas.codegen.loops import integrated, multiplied
from symidm.symbolic.formulas.codegen.routine import END, STEP, Call, Loop, Routine

_SAME = """exp log sqrt sign expm1 log1p sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh
atanh floor gamma""".split()  # noqa: SIM905
_WORDS = "if else repeat while function for in next break TRUE FALSE NULL Inf NaN NA".split()  # noqa: SIM905
_CALLED = """array besselI besselJ besselK besselY psigamma qnorm c dim length list numeric return
structure suppressWarnings T F""".split()  # noqa: SIM905


class R(Language):
    title, comment, primitives, indent = "R", "#", "r.txt", "  "
    functions: ClassVar = {
        **{name: name for name in _SAME},
        **{"Abs": "abs", "Min": "pmin", "Max": "pmax", "ceiling": "ceiling", "loggamma": "lgamma"},
        **{"erf": "erf", "erfc": "erfc", "LambertW": "lambert_w"},
        **{f"bessel{kind}": f"bessel{kind.upper()}({{1}}, {{0}})" for kind in "ijky"},
        **{"erfcinv": "(qnorm({0} / 2, lower.tail = FALSE) / sqrt(2))"},
    }
    words = frozenset(_WORDS)
    constants: ClassVar = {sp.pi: "pi", sp.oo: "Inf", -sp.oo: "-Inf", sp.nan: "NaN"}
    results = 'They are the attributes "gradient" and "hessian", with a row for each value.'

    @cached_property
    def built_in(self) -> frozenset[str]:
        """A function of one of these names would mask one that generated code calls."""
        code = re.sub(r"#.*", "", "\n".join(self._snippets.values()))
        return frozenset(
            {*_CALLED, *self.functions.values(), "pi", *re.findall(r"([\w.]+)\(", code)}
        )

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

    def polygamma(self, order: int, argument: str) -> str:
        return f"psigamma({argument}, {order})"

    def call(self, call: Call) -> list[str]:
        return [
            f"sums_ <- {call.loop.name}({self.listed(call.values)})",
            *(f"{target} <- sums_[[{i}]]" for i, target in enumerate(call.targets, 1)),
        ]

    def loop(self, loop: Loop) -> list[str]:
        given, is_integral = f"list({self.listed(loop.given)})", loop.kind is integrated
        point = [END, STEP] if is_integral else [END]
        inside = [*self.steps(loop.inside), f"list({self.listed(loop.integrands)})"]
        call = f"over_terms(at, low, high, {str(loop.kind is multiplied).upper()}, {given})"
        if is_integral:
            call = f"quadrature(at, low, high, list({self.listed(loop.cuts)}), {given})"
        body = [
            f"at <- function({self.listed([*point, *loop.given])}) {{",
            *self.indented(inside),
            "}",
            *self.steps(loop.before),
            call,
        ]
        names = ", ".join(["low", "high", *map(str, loop.arguments)])
        return [f"{loop.name} <- function({names}) {{", *self.indented(body), "}"]

    def function(self, routine: Routine) -> list[str]:
        names = ", ".join(argument.name for argument in routine.statement.arguments)
        body = [f"{name}[is.na({name})] <- Inf" for name in self.onsets(routine)]
        missing = " | ".join(f"is.na({argument.name})" for argument in routine.statement.arguments)
        body += [f"missing_ <- {missing or 'FALSE'}", "if (!length(missing_)) return(numeric(0))"]
        steps = [*self.steps(routine.steps), f"value <- {self(routine.value)}"]
        # R warns of a NaN even in a branch that does not apply.
        if routine.loops or any("where(" in line for line in steps):
            steps = ["suppressWarnings({", *self.indented(steps), "})"]
        body += [*steps, "value <- where(missing_, NaN, value)"]
        if count := len(routine.gradient):
            labels = "c(" + ", ".join(f'"{name}"' for name in routine.statement.derivatives) + ")"
            body += [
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
                "gradient[missing_, ] <- hessian[missing_, , ] <- NaN",
                "structure(value, gradient = gradient, hessian = hessian)",
            ]
        else:
            body[-1] = body[-1].removeprefix("value <- ")
        return [f"{routine.name} <- function({names}) {{", *self.indented(body), "}"]
