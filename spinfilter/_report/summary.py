"""What a reconstruction found, in words and rounded numbers, for the terminal and the report."""

import math
from collections import defaultdict
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from .._base.statistics import rows_between
from .._base.types import Array
from .._environment.earth import date_text
from .._environment.orbit import element_epochs
from .._fitting.health import faults_sentence
from .._reconstruction.results import Check, Pass, Reconstruction, SensorFit, details_of
from .._tracking.track import Track
from .wording import counted, duration, ranges, share, significant, with_sigma

_STRAY = 3  # epochs: fewer are no pass
_OLD_ELEMENTS = 7 * 86400.0  # after which SGP4 may be tens of kilometres off
_DRIFTING = 0.02  # of the field: a bias that moves this far is worth explaining by a covariate
_DAY = 86400.0
_STILL = {"orbit": "the orbit's frame", "space": "space"}
_DEGREE = math.degrees(1)


class Summary:
    """`passes` leaves out the stray rows, and is numbered from 1."""

    def __init__(self, result: Reconstruction, dated: bool | None = None) -> None:
        self.result, self.details = result, details_of(result)
        environment = self.details.timeline.environment
        self.orbit = None if environment is None else environment.orbit
        self.dated = self.orbit is not None if dated is None else dated
        self.passes = [each for each in result.passes if each.samples >= _STRAY]
        self.strays = [each for each in result.passes if each.samples < _STRAY]

    def when(self, t: float) -> str:
        return date_text(t) if self.dated else f"{t:.12g}"

    @property
    def _longest(self) -> Pass | None:
        return max(self.result.passes, key=lambda each: each.samples, default=None)

    @cached_property
    def verdict(self) -> str:
        track, tracked = self.result.track, [each for each in self.passes if each.tracked]
        if not tracked:
            longest = self._longest
            return f"No attitude was found. {longest.reason if longest else 'There is no sample.'}"
        sigma = math.sqrt(np.nanmedian(np.einsum("nii->n", track.covariance[:, :3, :3])))
        kinds = " or ".join(dict.fromkeys(map(self._motion, tracked)))
        where = f", in {len(tracked)} of {counted(len(self.passes), 'pass')}" * (
            len(self.passes) > 1
        )
        failed = ", ".join(each.name for each in self.failed_checks)
        caution = f" Treat it with care, since it fails a check: {failed}." * bool(failed)
        return (
            f"The attitude is known at {share(track.tracking.sum(), len(track))} of the "
            f"{len(track)} epochs{where}, to {significant(sigma * _DEGREE, 2)}° (median 1 sigma). "
            f"The spacecraft {kinds}.{self._trend}{caution}"
        )

    @property
    def _trend(self) -> str:
        """Over passes that span more than a day, if the rate changes by a tenth."""
        rates = np.array([(p.start, p.spin_rate) for p in self.passes if p.motion == "spin"])
        if (
            len(rates) < 3
            or np.ptp(rates[:, 0]) < _DAY
            or np.ptp(rates[:, 1]) < rates[:, 1].mean() / 10
        ):
            return ""
        days, speeds = (rates[:, 0] - rates[0, 0]) / _DAY, rates[:, 1] * _DEGREE
        return (
            f" From pass to pass its rate goes from {speeds[0]:.3g} to {speeds[-1]:.3g}°/s, by "
            f"{np.polyfit(days, speeds, 1)[0]:+.2g}°/s a day."
        )

    def _motion(self, each: Pass) -> str:
        if each.controlled:
            frames = [
                words for frame, words in _STILL.items() if frame in self.details.still_frames
            ]
            return f"holds still in {' or in '.join(frames)}" if frames else "is steered"
        if each.motion == "spin":
            return "spins" if self._trend else "spins steadily"
        has_wheel = self.result.spacecraft.momentum is not None
        return "tumbles with a steady wheel" if has_wheel else "moves as a free rigid body"

    @property
    def failed_checks(self) -> list[Check]:
        return [each for each in self.result.checks if not each.passed]

    @property
    def check_rows(self) -> list[tuple[str, str]]:
        failed = [("check failed", f"{each.name}: {each.text}") for each in self.failed_checks]
        passed = ", ".join(each.name for each in self.result.checks if each.passed)
        return [*failed, *[("checks passed", passed)] * bool(passed)]

    @property
    def pass_heads(self) -> list[tuple[str, str]]:
        """Each column's name and unit."""
        names = (
            "pass",
            "start",
            "length",
            "motion",
            "status",
            "tracked",
            "1 sigma",
            "rate",
            "RA",
            "Dec",
        )
        units = "", "UTC" if self.dated else "s", "", "", "", "", "deg", "deg/s", "deg", "deg"
        return list(zip(names, units, strict=True))

    @cached_property
    def pass_rows(self) -> list[tuple[str, ...]]:
        return [(str(n), *self._cells(each)) for n, each in enumerate(self.passes, 1)]

    def _cells(self, each: Pass) -> tuple[str, ...]:
        track, sky = self.result.track, ["-", "-"]
        rows = rows_between(track.time, each.start, each.stop)
        tracked = rows.start + np.flatnonzero(track.tracking[rows])
        if len(tracked) and each.inertial_spin_axis is not None:
            angles = on_the_sky(momentum(track, tracked[[len(tracked) // 2]]))[0]
            sky = [f"{angle:z.1f}" for angle in angles]
        return (
            self.when(each.start),
            duration(each.stop - each.start),
            each.motion or "-",
            each.status,
            share(each.tracked, each.samples),
            "-" if each.attitude_sigma is None else significant(each.attitude_sigma * _DEGREE, 2),
            "-" if each.spin_rate is None else significant(each.spin_rate * _DEGREE, 4),
            *sky,
        )

    @cached_property
    def notes(self) -> list[tuple[str, str]]:
        """Each finding once, with the passes that it is about. Strays take one line."""
        numbers, about = {id(each): n for n, each in enumerate(self.passes, 1)}, defaultdict(list)
        for each, findings in zip(self.result.passes, self.details.findings, strict=False):
            for finding in findings if id(each) in numbers else ():
                if self.result.track.tracking.any() or each is not self._longest:
                    about[finding.kind.is_minor, str(finding)].append(numbers[id(each)])
        ordered = sorted(about, key=lambda note: note[0])
        found = [(f"pass {ranges(about[note])}", note[1]) for note in ordered]
        if self.strays:
            rows = counted(sum(each.samples for each in self.strays), "epoch")
            words = f"{rows} with no neighbours, the first at {self.when(self.strays[0].start)}"
            found.insert(0, ("stray rows", f"{words}, cannot be solved."))
        return found

    @cached_property
    def setting(self) -> list[tuple[str, str]]:
        frame = "that of the references" if self.orbit is None else "EME2000"
        found = [("frame", f"{frame}; RA and Dec are the angular momentum's, at mid-pass")]
        if self._elements_age is not None:
            found.append(("elements", f"at most {duration(self._elements_age)} from the passes"))
        if rates := [each.spin_rate for each in self.passes if each.tracked and each.spin_rate]:
            turn = significant(0.1 * max(rates) * _DEGREE, 2)
            found.append(
                ("clock", f"the sigma leaves out the times' error; 0.1 s would add {turn}°")
            )
        if self.result.left_out:
            found.append(("readings", faults_sentence(self.result.left_out).strip()))
        return found

    @cached_property
    def _elements_age(self) -> float | None:
        if self.orbit is None or not self.passes or not len(epochs := element_epochs(self.orbit)):
            return None
        ends = np.array([(each.start, each.stop) for each in self.passes]).reshape(-1, 1)
        return float(np.abs(ends - epochs).min(axis=1).max())

    @cached_property
    def spacecraft_rows(self) -> list[tuple[str, str, str]]:
        """Each quantity, its value with the sigma, and its unit."""
        body, rows = self.result.spacecraft, []
        is_relative = body.inertia is not None and math.isclose(body.inertia.trace(), 3)
        scale = " for a mean moment of 1 kg m²" * (is_relative and body.inertia_sigma is not None)
        units = ("of their mean", "of the mean moment") if is_relative else ("kg m²", "kg m²")
        if body.inertia is not None and body.inertia_sigma is not None:
            moments, sigma = np.linalg.eigvalsh(body.inertia), body.inertia_sigma
            rows.append(("principal moments", with_sigma(moments, sigma.max()), units[0]))
            rows.append(("inertia tensor", with_sigma(body.inertia, sigma), units[1]))
        if body.dipole is not None and body.dipole_sigma is not None:
            rows.append(("dipole", with_sigma(body.dipole, body.dipole_sigma), f"A m²{scale}"))
        if body.momentum is not None and body.momentum_sigma is not None:
            momentum = with_sigma(body.momentum, body.momentum_sigma)
            rows.append(("wheel's momentum", momentum, f"N m s{scale}"))
        if body.damping is not None and body.damping_sigma is not None:
            rows.append(
                ("damping", with_sigma(body.damping, body.damping_sigma), f"N m s/T²{scale}")
            )
        return rows

    @property
    def spacecraft_line(self) -> str:
        parts = [" ".join(row) for row in self.spacecraft_rows if row[0] != "inertia tensor"]
        return "; ".join(parts) or "the motion does not show its inertia or its dipole"

    @cached_property
    def sensor_lines(self) -> list[tuple[str, str]]:
        return [(name, self._sensor_line(name, fit)) for name, fit in self.result.sensors.items()]

    def _sensor_line(self, name: str, fit: SensorFit) -> str:
        if not fit.used or fit.residual_rms is None:
            return "no reading is in the fit"
        factor, unit = shown_unit(self.details.sensors[name].unit)
        words = (
            f"{fit.used} readings, residual {significant(fit.residual_rms * factor, 2)} {unit} rms"
        )
        if "bias" in fit.parameters:
            bias = ", ".join(significant(each * factor, 3) for each in fit.parameters["bias"][0])
            words += f", bias ({bias}) {unit if factor != 1 else 'raw'}"
        return words + f", {counted(len(fit.steps), 'step')}" * bool(fit.steps)

    def parameter_rows(self, name: str) -> list[tuple[str, str, str]]:
        rows, details = [], self.details.sensors.get(name)
        for part, each in details.quantities.items() if details else ():
            (factor, unit), (value, sigma, _) = shown_unit(each.unit), each
            rows.append((part, with_sigma(value * factor, sigma * factor), unit))
        return rows

    @cached_property
    def advice(self) -> list[str]:
        result, statuses, found = self.result, {each.status for each in self.passes}, []
        units = {each.unit for each in self.details.sensors.values()}
        if statuses & {"ambiguous", "unobservable"}:
            found.append(
                "Longer passes, another sensor (--photodiode, --sun-sensor, --gyro) or --axis-hint "
                "could decide the passes that are open."
            )
        if "poor_fit" in statuses and "rad/s" not in units:
            found.append("If the satellite is controlled, give its --wheel, --torquer or --gyro.")
        if (self._elements_age or 0) > _OLD_ELEMENTS:
            found.append("Give element sets from nearer the passes: these may misplace the field.")
        if result.track.tracking.any() and result.calibration and result.strengths:
            moved = np.ptp(result.calibration.biases @ result.calibration.matrix.T, axis=0).max()
            followed = self.details.has_covariates
            # A tumble shows the drifting bias anyway, so a covariate would add little.
            is_hidden = any(each.motion == "spin" for each in self.passes)
            if is_hidden and moved > _DRIFTING * np.median(result.strengths.model) and not followed:
                found.append(
                    "The magnetometer's bias changes. If the file has a temperature or a current, "
                    "give it as --covariate."
                )
        return found


def momentum(track: Track, rows: Array) -> Array:
    """The inertial direction of the angular momentum, at tracked rows."""
    tensors = np.array([np.eye(3) if each is None else each for each in track.inertias])
    own = (tensors[track.segment[rows]] @ track.angular_velocity[rows, :, None])[..., 0]
    own /= np.linalg.norm(own, axis=1, keepdims=True) + 1e-300
    return np.asarray(Rotation.from_quat(track.quaternion_xyzw[rows]).apply(own))


def on_the_sky(directions: Array) -> Array:
    """Right ascension and declination (n, 2), in degrees."""
    x, y, z = directions.T
    angles = np.arctan2(y, x) % math.tau, np.arctan2(z, np.hypot(x, y))
    return np.asarray(np.degrees(angles).T)


def shown_unit(unit: str) -> tuple[float, str]:
    """People read angles in degrees."""
    return (_DEGREE, unit.replace("rad", "deg")) if unit in ("rad", "rad/s") else (1.0, unit)
