"""A user's initializer as the back end of the loop, and a spin or a tumble as its filter."""

import copy
import functools
from typing import Any

from .._adaptive.process import Process, state_of
from .._adaptive.torque_onset import RaisedTorque
from .._data.epochs import Epoch
from .._data.tables import projections_of
from .._dynamics.torque_sigma import check_torque_sigma
from .._initializer import Initializer, SpinInitializer
from .._math.types import Array
from .._window.estimate import SpinEstimate
from .._window.fit import Start
from .._window.growing_window import Effort, Limits
from .._window.handover import handover_of
from .._window.vector_solver import VectorSolver
from .backend import Backend, Job
from .run import Run
from .vector_tracker import VectorTracker, floor_after

_SPACING = 6  # tries come a sixth of the epochs apart, since each holds up a live loop


class InitializerBackend(Backend):
    """Samples go to the initializer's `add`, and starts come from its `estimate`.

    A stand-in of another class gets those calls, and an initializer of ours only sets their pace.
    """

    def __init__(self, given: Any, monitor: Any, rate_noise: float, max_window: int | None) -> None:
        self.initializer, self._stand_in = given, None
        if not isinstance(given, Initializer):
            self.initializer = SpinInitializer(getattr(given, "window", 10))
            self._stand_in = given
        self.window, self.sigma = self.initializer._window, self.initializer._sigma
        self.monitor, self.rate_noise, self.window.spacing = monitor, rate_noise, _SPACING
        if max_window is not None:
            limits = self.window.limits
            limits.max_window = Limits.checked(limits.window, max_window).max_window
            self.window.epochs.resize(limits.max_window)

    def adopt_dynamics(self, inertia: Any, sigma: float, torque_sigma: float | None) -> None:
        """Give the initializer what was given to the filter."""
        raise NotImplementedError

    def inertia_of(self, run: Run) -> Array | None:
        return None

    def check(self, epoch: Epoch) -> None:
        self.window.epochs.check(epoch, with_bounds=False)

    def add(self, epoch: Epoch) -> None:
        for arguments, options in self.calls(epoch):
            self.initializer.add(*arguments, **options)
            if self._stand_in is not None:
                self._stand_in.add(*arguments, **options)

    def calls(self, epoch: Epoch) -> list[tuple[tuple[Any, ...], dict[str, Any]]]:
        """Return the arguments of each `add` that an epoch amounts to."""
        options = {"projections": projections_of(epoch.projections)} if epoch.projections else {}
        if not epoch.samples:
            return [((epoch.time,), options)] if options else []
        _, references, sigmas, readings, _ = zip(*epoch.samples, strict=True)
        if len(readings) == 1:
            return [((epoch.time, readings[0], references[0], sigmas[0]), options)]
        return [((epoch.time, readings, references, sigmas[0] and sigmas), options)]

    def reset(self) -> None:
        self.initializer.reset()
        if self._stand_in is not None:
            self._stand_in.reset()

    def solve(self, epochs: list[Epoch], effort: Effort, is_shared: bool) -> Job:
        self.initializer._assigned = epochs, effort
        source = self.initializer if self._stand_in is None else self._stand_in
        return (copy.deepcopy(source) if is_shared else source).estimate  # type: ignore[no-any-return]


class VectorBackend(InitializerBackend):
    def adopt_dynamics(self, inertia: Any, sigma: float, torque_sigma: float | None) -> None:
        self.solver: VectorSolver = self.initializer._solver
        options, self._raised = self.solver.options, RaisedTorque()
        self._floor: Array | None = None
        self._usual_torque = options.policy.torque_sigma
        if torque_sigma is not None:
            self._usual_torque = check_torque_sigma(torque_sigma)
        if inertia is not None or sigma:
            options.adopt_inertia(inertia, sigma)
            if self.initializer._error_bounds is not None:
                options.check_error_bounds()

    def inertia_of(self, run: Run) -> Array | None:
        """Return the tensor that the last lock ended with, or else the one given."""
        tracker = run.locks[-1].trackers[-1] if run.locks else None
        owner = tracker.process if isinstance(tracker, VectorTracker) else self.solver.options
        return owner.dynamics.inertia

    def solve(self, epochs: list[Epoch], effort: Effort, is_shared: bool) -> Job:
        self._allow_torque(epochs[0].time)
        return super().solve(epochs, effort, is_shared)

    def solve_again(self, epochs: list[Epoch], tracker: VectorTracker) -> Job:
        self.learn(tracker)
        self._allow_torque(epochs[0].time)
        time, state, dynamics, _ = tracker.gaussian_state()
        rate = dynamics.rate_after(state[4:], epochs[-1].time - time)
        near, solver = Start(rate, dynamics), copy.copy(self.solver)
        return functools.partial(solver.solve_again, epochs, near, self.rate_noise)

    def start(self, estimate: SpinEstimate, epochs: list[Epoch]) -> VectorTracker:
        """Return a tracker that begins at the estimate, with the torques and errors met so far."""
        start, handover = state_of(estimate, self.solver.options.dynamics), handover_of(estimate)
        process = Process(start, self.rate_noise, self._usual_torque)
        tracker = VectorTracker(start, process, handover, self.monitor)
        tracker.usual_torque = self._usual_torque
        tracker.adaptation.inherit(self._raised)
        tracker.adaptation.floor = floor_after(self._floor, estimate)
        if handover.torque:  # only an audit sees a precession change
            tracker.audit_growth /= 2
        return tracker

    def learn(self, tracker: VectorTracker) -> None:
        self._raised, self._floor = tracker.adaptation.raised, tracker.adaptation.floor

    def _allow_torque(self, t: float) -> None:
        sigma = self._raised.at(t, self._usual_torque)
        self.solver.options = self.solver.options.with_policy(torque_sigma=sigma)
