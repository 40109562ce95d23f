"""Run every benchmark, each in a fresh process, and print a Markdown table.

The exit status is 1 if a target is missed, or if two sides reach different answers.
"""

import argparse
import os
import platform
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from multiprocessing import get_context

from timing import Row, Unavailable

CASES = {
    "trv": "lifelines surpyval million memory memory_with_intervals",
    "idm": "bare_evaluations plain_numpy default_starts surpyval msm shared_effect "
    "large_shared_effect",
    "prevalence": "grid lives survey risk_factor",
    "partition": "register formulas excess",
    "reading": "text workbook packages",
    "commands": "cold_fit help_page reproduce",
}


def rows_of(name):
    module, function = name.split(".")
    try:
        return list(getattr(import_module(f"cases.{module}"), function)())
    except (ModuleNotFoundError, Unavailable) as error:
        return [Row(name, "", f"Not run: {error}", "", "", False)]


def main():
    names = [f"{module}.{case}" for module, cases in CASES.items() for case in cases.split()]
    parser = argparse.ArgumentParser(description=__doc__, epilog=" ".join(names))
    parser.add_argument("starts", nargs="*", default=[""], metavar="NAME", help="or its start")
    starts = tuple(parser.parse_args().starts)
    if not (chosen := [name for name in names if name.startswith(starts)]):
        parser.error(f"no such benchmark; there are {', '.join(names)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| Task | Beside | Result | Target | Gap |\n|---|---|---|---|---|", flush=True)
    met = []
    for name in chosen:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            for row in fresh.submit(rows_of, name).result():
                print("|", " | ".join(row[:-1]), "|" if row.met else "| MISSED", flush=True)
                met.append(row.met)
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
