"""A pass as stretches, each of which one motion explains, or none does."""

from dataclasses import replace

from .._trajectory.parameters import Gaussian
from .choose import Stretch, explain
from .propose import with_noise
from .record import Record
from .settings import Settings
from .verdicts import MANOEUVRE

_MOST_FAILURES = 4  # searches of one pass that find nothing, before the rest is given up


def split(record: Record, settings: Settings, known: Gaussian) -> list[Stretch]:
    """Explain what can be, and then do the same with what is left on either side."""
    record = with_noise(record, settings)
    pending, found, failures = [record], [], 0
    while pending:
        part = max(pending, key=lambda each: len(each.epochs))
        pending.remove(part)
        epochs, is_rest = part.epochs, part is not record
        if is_rest and (len(part.vectors.t) < settings.least or failures >= _MOST_FAILURES):
            found.append(Stretch((float(epochs[0]), float(epochs[-1])), refusal=MANOEUVRE))
            continue
        stretch = explain(part, settings, known)
        if not stretch.candidates:
            failures += 1
            stretch = replace(stretch, refusal=MANOEUVRE) if is_rest else stretch
        found.append(stretch)
        for rest in (epochs[epochs < stretch.span[0]], epochs[epochs > stretch.span[1]]):
            if len(rest):
                pending.append(record.between(rest[0], rest[-1]))
    return sorted(found, key=lambda each: each.span)
