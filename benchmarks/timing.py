"""What the benchmarks share: timing in turns, peak memory, and their rows of the table."""

import math
import resource
import statistics
import sys
import time
from typing import NamedTuple


class Unavailable(Exception):
    """A peer is not installed."""


class Row(NamedTuple):
    task: str
    beside: str
    result: str
    target: str
    gap: str
    met: bool


class Gap(NamedTuple):
    """How far apart the two sides' answers are."""

    size: float
    limit: float
    measure: str = "in the log-likelihood"

    def __str__(self):
        return f"{self.size:.1g} {self.measure}"


def seconds_of(run):
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def race(ours, theirs, rounds):
    """Our time over theirs, and ours in seconds: medians, of rounds that meet the same load.

    The caller has warmed both sides up, in getting their answers.
    """
    times = [(seconds_of(ours), seconds_of(theirs)) for _ in range(rounds)]
    return statistics.median(a / b for a, b in times), statistics.median(a for a, _ in times)


def figure(number):
    """To two digits, or three if it starts with a 1."""
    digits = 2 + f"{number:e}".startswith("1")
    return f"{round(number, digits - 1 - math.floor(math.log10(number))):,g}"


def _row(task, beside, result, seconds, target, met, gap):
    same = gap is None or gap.size <= gap.limit
    note = "" if gap is None else f"{gap}{'' if same else ': TOO FAR APART'}"
    return Row(task, beside, f"{result} ({figure(seconds)} s)", target, note, bool(met and same))


def faster(task, beside, share, seconds, gap, least=1):
    result = f"{figure(1 / share)} times as fast"
    target = f"{least} or more" if least else ""
    return _row(task, beside, result, seconds, target, 1 / share >= least, gap)


def cost(task, beside, ratio, seconds, most, gap=None):
    result = f"{figure(ratio)} times the time"
    return _row(task, beside, result, seconds, f"{most} or less", ratio <= most, gap)


def memory(task):
    """The most that this process has held, interpreter and data included."""
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    return Row(task, "", f"{peak:.1f} GB at most", "Under 2", "", peak < 2)
