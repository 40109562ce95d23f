"""What a program can rely on, as flat facts: names, arguments, flags and JSON keys.

At a release, `python -m released.surface` in this folder's parent adds today's facts to the record.
"""

import dataclasses
import inspect
import json
import shutil
import tempfile
import warnings
from contextlib import chdir
from functools import cache
from pathlib import Path

import click

import symidm
from symidm.cli.main import main

import samples
from commands import run, strict

RECORD = Path(__file__).with_name("surface.json")

COMMANDS = [
    "codegen --list",
    "codegen trv.survival",
    "eval a+1 a=1",
    "fit trv mgus2 --ages 60 --check-fit",
    "fit idm mgus2 --covariates sex --start 60 --ages 70 --until 90 --check-fit",
    "fit idm cohort.csv --effects shared",
    "fit excess patients.csv --clock age --times 5",
    "fit prevalence current_status --model duration --year 100 --check-fit",
    "incidence surveys.csv --model mortality.toml --ages 60",
    "partition --model partition --years 2005",
    "partition --lexis lexis.csv --years 2004 --bootstrap 2 --seed 1",
    "project --model bmi --ages 60 --intervention phi=2.8",
    "project --model duration --year 100 --population people.csv",
    "project --model bmi --ages 60 --method simulate --people 1000 --seed 1",
    "project --lexis lexis.csv --ages 65 --year 2005",
    "reproduce families",
    "simulate idm --people 20 --seed 1",
    "simulate idm-study --runs 2 --sds 0 --sizes 1000 --seed 1",
    "simulate register --people 20 --seed 1",
    "simulate trv --people 20 --seed 1",
    "simulate trv-study --runs 2 --gammas 1.2 --sizes 1000 --seed 1",
    "verify claims.py",
    "codegen --fit saved-idm.json --lang r",
    "compare saved-idm.json saved-idm-onset.json",
    "expectancies --lexis lexis.csv --period 2002,2006 --ages 60",
    "expectancies --model duration --year 100 --ages 50",
    "fit excess patients.csv --clock age --covariates sex --times 70 --at sex=F --at sex=M "
    "--contrast ratio",
    "fit idm colon --covariates treated --regression ph --robust --start 0 --ages 2 --until 5 "
    "--at treated=0 --at treated=1 --contrast difference --standardised",
    "fit trv mgus2 --start 60 --ages 70 --onset 65 --digits 20",
    "partition --lexis lexis.csv --years 2002,2005",
    "predict saved-excess.json --times 2",
    "predict saved-idm.json --start 0 --ages 2 --until 5 --at-file patient.csv --id name",
    "predict saved-prevalence.json --ages 60 --year 100",
    "predict saved-trv.json --ages 2",
    "project --model duration --year 100 --ages 60 --digits 20",
    "project --model duration --year 100 --population people.csv --standard standard.csv "
    "--error g1=0.001 --scenario low:g1=0.03",
    "verify derivation.py",
]
_CLAIMS = """
import sympy, symidm
x = sympy.Symbol("x", real=True)
claims = [symidm.Claim("true", x + x, 2*x), symidm.Claim("false", x, 2*x, expected="refuted")]
"""
_DERIVATION = """
import sympy, symidm
x = sympy.Symbol("x", positive=True)
claims = [symidm.Derivation("square", [x * (x + 2) + 1, (x + 1) ** 2, x**2 + 2 * x + 1])]
"""


def python_facts():
    public = {name: getattr(symidm, name) for name in symidm.__all__}
    public |= {f"rules.{name}": getattr(symidm.rules, name) for name in symidm.rules.__all__}
    facts = set(public)
    for name, value in public.items():
        if inspect.isclass(value):
            facts.update(_members(name, value))
        if callable(value) and _is_called_by_users(value):
            facts.update(_arguments(name, value))
    return facts | _formula_facts()


@cache
def _formula_facts():
    return {f"formula {name}({', '.join(f.arguments)})" for name, f in symidm.formulas().items()}


def _is_called_by_users(value):
    """Results come from functions, so the private fields of their constructors may change."""
    if inspect.isclass(value) and issubclass(value, BaseException):
        return False
    return not any(name.startswith("_") for name in inspect.signature(value).parameters)


def _members(name, cls):
    bases = [base for base in cls.__mro__[1:-1] if base.__module__ == "builtins"]
    yield from (f"{name} is a {base.__name__}" for base in bases)
    yield from (f"{name} is a {b.__name__}" for b in cls.__mro__[1:] if b.__name__ in dir(symidm))
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    for member in {*dir(cls), *fields}.difference(*map(dir, bases)):
        if not member.startswith("_"):
            yield f"{name}.{member}"
            if inspect.isfunction(method := getattr(cls, member, None)):
                yield from _arguments(f"{name}.{member}", method)


def _arguments(name, function):
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.name == "self":
            continue
        if argument.kind in (argument.POSITIONAL_ONLY, argument.POSITIONAL_OR_KEYWORD):
            yield f"{name}: argument {place} is {argument.name}"
        yield f"{name}: takes {argument.name}"
        if argument.default is not argument.empty:
            yield f"{name}: {argument.name} = {_default(argument.default)}"
        elif argument.kind not in (argument.VAR_KEYWORD, argument.VAR_POSITIONAL):
            yield f"{name}: needs {argument.name}"


def _default(value):
    return repr(str(value) if isinstance(value, str) else value)


def command_facts(command=main, name="symidm"):
    facts = {name}
    for option in command.params:
        label = f"{name} {max(option.opts, key=len)}"
        facts.update(f"{name} {flag}" for flag in (*option.opts, *option.secondary_opts))
        facts.update(f"{label} {choice}" for choice in getattr(option.type, "choices", ()))
        if isinstance(option.default, str | int | float):
            facts.add(f"{label} = {option.default!r}")
        if option.required:
            facts.add(f"{name}: needs {max(option.opts, key=len)}")
    for key, below in command.commands.items() if isinstance(command, click.Group) else ():
        facts |= command_facts(below, f"{name} {key}")
    return facts


def write_inputs(folder):
    people = samples.cohort()
    people.assign(population_hazard=0.01).to_csv(folder / "patients.csv", index=False)
    shared = symidm.simulate_idm(600, parameters={"sd": 0.08}, seed=1)
    shared.to_csv(folder / "cohort.csv", index=False)
    samples.two_surveys().to_csv(folder / "surveys.csv", index=False)
    samples.lexis().to_csv(folder / "lexis.csv", index=False)
    (folder / "people.csv").write_text("age,population\n60,1000\n61,1000\n")
    rates = "".join(f'{name} = "{rate}"\n' for name, rate in samples.MORTALITY.items())
    (folder / "mortality.toml").write_text("[rates]\n" + rates)
    (folder / "claims.py").write_text(_CLAIMS)
    (folder / "derivation.py").write_text(_DERIVATION)
    (folder / "standard.csv").write_text("age,weight\n60,1\n61,2\n")
    (folder / "patient.csv").write_text("name,treated,node4,site\nA,1,0,a\n")
    for saved in RECORD.with_name("fits").glob("*.json"):
        shutil.copy(saved, folder / f"saved-{saved.name}")


def json_facts(line):
    """Run it in the folder of `write_inputs`."""
    in_this_process = ["--jobs", "1"] * ("-study" in line)  # workers take seconds to start
    with warnings.catch_warnings(action="ignore"):
        result = run(*line.split(), *in_this_process, "--json")
    assert result.exit_code == 0, result.stderr
    return set(_keys(strict(result.stdout), ""))


def _keys(value, path):
    if isinstance(value, list):
        for member in value:
            yield from _keys(member, path + "[]")
    for key, member in value.items() if isinstance(value, dict) else ():
        yield f"{path}.{key}"
        yield from _keys(member, f"{path}.{key}")


def record():
    known = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    today = {"python": python_facts(), "commands": command_facts()}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        write_inputs(Path(folder))
        today |= {line: json_facts(line) for line in COMMANDS}
    merged = {key: sorted({*known.get(key, ()), *facts}) for key, facts in today.items()}
    RECORD.write_text(json.dumps(known | merged, indent=0) + "\n")


if __name__ == "__main__":
    record()
