"""Where a spacecraft is, in km and EME2000: from element sets, or from a table."""

import warnings

import numpy as np
from sgp4.api import SGP4_ERRORS

from .._base.errors import InputError, SpinfilterWarning
from .._base.types import Array
from .earth import RADIUS, date_text, teme_to_eme2000
from .elements import epoch_of, names_in, parse_elements
from .frames import check_orbital_motion, in_eme2000

_STALE = 3 * 86400.0  # in low orbit, drag may by then have moved the satellite by tens of km
_DECAY_STEP = 1000.0  # seconds: several times in an orbit, and a decay lasts for many
_MOST_REACH = 30.0  # seconds past a table's end, where the next fix would have come
_MOST_ARC = 0.5  # radians between a table's rows: a quintic spline then errs by about 10 m


class ElementPath:
    def __init__(self, name: str, text: str) -> None:
        self._source, self._sets = (name, text), parse_elements(name, text)
        self._epochs, self._warned_age = np.array([epoch_of(each) for each in self._sets]), _STALE
        self._flown = self._epochs.copy()  # until when each set is known not to have decayed

    @property
    def epochs(self) -> Array:
        return self._epochs

    @property
    def names(self) -> dict[str, str]:
        return names_in(self._source[1], self._sets[-1])

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        """sgp4's compiled sets can be neither pickled nor copied, so they are read again."""
        return type(self), self._source

    def check(self, t: Array) -> None:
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
        nearest, teme = self._nearest(t), np.empty((len(t), 3))
        for index in np.unique(nearest):
            rows = np.flatnonzero(nearest == index)
            teme[rows] = self._propagate(index, t[rows], t[rows])
            # SGP4 gives positions again some days after a decay, so the way there is flown too.
            start, stop = self._flown[index], t[rows].max()
            if stop > start:
                way = np.linspace(start, stop, min(2 + int((stop - start) / _DECAY_STEP), 100_000))
                self._propagate(index, way, np.full(len(way), stop))
                self._flown[index] = stop
        return np.asarray(np.einsum("nij,nj->ni", teme_to_eme2000(t), teme))

    def _propagate(self, index: int, t: Array, wanted: Array) -> Array:
        elements, (days, seconds) = self._sets[index], np.divmod(t, 86400)
        errors, teme, _ = elements.sgp4_array(2440587.5 + days, seconds / 86400)
        # Past a decay, SGP4 can also fling the satellite outwards and report no error.
        apogee = (1 + elements.alta) * elements.radiusearthkm
        if (failed := (errors != 0) | ~(np.linalg.norm(teme, axis=1) < 1.1 * apogee)).any():
            cause = SGP4_ERRORS.get(int(errors[failed][0]), "the orbit is lost")
            raise InputError(
                f"the TLE of {date_text(self._epochs[index])} gives no position at "
                f"{date_text(wanted[failed][0])}: by it, the satellite has decayed ({cause})"
            )
        return np.asarray(teme)

    def _nearest(self, t: Array) -> Array:
        return np.asarray(((self._epochs[1:] + self._epochs[:-1]) / 2).searchsorted(t))


class TablePath:
    """A spline through each unbroken stretch of a table."""

    def __init__(self, t: Array, position: Array, frame: str) -> None:
        from scipy.interpolate import make_interp_spline

        t, first = np.unique(t, return_index=True)
        position = position[first]
        radii = np.linalg.norm(position.clip(-1e9, 1e9), axis=1)
        if len(t) < 2 or not 0.99 * RADIUS < radii.min() <= radii.max() < 2e6:
            raise InputError("position must be in km from the Earth's centre, at 2 or more times")
        position = in_eme2000(t, position, frame)
        arcs = np.diff(t) * np.sqrt(398600.4 / np.minimum(radii[1:], radii[:-1]) ** 3)
        stretches = np.split(np.arange(len(t)), np.flatnonzero(arcs > _MOST_ARC) + 1)
        stretches = [rows for rows in stretches if len(rows) > 1]
        if not stretches:
            raise InputError("the positions are too far apart to interpolate: give 13 an orbit")
        self._starts, self._stops = (t[[rows[end] for rows in stretches]] for end in (0, -1))
        self._splines = [
            make_interp_spline(t[rows] - t[rows[0]], position[rows], min(5, len(rows) - 1))
            for rows in stretches
        ]
        longest = int(np.argmax(self._stops - self._starts))
        if len(stretches[longest]) > 3:  # a spline through fewer does not follow the curve
            check_orbital_motion(self.position, self._starts[longest], self._stops[longest], frame)
        self._reach = min(float(np.median(np.diff(t))), _MOST_REACH)

    def check(self, t: Array) -> None:
        stretch = self._stretch(t)
        beyond = np.maximum(self._starts[stretch] - t, t - self._stops[stretch])
        if (outside := beyond > self._reach).any():
            raise InputError(f"the table of positions does not cover {date_text(t[outside][0])}")

    def position(self, t: Array) -> Array:
        stretch, position = self._stretch(t), np.empty((len(t), 3))
        for index in np.unique(stretch):
            rows = stretch == index
            position[rows] = self._splines[index](t[rows] - self._starts[index])
        return position

    def _stretch(self, t: Array) -> Array:
        return np.asarray(((self._stops[:-1] + self._starts[1:]) / 2).searchsorted(t))
