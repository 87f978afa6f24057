"""From a peak's point of the grid to its direction and error bars.

A peak is its point (3), and after that the covariance of the point (9).
"""

import math

from doatrack.tracker.jit.intrinsics import scratch, total
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import FLOAT, LANES, Floats1, Floats2, Lanes1, Lanes2
from doatrack.tracker.kernels.votes import Grid


@kernel
def refine(
    grid: Grid, point: int, around: Lanes2, weights: Lanes1, scatters: Lanes1, peak: Floats1
) -> None:
    """The top of the votes' score near a point of the grid. The lanes are votes.

    A quadratic is fitted to each vote's distances `around` the point, and reweighted Newton steps
    climb their sum. The covariance is the sandwich H⁻¹ G H⁻¹, where G holds both how the votes
    scatter and how far each one's own misfit says that it should.
    """
    fits, stencil, step = scratch(LANES, len(weights), 6), grid.stencils[point], grid.step
    for n in range(len(weights)):
        for term in range(6):
            for k in range(len(around)):
                fits[n, term] += stencil[term, k] * around[k, n]
    x = y = hxx = hxy = hyy = gxx = gxy = gyy = determinant = 0.0
    for _ in range(4):
        sums = scratch(LANES, 8)
        for n in range(len(weights)):
            fit = fits[n]
            f, fx, fy, fxx, fxy, fyy = fit[0], fit[1], fit[2], fit[3], fit[4], fit[5]
            dx, dy = fx + fxx * x + fxy * y, fy + fxy * x + fyy * y
            root = 1 + max(f + (fx + dx) * (x / 2) + (fy + dy) * (y / 2), 0)
            w = weights[n] / (root * root)
            sums[0], sums[1] = sums[0] + w * dx, sums[1] + w * dy
            sums[2], sums[3], sums[4] = sums[2] + w * fxx, sums[3] + w * fxy, sums[4] + w * fyy
            sums[5] += w * w * (dx * dx + scatters[n] * max(fxx, 0 - fxx))
            sums[6] += w * w * dx * dy
            sums[7] += w * w * (dy * dy + scatters[n] * max(fyy, 0 - fyy))
        gx, gy = total(sums[0]), total(sums[1])
        hxx, hxy, hyy = total(sums[2]), total(sums[3]), total(sums[4])
        gxx, gxy, gyy = total(sums[5]), total(sums[6]), total(sums[7])
        ridge = 1e-3 * (abs(hxx) + abs(hyy)) + 1e-30
        hxx, hyy = max(hxx, 0.0) + ridge, max(hyy, 0.0) + ridge
        limit = 0.999 * math.sqrt(hxx * hyy)
        hxy = min(max(hxy, -limit), limit)
        determinant = hxx * hyy - hxy * hxy
        x = min(max(x - (hyy * gx - hxy * gy) / determinant, -step), step)
        y = min(max(y - (hxx * gy - hxy * gx) / determinant, -step), step)
    a, b, c = hyy / determinant, -hxy / determinant, hxx / determinant
    xx = a * a * gxx + 2 * a * b * gxy + b * b * gyy
    xy = a * b * gxx + (a * c + b * b) * gxy + b * c * gyy
    yy = b * b * gxx + 2 * b * c * gxy + c * c * gyy
    u, v = grid.frames[point, 0], grid.frames[point, 1]
    for i in range(3):
        peak[i] = grid.points[point, i] + x * u[i] + y * v[i]
        for j in range(3):
            peak[3 + 3 * i + j] = (xx * u[i] + xy * v[i]) * u[j] + (xy * u[i] + yy * v[i]) * v[j]


@kernel
def onto_sphere(
    peak: Floats1, floors: Floats2, axes: Floats2, dimensions: int, longest: float, out: Floats1
) -> None:
    """The direction that a peak's point stands for, and after it two covariances of that.

    Each is J C Jᵀ, for the Jacobian J of the direction by the point. C is one row of `floors`, a
    deviation all round and one along a flat array's slowness; the first also has the peak's own.

    A line whose point lies well past its end acts longer than it is, by up to `longest` times, as
    the ears of a head do. The direction is then the middle of those that this allows.
    """
    length = math.sqrt(peak[0] ** 2 + peak[1] ** 2 + peak[2] ** 2)
    outward, jacobian, errors = scratch(FLOAT, 3), scratch(FLOAT, 3, 3), scratch(FLOAT, 2, 3, 3)
    for i in range(3):
        outward[i] = peak[i] / length if length > 1e-9 else axes[0, i]
    variance = 0.0
    for i in range(3):
        for j in range(3):
            for axis in range(dimensions):
                jacobian[i, j] += axes[axis, i] * axes[axis, j]
            errors[0, i, j] = peak[3 + 3 * i + j]
            for k in range(2):
                errors[k, i, j] += floors[k, 0] ** 2 * jacobian[i, j]
                errors[k, i, j] += floors[k, 1] ** 2 * peak[i] * peak[j] * (dimensions < 3)
                variance += outward[i] * errors[k, i, j] * outward[j]
            jacobian[i, j] -= outward[i] * outward[j]
    reach, normal = min(length, 1.0) if dimensions < 3 else 1.0, axes[min(dimensions, 2)]
    if dimensions == 1 and 1 < length < longest:
        doubt = peak[3] + peak[7] + peak[11] + floors[1, 0] ** 2 + floors[1, 1] ** 2
        reach = math.cos(
            math.expm1(-((length - 1) ** 2) / (2 * doubt)) * math.acos(length / longest) / 2
        )
    height = math.sqrt(1 - reach**2)
    # At the horizon an error δ in the projection is √(2δ) in angle, not δ / 0.
    slope = (dimensions < 3) / max(height, math.sqrt(math.sqrt(variance) / 2) + 1e-9)
    for i in range(3):
        out[i] = reach * outward[i] + height * normal[i]
        for j in range(3):
            jacobian[i, j] += slope * (height * outward[i] - reach * normal[i]) * outward[j]
    for k in range(2):
        for i in range(3):
            for j in range(3):
                entry = 0.0
                for a in range(3):
                    for b in range(3):
                        entry += jacobian[i, a] * errors[k, a, b] * jacobian[j, b]
                out[3 + 9 * k + 3 * i + j] = entry
