"""The channeliser's kernels against NumPy's FFT, and its window and channels against their sums."""

import numpy as np
import pytest

from doatrack.tracker.array.calibration import Calibration
from doatrack.tracker.filterbank.channeliser import Channeliser
from doatrack.tracker.kernels import bins as kernels
from doatrack.tracker.statistics.band import BandStatistics
from doatrack.tracker.statistics.moments import Statistics
from doatrack.tracker.statistics.spectrum import SpectrumWindow
from doatrack.tracker.tuning import IQ
from support.snapshots import gaussian


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def plain_frames(samples, size, hop):
    """(frames, L, bins), lowest bin first."""
    frames = np.lib.stride_tricks.sliding_window_view(samples, size, 0)[::hop]
    return np.fft.fftshift(np.fft.fft(frames * np.hanning(size + 1)[:-1]) / size, axes=-1)


def without_offset(frames, overlap):
    frames, middle = frames.copy(), frames.shape[-1] // 2
    usable = np.isfinite(frames[:, 0, 0])
    if count := usable.sum():
        basis = np.vander(np.linspace(-1, 1, count), 1 + round(0.125 / overlap * count))
        for k in middle - 1, middle, middle + 1:
            frames[usable, :, k] -= basis @ np.linalg.pinv(basis) @ frames[usable, :, k]
    return frames


def products(frames):
    frames = np.nan_to_num(frames)
    return np.einsum("tik,tjk->kij", frames, frames.conj())


@pytest.mark.parametrize(
    ("size", "sensors", "rate_hz"),
    [
        (16, 2, 1e3),
        (128, 3, 1e6),
        (256, 5, 1e3),
        (512, 9, 1e6),
        (1024, 17, 1e3),
        (2048, 4, 1e6),
        (4096, 2, 1e6),
        (8192, 2, 1e6),
    ],
)
@pytest.mark.parametrize("calibrated", [False, True])
def test_the_channeliser_gives_the_stft_less_its_offset(rng, size, sensors, rate_hz, calibrated):
    samples = (gaussian(rng, 45 * size, sensors) + 0.5).astype(np.complex64)
    samples[9 * size + 3] = np.nan
    calibration = None
    if calibrated:
        calibration = Calibration(*rng.uniform(0.5, 2, (2, sensors)), rng.random(sensors) / rate_hz)
    bank = Channeliser(rate_hz, 0.0, size, sensors, calibration, IQ.channels)
    expected = plain_frames(samples, size, size // bank.lag_step)
    if calibration:
        expected = expected / calibration.response(bank.frequencies_hz)
    cuts = np.cumsum([5, size // 2, *rng.integers(2 * size, 5 * size, 8)])
    for n, part in enumerate(np.split(samples, cuts)):
        made = bank.analyse(part)
        own, expected = np.split(expected, [len(made.usable)])
        own = without_offset(own, bank.lag_step)
        if n % 5 in (2, 3):  # The first time they are made again, and the second they were stored.
            np.testing.assert_allclose(made.values, own, atol=1e-5)
            burst = BandStatistics(made.sums_of(np.array([1, size // 2]), 1, 3), 1).covariance
            chosen = [1, size // 2]
            np.testing.assert_allclose(burst[chosen], products(own[1:3])[chosen], atol=1e-5)
        np.testing.assert_array_equal(made.usable, np.isfinite(own[:, 0, 0]))
        np.testing.assert_allclose(made.power, np.nansum(np.abs(own) ** 2, axis=1), atol=1e-5)
        np.testing.assert_allclose(BandStatistics(made.sums, 1).joint, products(own), atol=1e-4)
    assert not len(expected)


def test_the_window_holds_the_mean_of_its_last_intervals(rng):
    bank = Channeliser(1e6, 0.0, 256, 3, None, IQ.channels)
    window, frames = SpectrumWindow(4, bank.step_s, 3, 256, bank.lag_step), []
    for _ in range(7):
        made = bank.analyse(gaussian(rng, 3000, 3))
        found = window.update(made)
        frames.append(made.values)
    for statistics, length in (found, 4), (found.newer, 2):
        own = np.concatenate(frames[-length:])
        np.testing.assert_allclose(statistics.covariance, products(own) / len(own), atol=1e-7)
        np.testing.assert_allclose(statistics.power, (np.abs(own) ** 2).sum(1).mean(0), rtol=1e-5)


@pytest.fixture
def band(rng):
    covariances = products(gaussian(rng, 30, 4, 64)) / 30
    return covariances, BandStatistics.of(Statistics(covariances, (), 30))


@pytest.mark.parametrize("offsets", [(), (1, -1), (-1, -2, -3)])
def test_a_channel_is_the_inverse_transform_of_its_bins(rng, band, offsets):
    chosen, shifts = rng.permutation(np.arange(17, 64))[:21], (0, *offsets)

    def at(lag):
        return np.tensordot(np.exp(2j * np.pi * lag * np.arange(21) / 21), band[0][chosen], 1)

    expected = 0.5 * np.block([[at(a - b) for b in shifts] for a in shifts])
    np.testing.assert_allclose(band[1].summed(chosen, offsets, 0.5), expected, atol=1e-5)


def test_beams_are_the_pseudo_inverse_even_of_one_direction_twice(rng):
    for steering in gaussian(rng, 5, 3), gaussian(rng, 5, 2).take([0, 1, 1], axis=1):
        kernels.beams(steering, beams := np.empty((3, 5), complex))
        np.testing.assert_allclose(beams, np.linalg.pinv(steering, 1e-3), atol=1e-10)


def test_a_beams_spectrum_is_described_by_its_formulas(rng, band):
    rows, chosen, hz = gaussian(rng, 2, 4), np.arange(10, 40), 1e6 + 500.0 * np.arange(20)
    cross, figures = np.empty((30, 2, 2), complex), np.empty((2, 4))
    kernels.cross_spectra(band[1].sums, band[1].scale, chosen, rows, 0.3, cross)
    expected = rows @ (band[0][chosen] - 0.3 * np.eye(4)) @ rows.conj().T
    np.testing.assert_allclose(cross, expected, atol=1e-5)
    kernels.describe(cross, hz, floors := np.array([0.1, 1e3]), 0.2, figures)
    for powers, floor, found in zip(np.einsum("kii->ik", cross).real, floors, figures, strict=True):
        excess = powers[:20] - powers[20:].mean()
        clear = excess * (excess > 3 * 0.2 * floor)
        shares = clear / clear.sum() if clear.any() else np.full(20, 1 / 20)
        span = np.ptp(hz[np.searchsorted(shares.cumsum(), [0.005, 0.995])])
        assert found == pytest.approx([powers[:20].mean(), powers[20:].mean(), shares @ hz, span])


def test_signals_lie_under_a_mask_by_its_formula(rng):
    faint, loud = rng.uniform([0, 1e3, 0], [1e5, 1e4, 50], (2, 25, 3))
    count = kernels.under_masks(
        faint, loud, 1e5, 500.0, 3.0, 10.0, 40.0, 20.0, found := np.empty((625, 3), int)
    )
    (hz, width, level), (other_hz, other_width, other_level) = faint.T[..., None], loud.T
    apart = np.abs((hz - other_hz + 5e4) % 1e5 - 5e4) / ((width + other_width) / 2 + 500)
    below = other_level - level
    near, far = (below >= (apart > 1) * (10 + slope * np.log10(apart)) for slope in (40, 20))
    under = (below >= 3) & (near | (far & (2 * width > other_width)))
    assert 0 < near[under].sum() < under.sum()
    np.testing.assert_array_equal(found[:count], np.c_[np.argwhere(under), near[under]])
