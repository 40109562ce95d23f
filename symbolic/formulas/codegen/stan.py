"""A functions block for Stan, which takes the derivatives itself."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import ClassVar

import sympy as sp

from symidm.symbolic.errors import InputError
from symidm.symbolic.formulas.codegen.like_c import LikeC
from symidm.symbolic.formulas.codegen.loops import integrated, multiplied
from symidm.symbolic.formulas.codegen.routine import END, STEP, Call, Loop, Routine

_SAME = """exp log sqrt sign expm1 log1p sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh
atanh erf erfc floor""".split()  # noqa: SIM905
_WORDS = """array auto break cholesky_factor_corr cholesky_factor_cov column_stochastic_matrix
complex complex_matrix complex_row_vector complex_vector continue corr_matrix cov_matrix data else
export extern false fatal_error for functions generated if in int jacobian lower matrix model
multiplier offset ordered parameters positive_ordered print profile quantities real reject repeat
return row_stochastic_matrix row_vector simplex static struct sum_to_zero_matrix sum_to_zero_vector
target then transformed true truncate tuple typedef unit_vector until upper var vector void while
e pi sqrt2 log2 log10 is_nan not_a_number positive_infinity negative_infinity machine_precision
integrands""".split()  # noqa: SIM905
_LIBRARY = """Phi Phi_approx abs beta cbrt choose digamma distance exp2 falling_factorial fdim fma
fmax fmin fmod gamma_p gamma_q hypot inc_beta int_step inv inv_Phi inv_cloglog inv_erfc inv_logit
inv_sqrt inv_square is_inf lambert_w0 lambert_wm1 lbeta lchoose ldexp lmgamma lmultiply log1m
log1m_exp log1m_inv_logit log1p_exp log_diff_exp log_falling_factorial log_inv_logit log_mix
log_rising_factorial log_sum_exp logit max mean min owens_t pow prod rising_factorial round sd size
square step sum trigamma trunc variance""".split()  # noqa: SIM905
_SUFFIX = re.compile(r"_(lu?p[dm]f|l?c?cdf|lp|rng|log|jacobian)$")


class Stan(LikeC):
    title, comment, primitives, indent = "Stan", "//", "stan.txt", "  "
    functions: ClassVar = {
        **{name: name for name in _SAME},
        **{"Abs": "abs", "Min": "smaller", "Max": "larger", "ceiling": "ceil"},
        **{"gamma": "tgamma", "loggamma": "lgamma", "LambertW": "lambert_w0"},
        **{"erfcinv": "inv_erfc", "softplus": "log1p_exp", "sigmoid": "inv_logit"},
    }
    words, built_in = frozenset({*_WORDS, *functions.values()}), frozenset(_LIBRARY)
    constants: ClassVar = {
        sp.pi: "pi()",
        sp.oo: "positive_infinity()",
        -sp.oo: "negative_infinity()",
        sp.nan: "not_a_number()",
    }
    differentiates = True
    results = "Stan takes them itself."

    def name_for(self, name: str) -> str:
        if suffix := _SUFFIX.search(safe := super().name_for(name)):
            raise InputError(
                f"A name that ends in {suffix[0]} is reserved in Stan. Choose another, and add "
                "the function's value to `target`."
            )
        return safe

    def opening(self, body: str) -> list[str]:
        return []

    def assignment(self, name: str, value: str) -> str:
        return f"real {name} = {value};"

    def polygamma(self, order: int, argument: str) -> str | None:
        return f"{('digamma', 'trigamma')[order]}({argument})" if order < 2 else None

    def call(self, call: Call) -> list[str]:
        return [
            self.assignment(str(call.targets[0]), f"{call.loop.name}({self.listed(call.values)})")
        ]

    def parts(self, routines: Sequence[Routine]) -> list[list[str]]:
        """Stan cannot pass a function to one of ours, so the rule calls integrands by number."""
        loops = [loop for each in routines for loop in each.loops if loop.kind is integrated]
        cases = [
            f"if (which == {number}) return {loop.name}_at({END}, {STEP}, given);"
            for number, loop in enumerate(loops, 1)
        ]
        opening = f"array[] real integrands(int which, real {END}, real {STEP}, array[] real given)"
        parts = [self._block(opening, [*cases, 'reject("no such integrand");'])] * bool(loops)
        for part in super().parts(routines):
            for number, loop in enumerate(loops, 1):
                part = [line.replace(f"<{loop.name}>", str(number)) for line in part]
            parts.append(part)
        return parts

    def joined_file(self, top: str, parts: Sequence[str], name: str) -> str:
        """Helpers take the function's name as a prefix, so that blocks can be joined."""
        helpers = "|".join([*self._snippets, "integrands"])
        body = re.sub(rf"\b({helpers})\(", rf"{name}_\1(", self.gap.join(parts))
        return f"{top}\n\nfunctions {{\n{textwrap.indent(body, self.indent)}\n}}\n"

    def loop(self, loop: Loop) -> list[str]:
        inside = [
            *(self.assignment(str(name), f"given[{i}]") for i, name in enumerate(loop.given, 1)),
            *self.steps(loop.inside),
            f"return {{{self.listed(loop.integrands)}}};",
        ]
        body = [
            *self.steps(loop.before),
            f"array[{len(loop.given) or 1}] real given = {{{self.listed(loop.given) or '0.0'}}};",
        ]
        if loop.kind is integrated:
            cuts = self.listed([sp.nan, *loop.cuts][bool(loop.cuts) :])
            count = len(loop.integrands)
            body.append(f"return quadrature(<{loop.name}>, {count}, given, low, high, {{{cuts}}});")
        else:
            start, join, back = (
                ("1.0", "*", "1 / ") if loop.kind is multiplied else ("0.0", "+", "-")
            )
            body += [
                f"real total = {start};",
                f"real {END} = fmin(low, high + 1);",
                "if (low != floor(low) || high != floor(high) || !(abs(high - low) <= 1e7))",
                self.indent + "return not_a_number();",
                f"while ({END} < fmax(low, high + 1)) {{",
                *self.indented(
                    [f"total {join}= {loop.name}_at({END}, 0.0, given)[1];", f"{END} += 1;"]
                ),
                "}",
                f"return high + 1 < low ? {back}total : total;",
            ]
        names = ", ".join(f"real {name}" for name in ("low", "high", *loop.arguments))
        at = f"array[] real {loop.name}_at(real {END}, real {STEP}, array[] real given)"
        return [*self._block(at, inside), "", *self._block(f"real {loop.name}({names})", body)]

    def function(self, routine: Routine) -> list[str]:
        onsets, body = self.onsets(routine), []
        if missing := " || ".join(f"is_nan({name})" for name in self.required(routine)):
            body.append(f"if ({missing}) return not_a_number();")
        for name in onsets:  # an argument cannot be assigned to
            body.append(self.assignment(name, f"is_nan({name}_) ? positive_infinity() : {name}_"))
        body += [*self.steps(routine.steps), f"return {self(routine.value)};"]
        names = (f"real {a.name}{'_' * (a.name in onsets)}" for a in routine.statement.arguments)
        return self._block(f"real {routine.name}({', '.join(names)})", body)

    def _block(self, opening: str, lines: Iterable[str]) -> list[str]:
        return [opening + " {", *self.indented(lines), "}"]
