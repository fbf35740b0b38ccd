"""The best gain along the rates about a known axis: f(ω) of theory equation (8).

`turning` (n, 6) holds each sample's reference times its two components across the axis, and
`steady` the sum of the references times the component along it.
"""

import math

import numpy as np

from .._math.geometry import across, dot, vector_at
from .._math.jit import helper, kernel
from .._math.matrices import diagonalise, zeros
from .._math.types import Array
from .._math.wahba import best_gain, davenport


@kernel
def prepare(
    offsets: Array, body: Array, reference: Array, weights: Array, total: float, axis: Array
) -> tuple[Array, Array, Array, float]:
    """Return the times, `turning`, `steady`, and the curvature bound L of equation (9)."""
    count, along = len(offsets), (axis[0], axis[1], axis[2])
    first, second = across(along)
    times, sizes, turning, steady = np.empty(count), np.empty(count), zeros(count, 6), np.zeros(3)
    moment = mass = curvature = 0.0
    for n in range(count):
        measured, fraction = vector_at(body, n, 0), weights[n] / total
        u, v = fraction * dot(measured, first), fraction * dot(measured, second)
        for i in range(3):
            turning[n, 2 * i], turning[n, 2 * i + 1] = reference[n, i] * u, reference[n, i] * v
            steady[i] += reference[n, i] * fraction * dot(measured, along)
        sizes[n] = math.sqrt(u * u + v * v) + 1e-300
        moment, mass = moment + sizes[n] * offsets[n], mass + sizes[n]
    for n in range(count):
        times[n] = offsets[n] - moment / mass  # counting from this mean makes L least
        curvature += sizes[n] * times[n] * times[n]
    return times, turning, steady, curvature


@kernel
def gains_of_sums(sums: Array, steady: Array) -> Array:
    """Return the gains, from the Fourier sums (k, 6) of `turning`."""
    gains, profile = np.empty(len(sums)), zeros(3, 3)
    for k in range(len(sums)):
        for i in range(3):
            profile[i, 0], profile[i, 1] = sums[k, 2 * i], sums[k, 2 * i + 1]
            profile[i, 2] = steady[i]
        gains[k] = best_gain(profile)
    return gains


@kernel
def direct_sums(times: Array, coefficients: Array, rates: Array) -> Array:
    """Return Σ c exp(i · rate · time), with each complex number as two neighbouring columns."""
    sums = zeros(len(rates), coefficients.shape[1])
    for k in range(len(rates)):
        for n in range(len(times)):
            cosine, sine = math.cos(rates[k] * times[n]), math.sin(rates[k] * times[n])
            for i in range(0, coefficients.shape[1], 2):
                sums[k, i] += cosine * coefficients[n, i] - sine * coefficients[n, i + 1]
                sums[k, i + 1] += sine * coefficients[n, i] + cosine * coefficients[n, i + 1]
    return sums


@helper
def _derivatives(
    times: Array, turning: Array, steady: Array, rate: float
) -> tuple[float, float, float]:
    """Return f, f′ and f″, by perturbation of the largest eigenvalue."""
    value, first, second = zeros(3, 3), zeros(3, 3), zeros(3, 3)
    for n in range(len(times)):
        t = times[n]
        cosine, sine = math.cos(rate * t), math.sin(rate * t)
        for i in range(3):
            u = cosine * turning[n, 2 * i] - sine * turning[n, 2 * i + 1]
            v = sine * turning[n, 2 * i] + cosine * turning[n, 2 * i + 1]
            value[i, 0], value[i, 1], value[i, 2] = value[i, 0] + u, value[i, 1] + v, steady[i]
            first[i, 0], first[i, 1] = first[i, 0] - t * v, first[i, 1] + t * u
            second[i, 0], second[i, 1] = second[i, 0] - t * t * u, second[i, 1] - t * t * v
    matrix, first_matrix, second_matrix = davenport(value), davenport(first), davenport(second)
    vectors, top = diagonalise(matrix)
    gain, gradient, hessian = matrix[top, top], 0.0, 0.0
    for k in range(4):
        coupling = 0.0
        for i in range(4):
            for j in range(4):
                pair = vectors[k, i] * vectors[top, j]
                coupling += pair * first_matrix[i, j]
                hessian += pair * second_matrix[i, j] * (k == top)
        if k == top:
            gradient = coupling
        else:
            hessian += 2 * coupling * coupling / max(gain - matrix[k, k], 1e-14)
    return gain, gradient, hessian


@kernel
def climb(
    times: Array,
    turning: Array,
    steady: Array,
    curvature: float,
    max_step: float,
    rate: float,
    low: float,
    high: float,
) -> tuple[float, float]:
    """Return the nearest peak's rate and gain within the bounds, by Newton's method uphill."""
    rate, span = min(max(rate, low), high), times[-1] - times[0]
    gain, gradient, hessian = _derivatives(times, turning, steady, rate)
    for _ in range(100):
        newton = abs(gradient) < -hessian * max_step
        step = -gradient / hessian if newton else math.copysign(max_step, gradient)
        trial = min(max(rate + step, low), high)
        if abs(trial - rate) * span < 1e-13 or abs(gradient) < 1e-17 * span:
            break
        if newton and abs(step) * span < 1e-6 and -hessian > 1e-3 * curvature:
            return trial, gain + gradient * (trial - rate) / 2  # the next step is 1e-12
        found = _derivatives(times, turning, steady, trial)
        if found[0] > gain or (newton and found[0] > gain - 1e-15):
            rate, (gain, gradient, hessian) = trial, found
            if newton and abs(step) * span < 1e-9:
                break
        else:
            max_step = abs(trial - rate) / 4
    return rate, gain


@kernel
def merge_nodes(
    rates: Array, gains: Array, new_rates: Array, new_gains: Array, curvature: float
) -> tuple[Array, Array, Array, float]:
    """Return two ascending sets of nodes as one, with each interval's bound, and the highest."""
    count = len(rates) + len(new_rates)
    merged, values, bounds = np.empty(count), np.empty(count), np.empty(count - 1)
    old, highest = 0, -math.inf
    for k in range(count):
        new = k - old
        if new == len(new_rates) or (old < len(rates) and rates[old] <= new_rates[new]):
            merged[k], values[k], old = rates[old], gains[old], old + 1
        else:
            merged[k], values[k] = new_rates[new], new_gains[new]
        if k:  # theory equation (10)
            sag = (merged[k] - merged[k - 1]) ** 2 * (curvature / 2) + 1e-300
            excess = max(sag - abs(values[k] - values[k - 1]), 0.0)
            bounds[k - 1] = max(values[k], values[k - 1]) + excess * excess / (4 * sag)
            highest = max(highest, bounds[k - 1])
    return merged, values, bounds, highest


@kernel
def ladder(rate: float, widest: float, finest: float, low: float, high: float) -> Array:
    """Return ascending nodes that close in on a rate geometrically from both sides."""
    nodes, count = np.empty(51), 0
    for k in range(-25, 26):
        gap = widest / math.pow(2.5, 26.0 - abs(k)) if k else 0.0
        node = rate + math.copysign(gap, k)
        if (gap > finest or not k) and low < node < high:
            nodes[count], count = node, count + 1
    return nodes[:count]


@kernel
def peaks_above(
    rates: Array, gains: Array, bounds: Array, min_gain: float, known: float
) -> tuple[Array, Array, Array]:
    """Return rate, gain and bound of each peak but the `known` one that may reach `min_gain`."""
    found, count, last = zeros(3, len(rates)), 0, len(rates) - 1
    for k in range(last + 1):
        if (k == 0 or gains[k] > gains[k - 1]) and (k == last or gains[k + 1] <= gains[k]):
            bound = max(bounds[max(k - 1, 0)], bounds[min(k, last - 1)])
            if bound >= min_gain and rates[k] != known:
                found[0, count], found[1, count], found[2, count] = rates[k], gains[k], bound
                count += 1
    return found[0][:count], found[1][:count], found[2][:count]
