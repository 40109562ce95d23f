import json
import os
import re
from pathlib import Path

import numpy as np
import pytest

import symidm


def pytest_configure(config):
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
