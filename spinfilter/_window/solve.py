"""The public solvers of one window."""

from numpy.typing import ArrayLike

from .._data import checks
from .._data.tables import AnyProjections, projection_table
from .._data.window import make_window
from .._dynamics.torque_sigma import DEFAULT_TORQUE_SIGMA
from .._math.thresholds import THRESHOLDS
from .estimate import SpinEstimate
from .options import SpinOptions, TumbleOptions, make_policy
from .vector_solver import handed_over


def solve_spin(
    t: ArrayLike,
    body: ArrayLike,
    reference: ArrayLike,
    *,
    sigma: ArrayLike | None = None,
    spin_axis: str | ArrayLike | None = "x",
    axis_sigma: float = 0.0,
    rate_bounds: ArrayLike | None = None,
    solver: str = "auto",
    error_bounds: ArrayLike | None = None,
    axis_hint: ArrayLike | None = None,
    inertia: ArrayLike | None = None,
    inertia_sigma: float = 0.0,
    odds: float = THRESHOLDS.odds,
    reject_outliers: bool = False,
    torque_sigma: float = DEFAULT_TORQUE_SIGMA,
    projections: AnyProjections = None,
) -> SpinEstimate:
    """Return the attitude and constant spin rate that minimise Σ κ/2 ‖body − Q·reference‖².

    No guess is needed. Data that cannot decide give an estimate whose `status` says so.

    Args:
        t: Times (n,) as seconds or dates, in any order. Equal times form one epoch.
        body: Measured vectors (n, 3) in the body frame, of any length.
        reference: The same vectors (n, 3) in the inertial frame.
        sigma: Noise per axis in radians, a number or (n,). If None it is estimated.
        spin_axis: "x", "y", "z", a body vector, or "auto" to estimate it. None is x, unless the
            data refute it.
        axis_sigma: How far the body may spin from that axis, in radians. Above 0, the optimum is
            refined over all six unknowns, and the covariance has full rank.
        rate_bounds: (low, high) in rad/s; by default ±π over the median step, and beyond that any
            alias that wins by the odds. With the axis "auto" they bound the size of the rate.
        solver: "sdp", "search", or "auto": the SDP for short windows on a uniform grid.
        error_bounds: Limits (3,) or (n, 3) on each body component of a unit vector's error.
        axis_hint: A rough inertial direction of the angular velocity. It rules out the other
            hemisphere.
        inertia: Three principal moments or a tensor. The spin is then refined under Euler's
            equations, with no proof, and the covariance has full rank.
        inertia_sigma: How well that is known, as a share of its mean moment. It is then refined.
        odds: Another solution within these odds of the best makes the status "ambiguous".
        reject_outliers: Leave out up to 30% of the samples if they are outliers.
        torque_sigma: The unknown torque over the moment of inertia, per axis, in rad/s². The
            status and the covariance allow for it. Where the samples show a torque, the attitude
            and rate are those under it; `cost` and `certified` are still the constant spin's.
        projections: Scalar measurements, which refine the vectors' solutions and decide between
            them, with no proof.

    Raises:
        InputError: An argument is unusable, or a forced solver cannot apply.
        SolverError: Clarabel failed while `solver` was "sdp".
    """
    policy = make_policy(odds, axis_hint, reject_outliers, torque_sigma)
    options = SpinOptions(
        spin_axis, rate_bounds, solver, inertia, policy, inertia_sigma, axis_sigma
    )
    window = make_window(t, body, reference, sigma, error_bounds, projection_table(projections))
    return handed_over(options.solve(window), options)


def solve_tumble(
    t: ArrayLike,
    body: ArrayLike,
    reference: ArrayLike,
    *,
    inertia: ArrayLike | str,
    max_rate: float,
    inertia_sigma: float = 0.0,
    sigma: ArrayLike | None = None,
    axis_hint: ArrayLike | None = None,
    odds: float = THRESHOLDS.odds,
    reject_outliers: bool = False,
    torque_sigma: float = DEFAULT_TORQUE_SIGMA,
    projections: AnyProjections = None,
) -> SpinEstimate:
    """Return the attitude and body rate of a rigid body: Psiaki's second problem.

    Body rates up to `max_rate` rad/s are searched on a grid, which is no proof: `certified` is
    false. With `inertia="auto"` the tensor is estimated too, or found not to show in a steady
    spin. The other arguments are those of `solve_spin`.

    Raises:
        LimitError: `max_rate` × the time span is too large to search.
    """
    max_rate = checks.number("max_rate", max_rate, above=0)
    policy = make_policy(odds, axis_hint, reject_outliers, torque_sigma)
    options = TumbleOptions(inertia, max_rate, policy, inertia_sigma)
    window = make_window(t, body, reference, sigma, None, projection_table(projections))
    return handed_over(options.solve(window), options)
