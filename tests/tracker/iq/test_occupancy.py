"""The search for emissions against its formulas in NumPy."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from doatrack.tracker.estimators.count import chance_limit
from doatrack.tracker.estimators.narrowband.emissions import Occupancy
from doatrack.tracker.filterbank.channeliser import Channeliser
from doatrack.tracker.statistics.spectrum import SpectrumWindow
from doatrack.tracker.tuning import IQ
from support.radio import RATE_HZ, carrier, flat, keyed, received

TUNING, Z, WORTH = IQ.channels, 5.0, 0.24


class Plain:
    """The same steps on whole arrays."""

    def __init__(self, window, spectrogram):
        self.covariances, self.snapshots = window.covariance, window.snapshots * WORTH
        self.snapshots *= window.steadiness
        self.power = np.einsum("kii->k", self.covariances).real.astype(float)
        some = slice(None, None, max(1, len(self.power) // 64))
        squares = (np.abs(self.covariances[some]) ** 2).sum(axis=(1, 2)) / self.power[some] ** 2
        self.freedoms = 2 / max(np.median(squares), 1 / 5)
        self.floor = self.opened()
        self.background = self.floor + TUNING.image * np.roll(self.power[::-1], 1)
        cells = min(32, len(spectrogram))
        self.edges = np.arange(cells + 1) * len(spectrogram) // cells
        self.cells = np.array([part.mean(0) for part in np.split(spectrogram, self.edges[1:-1])])
        gains = np.maximum(np.median(self.cells[:, some] / self.power[some], axis=1), 1)
        images = TUNING.image * np.roll(self.cells[:, ::-1], 1, axis=1)
        self.beneath = np.outer(gains, self.floor) + images
        self.hot = self.exceeding(self.power / self.background - 1, self.snapshots)
        for length in [scale for scale in (1, 5) if 2 * scale < cells] + [cells]:
            spans = sliding_window_view(self.cells / self.beneath - 1, length, 0)
            for mean in spans[:: (length + 1) // 2].mean(axis=-1):
                self.hot |= self.exceeding(mean, WORTH * (len(spectrogram) // cells) * length)
        least = self.limit(2 * self.snapshots) * self.background
        self.excess = np.maximum(self.power - self.background, least)
        self.loud = self.power > self.background + least
        cold = np.flatnonzero(~self.hot)
        cold = cold[:: max(1, len(cold) // 64)]
        noise = self.covariances[cold].sum(axis=0) / self.power[cold].sum()
        self.signal = self.covariances - self.floor[:, None, None] * noise

    def limit(self, snapshots):
        freedoms = self.freedoms * max(snapshots, 1)
        return max(chance_limit(freedoms, Z) / freedoms - 1, TUNING.ripple)

    def opened(self):
        size, points = len(self.power), min(64, len(self.power))
        coarse = np.median(self.power.reshape(points, -1), axis=1)
        coarse = np.median(sliding_window_view(np.pad(coarse, 2, "edge"), 5), axis=1)
        lowest = sliding_window_view(coarse, points // 2).min(axis=1)
        opened = sliding_window_view(np.pad(lowest, points // 2 - 1), points // 2).max(axis=1)
        floor = np.interp((np.arange(size) + 0.5) * points / size - 0.5, range(points), opened)
        ratios = self.power / floor
        return floor * np.median(ratios[ratios <= 1 + self.limit(self.snapshots)])

    def exceeding(self, excess, snapshots):
        hot = np.zeros(len(excess), bool)
        for width in (scale for scale in (1, 5, 25, 125) if 8 * scale <= len(excess)):
            limit = self.limit(snapshots * (width + 1))
            hot |= np.convolve(excess, np.ones(width) / width, "same") > limit
            excess = np.minimum(excess, limit)
        return hot

    def runs(self):
        free, vectors = self.hot.copy(), self.signal.reshape(len(self.hot), -1)
        vectors = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        while free.any():
            peak = np.argmax(self.excess * free)
            same = (vectors @ vectors[peak].conj()).real > TUNING.alike
            alike = free & (same | ~self.loud | ~self.loud[peak])
            sides = (way * self.reach(alike[peak::way], self.excess[peak::way]) for way in (-1, 1))
            free[run := peak + np.union1d(*sides)] = False
            yield run[self.excess[run] > TUNING.skirt * self.excess[run].max()]

    def reach(self, alike, excess):
        places = np.flatnonzero(alike)
        gaps = np.flatnonzero(np.diff(places) > TUNING.gap_bins + places[:-1] / 2)
        excess = excess[: places[gaps[0] if len(gaps) else -1] + 1]
        valley = TUNING.valley * np.minimum.accumulate(excess)
        rises = excess > np.maximum(valley, excess[0] / TUNING.valley)
        return places[places <= (excess[: rises.argmax()].argmin() if rises.any() else len(excess))]

    def timed(self, bins):
        excess = self.cells[:, bins].sum(axis=1) / self.beneath[:, bins].sum(axis=1) - 1
        sums = np.r_[0, np.cumsum(excess * np.diff(self.edges))]
        lengths, rises = np.maximum(self.edges - self.edges[:, None], 1), sums - sums[:, None]
        best = np.unravel_index(np.argmax(np.triu(rises) / np.sqrt(lengths)), rises.shape)
        margin = self.limit(WORTH * lengths[best] * (len(bins) + 1))
        usual = max(self.power[bins].sum() / self.background[bins].sum() - 1, 0)
        on = sums[-1] / self.edges[-1] > usual / TUNING.burst
        if rises[best] / lengths[best] > margin + on * TUNING.burst * usual * (1 + margin):
            return slice(*self.edges[list(best)]), True
        return None, on


@pytest.mark.parametrize("size", [32, 256, 1024])
def test_emissions_are_those_of_the_formulas(size):
    rng = np.random.default_rng(2)
    x = received(
        rng,
        (flat(rng, 30e3, 8e3, 25), 40),
        (flat(rng, 39e3, 8e3, 15), 150),
        (flat(rng, -80e3, 20e3, -6), 250),
        (carrier(90e3, 30) + carrier(93e3, 28), 10),
        (keyed(carrier(-30e3, 25), 0.3, 0.01), 300),
    )
    bank = Channeliser(RATE_HZ, 0.0, size, 5, None, TUNING)
    window = SpectrumWindow(10, bank.step_s, 5, size, bank.lag_step)
    occupancy, kinds = Occupancy(size, 5, WORTH, Z, TUNING), set()
    for part in np.split(x, 20):
        made = bank.analyse(part)
        occupancy.update(statistics := window.update(made), made.power)
        plain, (emissions, rest) = Plain(statistics, made.power), occupancy.divide()
        runs = [run.tolist() for run in plain.runs() if not rest[run].all()]
        assert [emission.bins.tolist() for emission in emissions] == runs
        np.testing.assert_allclose(occupancy.latest, made.power.mean(axis=0), rtol=1e-4)
        for emission in emissions:
            assert (emission.frames, emission.on) == plain.timed(emission.bins)
            kinds.add((bool(emission.frames), emission.on))
            values, vectors = np.linalg.eigh(plain.signal[emission.bins].sum(axis=0))
            assert abs(emission.signature @ vectors[:, -1]) == pytest.approx(1, abs=1e-4)
            impurity = np.sum(values[:-1] ** 2) / values[-1] ** 2
            assert emission.impurity == pytest.approx(impurity, rel=1e-2)
            flanks = occupancy.flanks(emission.bins, 6)
            quiet = np.flatnonzero(~plain.hot & (plain.background < 1.1 * plain.floor))
            nearest = np.argsort(np.abs(quiet - emission.bins.mean()), kind="stable")[:6]
            assert flanks.tolist() == quiet[nearest].tolist()
    assert kinds == {(False, True), (True, True), (False, False)}
