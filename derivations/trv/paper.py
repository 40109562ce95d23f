"""Figures printed in Zamsheva, Kluttig, Wienke and Kuss (2024), Statistics in Medicine."""

import pandas as pd

PAPER_RUNS = 1000
_PEOPLE = (3000, 1000)
_MEDIAN_N = {1.0: (1791, 598), 1.2: (1785, 595), 1.6: (1766, 589)}

# Table 2: gamma, treatment, parameter, then (bias, MSE, coverage in %) for each number of people.
_TABLE_2 = (
    (1.0, "exact", "alpha", (1.2e-6, 1.6e-12, 90.0), (4.6e-6, 2.1e-11, 85.8)),
    (1.0, "exact", "beta", (5.3e-4, 3.5e-7, 95.8), (1.1e-3, 1.4e-6, 95.2)),
    (1.0, "exact", "gamma", (-7.2e-4, 3.3e-6, 94.8), (-4.1e-3, 2.6e-5, 96.0)),
    (1.0, "midpoint", "alpha", (1.2e-6, 1.4e-12, 90.0), (4.5e-6, 2.1e-11, 85.8)),
    (1.0, "midpoint", "beta", (6.1e-4, 4.4e-7, 95.8), (1.2e-3, 1.7e-6, 95.1)),
    (1.0, "midpoint", "gamma", (-3.3e-3, 1.3e-5, 94.9), (-7.1e-3, 6.0e-5, 95.6)),
    (1.0, "random", "alpha", (1.1e-6, 1.4e-12, 89.7), (4.5e-6, 2.1e-11, 85.9)),
    (1.0, "random", "beta", (6.1e-4, 4.4e-7, 95.9), (1.2e-3, 1.7e-6, 95.1)),
    (1.0, "random", "gamma", (-3.3e-3, 1.3e-5, 94.8), (-7.0e-3, 5.8e-5, 95.9)),
    (1.0, "integrate", "alpha", (1.1e-6, 1.3e-12, 89.9), (4.4e-6, 2.0e-11, 85.7)),
    (1.0, "integrate", "beta", (6.9e-4, 5.4e-7, 95.8), (1.3e-3, 1.8e-6, 95.1)),
    (1.0, "integrate", "gamma", (-5.5e-3, 3.3e-5, 94.8), (-9.4e-3, 9.7e-5, 96.0)),
    (1.2, "exact", "alpha", (1.0e-6, 1.1e-12, 90.2), (3.8e-6, 1.5e-11, 85.1)),
    (1.2, "exact", "beta", (6.2e-4, 4.5e-7, 95.6), (1.5e-3, 2.3e-6, 94.9)),
    (1.2, "exact", "gamma", (6.6e-4, 2.8e-6, 94.8), (2.8e-3, 1.6e-5, 95.1)),
    (1.2, "midpoint", "alpha", (9.6e-7, 9.5e-13, 90.3), (3.7e-6, 1.4e-11, 85.1)),
    (1.2, "midpoint", "beta", (7.1e-4, 5.6e-7, 95.6), (1.5e-3, 2.5e-6, 95.1)),
    (1.2, "midpoint", "gamma", (-2.1e-3, 6.7e-6, 94.4), (-2.8e-4, 8.0e-6, 94.8)),
    (1.2, "random", "alpha", (9.2e-7, 8.8e-13, 89.8), (3.7e-6, 1.4e-11, 85.0)),
    (1.2, "random", "beta", (7.8e-4, 6.6e-7, 95.7), (1.6e-3, 2.8e-6, 95.0)),
    (1.2, "random", "gamma", (-5.1e-3, 2.9e-5, 94.2), (-3.4e-3, 1.9e-5, 94.7)),
    (1.2, "integrate", "alpha", (9.7e-7, 9.7e-13, 90.2), (3.7e-6, 1.4e-11, 85.1)),
    (1.2, "integrate", "beta", (6.9e-4, 5.4e-7, 95.6), (1.5e-3, 2.5e-6, 95.1)),
    (1.2, "integrate", "gamma", (-2.5e-3, 8.8e-6, 94.4), (-7.8e-4, 8.7e-6, 95.1)),
    (1.6, "exact", "alpha", (9.2e-7, 8.8e-13, 91.1), (3.2e-6, 1.1e-11, 86.1)),
    (1.6, "exact", "beta", (4.3e-4, 2.4e-7, 95.5), (1.0e-3, 1.2e-6, 95.1)),
    (1.6, "exact", "gamma", (2.5e-3, 9.3e-6, 94.6), (7.2e-3, 6.3e-5, 95.0)),
    (1.6, "midpoint", "alpha", (8.6e-7, 7.6e-13, 91.0), (3.1e-6, 9.9e-12, 85.7)),
    (1.6, "midpoint", "beta", (4.4e-4, 2.5e-7, 95.7), (1.0e-3, 1.2e-6, 95.3)),
    (1.6, "midpoint", "gamma", (-3.7e-3, 1.7e-5, 94.3), (1.1e-3, 1.1e-5, 94.7)),
    (1.6, "random", "alpha", (1.0e-6, 1.0e-12, 91.1), (3.0e-6, 1.1e-11, 86.4)),
    (1.6, "random", "beta", (3.8e-4, 2.0e-7, 95.4), (9.4e-4, 1.0e-6, 95.1)),
    (1.6, "random", "gamma", (-1.6e-2, 2.7e-4, 91.9), (-1.2e-2, 1.4e-4, 93.4)),
    (1.6, "integrate", "alpha", (8.7e-7, 7.9e-13, 91.1), (3.2e-6, 1.0e-11, 85.7)),
    (1.6, "integrate", "beta", (3.9e-4, 2.0e-7, 95.5), (9.8e-4, 1.1e-6, 95.5)),
    (1.6, "integrate", "gamma", (2.1e-3, 7.6e-6, 94.5), (6.5e-3, 5.3e-5, 95.1)),
)

# Table 3, with one gamma for both sexes.
CARLA = {
    "men": {"log_alpha": "-10.8", "beta": "0.098", "gamma": "1.19"},
    "women": {"log_alpha": "-16.1", "beta": "0.161", "gamma": "1.19"},
}
MEN_AT_70 = {"well": 14.5, "ill": 12.2}  # residual life, from the caption of Figure 3


def table_2() -> pd.DataFrame:
    """With the columns of `study_trv`."""
    rows = [
        (gamma, people, treatment, parameter, median_n, bias, mse, coverage / 100)
        for gamma, treatment, parameter, *cells in _TABLE_2
        for people, median_n, (bias, mse, coverage) in zip(
            _PEOPLE, _MEDIAN_N[gamma], cells, strict=True
        )
    ]
    names = ["gamma", "people", "treatment", "parameter", "median_n", "bias", "mse", "coverage"]
    return pd.DataFrame(rows, columns=names)
