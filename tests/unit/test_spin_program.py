"""The public semidefinite program, against `solve_spin` and a constrained local search."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from sims.scenes import directions, spin
from spinfilter import InputError, LimitError, SolverError, SpinProgram, solve_spin


@pytest.mark.parametrize("solver", ["CLARABEL", "SCS"])
def test_it_gives_the_certified_optimum_and_every_matrix(random, solver):
    t, axis = 1.7e9 + 0.1 * np.array([0, 1, 2, 4, 5, 7]), directions(random, 1)[0]
    samples = spin(random, t, 0.05, rate=9.0, axis=axis).samples()
    program = SpinProgram(*samples, sigma=0.05, spin_axis=axis)
    found = program.solve(solver=solver)
    best = solve_spin(*samples, sigma=0.05, spin_axis=axis, solver="search")
    assert found.exact and found.spin_rate == pytest.approx(best.spin_rate, abs=2e-3)
    assert (found.attitude.inv() * best.attitude).magnitude() < 1e-3
    assert best.cost - 0.5 < found.lower_bound <= best.cost
    for time in (t[0], t[0] + 0.3, t[-1]):
        expected = best.attitude_at(time).as_matrix()
        assert program.matrix(time).value == pytest.approx(expected, abs=2e-3)


def test_a_constraint_binds_as_it_does_for_scipy(random):
    scene = spin(random, np.arange(7.0), 0.05, rate=0.6)
    target = (scene.attitude[2] * Rotation.from_euler("y", 0.25)).apply((1, 0, 0))
    program = SpinProgram(*scene.samples())
    found = program.solve([target @ program.matrix(2)[:, 0] >= np.cos(0.1)])

    def attitudes(x):
        return Rotation.from_rotvec(x[:3]) * Rotation.from_euler("x", x[3] * (scene.t[:, None] - 6))

    best = minimize(
        lambda x: ((attitudes(x).apply(scene.body) - scene.reference) ** 2).sum() / 2,
        np.append(scene.attitude[-1].as_rotvec(), 0.6),
        constraints={
            "type": "ineq",
            "fun": lambda x: target @ attitudes(x)[2].apply((1, 0, 0)) - np.cos(0.1),
        },
        tol=1e-12,
    )
    assert found.exact and found.lower_bound == pytest.approx(best.fun, abs=1e-5)
    assert (found.attitude.inv() * attitudes(best.x)[-1]).magnitude() < 1e-3
    assert program.solve().lower_bound < best.fun / 2  # the constraint was for that call only


def test_what_it_cannot_take_is_named(random):
    samples = spin(random, np.arange(5.0), 0.05).samples()
    program = SpinProgram(*samples)
    entry = program.matrix(0)[0, 0]
    for kind, words, call in [
        (InputError, "infeasible", lambda: program.solve([entry >= 1.5])),
        (InputError, "convex", lambda: program.solve([entry**2 >= 0.5])),
        (InputError, "grid", lambda: program.matrix(0.5)),
        (InputError, "grid", lambda: program.matrix(9)),
        (SolverError, "NONE", lambda: program.solve(solver="NONE")),
        (InputError, "known spin_axis", lambda: SpinProgram(*samples, spin_axis="auto")),
        (InputError, "uniform", lambda: SpinProgram(samples[0] ** 1.1, *samples[1:])),
        (LimitError, "41", lambda: SpinProgram(*spin(random, np.arange(50.0), 0.1).samples())),
    ]:
        with pytest.raises(kind, match=words):
            call()
