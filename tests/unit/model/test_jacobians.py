"""The derivatives of every sensor and every torque, against finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from arcs import true_arc
from scipy.spatial.transform import Rotation

from spinfilter import HorizonCrossings, StarTracker, SunPulses
from spinfilter._model.sensors.low_pass import LowPass

NUDGE = 1e-6


def nudged(states, change):
    turned = Rotation.from_quat(states[:, :4]) * Rotation.from_rotvec(change[:3])
    return np.hstack([turned.as_quat(), states[:, 4:] + change[3:]])


def crossings_and_fixes(flight):
    """The crossings' times are made up, so their residuals are large. Every mounting is turned."""
    t, turn = flight.t[::9], Rotation.from_rotvec([0.4, -1.1, 0.7])
    fixes = flight.attitude[::9] * Rotation.from_rotvec([0.01, 0.02, -0.01])
    return {
        "crossings": [
            SunPulses("slit", t, (1, 1, 0.3), aspect=np.ones(len(t))),
            HorizonCrossings("scanner", t, (0, 1, 0.4)),
        ],
        "star_trackers": [
            StarTracker("first", t, fixes, (1e-4, 2e-4, 5e-4)),
            StarTracker("second", t, fixes * turn),
        ],
    }


def test_the_derivatives_of_crossings_fixes_and_a_mounted_magnetometer():
    arc = true_arc("brick", crossings_and_fixes)
    assert len({type(each.sensor) for each in arc.readings}) == 10
    assert "mag: mounting" in arc.values
    test_each_sensors_derivatives(arc)


def test_each_sensors_derivatives(arc):
    for readings in arc.readings:
        if readings.sensor.stepping:
            middle = readings.t[len(readings) // 2]
            more = {"wide_drift": 0.1, "low_pass": LowPass("lag", 0.4)}
            more = more if hasattr(readings.sensor, "wide_drift") else {}
            changes = np.gradient(readings.values, axis=0)
            sensor = replace(readings.sensor, steps=(middle,), **more)
            readings = readings.under(sensor, change=changes)
        parameters, motion = readings.parameters(arc.hyperparameters), arc.kinematics_at(readings.t)
        values = {each.name: np.full(each.size, 0.01) for each in parameters}
        values = {name: v + 0.003 for name, v in (values | arc.values_at(readings.t)).items()}
        values[readings.sensor.delay.name] = np.zeros(1)

        def predicted(change=(0,) * 6, readings=readings, motion=motion, values=values, **others):
            turn = Rotation.from_rotvec(change[:3]).inv().as_matrix()
            moved = motion._replace(to_body=turn @ motion.to_body, rate=motion.rate + change[3:])
            return -readings.residuals(moved, values | others).residual

        found = readings.residuals(motion, values)
        none = np.zeros((*found.residual.shape, 3))
        by_state = [
            none if each is None else each
            for each in (found.attitude_jacobian, found.rate_jacobian)
        ]
        slopes = [predicted(step) - predicted(-step) for step in NUDGE * np.eye(6)]
        assert np.dstack(slopes) / (2 * NUDGE) == pytest.approx(np.dstack(by_state), abs=2e-4)
        for each in parameters:
            slopes = [
                predicted(**{each.name: values[each.name] + step})
                - predicted(**{each.name: values[each.name] - step})
                for step in NUDGE * np.eye(each.size)
            ]
            expected = np.dstack(slopes) / (2 * NUDGE)
            assert found.parameter_jacobians[each.name] == pytest.approx(expected, abs=2e-4), (
                each.name
            )


@pytest.mark.parametrize("delay", [0.02, 3.0])
def test_a_delay_gives_the_reading_of_an_earlier_time(arc, delay):
    for readings in (each.take(slice(9, None)) for each in arc.readings if each.sensor.delayed):
        name, t = readings.sensor.delay.name, readings.t - delay
        found = replace(arc, values=arc.values | {name: np.array([delay])}).residuals(readings)
        values = arc.values_at(t) | {name: np.array([delay])}
        expected = readings.sensor.residuals(readings, arc.kinematics_at(t), values)
        assert np.median(np.abs(found.residual - expected.residual)) < 1e-5


def test_the_motions_derivatives(arc):
    arc = replace(
        arc,
        values={
            name: v + 3e-5 * (name in arc.motion.coefficients) for name, v in arc.values.items()
        },
    )

    def ends(arc):
        return next(arc.shots(arc.times)).ends

    def slope(a, b, step):
        turn = (Rotation.from_quat(b[:, :4]).inv() * Rotation.from_quat(a[:, :4])).as_rotvec()
        return np.hstack([turn, a[:, 4:] - b[:, 4:]]) / (2 * step)

    columns = [
        slope(*(ends(replace(arc, states=nudged(arc.states, s))) for s in (step, -step)), NUDGE)
        for step in NUDGE * np.eye(6)
    ]
    for name in arc.motion.coefficients.names:
        value = arc.values[name]
        for step in NUDGE * np.eye(value.shape[-1]):
            sides = (replace(arc, values=arc.values | {name: value + s}) for s in (step, -step))
            columns.append(slope(*map(ends, sides), NUDGE))
    expected, found = np.dstack(columns), next(arc.shots(arc.times)).end_sensitivities
    sizes = np.abs(expected).max(axis=(0, 1))
    # The sensitivities leave out how a weak torque changes with the state.
    assert (np.abs(found - expected).max(axis=(0, 1)) < 0.01 * sizes).all()
