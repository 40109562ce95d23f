import numpy as np
import pytest

from symidm.numeric.simulation.sampling import invert_rising


def test_a_root_is_found_where_newton_would_step_to_and_fro():
    def level_on_both_sides(x):
        value = np.exp(np.where(x < 1.2, -1.0, 1.0))
        return value, value

    root = invert_rising(level_on_both_sides, np.ones(1), np.zeros(1), np.full(1, 3.0))
    assert root == pytest.approx([1.2])
