"""What a reconstruction found, in words and rounded numbers, for the terminal and the report."""

import math
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._data.faults import faults_sentence
from .._data.track import spells
from .._environment.earth import date_text
from .._environment.orbit import element_epochs
from .._reconstruct.results import Check, Pass, Reconstruction, SensorFit, details_of
from .comparison import Comparison
from .momentum import Trend, middle_row, momentum, on_the_sky
from .wording import cells_with_sigma, counted, duration, ranges, share, significant, with_sigma

_STRAY = 3  # epochs: fewer are no pass
_OLD_ELEMENTS = 7 * 86400.0  # after which SGP4 may be tens of kilometres off
_DRIFTING = 0.02  # of the field: a bias that moves this far is worth explaining by a covariate
_STILL = {"orbit": "the orbit's frame", "space": "space"}
_DEGREE = math.degrees(1)
_CHANGE = "No one motion fits both sides of this time, as at a manoeuvre or a deployment."
Row = tuple[str, str | list[list[str]], str]  # a quantity, its value with the sigma, and its unit


class Summary:
    """`passes` leaves out the stray rows, and is numbered from 1."""

    def __init__(
        self,
        result: Reconstruction,
        dated: bool | None = None,
        boresights: Mapping[str, ArrayLike] | None = None,
        comparison: Comparison | None = None,
    ) -> None:
        """Set the stray rows apart. Unless `dated` says, times are dates if there is an orbit."""
        self.result, self.details, self.boresights = result, details_of(result), boresights or {}
        self.comparison = comparison
        environment = self.details.timeline.environment
        self.orbit = None if environment is None else environment.orbit
        self.dated = self.orbit is not None if dated is None else dated
        self.passes = [pass_ for pass_ in result.passes if pass_.samples >= _STRAY]
        self.strays = [pass_ for pass_ in result.passes if pass_.samples < _STRAY]

    def when(self, t: float) -> str:
        return date_text(t) if self.dated else f"{t:.12g}"

    @property
    def _longest(self) -> Pass | None:
        return max(self.result.passes, key=lambda pass_: pass_.samples, default=None)

    @cached_property
    def verdict(self) -> str:
        """Return the opening sentences: how much is known, how well, and any check that fails."""
        track, tracked = self.result.track, [pass_ for pass_ in self.passes if pass_.tracked]
        if not tracked:
            longest = self._longest
            return f"No attitude was found. {longest.reason if longest else 'There is no sample.'}"
        sigma = math.sqrt(np.nanmedian(np.einsum("nii->n", track.covariance[:, :3, :3])))
        kinds = " or ".join(dict.fromkeys(map(self._motion, tracked)))
        where = f", in {len(tracked)} of {len(self.passes)} passes" if len(self.passes) > 1 else ""
        failed = ", ".join(check.name for check in self.failed_checks)
        caution = f" Treat it with care, since it fails a check: {failed}." if failed else ""
        return (
            f"The attitude is known at {share(track.tracking.sum(), len(track))} of the "
            f"{len(track)} epochs{where}, to {significant(sigma * _DEGREE, 2)}° (median 1 sigma). "
            f"The spacecraft {kinds}.{self._trend}{caution}"
        )

    @cached_property
    def has_momentum(self) -> bool:
        """Return whether a free pass is tracked: under control, wheels may hold momentum."""
        return any(pass_.tracked and not pass_.controlled for pass_ in self.passes)

    @cached_property
    def trend(self) -> Trend | None:
        return Trend.of(self.result, self.passes)

    @property
    def _trend(self) -> str:
        return f" {self.trend.of_the_rate}" if self.trend and self.trend.is_marked else ""

    def _motion(self, pass_: Pass) -> str:
        """Return a pass's motion as the predicate of a sentence."""
        if pass_.controlled:
            frames = [
                words for frame, words in _STILL.items() if frame in self.details.still_frames
            ]
            return f"mostly holds still in {' or in '.join(frames)}" if frames else "is steered"
        if pass_.motion == "spin":
            return "spins" if self._trend else "spins steadily"
        has_wheel = self.result.spacecraft.momentum is not None
        return "tumbles with a steady wheel" if has_wheel else "moves as a free rigid body"

    @property
    def failed_checks(self) -> list[Check]:
        return [check for check in self.result.checks if not check.passed]

    @property
    def check_rows(self) -> list[tuple[str, str]]:
        failed = [("check failed", f"{check.name}: {check.text}") for check in self.failed_checks]
        passed = ", ".join(check.name for check in self.result.checks if check.passed)
        return [*failed, ("checks passed", passed)] if passed else failed

    @property
    def pass_heads(self) -> list[tuple[str, str]]:
        """Return each column's name and unit."""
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
        return [(str(n), *self._cells(pass_)) for n, pass_ in enumerate(self.passes, 1)]

    def _cells(self, pass_: Pass) -> tuple[str, ...]:
        """Return a pass's cells under `pass_heads`, but for its number."""
        track, sky = self.result.track, ["-", "-"]
        if (row := middle_row(track, pass_)) is not None:
            angles = on_the_sky(momentum(self.result, np.array([row])))[0]
            sky = [f"{angle:z.1f}" for angle in angles]
        return (
            self.when(pass_.start),
            duration(pass_.stop - pass_.start),
            "steered" if pass_.controlled else pass_.motion or "-",
            pass_.status,
            share(pass_.tracked, pass_.samples),
            "-" if pass_.attitude_sigma is None else significant(pass_.attitude_sigma * _DEGREE, 2),
            "-" if pass_.spin_rate is None else significant(pass_.spin_rate * _DEGREE, 4),
            *sky,
        )

    @cached_property
    def notes(self) -> list[tuple[str, str]]:
        """Return each finding once, with the passes that it is about. Strays take one line."""
        numbers, about = {id(pass_): n for n, pass_ in enumerate(self.passes, 1)}, defaultdict(list)
        for pass_, findings in zip(self.result.passes, self.details.findings, strict=False):
            for finding in findings if id(pass_) in numbers else ():
                if self.result.track.tracking.any() or pass_ is not self._longest:
                    about[finding.kind.is_minor, str(finding)].append(numbers[id(pass_)])
        ordered = sorted(about, key=lambda note: note[0])
        found = [(f"pass {ranges(about[note])}", note[1]) for note in ordered]
        if self.strays:
            rows = counted(sum(pass_.samples for pass_ in self.strays), "epoch")
            words = f"{rows} with no neighbours, the first at {self.when(self.strays[0].start)}"
            found.insert(0, ("stray rows", f"{words}, cannot be solved."))
        return found

    @cached_property
    def setting(self) -> list[tuple[str, str]]:
        """Return labelled lines on the frame, the elements, the clock and the readings left out."""
        frame = "that of the references" if self.orbit is None else "EME2000"
        sky = "; RA and Dec are the angular momentum's, at mid-pass" if self.has_momentum else ""
        found = [("frame", frame + sky)]
        if self._elements_age is not None:
            found.append(("elements", f"at most {duration(self._elements_age)} from the passes"))
        if rates := [pass_.spin_rate for pass_ in self.passes if pass_.tracked and pass_.spin_rate]:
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
        ends = np.array([(pass_.start, pass_.stop) for pass_ in self.passes]).reshape(-1, 1)
        return float(np.abs(ends - epochs).min(axis=1).max())

    @cached_property
    def spacecraft_rows(self) -> list[Row]:
        """Return a row for each of the inertia, dipole, wheel and damping that the fit shows."""
        body = self.result.spacecraft
        rows: list[Row] = []
        is_relative = body.inertia is not None and math.isclose(body.inertia.trace(), 3)
        is_scaled = is_relative and body.inertia_sigma is not None
        scale = " for a mean moment of 1 kg m²" if is_scaled else ""
        units = ("of their mean", "of the mean moment") if is_relative else ("kg m²", "kg m²")
        if body.inertia is not None and body.inertia_sigma is not None:
            moments, sigma = np.linalg.eigvalsh(body.inertia), body.inertia_sigma
            rows.append(("principal moments", with_sigma(moments, sigma.max()), units[0]))
            rows.append(("inertia tensor", cells_with_sigma(body.inertia, sigma), units[1]))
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
        parts = [f"{a} {b} {c}" for a, b, c in self.spacecraft_rows if isinstance(b, str)]
        return "; ".join(parts) or "the motion does not show its inertia or its dipole"

    @cached_property
    def sensor_lines(self) -> list[tuple[str, str]]:
        return [(name, self._sensor_line(name, fit)) for name, fit in self.result.sensors.items()]

    def _sensor_line(self, name: str, fit: SensorFit) -> str:
        """Return a sensor's readings used, residual, bias and steps, in one line."""
        if not fit.used or fit.residual_rms is None:
            return "no reading is in the fit"
        factor, unit = shown_unit(self.details.sensors[name].unit)
        words = (
            f"{fit.used} readings, residual {significant(fit.residual_rms * factor, 2)} {unit} rms"
        )
        if "bias" in fit.parameters:
            values = fit.parameters["bias"][0]
            if self.result.calibration is not None and self._is_uploaded(name):
                values = self.result.calibration.bias
            bias = ", ".join(significant(value * factor, 3) for value in values)
            words += f", bias ({bias}) {unit if factor != 1 else 'raw'}"
        return f"{words}, {counted(len(fit.steps), 'step')}" if fit.steps else words

    def _is_uploaded(self, name: str) -> bool:
        return self.details.upload is not None and self.details.upload.sensor == name

    def parameter_rows(self, name: str) -> list[Row]:
        """Return a sensor's fitted constants, but for those that `upload_rows` gives."""
        rows: list[Row] = []
        details = self.details.sensors.get(name)
        for part, quantity in details.quantities.items() if details else ():
            (factor, unit), (value, sigma, _) = shown_unit(quantity.unit), quantity
            form = cells_with_sigma if np.ndim(np.squeeze(value)) == 2 else with_sigma
            if np.any(sigma) and not (self._is_uploaded(name) and part in ("matrix", "bias")):
                rows.append((part, form(value * factor, sigma * factor), unit))
        return rows

    @cached_property
    def upload_rows(self) -> list[Row]:
        """Return the magnetometer's calibration to upload, its error, and what it leaves open."""
        calibration, upload = self.result.calibration, self.details.upload
        if calibration is None or upload is None:
            return []
        matrix, fit = calibration.matrix, self.result.sensors[upload.sensor]
        sigmas = np.sqrt(matrix**2 @ fit.parameters["matrix"][1] ** 2 @ matrix**2)  # of an inverse
        unit = "nT" if self.orbit else "units of the reference"
        rows: list[Row] = [
            ("M", cells_with_sigma(matrix, sigmas), f"{unit} for each raw unit"),
            (
                "b",
                f"({', '.join(significant(value, 6) for value in calibration.bias)})",
                "raw units",
            ),
            ("error", significant(upload.error, 3), f"{unit} rms on each axis"),
        ]
        return rows + [("undetermined", phrase, "") for phrase in calibration.undetermined]

    @cached_property
    def segment_rows(self) -> list[tuple[str, str, str, str]]:
        """Return for each unbroken spell its number in the CSV, start, length and cause."""
        track, rows = self.result.track, []
        starts = {pass_.start: number for number, pass_ in enumerate(self.passes, 1)}
        for spell in spells(track.segment):
            start, stop, before = (
                track.time[spell.start],
                track.time[spell.stop - 1],
                spell.start - 1,
            )
            if start in starts:
                cause = f"Pass {starts[start]} begins."
            elif track.tracking[before]:
                cause = _CHANGE
            else:
                cause = f"The rows before it have no attitude. {track.reasons[before]}"
            number = str(track.segment[spell.start])
            rows.append((number, self.when(start), duration(stop - start), cause))
        return rows

    @cached_property
    def advice(self) -> list[str]:
        """Return a sentence for each further input that could improve the result."""
        result, statuses, found = self.result, {pass_.status for pass_ in self.passes}, []
        units = {sensor.unit for sensor in self.details.sensors.values()}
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
            is_hidden = any(pass_.motion == "spin" for pass_ in self.passes)
            if is_hidden and moved > _DRIFTING * np.median(result.strengths.model) and not followed:
                found.append(
                    "The magnetometer's bias changes. If the file has a temperature or a current, "
                    "give it as --covariate."
                )
        return found


def shown_unit(unit: str) -> tuple[float, str]:
    """Return the factor and the unit in which to show a quantity: angles are in degrees."""
    return (_DEGREE, unit.replace("rad", "deg")) if unit in ("rad", "rad/s") else (1.0, unit)
