"""Tracks from measurements that are made up here, so that the truth is exact."""

import numpy as np
import pytest

from doatrack.tracker.kernels import jipda as kernels
from doatrack.tracker.report import describe_track
from doatrack.tracker.stages import Measurement
from doatrack.tracker.tracking.jipda import Jipda
from support import rooms
from support.listening import turn
from support.stages import setup_for

NOISE_RAD = np.radians(1)


def follow(paths, seconds, age_s=0.0, confidence=None, **settings):
    """Each path maps a time to (azimuth, elevation), or to None while it is silent."""
    rng = np.random.default_rng(0)
    tracks = Jipda(setup := setup_for(rooms.cube(0.1), **settings))
    history = []
    for t in 0.05 * np.arange(1, round(seconds * 20) + 1):
        measurements = []
        for path, sure in zip(paths, confidence or [2.0] * len(paths), strict=True):
            if not (angles := path(t - age_s)):
                continue
            u = rooms.towards(*angles) + rng.normal(0, NOISE_RAD, 3)
            u /= np.linalg.norm(u)
            covariance = NOISE_RAD**2 * (np.eye(3) - np.outer(u, u))
            measurements.append(Measurement(u, covariance, t - age_s, 0.8, sure, 1.0))
        history.append(
            (t, [describe_track(k, setup.region, 0.0) for k in tracks.update(t, measurements)])
        )
    return history


def error_deg(track, azimuth, elevation):
    found = rooms.towards(track.azimuth_deg, track.elevation_deg)
    return np.degrees(np.arccos(min(found @ rooms.towards(azimuth, elevation), 1)))


@pytest.mark.parametrize(
    "path",
    [lambda t: (330 + 15 * t, 0), lambda t: (20, 50 + 20 * t), lambda t: (0, 90)],
    ids=["through north", "over the pole", "at the pole"],
)
def test_nothing_breaks_where_angles_do(path):
    for t, (track,) in follow([path], 4)[10:]:
        assert track.id == 1
        assert 0 <= track.azimuth_deg < 360
        assert error_deg(track, *path(t)) < 3


def test_old_measurements_are_predicted_to_now():
    t, (track,) = follow([lambda t: (25 * t, 0)], 5, age_s=0.4)[-1]
    assert turn(track.azimuth_deg, 25 * t) < 1.5
    assert track.azimuth_rate_deg_s == pytest.approx(25, abs=4)


def test_a_track_coasts_through_a_pause_and_grows_less_sure():
    history = follow([lambda t: None if 3 < t < 3.8 else (12 * t, 0)], 5)
    (before,), (during,), (after,) = (history[n][1] for n in (58, 72, 99))
    assert (before.active, during.active, after.active) == (True, False, True)
    assert before.id == during.id == after.id
    assert turn(during.azimuth_deg, 12 * history[72][0]) < 2 * during.azimuth_std_deg
    assert during.azimuth_std_deg > 2 * before.azimuth_std_deg


def test_a_silent_track_ends_and_its_id_is_not_used_again():
    history = follow([lambda t: None if 1 < t < 9 else (100, 0)], 10)
    assert history[170][1] == []
    assert [track.id for track in history[-1][1]] == [2]


def test_tracks_that_cross_keep_their_ids():
    paths = [lambda t: (15 * t, 0), lambda t: (90 - 15 * t, 0)]
    first, second = follow(paths, 6)[-1][1]
    assert (first.id, second.id) == (1, 2)
    assert max(error_deg(first, 90, 0), error_deg(second, 0, 0)) < 3


@pytest.mark.parametrize("rate", [30, 60, 120])
def test_a_sudden_turn_is_followed_without_a_new_id_lag_or_overshoot(rate):
    def path(t):
        return 40 + rate * np.clip(t - 2, 0, 1), 0

    for t, (track,) in follow([path], 5)[5:]:
        assert track.id == 1
        assert error_deg(track, *path(t)) < (3 + 0.075 * rate * (2 < t < 3.5))


def test_no_track_is_left_behind_a_source_that_fell_silent_while_it_moved():
    history = follow([lambda t: None if t > 3 else (50 * np.sin(2 * t), 0)], 4)
    assert (len(history[58][1]), len(history[-1][1])) == (1, 0)


def test_one_faint_echo_is_dropped_at_once_but_a_repeated_click_is_confirmed():
    def every(period_s):
        return lambda t: (100, 0) if round(20 * t) % round(20 * period_s) == 10 else None

    assert not any(tracks for _, tracks in follow([every(9)], 2, confidence=[1.3]))
    clicks = follow([every(0.6)], 6, confidence=[1.7])
    assert all([track.id for track in tracks] == [1] for _, tracks in clicks[40:])


def test_a_reflection_under_its_source_is_hidden_but_a_source_that_sounds_alone_is_not():
    def above(t):
        return (100, 30) if t < 3 else None

    history = follow([above, lambda t: (100, -30)], 6, confidence=[5.0, 2.0])
    assert [round(k.elevation_deg, -1) for _, tracks in history[:60] for k in tracks] == [30] * 60
    assert -30 in [round(track.elevation_deg, -1) for track in history[-1][1]]


@pytest.mark.parametrize(
    ("remember_s", "azimuth", "expected"), [(30, 103, 1), (5, 103, 2), (30, 130, 2)]
)
def test_a_source_that_returns_to_its_place_in_time_is_remembered(remember_s, azimuth, expected):
    def path(t):
        return (100, 0) if t < 1 else (azimuth, 0) if t > 9 else None

    history = follow([path], 10, remember_s=remember_s)
    assert history[170][1] == []
    assert [track.id for track in history[-1][1]] == [expected]


def test_pairs_are_weighed_by_the_share_of_their_bands_that_they_have_in_common():
    rng = np.random.default_rng(0)
    tracks, measured = np.zeros(6, kernels.Track.dtype), np.zeros((5, 17))
    ours, theirs = np.sort(rng.integers(0, 50, (2, 6, 2)) * 2 + [0, 1])
    tracks["low_hz"], tracks["high_hz"], measured[:, 15:] = *ours.T, theirs[:5]
    slots, densities = np.array([4, 1, 2]), np.ones((3, 5, 2))
    kernels.share_bands(tracks, slots, measured, densities)
    sets = [[set(range(*band)) for band in bands] for bands in (ours[slots], theirs[:5])]
    expected = [[len(a & b) / len(a | b) for b in sets[1]] for a in sets[0]]
    np.testing.assert_allclose(densities[..., 1], expected)
