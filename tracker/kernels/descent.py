"""`Search.descend` on the joint fit's cost, for plane waves, which a kernel can steer itself."""

import math

from doatrack.tracker.jit.intrinsics import copy, scratch
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import (
    COMPLEX,
    FLOAT,
    Complexes2,
    Floats1,
    Floats2,
    Record,
)
from doatrack.tracker.kernels import dense, fitting

MAX_STEPS = 40


class Space(Record):
    """A sensor's phase is its row of `phases` · u for each hertz. `axes` are the region's.

    A direction has `freedoms` coordinates: `cosines` along the first axes, or else its azimuth and
    elevation by the rows of `world`. With the azimuth alone, it stays at `height`.
    """

    phases: Floats2
    axes: Floats2
    world: Floats2
    freedoms: int
    cosines: bool
    height: float
    step_rad: float


@kernel
def _dot(a: Floats1, b: Floats1) -> float:
    return float(a[0] * b[0] + a[1] * b[1] + a[2] * b[2])


@kernel
def _mix(a: float, b: float, c: float, rows: Floats2, out: Floats1) -> None:
    for n in range(3):
        out[n] = a * rows[0, n] + b * rows[1, n] + c * rows[2, n]


@kernel
def _bases(space: Space, direction: Floats1, out: Floats2) -> None:
    if space.cosines:
        copy(space.axes[:2], out)
        return
    world = space.world
    x, y, z = _dot(world[0], direction), _dot(world[1], direction), _dot(world[2], direction)
    cos, sin = math.cos(math.atan2(y, x)), math.sin(math.atan2(y, x))
    _mix(-sin, cos, 0.0, world, out[0])
    _mix(-z * cos, -z * sin, x * cos + y * sin, world, out[1])


@kernel
def steer(
    space: Space, hz: float, directions: Floats2, steering: Complexes2, slopes: Complexes2
) -> None:
    """A, and its derivatives D by each direction's coordinates."""
    bases, each = scratch(FLOAT, 2, 3), space.freedoms
    for k in range(len(directions)):
        _bases(space, directions[k], bases)
        for i in range(len(steering)):
            phase = hz * _dot(space.phases[i], directions[k])
            steering[i, k] = value = complex(math.cos(phase), math.sin(phase))
            for p in range(each):
                slopes[i, k * each + p] = value * complex(0, hz * _dot(space.phases[i], bases[p]))


@kernel
def descend(
    space: Space,
    hz: float,
    metric: Complexes2,
    target: Complexes2,
    directions: Floats2,
    tolerance: float,
) -> float:
    """Move the directions to the nearest minimum by Levenberg-Marquardt steps. Returns its cost."""
    count, size = len(directions), len(directions) * space.freedoms
    steering, slopes = scratch(COMPLEX, len(metric), count), scratch(COMPLEX, len(metric), size)
    models, trial = scratch(FLOAT, 2, size + 1, size), scratch(FLOAT, count, 3)
    cost, damping, trace = math.inf, 0.0, 0.0
    copy(directions, trial)
    for step in range(MAX_STEPS + 1):
        steer(space, hz, trial, steering, slopes)
        result = fitting.criterion(metric, target, steering, slopes, models[1])
        change = cost - result
        if change > 0:
            copy(trial, directions)
            copy(models[1], models[0])
            cost, trace = result, 0.0
            for p in range(size):
                trace += models[0, p, p]
        if step and abs(change) <= tolerance * cost + 1e-18 * trace:
            break
        damping = damping / 10 if change > 0 else max(damping * 10, 0.1)
        _step(space, directions, models[0], damping, trace, trial)
    return cost


@kernel
def _step(
    space: Space, directions: Floats2, model: Floats2, damping: float, trace: float, out: Floats2
) -> None:
    """Newton's step. Where the horizon stops part of it, the rest is solved anew."""
    size, each = len(model) - 1, space.freedoms
    work, vectors = scratch(COMPLEX, 2, size, size), scratch(FLOAT, 3, size)
    hessian, pull, step, made = work[0], vectors[0], vectors[1], vectors[2]
    for p in range(size):
        pull[p] = -model[size, p]
        for q in range(size):
            hessian[p, q] = model[p, q]
        hessian[p, p] += damping * model[p, p] + 1e-10 * trace + 1e-100
    copy(hessian, work[1])
    # A step beyond the reach of the local model could land on another lobe.
    shrink, stopped = min(1.0, 4 * space.step_rad / (_solve(work[1], pull, step) + 1e-100)), False
    for p in range(size):
        step[p], pull[p] = shrink * step[p], shrink * pull[p]
    _move(space, directions, step, out, made)
    for first in range(0, size * (size > 1), each):
        lost = length = along = 0.0
        for p in range(first, first + each):
            length, step[p] = length + step[p] * step[p], step[p] - made[p]
            lost, along = lost + step[p] * step[p], along + step[p] * made[p]
        if math.sqrt(lost) > 0.05 * math.sqrt(length) + 1e-12:
            stopped, stiffness = True, 1e3 * trace * (1 + damping) / lost
            for p in range(first, first + each):
                pull[p] += stiffness * step[p] * along
                for q in range(first, first + each):
                    hessian[p, q] += stiffness * step[p] * step[q]
    if stopped:
        _solve(hessian, pull, step)
        _move(space, directions, step, out, made)


@kernel
def _solve(matrix: Complexes2, right: Floats1, out: Floats1) -> float:
    """Returns the size of the largest entry. The matrix is overwritten."""
    dense.invert(matrix)
    largest = 0.0
    for p in range(len(out)):
        total = 0.0
        for q in range(len(out)):
            total += matrix[p, q].real * right[q]
        out[p], largest = total, max(largest, abs(total))
    return largest


@kernel
def _move(space: Space, directions: Floats2, step: Floats1, out: Floats2, made: Floats1) -> None:
    """`made` is as much of the step as the region allows."""
    bases, each = scratch(FLOAT, 3, 3), space.freedoms
    axes = space.axes if space.cosines else space.world
    for k in range(len(directions)):
        old, new = directions[k], out[k]
        _bases(space, old, bases)
        copy(old, bases[2])
        _mix(step[k * each], step[k * each + 1] if each > 1 else 0.0, 1.0, bases, new)
        x, y, z = _dot(axes[0], new), _dot(axes[1], new), _dot(axes[2], new)
        if space.cosines and each == 1:
            y, z = math.sqrt(max(1 - x * x, 0.0)), 0.0
        elif space.cosines:
            z = math.sqrt(max(1 - x * x - y * y, 0.0))
        elif each == 1:
            level = math.sqrt((1 - space.height * space.height) / (x * x + y * y))
            x, y, z = x * level, y * level, space.height
        length = math.sqrt(x * x + y * y + z * z)
        _mix(x / length, y / length, z / length, axes, new)
        for p in range(each):
            made[k * each + p] = _dot(bases[p], new) - _dot(bases[p], old)
