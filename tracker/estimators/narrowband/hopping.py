"""One transmitter on several frequencies: a hopper's channels, or the tones of FSK."""

from dataclasses import replace

import numpy as np

from doatrack.tracker.estimators.narrowband.emissions import Emission, Occupancy
from doatrack.tracker.kernels import emissions as kernels
from doatrack.tracker.types import Real

TURNS = 4
"""Two pulses that follow each other take one turn, and are no FSK."""


def joined(emissions: list[Emission], occupancy: Occupancy) -> list[Emission]:
    """With one signature, two that take turns are FSK, and many that come and go are a hopper."""
    if len(emissions) < 2:
        return emissions
    alike, tuning = np.empty((len(emissions), len(emissions)), bool), occupancy.tuning
    signatures = np.array([emission.signature for emission in emissions])
    impurities = np.array([emission.impurity for emission in emissions])
    if not kernels.alike(signatures, impurities, tuning.hop_spread, alike):
        return emissions
    brief = np.array([bool(e.frames) or not e.on for e in emissions])
    groups, hops = np.arange(len(emissions)), alike & brief & brief[:, None]
    while (counts := hops.sum(axis=1)).max() >= tuning.hops:
        members = hops[counts.argmax()].copy()
        groups[members] = members.argmax()
        hops[members] = hops[:, members] = alike[members] = alike[:, members] = False
    rising = sorted(
        np.flatnonzero(alike.sum(axis=1) > 1).tolist(), key=lambda k: emissions[k].bins.item(0)
    )
    for place, i in enumerate(rising):
        j = next((k for k in rising[place + 1 :] if alike[i, k]), i)
        powers = (occupancy.spectrogram[:, emissions[k].bins].sum(axis=1) for k in (i, j))
        if j != i and emissions[i].on and emissions[j].on and _take_turns(*powers):
            groups[groups == groups[j]] = groups[i]
    grouped: dict[int, list[Emission]] = {}
    for group, emission in zip(groups.tolist(), emissions, strict=True):
        grouped.setdefault(group, []).append(emission)
    return [_whole(grouped[group], occupancy) for group in sorted(grouped)]


def _whole(parts: list[Emission], occupancy: Occupancy) -> Emission:
    if len(parts) == 1:
        return parts[0]
    whole = occupancy.timed(np.sort(np.concatenate([part.bins for part in parts])))
    if len(parts) >= occupancy.tuning.hops:  # the whole window shows the band that it hops in
        return replace(whole, frames=None, on=any(part.on for part in parts))
    return whole


def _take_turns(first: Real, second: Real) -> bool:
    """Whether power passes to and fro between two series, while their sum holds."""
    total = first.astype(float) + second
    on = np.flatnonzero(total > total.max(initial=0) / 2)
    if len(on) <= TURNS:
        return False
    total, lead = total[on[0] : on[-1] + 1], (first.astype(float) - second)[on[0] : on[-1] + 1]
    turns = np.count_nonzero(np.diff(lead > lead.mean()))
    return bool(turns >= TURNS and 4 * total.var() < lead.var())
