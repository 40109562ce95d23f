"""Run the benchmarks, each in a fresh process, and print the table for docs/benchmarks.md.

A benchmark is a function in `cases/` that yields rows and needs no arguments. Our own targets stand
there too. Any miss is listed on standard error, and makes the exit status 1.
"""

import argparse
import ast
import os
import platform
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path

from timing import Row, Unavailable

FIRST, LAST = ("trv", "idm"), ("prevalence", "partition", "reading", "commands")


def is_benchmark(node):
    """Told from the source, as importing a case would import its peers."""
    return (
        isinstance(node, ast.FunctionDef)
        and not (node.name.startswith("_") or node.decorator_list)
        and len(node.args.args) == len(node.args.defaults)
        and any(isinstance(each, ast.Yield | ast.YieldFrom) for each in ast.walk(node))
    )


def benchmarks():
    files = {file.stem: file for file in (Path(__file__).parent / "cases").glob("*.py")}
    for module in (*FIRST, *sorted(set(files) - {*FIRST, *LAST}), *LAST):
        nodes = ast.parse(files[module].read_text("utf-8")).body
        yield from (f"{module}.{node.name}" for node in nodes if is_benchmark(node))


def rows_of(name):
    """A case that fails does not end a long run."""
    module, function = name.split(".")
    try:
        return list(getattr(import_module(f"cases.{module}"), function)())
    except (ModuleNotFoundError, Unavailable) as error:
        return [Row(name, "", f"Not run: {error}", "", "", False)]
    except Exception as error:
        return [Row(name, "", f"Failed: {error!r}", "", "", False)]


def chosen_by_the_user():
    names = list(benchmarks())
    parser = argparse.ArgumentParser(description=__doc__, epilog=" ".join(names))
    parser.add_argument("starts", nargs="*", metavar="NAME", help="or its start; by default all")
    parser.add_argument("--skip", nargs="+", default=[], metavar="NAME", help="likewise")
    options = parser.parse_args()
    for start in (*options.starts, *options.skip):
        if not any(name.startswith(start) for name in names):
            parser.error(f"no benchmark starts with {start!r}; there are {', '.join(names)}")
    wanted, skipped = tuple(options.starts or [""]), tuple(options.skip)
    return [name for name in names if name.startswith(wanted) and not name.startswith(skipped)]


def main():
    chosen, misses = chosen_by_the_user(), []
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| Task | Beside | Result | Gap |\n|---|---|---|---|", flush=True)
    for name in chosen:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            for row in fresh.submit(rows_of, name).result():
                print(f"| {row.task} | {row.beside} | {row.result} | {row.gap} |", flush=True)
                if not row.met:
                    notes = row.result, row.target and f"the target is {row.target}", row.gap
                    misses.append(
                        f"Missed, in {name}: {row.task}: {'; '.join(filter(None, notes))}"
                    )
    print("", *misses or ["Every target is met."], sep="\n", file=sys.stderr)
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
