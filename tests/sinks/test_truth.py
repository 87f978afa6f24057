import pytest

from doatrack.sinks.truth import Score, Truth, error_deg, match
from support.frames import frame, track


@pytest.mark.parametrize(
    ("seen", "true", "expected"),
    [
        ((359, 0), (2, 0), 3),
        ((0, 89), (180, 89), 2),
        ((0, 60), (180, 0), 120),
        ((10, 80), (15, None), 5),
    ],
)
def test_the_error_is_the_angle_on_the_sphere(seen, true, expected):
    assert error_deg(track(1, *seen), Truth(0, "a", *true, "active")) == pytest.approx(expected)


def test_one_track_serves_one_source_and_an_active_one_first():
    truths = [Truth(0, "quiet", 40, None, "quiet"), Truth(0, "loud", 45, None, "active")]
    assert match([track(1, 41), track(2, 56)], truths) == {"loud": track(1, 41)}


def test_the_score_counts_errors_misses_and_strays_while_a_source_sounds():
    score = Score(lambda t: [Truth(t, "a", 100, None, "active" if t < 5 else "quiet")])
    for t, azimuth in enumerate([101, 98, 107, 150, None, 109, None, None, None, None]):
        score.write(frame(t, *([track(1, azimuth)] if azimuth else [])))
    _, row, _, _, strays, verdict = score.report().splitlines()
    assert row.split() == ["a", "60%", "2.0°", "7.0°"]
    assert verdict == "Median error 2.0°."
    assert strays == "10% of frames had a stray track."
