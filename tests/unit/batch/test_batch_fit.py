"""The batch fit on arcs that are built from the truth, against dense linear algebra."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize
from scipy.spatial.transform import Rotation
from scipy.stats import Covariance, multivariate_normal

from spinfilter._batch.batch import _descent, _solved, _stepped, fit_arcs
from spinfilter._batch.least_squares import _within, solve
from spinfilter._batch.linearise import LinearArc
from spinfilter._data.inertia import with_same_nutation
from spinfilter._model.motion import Disturbances, Limit, RigidBody
from spinfilter._model.parameters import NOTHING_KNOWN, Layout
from spinfilter._model.sensors.gyro import RateGyro


def test_a_smooth_drift_responds_as_three_lags_in_a_row(arc):
    sensor = replace(arc.readings[0].sensor, wide_drift=0.1)
    middle, drift = (each for each in sensor.parameters(arc.hyperparameters) if each.follows)
    time = (arc.edges[:-1] - arc.edges[0])[:, None] / drift.correlation_time
    names = middle.follows, middle.name, drift.name
    free = dict(zip(names, np.exp(-time) * [time**0, time, time**2 / 2], strict=True))
    linear = LinearArc(
        replace(
            arc.with_readings([arc.readings[0].under(sensor)]), values=arc.values | free
        ).completed(),
        False,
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
    arc = replace(arc, process_noise=np.arange(len(arc.states), dtype=float))
    finer = arc.with_edges(np.union1d(arc.edges, arc.edges[:-1] + np.diff(arc.edges) / 4))
    assert finer.states_at(arc.times) == pytest.approx(arc.states_at(arc.times), abs=1e-3)
    assert finer.process_noise.reshape(-1, 2) == pytest.approx(
        np.outer(arc.process_noise, [0.25, 0.75]), abs=1e-5
    )


def in_unit_normals(linear):
    """The constants with a final 1, and each node, as linear in independent unit normal numbers."""
    arc, (count, size, width) = linear.arc, linear.inputs.shape
    sizes = arc.hyperparameters
    offsets, sigmas = np.zeros(width - 1), np.ones(width - 1)
    for each in (each for each in arc.parameters if not each.drifts):
        offsets[linear.constants[each.name]] = each.mean - arc.values[each.name]
        sigmas[linear.constants[each.name]] = each.sigmas(sizes)
    constants = np.zeros((width, count * size + width))
    constants[:, -width:] = np.diag([*sigmas, 1])
    constants[:-1, -1] = offsets
    nodes = [np.zeros((size, constants.shape[1]))]
    for j in range(count):
        noise = np.zeros((size, size))
        noise[:6, :6] = sum(w[j] * sizes[name] ** 2 for name, w in linear.walks.items())
        noise[:6, :6] += (j > 3) * linear.walks["wander"][j] * np.radians(2) ** 2 / 120
        noise *= linear.steps[j]
        for each in (each for each in arc.parameters if each.drifts):
            places = linear.node.indices([each.name])
            noise[places, places] = linear.unit_noises[each.name][j] * each.sigmas(sizes) ** 2
        variances, axes = np.linalg.eigh(noise)
        nodes.append(linear.transitions[j] @ nodes[-1] + linear.inputs[j] @ constants)
        nodes[-1][:, j * size : (j + 1) * size] += axes * np.sqrt(variances.clip(0))
    return constants, nodes[1:]


@pytest.fixture
def short(arc):
    """With a slew of 2° about each axis in two minutes, which begins at the fourth node."""
    arc = arc.cut(arc.edges[0], arc.edges[6]).completed()
    return replace(arc, motion=replace(arc.motion, slews=(arc.edges[3] + 60,)))


def test_the_smoother_against_a_dense_solution(short):
    linear, sizes = LinearArc(short, reject_outliers=False), short.hyperparameters
    (posterior,) = solve([linear], [sizes], NOTHING_KNOWN).posteriors
    constants, nodes = in_unit_normals(linear)
    form = np.eye(constants.shape[1])
    for each in linear.equations:
        k, fixed = len(each.of_node), constants[each.of_constants]
        own = fixed.T @ each.total[k:, k:] @ fixed
        for node, block in zip(nodes, each.by_node, strict=True):
            mixed = node[each.of_node].T @ block[:, k:] @ fixed
            own += node[each.of_node].T @ block[:, :k] @ node[each.of_node] + mixed + mixed.T
        form += own / sizes[each.readings.sensor.noise.name] ** 2
    covariance = np.linalg.inv(form[:-1, :-1])
    best = np.append(-np.linalg.solve(form[:-1, :-1], form[:-1, -1]), 1)
    for node, step, found in zip(nodes, posterior.steps, posterior.covariances, strict=True):
        expected = node[:, :-1] @ covariance @ node[:, :-1].T
        scales = np.sqrt(expected.diagonal())
        assert np.abs((step - node @ best) / scales).max() < 1e-2
        assert np.abs((found - expected) / np.outer(scales, scales)).max() < 1e-2


def test_the_marginal_likelihood_against_the_density_of_all_readings(short):
    """Each reading's row is formed anew, so no sum of the fit's normal equations is used."""
    arc = replace(short, readings=tuple(each.take(slice(0, None, 4)) for each in short.readings))
    linear, sizes = LinearArc(arc, reject_outliers=False), arc.hyperparameters
    constants, nodes = in_unit_normals(linear)
    rows, misfits, sigmas = [], [], []
    for readings in arc.readings:
        found, shot = arc.residuals(readings), next(arc.shots(readings.t))
        none = np.zeros((*found.residual.shape, 3))
        by_state = np.dstack(
            [none if e is None else e for e in (found.attitude_jacobian, found.rate_jacobian)]
        )
        by_motion = by_state @ shot.sensitivities
        slopes = {name: by_motion[..., arc.motion_layout[name]] for name in arc.motion_layout.names}
        for n, owner in enumerate(shot.owners):
            rows.append(
                sum(
                    slope[n] @ nodes[owner][linear.node[name]]
                    if name in linear.node
                    else slope[n] @ constants[linear.constants[name]]
                    for name, slope in (slopes | found.parameter_jacobians).items()
                )
            )
        misfits += found.residual.ravel().tolist()
        sigmas += [arc.noise_of(readings)] * found.residual.size
    rows, sigmas = np.vstack(rows), np.array(sigmas)
    # The covariance spans 12 decades, so it is given by its root.
    root = np.linalg.qr(np.vstack([rows[:, :-1].T, np.diag(sigmas)]), mode="r").T
    root *= np.sign(root.diagonal())
    normal = multivariate_normal(rows[:, -1], Covariance.from_cholesky(root))
    expected = -2 * normal.logpdf(misfits) - len(misfits) * np.log(2 * np.pi)
    expected += sum(prior.cost(sizes[name]) for name, prior in arc.priors.items())
    assert solve([linear], [sizes], NOTHING_KNOWN).cost == pytest.approx(expected, abs=0.01)


def test_a_fit_from_a_turned_start_lowers_its_cost_and_returns_to_the_truth(arc):
    truth = Rotation.from_quat(arc.states[:, :4])
    turned = (truth * Rotation.from_rotvec([0.05, -0.05, 0.05])).as_quat()
    start = replace(arc, states=np.hstack([turned, arc.states[:, 4:]]))
    early, final = fit_arcs([start], True, iterations=1), fit_arcs([start], True)
    errors = (Rotation.from_quat(final.arcs[0].states[:, :4]).inv() * truth).as_rotvec()
    sigmas = final.posteriors[0].covariances[:, :3, :3].diagonal(axis1=1, axis2=2) ** 0.5
    assert final.cost < early.cost and (np.abs(errors) < 4 * sigmas).all()
    assert np.linalg.norm(errors, axis=1).max() < 0.04


def test_a_bug_in_a_sensor_is_not_taken_for_a_bad_start(arc, monkeypatch):
    monkeypatch.setattr(RateGyro, "residuals", lambda *_: np.ones(2) + np.ones(3))
    with pytest.raises(ValueError, match="broadcast"):
        fit_arcs([arc], True)


@pytest.mark.parametrize("rate", [1e9, np.nan])
def test_a_start_that_runs_away_leads_nowhere(arc, rate):
    assert fit_arcs([replace(arc, states=arc.states * [1, 1, 1, 1, rate, 1, 1])], True) is None


@pytest.mark.parametrize("excesses", [(-1, -1), (-9, 1), (2, 2)])
def test_a_step_within_the_limits_of_the_inertia_against_scipy(random, excesses):
    root, step, slopes = random.normal(size=(7, 7)), random.normal(size=7), np.eye(5)[[0, 3]]
    covariance, layout = root @ root.T + 7 * np.eye(7), Layout([("other", 2), ("inertia", 5)])
    rooms = slopes @ step[2:] - excesses
    limits = [Limit("inertia", *each) for each in zip(slopes, rooms, strict=True)]
    best = minimize(
        lambda x: (x - step) @ np.linalg.solve(covariance, x - step),
        step,
        constraints={"type": "ineq", "fun": lambda x: rooms - slopes @ x[2:]},
        tol=1e-14,
    )
    found, rise = _within(limits, layout, step, covariance)
    assert found == pytest.approx(best.x, abs=1e-5) and rise == pytest.approx(best.fun, abs=1e-9)


def test_the_limits_of_the_inertia_against_finite_differences(random):
    body = RigidBody(Disturbances(0.0, False, None))
    shapes, change = random.normal(0, 0.2, 5), random.normal(0, 1e-6, 5)
    before, after = (body.limits(body.shapes, {body.shapes: e}) for e in (shapes, shapes + change))
    least, _, greatest = np.linalg.eigvalsh(body.inertia({body.shapes: shapes}))
    assert [each.slack for each in before] == pytest.approx([least - 0.02, 1.55 - greatest])
    for old, new in zip(before, after, strict=True):
        assert old.slack - new.slack == pytest.approx(old.gradient @ change, rel=1e-3)


@pytest.mark.parametrize("moments, spin", [((0.1, 1.42, 1.48), 2), ((0.5, 1.1, 1.4), 0)])
def test_a_symmetric_body_nutates_as_fast_by_eulers_equations(random, moments, spin):
    axes = Rotation.random(random_state=random).as_matrix()
    tensor, rate = axes * moments @ axes.T, axes[:, spin]

    def frequency(j):
        slopes = approx_fprime(rate, lambda w: np.linalg.solve(j, np.cross(j @ w, w)))
        return np.linalg.eigvals(slopes).imag.max()

    symmetric = with_same_nutation(tensor, rate)
    assert frequency(symmetric) == pytest.approx(frequency(tensor), rel=1e-5)
    assert np.diff(np.linalg.eigvalsh(symmetric)).min() < 1e-12
    assert (rate @ symmetric @ rate > 1) == (moments[spin] > 1)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_no_accepted_step_raises_the_cost(arc):
    """The starts are so far off that some steps do, and those must not be accepted."""
    accepted, steps = 0, 20
    for turn, factor in ((0.4, 1.3), (0.8, 1.1)):
        turned = Rotation.from_quat(arc.states[:, :4]) * Rotation.from_rotvec([turn, -turn, turn])
        start = replace(arc, states=np.hstack([turned.as_quat(), factor * arc.states[:, 4:]]))
        first = _solved([LinearArc(start.completed(), True)], NOTHING_KNOWN)
        for before, after in itertools.pairwise(
            [first, *_descent(first, True, NOTHING_KNOWN, steps)]
        ):
            costs = [before.merit([LinearArc(each.arcs[0], True)]) for each in (before, after)]
            assert costs[1] <= costs[0]
            accepted += 1
    assert steps < accepted < 2 * steps


def test_a_short_step_lowers_the_cost_as_the_linear_problem_says(short):
    """Along the step, a quadratic cost falls by 2s − s² times its whole fall."""
    (optimum,) = fit_arcs([short], False).arcs
    turned = Rotation.from_quat(optimum.states[:, :4]) * Rotation.from_rotvec([0.003, 0, 0])
    start = replace(optimum, states=np.hstack([turned.as_quat(), optimum.states[:, 4:]]))
    now = _solved([LinearArc(start, False)], NOTHING_KNOWN)
    shares = np.array([0.25, 0.5, 1.0])
    arcs = (_stepped(now.arcs, now.solution, share)[0] for share in shares)
    falls = np.array([now.merit.at_start - now.merit([LinearArc(each, False)]) for each in arcs])
    assert falls[-1] > 10 and falls == pytest.approx(falls[-1] * shares * (2 - shares), rel=0.02)
