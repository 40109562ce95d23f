"""The worst relative error of each named formula's float64 kernel, as a Markdown table."""

import argparse
import math
import random
import warnings
from decimal import Decimal
from functools import partial

import symidm
from symidm.symbolic.expressions.time_limit import within

# For each argument: the range of most draws, and extremes, of which one is taken 3 times in 10.
AGE = (0, 120), (0, 1e-12, 1e-3, 120)
RATE = (0, 0.5), (0, 1e-18, 1e-9, 0.25, 10)
RANGES = {
    **dict.fromkeys(["t", "entry", "exit", "age", "span", "onset_left", "onset_right"], AGE),
    **dict.fromkeys(["incidence", "mortality_well", "mortality_ill", "mortality"], RATE),
    "population_hazard": RATE,
    "onset": ((0, 120), (0, 1e-12, 120, math.inf)),
    "dead": ((), (0, 1)),
    "alpha": ((1e-6, 1e-4), (1e-12, 1e-2, 1)),
    "log_alpha": ((-12, -6), (-28, -4, 0)),
    "beta": ((0, 0.12), (-0.3, -1e-18, 0, 1e-18, 1e-9, 0.2)),
    "gamma": ((0.5, 3), (0.01, 1, 1 + 1e-9, 10)),
    "rate": ((0.001, 0.5), (1e-12, 10)),
    "shape": ((0.5, 12), (0.1, 1, 30)),
    "scale": ((5, 120), (1, 1e4)),
    "meanlog": ((2, 5), (0, 10)),
    "sdlog": ((0.1, 1), (0.02, 5)),
    "background": ((0.001, 0.05), (1e-12, 1)),
    "Intercept": ((4.2, 4.6), (3.8, 7)),
    "log_shape": ((0, 2.5), (-1, 0, 2.7)),
    "level": ((-4, 0), (-28, 2)),
    "year": ((0, 200), (-100, 2000)),
    "g1": ((0, 0.1), (0, 1e-18)),
    "g2": ((0, 10), (0, 50)),
    "g3": ((0.5, 3), (0, 10)),
    "n": ((), (1, 100, 10_000, 10**7)),
    "cases": ((), (0, 1, 100, 10_000)),
    "odds": ((0, 1), (0, 1e-18, 1e6)),
    "prevalence": ((0, 0.9), (0, 1e-18, 1 - 1e-9)),
    "slope": ((-0.05, 0.05), (0, 1e-18)),
    "rate_ratio": ((1, 5), (1e-3, 1, 1e3)),
}
SECONDS = 2  # for the digits at one point; at extreme ones they can take minutes
OTHER_BASELINES = "exponential", "weibull", "lognormal", "loglogistic", "makeham", "logistic"


def draw(formula, generator):
    point = {}
    for name in formula.arguments:
        usual, extremes = RANGES[name.rpartition(":")[2]]
        extreme = not usual or generator.random() < 0.3
        point[name] = generator.choice(extremes) if extreme else generator.uniform(*usual)
    if "onset_left" in point:
        ages = ["onset_left", "onset_right", "exit"]
        point |= zip(ages, sorted(point[name] for name in ages), strict=True)
    return point


def errors(formula, points, seed=1):
    """(relative error, true value, point). Values that float64 cannot hold are not counted."""
    generator, found = random.Random(seed), []
    while len(found) < points:
        point = draw(formula, generator)
        try:
            ours = Decimal(float(formula(**point)))
        except symidm.InputError:  # the arguments do not meet the formula's conditions
            continue
        # mpmath gets the very doubles that the kernel got.
        exact = {k: v if v == math.inf else Decimal(v) for k, v in point.items()}
        try:
            true = Decimal(within(SECONDS, partial(formula.evaluate, exact, 20)))
        except (symidm.InputError, ArithmeticError, TimeoutError):
            found += [(math.nan, math.nan, point)] * bool(ours.is_finite() and ours)
            continue
        if true == ours:
            found.append((0.0, float(true), point))
        elif Decimal("1e-300") < abs(true) < Decimal("1e300"):
            error = float(abs(ours / true - 1)) if ours.is_finite() else math.inf
            found.append((error, float(true), point))
    return found


def row(label, found, where):
    finite = sorted((each for each in found if math.isfinite(each[0])), key=lambda each: each[0])
    notes = []
    if "loglik" in label:  # near 0, a relative error says little
        scaled = max(error * min(abs(true), 1) for error, true, _ in finite)
        notes.append(f"{scaled:.0e} against a size of at least 1")
    if lost := [true for error, true, _ in found if error == math.inf]:
        notes.append(f"not finite at {len(lost)}, with true values up to {max(lost):.4g}")
    if unknown := sum(math.isnan(error) for error, _, _ in found):
        notes.append(f"no confirmed value at {unknown}")
    notes += [str(finite[-1][2])] * where
    median, worst = finite[len(finite) // 2][0], finite[-1][0]
    return f"| {label} | {median:.0e} | {worst:.0e} | {'; '.join(notes)} |"


def rows():
    yield from ((f"`{name}`", formula) for name, formula in symidm.formulas().items())
    for name in OTHER_BASELINES:
        own = name in ("makeham", "logistic")
        baseline = symidm.load_model(name) if own else name
        for quantity in ("lifetime.cumulative_hazard", "lifetime.hazard"):
            yield f"`{quantity}`, {name}", symidm.formula(quantity, baseline=baseline)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=300, help="for each formula")
    parser.add_argument("--where", action="store_true", help="show the worst point")
    parser.add_argument("--only", default="", help="part of a formula's name")
    options = parser.parse_args()
    warnings.simplefilter("ignore", symidm.SymidmWarning)  # the table counts those points
    print("| Formula | Median | Worst | |\n|---|---|---|---|")
    for label, formula in rows():
        if options.only in label:
            print(row(label, errors(formula, options.points), options.where), flush=True)
