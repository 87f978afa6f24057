"""A direction's steering vectors in lanes."""

import numpy as np
import pytest

from doatrack import Array
from doatrack.tracker.array.aiming import Aim
from doatrack.tracker.jit.lanes import blocks, from_phasors, zeros
from doatrack.tracker.jit.layouts import PHASORS


@pytest.mark.parametrize("bins", [1, 17, 1537])
def test_each_sensor_leads_by_its_place_along_the_direction(bins):
    rng = np.random.default_rng(bins)
    positions, direction = rng.normal(0, 0.3, (5, 3)), np.array([0.6, -0.64, 0.48])
    positions -= positions.mean(axis=0)
    hz, sensors = 80 + 15.625 * np.arange(bins), np.array([0, 2, 3])
    out = zeros(PHASORS, blocks(bins), 2, 3)
    Aim(Array(positions).manifold(343.0), hz, sensors).steer(direction, out, 1)
    expected = np.exp(2j * np.pi * np.outer(hz, positions[sensors] @ direction) / 343)
    assert np.allclose(from_phasors(out, bins)[:, 1], expected, atol=1e-5)
    assert not out[:, 0].any()
