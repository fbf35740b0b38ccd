"""A whole record as one table, with what is known of each sensor."""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import block_diag

from .._base.observations import Window, make_window
from .._base.tables import CALIBRATED, SensorUnknowns
from .._base.types import Array
from .._kernels.measurement import (
    CHANNEL,
    FIELD,
    KIND,
    PROJECTION,
    REFERENCE,
    TIME,
    VARIANCE,
    VECTOR,
)
from .._sensors.calibration import Calibration
from .._sensors.strength_fit import KNOT_SPACING, MATRIX_SHAPES, MEMORY, SHAPE_PRIORS

# What the strength hides enters it squared, so its linear covariance says too little.
_LEAST_DOUBTS, _BIAS_DOUBT = (0.02, 0.01), 0.1  # of the bias and of the gains, in fields
# Heat and loads move any bias slowly, by about this share of the field, where no test can see it.
_SLOW_DRIFT, _SLOW_TIME = 0.01, 300.0
_MOST_MODES, _STAGES_A_MODE = 30, 6  # in each stage of a window, its bias is taken as constant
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
    pass_starts: Array = field(default_factory=lambda: np.zeros(0))
    pass_shares: Array = field(default_factory=lambda: np.zeros(0))  # of the calibrated rows
    diodes: dict[int, str] = field(default_factory=dict)  # names, by channel
    diode_unknowns: SensorUnknowns = CALIBRATED

    @property
    def times(self) -> Array:
        return self.table[:, TIME]

    def vector_rows(self, rows: slice) -> Array:
        part = self.table[rows]
        present = (part[:, KIND] < PROJECTION) & (part[:, VARIANCE] > 0)
        return np.flatnonzero(present) + int(rows.start)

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

    def with_bias_of(self, t: float, table: Array) -> Array:
        """Put back, in place, the drift that the calibration took out before and after `t`.

        The strength alone finds it only in part, and a filter must follow all of it or none.
        """
        if self.calibration is not None:
            fields, bias_at = table[:, KIND] == FIELD, self.calibration.bias_at
            drift = (bias_at(table[fields, TIME]) - bias_at(t)) @ self.calibration.matrix
            table[fields, VECTOR:REFERENCE] += drift / self.field_unit
        return table

    def of_diodes(self, unknowns: Array) -> Array:
        """The diodes' part of the values of `unknowns_at`."""
        first = 9 * (self.calibration is not None)
        return unknowns[first : first + len(self.diode_unknowns.prior)]

    def unknowns_at(self, t: float, searching: bool = False) -> SensorUnknowns:
        """The magnetometer's bias and matrix on the first three channels, then the diodes'."""
        calibration, diodes = self.calibration, self.diode_unknowns
        if calibration is None:
            return diodes
        units = np.repeat([self.field_unit, 1.0], [3, 6])
        prior = calibration.covariances[np.abs(calibration.knots - t).argmin()] / np.outer(
            units, units
        )
        # What the calibration learnt from this very pass is the pass's to show again. The strength
        # of one short pass can even mistake the gain severalfold, which its directions then mend.
        share = self.pass_shares[max(int(self.pass_starts.searchsorted(t, side="right")) - 1, 0)]
        doubts = np.maximum(
            np.repeat(_LEAST_DOUBTS, [3, 6]), share * np.r_[[_BIAS_DOUBT] * 3, SHAPE_PRIORS]
        )
        doubts[:4] += searching * share**3
        prior += np.diag(doubts**2)
        if not searching:
            # A filter would wander along what the spin hides, so it keeps the anchor's matrix.
            prior[3:], prior[:, 3:] = 0, 0
        # It is the sensor's own matrix that is symmetric, and so is its error.
        shapes = calibration.matrix @ MATRIX_SHAPES / np.linalg.det(calibration.matrix) ** (1 / 3)
        channels = np.zeros((3 + len(diodes.channels), 9 + len(diodes.prior), 7))
        channels[:3, :3, 3], channels[:3, 3:9, :3] = np.eye(3), shapes.swapaxes(0, 1)
        channels[3:, 9:] = diodes.channels
        drifts = np.zeros((9, 2))
        drifts[:3] = (calibration.drift / self.field_unit) ** 2, 1 / MEMORY
        return SensorUnknowns(
            channels, block_diag(prior, diodes.prior), np.vstack([drifts, diodes.drifts])
        )


def with_drifting_bias(table: Array, unknowns: SensorUnknowns) -> SensorUnknowns:
    """For a fit of a whole window, which has no process noise: the bias's slowest modes.

    A drift that is left out passes for geometry. The fields of `table` move to new channels.
    """
    fields, (count, size, _) = np.flatnonzero(table[:, KIND] == FIELD), unknowns.channels.shape
    if not len(fields) or not (span := np.ptp(table[fields, TIME])):
        return unknowns
    modes = np.pi * np.arange(1, min(3 + int(span / KNOT_SPACING), _MOST_MODES) + 1)
    stages, added = _STAGES_A_MODE * len(modes), 3 * len(modes)
    stage = ((table[fields, TIME] - table[fields[0], TIME]) / span * stages).clip(0, stages - 1)
    table[fields, CHANNEL] = count + 3 * stage.astype(int)
    channels = np.zeros((count + 3 * stages, size + added, 7))
    channels[:, :size] = np.concatenate([unknowns.channels, *[unknowns.channels[:3]] * stages])
    # Each is zero at mid-window, so that the constant bias remains that of the middle.
    shapes = np.cos(np.outer(np.arange(0.5, stages) / stages, modes)) - np.cos(modes / 2)
    channels[count:, size:, 3] = np.kron(shapes, np.eye(3))
    variances = 2 * unknowns.drifts[0, 0] * span / (modes**2 + (span / MEMORY) ** 2)
    variances += _SLOW_DRIFT**2 / (1 + (modes * _SLOW_TIME / span) ** 2)
    prior = block_diag(unknowns.prior, np.diag(variances.repeat(3)))
    return SensorUnknowns(channels, prior, np.zeros((size + added, 2)))


def passes_of(t: Array) -> list[slice]:
    """Split sorted times at the gaps between contacts."""
    steps = np.diff(t)
    usual = float(np.median(steps[steps > 0])) if steps.any() else 0.0
    edges = (np.flatnonzero(steps > max(_PASS_GAP, _PASS_STEPS * usual)) + 1).tolist()
    return [slice(a, b) for a, b in zip([0, *edges], [*edges, len(t)], strict=True) if b > a]
