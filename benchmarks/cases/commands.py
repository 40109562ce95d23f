"""Whole commands, each in a new process."""

import subprocess
import sys
import tempfile

from timing import Row, cost, race, seconds_of

IMPORTS = "-c", "import sympy, scipy, pandas"
BESIDE = "Importing SymPy, SciPy and pandas"


def python(*arguments):
    return lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True)


def beside_imports(command, most):
    ours, theirs = python("-m", "symidm", *command.split()), python(*IMPORTS)
    ours(), theirs()
    return cost(f"`symidm {command}`", BESIDE, *race(ours, theirs, 15), most)


def cold_fit():
    yield beside_imports("fit trv mgus2", 2)


def help_page():
    yield beside_imports("--help", 0.5)


def reproduce():
    with tempfile.TemporaryDirectory() as folder:
        seconds = seconds_of(python("-m", "symidm", "reproduce", "--out", folder))
    yield Row("`symidm reproduce`", "", f"{seconds:.0f} s", "About 60", "", seconds < 75)
