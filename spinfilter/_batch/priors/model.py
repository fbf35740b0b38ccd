"""`SpacecraftModel`, and its file: see the manual's page on formats."""

import json
import os
from typing import Any, Self

import numpy as np

from ..._data.atomic import Target, writing
from ..._data.errors import InputError
from ..._data.text import decode
from ..._math.types import Array
from .entries import CalibrationPrior, Entry
from .plausibility import check_plausible

_FORMAT, _VERSION = "spinfilter spacecraft model", 1
_MAX_BYTES = 20_000_000  # bytes: a hundred sensors take a quarter of that
_MAX_NUMBER = 1e100  # of a number, so that its square is finite


class SpacecraftModel:
    """What stays the same between passes: the body, and the sensors' calibrations and noise.

    It comes from `Reconstruction.model`, `TelemetryFilter.model` or `load`, and is immutable.
    """

    def __init__(self, knowledge: CalibrationPrior) -> None:
        if not isinstance(knowledge, CalibrationPrior):
            raise InputError("take a SpacecraftModel from a Reconstruction, or load one")
        self._knowledge = knowledge

    def save(self, path: Target) -> None:
        """Write the model as JSON, to a path or an open text file."""
        known = self._knowledge
        head = {"format": _FORMAT, "version": _VERSION, "time": known.time, "since": known.since}
        lists = {
            "constants": [_fields(entry) | {"drift": entry.drift} for entry in known.constants],
            "noise": [_fields(entry) for entry in known.noises],
            "settings": [_fields(entry) for entry in known.settings],
            "covariance": known.covariance.tolist(),
        }
        lines = [f' "{key}": {json.dumps(value)}' for key, value in head.items()]
        for key, rows in lists.items():
            lines.append(
                f' "{key}": [' + ",".join(f"\n  {json.dumps(row)}" for row in rows) + "\n ]"
            )
        with writing(path) as stream:
            stream.write("{\n" + ",\n".join(lines) + "\n}\n")

    @classmethod
    def load(cls, path: Target) -> Self:
        """Return the model in a path or an open file.

        One that is damaged, impossible or of a later version is refused with its cause.
        """
        name = os.fspath(path) if isinstance(path, str | os.PathLike) else "the model"
        try:
            return cls(_knowledge(json.loads(_read(path))))
        except OSError as error:
            raise InputError(f"{name}: it cannot be read: {error.strerror or error}") from None
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"{name}: it is damaged, or is not JSON: {error}") from None

    def __repr__(self) -> str:
        return f"<SpacecraftModel of {', '.join(self._knowledge.parts)}>"


def prior_of_model(model: object) -> CalibrationPrior | None:
    if model is None:
        return None
    if not isinstance(model, SpacecraftModel):
        raise InputError(
            f"model must be a SpacecraftModel, not {model!r:.60}; for a file, use its load"
        )
    return model._knowledge  # noqa: SLF001


def _fields(entry: Entry) -> dict[str, Any]:
    return {
        "part": entry.part,
        "name": entry.name,
        "unit": entry.unit,
        "value": entry.value.tolist(),
    }


def _read(path: Any) -> str:
    """Return the text of a path or an open file."""
    if isinstance(path, str | os.PathLike):
        with open(path, "rb") as stream:
            return _read(stream)
    if not hasattr(path, "read"):
        raise InputError(f"it must be a path or an open file, not {path!r:.60}")
    if len(text := path.read(_MAX_BYTES + 1)) > _MAX_BYTES:
        raise InputError("it is too large to be a spacecraft model")
    return decode(text).text


def _knowledge(fields: Any) -> CalibrationPrior:
    """Return the checked contents of a model file's JSON object."""
    if not isinstance(fields, dict) or fields.get("format") != _FORMAT:
        raise InputError(f"it is no spacecraft model: its format is not {_FORMAT!r}")
    if type(version := fields.get("version")) is not int or version < 1:
        raise InputError(f"it is damaged: its version is {version!r:.60}")
    if version > _VERSION:
        raise InputError(
            f"it is of version {version}, and this release reads version {_VERSION}; "
            "install a newer spinfilter"
        )
    constants, noises, settings = (_entries(fields, k) for k in ("constants", "noise", "settings"))
    if any(len(entry.value) != 1 for entry in noises + settings):
        raise InputError("it is damaged: each noise and setting must be one number")
    size = sum(len(entry.value) for entry in constants)
    covariance = _numbers("the covariance", fields.get("covariance"), 2)
    if covariance.shape != (size, size):
        raise InputError(
            f"it is damaged: the constants hold {size} numbers, and the covariance not"
        )
    scales = np.sqrt(covariance.diagonal().clip(1 / _MAX_NUMBER))
    correlation = covariance / scales / scales[:, None]
    if np.abs(correlation - correlation.T).max() > 1e-6 or np.linalg.eigvalsh(correlation)[0] <= 0:
        raise InputError("it is damaged: the covariance is not symmetric and positive definite")
    time = _numbers("the time", fields.get("time"), 0).item()
    since = _numbers("since", fields.get("since", time), 0).item()
    knowledge = CalibrationPrior(time, constants, covariance, noises, settings, since)
    check_plausible(knowledge)
    return knowledge


def _entries(fields: dict[str, Any], key: str) -> tuple[Entry, ...]:
    """Return the checked entries of the list under a key."""
    if not isinstance(rows := fields.get(key), list) or not all(type(r) is dict for r in rows):
        raise InputError(f"it is damaged: {key!r} is missing, or is not a list of objects")
    found: dict[tuple[str, str], Entry] = {}
    for row in rows:
        part, name, unit = words = [row.get(field) for field in ("part", "name", "unit")]
        if not all(isinstance(word, str) for word in words) or (part, name) in found:
            raise InputError(
                f"it is damaged: each of {key!r} needs its own part and name, and a unit"
            )
        value = _numbers(f"the value of {name!r:.60}", row.get("value"), 1)
        drift = _numbers(f"the drift of {name!r:.60}", row.get("drift", 0), 0).item()
        found[part, name] = Entry(part, name, unit, value, drift)
    return tuple(found.values())


def _numbers(what: str, value: Any, dimensions: int) -> Array:
    """Return a JSON value as a finite array with so many dimensions. An error names `what`."""
    try:
        array = np.array(value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "fi" or array.ndim != dimensions or not array.size:
        shape = ("a number", "a list of numbers", "a table of numbers")[dimensions]
        raise InputError(f"it is damaged: {what} is missing, or is not {shape}")
    if not (np.abs(array) < _MAX_NUMBER).all():
        raise InputError(f"it is damaged: {what} is not finite")
    return array.astype(float)
