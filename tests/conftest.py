import functools
import json
import os
import re
from pathlib import Path

import numpy as np
import pytest

import symidm
from symidm.symbolic.compiler import passes


def pytest_addoption(parser):
    parser.addoption(
        "--nudge",
        type=int,
        metavar="SEED",
        help="change the last bit of what compiled formulas give, as another processor might",
    )


def nudged(value, seed):
    """Equal numbers stay equal, and short ones such as 0, 1 and infinity stay as they are."""
    if np.asarray(value).dtype != float:
        return value
    bits = np.asarray(value).view(np.int64)
    step = (bits % 1009 * (2 * seed + 1) + seed) % 1009 % 3 - 1
    return np.asarray(bits + step * (bits % 2**20 != 0)).view(float)[()]


def nudge_compiled_formulas(seed):
    emit = passes.emit

    def emit_nudged(*program):
        function = emit(*program)

        @functools.wraps(function)
        def call(*inputs):
            given = {id(each) for each in inputs}  # what is only passed on is not rounded
            return [x if id(x) in given else nudged(x, seed) for x in function(*inputs)]

        return call

    passes.emit = emit_nudged


def pytest_configure(config):
    if (seed := config.getoption("nudge")) is not None:
        nudge_compiled_formulas(seed)
    config.addinivalue_line("markers", "slow_if(*patterns): the cases whose id starts with one")
    config.addinivalue_line("markers", "slow_unless(*patterns): all other cases")


@pytest.hookimpl(tryfirst=True)  # before `-m` deselects
def pytest_collection_modifyitems(items):
    """Of an exhaustive test, a sample of cases stays among the default tests."""
    for item in items:
        for name, if_matched in (("slow_if", True), ("slow_unless", False)):
            if marker := item.get_closest_marker(name):
                matched = any(re.match(pattern, item.callspec.id) for pattern in marker.args)
                if matched == if_matched:
                    item.add_marker("slow")


@pytest.fixture
def impatient_prover(monkeypatch):
    """For claims that have no proof, on which SymPy's search would use up its time."""
    monkeypatch.setattr("symidm.symbolic.proofs.antiderivatives._SECONDS_FOR_SYMPY", 0.2)
    monkeypatch.setattr("symidm.symbolic.proofs.algebra._SECONDS_TO_SIMPLIFY", 0.2)


@pytest.fixture
def mgus2():
    return symidm.load("mgus2").reset_index(drop=True)


@pytest.fixture
def mgus2_intervals(mgus2):
    """Onsets coarsened to five-year age bands, cut at exit."""
    left = 5 * np.floor(mgus2["onset"] / 5)
    left = left.where(left != mgus2["exit"], left - 5)
    right = np.minimum(left + 5, mgus2["exit"])
    return mgus2.drop(columns="onset").assign(onset_left=left, onset_right=right)


@pytest.fixture(scope="session")
def reference_data():
    """The folder of data that the project may not ship."""
    folder = os.environ.get("SYMIDM_REFERENCE_DATA")
    if not folder:
        pytest.skip("SYMIDM_REFERENCE_DATA does not name a folder of reference data")
    return Path(folder)


@pytest.fixture(scope="session")
def references(reference_data):
    return json.loads((reference_data / "references.json").read_text())
