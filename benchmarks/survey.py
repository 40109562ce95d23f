"""How often `fit_idm` finds the maximum on real cohorts, beside a patient independent search.

It needs a C compiler. The independent searches are kept in a file, as they take most of the time.
The exit status is 1 if a fit is silently wrong, or if 1% or more are wrongly refused.
"""

import argparse
import json
import sys
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import symidm

from reliability.cases import cases
from reliability.likelihood import Likelihood
from reliability.patient import End, examine, search

VERDICTS = "right", "rightly refused", "lower, and says so", "wrongly refused", "silently wrong"
UNSEEN_EDGE = "right, but silent on a higher edge"
CAUTIONED = "of those, with a warning of higher ground"
_CLOSE = 0.01  # in the log-likelihood
_DOUBTS = "maximum_missed", "higher_path", "quadrature_error"
_STARTS = {"none": 24, "shared": 6}


def kept_search(case, kept, path):
    if str(case) not in kept:
        kept[str(case)] = search(case.table(), case, _STARTS[case.effects])
        with path.open("a") as file:
            print(json.dumps([str(case), kept[str(case)]]), file=file)
    return [End(*end) for end in kept[str(case)]]


@np.errstate(all="ignore")
def judge(case, ends, **options):
    """The verdict, and what it rests on. An edge is where a search ends without a maximum."""
    table = case.table()
    finest = Likelihood(table, case, 4)
    ends = [end._replace(regular=end.regular and not finest.is_spike(end.point)) for end in ends]
    best, edge = (
        max((end.loglik for end in ends if end.regular == regular), default=-np.inf)
        for regular in (True, False)
    )
    theirs = f"maximum {best:.3f}, edge {edge:.3f}"
    try:
        with warnings.catch_warnings(action="ignore", category=symidm.SymidmWarning):
            fit = symidm.fit_idm(table, **case.options, **options)
    except (symidm.FitError, symidm.InputError) as error:
        wrongly = best > -np.inf and best > edge - _CLOSE
        return "wrongly refused" if wrongly else "rightly refused", f"{theirs}; {error}"

    centres = {name: np.exp(log) for name, log in fit._model.constants.items()}
    point = finest.point_of(fit._estimate.values(), centres)
    there = finest(point)[0]
    if not abs(fit.loglik - best) < _CLOSE and (end := examine(finest, finest, point)):
        best = max(best, end.loglik)  # it may be no maximum at all
    evidence = f"{theirs}; ours {fit.loglik:.3f}, which is {there:.3f}; {' '.join(fit.warnings)}"
    warned = any(note.kind in _DOUBTS for note in fit.warnings)
    if not (abs(there - fit.loglik) < _CLOSE and fit.loglik > best - _CLOSE):
        return "lower, and says so" if warned else "silently wrong", evidence
    return UNSEEN_EDGE if edge > fit.loglik + _CLOSE and not warned else "right", evidence


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only the cases whose names have one of these")
    parser.add_argument("--batch", type=int, default=0, help="another set of resamples")
    parser.add_argument("--starts", type=int, help="for fit_idm, in place of its default")
    parser.add_argument("--keep", type=Path, default=Path(tempfile.gettempdir(), "survey.jsonl"))
    parser.add_argument("--all", action="store_true", help="list the right fits too")
    given = parser.parse_args()
    kept = dict(map(json.loads, given.keep.read_text().splitlines())) if given.keep.exists() else {}
    options = {"starts": given.starts} if given.starts else {}
    counts, seconds = {}, 0.0
    for case in cases(given.batch):
        if any(word in str(case) for word in given.words or [""]):
            ends, began = kept_search(case, kept, given.keep), time.process_time()
            verdict, evidence = judge(case, ends, **options)
            seconds += (spent := time.process_time() - began)
            kind = "spline" if case.baseline == "spline" else "other baselines"
            for row in (kind if case.effects == "none" else "shared effect", "all"):
                counts.setdefault(row, Counter()).update(["fits", verdict])
                counts[row][CAUTIONED] += verdict == "right" and "higher" in evidence
            if verdict != "right" or given.all:
                print(f"{verdict}: {case}: {spent:.1f} s: {evidence}", file=sys.stderr, flush=True)
    columns = "fits", VERDICTS[0], CAUTIONED, UNSEEN_EDGE, *VERDICTS[1:]
    print("| |", " | ".join(columns), "|\n" + "|---" * (1 + len(columns)) + "|")
    for row in sorted(counts, key=lambda row: row == "all"):
        print(f"| {row} |", " | ".join(str(counts[row][column]) for column in columns), "|")
    print(f"\nFitting and judging took {seconds:.0f} s.")
    total = counts["all"]
    return int(total["silently wrong"] > 0 or total["wrongly refused"] >= total["fits"] / 100)


if __name__ == "__main__":
    sys.exit(main())
