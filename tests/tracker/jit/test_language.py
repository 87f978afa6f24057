"""What kernels are written in, against NumPy."""

import copy

import numpy as np
import pytest

from doatrack.tracker.jit.lanes import from_phasors, to_lanes, zeros
from doatrack.tracker.jit.layouts import PHASORS, SHORTS
from support import probes
from support.snapshots import gaussian


@pytest.mark.parametrize("count", [0, 1, 16, 37])
def test_lanes_hold_their_bins_in_blocks_and_aligned(count):
    values = gaussian(np.random.default_rng(count), count, 2, 3).astype(np.complex64)
    stack = to_lanes(values)
    assert (from_phasors(stack, count) == values).all()
    assert np.count_nonzero(stack) == 2 * values.size
    if count:
        assert stack.ctypes.data % 64 == 0
        assert stack[-1, 1, 2, 1, (count - 1) % 16] == values[-1, 1, 2].imag


@pytest.mark.parametrize("seed", range(5))
def test_arithmetic_on_lanes(seed):
    rng, out = np.random.default_rng(seed), zeros(PHASORS, 9)
    (a, b), c = gaussian(rng, 2, 16), rng.uniform(0.1, 2, 16)
    probes.arithmetic(to_lanes(np.c_[a, b])[0], to_lanes(c), out)
    expected = [
        a + b * c,
        a * b.conj() - 2,
        (1 + 2j) * a / c,
        c[::-1] - a,
        abs(a) + 1j * c**3,
        np.where((a.real < b.imag) | (c < 1), a, c),
        np.minimum(a.real, 0.5) + 1j * np.maximum(np.arange(16), 9 * c),
        c.sum() + 1j * a.imag.max() + c,
        (a[5].conj() + c[2]) * (np.arange(16) == 3),
    ]
    np.testing.assert_allclose(from_phasors(out[None], 16).T, expected, atol=1e-5)


def test_moves_in_memory():
    z = gaussian(np.random.default_rng(0), 16, 16).astype(np.complex64)
    row, held, out = np.arange(40, dtype=np.float32), to_lanes(z.T), zeros(PHASORS, 17)
    probes.moves(held[0], row, zeros(SHORTS, 1), out)
    found = from_phasors(out[None], 16).T
    assert (found[:16] == z.T).all()
    assert (found[16] == np.rint(1000 * z[0])).all()
    assert np.allclose(row, np.r_[:21, np.arange(3, 19) + z[1, 8].real, 37:40])
    assert (np.r_[z[[0, 1, 1, 2]], z[4:15], 0 * z[:1]] == from_phasors(held, 16).T).all()


def record():
    inner = probes.Inner(values=np.array([1.0, 10, 100]))
    return probes.Outer(inner=inner, table=np.eye(2, 3) + 1, count=5, total=0.5, on=False)


def test_python_and_kernels_share_a_record():
    outer = record()
    assert probes.tally(outer, False) is True
    assert (outer.count, outer.total, outer.on) == (7, 233.5, True)
    outer.total, outer.inner.values = 0, np.ones(3)
    assert probes.tally(outer, True) is False
    assert (outer.count, outer.total, outer.on) == (9, -8, False)


def test_a_copy_of_a_record_has_memory_of_its_own():
    first = record()
    second = copy.deepcopy(first)
    first.inner.values[:] = 0
    probes.tally(second, False)
    assert (first.total, second.total) == (0.5, 233.5)


@pytest.mark.parametrize("table", [np.ones((2, 3), np.float32), np.ones(6), np.ones((3, 2)).T])
def test_an_array_of_another_layout_never_reaches_machine_code(table):
    with pytest.raises(TypeError, match="contiguous"):
        record().table = table
    with pytest.raises(TypeError, match="contiguous"):
        probes.arithmetic(zeros(PHASORS, 2), table, zeros(PHASORS, 9))
