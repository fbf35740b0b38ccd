"""The Earth's frames, its field and its view of the Sun, at Unix times. UT1 is taken as UTC."""

import datetime
import math
from importlib import resources

import erfa
import numpy as np

from .._data.errors import InputError
from .._math.types import Array
from .time_scales import ahead_of

RADIUS = 6378.137  # km
MOON_MATTERS = 5e4  # km: beyond this, the Earth's gravity may not be what shapes a path
_GM, _J2 = 398600.4418, 1.08263e-3  # km³/s², and the oblateness
_AU = 149_597_870.7  # km
_FIELD_YEARS = (1900, 2030)  # of IGRF-14
_BATCH = 4000  # ppigrf holds some 400 numbers for each position


def date_text(t: float) -> str:
    if not abs(t) < 1e15:  # past the year 30 million
        return f"of Unix time {t:g}"
    return str(np.datetime64(round(t), "s")).replace("T", " ")


def mean_motion(radius: Array) -> Array:
    """Return the rate in rad/s of a circular orbit with a radius in km."""
    return np.asarray(np.sqrt(_GM / radius**3))


def circular_rates(radius: float, inclination: float) -> tuple[float, float]:
    """Return the mean rates, under J2, of a circular orbit's argument of latitude and its node."""
    rate, oblateness = math.sqrt(_GM / radius**3), _J2 * (RADIUS / radius) ** 2
    cosine = math.cos(inclination)
    return rate * (1 + 0.375 * oblateness * (7 * cosine**2 - 1)), -1.5 * rate * oblateness * cosine


def gravity(position: Array) -> Array:
    """Return the acceleration in km/s², with J2, at positions (..., 3)."""
    squares = np.maximum(np.vecdot(position, position), (0.99 * RADIUS) ** 2)[..., None]
    oblateness = (
        1.5 * _J2 * RADIUS**2 / squares * ([1, 1, 3] - 5 * position[..., 2:] ** 2 / squares)
    )
    return np.asarray(-_GM * position / squares**1.5 * (1 + oblateness))


def teme_to_eme2000(t: Array) -> Array:
    tt = _terrestrial(t)
    return np.asarray(erfa.rz(erfa.eqeq94(*tt), erfa.pnm80(*tt)).swapaxes(1, 2))


def eme2000_to_fixed(t: Array) -> Array:
    """Return the rotation matrices (n, 3, 3) from EME2000 to the Earth-fixed frame.

    They leave out UT1 − UTC and the pole's motion, which together are under half a kilometre.
    """
    sidereal = erfa.gmst82(2440587.5, t / 86400)
    return np.asarray(erfa.rz(sidereal, teme_to_eme2000(t).swapaxes(1, 2)))


def geodetic(fixed: Array) -> Array:
    """Return the latitude, longitude and height in km over WGS 84 of Earth-fixed positions."""
    longitude, latitude, height = erfa.gc2gd(1, 1000 * fixed)
    return np.array([latitude, longitude, height / 1000])


def sun_position(t: Array) -> Array:
    """Return the Sun's position in km from the Earth's centre, with the annual aberration."""
    heliocentric, barycentric = erfa.ufunc.epv00(*_terrestrial(t))[:2]
    distance = np.linalg.norm(heliocentric["p"], axis=1, keepdims=True)
    return np.asarray((barycentric["v"] / erfa.DC * distance - heliocentric["p"]) * _AU)


def check_field_dates(t: Array) -> None:
    first, last = (np.datetime64(str(year), "s").astype(float) for year in _FIELD_YEARS)
    if (outside := (t < first) | (t > last)).any():
        raise InputError(
            f"the date {date_text(t[outside][0])} is outside the field model, IGRF-14, "
            "which covers "
            f"{_FIELD_YEARS[0]} to {_FIELD_YEARS[1]}"
        )


def magnetic_field(t: Array, position: Array) -> Array:
    """Return the IGRF field in nT at positions in km. Both are in EME2000."""
    to_fixed = eme2000_to_fixed(t)
    fixed, field = np.einsum("nij,nj->ni", to_fixed, position), np.empty((len(t), 3))
    # Within a calendar year the coefficients are linear in time, so two dates serve for all.
    years = t.astype("M8[s]").astype("M8[Y]")
    for year in np.unique(years):
        rows = np.flatnonzero(years == year)
        for part in np.array_split(rows, 1 + len(rows) // _BATCH):
            field[part] = _igrf(t[part], fixed[part], year.item().year)
    return np.asarray(np.einsum("nji,nj->ni", to_fixed, field))


def _igrf(t: Array, fixed: Array, year: int) -> Array:
    """Return the Earth-fixed field in nT, at Earth-fixed positions and times within one year."""
    from ppigrf import igrf_gc

    year = min(max(year, _FIELD_YEARS[0]), _FIELD_YEARS[1] - 1)
    dates = [datetime.datetime(number, 1, 1) for number in (year, year + 1)]
    start, stop = np.array(dates, "M8[s]").astype(float)
    radius, longitude = np.linalg.norm(fixed, axis=1), np.arctan2(fixed[:, 1], fixed[:, 0])
    colatitude = np.arccos(fixed[:, 2] / radius).clip(1e-7, np.pi - 1e-7)  # NaN at the very pole
    model = str(resources.files("ppigrf") / "IGRF14.shc")  # its default is its newest
    parts = np.array(igrf_gc(radius, np.degrees(colatitude), np.degrees(longitude), dates, model))
    up, south, east = parts[:, 0] + (parts[:, 1] - parts[:, 0]) * (t - start) / (stop - start)
    outward = up * np.sin(colatitude) + south * np.cos(colatitude)
    return np.column_stack(
        [
            outward * np.cos(longitude) - east * np.sin(longitude),
            outward * np.sin(longitude) + east * np.cos(longitude),
            up * np.cos(colatitude) - south * np.sin(colatitude),
        ]
    )


def _terrestrial(t: Array) -> tuple[float, Array]:
    """Return TT as a Julian date in two parts."""
    return 2440587.5, (t + ahead_of(t) + 32.184) / 86400
