"""Where a spacecraft is, in km and EME2000: from element sets, a circle or a table."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation
from sgp4.api import SGP4_ERRORS

from .._data.errors import InputError, SpinfilterWarning
from .._math.types import Array
from .earth import RADIUS, circular_rates, date_text, geodetic, mean_motion, teme_to_eme2000
from .elements import epoch_of, names_in, parse_elements
from .frames import (
    EARTH_FIXED,
    MAX_STEP_ARC,
    check_motion,
    from_geodetic,
    in_eme2000,
    is_suborbital,
)

_STALE = 3 * 86400.0  # in low orbit, drag may by then have moved the satellite by tens of km
_DECAY_STEP = 1000.0  # seconds: several times in an orbit, and a decay lasts for many
_MAX_REACH = 60.0  # seconds past a table's end, over which gravity carries a path to some metres
_MAX_OUTAGE = 1.5  # radians, or 23 minutes in low orbit, which gravity bridges to some 100 m
_GEOSTATIONARY = 42164.0  # km
_GROUND = 6.0  # km: above any launch site


class ElementPath:
    def __init__(self, name: str, text: str) -> None:
        self._source, self._sets = (name, text), parse_elements(name, text)
        self._epochs, self._warned_age = (
            np.array([epoch_of(elements) for elements in self._sets]),
            _STALE,
        )
        self._flown = self._epochs.copy()  # until when each set is known not to have decayed

    @property
    def epochs(self) -> Array:
        return self._epochs

    @property
    def epoch(self) -> float:
        return float(self._epochs[-1])

    @property
    def names(self) -> dict[str, str]:
        return names_in(self._source[1], self._sets[-1])

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        """Return the text to be parsed again, since sgp4's compiled sets cannot be pickled."""
        return type(self), self._source

    def covers(self, t: Array) -> Array:
        return np.ones(len(t), bool)

    def check(self, t: Array) -> None:
        """Warn of times that are far from every element set."""
        ages = np.abs(t - self._epochs[self._nearest(t)])
        if ages.max() > self._warned_age:
            self.position(t[[ages.argmax()]])  # a decayed satellite is the greater news
            self._warned_age = ages.max() + 86400  # once, and again only if it gets worse
            warnings.warn(
                f"the nearest TLE is {ages.max() / 86400:.1f} days from "
                f"{date_text(t[ages.argmax()])}, so the position may be far out",
                SpinfilterWarning,
                stacklevel=4,
            )

    def position(self, t: Array) -> Array:
        return self._derivative(t, 0)

    def velocity(self, t: Array) -> Array:
        return self._derivative(t, 1)

    def _derivative(self, t: Array, order: int) -> Array:
        """Return the position (order 0) or the velocity (1), by the set nearest to each time."""
        nearest, teme = self._nearest(t), np.empty((len(t), 3))
        for index in np.unique(nearest):
            rows = np.flatnonzero(nearest == index)
            teme[rows] = self._propagate(index, t[rows], t[rows])[order]
            # SGP4 gives positions again some days after a decay, so the way there is flown too.
            start, stop = self._flown[index], t[rows].max()
            if stop > start:
                way = np.linspace(start, stop, min(2 + int((stop - start) / _DECAY_STEP), 100_000))
                self._propagate(index, way, np.full(len(way), stop))
                self._flown[index] = stop
        return np.asarray(np.einsum("nij,nj->ni", teme_to_eme2000(t), teme))

    def _propagate(self, index: int, t: Array, wanted: Array) -> tuple[Array, Array]:
        """Return the positions and velocities in TEME. An error names the `wanted` time."""
        elements, (days, seconds) = self._sets[index], np.divmod(t, 86400)
        errors, teme, velocity = elements.sgp4_array(2440587.5 + days, seconds / 86400)
        # Past a decay, SGP4 can also fling the satellite outwards and report no error.
        apogee = (1 + elements.alta) * elements.radiusearthkm
        if (failed := (errors != 0) | ~(np.linalg.norm(teme, axis=1) < 1.1 * apogee)).any():
            cause = SGP4_ERRORS.get(int(errors[failed][0]), "the orbit is lost")
            raise InputError(
                f"the TLE of {date_text(self._epochs[index])} gives no position at "
                f"{date_text(wanted[failed][0])}: by it, the satellite has decayed ({cause})"
            )
        return teme, velocity

    def _nearest(self, t: Array) -> Array:
        return np.asarray(((self._epochs[1:] + self._epochs[:-1]) / 2).searchsorted(t))


class CircularPath:
    """A circle, flown from its ascending node at the epoch. The node drifts."""

    def __init__(self, radius: float, inclination: float, node: float, epoch: float) -> None:
        self._radius, self.epoch = radius, epoch
        self._rate, self._drift = circular_rates(radius, inclination)
        self._angles = np.array([node, inclination, 0.0])

    def covers(self, t: Array) -> Array:
        return np.ones(len(t), bool)

    def check(self, t: Array) -> None:
        """Accept any time."""

    def position(self, t: Array) -> Array:
        return np.asarray(self._radius * self._axes(t)[:, :, 0])

    def velocity(self, t: Array) -> Array:
        axes = self._axes(t)
        rate = self._rate * axes[:, :, 2] + [0, 0, self._drift]
        return np.cross(rate, self._radius * axes[:, :, 0])

    def _axes(self, t: Array) -> Array:
        """Return matrices whose columns point up, along the track, and along the normal."""
        angles = self._angles + np.outer(t - self.epoch, [self._drift, 0, self._rate])
        return np.asarray(Rotation.from_euler("ZXZ", angles).as_matrix())


class TablePath:
    """A smooth path through each span of a table that has no long outage."""

    def __init__(self, t: Array, position: Array, frame: str) -> None:
        """Screen and smooth the fixes, and warn of those that are left out."""
        position = from_geodetic(position) if frame == "geodetic" else position
        t, position, left_out = _screened(t, position, frame)
        position = in_eme2000(t, position, frame)
        if not (_arcs(t, position) <= MAX_STEP_ARC).any():
            raise InputError("the positions are too far apart to interpolate: give 13 an orbit")
        self.suborbital = suborbital = is_suborbital(t, position)
        spans = _smoothed(t, position, np.arange(len(t)), suborbital)
        if 0 < sum(len(span.rows) for span in spans) < len(t):
            # A few of a long run of outliers may have survived.
            spans = _smoothed(
                t, position, np.concatenate([span.rows for span in spans]), suborbital
            )
        kept = sum(len(span.rows) for span in spans)
        # A wrong frame may make outliers of most fixes, and then all of them must show it.
        runs = [span.rows for span in spans] if 2 * kept > len(t) else _runs(t, position)
        longest = max(runs, key=len)
        check_motion(t[longest], position[longest], frame, suborbital)
        if not spans:
            raise InputError("the positions contradict each other: no path passes through them")
        left_out["outlying or isolated"] += len(t) - kept
        self._splines = [(span.origin, span.spline) for span in spans]
        self._starts, self._stops = np.transpose([t[span.rows[[0, -1]]] for span in spans])
        self.epoch = float(self._starts[0])
        if counts := ", ".join(f"{count} {kind}" for kind, count in left_out.items() if count):
            warnings.warn(f"position fixes are left out: {counts}", SpinfilterWarning, stacklevel=3)

    def covers(self, t: Array) -> Array:
        return self._distance(t) <= _MAX_REACH / 2  # the rest is for derivatives and clock offsets

    def check(self, t: Array) -> None:
        if (outside := self._distance(t) > _MAX_REACH).any():
            raise InputError(f"the table of positions does not cover {date_text(t[outside][0])}")

    def position(self, t: Array) -> Array:
        return self._derivative(t, 0)

    def velocity(self, t: Array) -> Array:
        return self._derivative(t, 1)

    def _derivative(self, t: Array, order: int) -> Array:
        nearest, values = self._nearest(t), np.empty((len(t), 3))
        for index in np.unique(nearest):
            rows, (origin, spline) = nearest == index, self._splines[index]
            values[rows] = spline(t[rows] - origin, order)
        return values

    def _distance(self, t: Array) -> Array:
        nearest = self._nearest(t)
        return np.asarray(np.maximum(self._starts[nearest] - t, t - self._stops[nearest]))

    def _nearest(self, t: Array) -> Array:
        return np.asarray(((self._stops[:-1] + self._starts[1:]) / 2).searchsorted(t))


def _screened(t: Array, position: Array, frame: str) -> tuple[Array, Array, dict[str, int]]:
    """Return the times and positions that may be fixes, in order, and counts of the others."""
    radii = np.linalg.norm(position.clip(-1e9, 1e9), axis=1)
    present, possible = radii > 0, (radii > 0.99 * RADIUS) & (radii < 2e6)
    rows = np.flatnonzero(possible)[np.unique(t[possible], return_index=True)[1]]
    if len(rows) < 2 or 2 * possible.sum() < present.sum():
        raise InputError("position must be in km from the Earth's centre, at 2 or more times")
    held = np.r_[False, ~np.diff(position[rows], axis=0).any(axis=1)]
    if frame in EARTH_FIXED:  # on the ground and in a geostationary orbit, it may well stand still
        held &= np.abs(radii[rows] / _GEOSTATIONARY - 1) > 0.01
        held &= np.abs(geodetic(position[rows])[2]) > _GROUND
    if (~held).sum() < 2:
        raise InputError("the position never changes: the receiver may have had no fix")
    left_out = {
        "zero or missing": int((~present).sum()),
        "held": int(held.sum()),
        "outlying or isolated": int((present & ~possible).sum()),
    }
    return t[rows[~held]], position[rows[~held]], left_out


def _arcs(t: Array, position: Array) -> Array:
    radii = np.linalg.norm(position, axis=1)
    return np.asarray(np.diff(t) * mean_motion(np.minimum(radii[1:], radii[:-1])))


def _runs(t: Array, position: Array) -> list[Array]:
    """Return the rows of every run of fixes whose outages can be bridged."""
    return np.split(np.arange(len(t)), np.flatnonzero(_arcs(t, position) > _MAX_OUTAGE) + 1)


class _Span(NamedTuple):
    rows: Array  # of the fixes that it follows
    origin: float
    spline: Callable[[Array, int], Array]  # of seconds since the origin, and an order


def _smoothed(t: Array, position: Array, rows: Array, suborbital: bool) -> list[_Span]:
    """Return a path for every run of inliers among the rows.

    Some orbit passes through any two fixes, so a run needs three, unless two are the whole table.
    """
    from .smoothing import smooth_path

    spans, fewest = [], min(len(t), 3)
    for run in (rows[run] for run in _runs(t[rows], position[rows]) if len(run) >= fewest):
        spline, kept = smooth_path(t[run], position[run], 2 * _MAX_REACH, suborbital)
        parts = (run[kept][part] for part in _runs(t[run[kept]], position[run[kept]]))
        spans += [_Span(part, t[run[0]], spline) for part in parts if len(part) >= fewest]
    return spans
