"""Spans in which a fit needs a torque far beyond the passive ones, as of a magnetorquer."""

import numpy as np
from scipy.ndimage import binary_dilation, label

from .._batch.arc import Arc
from .._math.types import Array, Span
from .._model.torques.torque import SLEW_TIME
from .._model.torques.unmodelled import UNMODELLED
from .._telemetry.record import Burst, pass_spans
from .candidates import Candidate

# A burst's peak, against `torque_sigma` and against the quietest tenth of its arc. A torque that
# only drifts peaks at four or five times that.
PEAK, _UNEVEN = 2.0, 6.0
_LONG = 4 * SLEW_TIME  # a slew, as the fit smooths it and with both margins
_MARGIN = 2  # nodes: the fit has smoothed its beginning and its end


def is_torqued(fit: Candidate) -> bool:
    """Return whether a spin has a burst that outlasts any manoeuvre, so its pass will be cut."""
    bursts = bursts_in(fit.arc) if fit.arc.motion.is_free_spin and fit.is_lasting else []
    return any(each.stop - each.start > _LONG for each in bursts)


def bursts_in(arc: Arc) -> list[Burst]:
    """Return the bursts of torque in an arc.

    A wrong attitude can spread the torque across the momentum, but not that along it.
    """
    if not arc.motion.conditions.is_disturbed:
        return []
    torques, momenta = arc.values[UNMODELLED], arc.momenta()
    axes = momenta / (np.linalg.norm(momenta, axis=1, keepdims=True) + 1e-300)
    along, whole = np.abs(np.vecdot(torques, axes)), np.linalg.norm(torques, axis=1)
    # A torquer's torque is across the field, so it may go on unseen while that is near the axis.
    across = np.linalg.norm(np.cross(arc.surroundings[:-1, :3], axes), axis=1)
    is_unseen = across < across[along.argmax()] / 2
    return _peaks(arc, along, is_unseen) or _peaks(arc, whole, False)


def _peaks(arc: Arc, sizes: Array, is_unseen: Array | bool) -> list[Burst]:
    """Return the spans in which a torque's sizes peak, if they are strong and uneven."""
    least = PEAK * arc.motion.disturbances.torque_sigma
    if sizes.max() < max(least, _UNEVEN * np.quantile(sizes, 0.1)):
        return []
    is_strong = sizes > sizes.max() / 2
    labels = label(binary_dilation(is_strong | is_unseen, iterations=_MARGIN))[0]
    nodes = (np.flatnonzero(labels == each) for each in np.unique(labels[is_strong]))
    return [
        Burst(arc.edges.item(n[0]), arc.edges.item(n[-1] + 1), sizes[n].max().item()) for n in nodes
    ]


def continued(burst: Burst, span: Span, explained: list[Span], epochs: Array) -> Burst:
    """Return a burst that reaches an end of its span, prolonged until a motion fits again."""
    first, last = next(each for each in pass_spans(epochs) if each[0] <= span[0] <= each[1])
    before = max((stop for _, stop in explained if stop < span[0]), default=-np.inf)
    after = min((start for start, _ in explained if start > span[1]), default=np.inf)
    room = epochs[(first <= epochs) & (epochs <= last) & (before < epochs) & (epochs < after)]
    return burst._replace(
        start=room.item(0) if burst.start <= span[0] else burst.start,
        stop=room.item(-1) if burst.stop >= span[1] else burst.stop,
    )
