import math
import tracemalloc
from itertools import islice

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from doatrack import Array, InputError
from doatrack.sources.simulator import File, Harmonics, Noise, Scene, Simulator, Tone, Voice

RATE = 16_000
PAIR = Array([[0, 0, 0], [0.1, 0, 0]])
CORNER = Array([[0, 0, 0], [0.343, 0, 0], [0, 0.343, 0], [0, 0, 0.343]])
"""Sound takes 1 ms along each edge."""


def render(*emitters, array=PAIR, **scene):
    scene = {"duration_s": 1.0, "noise_db": -math.inf} | scene
    return Simulator(Scene(emitters=emitters, **scene), array).samples()


def level_db(samples):
    return 10 * np.log10(np.mean(np.abs(samples) ** 2))


def phasors(samples, frequency_hz, rate_hz=RATE):
    return np.exp(-2j * np.pi * frequency_hz * np.arange(len(samples)) / rate_hz) @ samples


@pytest.mark.parametrize(
    ("azimuth", "elevation", "leads"),
    [(0, 0, (16, 0, 0)), (90, 0, (0, 16, 0)), (180, 0, (-16, 0, 0)), (0, 90, (0, 0, 16))],
)
def test_the_sensor_nearer_the_source_hears_it_first(azimuth, elevation, leads):
    emitter = Noise(azimuth_deg=azimuth, elevation_deg=elevation, band_hz=(100, 7000))
    x = render(emitter, array=CORNER)
    for sensor, lead in enumerate(leads, 1):
        np.testing.assert_allclose(x[100:900, sensor], x[100 + lead : 900 + lead, 0], atol=1e-5)


@pytest.mark.parametrize("frequency", [100, 1000, 4321, 7300])
def test_fractional_delays_are_right_to_80_db_at_every_sample(frequency):
    x = render(Tone(azimuth_deg=40, elevation_deg=20, frequency_hz=frequency), array=CORNER)
    # cos 40° cos 20°, sin 40° cos 20° and sin 20°, in milliseconds: 11.52, 9.66 and 5.47 samples.
    leads_s = np.array([0, 0.71984631, 0.60402277, 0.34202014]) * 1e-3
    first = 2 * phasors(x, frequency)[0] / len(x)
    t = np.arange(len(x))[:, None] / RATE + leads_s
    expected = (first * np.exp(2j * np.pi * frequency * t)).real
    assert np.abs(x - expected).max() < 1e-4 * abs(first)


def test_iq_phase_is_that_of_the_carrier_plus_the_offset():
    quarter_wave = Array([[0, 0], [299_792_458 / 100.01e6 / 4, 0]])
    tone = Tone(azimuth_deg=60, frequency_hz=10e3)
    x = render(tone, array=quarter_wave, rate_hz=48e3, carrier_hz=100e6)
    assert x.dtype == np.complex64
    np.testing.assert_allclose(np.angle(x[:, 1] / x[:, 0], deg=True), 45, atol=1e-3)
    np.testing.assert_allclose(np.angle(x[1:, 0] / x[:-1, 0], deg=True), 75, atol=1e-3)


@pytest.mark.parametrize(
    "motion",
    [{"azimuth_deg": 350, "azimuth_rate_deg_s": 90}, {"path": ((0, 350, 0), (2, 530, 0))}],
)
def test_a_moving_source_has_the_delay_of_each_moment(motion):
    half_wave = Array([[0, 0], [0.49, 0]])
    x = render(Tone(frequency_hz=0, **motion), array=half_wave, carrier_hz=299_792_458)
    expected = 2 * np.pi * 0.49 * np.cos(np.radians(350 + 90 * np.arange(RATE) / RATE))
    np.testing.assert_allclose(np.angle(x[:, 1] / x[:, 0]), expected, atol=1e-3)


@pytest.mark.parametrize("carrier", [None, 1e9])
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (Noise, {"taps": (1, 0.5, 0.3)}),
        (Noise, {"band_hz": (500, 2000)}),
        (Tone, {"frequency_hz": 440}),
        (Harmonics, {"frequency_hz": 110}),
        (Voice, {}),
    ],
)
def test_every_signal_has_its_stated_level(kind, options, carrier):
    x = render(kind(azimuth_deg=30, level_db=-20, **options), duration_s=4, carrier_hz=carrier)
    assert level_db(x) == pytest.approx(-20, abs=0.5)


def test_taps_set_the_correlation_in_time():
    x = render(Noise(azimuth_deg=90, taps=(1, 0.5), level_db=0), duration_s=4)[:, 0]
    lags = [np.mean(x[lag:] * x[: len(x) - lag]) for lag in range(3)]
    assert lags == pytest.approx([1, 0.5 / 1.25, 0], abs=0.02)


def test_a_band_of_iq_noise_lies_on_its_own_side_of_the_carrier():
    x = render(Noise(azimuth_deg=0, band_hz=(-3000, -1000)), carrier_hz=1e9)[:, 0]
    power, f = np.abs(np.fft.fft(x)) ** 2, np.fft.fftfreq(len(x), 1 / RATE)
    assert power[(f > -3100) & (f < -900)].sum() > 0.999 * power.sum()


def test_harmonics_fall_in_power_as_one_over_their_order():
    x = render(Harmonics(azimuth_deg=0, frequency_hz=200, count=3))[:, 0]
    power = np.array([abs(phasors(x, 200 * order)) ** 2 for order in (1, 2, 3, 4)])
    assert power / power[0] == pytest.approx([1, 1 / 2, 1 / 3, 0], abs=1e-4)


@pytest.mark.parametrize("carrier", [None, 1e9])
def test_sensor_noise_is_coloured_in_space_and_white_in_time(carrier):
    x = render(array=CORNER, duration_s=4, noise_db=0, noise_correlation=0.5, carrier_hz=carrier)
    assert x[:, 0].conj() @ x / len(x) == pytest.approx([1, 0.5, 0.25, 0.125], abs=0.02)
    for lag in (1, 256):
        assert np.abs(x[lag:].T.conj() @ x[:-lag] / len(x)).max() < 0.02


def test_an_emitter_sounds_only_while_it_is_on():
    x = render(Tone(azimuth_deg=90, frequency_hz=500, on_s=((0.2, 0.4), (0.7, math.inf))))
    heard = [bool(np.abs(tenth).max() > 1e-4) for tenth in np.split(x, 10)]
    assert heard == [False, False, True, True, False, False, False, True, True, True]


@pytest.mark.parametrize("file_rate", [8_000, 16_000, 44_100])
def test_a_file_plays_once_from_its_start_at_its_own_pitch(tmp_path, file_rate):
    path = tmp_path / "tone.wav"
    t = np.arange(2 * file_rate) / file_rate
    soundfile.write(path, 0.1 * np.sin(2 * np.pi * 997 * t), file_rate, "FLOAT")
    emitter = File(azimuth_deg=90, file=str(path), level_db=0, on_s=((0.5, math.inf),))
    simulator = Simulator(Scene(emitters=(emitter,), duration_s=3, noise_db=-math.inf), PAIR)
    x = simulator.samples()[:, 0]
    expected = math.sqrt(2) * np.sin(2 * np.pi * 997 * (np.arange(len(x)) / RATE - 0.5))
    np.testing.assert_allclose(x[8200:39800], expected[8200:39800], atol=5e-3)
    assert np.abs(x[:7900]).max() < 1e-4
    assert np.abs(x[40200:]).max() < 1e-4
    assert [simulator.sounding(0, t) for t in (0.4, 1.0, 2.8)] == [False, True, False]


@pytest.mark.parametrize(
    ("samples", "message"), [(np.ones((99, 2)), "must be mono"), (np.zeros(99), "is silent")]
)
def test_an_unfit_file_is_refused(tmp_path, samples, message):
    soundfile.write(tmp_path / "x.wav", samples, RATE)
    with pytest.raises(InputError, match=f"emitter 0: .*{message}"):
        render(File(azimuth_deg=0, file=str(tmp_path / "x.wav")))


def test_a_frequency_that_would_alias_is_refused():
    with pytest.raises(InputError, match="9000 Hz is outside the 0 to 8000 Hz"):
        render(Harmonics(azimuth_deg=0, frequency_hz=900))


BUSY = (Voice(path=((0, 0, 0), (1, 90, 30))), Noise(azimuth_deg=200, band_hz=(300, 3000)))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(count=st.integers(1, RATE), seed=st.integers(0, 2**40))
def test_samples_depend_on_the_seed_and_not_on_where_the_scene_is_cut(count, seed):
    whole = render(*BUSY, seed=seed, noise_db=-40)
    part = render(*BUSY, seed=seed, noise_db=-40, duration_s=count / RATE)
    np.testing.assert_array_equal(part, whole[:count])
    assert not np.array_equal(
        part, render(*BUSY, seed=seed + 1, noise_db=-40, duration_s=count / RATE)
    )


def test_two_emitters_of_one_kind_are_independent():
    x = render(Noise(azimuth_deg=90, level_db=0), Noise(azimuth_deg=90, level_db=0))
    assert level_db(x) == pytest.approx(3.01, abs=0.2)


def test_an_endless_scene_streams_in_flat_memory_until_it_is_closed():
    simulator = Simulator(Scene(emitters=BUSY, duration_s=math.inf), PAIR)
    blocks, held, position = simulator.blocks(), [], 0
    tracemalloc.start()
    for _ in range(2):
        for block in islice(blocks, 600):
            assert block.start == position
            position += len(block.samples)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] < held[0] + 100_000
    simulator.close()
    assert list(blocks) == []
