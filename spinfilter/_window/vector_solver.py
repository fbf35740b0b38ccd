"""A window of calibrated vectors, solved as a spin or as a tumble for a filter to start from."""

import math
from collections.abc import Sequence

from .._data.epochs import Epoch, window_from
from .._data.errors import InputError
from .._math.rotations import IDENTITY, has_one_reference
from .._search.nutation_seeds import nutation_seeds
from .contradictions import INVERTED
from .estimate import SpinEstimate
from .fit import Start
from .growing_window import Effort, Limits, Solver
from .handover import LINEAR_SIGMA, Handover, amended, wander_over
from .options import Options
from .pulses import is_once_a_turn
from .solution import Solution
from .systematic import systematic_floor
from .unknown_inertia import unseen_nutation

_DEAR = 40  # the most epochs between searches for an inertia, each of which takes about a second
_RECENT = 20  # samples, which tell whether a second sensor has joined
_NEARLY = 0.9  # of the margin: the lead grows by about the rest from one try to the next
_NUTATES = "The body nutates."


class VectorSolver(Solver):
    def __init__(self, limits: Limits, options: Options) -> None:
        self.limits, self.options = limits, options
        limits.max_span = options.longest_span
        if options.estimates_inertia:
            limits.wait_share, limits.wait_cap = 1 / 3, _DEAR

    def solve(self, epochs: Sequence[Epoch], effort: Effort) -> SpinEstimate:
        options, window = (
            self.options if effort.proved else self.options.quick(),
            window_from(epochs),
        )
        if effort.is_sparse:
            options = options.for_sparse(window)
        return handed_over(options.solve(window), options)

    def solve_again(self, epochs: Sequence[Epoch], near: Start, rate_noise: float) -> SpinEstimate:
        """Return the estimate of samples that a filter has followed to the motion `near`."""
        options, window, fault = self.options.quick(), window_from(epochs), None
        if near.dynamics.rigid and (options.dynamics.rigid or options.estimates_inertia):
            solution = options.solve(window, near)  # a global search costs more than the tracking
        else:
            solution = options.steady().solve(window)
            if options.estimates_inertia and (rigid := self._nutating(solution, epochs)):
                solution, fault = rigid, _NUTATES
        return handed_over(solution, options, wander_over(window.span, rate_noise), fault)

    def _nutating(self, steady: Solution, epochs: Sequence[Epoch]) -> Solution | None:
        """Return the rigid body that a longer window shows, where a short one found a spin."""
        if steady.search is None or steady.contradiction:
            return None
        fit, noise = steady.fits[0], steady.noise
        lines = nutation_seeds(steady.search.used, fit.rate, fit.measured, fit.predicted)
        if not (lines or noise.excessive or noise.inflation):
            return None
        earliest = epochs[-1].time - self.options.longest_span
        try:
            solution = self.options.solve(window_from([e for e in epochs if e.time >= earliest]))
        except InputError:
            return None
        return solution if solution.estimate.ok and solution.estimate.inertia is not None else None


def handed_over(
    solution: Solution, options: Options, wander: float = 0.0, fault: str | None = None
) -> SpinEstimate:
    """Return a solution's estimate, with what a filter needs besides.

    `wander` is the mean square misfit that the rate's random walk explains.
    """
    estimate, noise = solution.estimate, solution.noise
    if solution.search is None:
        return estimate
    used, floor = solution.search.used, systematic_floor(solution, wander)
    if options.estimates_inertia and estimate.inertia is None:
        floor = IDENTITY * unseen_nutation(used, noise) + (0.0 if floor is None else floor)
    if solution.fits and (prior := solution.fits[0].axis_prior) and is_once_a_turn(solution):
        # A filter would learn the tilt from the least bias of a pulse.
        floor = IDENTITY * prior.sigma**2 + (0.0 if floor is None else floor)
    lead = min((rival.cost - estimate.cost for rival in estimate.rivals), default=0.0)
    handover = Handover(
        noise,
        fault or solution.contradiction,
        needs_longer=solution.contradiction is INVERTED,
        # With correlated residuals the margin grows as fast as the lead.
        is_nearly_decided=not noise.inflation
        and lead > _NEARLY * noise.margin(options.policy.odds),
        # The search for an inertia has no proof, and one vector leaves it many optima to miss.
        is_unproved=options.estimates_inertia and has_one_reference(used.reference[-_RECENT:]),
        max_sigma=max(LINEAR_SIGMA, math.sqrt(2 * estimate.residual_sigma)),
        floor=floor,
    )
    if solution.fits and (joint := solution.fits[0].joint) is not None:
        torque = math.hypot(joint.precession, joint.precession_sigma) * solution.fits[0].speed
        handover = handover._replace(torque=torque, field=joint.field)
    return amended(estimate, _handover=handover)
