"""Data that contradict themselves, whatever the attitude. Each test names the likely cause."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import fdtri

from .._data.checks import greatest
from .._data.screening import screen_record
from .._data.window import Window
from .._math.rotations import angles_between, symmetric_eigen
from .._math.statistics import MAD
from .._math.thresholds import THRESHOLDS
from .._math.types import Array
from .._search.mirror import flattest
from .fit import Fit
from .models import Nearby, distinct_rates
from .modes import ModeSet
from .solution import Policy, Search
from .torque import log_occam_factor, under_torque, with_precession

_MIN_PAIRS = 4
_CALIBRATION = math.radians(5)  # with no sigma, the most that two working sensors disagree by
_BLUR = math.radians(1)  # a spread at one time that is smaller moves the attitude by under 2°
_FASTER_THAN_ORBITS = 0.01  # rad/s: no reference turns so fast but by the body's own spin
_STEADY = 2.5  # times the scatter of its changes: a gap of 3.5 sigmas is not noise

INVERTED = (
    "The measurements fit far better in a mirror: one axis of the sensor is probably inverted, or "
    "two are swapped. Check that its frame is right-handed."
)


def contradiction(window: Window, sensors: Array, fit: Fit) -> str | None:
    """Return the likely cause if the data contradict themselves, or None."""
    if window.total_weight < len(window) and window.sigma_stated and window.weights.max() < 1:
        return (
            f"sigma is {window.weights.max() ** -0.5:.3g} or more, and it is an angle in radians. "
            "For a noise in nT or in counts, divide by the length of the vector."
        )
    if (reason := _swapped(window, fit)) or 2 * greatest(sensors) > len(window):
        return reason  # no sensor comes often enough to check itself
    return _coarse_times(window, sensors, fit) or _unequal_angles(window, sensors, fit)


def _coarse_times(window: Window, sensors: Array, fit: Fit) -> str | None:
    """Return a reason if one sensor's readings at one time differ along the spin, unlike noise."""
    order = sensors.argsort(kind="stable")
    paired = (np.diff(sensors[order]) == 0) & (np.diff(window.offsets[order]) == 0)
    if paired.sum() < _MIN_PAIRS:
        return None
    first, second = order[:-1][paired], order[1:][paired]
    same = angles_between(window.reference[first], window.reference[second]) < _BLUR
    first, second = first[same], second[same]
    if len(first) < _MIN_PAIRS:
        return None
    changes = window.body[second] - window.body[first]
    axis = fit.rate if fit.rate.any() else symmetric_eigen(changes.T @ changes)[1][:, 0]
    tangents = np.cross(axis, window.body[first] + window.body[second])
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True) + 1e-300
    along = float(np.mean(np.vecdot(changes, tangents) ** 2))
    across = float(np.mean(np.vecdot(changes, changes))) - along
    confidence = 1 - THRESHOLDS.coarse_time_false_alarm
    if along > _BLUR**2 and along > across * max(fdtri(len(first), len(first), confidence), 4):
        return (
            f"One sensor gives readings {math.degrees(math.sqrt(along)):.2g}° apart along the "
            "spin, at one and the same time. The times are probably cut to whole seconds or "
            "stored as float32: give them in full."
        )
    return None


def _unequal_angles(window: Window, sensors: Array, fit: Fit) -> str | None:
    """Return a reason if the angle between two sensors differs from that of their references."""
    paired = sensors[1:] != sensors[:-1]
    at_once = paired & (window.offsets[1:] == window.offsets[:-1])
    first = np.flatnonzero(at_once if at_once.sum() >= _MIN_PAIRS else paired)
    if len(first) < _MIN_PAIRS:
        return None
    kinds = (sensors[first] + sensors[first + 1]) ** 2 + abs(sensors[first] - sensors[first + 1])
    for kind in np.unique(kinds):
        rows = first[kinds == kind]
        if len(rows) < _MIN_PAIRS:
            continue
        differences = angles_between(fit.measured[rows], fit.measured[rows + 1]) - angles_between(
            window.reference[rows], window.reference[rows + 1]
        )
        difference, allowed = np.median(np.abs(differences)), _CALIBRATION
        if window.sigma_stated:
            variances = 1 / window.weights[rows] + 1 / window.weights[rows + 1]
            allowed = THRESHOLDS.sigma_slack * math.sqrt(variances.mean())
        if difference > allowed and difference > _STEADY * MAD * np.median(
            np.abs(differences[2:] - differences[:-2])
        ):
            degrees = math.degrees(difference)
            return (
                f"The angle between two measured vectors differs by {degrees:.2g}° from "
                "that between their references. Check that the references share one inertial "
                "frame and the right date, and that the sensors share one body frame."
            )
    return None


def _swapped(window: Window, fit: Fit) -> str | None:
    """Return a reason if the references spin while the measurements move slowly and smoothly."""
    groups = screen_record(window.offsets, window.reference, window.body)[1]
    if 3 * greatest(groups) > len(window) or fit.speed < _FASTER_THAN_ORBITS:
        return None
    rows = np.flatnonzero(groups == np.bincount(groups).argmax())
    body, reference = (np.diff(v[rows], axis=0) for v in (window.body, window.reference))
    moves, turns, second_differences = (
        float(np.median(np.linalg.norm(v, axis=1)))
        for v in (body, reference, np.diff(body, axis=0))
    )
    noise = math.sqrt(float(fit.sample_costs @ (1 / window.weights)) / len(window))
    if moves < turns / 5 and second_differences < max(noise / 3, moves / 5) and turns > 2 * noise:
        return (
            "The references turn with the spin, and the measurements stand still: body and "
            "reference are probably swapped."
        )
    return None


def fits_better_inverted(search: Search, policy: Policy) -> bool:
    """Return whether the data fit better, by the odds, with every sign changed: a mirror frame."""
    window, modes, odds = search.used, search.modes, policy.odds
    best = modes.ranked()[0]
    noise = modes.incumbent()[1]
    # A mirror image differs from a rotation only as far as the references leave a plane.
    depth = flattest(window.reference, window.weights)[0]
    if depth > 25 * modes.ceiling or 2 * depth < 0.1 * min(noise.margin(odds), best.cost):
        return False
    inverted = ModeSet(replace(window, body=-window.body), odds)
    model = search.model.rough()
    if not noise.excessive or best.dynamics.rigid:
        model = Nearby(search.model, [fit.start for fit in distinct_rates(modes, 3)])
    model.explore(inverted)
    if not _beats(inverted, best, odds):
        return False
    # A torque bends a motion out of its plane too, but only by chance into the mirror image.
    perturbed, perturbed_noise = search.precessing().modes.incumbent()
    if inverted.incumbent()[0].cost < perturbed.cost + log_occam_factor(perturbed, perturbed_noise):
        return True
    optima = with_precession(under_torque(inverted, model, policy.torque_sigma))
    return _beats(optima.modes, perturbed, odds)


def _beats(modes: ModeSet, other: Fit, odds: float) -> bool:
    fit, noise = modes.incumbent()
    return not noise.excessive and other.cost > fit.cost + noise.margin(odds)
