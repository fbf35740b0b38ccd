"""From a window's fit of directions to one of every sensor, each with its noise and unknowns."""

from dataclasses import replace

import numpy as np

from .._base.observations import Window
from .._base.types import Array
from .._fitting.conclude import Policy, Solution
from .._fitting.estimate import SpinEstimate
from .._fitting.pipeline import solve_jointly
from .._kernels.measurement import (
    CHANNEL,
    FIELD,
    KIND,
    PHOTODIODE,
    PROJECTION,
    TIME,
    VARIANCE,
    VECTOR,
)
from .._sensors.calibration import thinned
from .._sensors.sphere import MAD
from . import photodiodes
from .record import Record, with_drifting_bias

_MOST_EPOCHS = 600


def sensor_variances(record: Record, rows: slice, vectors: Array, estimate: SpinEstimate) -> Array:
    """For each sensor, what its rows' variances are multiplied by, from a fit of `vectors`."""
    variances = np.ones(len(record.stated))
    squares = np.delete(estimate.residuals, estimate.outliers) ** 2 / 2
    groups = np.delete(record.groups[vectors], estimate.outliers)
    for group in np.flatnonzero(~record.stated):
        own = squares[groups == group]
        variances[group] = max(own.mean() if len(own) > 5 else squares.mean(), 1e-12)
    part = record.table[rows]
    fields = np.flatnonzero((part[:, KIND] == FIELD) & (part[:, VARIANCE] > 0))
    if not record.sigma_stated and len(fields):
        measured, model = np.linalg.norm(part[fields, VECTOR:].reshape(-1, 2, 3), axis=2).T
        group, along = record.groups[rows][fields[0]], MAD * np.median(np.abs(measured - model))
        variances[group] = max(variances[group] * np.mean(model**2), along**2)
    bright = np.unique(record.groups[rows][part[:, KIND] == PHOTODIODE])
    variances[bright[~record.stated[bright]]] = photodiodes.BRIGHT_SIGMA**2
    return variances


def fit_every_sensor(
    record: Record, rows: slice, variances: Array, window: Window, vectors: Solution, policy: Policy
) -> tuple[Solution, tuple[int, ...]]:
    """The `vectors`' solution refined, and the channels of the diodes left out as misplaced."""
    assert vectors.search is not None
    table = record.table[rows].copy()
    table[:, VARIANCE] *= variances[record.groups[rows]]
    epochs = thinned(np.unique(table[:, TIME]), _MOST_EPOCHS)
    table = table[np.isin(table[:, TIME], epochs) & (table[:, VARIANCE] > 0)]
    middle = float(np.median(epochs))
    table = record.with_bias_of(middle, table)
    unknowns = with_drifting_bias(table, record.unknowns_at(middle, searching=True))
    table[:, TIME] -= window.time
    bad: tuple[int, ...] = ()
    while True:
        solution = solve_jointly(window, vectors.search, policy, table, unknowns)
        joint = solution.fits[0].joint
        assert joint is not None
        fitted = record.of_diodes(joint.sensor_unknowns)
        worst = photodiodes.misplaced(table, joint.misfits, list(record.diodes), fitted)
        if worst is None:
            break
        table, bad = table[table[:, CHANNEL] != worst], (*bad, worst)
    estimate = solution.estimate
    if photodiodes.sun_is_astray(fitted):
        refuted = replace(estimate, status="poor_fit", reason=photodiodes.SUN_ASTRAY)
        return vectors._replace(estimate=refuted, contradiction=photodiodes.SUN_ASTRAY), bad
    if estimate.ok and not vectors.estimate.ok and (table[:, KIND] >= PROJECTION).any():
        kind = "photodiodes" if record.diodes else "projections"
        estimate = replace(estimate, reason=f"{estimate.reason} The {kind} decide it.")
    return vectors._replace(estimate=estimate, noise=solution.noise, fits=solution.fits), bad
