"""The screening of raw rows as they come: a `Screen` for each sensor of a vector."""

import math
from array import array
from dataclasses import dataclass, field

import numpy as np

from ..._data.checks import Sample
from ..._data.epochs import Epoch
from ..._data.faults import FAULTS, Screen
from ..._data.fixes import are_fixes, are_held
from ..._data.screening import CLIPPED, FROZEN, REPEAT
from ..._math.types import Vector
from ..._telemetry.samples import MAGNETOMETER, SUN
from .samples import SensorConfiguration
from .scenes import Scenes

_SILENT = 5  # of its own steps, after which a sensor no longer confirms the attitude
_MISSING = array("d", [math.nan] * 3)


@dataclass
class _Channel:
    columns: slice
    screen: Screen = field(default_factory=Screen)
    is_frozen: bool = False
    measured_at: float = -math.inf
    silent_at: float = -math.inf


class TelemetryScreen:
    def __init__(self, equipment: SensorConfiguration, scenes: Scenes) -> None:
        self._scenes, self._channels = scenes, {}
        for name in MAGNETOMETER, SUN, *equipment.magnetometers:
            own = equipment.columns[name]
            self._channels[name] = _Channel(slice(own.start + 1, own.stop + 1))
        self._time, self._columns = -math.inf, equipment.columns
        self._fixes = {name: np.zeros(4) for name in equipment.star_trackers}  # the last of each

    @property
    def is_blind(self) -> bool:
        """Return whether a vector is frozen, and no other is being measured."""
        channels = self._channels.values()
        return any(c.is_frozen for c in channels) and all(
            c.is_frozen or c.silent_at < self._time for c in channels
        )

    def screened(self, epoch: Epoch) -> tuple[Epoch, dict[str, int]]:
        """Return an epoch without the readings that are no measurement, and their counts."""
        faults: dict[str, int] = {}
        if not epoch.raw or (scene := self._scenes.at(epoch.time)) is None:
            return epoch, faults
        row, self._time, has_vector = array("d", epoch.raw), epoch.time, False
        for name, channel in self._channels.items():
            x, y, z = row[channel.columns]
            if math.isnan(x):
                continue
            a, b, c = (scene.sun if name == SUN else scene.field)[0].tolist()
            length = math.hypot(a, b, c)
            verdict = self._verdict(channel, (x, y, z), (a / length, b / length, c / length))
            # A Sun sensor may give (1, tan a, tan b), which sits on a rail for good.
            if verdict > REPEAT and (name, verdict) != (SUN, CLIPPED):
                faults[FAULTS[verdict]] = faults.get(FAULTS[verdict], 0) + 1
                row[channel.columns] = _MISSING
            elif name in (MAGNETOMETER, SUN):
                has_vector = True
        is_changed = bool(faults)
        for name, last in self._fixes.items():
            quaternion = np.frombuffer(row)[1:][self._columns[name]]
            if not math.isnan(quaternion[0]):
                pair = np.array([last, quaternion])
                if are_fixes(pair[1:]).item() and not are_held(pair, np.ones(2, bool))[1]:
                    self._fixes[name], has_vector = pair[1], True
                else:
                    quaternion[:], is_changed = math.nan, True
        if not is_changed:
            return epoch, faults
        raw = b"" if all(map(math.isnan, row[1:])) else row.tobytes()
        return Epoch(epoch.time, [], (), raw, has_vector), faults

    def _verdict(self, channel: _Channel, reading: Vector, reference: Vector) -> int:
        t = self._time
        verdict = channel.screen.verdict(t, Sample(reading, reference, None, reading))
        channel.is_frozen = verdict == FROZEN
        if verdict <= REPEAT and t > channel.measured_at:
            step = t - channel.measured_at if channel.measured_at > -math.inf else 0.0
            channel.measured_at, channel.silent_at = t, t + _SILENT * step
        return verdict
