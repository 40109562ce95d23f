"""A tampered-lifetime fit of 100,000 people, beside lifelines' Gompertz fit of the same people.

lifelines has the easier task: two parameters, no onsets, and the true values to start from. Both
sides validate their input and compute standard errors.
"""

import sys

import autograd.numpy as anp
import lifelines
import numpy as np
from lifelines.fitters import ParametricUnivariateFitter

import symidm

from timing import machine, median_seconds, report

PEOPLE = 100_000


class Gompertz(ParametricUnivariateFitter):
    _fitted_parameter_names = ("log_alpha_", "beta_")
    _bounds = ((None, None), (1e-6, None))

    def _cumulative_hazard(self, parameters, ages):
        log_alpha, beta = parameters
        return anp.exp(log_alpha) / beta * anp.expm1(beta * ages)

    def _log_hazard(self, parameters, ages):
        return parameters[0] + parameters[1] * ages


def main():
    cohort = symidm.simulate_trv(2 * PEOPLE, seed=1).head(PEOPLE)

    def peer():
        # A short timeline spares lifelines its curves at every distinct age.
        return Gompertz().fit(
            cohort["exit"],
            cohort["dead"],
            entry=cohort["entry"],
            initial_point=np.array([np.log(1e-5), 0.105]),
            timeline=[60, 70, 80],
        )

    gap = abs(symidm.fit_trv(cohort, fixed={"gamma": 1}).loglik - peer().log_likelihood_)
    seconds = median_seconds({"symidm": lambda: symidm.fit_trv(cohort), "lifelines": peer}, 9)
    ratio = seconds["lifelines"] / seconds["symidm"]
    print(f"{machine()}, lifelines {lifelines.__version__}, {len(cohort):,} people")
    print(f"symidm {seconds['symidm']:.4f} s, lifelines {seconds['lifelines']:.3f} s")
    same = report("Log-likelihood gap at gamma = 1", f"{gap:.1e}", gap < 1e-2, "under 0.01")
    fast = report("Speed", f"{ratio:.1f} times lifelines", ratio >= 20, "20")
    return 0 if same and fast else 1


if __name__ == "__main__":
    sys.exit(main())
