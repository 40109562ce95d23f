"""Peak memory of a tampered-lifetime fit of 10 million people, their table included."""

import sys
import time

import pandas as pd

import symidm

from timing import machine, peak_gigabytes, report

PEOPLE = 10_000_000
BATCHES = 50


def main():
    window = 8 if "--intervals" in sys.argv else None
    batches = (
        symidm.simulate_trv(int(1.7 * PEOPLE / BATCHES), onset_window=window, seed=seed)
        for seed in range(BATCHES)
    )
    cohort = pd.concat((batch.head(PEOPLE // BATCHES) for batch in batches), ignore_index=True)
    start = time.perf_counter()
    fit = symidm.fit_trv(cohort)
    print(f"{machine()}; fitted in {time.perf_counter() - start:.1f} s\n{fit.summary()}")
    peak = peak_gigabytes()
    met = report("Peak memory", f"{peak:.2f} GB", peak < 2 and fit.n == PEOPLE, "under 2")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
