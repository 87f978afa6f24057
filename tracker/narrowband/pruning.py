"""Fitted sources that are not to be reported: those outside the sector, and parts of one."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from doatrack.tracker.narrowband.fitting import Bearing, Fit, strongest_first
from doatrack.tracker.narrowband.manifold import Manifold
from doatrack.tracker.narrowband.matrices import adjoint, energy
from doatrack.tracker.narrowband.spectra import dips, music_nulls
from doatrack.tracker.narrowband.statistics import Statistics
from doatrack.tracker.types import Complex, Real

OUTSIDE_MISFIT = 0.25
"""Sources outside the sector are believed if they leave under this share of the misfit."""
ALIAS_COHERENCE = 0.999
RIVAL_COHERENCE = 0.7
"""Noise may have moved a source out of the sector, to a lobe that is this like its own."""
INSEPARABLE_COHERENCE = 0.99
"""Two counted sources that are this alike are one, a little spread in angle or in frequency."""
SWEEP_CHANGE = 0.4
"""Two neighbours are one moving source if each half of the window favours its own by this much."""
SWEEP_WANDER = 0.05
"""How far the centre of a path strays as its source's power varies, as a share of its spread."""
SWEEP_RESIDUE = 0.1
"""Scales the power that a path leaves over, in which no other source can be told from it."""
NEIGHBOUR_PHASE_RAD = 1.3
"""Sources that are further apart than this RMS phase lie in different beams."""


def within_sector(fit: Callable[[Manifold], Fit], sector: Manifold, whole: Manifold) -> Fit:
    """The sources in a sector. One outside is fitted where it is, so that it drags no other.

    It is then moved to its alias in the sector, if it has one, or else dropped.
    """
    everywhere, kept, doubtful = fit(whole), [], False
    for bearing in everywhere.bearings:
        alias, coherence = _nearest(bearing.direction, sector)
        if coherence > ALIAS_COHERENCE:
            kept.append(replace(bearing, direction=alias))
        else:
            doubtful |= coherence > RIVAL_COHERENCE
    if doubtful:
        inside = fit(sector)
        if inside.bearings and OUTSIDE_MISFIT * inside.misfit < everywhere.misfit:
            return inside
    return replace(everywhere, bearings=kept)


def _nearest(direction: Real, sector: Manifold) -> tuple[Real, float]:
    """The direction in the sector that the array finds most like the given one, and how like."""
    if sector.region.confine(direction) @ direction > 1 - 1e-12:
        return direction, 1.0
    vector = sector.steering(direction[None])
    nulls = music_nulls(vector @ adjoint(vector), 1)
    alias = dips(nulls, np.eye(len(vector), dtype=complex), sector, 1)
    return alias[0], float(sector.coherence(alias, direction[None])[0, 0])


def merged(
    bearings: list[Bearing], manifold: Manifold, statistics: Statistics, change: Complex | None
) -> list[Bearing]:
    """Join the sources that are one.

    A source that moves within the window spans more than one dimension, and is counted and fitted
    as a row of sources along its path. It is told by the `change` of R̂₀ in the newer half.
    """
    if len(bearings) < 2:
        return bearings
    directions = Fit(bearings).directions
    alike = manifold.coherence(directions, directions)
    inverse = np.linalg.pinv(manifold.steering(directions))
    groups, floor = np.arange(len(bearings)), 0.0
    for i, j in itertools.combinations(range(len(bearings)), 2):
        if np.std(manifold.positions @ (directions[i] - directions[j])) > NEIGHBOUR_PHASE_RAD:
            continue
        pair = np.array([bearings[i].amplitudes, bearings[j].amplitudes])
        swept = change is not None and _is_sweep(pair, inverse[[i, j]], statistics, change)
        if swept or alike[i, j] > INSEPARABLE_COHERENCE:
            between = np.minimum(alike[i], alike[j]) >= alike[i, j] - 1e-9
            groups[np.isin(groups, groups[between])] = groups[i]
            power = float(energy(pair.sum(axis=0), 0))
            floor = max(floor, SWEEP_RESIDUE * (1 - alike[i, j]) ** 2 * power)
    joined = [
        _centre([bearings[i] for i in np.flatnonzero(groups == group)], manifold)
        for group in np.unique(groups)
    ]
    return strongest_first([bearing for bearing in joined if bearing.power > floor])


def _is_sweep(pair: Complex, beams: Complex, statistics: Statistics, change: Complex) -> bool:
    """Whether power passed from one of two sources to the other, markedly and beyond chance."""
    passed, total = (beams @ matrix @ adjoint(beams) for matrix in (change, statistics.covariance))
    marked, chance = SWEEP_CHANGE * pair @ adjoint(pair), 3 * total / statistics.snapshots**0.5
    return bool(-np.linalg.det(passed).real > np.linalg.det([marked, chance]).real.max())


def _centre(group: list[Bearing], manifold: Manifold) -> Bearing:
    if len(group) == 1:
        return group[0]
    powers = np.array([bearing.power for bearing in group])
    weights = powers / powers.sum()
    mean = weights @ Fit(group).directions
    direction = manifold.region.confine(mean / np.linalg.norm(mean))
    covariance = np.tensordot(weights, [bearing.covariance for bearing in group], 1)
    along = (Fit(group).directions - mean) @ manifold.bases(direction[None])[0].T
    covariance += SWEEP_WANDER**2 * (weights * along.T) @ along
    amplitudes = np.sum([bearing.amplitudes for bearing in group], axis=0)
    return replace(group[0], direction=direction, covariance=covariance, amplitudes=amplitudes)
