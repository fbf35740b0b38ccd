"""The fit under torques: derivatives against finite differences, the smoother against algebra."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sims import fleet
from spinfilter import reconstruct
from spinfilter._trajectory.arc import to_body
from spinfilter._trajectory.history import History
from spinfilter._trajectory.linearise import LinearArc
from spinfilter._trajectory.parameters import NOTHING_KNOWN
from spinfilter._trajectory.smoother import solve

NUDGE = 1e-6


@pytest.fixture(scope="module", params=["spinner", "brick"])
def arc(request):
    """A fitted arc that has every kind of sensor of a raw record."""
    flight = fleet.fly(request.param, np.random.default_rng(0), seconds=400, sunlit=True)
    t, raw = np.tile(flight.t, 2), np.vstack([flight.magnetometer, flight.sun])
    options = flight.options("photodiodes", "gyro", "covariates", "magnetometers")
    names = np.repeat(["mag", "sun"], len(flight.t))
    with mock.patch("spinfilter._reconstruction.report.History", wraps=History) as history:
        reconstruct(t, raw, fleet.ORBIT, sensor=names, **options)
    found = history.call_args.args[0]
    assert len({type(each) for each in found.sensors}) == 5
    return found


def nudged(states, change):
    turned = Rotation.from_quat(states[:, :4]) * Rotation.from_rotvec(change[:3])
    return np.hstack([turned.as_quat(), states[:, 4:] + change[3:]])


def test_each_sensors_derivatives(arc):
    for sensor in arc.sensors:
        if hasattr(sensor, "steps"):
            sensor = replace(sensor, steps=(sensor.t[len(sensor.t) // 2],), wide_drift=0.1)
        states, values = arc.states_at(sensor.t), arc.values_at(arc.owners(sensor.t))
        values = {
            each.name: np.full(each.size, 0.01) for each in sensor.parameters(arc.levels)
        } | values

        def predicted(change=(0,) * 6, sensor=sensor, states=states, values=values, **others):
            moved = nudged(states, np.array(change, float))
            return -sensor.residuals(to_body(moved), moved[:, 4:], values | others).misfit

        found = sensor.residuals(to_body(states), states[:, 4:], values)
        none = np.zeros((*found.misfit.shape, 3))
        by_state = [none if each is None else each for each in (found.by_attitude, found.by_rate)]
        slopes = [predicted(step) - predicted(-step) for step in NUDGE * np.eye(6)]
        assert np.dstack(slopes) / (2 * NUDGE) == pytest.approx(np.dstack(by_state), abs=2e-4)
        for each in sensor.parameters(arc.levels):
            slopes = [
                predicted(**{each.name: values[each.name] + step})
                - predicted(**{each.name: values[each.name] - step})
                for step in NUDGE * np.eye(each.size)
            ]
            expected = np.dstack(slopes) / (2 * NUDGE)
            assert found.by_parameter[each.name] == pytest.approx(expected, abs=2e-4), each.name


def test_a_smooth_drift_responds_as_three_lags_in_a_row(arc):
    sensor = replace(arc.sensors[0], wide_drift=0.1)
    middle, drift = (each for each in sensor.parameters(arc.levels) if each.follows)
    time = (arc.edges[:-1] - arc.edges[0])[:, None] / drift.correlation_time
    names = middle.follows, middle.name, drift.name
    free = dict(zip(names, np.exp(-time) * [time**0, time, time**2 / 2], strict=True))
    linear = LinearArc(
        replace(arc.with_sensors([sensor]), values=arc.values | free).completed(), False
    )
    places, state = linear.node[drift.name], linear.node.pack({middle.follows: 1.0})
    for transition in linear.transitions[1:]:
        state = transition @ state
    # Each lag is held over an interval, which delays the next by half of one.
    step = np.diff(time, axis=0).max()
    assert state[places] == pytest.approx(free[drift.name][-1, 0], rel=step / time[-1, 0])
    assert np.abs(linear.inputs[1:, places, -1]).max() < step**2
    assert not linear.unit_noises[drift.name][1:].any()


def test_an_arc_from_other_nodes_is_the_same_trajectory(arc):
    arc = replace(arc, kicks=np.arange(len(arc.states), dtype=float))
    finer = arc.with_edges(np.union1d(arc.edges, arc.edges[:-1] + np.diff(arc.edges) / 4))
    assert finer.states_at(arc.times) == pytest.approx(arc.states_at(arc.times), abs=1e-3)
    assert finer.kicks.reshape(-1, 2) == pytest.approx(np.outer(arc.kicks, [0.25, 0.75]), abs=1e-5)


def test_the_motions_derivatives(arc):
    def ends(arc):
        return next(arc.shots(arc.times, sensitive=False)).ends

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


def test_the_smoother_against_a_dense_solution(arc):
    arc = arc.cut(arc.edges[0], arc.edges[6]).completed()
    # A slew of 2° about each axis in two minutes, which begins at the fourth node.
    arc = replace(arc, motion=replace(arc.motion, slews=(arc.edges[3] + 60,)))
    linear = LinearArc(arc, reject_outliers=False)
    (posterior,) = solve([linear], [arc.levels], NOTHING_KNOWN).posteriors
    (count, size, width), levels = linear.inputs.shape, arc.levels
    # Every unknown, and a final 1, as a linear function of independent unit normal numbers.
    offsets, sigmas = np.zeros(width - 1), np.ones(width - 1)
    for each in (each for each in arc.parameters if not each.drifts):
        offsets[linear.constants[each.name]] = each.mean - arc.values[each.name]
        sigmas[linear.constants[each.name]] = each.sigmas(levels)
    constants = np.zeros((width, count * size + width))
    constants[:, -width:] = np.diag([*sigmas, 1])
    constants[:-1, -1] = offsets
    nodes = [np.zeros((size, constants.shape[1]))]
    for j in range(count):
        noise = np.zeros((size, size))
        noise[:6, :6] = sum(w[j] * levels[name] ** 2 for name, w in linear.walks.items())
        noise[:6, :6] += (j > 3) * linear.walks["wander"][j] * np.radians(2) ** 2 / 120
        noise *= linear.steps[j]
        for each in (each for each in arc.parameters if each.drifts):
            places = linear.node.indices([each.name])
            noise[places, places] = linear.unit_noises[each.name][j] * each.sigmas(levels) ** 2
        variances, axes = np.linalg.eigh(noise)
        nodes.append(linear.transitions[j] @ nodes[-1] + linear.inputs[j] @ constants)
        nodes[-1][:, j * size : (j + 1) * size] += axes * np.sqrt(variances.clip(0))
    form = np.eye(constants.shape[1])
    for each in linear.readings:
        k, fixed = len(each.of_node), constants[each.of_constants]
        own = fixed.T @ each.total[k:, k:] @ fixed
        for node, block in zip(nodes[1:], each.by_node, strict=True):
            mixed = node[each.of_node].T @ block[:, k:] @ fixed
            own += node[each.of_node].T @ block[:, :k] @ node[each.of_node] + mixed + mixed.T
        form += own / levels[each.sensor.noise.name] ** 2
    covariance = np.linalg.inv(form[:-1, :-1])
    best = np.append(-np.linalg.solve(form[:-1, :-1], form[:-1, -1]), 1)
    for node, step, spread in zip(nodes[1:], posterior.steps, posterior.covariances, strict=True):
        expected = node[:, :-1] @ covariance @ node[:, :-1].T
        scales = np.sqrt(expected.diagonal())
        assert np.abs((step - node @ best) / scales).max() < 1e-2
        assert np.abs((spread - expected) / np.outer(scales, scales)).max() < 1e-2
