"""One step of joint integrated probabilistic data association (JIPDA).

A track's source is `sounding`, `pausing`, or does not exist; the three form a Markov chain. Only a
sounding source is detected. A `Track` holds these probabilities, and the filters of `kalman` hold
the directions.
"""

import math
from typing import Annotated, Any

from numpy.typing import NDArray

from doatrack.tracker.jit.intrinsics import copy, scratch
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import (
    FLOAT,
    INT,
    Floats1,
    Floats2,
    Floats3,
    Ints1,
    Layout,
    Record,
)
from doatrack.tracker.kernels import kalman
from doatrack.tracker.kernels.association import marginals
from doatrack.tracker.kernels.kalman import AGE, CONFIDENCE, NEW, Filters, summed

LOW_HZ, HIGH_HZ = CONFIDENCE + 1, CONFIDENCE + 2
"""Two more columns of `measured`. All sound has one band."""
NEGLIGIBLE = 0.003
"""A track that is less likely than this is deleted."""
GATE = 60.0
"""Beyond this NIS the likelihood is negligible."""
LONGEST_PAUSE = 4
"""In mean pauses. Fewer than 2% are longer."""
ACTIVE_S = 0.25
"""A track is active for this long after it was last detected."""


class Track(Record):
    low_hz: float  # the band of its latest measurement
    high_hz: float
    sounding: float
    pausing: float
    spread: float  # the variance of its direction when it was last detected
    confidence: float  # of its recent measurements
    evidence: float  # the sum of all their squared confidences
    shadowed: float  # the share of them that a louder track's echo could explain
    crowded_s: float  # how long it has been beside an older track
    heard_s: float  # how long the less heard of the two had been detected by then
    fresh_s: float  # when it last had a confident measurement of that moment alone
    fresh: float  # the highest confidence of those, fading
    detected_s: float
    in_place: float  # the probability that it exists and is still near its estimate
    serial: int  # 0 until it is confirmed
    fed: int  # the index of this step's measurement, or −1


Tracks = Annotated[NDArray[Any], Layout(Track, 1)]


class Model(Record):
    """As in `TrackTuning`."""

    detections_hz: float
    sounding_s: float
    pause_s: float
    leaving: float
    clutter: float
    steepness: float
    birth: float
    echo: float
    echo_rad: float
    merge_rad: float
    lost_rad: float


class Scene(Record):
    """`means` (N, 6) and `spreads` (N, 6, 6) are the estimates of the confirmed tracks, whose
    slots come first in `confirmed`. `live` counts the tentative ones too. The array tells
    directions apart along the axes `sensed`."""

    tracks: Tracks
    filters: Filters
    means: Floats2
    spreads: Floats3
    confirmed: Ints1
    live: int
    serial: int
    model: Model
    sensed: Floats2


@kernel
def step(
    scene: Scene, measured: Floats2, time_s: float, elapsed_s: float, interval_s: float
) -> int:
    """Move on by `elapsed_s`: one interval, or a gap. Returns how many tracks are confirmed."""
    tracks, filters, model, means, spreads = (
        scene.tracks, scene.filters, scene.model, scene.means, scene.spreads,
    )  # fmt: skip
    # A long interval still holds one look at the whole of it, so sources fade no more in it.
    dt, count = min(interval_s, ACTIVE_S), 0
    survive(tracks, model, dt, time_s - max(LONGEST_PAUSE * model.pause_s, 1.5 * interval_s))
    kalman.predict(filters, _live(tracks, scratch(INT, len(tracks))), elapsed_s)
    # A source may show in its onsets and in the whole window too, so these are separate scans.
    _scan(scene, measured, True, -math.expm1(-model.detections_hz * dt), time_s)
    _scan(scene, measured, False, 0.0, time_s)
    for n in range(len(tracks)):
        x, modes, covariances = tracks[n], filters.modes[n], filters.covariances[n]
        if not x.serial and x.sounding + x.pausing > 0.5:
            x.serial = scene.serial = scene.serial + 1
            x.crowded_s = x.spread = math.inf
        if x.serial:
            kalman.moment_match(filters.states[n], covariances, modes, means[n], spreads[n])
            locate(x, modes, covariances, spreads[n], model)
    for n in range(len(tracks)):
        older = -1
        if tracks[n].serial:
            older = merge(tracks, n, means, scene.sensed, measured, model, dt)
        if older >= 0:
            copy(filters.states[n], filters.states[older])
            copy(filters.covariances[n], filters.covariances[older])
            copy(filters.modes[n], filters.modes[older])
            copy(means[n], means[older])
            copy(spreads[n], spreads[older])
    for n in range(len(tracks)):
        if tracks[n].serial:
            shade(tracks, n, means, model)
            scene.confirmed[count], count = n, count + 1
    scene.live = len(_live(tracks, scratch(INT, len(tracks))))
    return count


@kernel
def _scan(scene: Scene, measured: Floats2, fresh: bool, detectable: float, time_s: float) -> None:
    """Associate, update and initiate, with the measurements that are `fresh` or with the others."""
    which, scan = scratch(INT, len(measured)), scratch(FLOAT, len(measured), measured.shape[1])
    tracks, filters, count = scene.tracks, scene.filters, 0
    for j in range(len(measured)):
        if (measured[j, NEW] > 0.5) == fresh:
            copy(measured[j], scan[count])
            which[count], count = j, count + 1
    if not (fresh or count):
        return
    scan, slots = scan[:count], _live(tracks, scratch(INT, len(tracks)))
    densities = scratch(FLOAT, len(slots), count, len(filters.models))
    ratios, pairs = scratch(FLOAT, len(slots), count), scratch(FLOAT, len(slots), count)
    births, unassociated = scratch(FLOAT, count), scratch(FLOAT, count)
    share_bands(tracks, slots, scan, densities)
    kalman.likelihoods(filters, slots, scan, GATE, densities)
    weigh(scene, slots, detectable, scan, densities, ratios, births)
    marginals(ratios, pairs, unassociated)
    observe(tracks, slots, detectable, time_s, scan, which, pairs)
    kalman.update(filters, slots, scan, densities, pairs)
    for j in range(count):
        n = initiate(tracks, births[j] * unassociated[j], time_s, scan[j], which[j])
        if n >= 0:
            kalman.start(filters, n, scan[j])


@kernel
def survive(tracks: Tracks, model: Model, dt: float, oldest_s: float) -> None:
    """Predict existence."""
    for n in range(len(tracks)):
        x = tracks[n]
        x.fed = -1
        if x.sounding + x.pausing < NEGLIGIBLE or x.detected_s < oldest_s:
            _delete(x)
            continue
        stops = x.sounding * -math.expm1(-dt / model.sounding_s)
        resumes = x.pausing * -math.expm1(-dt / model.pause_s)
        x.sounding += resumes * (1 - model.leaving) - stops
        x.pausing += stops - resumes


@kernel
def share_bands(tracks: Tracks, slots: Ints1, measured: Floats2, densities: Floats3) -> None:
    """Start each pair's likelihood at the intersection of its two bands over their union."""
    for row in range(len(slots)):
        x = tracks[slots[row]]
        for j in range(len(measured)):
            m = measured[j]
            both = max(min(x.high_hz, m[HIGH_HZ]) - max(x.low_hz, m[LOW_HZ]), 0.0)
            either = max(x.high_hz, m[HIGH_HZ]) - min(x.low_hz, m[LOW_HZ])
            for k in range(densities.shape[2]):
                densities[row, j, k] = both / either


@kernel
def weigh(
    scene: Scene, slots: Ints1, detectable: float, measured: Floats2, densities: Floats3,
    ratios: Floats2, births: Floats1,
) -> None:  # fmt: skip
    """The likelihood ratio of each pair, and the chance that a measurement of no track is new.

    The density of clutter, over a source's, falls as confidence^−steepness. Each louder track that
    is sounding raises it near its own azimuth, where floor and ceiling echo.
    """
    tracks, means, model = scene.tracks, scene.means, scene.model
    for j in range(len(measured)):
        m = measured[j]
        confidence, echoes = max(m[CONFIDENCE], 1e-3), 0.0
        for row in range(len(slots)):
            n = slots[row]
            x = tracks[n]
            if x.serial:
                louder = x.confidence**2 / (x.confidence**2 + confidence**2)
                near = math.exp(-0.5 * (_turn(m, means[n]) / model.echo_rad) ** 2)
                echoes += x.sounding * louder * near
        clutter = model.clutter * (1 + model.echo * echoes) / confidence**model.steepness
        # Overlapping windows repeat their chance peaks, so a weak one only continues a source.
        credible = m[NEW] > 0.5 or confidence >= 1
        births[j] = credible * model.birth / (model.birth + clutter)
        for row in range(len(slots)):
            n = slots[row]
            audible = tracks[n].sounding * (credible or tracks[n].serial > 0)
            odds = audible / max(1 - detectable * audible, 1e-9)
            ratios[row, j] = odds * summed(densities[row, j]) / (credible * model.birth + clutter)


@kernel
def observe(
    tracks: Tracks,
    slots: Ints1,
    detectable: float,
    time_s: float,
    measured: Floats2,
    indices: Ints1,
    pairs: Floats2,
) -> None:
    """Update existence by Bayes' rule, and make `pairs` the weights of the filters' update.

    A window's mean direction is no news to a track that was detected afresh, and more
    confidently, within that window.
    """
    for row in range(len(slots)):
        n = slots[row]
        x, detected = tracks[n], min(summed(pairs[row]), 1.0)
        missed = (1 - detected) / max(1 - detectable * x.sounding, 1e-9)
        x.sounding = detected + missed * (1 - detectable) * x.sounding
        x.pausing *= missed
        for j in range(len(measured)):
            m = measured[j]
            x.evidence += pairs[row, j] * m[CONFIDENCE] ** 2
            # Tracks of a hopper's first channels share its measurement, and merge in its band.
            if pairs[row, j] > 0.1 and x.fed < 0:
                x.low_hz, x.high_hz = m[LOW_HZ], m[HIGH_HZ]
            if pairs[row, j] > 0.5 and x.fed < 0:
                _feed(x, time_s, m, indices[j])
                x.confidence += (m[CONFIDENCE] - x.confidence) / 3
            stale = m[NEW] <= 0.5 and x.fresh_s > time_s - 2 * m[AGE]
            news = not stale or m[CONFIDENCE] >= x.fresh
            pairs[row, j] *= news / (x.sounding + x.pausing + 1e-12)


@kernel
def initiate(tracks: Tracks, existence: float, time_s: float, measured: Floats1, index: int) -> int:
    """Start a track in place of the least likely one, and return its slot; or −1."""
    n = 0
    for k in range(len(tracks)):
        y = tracks[k]
        if y.sounding + y.pausing < tracks[n].sounding + tracks[n].pausing:
            n = k
    x = tracks[n]
    if existence <= max(NEGLIGIBLE, x.sounding + x.pausing):
        return -1
    _delete(x)
    x.sounding, x.confidence, x.shadowed, x.fresh_s = (
        existence,
        measured[CONFIDENCE],
        -1.0,
        -math.inf,
    )
    x.evidence, x.low_hz, x.high_hz = x.confidence**2, measured[LOW_HZ], measured[HIGH_HZ]
    _feed(x, time_s, measured, index)
    return n


@kernel
def locate(x: Track, modes: Floats1, covariances: Floats3, spread: Floats2, model: Model) -> None:
    """Set the probability that the source exists and has strayed less than `lost_rad` unheard."""
    if x.fed >= 0 or x.spread == math.inf:
        x.spread = spread[0, 0] + spread[1, 1] + spread[2, 2]
    x.in_place = 0.0
    for k in range(len(covariances)):
        p = covariances[k]
        growth = max(p[0, 0] + p[1, 1] + p[2, 2] - x.spread, 1e-9)
        x.in_place -= (
            (x.sounding + x.pausing) * modes[k] * math.expm1(-(model.lost_rad**2) / growth)
        )


@kernel
def merge(
    tracks: Tracks,
    n: int,
    means: Floats2,
    sensed: Floats2,
    measured: Floats2,
    model: Model,
    dt: float,
) -> int:
    """Delete track n if it has stood beside an older one for longer than the less heard of them
    has been detected, or for a pause. Two that cross part sooner.

    Returns the older one's slot if that should take over n's filters, else −1.
    """
    x, older, young = tracks[n], -1, False
    for k in range(len(tracks)):
        y = tracks[k]
        apart_hz = abs(x.low_hz + x.high_hz - y.low_hz - y.high_hz) / 2
        in_band = apart_hz < max(x.high_hz - x.low_hz, y.high_hz - y.low_hz)
        # Two measurements of one scan are two sources, but a window may just repeat an onset.
        resolved = x.fed >= 0 and y.fed >= 0
        if resolved:
            resolved = (measured[x.fed, NEW] > 0.5) == (measured[y.fed, NEW] > 0.5)
        if 0 < y.serial < x.serial and in_band:
            square = 0.0
            for a in range(len(sensed)):
                axis = sensed[a]
                along = 0.0
                for i in range(3):
                    along += axis[i] * (means[n, i] - means[k, i])
                square += along**2
            if square < model.merge_rad**2:
                older, young = older if resolved else k, _detections(x) < 3
    if older < 0:  # One that was born beside another must be resolved from it more than once.
        x.crowded_s = x.crowded_s if young else 0.0
        return -1
    # Detections from before they met count twice. Later ones may be shared, and count once.
    heard_s = dt * min(_detections(x), _detections(tracks[older]))
    x.heard_s = x.heard_s if x.crowded_s else heard_s
    x.crowded_s += dt
    if x.crowded_s <= min(model.pause_s, x.heard_s + heard_s):
        return -1
    y, better = tracks[older], x.in_place > tracks[older].in_place
    if better:
        y.sounding, y.pausing, y.in_place, y.spread = x.sounding, x.pausing, x.in_place, x.spread
        y.low_hz, y.high_hz = x.low_hz, x.high_hz
    y.detected_s, y.fed = max(x.detected_s, y.detected_s), max(x.fed, y.fed)
    _delete(x)
    return older if better else -1


@kernel
def shade(tracks: Tracks, n: int, means: Floats2, model: Model) -> None:
    """Hide track n if it is mostly detected while a louder one sounds at its azimuth.

    A reflection from a floor or a table stands as still as its source, so it is no random clutter.
    """
    x, shadowed = tracks[n], 0.0
    if x.fed >= 0 or x.shadowed < 0:
        for k in range(len(tracks)):
            y = tracks[k]
            louder = y.serial and y.sounding > 0.5 and y.confidence > x.confidence
            if louder and abs(_turn(means[n], means[k])) < model.echo_rad:
                shadowed = 1.0
        rate = 1.0 if x.shadowed < 0 else 1 / min(_detections(x) + 1, 30)
        x.shadowed += rate * (shadowed - x.shadowed)
    x.in_place *= x.shadowed < 0.5


@kernel
def _detections(x: Track) -> float:
    return x.evidence / x.confidence**2


@kernel
def _turn(u: Floats1, v: Floats1) -> float:
    """The difference of two directions' azimuths."""
    return math.atan2(u[0] * v[1] - u[1] * v[0], u[0] * v[0] + u[1] * v[1])


@kernel
def _feed(x: Track, time_s: float, measured: Floats1, index: int) -> None:
    x.fed, x.detected_s = index, time_s
    if measured[NEW] > 0.5 and measured[CONFIDENCE] > 1:
        x.fresh = max(x.fresh * math.exp(x.fresh_s - time_s), measured[CONFIDENCE])
        x.fresh_s = time_s


@kernel
def _delete(x: Track) -> None:
    x.sounding = x.pausing = x.in_place = 0.0
    x.serial = 0


@kernel
def _live(tracks: Tracks, slots: Ints1) -> Ints1:
    count = 0
    for n in range(len(tracks)):
        x = tracks[n]
        slots[count] = n
        count += x.sounding + x.pausing > 0
    return slots[:count]
