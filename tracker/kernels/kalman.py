"""Kalman filters on the unit sphere, mixed as interacting multiple models (IMM).

A state is a unit vector and its velocity, (6,), with a (6, 6) covariance in the plane that touches
the sphere there. No angle appears, so 0°/360° and the poles are places like any other. `slots`
lists the tracks in use. A row of `measured` (M, 15) is a direction, its covariance, its age, its
fraction of new data and its confidence.
"""

import math

from doatrack.tracker.jit.intrinsics import clear, copy, scratch
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import FLOAT, Floats1, Floats2, Floats3, Floats4, Ints1, Record

NEGLIGIBLE = 1e-3
AGE, NEW, CONFIDENCE = 12, 13, 14


class Filters(Record):
    """`states` (N, K, 6), `covariances` (N, K, 6, 6) and `modes` (N, K), for N tracks.

    A row of `models` (K, 3) is a mode's RMS speed, its time constant and its prior.
    """

    states: Floats3
    covariances: Floats4
    modes: Floats2
    models: Floats2
    habit_s: float
    dof: float


@kernel
def start(filters: Filters, n: int, measured: Floats1) -> None:
    """Set one track's modes to a first measurement, with any velocity that each allows."""
    states, covariances, models = filters.states[n], filters.covariances[n], filters.models
    clear(states)
    clear(covariances)
    for k in range(len(models)):
        filters.modes[n, k] = models[k, 2]
        for i in range(3):
            states[k, i], covariances[k, 3 + i, 3 + i] = measured[i], models[k, 0] ** 2
            for j in range(3):
                covariances[k, i, j] = measured[3 + 3 * i + j]
        _advance(states[k], covariances[k], models[k], measured[AGE])


@kernel
def predict(filters: Filters, slots: Ints1, dt: float) -> None:
    """IMM mixing, then each mode's prediction over dt.

    A source draws its mode anew from the prior every `habit_s` on average. Its velocity then jumps
    by that mode's RMS speed.
    """
    models, count, keep = filters.models, len(filters.models), math.exp(-dt / filters.habit_s)
    origins, old = scratch(FLOAT, count), scratch(FLOAT, count)
    old_states, old_covariances = scratch(FLOAT, count, 6), scratch(FLOAT, count, 6, 6)
    for row in range(len(slots)):
        n = slots[row]
        states, covariances, modes = filters.states[n], filters.covariances[n], filters.modes[n]
        copy(states, old_states)
        copy(covariances, old_covariances)
        copy(modes, old)
        for k in range(count):
            for j in range(count):
                origins[j] = old[j] * (keep * (j == k) + (1 - keep) * models[k, 2])
            state, p = states[k], covariances[k]
            modes[k] = moment_match(old_states, old_covariances, origins, state, p)
            for i in range(3, 6):
                p[i, i] += (1 - keep * old[k] / modes[k]) * models[k, 0] ** 2
            _advance(state, p, models[k], dt)


@kernel
def _advance(state: Floats1, p: Floats2, model: Floats1, dt: float) -> None:
    """x = F x and P = F P Fᵀ + Q."""
    reach, keep, q_xx, q_xv, q_vv = _transition(model, dt)
    for i in range(3):
        state[i] += reach * state[3 + i]
        state[3 + i] *= keep
        for j in range(6):
            p[i, j] += reach * p[3 + i, j]
            p[3 + i, j] *= keep
    for i in range(3):
        for j in range(6):
            p[j, i] += reach * p[j, 3 + i]
            p[j, 3 + i] *= keep
        p[i, i] += q_xx
        p[i, 3 + i] += q_xv
        p[3 + i, i] += q_xv
        p[3 + i, 3 + i] += q_vv
    _return_to_sphere(state, p)


@kernel
def likelihoods(
    filters: Filters, slots: Ints1, measured: Floats2, gate: float, out: Floats3
) -> None:
    """Scale each (slot, measurement, mode) by μₖ · t(innovation; Sₖ); or by 0, beyond NIS `gate`.

    t is Student's density with `dof` degrees of freedom, per steradian.
    """
    work, models, dof = scratch(FLOAT, 13, 3), filters.models, filters.dof
    for row in range(len(slots)):
        n = slots[row]
        for j in range(len(measured)):
            for k in range(len(models) if summed(out[row, j]) else 0):
                state, p = filters.states[n, k], filters.covariances[n, k]
                nis, det = _innovation(state, p, models[k], measured[j], 1.0, work)
                share, out[row, j, k] = out[row, j, k], 0
                if nis < gate:
                    density = (1 + nis / dof) ** (-1 - dof / 2) / (2 * math.pi * math.sqrt(det))
                    out[row, j, k] = share * filters.modes[n, k] * density


@kernel
def update(
    filters: Filters, slots: Ints1, measured: Floats2, densities: Floats3, shares: Floats2
) -> None:
    """The PDA update: each mode's mixture of its prediction and its update by each measurement.

    `shares` (slots, M) are the association probabilities, given that the track exists, and
    `densities` is from `likelihoods`. An outlier counts less, as Student's density has it, and so
    does a measurement whose window overlaps the last.
    """
    count, modes, models, dof = len(measured), filters.modes, filters.models, filters.dof
    each, spreads = scratch(FLOAT, count + 1, 6), scratch(FLOAT, count + 1, 6, 6)
    weights, work = scratch(FLOAT, count + 1), scratch(FLOAT, 13, 3)
    for row in range(len(slots)):
        n, detected = slots[row], summed(shares[row])
        if detected < NEGLIGIBLE:
            continue
        for k in range(len(models)):
            state, p = filters.states[n, k], filters.covariances[n, k]
            weights[0], used = max(1 - detected, 1e-9) * modes[n, k], 1
            copy(state, each[0])
            copy(p, spreads[0])
            for j in range(count):
                new, total = measured[j, NEW], summed(densities[row, j]) + 1e-300
                weight = shares[row, j] * (
                    new * densities[row, j, k] / total + (1 - new) * modes[n, k]
                )
                if not (shares[row, j] >= NEGLIGIBLE / count and densities[row, j, k] > 0):
                    weights[0] += weight
                    continue
                nis, _ = _innovation(state, p, models[k], measured[j], 1.0, work)
                inflation = max((dof + nis) / (dof + 2), 1.0) / new
                _innovation(state, p, models[k], measured[j], inflation, work)
                copy(state, each[used])
                copy(p, spreads[used])
                _correct(each[used], spreads[used], work)
                weights[used], used = weight, used + 1
            modes[n, k] = moment_match(each, spreads, weights[:used], state, p)


@kernel
def moment_match(
    states: Floats2, covariances: Floats3, weights: Floats1, state: Floats1, p: Floats2
) -> float:
    """Write the mean and covariance of a mixture of filters, and return its total weight."""
    total = summed(weights)
    clear(state)
    clear(p)
    for k in range(len(weights)):
        for i in range(6):
            state[i] += weights[k] / total * states[k, i]
    for k in range(len(weights)):
        share, own, spread = weights[k] / total, states[k], covariances[k]
        for i in range(6):
            for j in range(6):
                p[i, j] += share * (spread[i, j] + (own[i] - state[i]) * (own[j] - state[j]))
    _return_to_sphere(state, p)
    return total


@kernel
def summed(values: Floats1) -> float:
    total = 0.0
    for n in range(len(values)):
        total += values[n]
    return total


@kernel
def _transition(model: Floats1, dt: float) -> tuple[float, float, float, float, float]:
    """An Ornstein-Uhlenbeck velocity over dt: how far it carries, what is kept of it, and Q."""
    variance, tau = model[0] ** 2, model[1]
    keep, lost = math.exp(-dt / tau), -math.expm1(-dt / tau)
    q_xx = variance * tau**2 * max(2 * dt / tau - 2 * lost - lost**2, 0.0)
    return tau * lost, keep, q_xx, variance * tau * lost**2, variance * (1 - keep**2)


@kernel
def _innovation(
    state: Floats1, p: Floats2, model: Floats1, measured: Floats1, inflation: float, work: Floats2
) -> tuple[float, float]:
    """The NIS and det S, for a measurement of where the source was some time ago.

    The rows of `work` become P Hᵀ (6), S (3), S⁻¹ (3) and the innovation.
    """
    reach, _, q_xx, _, _ = _transition(model, measured[AGE])
    length = along = 0.0
    for i in range(3):
        length += (state[i] - reach * state[3 + i]) ** 2
        for row in range(6):
            work[row, i] = p[row, i] - reach * p[row, 3 + i]
    for i in range(3):
        work[12, i] = measured[i] - (state[i] - reach * state[3 + i]) / math.sqrt(length)
        along += measured[i] * state[i]
        for j in range(3):
            # The last term fills the radial direction, in which nothing is measured.
            spread = work[i, j] - reach * work[3 + i, j] + inflation * measured[3 + 3 * i + j]
            work[6 + i, j] = spread + (q_xx + 1e-12) * (i == j) + state[i] * state[j]
    for i in range(3):
        for j in range(3):
            a, b, c, d = 6 + (i + 1) % 3, 6 + (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
            work[9 + j, i] = work[a, c] * work[b, d] - work[a, d] * work[b, c]
    det = max(work[6, 0] * work[9, 0] + work[6, 1] * work[10, 0] + work[6, 2] * work[11, 0], 1e-30)
    nis = 0.0 if along > 0.5 else math.inf  # the tangent plane folds the far side onto the near one
    for i in range(3):
        for j in range(3):
            work[9 + i, j] /= det
            nis += work[12, i] * work[9 + i, j] * work[12, j]
    return nis, det


@kernel
def _correct(state: Floats1, p: Floats2, work: Floats2) -> None:
    """x += K · innovation and P −= K (P Hᵀ)ᵀ, for K = P Hᵀ S⁻¹."""
    for row in range(6):
        for j in range(3):
            gain = 0.0
            for i in range(3):
                gain += work[row, i] * work[9 + i, j]
            state[row] += gain * work[12, j]
            for column in range(6):
                p[row, column] -= gain * work[column, j]


@kernel
def _return_to_sphere(state: Floats1, covariance: Floats2) -> None:
    length = math.sqrt(state[0] ** 2 + state[1] ** 2 + state[2] ** 2)
    for i in range(3):
        state[i] /= length
    _flatten(state[3:], state)
    # The rows are flattened and turned into columns; the second time, that makes it symmetric.
    for again in range(2):
        for i in range(6):
            _flatten(covariance[i], state)
            _flatten(covariance[i][3:], state)
        for i in range(6):
            for j in range(i):
                upper = covariance[i, j]
                covariance[i, j], covariance[j, i] = upper if again else covariance[j, i], upper


@kernel
def _flatten(vector: Floats1, normal: Floats1) -> None:
    radial = vector[0] * normal[0] + vector[1] * normal[1] + vector[2] * normal[2]
    for i in range(3):
        vector[i] -= radial * normal[i]
