import itertools

import numpy as np
import pytest
from scipy.linalg import fractional_matrix_power
from scipy.optimize import minimize
from scipy.signal import firwin, lfilter

from doatrack import Array, InputError, bounds, narrowband
from support.snapshots import (
    AUTOCOVARIANCE,
    AZIMUTH_DEG,
    LINE,
    circle,
    exponential,
    filtered,
    gaussian,
    omega,
    response,
    scene,
    spread,
)

ESTIMATORS = ("auto", "ivssf", "ivssf-one-sided", "music", "capon", "srp-phat")


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def find(samples, positions=LINE, **options):
    return narrowband.estimate(samples, Array(positions), 1.0, **options)


def azimuths(samples, positions=LINE, **options):
    return sorted(d.azimuth_deg for d in find(samples, positions, **options))


def rmse(trials, **options):
    errors = [find(x, **options)[0].azimuth_deg - AZIMUTH_DEG for x in trials]
    return np.sqrt(np.mean(np.square(errors)))


def peak_errors(spectrum):
    """The errors in ω of each trial's highest peak, searched near the truth."""
    errors = np.linspace(-0.4, 0.4, 321)
    vectors = np.exp(1j * np.outer(np.arange(4), 0.8 + errors))
    return errors[spectrum(vectors).argmax(axis=1)]


@pytest.mark.parametrize(
    ("coloured", "n", "snr_db", "lags", "expected"),
    [  # bias and standard deviation of ω: one-sided, two-sided, MUSIC
        (True, 100, 0, 2, ((-0.0161, 0.0709), (-0.0121, 0.0575), (-0.0733, 0.0414))),
        (True, 1000, 0, 2, ((-0.0020, 0.0217), (-0.0012, 0.0175), (-0.0726, 0.0129))),
        (True, 100, 10, 2, ((-0.0010, 0.0194), (-0.0007, 0.0161), (-0.0072, 0.0111))),
        (True, 100, 0, 4, ((-0.0309, 0.0645), (-0.0234, 0.0542), (-0.0740, 0.0414))),
        (True, 100, 0, 8, ((-0.0435, 0.0565), (-0.0372, 0.0504), (-0.0734, 0.0410))),
        (False, 1000, 0, 2, ((0.0000, 0.0210), (0.0001, 0.0169), (0.0000, 0.0113))),
    ],
)
def test_the_reference_table_is_reproduced(rng, coloured, n, snr_db, lags, expected):
    trials = 2000
    x = scene(rng, n, snr_db=snr_db, coloured=coloured, trials=(trials,))
    one, two = (narrowband.statistics(x, lags=lags, two_sided=side) for side in (False, True))
    found = [
        peak_errors(lambda vectors: narrowband.ivssf_spectrum(one, vectors)),
        peak_errors(lambda vectors: narrowband.ivssf_spectrum(two, vectors)),
        peak_errors(lambda vectors: narrowband.music_spectrum(two.covariance, vectors)),
    ]
    for errors, (bias, std) in zip(found, expected, strict=True):
        assert errors.mean() == pytest.approx(bias, abs=3.5 * std / np.sqrt(trials))
        assert errors.std() == pytest.approx(std, rel=0.06)
    if lags == 2:
        assert 0.15 < 1 - found[1].std() / found[0].std() < 0.25


@pytest.mark.parametrize(
    ("estimator", "offsets"),
    [("ivssf", (1, -1)), ("ivssf", (2, 1, -1, -2)), ("ivssf-one-sided", (-1, -2, -3))],
)
def test_ivssf_is_the_global_minimum_of_the_papers_joint_criterion(rng, estimator, offsets):
    x = scene(rng, 300, (70, 88), snr_db=8, mixing=[[1, 0], [0.6j, 0.8]])
    t = np.arange(-min(offsets), len(x) - max(0, *offsets))
    instruments = np.hstack([x[t + k] for k in offsets])
    sigma, phi = instruments.T @ x[t].conj(), instruments.T @ instruments.conj()
    _, values, right = np.linalg.svd(fractional_matrix_power(phi, -0.5) @ sigma)
    root = fractional_matrix_power(phi[:4, :4], -0.5)
    weighted = root @ right[:2].conj().T * values[:2]

    def criterion(angles):
        a = root @ response(LINE, np.array(angles)).T
        return np.linalg.norm(weighted - a @ np.linalg.pinv(a) @ weighted) ** 2

    start = min(itertools.combinations(np.arange(2.0, 180, 4), 2), key=criterion)
    expected = minimize(criterion, start, method="Nelder-Mead", options={"fatol": 1e-12}).x
    found = azimuths(x, estimator=estimator, sources=2, lags=len(offsets))
    assert found == pytest.approx(sorted(expected), abs=0.01)


def test_each_spectrum_is_its_formula_and_its_peak_is_the_estimate(rng):
    x, grid = scene(rng, 500), np.arange(70, 82, 0.005)
    statistics, a = narrowband.statistics(x), narrowband.steering_vectors(Array(LINE), 1.0, grid)
    r = statistics.covariance
    noise = np.linalg.eigh(r)[1][:, :3]

    def form(matrix):
        return np.einsum("ig,ij,jg->g", a.conj(), matrix, a).real

    spectra = {
        "music": (narrowband.music_spectrum(r, a), 4 / form(noise @ noise.conj().T)),
        "capon": (narrowband.capon_spectrum(r, a), 1 / form(np.linalg.inv(r))),
        "srp-phat": (narrowband.srp_phat_spectrum(r, a), form(r / np.abs(r)) / 16),
    }
    for estimator, (found, expected) in spectra.items():
        assert found == pytest.approx(expected)
        peak = grid[expected.argmax()]
        assert azimuths(x, estimator=estimator, sources=1) == pytest.approx([peak], abs=0.01)


@pytest.mark.parametrize("estimator", ["auto", "ivssf"])
def test_two_correlated_sources_within_a_beamwidth_are_counted_and_resolved(rng, estimator):
    # The half-power beam is 26° wide, and the signals' correlation is 0.9.
    trials = scene(rng, 1000, (84, 96), snr_db=15, mixing=[[1, 0], [0.9, 0.436]], trials=(20,))
    for x in trials:
        assert azimuths(x, estimator=estimator) == pytest.approx([84, 96], abs=1.5)


def test_an_echo_is_resolved_when_the_count_is_given(rng):
    x = scene(rng, 1000, (80, 100), snr_db=10, mixing=[[1, 0], [0.8j, 0]])
    assert azimuths(x, estimator="ivssf", sources=2) == pytest.approx([80, 100], abs=2)


@pytest.mark.parametrize("snr_db", [10, 40, 80])
@pytest.mark.parametrize("estimator", ["auto", "ivssf", "ivssf-one-sided"])
def test_one_source_fewer_than_sensors_is_found_at_any_snr(rng, estimator, snr_db):
    x = scene(rng, 2000, (45, 85, 125), snr_db=snr_db)
    assert azimuths(x, estimator=estimator) == pytest.approx([45, 85, 125], abs=0.5)


@pytest.mark.parametrize("estimator", ESTIMATORS[:-1])
def test_any_solid_array_finds_both_angles_of_two_sources(rng, estimator):
    for _ in range(10):
        positions = rng.uniform(-0.7, 0.7, (8, 3))
        azimuth, elevation = rng.uniform(1, 179) + np.array([0, 180]), rng.uniform(-50, 50, 2)
        x = scene(rng, 2000, azimuth, elevation, positions=positions, snr_db=15)
        found = sorted(
            (d.azimuth_deg, d.elevation_deg) for d in find(x, positions, estimator=estimator)
        )
        assert np.array(found) == pytest.approx(np.transpose([azimuth, elevation]), abs=0.7)


@pytest.mark.parametrize(
    "options", [{"coloured": False}, {"coloured": True}, {"coloured": False, "taps": [1]}]
)
def test_auto_is_as_good_as_the_better_of_music_and_ivssf(rng, options):
    trials = scene(rng, 1000, trials=(150,), **options)
    best = min(rmse(trials, estimator=name, sources=1) for name in ("music", "ivssf"))
    assert rmse(trials) < 1.15 * best


def test_auto_reaches_the_correlated_bound_when_the_noise_is_known(rng):
    noise = exponential(4)
    model = bounds.Model.plane_waves(
        Array(LINE), 1, AZIMUTH_DEG, signal=AUTOCOVARIANCE, noise=noise
    )
    bound_deg = np.degrees(np.sqrt(bounds.correlated_crb(model, 1000)[0, 0]))
    assert rmse(scene(rng, 1000, trials=(300,)), noise_covariance=noise) < 1.15 * bound_deg


@pytest.mark.parametrize("truth", [(), (AZIMUTH_DEG,), (60, 110)])
def test_the_count_and_the_error_bars_are_right_in_coloured_noise(rng, truth):
    trials = scene(rng, 1000, truth, trials=(200,))
    assert np.mean([narrowband.count_sources(x) == len(truth) for x in trials]) >= 0.95
    results = [sorted(find(x), key=lambda d: d.azimuth_deg) for x in trials]
    right = [found for found in results if len(found) == len(truth)]
    assert len(right) >= 0.95 * len(trials)
    for k, azimuth in enumerate(truth):
        within = [abs(f[k].azimuth_deg - azimuth) < 2 * f[k].azimuth_std_deg for f in right]
        assert 0.9 <= np.mean(within) <= 0.99


def test_the_stated_deviation_is_the_asymptotic_one_and_the_true_one(rng):
    model = bounds.Model.plane_waves(
        Array(LINE), 1, AZIMUTH_DEG, signal=AUTOCOVARIANCE, noise=exponential(4)
    )
    expected = np.degrees(np.sqrt(bounds.ivssf_covariance(model, 2000)[0, 0]))
    found = [find(x, estimator="ivssf")[0] for x in scene(rng, 2000, trials=(200,))]
    assert np.mean([d.azimuth_std_deg for d in found]) == pytest.approx(expected, rel=0.05)
    assert spread([d.azimuth_deg for d in found]) == pytest.approx(expected, rel=0.2)


def test_the_error_bar_stays_finite_and_true_at_the_end_of_a_line(rng):
    positions = 0.8 * LINE
    found = [
        find(x, positions)[0] for x in scene(rng, 1000, (2,), positions=positions, trials=(100,))
    ]
    assert max(d.azimuth_std_deg for d in found) < 10
    assert np.mean([abs(d.azimuth_deg - 2) < 2 * d.azimuth_std_deg for d in found]) >= 0.9


def test_the_error_bar_grows_to_cover_a_badly_calibrated_array(rng):
    positions, within = circle(8, 0.6), []
    for x in scene(rng, 5000, (100,), positions=positions, snr_db=20, trials=(40,)):
        (found,) = find(x * np.exp(0.1 * np.sqrt(2) * gaussian(rng, 8)), positions)
        within.append(abs(found.azimuth_deg - 100) < 2 * found.azimuth_std_deg)
    assert np.mean(within) >= 0.8


def test_a_weak_tone_is_found_beside_a_loud_source_that_is_white_in_time(rng):
    n = 5000
    x = scene(rng, n, (120,), taps=[3]) + 0.5 * np.exp(0.3j * np.arange(n))[:, None] * response(
        LINE, 50
    )
    assert azimuths(x) == pytest.approx([50, 120], abs=1)
    assert azimuths(x, estimator="ivssf") == pytest.approx([50], abs=1)


@pytest.mark.parametrize("share", [0.8, 0.4, 0.1])
def test_noise_that_a_receiver_has_filtered_is_no_source(rng, share):
    n = 20000
    noise, tone = scene(rng, n, ()), np.exp(0.1j * np.arange(n))[:, None] * response(LINE, 50)
    assert find(lfilter(firwin(41, share), 1, noise, axis=0)) == []
    found = azimuths(lfilter(firwin(41, share), 1, noise + 0.3 * tone, axis=0))
    assert found == pytest.approx([50], abs=2)


def test_the_count_says_when_nothing_behaves_like_noise(rng):
    x = np.hstack([filtered(rng, (5000, 1), [1, 1j**k]) for k in range(4)])
    assert narrowband.count_sources(x @ gaussian(rng, 4, 4)) == 4


def test_a_sector_picks_the_alias_and_a_source_outside_drags_nothing(rng):
    wide = 2 * LINE
    x = scene(rng, 1000, (45,), positions=wide, snr_db=20)
    alias = np.degrees(np.arccos(omega(45) / np.pi - 1))
    assert azimuths(x, wide, sector_deg=(20, 80)) == pytest.approx([45], abs=0.1)
    assert azimuths(x, wide, sector_deg=(80, 130)) == pytest.approx([alias], abs=0.1)
    x = scene(rng, 1000, (60, 100), snr_db=20, mixing=np.diag([1, 10]))
    assert azimuths(x, sector_deg=(20, 80)) == pytest.approx([60], abs=0.2)
    assert azimuths(x, sector_deg=(130, 170)) == []


def test_auto_with_a_count_reports_the_strongest_undisturbed_by_the_rest(rng):
    x = scene(rng, 2000, (70, 95), snr_db=15, mixing=np.diag([1, 0.7]))
    assert azimuths(x, sources=1) == pytest.approx([70], abs=0.3)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (np.real, {}, "must be complex"),
        (np.transpose, {}, r"shaped \(n, L\)"),
        (lambda x: x[:, :3], {}, "3 channels"),
        (lambda x: x[:12], {}, "10 snapshots"),
        (lambda x: x * np.nan, {}, "0 snapshots"),
        (lambda x: np.stack([x, x]), {}, "one record"),
        (np.copy, {"sources": 4}, "1 to 3"),
        (np.copy, {"lags": 3}, "even number"),
        (np.copy, {"estimator": "esprit"}, "esprit"),
        (np.copy, {"noise_covariance": np.eye(3)}, "square covariance"),
        (np.copy, {"noise_covariance": -np.eye(4)}, "positive semi-definite"),
    ],
)
def test_wrong_arguments_are_named(rng, change, options, message):
    with pytest.raises(InputError, match=message):
        find(change(scene(rng, 100)), **options)
