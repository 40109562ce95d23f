"""Peak memory of an illness-death fit of 100,000 people with a shared effect."""

import sys
import time

import symidm

from timing import machine, peak_gigabytes, report

PEOPLE = 100_000

if __name__ == "__main__":
    cohort = symidm.simulate_idm(2 * PEOPLE, parameters={"sd": 0.08}, seed=1).head(PEOPLE)
    start = time.perf_counter()
    fit = symidm.fit_idm(cohort, covariates="x", effects="shared")
    print(f"{machine()}; fitted in {time.perf_counter() - start:.1f} s\n{fit.summary()}")
    peak = peak_gigabytes()
    sys.exit(0 if report("Peak memory", f"{peak:.2f} GB", peak < 2, "under 2") else 1)
