"""C99 without variable-length arrays, which MSVC lacks. It needs only the standard library."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import ClassVar

import sympy as sp

from symidm.symbolic.formulas.codegen.like_c import LikeC
from symidm.symbolic.formulas.codegen.loops import integrated, multiplied
from symidm.symbolic.formulas.codegen.routine import END, STEP, Call, Loop, Routine

_SAME = """exp log sqrt sign expm1 log1p sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh
atanh erf erfc floor""".split()  # noqa: SIM905
_MATH_H = """cbrt ceil copysign drem exp10 exp2 fabs fdim finite fma fmax fmin fmod frexp gamma
hypot ilogb j0 j1 jn ldexp lgamma llrint llround log10 log2 logb lrint lround modf nan nearbyint
nextafter nexttoward pow remainder remquo rint round scalb scalbln scalbn significand sincos
tgamma trunc y0 y1 yn""".split()  # noqa: SIM905
_LIBRARY = """abort abs atof atoi calloc clock conj div double_t exit float_t fpclassify free index
isfinite isgreater isinf isless isnormal labs main malloc memcpy printf puts qsort rand random read
remove signal signbit signgam strlen system time write""".split()  # noqa: SIM905
_STDLIB_H = """atexit atol atoll bsearch div_t getenv ldiv ldiv_t llabs lldiv lldiv_t mblen mbstowcs
mbtowc realloc size_t srand strtod strtof strtol strtold strtoll strtoul strtoull wchar_t wcstombs
wctomb""".split()  # noqa: SIM905


class C(LikeC):
    title, comment, primitives = "C", "//", "c.txt"
    functions: ClassVar = {
        **{name: name for name in _SAME},
        **{"Abs": "fabs", "Min": "smaller", "Max": "larger", "ceiling": "ceil"},
        **{"gamma": "tgamma", "loggamma": "lgamma", "LambertW": "lambert_w"},
    }
    words = frozenset(
        {*functions.values(), "isinf", "isnan", "isfinite", "signbit", "signgam", "int", "double"}
    )
    built_in = frozenset(
        {*_LIBRARY, *_STDLIB_H, *(f + size for f in _SAME + _MATH_H for size in ("", "f", "l"))}
    )
    constants: ClassVar = {
        sp.pi: "3.141592653589793",
        sp.oo: "INFINITY",
        -sp.oo: "-INFINITY",
        sp.nan: "NAN",
    }
    results = "They go to gradient, and row by row to hessian. Either may be a null pointer."

    def opening(self, body: str) -> list[str]:
        return ["", "#include <math.h>", *["#include <stdlib.h>"] * ("malloc(" in body)]

    def assignment(self, name: str, value: str) -> str:
        return f"const double {name} = {value};"

    def polygamma(self, order: int, argument: str) -> str:
        return f"polygamma({order}, {argument})"

    def call(self, call: Call) -> list[str]:
        sums = f"{call.targets[0]}_"
        return [
            f"double {sums}[{len(call.targets)}];",
            f"{call.loop.name}({self.listed(call.values)}, {sums});",
            *(self.assignment(str(t), f"{sums}[{i}]") for i, t in enumerate(call.targets)),
        ]

    def loop(self, loop: Loop) -> list[str]:
        size, inner = len(loop.integrands), f"{loop.name}_at"
        inside = [
            *(self.assignment(str(name), f"given[{i}]") for i, name in enumerate(loop.given)),
            *["(void)given;"] * (not loop.given),
            *self.steps(loop.inside),
            *(f"out[{i}] = {self(each)};" for i, each in enumerate(loop.integrands)),
        ]
        names = ["low", "high", *map(str, loop.arguments)]
        body = [
            *self.steps(loop.before),
            f"const double given[] = {{{self.listed(loop.given) or '0.0'}}};",
        ]
        if loop.kind is integrated:
            body += [
                f"double edges[] = {{{', '.join(['low', 'high', '0.0', *map(self, loop.cuts)])}}};",
                f"double all[{size}];",
                f"quadrature({inner}, {size}, given, edges, {len(loop.cuts) + 3}, all);",
                f"for (int i = 0; i < {loop.results}; i++) sums[i] = all[i];",
            ]
        else:
            inside.insert(0, f"(void){END}, (void){STEP};")
            joins = int(loop.kind is multiplied)
            body.append(f"over_terms({inner}, {size}, given, low, high, {joins}, sums);")
        text = "\n".join(body)
        unused = [f"(void){name};" for name in names if not re.search(rf"\b{name}\b", text)]
        return [
            f"static void {inner}(double {END}, double {STEP}, const double *given, double *out)",
            *self._block(self._without_unused(inside)),
            "",
            f"static void {loop.name}({''.join(f'double {n}, ' for n in names)}double *sums)",
            *self._block(unused + body),
        ]

    def _block(self, lines: Iterable[str]) -> list[str]:
        return ["{", *self.indented(lines), "}"]

    @staticmethod
    def _without_unused(lines: list[str]) -> list[str]:
        """Compilers warn of a variable that is never read."""
        counts = Counter(re.findall(r"\w+", "\n".join(lines)))
        named = (re.match(r"const double (\w+) =", line) for line in lines)
        idle = [f"(void){match[1]};" for match in named if match and counts[match[1]] == 1]
        return lines + idle

    def function(self, routine: Routine) -> list[str]:
        arguments, size = routine.statement.arguments, len(routine.gradient)
        names = [f"double {argument.name}" for argument in arguments]
        body = [f"if (isnan({name})) {name} = INFINITY;" for name in self.onsets(routine)]
        if missing := " || ".join(f"isnan({name})" for name in self.required(routine)):
            fills = [
                f"for (int i_ = 0; {array} && i_ < {count}; i_++) {array}[i_] = NAN;"
                for array, count in (("gradient", size), ("hessian", size**2))
            ]
            early = [f"if ({missing}) {{", *self.indented([*fills, "return NAN;"]), "}"]
            body += early if size else [f"if ({missing}) return NAN;"]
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
        body = [*self._without_unused([*body, last := f"return {self(routine.value)};"]), last]
        body.remove(last)
        return [f"double {routine.name}({', '.join(names) or 'void'})", *self._block(body)]
