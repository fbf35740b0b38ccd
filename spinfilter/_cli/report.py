"""Results as text for people, and as JSON for programs."""

import dataclasses
import json
import math
import textwrap
from typing import Any

import numpy as np

from .._data.faults import faults_sentence
from .._data.track import Track
from .._math.rotations import widest_sigma
from .._math.types import Array
from .._reconstruct.results import Reconstruction, details_of
from .._report.comparison import Comparison
from .._window.estimate import SpinEstimate

_MAX_EVENTS = 40


def to_json(value: Any) -> str:
    """Return JSON text. It has no infinity or NaN, so those become null."""
    return json.dumps(_plain(value), allow_nan=False)


def estimate_fields(estimate: SpinEstimate) -> dict[str, Any]:
    """Return the JSON object of `solve`."""
    names = [field.name for field in dataclasses.fields(estimate)]
    fields = {
        name: getattr(estimate, name)
        for name in [*names, "ok", "inertial_spin_axis", "inertia_sigma"]
    }
    fields["quaternion_xyzw"] = fields.pop("attitude").as_quat(canonical=True)
    fields["rivals"] = [estimate_fields(rival) for rival in estimate.rivals]
    return fields


def estimate_text(estimate: SpinEstimate, time_text: str) -> str:
    """Return the summary that `solve` prints."""
    proof = "proved the global optimum" if estimate.certified else "not proved the global optimum"
    rows = [
        ("status", f"{estimate.status}: {estimate.reason}"),
        ("time", time_text),
        *_state_rows(
            estimate.spin_rate,
            estimate.spin_axis,
            estimate.inertial_spin_axis,
            estimate.attitude.as_quat(canonical=True),
            estimate.covariance,
        ),
        (
            "residuals",
            f"{math.degrees(estimate.residual_sigma):.3g} deg per axis, over "
            f"{len(estimate.residuals) - len(estimate.outliers)} samples",
        ),
        ("cost", f"{estimate.cost:.8g}, lower bound {estimate.lower_bound:.8g}"),
        ("solver", f"{estimate.solver}, {proof}"),
    ]
    if estimate.relaxation_exact is not None:
        rows.append(("relaxation", "exact" if estimate.relaxation_exact else "not exact"))
    if estimate.inertia is not None and (sigmas := estimate.inertia_sigma) is not None:
        tensor = " ".join(vector_text(row, 3) for row in estimate.inertia)
        rows.append(("inertia", f"{tensor} by rows, 1-sigma up to {sigmas.max():.2g}"))
    for rival in estimate.rivals:
        axis = vector_text(rival.inertial_spin_axis)
        rows.append(
            ("alternative", f"{rival.spin_rate:.6g} rad/s about {axis}, cost {rival.cost:.6g}")
        )
    return table_text(rows)


def track_fields(track: Track, counts: dict[str, Any]) -> dict[str, Any]:
    """Return the JSON object of `track`. Of the rows, only the last is used."""
    last = track[-1]
    return counts | {
        "events": [dataclasses.asdict(event) for event in track.events],
        "time": last.time,
        "tracking": last.tracking,
        "reason": last.reason,
        "quaternion_xyzw": track.quaternion_xyzw[-1] if last.tracking else None,
        "angular_velocity": last.angular_velocity,
        "inertial_spin_axis": track.inertial_spin_axis[-1] if last.tracking else None,
        "covariance": last.covariance,
    }


def track_text(
    track: Track, counts: dict[str, Any], time_text: dict[float, str], comparison: Comparison | None
) -> str:
    """Return the summary that `track` prints: the events, the counts and the last state."""
    rows: list[tuple[str, str]] = [
        (event.kind, f"at {time_text[event.time]}: {event.reason}")
        for event in track.events[:_MAX_EVENTS]
    ]
    if len(track.events) > _MAX_EVENTS:
        rows.append(("", f"and {len(track.events) - _MAX_EVENTS} more events; --json has them all"))
    tracked, epochs, faults = counts["tracked"], counts["epochs"], counts["left_out"]
    share = f"{tracked} of {epochs} epochs ({tracked / epochs:.1%})"
    rows += [
        ("tracked", f"{share}; samples rejected: {counts['rejected']}.{faults_sentence(faults)}"),
        *([] if comparison is None else [("comparison", comparison.reason)]),
        ("last time", time_text[track.time[-1]]),
    ]
    if not track.tracking[-1]:
        return table_text([*rows, ("no answer", track[-1].reason)])
    speed = float(np.linalg.norm(track.angular_velocity[-1]))
    rows += _state_rows(
        speed,
        track.angular_velocity[-1] / (speed or 1.0),
        track.inertial_spin_axis[-1],
        track.quaternion_xyzw[-1],
        track.covariance[-1],
    )
    return table_text(rows)


def reconstruction_fields(result: Reconstruction, skipped: int) -> dict[str, Any]:
    """Return the JSON object of `reconstruct`."""
    calibration, names = result.calibration, ("matrix", "bias", "misfit", "drift", "undetermined")
    upload = details_of(result).upload
    error = {"constants_error": upload and upload.error}
    return {
        "passes": [vars(p) for p in result.passes],
        "epochs": len(result.track),
        "tracked": int(result.track.tracking.sum()),
        "skipped": skipped,
        "left_out": result.left_out,
        "events": [dataclasses.asdict(event) for event in result.track.events],
        "calibration": calibration and {name: getattr(calibration, name) for name in names} | error,
        "spacecraft": vars(result.spacecraft),
        "sensors": {name: vars(fit) for name, fit in result.sensors.items()},
        "clock_offset": result.clock_offset,
        "clock_offset_sigma": result.clock_offset_sigma,
        "checks": [vars(check) for check in result.checks],
    }


def comparison_fields(comparison: Comparison | None) -> dict[str, Any]:
    """Return what --compare adds to a JSON object. Of each array, it gives the median."""
    if comparison is None:
        return {}
    fields = vars(comparison) | {"epochs": np.isfinite(comparison.angle).sum()}
    for name in ("angle", "residual", "sigma"):
        known = fields[name][np.isfinite(fields[name])]
        fields[name] = np.median(known) if len(known) else None
    del fields["time"]
    mounting = fields.pop("mounting")
    fields["mounting_xyzw"] = None if mounting is None else mounting.as_quat(canonical=True)
    return {"comparison": fields | {"outliers": comparison.outliers.sum()}}


def table_text(rows: list[tuple[str, str]]) -> str:
    return "\n".join(
        textwrap.fill(text, 100, initial_indent=label.ljust(15), subsequent_indent=" " * 15)
        for label, text in rows
    )


def vector_text(vector: Array, digits: int = 4) -> str:
    return "(" + ", ".join(f"{value:z.{digits}f}" for value in vector) + ")"


def _state_rows(
    rate: float, body_axis: Array, inertial_axis: Array, quaternion: Array, covariance: Array
) -> list[tuple[str, str]]:
    """Return the labelled lines that describe one state."""
    sigma = math.sqrt(max(body_axis @ covariance[3:, 3:] @ body_axis, 0))
    others = f"{math.degrees(rate):.6g} deg/s = {rate * 60 / math.tau:.6g} rpm"
    return [
        ("spin rate", f"{rate:.6g} rad/s = {others}, 1-sigma {sigma:.2g} rad/s"),
        ("body axis", vector_text(body_axis)),
        ("inertial axis", vector_text(inertial_axis)),
        ("attitude", f"{vector_text(quaternion, 6)} as quaternion xyzw, body to inertial"),
        ("", f"1-sigma {math.degrees(widest_sigma(covariance)):.2g} deg about the worst axis"),
    ]


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
