"""The loop with a gyro in place of the dynamics."""

import copy
import functools
from typing import Any

from .._data.epochs import Epoch, raw_rows
from .._data.errors import InputError
from .._loop.backend import Job
from .._loop.vector_backend import InitializerBackend
from .._window.growing_window import Effort
from .estimate import GyroEstimate
from .readings import GyroScreen, unpacked
from .thinning import MIN_SPAN
from .tracker import GyroTracker


class GyroBackend(InitializerBackend):
    has_hidden_faults = False

    def adopt_dynamics(self, inertia: Any, sigma: float, torque_sigma: float | None) -> None:
        if inertia is not None or sigma or torque_sigma is not None:
            raise InputError("with a GyroInitializer there is no inertia and no torque_sigma")
        self.window.limits.min_span = MIN_SPAN
        self._screen = copy.deepcopy(self.initializer._screen)

    def first_window(self) -> str:
        return f"{self.window.limits.window} epochs, over {MIN_SPAN:g} s or more"

    def screened(self, epoch: Epoch) -> tuple[Epoch, dict[str, int]]:
        raw, faults = self._screen.screened(epoch.time, epoch.raw)
        return epoch if raw is epoch.raw else epoch._replace(raw=raw), faults

    def forget(self) -> None:
        self._screen = GyroScreen()

    def calls(self, epoch: Epoch) -> list[tuple[tuple[Any, ...], dict[str, Any]]]:
        rows = unpacked(epoch.raw).tolist()
        return [((t,), {"gyro": rate}) for t, *rate in rows] + super().calls(epoch)

    def solve_again(self, epochs: list[Epoch], tracker: GyroTracker) -> Job:
        return functools.partial(self.initializer._solver.solve, epochs, Effort())

    def start(self, estimate: GyroEstimate, epochs: list[Epoch]) -> GyroTracker:
        tracker = GyroTracker(estimate, self.rate_noise, self.monitor, self._screen)
        tracker.process.remember(raw_rows(epochs))
        return tracker
