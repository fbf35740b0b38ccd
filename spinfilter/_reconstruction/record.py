"""A whole record as one table, with what is known of each sensor."""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import block_diag

from .._base.observations import Window, make_window
from .._base.tables import CALIBRATED, SensorUnknowns
from .._base.types import Array
from .._kernels.measurement import KIND, PROJECTION, REFERENCE, TIME, VARIANCE, VECTOR
from .._sensors.calibration import Calibration
from .._sensors.strength_fit import MATRIX_SHAPES, MEMORY

_PASS_GAP = 300.0  # seconds: longer than a dropout, and shorter than the time between contacts
_PASS_STEPS = 20  # or this many steps, for slow sampling


@dataclass(eq=False)
class Record:
    """Rows are in time order. One that holds no measurement has no variance."""

    table: Array
    groups: Array  # each row's sensor, as a number
    stated: Array  # for each sensor: whether its variances are known. If not, they are 1.
    verdicts: Array  # of the screening
    sigma_stated: bool  # of the vectors
    calibration: Calibration | None = None
    field_unit: float = 1.0  # of the calibrated rows, in that of the reference
    diodes: dict[int, str] = field(default_factory=dict)  # names, by channel
    diode_unknowns: SensorUnknowns = CALIBRATED

    @property
    def times(self) -> Array:
        return self.table[:, TIME]

    def vector_rows(self, rows: slice) -> Array:
        part = self.table[rows]
        return np.flatnonzero((part[:, KIND] < PROJECTION) & (part[:, VARIANCE] > 0)) + rows.start

    def spanning(self, first: int, last: int) -> slice:
        """The whole epochs from one row to another."""
        times = self.times
        start, stop = first, last + 1
        while start > 0 and times[start - 1] == times[first]:
            start -= 1
        while stop < len(times) and times[stop] == times[last]:
            stop += 1
        return slice(int(start), int(stop))

    def window(self, rows: Array) -> Window:
        part = self.table[rows]
        sigma = None
        if self.sigma_stated:
            sigma = np.sqrt(part[:, VARIANCE]) / np.linalg.norm(part[:, REFERENCE:], axis=1)
        return make_window(part[:, TIME], part[:, VECTOR:REFERENCE], part[:, REFERENCE:], sigma)

    def unknowns_at(self, t: float) -> SensorUnknowns:
        """The magnetometer's bias and matrix on the first three channels, then the diodes'."""
        calibration, diodes = self.calibration, self.diode_unknowns
        if calibration is None:
            return diodes
        units = np.repeat([self.field_unit, 1.0], [3, 6])
        prior = calibration.covariances[np.abs(calibration.knots - t).argmin()] / np.outer(
            units, units
        )
        channels = np.zeros((3 + len(diodes.channels), 9 + len(diodes.prior), 7))
        channels[:3, :3, 3], channels[:3, 3:9, :3] = np.eye(3), MATRIX_SHAPES.swapaxes(0, 1)
        channels[3:, 9:] = diodes.channels
        drifts = np.zeros((9, 2))
        drifts[:3] = (calibration.drift / self.field_unit) ** 2, 1 / MEMORY
        return SensorUnknowns(
            channels, block_diag(prior, diodes.prior), np.vstack([drifts, diodes.drifts])
        )


def passes_of(t: Array) -> list[slice]:
    """Split sorted times at the gaps between contacts."""
    steps = np.diff(t)
    usual = float(np.median(steps[steps > 0])) if steps.any() else 0.0
    edges = (np.flatnonzero(steps > max(_PASS_GAP, _PASS_STEPS * usual)) + 1).tolist()
    return [slice(a, b) for a, b in zip([0, *edges], [*edges, len(t)], strict=True) if b > a]
