"""Timing and memory measurement for the benchmarks."""

import os
import platform
import resource
import statistics
import sys
import time


def median_seconds(contenders, rounds=5):
    """Warm each contender up, then time them in turns, so that all meet the same machine load."""
    for run in contenders.values():
        run()
    seconds = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, run in contenders.items():
            start = time.perf_counter()
            run()
            seconds[name].append(time.perf_counter() - start)
    return {name: statistics.median(times) for name, times in seconds.items()}


def peak_gigabytes():
    """The most memory that this process has held, interpreter and data included."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def machine():
    return f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"


def report(label, figure, met, target):
    print(f"{label}: {figure} (target: {target}; {'met' if met else 'MISSED'})")
    return met
