"""spinfilter monte-carlo"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import click

from . import inputs
from .command import Command, pass_over, pass_over_axis_sigma, under
from .options import (
    axis_sigma_option,
    decision_options,
    flag,
    json_option,
    motion_options,
    option,
    plot_option,
    rate_noise_option,
    seed_option,
    solver_options,
)
from .scene import Scene, scene_options
from .terminal import ExitCode, progress

if TYPE_CHECKING:
    from .._data.track import Track
    from .._environment.orbit import Orbit
    from .._monte_carlo.results import MonteCarlo
    from .._simulation.simulate import Simulation

_EPILOG = """\b
Examples:
  spinfilter monte-carlo --window 5,10,20 --plot windows.png
  spinfilter monte-carlo --altitude 550 --inclination-deg 97.6 --duration 5700 \\
      --sun-boresight 0,1,0 --sun-half-angle-deg 60 --jobs 4

The exit code is 0 if any trial was tracked, 3 if none was, and 2 for bad input.
"""
_VECTORS = "Filter, without --raw"


def _windows(_context: click.Context, _option: click.Parameter, text: str | None) -> list[int]:
    sizes: list[Any] = [] if text is None else text.split(",")
    return list(dict.fromkeys(click.IntRange(min=2).convert(n, _option, _context) for n in sizes))


@click.command(
    "monte-carlo",
    cls=Command,
    epilog=_EPILOG,
    short_help="Study a design on simulated flights.",
    context_settings={"show_default": True},
)
@under(
    "Study",
    option("--trials", click.IntRange(min=1), "N", "Trial i has --seed + i.", default=100),
    option("--duration", float, "SECONDS", "Of each.", default=120.0),
    option("--jobs", click.IntRange(min=1), "N", "Processes that run trials.", default=1),
    seed_option,
    plot_option,
    json_option,
)
@scene_options
@under(
    "Estimator",
    flag("--raw", "The magnetometer is not calibrated, and TelemetryFilter follows it."),
    flag("--smooth", "Use later samples too. With --raw, that is reconstruct."),
    flag("--known-inertia", "Tell it the true inertia."),
    option("--inertia-sigma", float, "SHARE", "How well that is known, as 0.1. It is refined."),
)
@under(
    _VECTORS,
    option("--window", str, "N,N,...", "The windows to compare.  [default: 10]", callback=_windows),
    option("--max-window", int, "EPOCHS", "The most that one may grow to.  [default: 5000]"),
    motion_options("x, unless the data refute it"),
    axis_sigma_option(2),
    decision_options("reject"),
    solver_options,
    rate_noise_option("1e-5"),
)
def monte_carlo(
    trials: int, jobs: int, seed: int, plot: str | None, as_json: bool, **options: Any
) -> ExitCode:
    """Simulate many flights, run the filter on each, and print how well it knew the attitude.

    The flights are those of `spinfilter simulate`. The filter is told the sensors' sigmas.
    """
    from .._monte_carlo.study import compared
    from .report import to_json
    from .workers import workers

    scene = inputs.take(Scene, options)
    inputs.check_outputs([scene.tle], plot=plot)
    estimators = _estimators(scene, options)
    # What no trial could get past is bad input, and is refused before the work.
    replace(scene, duration=min(scene.duration, 2 * scene.period)).simulate(seed)
    with workers(min(jobs, trials)) as executor, progress("Trials", measured=True) as done:
        seeds = range(seed, seed + trials)
        found = compared(scene.simulate, list(estimators.values()), seeds, executor, done)
    studies = dict(zip(estimators, found, strict=True))
    if plot:
        from .figures import save_studies

        save_studies(plot, studies)
    if as_json:
        pairs = zip(estimators.values(), found, strict=True)
        click.echo(to_json({"studies": [_fields(*pair) for pair in pairs]}))
    else:
        click.echo("\n\n".join(f"{title}\n{study}" for title, study in studies.items()))
    return ExitCode.OK if any(study.tracked.any() for study in found) else ExitCode.UNDECIDED


@dataclass(frozen=True)
class _VectorEstimator:
    initializer: Any
    tuning: dict[str, Any]
    smooth: bool

    def __call__(self, data: "Simulation") -> "Track":
        from .._spin_filter import SpinFilter

        samples = data.t, data.body, data.reference, data.sigma if data.sigma.all() else None
        loop = SpinFilter(self.initializer, **self.tuning)
        return loop.run(*samples, smooth=self.smooth, hindsight=False)


@dataclass(frozen=True)
class _RawEstimator:
    orbit: "Orbit"
    known: dict[str, Any]
    smooth: bool

    def __call__(self, data: "Simulation") -> "Track":
        import numpy as np

        from .._reconstruct.live.telemetry_filter import TelemetryFilter
        from .._reconstruct.reconstruct import reconstruct

        if self.smooth:
            return reconstruct(
                data.t, data.body, self.orbit, sensor=data.sensor, **self.known
            ).track
        field, sun = (
            np.where(data.sensor[:, None] == n, data.body, np.nan) for n in ("mag", "sun")
        )
        return TelemetryFilter(self.orbit, **self.known).run(
            data.t, field, sun=sun, hindsight=False
        )


def _estimators(scene: Scene, options: dict[str, Any]) -> dict[str, Any]:
    """Return the estimators to compare, by title."""
    from .._initializer import SpinInitializer, TumbleInitializer
    from .._spin_filter import SpinFilter

    unknown = None if options["max_rate"] is None else "auto"
    options["inertia"] = scene.inertia if options["known_inertia"] else unknown
    if scene.raw and scene.orbit is not None:
        pass_over(options, _VECTORS, because="is for calibrated vectors, and not for --raw.")
        known = inputs.given(inertia=options["inertia"], inertia_sigma=options["inertia_sigma"])
        title = "reconstruct" if options["smooth"] else "TelemetryFilter"
        return {title: _RawEstimator(scene.orbit, known, options["smooth"])}
    pass_over_axis_sigma(options)
    model = inputs.take(inputs.ModelOptions, options | {"sigma": None})
    kind, found = TumbleInitializer if model.tumbling else SpinInitializer, {}
    tuning = inputs.given(max_window=options["max_window"], rate_noise=options["rate_noise"])
    for window in options["window"] or [None]:
        initializer = kind(**model.arguments(), **inputs.given(window=window))
        SpinFilter(initializer, **tuning)  # which refuses a bad option
        estimator = _VectorEstimator(initializer, tuning, options["smooth"])
        found[f"window {initializer.window}"] = estimator
    return found


def _fields(estimator: Any, study: "MonteCarlo") -> dict[str, Any]:
    window = estimator.initializer.window if isinstance(estimator, _VectorEstimator) else None
    fields = {name: value for name, value in vars(study).items() if not name.startswith("_")}
    failures = [{"seed": seed, "error": text} for seed, text in study.failures.items()]
    return {"window": window} | fields | {"failures": failures}
