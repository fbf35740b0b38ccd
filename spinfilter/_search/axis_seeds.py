"""Starting points for a spin about an unknown body axis. A broad search, with no proof."""

import math

import numpy as np

from .._data.window import Window
from .._math.rotations import frame_about
from .._math.types import Array
from .fourier import fourier_sums
from .profile import grid_spacing, local_maxima, rate_grid
from .rate_ball import axis_gains, improve_axes

_AXES = 64
_SPECTRAL_PEAKS = 12
_ALL_RATES = 72  # a grid this small needs no screening
_OTHER_AXES = 4
_SAME_AXIS = math.cos(math.radians(12))
_GRID_LOSS = 0.04  # twice the most gain that the rate grid can miss
_BATCH = 1 << 17


def _sphere_frames() -> Array:
    """Return frames by columns, whose last columns cover the sphere (a Fibonacci lattice)."""
    height = 1 - (2 * np.arange(_AXES) + 1) / _AXES
    around = np.sqrt(1 - height**2) * np.exp(1j * math.pi * (3 - math.sqrt(5)) * np.arange(_AXES))
    return np.array([frame_about(a).T for a in np.column_stack([around.real, around.imag, height])])


_FRAMES = _sphere_frames()


def axis_seeds(
    window: Window, low: float, high: float, max_count: int
) -> list[tuple[float, Array]]:
    """Return (least possible cost, body rate) for speeds from `low` to `high`, best first."""
    weights = window.weights / window.total_weight
    times = window.offsets - weights @ window.offsets
    spacing = grid_spacing(window.span, float(weights @ times**2))
    speeds = _candidate_speeds(window, times, rate_grid(low, high, spacing))
    real, imaginary, steady = _sums(window, times, speeds)

    # At each speed take the best axis of the lattice, and the best that points the other way.
    gains = axis_gains(real, imaginary, steady, _FRAMES)
    first = gains.argmax(axis=1)
    opposite = _FRAMES[first, :, 2] @ _FRAMES[:, :, 2].T < 0
    second = np.where(opposite, gains, -np.inf).argmax(axis=1)
    frames = _FRAMES[np.concatenate([first, second])]
    speeds, real, imaginary = (np.concatenate([both, both]) for both in (speeds, real, imaginary))
    gains, axes = improve_axes(real, imaginary, steady, frames)

    seeds: list[tuple[float, Array]] = []
    while len(seeds) < max_count and np.isfinite(gains).any():
        best = gains.argmax()
        min_cost = window.total_weight * (1 - gains[best] - _GRID_LOSS)
        seeds.append((float(min_cost), speeds[best] * axes[best]))
        gains[(abs(speeds - speeds[best]) < 1.5 * spacing) & (axes @ axes[best] > 0.7)] = -np.inf
    return seeds


def other_axes(window: Window, rate: Array, max_cost: float) -> list[Array]:
    """Return rates of the same speed about other axes that also fit, best first.

    Near half a turn or a whole one between a sensor's samples, the axis has several optima.
    """
    speed = math.hypot(*rate)
    real, imaginary, steady = _sums(window, window.offsets, np.array([speed]))
    gains, axes = improve_axes(real.repeat(_AXES, 0), imaginary.repeat(_AXES, 0), steady, _FRAMES)
    found = [rate]
    for i in (-gains).argsort():
        if window.total_weight * (1 - gains[i]) > max_cost or len(found) > _OTHER_AXES:
            break
        if (np.array(found) @ axes[i]).max() < _SAME_AXIS * speed:
            found.append(speed * axes[i])
    return found[1:]


def _sums(window: Window, times: Array, speeds: Array) -> tuple[Array, Array, Array]:
    """Return Σ κ r bᵀ with the phase of each speed, as real and imaginary parts, and with none."""
    weighted = window.body * (window.weights / window.total_weight)[:, None]
    sums = fourier_sums(times, _products(window.reference, weighted), speeds).reshape(-1, 3, 3, 2)
    return sums[..., 0].copy(), sums[..., 1].copy(), window.reference.T.dot(weighted)


def _candidate_speeds(window: Window, times: Array, grid: Array) -> Array:
    """Return the slowest speeds, and those near spectral peaks of what rest cannot explain."""
    if len(grid) <= _ALL_RATES:
        return grid
    root = np.sqrt(window.weights / window.total_weight)[:, None]
    reference, body = window.reference * root, window.body * root
    moving = body - reference @ np.linalg.lstsq(reference, body, rcond=1e-3)[0]
    products = _products(reference, moving)
    power = np.concatenate(
        [
            (fourier_sums(times, products, grid[start : start + _BATCH]) ** 2).sum(axis=1)
            for start in range(0, len(grid), _BATCH)
        ]
    )
    peaks = local_maxima(power)
    peaks = peaks[(-power[peaks]).argsort()[:_SPECTRAL_PEAKS]]
    nodes = np.append(peaks[:, None] + np.arange(-2, 3), np.arange(6))
    return np.asarray(grid[np.unique(nodes.clip(0, len(grid) - 1))])


def _products(reference: Array, body: Array) -> Array:
    return np.asarray(reference[:, :, None] * body[:, None, :], complex).reshape(-1, 9).view(float)
