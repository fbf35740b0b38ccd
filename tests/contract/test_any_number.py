"""Any number in any cell of an input ends in a finite answer, a refusal or an `InputError`.

For a long run, set SPINFILTER_EXAMPLES.
"""

import io
import os
import warnings
from itertools import chain

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import spinfilter as sf
from sims import fleet

EXAMPLES = int(os.environ.get("SPINFILTER_EXAMPLES", 12))
EXTREMES = [1e9, 1e20, 1e25, 3.4028235e38, 1e154, 1e200, 1.7e308, 1e-200, 5e-324, np.inf]
NUMBERS = st.one_of(st.sampled_from([*EXTREMES, *np.negative(EXTREMES)]), st.floats())
DATA = sf.simulate(20, [sf.Sensor("sun", (1, 0, 0)), sf.Sensor("mag", (0.6, 0.8, 0))])
VECTORS = {"t": DATA.t, "body": np.round(DATA.body * 3000), "reference": DATA.reference}
FLIGHT = fleet.fly("spinner", np.random.default_rng(0), 200, sunlit=True)
BRICK = fleet.fly("brick", np.random.default_rng(0), 200, sunlit=True)


def raw(t, body, gyro, diode, normal, covariate, boom):
    return sf.reconstruct(
        t,
        body,
        fleet.ORBIT,
        gyro=sf.Gyro(t, gyro),
        photodiodes=[sf.Photodiode("x", t, diode, normal)],
        covariates=[sf.Covariate("heat", t, covariate)],
        magnetometers=[sf.Magnetometer("boom", t, boom)],
    )


def loop(t, body, reference, sigma):
    return sf.SpinFilter(sf.SpinInitializer(solver="search")).run(t, body, reference, sigma)


def with_gyro(t, body, reference, gyro, **options):
    initializer = sf.GyroInitializer(sigma=0.01, **options)
    return sf.SpinFilter(initializer).run(t, body, reference, gyro=gyro)


def live(t, body, gyro, **options):
    loop = sf.TelemetryFilter(fleet.ORBIT, **options)
    return [loop.step(time, row, gyro=rate) for time, row, rate in zip(t, body, gyro, strict=True)]


def read(cells):
    rows = "".join(",".join(map(repr, row)) + "\n" for row in cells.tolist())
    return sf.read_measurements(io.StringIO("t,bx,by,bz,rx,ry,rz\n" + rows))


SIGMA = {"sigma": np.full(len(DATA.t), 0.01)}
ENTRIES = {
    "solve_spin": (
        lambda **given: sf.solve_spin(**given, solver="search"),
        VECTORS | SIGMA | {"rate_bounds": [0, 2], "spin_axis": [1, 0, 0], "axis_hint": [1, 0, 0]},
    ),
    "solve_tumble": (sf.solve_tumble, VECTORS | {"inertia": [3, 4, 5], "max_rate": 1.0}),
    "SpinFilter": (loop, VECTORS | SIGMA),
    "GyroInitializer": (
        with_gyro,
        VECTORS | {"gyro": DATA.angular_velocity, "bias_sigma": 0.02, "gyro_noise": 1e-4},
    ),
    "TelemetryFilter": (
        live,
        {"t": BRICK.t, "body": BRICK.magnetometer, "gyro": BRICK.gyro, "max_delay": 1.0}
        | {"inertia": fleet.KINDS["brick"].moments, "inertia_sigma": 0.1},
    ),
    "reconstruct": (sf.reconstruct, VECTORS | SIGMA | {"torque_sigma": 1e-5, "odds": 1e3}),
    "reconstruct raw": (
        raw,
        {
            "t": FLIGHT.t,
            "body": FLIGHT.magnetometer,
            "gyro": FLIGHT.gyro,
            "diode": FLIGHT.diodes[:, 0],
            "normal": [1, 0, 0],
            "covariate": FLIGHT.temperature,
            "boom": FLIGHT.calibrated,
        },
    ),
    "calibrate_magnetometer": (
        sf.calibrate_magnetometer,
        {"t": FLIGHT.t, "raw": FLIGHT.magnetometer, "reference": FLIGHT.calibrated},
    ),
    "from_positions": (
        lambda at, **table: sf.Orbit.from_positions(**table).magnetic_field(at),
        {"t": FLIGHT.t, "position": fleet.ORBIT.position(FLIGHT.t), "at": FLIGHT.t[:3]},
    ),
    "read_measurements": (read, {"cells": np.column_stack(list(VECTORS.values()))}),
}


def vouched_for(result):
    """The numbers that a result gives as good, and the covariances among them."""
    match result:
        case sf.SpinEstimate() | sf.FilterState():
            if not (result.ok if isinstance(result, sf.SpinEstimate) else result.tracking):
                assert result.reason
                return [], []
            return [result.attitude.as_quat(), result.angular_velocity], [result.covariance]
        case sf.Reconstruction():
            return vouched_for(result.track)
        case sf.Track() | list():
            numbers, covariances = zip(([], []), *map(vouched_for, result), strict=True)
            return [*chain(*numbers)], [*chain(*covariances)]
        case sf.Calibration():
            return [result.matrix, result.bias, result.misfit], []
        case sf.Measurements():
            return [result.t], []  # a reading may be NaN, which is a missing one
    return [result], []


@pytest.mark.parametrize("name", ENTRIES)
@settings(max_examples=EXAMPLES, suppress_health_check=list(HealthCheck), phases=[Phase.generate])
@given(number=NUMBERS, place=st.integers(0, 10**6), whole=st.integers(0, 5))
def test_any_number_in_any_cell(name, number, place, whole):
    """One time in six, the number scales the whole argument."""
    entry, arguments = ENTRIES[name]
    arguments = {key: np.array(value, float) for key, value in arguments.items()}
    changed = list(arguments.values())[place % len(arguments)]
    with np.errstate(all="ignore"):
        if whole == 5:
            changed *= number
        else:
            changed.flat[place // len(arguments) % changed.size] = number
    with warnings.catch_warnings(action="ignore", category=sf.SpinfilterWarning):
        try:
            result = entry(**{key: v if v.ndim else v.item() for key, v in arguments.items()})
        except sf.InputError:
            return
    numbers, covariances = vouched_for(result)
    assert all(np.isfinite(values).all() for values in numbers + covariances)
    assert all((covariance.diagonal()[:3] > 0).all() for covariance in covariances)


@pytest.mark.parametrize("number", [1e20, 3.4028235e38, 1e200])
def test_one_huge_reading_is_an_outlier(number):
    body, counts = VECTORS["body"].copy(), FLIGHT.magnetometer.copy()
    body[30, 0] = counts[50, 0] = number
    assert loop(DATA.t, body, DATA.reference, 0.01).tracking[-1]
    clean, found = (
        sf.reconstruct(FLIGHT.t, each, fleet.ORBIT) for each in (FLIGHT.magnetometer, counts)
    )
    assert found.passes[0].spin_rate == pytest.approx(clean.passes[0].spin_rate, rel=1e-3)


def test_a_huge_rate_is_refused_before_it_takes_the_memory():
    with pytest.raises(sf.LimitError, match="rate_bounds"):
        sf.solve_spin(**VECTORS, rate_bounds=(1e6, 1e6 + 1))
