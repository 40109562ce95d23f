import json
import os
from pathlib import Path

import numpy as np
import pytest

import symidm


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
