"""Runs generated source. Each runner gives a row of results for each row of arguments."""

import shutil
import subprocess
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest


def tool(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def run_numpy(code, name, rows, size, folder):
    namespace = {}
    exec(code, namespace)
    found = namespace[name](*np.transpose(rows))
    return np.column_stack([np.reshape(x, (len(rows), -1)) for x in (found if size else [found])])


def _in_c(x):
    return repr(float(x)).replace("nan", "NAN").replace("inf", "INFINITY")


def run_c(code, name, rows, size, folder):
    calls = []
    for row in rows:
        values = [*map(_in_c, row), *["g", "h"] * bool(size)]
        calls.append(f'printf("%.17g ", {name}({", ".join(values)}));')
        calls.append(f'for (int i = 0; i < {size}; i++) printf("%.17g ", g[i]);')
        calls.append(f'for (int i = 0; i < {size**2}; i++) printf("%.17g ", h[i]);')
    main = "\n".join(
        ["#include <stdio.h>", "double g[99], h[9999];", "int main(void) {", *calls, "}"]
    )
    (folder / "f.c").write_text(code + main)
    flags = "-std=c99 -pedantic -Wall -Wextra -Wvla -Werror f.c -lm -o f".split()
    subprocess.run([tool("cc"), *flags], cwd=folder, check=True)
    return np.array(subprocess.check_output(folder / "f").split(), float).reshape(len(rows), -1)


def rscript(script, folder):
    (folder / "f.R").write_text("options(warn = 2)\n" + script)
    printed = subprocess.check_output([tool("Rscript"), "f.R"], cwd=folder, text=True)
    return np.array(["nan" if x == "NA" else x for x in printed.split()], float)


def run_r(code, name, rows, size, folder):
    columns = (", ".join(map(repr, column.tolist())) for column in np.transpose(rows).astype(float))
    arguments = (
        ", ".join(f"c({column})" for column in columns).replace("nan", "NA").replace("inf", "Inf")
    )
    show = 'cat(sprintf("%.17g", c(x, attr(x, "gradient"), attr(x, "hessian"))))'
    return rscript(f"{code}\nx <- {name}({arguments})\n{show}", folder).reshape(-1, len(rows)).T


RUNNERS = {"numpy": run_numpy, "c": run_c, "r": run_r}


def run_in(language, formula, rows, folder, size=0, **options):
    """A row is the value, and with `size` derivatives the gradient and the Hessian."""
    code = formula.code(language, **options)
    assert "symidm" not in code
    return RUNNERS[language](code, formula.name.replace(".", "_"), rows, size, folder)


def run_joined(language, cases, folder):
    """The value of each (formula, row), from one file that has them all."""
    code = "\n".join(formula.code(language, derivatives=()) for formula, _ in cases)
    calls = [f"{formula.name}({', '.join(map(_in_c, row))})" for formula, row in cases]
    if language == "r":
        return rscript(f'{code}\ncat(sprintf("%.17g", c({", ".join(calls)})))', folder)
    if language == "numpy":
        exec(f"{code}\nfound = [{', '.join(calls)}]", namespace := {})
        return np.array(namespace["found"])
    chosen = "".join(f"k == {at} ? {call} : " for at, call in enumerate(calls))
    code += f"double chosen(double k) {{ return {chosen}NAN; }}\n"
    return run_c(code, "chosen", [[at] for at in range(len(calls))], 0, folder)[:, 0]


def typeset(documents, folder):
    """Compiles them as one, and fails if a line runs into the margin."""
    preamble, begin, _ = documents[0].partition("\\begin{document}")
    bodies = (
        each.partition(begin)[2].replace("\\end{document}", "\\newpage") for each in documents
    )
    (folder / "f.tex").write_text(preamble + begin + "".join(bodies) + "\\end{document}")
    log = subprocess.check_output([tool("pdflatex"), "-halt-on-error", "f.tex"], cwd=folder)
    assert b"Overfull" not in log


def stan_home():
    found = find_spec("httpstan") or pytest.skip("httpstan is not installed")
    return Path(found.origin).parent


def translate_stan(code, folder):
    """Stan's own compiler checks the block and turns it into C++."""
    (folder / "f.stan").write_text(code)
    subprocess.run([stan_home() / "stanc", "f.stan", "--o=f.hpp"], cwd=folder, check=True)


def joined_stan(formulas):
    blocks = (each.code("stan").partition("\nfunctions {")[2] for each in formulas)
    return "functions {" + "".join(block.rstrip().removesuffix("}") for block in blocks) + "}"


def run_stan(cases, folder):
    """From (formula, rows), for each row the value and Stan's gradient in all arguments.

    Compiling takes long, so the formulas' blocks are joined into one model.
    """
    calls = []
    for formula, rows in cases:
        arguments = "".join(f"x[{at}], " for at in range(len(formula.arguments)))
        call = f"f_model_namespace::{formula.name}({arguments}nullptr)"
        listed = ", ".join("{" + ", ".join(map(_in_c, row)) + "}" for row in rows)
        calls.append(f"show([](Vars& x) {{ return {call}; }}, {{{listed}}});")
    translate_stan(joined_stan(formula for formula, _ in cases), folder)
    (folder / "main.cpp").write_text(_STAN_MAIN + "int main() {\n" + "\n".join(calls) + "\n}\n")
    home = stan_home()
    flags = "-std=c++17 -O0 -w -D_REENTRANT -D_GLIBCXX_USE_CXX11_ABI=0 main.cpp -o f".split()
    paths = f"-I{home}/include", f"-L{home}/lib", f"-Wl,-rpath,{home}/lib", "-ltbb"
    subprocess.run([tool("c++"), *flags, *paths], cwd=folder, check=True)
    lines = iter(subprocess.check_output(folder / "f", text=True).splitlines())
    return [np.array([next(lines).split() for _ in rows], float) for _, rows in cases]


_STAN_MAIN = """
#include "f.hpp"
#include <cstdio>
using Vars = std::vector<stan::math::var>;
void show(stan::math::var (*function)(Vars&), std::vector<std::vector<double>> rows) {
  for (auto& row : rows) {
    Vars x(row.begin(), row.end());
    stan::math::var value = function(x);
    value.grad();
    std::printf("%.17g", value.val());
    for (auto& each : x) std::printf(" %.17g", each.adj());
    std::printf("\\n");
    stan::math::recover_memory();
  }
}
"""
