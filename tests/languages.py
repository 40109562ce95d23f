"""Runs generated source. Each runner gives a row of results for each row of arguments."""

import shutil
import subprocess

import numpy as np
import pytest


def tool(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def run_numpy(code, name, rows, size, folder):
    namespace = {}
    exec(code, namespace)
    found = namespace[name](*np.transpose(rows))
    return np.column_stack([np.reshape(x, (len(rows), -1)) for x in (found if size else [found])])


def run_c(code, name, rows, size, folder):
    calls = []
    for row in rows:
        values = [repr(float(x)).replace("nan", "NAN").replace("inf", "INFINITY") for x in row] + [
            "g",
            "h",
        ] * bool(size)
        calls.append(f'printf("%.17g ", {name}({", ".join(values)}));')
        calls.append(f'for (int i = 0; i < {size}; i++) printf("%.17g ", g[i]);')
        calls.append(f'for (int i = 0; i < {size**2}; i++) printf("%.17g ", h[i]);')
    main = "\n".join(
        ["#include <stdio.h>", "double g[99], h[999];", "int main(void) {", *calls, "}"]
    )
    (folder / "f.c").write_text(code + main)
    flags = "-std=c99 -pedantic -Wall -Wextra -Werror f.c -lm -o f".split()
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
