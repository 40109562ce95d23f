"""Partitioning a register of 2 million people, beside the time that pandas needs to read it.

Our time includes reading the file. The register is simulated in another process, so that the peak
memory is that of reading and partitioning.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

import symidm

from timing import machine, median_seconds, peak_gigabytes, report

PEOPLE = 2_000_000


def main(folder):
    large, small = Path(folder) / "large.csv", Path(folder) / "small.csv"
    for path, people in ((large, PEOPLE), (small, PEOPLE // 10)):
        command = ["simulate", "register", "--people", str(people), "--seed", "1", "--out", path]
        subprocess.run([sys.executable, "-m", "symidm", *command], check=True)
    contenders = {
        "pandas": lambda: pd.read_csv(large),
        "large": lambda: symidm.partition(symidm.load(large)),
        "small": lambda: symidm.partition(symidm.load(small)),
    }
    seconds, peak = median_seconds(contenders, 3), peak_gigabytes()
    print(machine(), ", ".join(f"{name} {time:.2f} s" for name, time in seconds.items()), sep="\n")
    ratio, growth = seconds["large"] / seconds["pandas"], seconds["large"] / seconds["small"]
    return [
        report("Time", f"{ratio:.1f} times reading", ratio <= 10, "at most 10"),
        report("Ten times the rows", f"{growth:.1f} times the time", growth <= 12, "at most 12"),
        report("Peak memory", f"{peak:.2f} GB", peak < 2, "under 2"),
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(0 if all(main(scratch)) else 1)
