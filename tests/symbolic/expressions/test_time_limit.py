import subprocess
import sys

import pytest

from symidm.symbolic.expressions.time_limit import within


def endless():
    while True:
        pass


def test_limits_nest():
    def outer():
        with pytest.raises(TimeoutError):
            within(0.01, endless)
        return "went on"

    assert within(60, outer) == "went on"
    with pytest.raises(TimeoutError):
        within(0.01, lambda: within(60, endless))


def test_a_profiler_still_runs_after_a_limit():
    script = """
import contextlib, cProfile, time
from symidm.symbolic.expressions.time_limit import within
within(60, int)
with contextlib.suppress(TimeoutError):
    within(0.01, lambda: time.sleep(0.1))
print(cProfile.Profile().runcall(lambda: 7))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert done.stdout.strip() == b"7"
