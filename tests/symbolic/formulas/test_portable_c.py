"""Generated C keeps its work off the stack, frees it, and gives NaN if it gets none."""

import math
import subprocess

import numpy as np
import pytest
import sympy as sp

import symidm

from languages import tool

a, s, t = sp.symbols("a s t", positive=True)
k = sp.Symbol("k", integer=True)

# The allocations from number `first` to `last` fail.
COUNTING = """
#include <stdio.h>
#include <stdlib.h>
static long calls, first, last, held;
static void *counted(size_t size) {
    calls++;
    if (first <= calls && calls <= last) return NULL;
    held++;
    return malloc(size);
}
static void released(void *block) { held -= block != NULL; free(block); }
#define malloc counted
#define free released
"""
FAILING = """
int main(void) {
    printf("%.17g ", f(2.0));
    const long all = calls;
    for (long at = 1; at <= all; at += 1 + at / 8) {
        calls = 0, first = at, last = at + 99;
        printf("%.17g ", f(2.0));
    }
    printf("%ld", held);
}
"""


def run(source, folder, *flags):
    (folder / "f.c").write_text(source)
    strict = "-std=c99 -pedantic -Wall -Wextra -Wvla -Werror f.c -lm -o f".split()
    subprocess.run([tool("cc"), *flags, *strict], cwd=folder, check=True)
    return np.array(subprocess.check_output(folder / "f").split(), float)


@pytest.mark.slow_unless("sum")
@pytest.mark.parametrize(
    ("expression", "exact"),
    [
        (sp.Sum(a**k, (k, 0, 100)), 2.0**101 - 1),
        (sp.Integral(sp.exp(-a * s**2), (s, 0, sp.oo)), math.sqrt(math.pi / 8)),
        (sp.Integral(sp.Sum(sp.exp(-a * k * s), (k, 1, 3)), (s, 0, sp.oo)), 11 / 12),
        (
            sp.Integral(sp.exp(-a * t) * sp.Integral(sp.sqrt(s), (s, 0, t)), (t, 0, sp.oo)),
            math.sqrt(math.pi) / 2**3.5,
        ),
    ],
    ids=["sum", "integral", "integral of a sum", "nested integrals"],
)
def test_any_failed_allocation_gives_nan_and_nothing_leaks(tmp_path, expression, exact):
    code = symidm.formula(expression, name="f").code("c")
    value, *failed, held = run(COUNTING + code + FAILING, tmp_path)
    assert value == pytest.approx(exact, rel=1e-9)
    assert failed
    assert np.isnan(failed).all()
    assert held == 0


@pytest.mark.slow
def test_many_derivatives_of_an_integral_need_little_stack(tmp_path):
    names = sp.symbols("b10:30", real=True)
    integral = sp.Integral(sp.exp(sum(b * s**n for n, b in enumerate(names))), (s, 0, 1))
    code = symidm.formula(integral, name="f").code("c", derivatives=[*map(str, names)])
    main = f"""#include <stdio.h>
    double g[20], h[400];
    int main(void) {{
        f({"0.0, " * 20}g, h);
        for (int i = 0; i < 400; i++) printf("%.17g ", h[i]);
    }}"""
    hessian = run(code + main, tmp_path, "-Wframe-larger-than=16384").reshape(20, 20)
    np.testing.assert_allclose(hessian, 1 / (1 + np.add.outer(range(20), range(20))), rtol=1e-9)


def test_a_name_from_the_header_of_malloc_is_refused():
    with pytest.raises(symidm.InputError, match="reserved in C"):
        symidm.formula(sp.Sum(a**k, (k, 0, 100)), name="realloc").code("c")
